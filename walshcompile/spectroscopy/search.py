"""The most probable spectrum: a first guess, the lines one by one, and how smooth the rest is.

A line at ω also dephases the trains that pass ω/3, ω/5 and so on. The model has those harmonics, so
the likelihood tells a line from its images. A line stays only if it lowers the cost by far more
than chance would at any of the frequencies that were tried.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..calibration.descent import Candidate, descend
from ..calibration.goodness import Goodness
from ..calibration.prior import Prior
from ..calibration.unknowns import OFFSETS, Unknowns
from ..circuits.allowed_errors import AllowedErrors
from ..noise_spectra.nodes import nodes_below
from ..progress import step
from .model import OFFSET, SLOW, SpectrumLikelihood, line_contrast
from .runs import HIGHEST_LINE, MeasuredRuns

_FIRST_EXPONENTS = np.geomspace(1e-3, 100, 26)  # of a typical row, among which the first guess is
_SLOW_EXPONENTS = np.geomspace(1e-2, 1e4, 25)  # the same for the slow noise, in the longest row
_OFFSET_STEP = 0.5  # rad in the most sensitive row
_MOST_OFFSETS = 400  # on each side
_FLAT = 0.01  # in the sum of squares; a guess whose excitations vary less explains nothing
_SLOW_SPREAD = 30.0  # the prior's standard deviation of the slow variance, over its first guess

_ROUGHNESSES = (0.25, 0.5, 1.0, 2.0)  # of the background, among which the evidence chooses
_FIRST_ROUGHNESS = 0.5  # while lines are looked for; a rougher background would swallow them
_MOST_DESCENTS = 4  # in a row
_SETTLED = 0.5  # a descent that lowers the cost by less is the last

_MOST_LINES = 8
_LINE_GAIN = 25.0  # in the cost; chance gives that once in some hundreds of fits
_WORTH_TRYING = 12.0  # the same as a scan estimates it
_WIDTH_GAIN = 2.0  # in the cost, which a line's width must earn (Akaike's criterion)
_TRIED_PEAKS = 2  # of a scan
_LINE_EXPONENTS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)  # in the row that a scanned line affects most
_SCAN_STEP = 1.5  # in ωT for the longest row
_MOST_SCANNED = 2000  # frequencies
_SLOWEST_LINE = 1 / 64  # of the band's lowest frequency
_SLOW_LINES = 20  # frequencies that are scanned from there up to the band
_NARROWEST_LINE = 1e-5  # its half width over its frequency
_WIDEST_LINE = 0.25  # the background can follow a wider peak
_VARIANCE_SPREAD = 4.0  # of the logarithm of a line's variance


@dataclass(frozen=True, eq=False)
class Solution:
    """The `best` point that is known for a `likelihood` and a `prior`."""

    likelihood: SpectrumLikelihood
    prior: Prior
    best: Candidate

    @cached_property
    def goodness(self) -> Goodness:
        """That of the fit."""
        return Goodness.of(self.likelihood, self.prior, self.best)

    @property
    def excess(self) -> float:
        """By how much the rows scatter more than they should, as a ratio of variances from 1."""
        return max(self.goodness.chi_square / self.goodness.degrees_of_freedom, 1.0)

    @property
    def swings(self) -> FloatArray:
        """How far each row would move if it lost all its contrast, in standard deviations."""
        low, high = self.likelihood.levels(self.best.point, self.likelihood.rows)
        moves = (self.likelihood.runs.resting - self.goodness.excitations) * (high - low)
        return np.asarray(moves / np.sqrt(self.goodness.variances))

    def settled(self) -> Self:
        """At the nearest maximum of the posterior."""
        best = replace(self.best, cost=math.inf)
        for _ in range(_MOST_DESCENTS):
            step()
            before = best.cost
            best = descend(self.likelihood, self.prior, best, self.likelihood.rows)
            if best.cost > before - _SETTLED:
                break
        return replace(self, best=best)

    def with_roughness(self, roughness: float) -> Self:
        """Settled under another prior for the background's bends."""
        spreads = self.prior.spreads.copy()
        spreads[self.likelihood.terms] = self.likelihood.runs.background.spreads(roughness)
        return replace(self, prior=replace(self.prior, spreads=spreads)).settled()

    def evidence_cost(self) -> float:
        """-2 log of the evidence for the prior, less a constant, by Laplace's approximation."""
        slopes = self.goodness.slopes * self.prior.spreads
        _, log_determinant = np.linalg.slogdet(slopes.T @ slopes + np.eye(slopes.shape[1]))
        return self.best.cost + float(log_determinant)

    def with_line(self, variance: float, centre: float, is_tone: bool) -> Self:
        """Settled with one more line, which starts with that variance and that frequency."""
        likelihood = self.likelihood
        narrowest = _NARROWEST_LINE * centre
        half_width = 0.0 if is_tone else min(1 / likelihood.longest, _WIDEST_LINE * centre / 2)
        start = [math.log(variance), centre, half_width]
        reach = 4 * _VARIANCE_SPREAD
        added = Prior(
            centre=np.array(start),
            widths=np.zeros(3),
            spreads=np.array([_VARIANCE_SPREAD, centre / 4, _WIDEST_LINE * centre / 2]),
            lowest=np.array([start[0] - reach, 0.6 * centre, min(narrowest, half_width)]),
            highest=np.array([start[0] + reach, 1.6 * centre, _WIDEST_LINE * centre]),
            free=np.array([True, True, not is_tone]),
        )
        columns = {
            name: np.insert(column, likelihood.size, getattr(added, name))
            for name, column in vars(self.prior).items()
        }
        point = np.insert(self.best.point, likelihood.size, start)
        more = likelihood.with_lines((*likelihood.tones, is_tone))
        return type(self)(more, Prior(**columns), Candidate(point)).settled()

    def without_line(self, index: int) -> Self:
        """Settled with one line less."""
        tones = self.likelihood.tones
        places = self.likelihood.line_places(index)
        columns = {name: np.delete(column, places) for name, column in vars(self.prior).items()}
        fewer = self.likelihood.with_lines(tones[:index] + tones[index + 1 :])
        point = np.delete(self.best.point, places)
        return type(self)(fewer, Prior(**columns), Candidate(point)).settled()

    @property
    def score(self) -> float:
        """The cost, with a charge for each line and for each width."""
        tones = self.likelihood.tones
        return self.best.cost + _LINE_GAIN * len(tones) + _WIDTH_GAIN * tones.count(False)


