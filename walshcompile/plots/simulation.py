"""Plots of a simulation. Each takes matplotlib axes, or makes its own, and returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.bloch import bloch_path
from ..arrays import FloatArray, finite_array
from ..errors import InputError
from ..pulse import GateLike, Pulse, PulseLike, as_pulse
from ..qubit.exposure import Exposure
from ..qubit.parameters import Qubit
from ..qubit.scans import static_errors, static_scan
from ..qubit.simulation import Simulation
from ..units import format_frequency
from .axes import LINE_WIDTH, axes_or_new, decades, label_in_unit, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

Direction = tuple[float, float, float]

_CURVE_POINTS = 200  # of a scan or a running mean; enough to look smooth
_MEAN_SPAN = 100  # a running mean is drawn over this factor in the number of traces
_DEEPEST = 1e-12  # of a scan's largest error; the dip at a perfect gate has no bottom
_MOST_PATH_POINTS = 50_000  # a longer path is thinned out, so that it is drawn quickly


def plot_simulation(simulation: Simulation, axes: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw a simulation's running mean, its standard error and the prediction. Returns the axes.

    Args:
        simulation: What `simulate` gives.
        axes: The matplotlib axes to draw on. By default a new figure is made.
        **style: Passed on to matplotlib, such as `color`.

    Example:
        >>> drift = wc.noise.QuasiStatic(rms="1%", quantity="amplitude")
        >>> run = wc.simulate(wc.gates.primitive("pi", duration="50 ns"), drift)
        >>> wc.plot_simulation(run).figure.savefig("run.png")
    """
    axes = axes_or_new(axes)
    values = simulation.infidelities
    fewest = max(len(values) // _MEAN_SPAN, 2)
    counts = np.unique(np.geomspace(fewest, len(values), _CURVE_POINTS).round())
    last = counts.astype(np.int64) - 1
    means = np.cumsum(values)[last] / counts
    variances = np.maximum(np.cumsum(values**2)[last] / counts - means**2, 0)
    errors = np.sqrt(variances / (counts - 1))
    [line] = axes.plot(counts, means, **{"linewidth": LINE_WIDTH, **style})
    color = line.get_color()
    axes.fill_between(counts, means - errors, means + errors, color=color, alpha=0.2, linewidth=0)
    axes.axhline(simulation.prediction, color=color, linestyle="--", linewidth=1)
    axes.set(xscale="log", xlabel="traces", ylabel="mean infidelity")
    axes.ticklabel_format(axis="y", scilimits=(-2, 2))
    return axes


def plot_static_scan(
    pulse: PulseLike,
    axes: "Axes | None" = None,
    *,
    detuning: ArrayLike | None = None,
    amplitude_error: ArrayLike | None = None,
    target: ArrayLike | None = None,
    qubit: Qubit | None = None,
    tail: Pulse | None = None,
    **style: Any,
) -> "Axes":
    """Draw the gate error against a static detuning or amplitude error. Returns the axes.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        axes: The matplotlib axes to draw on. By default a new figure is made.
        detuning: The detunings to scan, in rad/s. They are drawn in Hz.
        amplitude_error: In place of `detuning`, the errors of the Rabi rate to scan, as fractions.
        target: The 2 x 2 matrix to compare with. By default it is a gate's own target, or the
            pulse's noiseless unitary.
        qubit: By default, two levels that do not decay.
        tail: The drive that arrives after the pulse, such as the `tail` of a compiled gate.
        **style: Passed on to matplotlib, such as `color`.

    Example:
        >>> gate = wc.gates.bb1("pi", duration="500 ns")
        >>> axes = wc.plot_static_scan(gate, amplitude_error=np.linspace(-0.2, 0.2, 41))
        >>> axes.figure.savefig("scan.png")
    """
    if (detuning is None) == (amplitude_error is None):
        raise InputError("give either detuning or amplitude_error, as a list of values.")
    key = "amplitude_error" if detuning is None else "detuning"
    given = amplitude_error if detuning is None else detuning
    values = finite_array(cast(ArrayLike, given), key).ravel()
    errors = static_scan(pulse, target=target, qubit=qubit, tail=tail, **{key: values})
    return _draw_scan(axes_or_new(axes), key, values, errors, **style)


def draw_static_scan(
    exposure: Exposure, axes: "Axes", key: str, values: FloatArray, **style: Any
) -> None:
    """The same for an exposure, whose "detuning" or "amplitude_error" takes these `values`."""
    if key == "detuning":
        errors = static_errors(exposure, detunings=values)
    else:
        errors = static_errors(exposure, gain_errors=values)
    _draw_scan(axes, key, values, errors, **style)


def _draw_scan(
    axes: "Axes", key: str, values: FloatArray, errors: FloatArray, **style: Any
) -> "Axes":
    x = values / (2 * np.pi) if key == "detuning" else values
    axes.plot(x, np.maximum(errors, _DEEPEST * errors.max()), **{"linewidth": LINE_WIDTH, **style})
    if errors.max() > 0:
        axes.set_yscale("log")
        decades(axes.yaxis)
    if key == "detuning":
        label_in_unit(axes.xaxis, "detuning", "Hz", np.abs(x).max())
    else:
        axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:.6g}".replace("-", "−"))
        axes.set_xlabel("amplitude error (%)")
    axes.set_ylabel("gate error")
    return axes


