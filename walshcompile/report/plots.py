"""Plots of pulses. Each takes matplotlib axes, or makes its own, and returns them."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.filters import filter_function
from ..analysis.toggling import Noise
from ..arguments import convert
from ..arrays import FloatArray, finite_array
from ..errors import InputError, located
from ..gates.gate import Gate
from ..pulse import Pulse
from ..units import format_si, unit_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_COLUMNS = 600  # a longer waveform is drawn as its lowest and highest value in each


def plot_waveform(
    pulse: Pulse | Gate, axes: "Axes | None" = None, *, label: str = "", **style: Any
) -> "Axes":
    """The in-phase drive Ω cos φ against time, and Ω sin φ too if there is any."""
    pulse, axes = _pulse(pulse), axes_or_new(axes)
    drive = pulse.drive / (2 * np.pi)
    parts = {"I": drive.real}
    if np.abs(drive.imag).max() > 1e-6 * np.abs(drive).max():
        parts["Q"] = drive.imag
    for name, values in parts.items():
        times, levels = _outline(pulse.edges, values)
        axes.plot(times, levels, label=f"{label} {name}".strip(), **{"linewidth": 1.3, **style})
    label_in_unit(axes.xaxis, "time", "s", axes.dataLim.xmax)
    label_in_unit(axes.yaxis, "Rabi frequency", "Hz", np.abs(axes.dataLim.intervaly).max())
    return axes


def plot_filter_function(
    pulse: Pulse | Gate,
    axes: "Axes | None" = None,
    *,
    noise: Noise = "dephasing",
    omega: ArrayLike | None = None,
    **style: Any,
) -> "Axes":
    """F against the frequency in Hz, on log axes. `omega` is in rad/s."""
    pulse, axes = _pulse(pulse), axes_or_new(axes)
    frequencies = default_omega(pulse) if omega is None else finite_array(omega, "omega")
    values = filter_function(pulse, frequencies, noise)
    axes.plot(frequencies / (2 * np.pi), values, **{"linewidth": 1.3, **style})
    axes.set_xscale("log")
    decades(axes.xaxis)
    if values.max() > 0:
        axes.set_yscale("log", nonpositive="mask")
        decades(axes.yaxis)
    axes.set_xlabel("frequency (Hz)")
    axes.set_ylabel("dephasing F" if noise == "dephasing" else "amplitude F (1/s²)")
    return axes


def default_omega(pulse: Pulse) -> FloatArray:
    """From deep in the stop band to past the Rabi rate."""
    top = max(100, 3 * pulse.peak_rabi_rate * pulse.duration)
    return np.geomspace(1e-3, top, 300) / pulse.duration


def axes_or_new(axes: "Axes | None") -> "Axes":
    """The axes given, or those of a new pyplot figure."""
    if axes is not None:
        return axes
    from matplotlib.pyplot import subplots

    return subplots(layout="constrained")[1]


def figure_bytes(figure: "Figure", path: Path) -> bytes:
    """A figure in the format that a file's ending names."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError("must end in .png, .svg or .pdf.", source=str(path))
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=120)
    return stream.getvalue()


def decades(axis: "Axis") -> None:
    """Label a log axis in plain text, which is drawn far faster than mathtext."""
    from matplotlib.ticker import LogLocator, NullLocator

    raised: Mapping[int, int] = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    axis.set_major_locator(LogLocator(numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(
        lambda value, _: (
            "10" + str(round(power)).translate(raised)
            if abs((power := np.log10(value)) - round(power)) < 1e-9
            else f"{value:.3g}"
        )
    )


def label_in_unit(axis: "Axis", name: str, base: str, largest: float) -> None:
    """The data stay in SI, so that callers can add to the axes; only the labels are scaled."""
    unit = format_si(largest, base).split()[1]
    scale = float(unit_scale(unit, "time" if base == "s" else "sample_rate"))
    axis.set_major_formatter(lambda value, _: f"{value / scale:.6g}".replace("-", "−"))
    axis.set_label_text(f"{name} ({unit.replace('u', 'µ')})")


def _pulse(given: Pulse | Gate) -> Pulse:
    with located("pulse"):
        pulse: Pulse = convert(given.pulse if isinstance(given, Gate) else given, Pulse)
    return pulse


def _outline(edges: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The corners of a staircase from zero to zero, thinned out where it is too fine to see."""
    times, levels = np.repeat(edges, 2)[1:-1], np.repeat(values, 2)
    if len(values) > 2 * _COLUMNS:
        columns = (edges[:-1] * (_COLUMNS / edges[-1])).astype(np.int64)
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        lasts = np.append(starts[1:], len(values)) - 1
        extremes = [extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum)]
        levels = np.column_stack((values[starts], *extremes, values[lasts], values[lasts])).ravel()
        times = np.column_stack((*[edges[starts]] * 3, edges[lasts], edges[lasts + 1])).ravel()
    return np.concatenate(([0], times, edges[-1:])), np.concatenate(([0], levels, [0]))