def best_solution(likelihood: SpectrumLikelihood) -> Solution:
    """The spectrum that explains the rows best."""
    solution = _first_guess(likelihood).settled()
    scan = _LineScan(solution.likelihood)
    while len(solution.likelihood.tones) < _MOST_LINES:
        trials = [solution.with_line(*line) for line in scan.promising(solution)]
        best = min([solution, *trials], key=lambda trial: trial.score)
        if best is solution:
            break
        solution = best
    # An early line may have stood in for later ones, or have taken the wrong kind or sidelobe.
    for index in reversed(range(len(solution.likelihood.tones))):
        log_variance, centre, _ = solution.best.point[solution.likelihood.line_places(index)]
        fewer = solution.without_line(index)
        is_tone = solution.likelihood.tones[index]
        lines = [(math.exp(log_variance), centre, not is_tone), *scan.promising(fewer)]
        trials = [fewer.with_line(*line) for line in lines]
        solution = min([solution, fewer, *trials], key=lambda trial: trial.score)
    return min(map(solution.with_roughness, _ROUGHNESSES), key=Solution.evidence_cost)


def _first_guess(likelihood: SpectrumLikelihood) -> Solution:
    """1/f noise at the level that fits the trains, and the slow noise that fits the other rows."""
    runs = likelihood.runs
    background = runs.background
    point: FloatArray = np.zeros(likelihood.size)
    point[likelihood.terms] = background.usual(0.0)
    typical = np.median(likelihood.bin_exponents(point).sum(axis=1))
    trials = np.tile(point, (len(_FIRST_EXPONENTS), 1))
    trials[:, likelihood.terms.start] = np.log(_FIRST_EXPONENTS / typical)
    point = _nearest(likelihood, trials, ~runs.is_slow | runs.is_slow.all())

    spreads = np.ones(likelihood.size)
    spreads[likelihood.terms] = background.spreads(_FIRST_ROUGHNESS)
    free = np.ones(likelihood.size, dtype=np.bool_)
    if runs.is_slow.any():
        job = runs.job
        allowed = Unknowns.of(job, learn=[]).widths(AllowedErrors.usual(job))[OFFSETS[runs.noise]]
        point = _with_slow_noise(likelihood, point, allowed)
        spreads[OFFSET] = allowed
        spreads[SLOW] = _SLOW_SPREAD * max(point[SLOW], 1 / likelihood.static.max())
    else:
        point[SLOW] = stated_slow_variance(runs)
        free[[OFFSET, SLOW]] = False
    lowest = np.full(likelihood.size, -math.inf)
    lowest[SLOW] = 0
    centre = point.copy()
    if runs.is_slow.any():
        centre[OFFSET] = 0
    widths = np.zeros(likelihood.size)
    prior = Prior(centre, widths, spreads, lowest, widths + math.inf, free).with_levels(likelihood)
    return Solution(likelihood, prior, Candidate(np.append(point, prior.centre[likelihood.size :])))