def plot_bloch_path(
    pulse: PulseLike,
    axes: "Axes | None" = None,
    *,
    start: Direction = (0.0, 0.0, 1.0),
    detuning: float = 0.0,
    amplitude_error: float = 0.0,
    **style: Any,
) -> "Axes":
    """Draw the state's path on the Bloch sphere, from a ring to a dot. Returns the axes.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        axes: Axes made with projection="3d". By default a new figure is made.
        start: The direction (x, y, z) of the first state. By default it is |0⟩.
        detuning: A static error of the qubit's frequency, in rad/s.
        amplitude_error: A static error of the Rabi rate, as a fraction.
        **style: Passed on to matplotlib, such as `color`.

    Example:
        >>> axes = wc.plot_bloch_path(wc.gates.bb1("pi", duration="500 ns"), amplitude_error=0.05)
        >>> axes.figure.savefig("path.png")
    """
    _, path = bloch_path(
        as_pulse(pulse), start=start, detuning=detuning, amplitude_error=amplitude_error
    )
    if axes is None:
        from matplotlib.pyplot import figure

        axes = cast("Axes", figure(layout="constrained").add_subplot(projection="3d"))
    if axes.name != "3d":
        raise InputError('must be three-dimensional. Make them with projection="3d".', "axes")
    if not axes.lines:
        _draw_sphere(axes)
    stride = len(path) // _MOST_PATH_POINTS + 1
    thinned = np.vstack((path[::stride], path[-1]))
    [line] = axes.plot(*thinned.T, **{"linewidth": LINE_WIDTH, **style})
    axes.plot(*path[:1].T, marker="o", markersize=8, color="black", fillstyle="none")
    axes.plot(*path[-1:].T, marker="o", markersize=5, color=line.get_color())
    return axes


def _draw_sphere(axes: Any) -> None:
    """Three great circles and the axes."""
    angles = np.linspace(0, 2 * np.pi, 97)
    circle = np.array([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    for shift, direction in enumerate(np.eye(3)):
        axes.plot(*np.roll(circle, shift, axis=0), color="0.8", linewidth=0.7)
        axes.plot(*np.outer(direction, [-1, 1]), color="0.8", linewidth=0.7)
    labels = {"x": (1.3, 0, 0), "y": (0, 1.2, 0), "|0⟩": (0, 0, 1.25), "|1⟩": (0, 0, -1.3)}
    for label, place in labels.items():
        axes.text(*place, label, ha="center", va="center")
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.3)
    axes.view_init(elev=18, azim=35)
    axes.set_axis_off()


def draw_simulation(
    row: "SubFigure",
    gate: GateLike,
    exposure: Exposure,
    runs: Mapping[str, Simulation],
    limits: Mapping[str, float],
    start: Direction,
) -> None:
    """One gate's runs, its scans to ± `limits`, and its path with and without those errors."""
    delivered = exposure.pulse
    ideal = Exposure(exposure.qubit, gate.pulse, gate.target, None, exposure.carrier.for_envelope)
    panel_count = 4 if runs else 3  # any runs, two scans, and the paths
    places = iter(row.add_gridspec(1, panel_count))
    if runs:
        axes = row.add_subplot(next(places))
        for name, run in runs.items():
            plot_simulation(run, axes, label=name)
        axes.plot([], [], color="0.4", linestyle="--", linewidth=1, label="predicted")
        axes.set_ylim(bottom=0)
        legend_above(axes, 2)
    for key, limit in limits.items():
        axes = row.add_subplot(next(places))
        values = np.linspace(-limit, limit, _CURVE_POINTS)
        draw_static_scan(exposure, axes, key, values, label="delivered")
        draw_static_scan(ideal, axes, key, values, label="ideal", color="0.4", linestyle=":")
        legend_above(axes, 2)
    axes = row.add_subplot(next(places), projection="3d")
    plot_bloch_path(delivered, axes, start=start, label="delivered")
    labels = {
        "detuning": f"detuned {format_frequency(limits['detuning'], 3)}",
        "amplitude_error": f"amplitude {100 * limits['amplitude_error']:+.3g}%",
    }
    for key, label in labels.items():
        error: dict[str, Any] = {key: limits[key]}
        plot_bloch_path(delivered, axes, start=start, label=label, linewidth=0.8, **error)
    legend_above(axes, 2)
