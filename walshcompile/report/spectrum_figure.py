"""The plot of a gate's spectrum, with every nearby transition marked."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import FloatArray
from ..plots.axes import ORANGE, decades, label_in_unit
from ..pulse import Pulse, unit_vectors
from ..qubit.exposure import Exposure
from ..qubit.model import Transition

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 600
_SEGMENTS_AT_ONCE = 2**11  # which bounds the memory
_MOST_SEGMENTS = 2**16  # of a waveform whose spectrum is worth the time
_FARTHEST = 40  # cycles in the gate; the spectrum has more lobes up to there than can be seen
_LEAST_RANGE = 3  # cycles in the gate, on each side of the carrier
_MARGIN = 1.25  # the range over the farthest offset that is marked
_SAME_PLACE = 0.04  # of the range, which is about the height of a label
_DEPTH = 1e-4  # of the peak, which is an error of 1e-8 or less


def nearby_transitions(exposure: Exposure) -> list[Transition]:
    """Those that the plot marks. There are none for a waveform that is too long to draw."""
    if len(exposure.pulse) > _MOST_SEGMENTS:
        return []
    farthest = _FARTHEST * math.tau / exposure.pulse.duration
    return [other for other in exposure.model.transitions if abs(other.offset) <= farthest]


def plot_spectra(
    axes: "Axes", curves: Mapping[str, tuple[Exposure, str]], transitions: Sequence[Transition]
) -> None:
    """The spectrum of each labelled exposure in its colour, and a line at each transition."""
    duration = min(exposure.pulse.duration for exposure, _ in curves.values())
    farthest = max(abs(transition.offset) for transition in transitions)
    limit = max(_MARGIN * farthest, _LEAST_RANGE * math.tau / duration)
    offsets = np.linspace(-limit, limit, _POINTS)
    peak = 0.0
    for label, (exposure, color) in curves.items():
        angles = _spectrum(exposure.wholes[0], offsets)
        axes.plot(offsets / math.tau, angles, color=color, label=label, linewidth=1.3)
        peak = max(peak, float(angles.max()))
    for offset, label in _marks(transitions, _SAME_PLACE * limit).items():
        axes.axvline(offset / math.tau, color=ORANGE, linewidth=1)
        axes.annotate(
            label,
            (offset / math.tau, 0.03),
            xycoords=("data", "axes fraction"),
            xytext=(-2, 0),
            textcoords="offset points",
            rotation=90,
            horizontalalignment="right",
            fontsize="small",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
        )
    if peak:
        axes.set_yscale("log")
        axes.set_ylim(_DEPTH * peak, 2 * peak)
        decades(axes.yaxis)
    label_in_unit(axes.xaxis, "offset from the carrier", "Hz", limit / math.tau)
    axes.set_ylabel("spectrum of the drive (rad)")


def _marks(transitions: Sequence[Transition], width: float) -> dict[float, str]:
    """A label for each offset. Transitions within `width` rad/s of each other share a label."""
    marks: dict[float, str] = {}
    labelled = -math.inf
    for name, offset, _ in sorted(transitions, key=lambda transition: transition.offset):
        if offset - labelled < width:
            marks[labelled] += f"\n{name}"
            marks.setdefault(offset, "")
        else:
            labelled = offset
            marks[offset] = name
    return marks


def _spectrum(pulse: Pulse, offsets: FloatArray) -> FloatArray:
    """|∫ d(t) exp(-iνt) dt| in rad, at each offset ν from the carrier in rad/s.

    That is the angle by which the drive would turn a weakly driven transition there.
    """
    areas = pulse.drive * pulse.durations
    middles = pulse.edges[1:] - pulse.durations / 2
    transform = np.zeros(len(offsets), dtype=np.complex128)
    for start in range(0, len(pulse), _SEGMENTS_AT_ONCE):
        part = slice(start, start + _SEGMENTS_AT_ONCE)
        shapes = np.sinc(np.outer(offsets, pulse.durations[part]) / math.tau)
        transform += (shapes * unit_vectors(-np.outer(offsets, middles[part]))) @ areas[part]
    return np.abs(transform)
