"""The data and the fit as the page plots them: a panel for each circuit, or for each family."""

from collections import defaultdict

import numpy as np

from ..arrays import FloatArray
from ..build import Build
from ..circuit import plan_of
from ..circuits.result import CompiledCircuit
from ..io.results import Series
from ..report.fit_page import Panel
from .benchmarks import MeasuredBenchmark, lengths_of
from .goodness import Goodness


def fitted_panels(goodness: Goodness) -> list[Panel]:
    """Those of every series of a fit."""
    likelihood = goodness.likelihood
    panels = []
    for index, series in enumerate(likelihood.series):
        mask = likelihood.rows.series == index
        mean, unit = likelihood.scales[index]
        readings = mean + unit * goodness.readings[mask]
        circuit = likelihood.circuits[index]
        panels += series_panels(circuit, series, readings, goodness.residuals[mask])
    return panels


def series_panels(
    circuit: CompiledCircuit, series: Series, readings: FloatArray, residuals: FloatArray
) -> list[Panel]:
    """Those of one series. Its calibration points are left out."""
    places = defaultdict[str, dict[int, float]](dict)  # by the scanned key, and then by the row
    for row in np.flatnonzero(series.runs >= 0).tolist():
        run = circuit.runs[series.runs[row]]
        key, value = next(iter(run.values.items()), ("run", run.index))
        if isinstance(value, str):
            places["run"][row] = run.index
        elif key == "readout":  # all runs of this family have one depth
            places[key][row] = run.index
        else:
            places[key][row] = value
    panels = []
    for key in sorted(places):
        rows = list(places[key])
        is_family = bool(plan_of(circuit.circuit))
        panel = Panel(
            title=f"{series.name}: {_family_name(key)}" if is_family else series.name,
            axis=_family_axis(key) if is_family else key,
            reading=_reading_name(series),
            places=np.array(list(places[key].values())),
            measured=series.values[rows],
            fitted=readings[rows],
            residuals=residuals[rows],
            is_scan=not is_family and not circuit.circuit.rb,
        )
        panels.append(panel)
    return panels


def benchmark_panel(build: Build, series: Series, benchmark: MeasuredBenchmark) -> Panel:
    """A benchmark whose rows give only their lengths, with its exponential."""
    lengths = lengths_of(build, series)
    measured = series.values[series.runs >= 0]
    fitted = benchmark.reading(lengths)
    residuals = (measured - fitted) / (np.std(measured - fitted) or 1.0)
    reading = _reading_name(series)
    return Panel(series.name, "length", reading, lengths, measured, fitted, residuals, is_scan=True)


def _family_name(label: str) -> str:
    return label.removesuffix("_s").removesuffix("_hz")


def _family_axis(label: str) -> str:
    if label.endswith("_hz"):
        return "frequency_hz"
    if label == "readout":
        return "run"
    return "wait_s" if label.endswith("_s") else "repeats"


def _reading_name(series: Series) -> str:
    return "signal" if series.shots is None else "share of ones"
