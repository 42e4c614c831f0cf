"""How well the unknowns explain the measured rows.

A row reads as low + (high - low) × excitation. The two *levels* are what |0⟩ and |1⟩ read as, and
are fitted too. All counts share one pair of levels, which are the readout's errors. Each signal has
a pair of its own, and its noise is estimated from its residuals.

A *point* is the unknowns followed by the levels.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..circuits.result import CompiledCircuit
from ..io.results import EXCITED, Series
from ..progress import each
from .forward import CircuitModel, Prediction
from .run_noise import RunNoise
from .unknowns import Unknowns

NEARLY_NEVER = 1e-5  # a probability is kept this far from 0 and 1, so that its logarithm is finite
_FAINTEST_NOISE = 1e-4  # of a signal's own spread; the model is no more exact than this
_LEAST_VARIANCE = 0.2  # of a signal's mean variance, for any one of its rows
_ON_THE_CURVE = 1e-4  # a residual so small has lost its digits


class Rows(NamedTuple):
    """Some rows of all series. Each array has one entry for each row.

    Attributes:
        series: The index of its series.
        runs: Its run, as in `Series`.
        values: Its share of ones, or its signal less the mean and over the spread of its series.
        shots: Its shots, or 0 for a signal.
        readouts: The index of its pair of levels.
    """

    series: IntArray
    runs: IntArray
    values: FloatArray
    shots: FloatArray
    readouts: IntArray

    def only(self, chosen: BoolArray) -> "Rows":
        """Those of the rows."""
        columns: list[Any] = [column[chosen] for column in self]
        return Rows(*columns)

    def signals(self) -> list[BoolArray]:
        """For each signal that has rows here, which they are."""
        return [self.readouts == index for index in np.unique(self.readouts[self.shots == 0])]


class Likelihood:
    """That of these `series`, whose `circuits` are given by name.

    Attributes:
        rows: All rows.
        scales: For each series, the mean and the spread that were taken out of its values.
        counts_readout: The index of the counts' pair of levels, or None if there are no counts.
        size: The number of unknowns.
        longest: The duration of the longest run, in s.
    """

    def __init__(
        self, series: Sequence[Series], circuits: Mapping[str, CompiledCircuit], unknowns: Unknowns
    ) -> None:
        self.series = series
        self.unknowns = unknowns
        self.size = len(unknowns.learned)
        self.circuits = [circuits[entry.name] for entry in series]
        self.longest = max(run.duration for circuit in self.circuits for run in circuit.runs)
        self.scales = [_scale_of(entry) for entry in series]
        owners = [-1 if entry.shots is not None else k for k, entry in enumerate(series)]
        distinct, readouts = np.unique(owners, return_inverse=True)
        self.counts_readout = 0 if distinct[0] < 0 else None
        self.readout_count = len(distinct)

        sizes = [len(entry.runs) for entry in series]
        values = [
            (x.values - mean) / unit for x, (mean, unit) in zip(series, self.scales, strict=True)
        ]
        self.rows = Rows(
            series=np.repeat(np.arange(len(series)), sizes),
            runs=np.concatenate([entry.runs for entry in series]),
            values=np.concatenate(values),
            shots=np.concatenate([0 * x.values if x.shots is None else x.shots for x in series]),
            readouts=np.repeat(readouts, sizes),
        )

    @cached_property
    def models(self) -> dict[bool, list[CircuitModel]]:
        """The model of each series, with Q as compiled and with Q inverted."""
        noises = [RunNoise(circuit, self.unknowns) for circuit in each(self.circuits)]
        pairs = list(zip(self.circuits, noises, strict=True))
        return {
            inverted: [CircuitModel(x, self.unknowns, noise, inverted) for x, noise in pairs]
            for inverted in (False, True)
        }

    def centre_on(self, point: FloatArray, inverted: bool, slack: FloatArray) -> None:
        """Centre each model on the point, unless every unknown is within its `slack` of it."""
        values = point[: self.size]
        for model in self.models[inverted]:
            if (np.abs(values - model.centre) > slack).any():
                model.centre_on(values)

    def parts(self, rows: Rows, inverted: bool) -> list[tuple[CircuitModel, BoolArray]]:
        """The model of each series that has runs among the rows, with which rows those are."""
        masks = [(rows.series == index) & (rows.runs >= 0) for index in range(len(self.series))]
        pairs = zip(self.models[inverted], masks, strict=True)
        return [(model, mask) for model, mask in pairs if mask.any()]

    def predict(self, point: FloatArray, inverted: bool, rows: Rows) -> Prediction:
        """The excitation of each row, with the slopes that come at no cost."""
        excitations = (rows.runs == EXCITED).astype(np.float64)
        slopes = np.zeros((len(excitations), self.size))
        for model, mask in self.parts(rows, inverted):
            excitations[mask], slopes[mask] = model.predict(point[: self.size], rows.runs[mask])
        return Prediction(excitations, slopes)

    def noiseless(
        self,
        values: FloatArray,
        inverted: bool,
        rows: Rows,
        detunings: FloatArray,
        gains: FloatArray,
    ) -> FloatArray:
        """The excitations with no noise, shaped (rows, detunings, gains)."""
        excitations = np.zeros((len(rows.runs), len(detunings), len(gains)))
        excitations[rows.runs == EXCITED] = 1
        for model, mask in self.parts(rows, inverted):
            excitations[mask] = model.noiseless(values, rows.runs[mask], detunings, gains)
        return excitations

    def levels(self, point: FloatArray, rows: Rows) -> FloatArray:
        """The low and the high level of each row, shaped (2, rows)."""
        return point[self.size :].reshape(-1, 2)[rows.readouts].T

    def readings(self, point: FloatArray, rows: Rows, excitations: FloatArray) -> FloatArray:
        """What rows with those excitations read as, on average."""
        low, high = self.levels(point, rows)
        readings = low + (high - low) * excitations
        return np.asarray(
            np.where(rows.shots > 0, readings.clip(NEARLY_NEVER, 1 - NEARLY_NEVER), readings)
        )

    def jacobian(
        self, point: FloatArray, inverted: bool, rows: Rows, known: Prediction
    ) -> FloatArray:
        """The slopes of the readings by all of the point, from the `known` prediction there."""
        low, high = self.levels(point, rows)
        slopes = np.zeros((len(low), len(point)))
        for model, mask in self.parts(rows, inverted):
            part = Prediction(known.excitations[mask], known.slopes[mask])
            slopes[mask, : self.size] = model.all_slopes(point[: self.size], rows.runs[mask], part)
        slopes *= (high - low)[:, None]
        every_row = np.arange(len(low))
        slopes[every_row, self.size + 2 * rows.readouts] = 1 - known.excitations
        slopes[every_row, self.size + 2 * rows.readouts + 1] = known.excitations
        return slopes


def _scale_of(series: Series) -> tuple[float, float]:
    if series.shots is not None:
        return 0.0, 1.0
    return float(series.values.mean()), float(series.values.std()) or 1.0


def variances_of(rows: Rows, readings: FloatArray, excitations: FloatArray) -> FloatArray:
    """The variance of each row about its reading.

    That of a count is binomial. That of a signal is a + b p (1 - p) for the excitation p, which is
    an amplifier's noise and the projection noise. The numbers a and b are fitted to the squared
    residuals.
    """
    from scipy.optimize import nnls

    shots = np.maximum(rows.shots, 1)
    variances = np.maximum(readings * (1 - readings), 1 / (4 * shots)) / shots
    for mask in rows.signals():
        squares = (rows.values - readings)[mask] ** 2 + _FAINTEST_NOISE**2
        terms = np.column_stack((np.ones(len(squares)), (excitations * (1 - excitations))[mask]))
        weights, _ = nnls(terms, squares)
        variances[mask] = np.maximum(terms @ weights, _LEAST_VARIANCE * squares.mean())
    return np.asarray(variances)


def residuals_of(
    rows: Rows, readings: FloatArray, variances: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each row's residual in standard deviations, and its slope by the reading.

    For a count that is the deviance residual, so least squares gives the greatest likelihood. Only
    a signal uses its entry in `variances`.
    """
    from scipy.special import rel_entr

    slopes = 1 / np.sqrt(variances)
    residuals = (readings - rows.values) * slopes
    counted = rows.shots > 0
    shots = rows.shots[counted]
    seen = rows.values[counted]
    expected = readings[counted]
    deviances = 2 * shots * (rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected))
    roots = np.sqrt(np.maximum(deviances, 0))
    information = shots / (expected * (1 - expected))
    exact = information * np.abs(expected - seen) / np.maximum(roots, _ON_THE_CURVE)
    residuals[counted] = np.sign(expected - seen) * roots
    slopes[counted] = np.where(roots > _ON_THE_CURVE, exact, np.sqrt(information))
    return residuals, slopes


def deviance_of(rows: Rows, readings: FloatArray) -> float:
    """-2 log of the likelihood, less a constant, with each signal's noise at its best value."""
    residuals, _ = residuals_of(rows, readings, np.ones(len(readings)))
    deviance = float(np.sum(residuals[rows.shots > 0] ** 2))
    for mask in rows.signals():
        deviance += mask.sum() * np.log(np.mean(residuals[mask] ** 2) + _FAINTEST_NOISE**2)
    return deviance
