"""The figure that the report shows for each circuit."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..circuit import plan_of
from ..circuits.result import CompiledCircuit, Run
from ..plots.axes import BLACK, BLUE, decades, label_in_unit, legend_above, page_figure
from .circuits import MOST_NAMED_RUNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HARMONICS = 4  # of the rate at which gates are played, up to which a filter function is drawn
# The work for a filter function is its points times its gates, so a long run gets fewer points.
_POINTS_TIMES_CYCLES = 2e6
_FEWEST_POINTS = 400
_MOST_POINTS = 4000
_LONGEST_NAME = 16  # characters that fit under an axis; longer names give way to the runs' numbers
_NAMES_MARGIN = 0.32  # of the figure's height, under the axes, for those names


def circuit_figure(circuit: CompiledCircuit) -> "Figure":
    """The error of each run, and the filter function of the longest."""
    figure, (error_axes, filter_axes) = page_figure(1, 2, height=3.4)
    _draw_errors(error_axes, circuit)
    _draw_filter_function(filter_axes, max(circuit.runs, key=_size))
    for axes in (error_axes, filter_axes):
        legend_above(axes)
    if _run_names(circuit):
        box = error_axes.get_position()
        error_axes.set_position((box.x0, _NAMES_MARGIN, box.width, box.y1 - _NAMES_MARGIN))
    return figure


def _size(run: Run) -> tuple[float, float]:
    """Orders runs by their duration, and those of a Rabi scan by their amplitude."""
    return run.duration, abs(run.values.get("scale", 1.0))


def _draw_errors(axes: "Axes", circuit: CompiledCircuit) -> None:
    """Each run's gate error, and its total error if the job has noise or decay."""
    places = scan_axis(axes, circuit)
    floor = circuit.contexts.decoded.model.accuracy
    series = [("with no noise or decay", [run.gate_error for run in circuit.runs], BLACK)]
    if circuit.outcomes:
        series.append(("total", [run.total_error for run in circuit.runs], BLUE))
    for label, errors, color in series:
        axes.plot(places, np.maximum(errors, floor), ".", color=color, label=label)
    axes.set(yscale="log", ylabel="error of a run")
    decades(axes.yaxis)


def _draw_filter_function(axes: "Axes", run: Run) -> None:
    """A train passes noise at multiples of its own rate, so the frequency axis is linear."""
    cycles = _HARMONICS * max(run.gate_count, 2)  # in the run, at the highest frequency
    points = int(np.clip(_POINTS_TIMES_CYCLES / cycles, _FEWEST_POINTS, _MOST_POINTS))
    hertz = np.linspace(0, cycles / run.duration, points)[1:]
    omega = math.tau * hertz
    values = run.filter_function(omega) / (omega * run.duration) ** 2
    axes.plot(hertz, values, color=BLUE, linewidth=1, label=f"run {run.index}")
    axes.set_ylabel("dephasing F / (ωτ)²")
    label_in_unit(axes.xaxis, "frequency", "Hz", hertz[-1])


def _run_names(circuit: CompiledCircuit) -> list[str]:
    """The gates of each run, if those are the first thing that is scanned and they fit an axis."""
    if next(iter(circuit.runs[0].values), None) != "gate":
        return []
    names = [run.values["gate"] for run in circuit.runs]
    if len(names) > MOST_NAMED_RUNS or max(map(len, names)) > _LONGEST_NAME:
        return []
    return names


def scan_axis(axes: "Axes", circuit: CompiledCircuit) -> list[float]:
    """Each run's place along the first thing that is scanned, with the axis labelled for it."""
    names = _run_names(circuit)
    if names:
        axes.set_xticks(range(len(names)), names, rotation=90, fontsize=8)
        return list(range(len(names)))
    key = next(iter(circuit.runs[0].values), "run")
    if key == "gate" or plan_of(circuit.circuit):
        key = "run"
    places = [run.values.get(key, run.index) for run in circuit.runs]
    if key.endswith("_s") and max(places) > 0:
        label_in_unit(axes.xaxis, key.removesuffix("_s"), "s", max(places))
    elif key == "length":
        axes.set_xlabel("Cliffords")
    else:
        axes.set_xlabel(key.replace("_rad", " (rad)"))
    return places