def stated_slow_variance(runs: MeasuredRuns) -> float:
    """The variance below the band, of those terms of the job that the fit replaces."""
    low = float(runs.background.knots[0])
    terms = runs.job.noise[runs.noise].parts if runs.noise in runs.job.noise else ()
    variance = 0.0
    for term in terms:
        if term not in runs.kept:
            variance += float(nodes_below(term, 1 / low, low)[1].sum())
            variance += sum(size for omega, size in term.tones if omega < low)
    return variance


def _with_slow_noise(
    likelihood: SpectrumLikelihood, point: FloatArray, allowed: float
) -> FloatArray:
    """The point with the offset, up to the `allowed` one, and the slow variance that fit best."""
    spacing = _OFFSET_STEP / likelihood.runs.sensitivities.max()
    count = min(math.ceil(allowed / spacing), _MOST_OFFSETS)
    steps = np.arange(-count, count + 1)
    offsets = spacing * steps[np.argsort(np.abs(steps))]  # so that a tie goes to the smallest
    trials = np.tile(point, (len(offsets), len(_SLOW_EXPONENTS), 1))
    trials[:, :, OFFSET] = offsets[:, None]
    below = likelihood.slow_variances(point)
    trials[:, :, SLOW] = below + _SLOW_EXPONENTS / likelihood.static.max()
    return _nearest(likelihood, trials.reshape(-1, len(point)), likelihood.runs.is_slow)


def _nearest(likelihood: SpectrumLikelihood, trials: FloatArray, chosen: BoolArray) -> FloatArray:
    """The trial that fits the `chosen` rows best, with a straight line from excitation to value."""
    values = likelihood.rows.values[chosen]
    excitations = likelihood.excitations(trials, trials[0])[:, chosen]
    deviations = excitations - excitations.mean(axis=1, keepdims=True)
    explained = (deviations @ values) ** 2 / ((deviations**2).sum(axis=1) + _FLAT)
    return np.array(trials[explained.argmax()])


class _LineScan:
    """Tries a line at every frequency, while all other unknowns follow it to first order."""

    def __init__(self, likelihood: SpectrumLikelihood) -> None:
        runs = likelihood.runs
        low, high = runs.background.knots[[0, -1]].tolist()
        slow = np.geomspace(_SLOWEST_LINE * low, low / 2, _SLOW_LINES, endpoint=False)
        narrowest = float(np.max(runs.passbands.centres * runs.passbands.durations))
        count = math.log(2 * HIGHEST_LINE * high / low) * narrowest / _SCAN_STEP
        fine = np.geomspace(low / 2, HIGHEST_LINE * high, min(math.ceil(count), _MOST_SCANNED))
        self._omega = np.append(slow, fine)
        exponents = 2 * runs.passbands.at(self._omega)[runs.places].T
        self._largest = exponents.max(axis=1)
        shapes = exponents / self._largest[:, None]
        self._kinds = [(x, is_tone) for is_tone in (True, False) for x in _LINE_EXPONENTS]
        losses = [1 - line_contrast(x * shapes, is_tone) for x, is_tone in self._kinds]
        self._losses = np.array(losses, dtype=np.float32)  # shaped (kinds, frequencies, rows)

    def promising(self, solution: Solution) -> list[tuple[float, float, bool]]:
        """The variance and the frequency of the best few lines, each as a tone and as none."""
        from scipy.signal import find_peaks

        gains = self._gains(solution)
        best = gains.max(axis=0)
        peaks, _ = find_peaks(np.pad(best, 1), height=_WORTH_TRYING * solution.excess**0.5)
        lines = []
        for peak in sorted(peaks - 1, key=lambda index: -best[index])[:_TRIED_PEAKS]:
            by_kind = gains[:, peak].reshape(2, -1).argmax(axis=1)
            for is_tone, index in zip((True, False), by_kind, strict=True):
                variance = _LINE_EXPONENTS[index] / self._largest[peak]
                lines.append((float(variance), float(self._omega[peak]), is_tone))
        return lines

    def _gains(self, solution: Solution) -> FloatArray:
        """By how much each line would lower the cost, shaped (kinds, frequencies).

        A line that moves the rows by d lowers it by 2 d·r - d·(1 - H) d. Here r has the residuals,
        and H is the fit's hat matrix.
        """
        goodness = solution.goodness
        misses = (solution.likelihood.rows.values - goodness.readings) / np.sqrt(goodness.variances)
        moves = self._losses * solution.swings.astype(np.float32)
        scaled = goodness.slopes * solution.prior.spreads
        directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
        followed = moves @ (directions * sizes / np.hypot(sizes, 1)).astype(np.float32)
        kept = np.vecdot(moves, moves) - np.vecdot(followed, followed)
        return np.asarray(2 * moves @ misses.astype(np.float32) - kept)
