"""Total error against duration, for an optimal gate and for its rivals."""

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..compiler.search_record import OPTIMAL, PLAIN, FamilyTrial, SearchRecord
from ..compiler.standard_pulse import StandardPulse
from ..plots.axes import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, decades, label_in_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOWEST = 1e-12  # a smaller error is drawn here
_FIXED_LOOKS = {OPTIMAL: (BLUE, "o"), PLAIN: (BLACK, "o")}  # a colour and a marker
_NARROWEST = 1.5  # the ratio of the duration axis's ends, under which it is widened
_WIDE = 4  # the same, above which three ticks in a decade are enough
_FEW_TICKS = (1, 2, 5)
_MANY_TICKS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)


def plot_search(
    axes: "Axes", search: SearchRecord, duration: float, standard: StandardPulse | None
) -> None:
    """Each family's trials, and stars for the `standard` pulse and for the delivered gate.

    The gate lasts `duration` s.
    """
    other_looks = zip(itertools.cycle([ORANGE, GREEN, PINK, GREY]), itertools.cycle("os^DvPX"))
    for family in dict.fromkeys([OPTIMAL, PLAIN, *(trial.family for trial in search.trials)]):
        color, marker = _FIXED_LOOKS.get(family) or next(other_looks)
        _draw_trials(axes, search, family, color, marker)
    if any(trial.is_bound for trial in search.trials):
        axes.plot([], [], "o", color=GREY, fillstyle="none", label="open: at best")
    if standard is not None:
        _draw_star(axes, standard.duration, standard.train_error, "white", "standard pulse")
    _draw_star(axes, duration, search.error, BLUE, "delivered")

    axes.set(xscale="log", yscale="log", ylabel="total error")
    decades(axes.yaxis)
    _set_duration_axis(axes, duration)
    axes.legend(
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
        ncols=2,
        borderaxespad=0,
    )


def _draw_trials(axes: "Axes", search: SearchRecord, family: str, color: str, marker: str) -> None:
    """One family's errors as a line, and open markers for the gates that were not compiled."""
    trials = [trial for trial in search.trials if trial.family == family]
    if not trials:
        return
    label = "the search" if family == OPTIMAL else family
    line_width = 2 if family == OPTIMAL else 1
    style: dict[str, Any] = {"color": color, "marker": marker, "markersize": 6}
    compiled = _points(trial for trial in trials if not trial.is_bound)
    axes.plot(*compiled, linewidth=line_width, label=label, **style)
    estimated = _points(trial for trial in trials if trial.is_bound)
    axes.plot(*estimated, linewidth=0, fillstyle="none", **style)


def _points(trials: Iterable[FamilyTrial]) -> tuple[list[float], list[float]]:
    """The durations in rising order, and their errors."""
    in_order = sorted(trials, key=lambda trial: trial.duration)
    return [trial.duration for trial in in_order], [max(trial.error, _LOWEST) for trial in in_order]


def _draw_star(axes: "Axes", duration: float, error: float, color: str, label: str) -> None:
    error = max(error, _LOWEST)
    axes.plot(duration, error, "*", color=color, markeredgecolor=BLACK, markersize=15, label=label)


def _set_duration_axis(axes: "Axes", duration: float) -> None:
    """Give the axis enough width and ticks, and the unit that suits `duration`."""
    from matplotlib.ticker import LogLocator, NullLocator

    low, high = axes.get_xlim()
    if high < _NARROWEST * low:  # the job fixed the duration, so the trials differ only by rounding
        low, high = axes.set_xlim(low / _NARROWEST, high * _NARROWEST)
    ticks = _FEW_TICKS if high > _WIDE * low else _MANY_TICKS
    axes.xaxis.set_major_locator(LogLocator(subs=ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    label_in_unit(axes.xaxis, "duration", "s", duration)
