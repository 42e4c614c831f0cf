"""The plot of a measured spectrum with its band, under the filter functions of the job's gates."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.filters import filter_function
from ..compiler.result import CompiledGate
from ..noise_spectra.base import Noise
from ..plots.axes import BLUE, GREY, ORANGE, decades, legend_above, page_figure
from .measured import CONVENTIONS, MeasuredSpectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEIGHT = 6.0  # inches
_POINTS = 400  # of a filter function
_MOST_GATES = 8  # more curves could not be told apart
_CYCLES_IN_GATE = 4  # of the highest frequency that is plotted, for the shortest gate
_DEPTH = 1e-5  # of the highest filter function
_MARGIN = 2.0  # around the band


def spectrum_figure(
    spectrum: MeasuredSpectrum, noise: Noise, gates: Mapping[str, CompiledGate]
) -> "Figure":
    """Two panels with one frequency axis, which reaches as far as the gates respond."""
    figure, (upper, lower) = page_figure(2, 1, _HEIGHT)
    pulses = {name: gates[name].delivered for name in list(gates)[:_MOST_GATES]}
    low, high = spectrum.frequencies[[0, -1]].tolist()
    shortest = min(pulse.duration for pulse in pulses.values())
    hertz = np.geomspace(low / _MARGIN, max(high * _MARGIN, _CYCLES_IN_GATE / shortest), _POINTS)
    omega = math.tau * hertz
    peak = 0.0
    for name, pulse in pulses.items():
        response = filter_function(pulse, omega, noise) / omega**2
        upper.plot(hertz, response, label=name)
        peak = max(peak, float(response.max()))
    upper.set_ylabel(f"filter function F/ω² ({'s²' if noise == 'dephasing' else 'rad²'})")
    if peak:
        upper.set_yscale("log")
        upper.set_ylim(_DEPTH * peak, _MARGIN * peak)
        decades(upper.yaxis)

    _draw_spectrum(lower, spectrum, hertz[-1])
    conventions = CONVENTIONS[noise]
    lower.set_ylabel(f"{conventions['quantity']} noise ({conventions['unit'].replace('^2', '²')})")
    lower.set_xlabel("frequency (Hz)")
    for axes in (upper, lower):
        axes.set_xscale("log")
        axes.set_xlim(hertz[0], hertz[-1])
        axes.axvspan(hertz[0], low, color=GREY, alpha=0.1, linewidth=0)
        axes.axvspan(high, hertz[-1], color=GREY, alpha=0.1, linewidth=0)
        decades(axes.xaxis)
        legend_above(axes, _MOST_GATES)
    return figure


def _draw_spectrum(axes: "Axes", spectrum: MeasuredSpectrum, highest: float) -> None:
    """The band, any upper limit, and what is assumed from there up to `highest` Hz."""
    hertz = spectrum.frequencies
    is_seen = spectrum.lower > 0
    axes.plot(hertz, np.where(is_seen, spectrum.psd, np.nan), color=BLUE, label="measured")
    style: dict[str, Any] = {"color": BLUE, "alpha": 0.25, "linewidth": 0, "label": "95% band"}
    axes.fill_between(hertz, spectrum.lower, spectrum.upper, where=is_seen.tolist(), **style)
    if not is_seen.all():
        limits = np.where(is_seen, np.nan, spectrum.upper)
        axes.plot(hertz, limits, "v", color=ORANGE, markersize=3, label="upper limit")
    above = np.array([hertz[-1], highest])
    assumed = spectrum.psd[-1] * (above / hertz[-1]) ** spectrum.exponent_above
    axes.plot(above, assumed, "--", color=GREY, label="assumed")
    axes.plot(above, np.full(2, spectrum.upper[-1]), ":", color=GREY, label="worst case")
    axes.set_yscale("log")
    decades(axes.yaxis)
