"""The page of a fit to measured results. `fit_page.html` is its template."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import FloatArray
from ..noise_spectra.base import Noise
from ..plots.axes import BLACK, BLUE, GREY, ORANGE, data_url, label_in_unit, svg
from ..version import __version__
from .tables import TextTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = (5.4, 3.6)  # of a panel, in inches
_MARGINS = {"left": 0.14, "right": 0.97, "top": 0.91, "bottom": 0.14, "hspace": 0.08}
_LOG_SPAN = 20  # places that span more than this ratio, and crowd at the low end, get a log axis
_BAND = 3  # standard deviations, which are marked among the residuals


@dataclass(frozen=True, eq=False)
class Panel:
    """One plot of results. Each array has an entry for each result.

    Attributes:
        title: What was played.
        axis: The key of what the `places` are, such as "wait_s".
        reading: What was measured.
        places: Where each result stands along the axis.
        measured: The results.
        fitted: What the fit gives for each.
        residuals: Their differences, in standard deviations.
        is_scan: Whether neighbours differ only in their place, so that a line may join the fit.
    """

    title: str
    axis: str
    reading: str
    places: FloatArray
    measured: FloatArray
    fitted: FloatArray
    residuals: FloatArray
    is_scan: bool


def fit_page(
    passed: bool,
    reason: str,
    tables: Sequence[TextTable],
    notes: Sequence[str],
    spectra: Mapping[Noise, "Figure"],
    panels: Sequence[Panel],
) -> str:
    """One self-contained page. `spectra` has the plot of each noise that was measured."""
    from jinja2 import StrictUndefined, Template

    source = files(__package__).joinpath("fit_page.html").read_text(encoding="utf-8")
    template = Template(source, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    plots = [(panel.title, data_url(svg(panel_figure(panel)))) for panel in panels]
    page = template.render(
        passed=passed,
        reason=reason,
        tables=tables,
        notes=notes,
        spectra={noise: data_url(svg(figure)) for noise, figure in spectra.items()},
        plots=plots,
        version=__version__,
    )
    return str(page)


def panel_figure(panel: Panel) -> "Figure":
    """The results and the fit, above the residuals."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1), gridspec_kw=_MARGINS)
    order = np.argsort(panel.places, kind="stable")
    places = panel.places[order]
    if panel.is_scan:
        upper.plot(places, panel.fitted[order], color=ORANGE, label="fit")
    else:
        upper.plot(places, panel.fitted[order], "o", color=ORANGE, fillstyle="none", label="fit")
    upper.plot(places, panel.measured[order], ".", color=BLUE, label="measured")
    upper.set_title(panel.title, loc="left", fontsize=11, parse_math=False)
    upper.set_ylabel(panel.reading)
    upper.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)

    lower.axhspan(-_BAND, _BAND, color=GREY, alpha=0.15, linewidth=0)
    lower.plot(places, panel.residuals[order], ".", color=BLACK, markersize=4)
    lower.set_ylabel("residual (σ)")
    _label_places(lower, panel.axis, places)
    return figure


def _label_places(axes: "Axes", key: str, places: FloatArray) -> None:
    """Give the axis its scale and its name. The `places` are in rising order."""
    from matplotlib.ticker import NullFormatter

    is_crowded = np.median(places) < places[-1] / 4
    if places[0] > 0 and places[-1] > _LOG_SPAN * places[0] and is_crowded:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if key.endswith("_s") and places[-1] > 0:
        label_in_unit(axes.xaxis, key.removesuffix("_s"), "s", float(places[-1]))
    elif key.endswith("_hz"):
        label_in_unit(axes.xaxis, key.removesuffix("_hz"), "Hz", float(places[-1]))
    else:
        axes.set_xlabel({"length": "Cliffords"}.get(key, key.replace("_rad", " (rad)")))
