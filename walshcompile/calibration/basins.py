"""Finding the right maximum among the likelihood's many, in *stages* of growing depth.

A run's *reach* is the angle by which the allowed errors may turn it. The first stage fits the runs
of little reach, which have only one fringe. Each later stage adds deeper runs, and starts from what
the last one found. It also scans the gain and the detuning for other fringes that fit as well, such
as the aliases of an even scan. The few best *candidates* go on, as in a beam search. More than one
at the end means that the data are ambiguous.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..circuits.probes import playable_quarters
from ..progress import each, share
from .descent import Candidate, descend
from .goodness import Goodness
from .likelihood import Likelihood, Rows
from .prior import Prior
from .unknowns import DEPHASING, DETUNING, FIRST_SHAPE, GAIN, RELAXATION, VARIANCES

_FIRST_REACH = 2.0  # rad; a run of less reach cannot be mistaken for its next fringe
_REACH_RATIO = 6.0  # between stages; a stage knows its angles to about 0.1 rad
_FEWEST_ROWS = 12  # in a stage, so that they outnumber the unknowns
AS_GOOD = 16.0  # in the cost, which is four standard deviations
_MOST_CLIFFORDS = 600  # a stage takes a benchmark's runs of one length until they have so many
_BEAM = 4  # candidates
_BEAM_MARGIN = 40.0  # in the cost; a candidate that is so much worse than the best is dropped
_HOPELESS = 30.0  # deviance for each count; deeper stages cannot mend such a fit

# Slopes are sampled at these shares of the allowed errors. No fringe vanishes at all of them.
_SAMPLES = np.array([-0.93, -0.41, 0.07, 0.53, 0.89])
_TINY_STEP = 1e-7  # of an allowed error, for a finite difference
_SCAN_STEP = 0.5  # rad in the most sensitive run
_SCAN_POINTS = 96  # on each side of a candidate, which reaches the next alias of a stage
_FIRST_SCAN_POINTS = 4096  # the same in the first stage, whose few runs may all be deep
_WASHED_OUT = 1.2  # rad rms; a scan has no noise, so it leaves out runs with more than this
_AHEAD_OF_PEAKS = -1.0  # a rough cost under that of any peak of a scan
_SAME_FRINGE = 1.0  # rad in the most sensitive run
_GAIN_SLACK = 0.02  # from a model's centre; only the first orders of decay and shapes feel that
_SHAPE_SLACK = 0.1  # rad, a generous bound on a shape's second order
_FINER = 5.0  # the last descents start so much nearer to the centre
_FIRST_DECAY = 0.3  # over the longest run; with no decay at all, a scan of it would give no slope
_LAST_DESCENTS = 4  # at most, each with the model centred anew
_SETTLED = 0.5  # in the cost, between two of those
_SAME_RESULT = 0.01  # in an excitation; hundreds of shots cannot show less
_LEAST_MISFIT = 4e-6  # of the values' variance, since a scan is no more exact than that

# Shares of the progress.
_STAGES_SHARE = 0.8
_SETTLING_SHARE = 0.7  # of the rest


class Search:
    """The search for the best points of a `likelihood`, within a `prior`.

    Attributes:
        sensitivities: The angle in rad by which each row turns for a unit of each unknown, shaped
            (rows, unknowns). It is 0 for the unknowns that do not turn the qubit.
        sees_q: Whether an inverted Q differs from the opposite detuning, and from no change.
        mirrors_q: Whether an inverted Q gives just the results of the opposite detuning.
    """

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self._likelihood = likelihood
        self._prior = prior
        self._turning = likelihood.unknowns.turning
        self.sensitivities = self._sampled_sensitivities()
        self._last_slack = self._slack(self.sensitivities.max(axis=0))
        self.sees_q, self.mirrors_q = self._effects_of_q()

    def candidates(self) -> list[Candidate]:
        """The best point for all rows, and then its nearest rivals."""
        rows = self._likelihood.rows
        first = self._prior.centre.copy()
        for place in (RELAXATION, DEPHASING):
            if self._prior.free[place] and not first[place]:
                first[place] = _FIRST_DECAY / self._likelihood.longest
        beam = [Candidate(first), Candidate(first, True)] if self.sees_q else [Candidate(first)]
        stages = self._stages()
        with share(_STAGES_SHARE):
            for chosen in each(stages, [stage.sum() for stage in stages]):
                some = rows.only(chosen)
                sensitivities = self.sensitivities[chosen]
                starts = [x for known in beam for x in self._starts(known, some, sensitivities)]
                beam = self._best(starts, some, sensitivities)
                if self._is_hopeless(beam[0], some):
                    return self._best(beam[:1], rows, self.sensitivities)
        with share(_SETTLING_SHARE):
            beam = [
                self._settled(known, some) for known in each([*beam, *self._mirrored(beam, some)])
            ]
        # Q counts as inverted only if the data insist.
        beam.sort(key=lambda known: known.cost + AS_GOOD if known.inverted else known.cost)
        if stages[-1].all():
            return beam
        best = self._settled(beam[0], rows)
        return [best, *(replace(x, cost=x.cost - beam[0].cost + best.cost) for x in beam[1:])]

    def _stages(self) -> list[BoolArray]:
        """For each stage, which rows it fits."""
        reaches = self.sensitivities[:, self._turning] @ self._prior.widths[self._turning]
        wanted = self._affordable_rows()
        limit = max(_FIRST_REACH, np.sort(reaches[wanted])[:_FEWEST_ROWS][-1])
        stages = [wanted & (reaches <= limit)]
        while (wanted & ~stages[-1]).any():
            limit = max(_REACH_RATIO * limit, reaches[wanted & ~stages[-1]].min())
            stages.append(wanted & (reaches <= limit))
        return stages

    def _affordable_rows(self) -> BoolArray:
        """All rows but the later samples of a benchmark's long lengths.

        Random sequences share few products, so those would take nearly all the time of the stages.
        """
        likelihood = self._likelihood
        rows = likelihood.rows
        affordable = np.ones(len(rows.runs), dtype=np.bool_)
        cliffords = Counter[tuple[int, int]]()  # that are taken so far, by series and length
        for row, (series, run) in enumerate(
            zip(rows.series.tolist(), rows.runs.tolist(), strict=True)
        ):
            circuit = likelihood.circuits[series]
            if circuit.circuit.rb and run >= 0:
                length = circuit.runs[run].values["length"]
                affordable[row] = cliffords[series, length] < _MOST_CLIFFORDS
                cliffords[series, length] += length
        return affordable

    def _best(
        self, starts: list[Candidate], rows: Rows, sensitivities: FloatArray
    ) -> list[Candidate]:
        """The best distinct points that descents from these starts reach."""
        starts = self._distinct(starts, sensitivities, margin=np.inf, most=2 * _BEAM)
        largest = sensitivities.max(axis=0)
        prior = self._prior.cautious(starts[0].point, largest)
        ends = [self._descend(prior, start, rows, largest) for start in each(starts)]
        return self._distinct(ends, sensitivities)

    def _descend(
        self, prior: Prior, start: Candidate, rows: Rows, largest: FloatArray
    ) -> Candidate:
        """One descent. `largest` has the largest sensitivity of the rows to each unknown."""
        self._likelihood.centre_on(start.point, start.inverted, self._slack(largest))
        return descend(self._likelihood, prior.near(start.point, largest), start, rows)

    def _slack(self, largest: FloatArray) -> FloatArray:
        """How far each unknown may be from a model's centre, for rows of those sensitivities.

        A shape that is off by Δ has a second order of at most its sensitivity times Δ² / width.
        """
        slack = np.full(len(largest), np.inf)
        slack[GAIN] = _GAIN_SLACK
        for place in range(FIRST_SHAPE, len(largest)):
            width = self._prior.widths[place]
            slack[place] = np.sqrt(_SHAPE_SLACK * width / max(largest[place], 1 / width))
        return slack

    def _settled(self, candidate: Candidate, rows: Rows) -> Candidate:
        """The candidate after descents with the full prior, until the centre no longer matters."""
        likelihood = self._likelihood
        largest = self.sensitivities.max(axis=0)
        likelihood.centre_on(candidate.point, candidate.inverted, self._last_slack / _FINER)
        for _ in range(_LAST_DESCENTS):
            earlier = candidate
            candidate = self._descend(self._prior, earlier, rows, largest)
            if abs(candidate.cost - earlier.cost) < _SETTLED:
                break
        return candidate

    def goodness(self, candidate: Candidate) -> Goodness:
        """How well a candidate explains all rows."""
        self._likelihood.centre_on(candidate.point, candidate.inverted, self._last_slack)
        return Goodness.of(self._likelihood, self._prior, candidate)

    def _distinct(
        self,
        candidates: list[Candidate],
        sensitivities: FloatArray,
        margin: float = _BEAM_MARGIN,
        most: int = _BEAM,
    ) -> list[Candidate]:
        """The best candidates within that margin of the cost, one on each fringe."""
        largest = sensitivities.max(axis=0)
        kept: list[Candidate] = []
        for candidate in sorted(candidates, key=lambda candidate: candidate.cost):
            rivals = [other for other in kept if other.inverted == candidate.inverted]
            distances = [
                np.abs(x.point - candidate.point)[: len(largest)] @ largest for x in rivals
            ]
            is_near_best = not kept or candidate.cost <= kept[0].cost + margin
            if is_near_best and min(distances, default=np.inf) > _SAME_FRINGE:
                kept.append(candidate)
        return kept[:most]

    def _is_hopeless(self, best: Candidate, rows: Rows) -> bool:
        return bool((rows.shots > 0).all() and best.cost > _HOPELESS * len(rows.runs))

    def _starts(self, known: Candidate, rows: Rows, sensitivities: FloatArray) -> list[Candidate]:
        """A candidate, and the other fringes of the gain and the detuning that may be as good."""
        noise_angles = np.hypot(
            sensitivities[:, DETUNING] * np.sqrt(known.point[VARIANCES["dephasing"]]),
            sensitivities[:, GAIN] * np.sqrt(known.point[VARIANCES["amplitude"]]),
        )
        clear = noise_angles <= _WASHED_OUT
        starts = [known]
        for place in (GAIN, DETUNING):
            largest = float(sensitivities[clear, place].max(initial=0))
            if place in self._turning and largest * self._prior.widths[place] > _SAME_FRINGE:
                middle = replace(starts[0], cost=known.cost)
                peaks = self._peaks(middle, place, _SCAN_STEP / largest, rows.only(clear))
                starts = [*peaks, *starts[1:]]
        # What an earlier stage has fitted stays, even if the scan does not favour it.
        return [replace(known, cost=_AHEAD_OF_PEAKS), *starts] if known.cost < np.inf else starts

    def _peaks(self, known: Candidate, place: int, step: float, rows: Rows) -> list[Candidate]:
        """The best fringes along the unknown at that place, with their rough cost over the best."""
        prior = self._prior
        count = _FIRST_SCAN_POINTS if known.cost == np.inf else _SCAN_POINTS
        scanned = known.point[place] + step * np.arange(-count, count + 1)
        distances = np.abs(scanned - prior.centre[place])
        scanned = scanned[distances <= max(prior.widths[place] + step, distances[count])]
        scanned = scanned[(prior.lowest[place] <= scanned) & (scanned <= prior.highest[place])]
        values = known.point[: self._likelihood.size]
        axes = {DETUNING: values[[DETUNING]], GAIN: values[[GAIN]], place: scanned}
        excitations = self._likelihood.noiseless(
            values, known.inverted, rows, axes[DETUNING], axes[GAIN]
        )
        costs = _rough_costs(rows, excitations.reshape(len(rows.runs), -1))
        costs += ((scanned - prior.centre[place]) / prior.spreads[place]) ** 2
        costs -= costs.min()

        padded = np.pad(costs, 1, constant_values=np.inf)
        is_peak = (costs <= padded[:-2]) & (costs < padded[2:]) & (costs <= _BEAM_MARGIN)
        peaks = []
        for index in sorted(np.flatnonzero(is_peak), key=costs.__getitem__)[:_BEAM]:
            point = known.point.copy()
            point[place] = scanned[index]
            peaks.append(Candidate(point, known.inverted, costs[index]))
        return peaks

    def _mirrored(self, beam: list[Candidate], rows: Rows) -> list[Candidate]:
        """Those mirror images of the best point that fit these rows nearly as well.

        Many runs cannot tell an error from its opposite. That may lie on the best point's own
        fringe, where no scan would find it.
        """
        best = beam[0]
        images = []
        if GAIN in self._turning:
            point = best.point.copy()
            point[GAIN] = np.clip(
                2 - point[GAIN], self._prior.lowest[GAIN], self._prior.highest[GAIN]
            )
            images.append(Candidate(point, best.inverted))
        point = self._likelihood.unknowns.mirrored(best.point)
        if DETUNING in self._turning and abs(point[DETUNING]) < self._prior.highest[DETUNING]:
            images.append(Candidate(point, best.inverted))
            if self.sees_q and all(candidate.inverted == best.inverted for candidate in beam):
                images.append(Candidate(point, not best.inverted))
        predictions = [self._likelihood.predict(x.point, x.inverted, rows) for x in (best, *images)]
        own, *costs = _rough_costs(rows, np.column_stack([x.excitations for x in predictions]))
        return [
            image for image, cost in zip(images, costs, strict=True) if cost < own + _BEAM_MARGIN
        ]

    def _sampled_sensitivities(self) -> FloatArray:
        """Twice the steepest slope of each row's excitation, with no noise and no decay."""
        likelihood = self._likelihood
        widths = self._prior.widths
        steps = _TINY_STEP * widths
        values = likelihood.unknowns.stated
        values[[RELAXATION, DEPHASING]] = 0
        detunings = widths[DETUNING] * _SAMPLES if DETUNING in self._turning else np.zeros(1)
        gains = 1 + widths[GAIN] * _SAMPLES if GAIN in self._turning else np.ones(1)
        before = likelihood.noiseless(values, False, likelihood.rows, detunings, gains)
        sensitivities = np.zeros((len(before), len(values)))
        for place in (GAIN, DETUNING, *range(FIRST_SHAPE, len(values))):
            moves = np.zeros(len(values))
            moves[place] = steps[place]
            after = likelihood.noiseless(
                values + moves,
                False,
                likelihood.rows,
                detunings + moves[DETUNING],
                gains + moves[GAIN],
            )
            sensitivities[:, place] = 2 * np.abs(after - before).max(axis=(1, 2)) / steps[place]
        return sensitivities

    def _effects_of_q(self) -> tuple[bool, bool]:
        """`sees_q` and `mirrors_q`, from the results at a few detunings."""
        likelihood = self._likelihood
        job = likelihood.unknowns.job
        # With Q inverted, a carrier in the samples would not reach the qubit at all.
        if job.device.intermediate_frequency or 1 not in playable_quarters(job):
            return False, False
        if DETUNING not in self._turning or all(x.circuit.rb for x in likelihood.circuits):
            return False, False
        values = likelihood.unknowns.stated
        detunings = self._prior.widths[DETUNING] * _SAMPLES
        opposites = likelihood.unknowns.mirrored(values)[DETUNING] - detunings
        gains = values[[GAIN]]
        usual = likelihood.noiseless(values, False, likelihood.rows, detunings, gains)
        inverted = likelihood.noiseless(values, True, likelihood.rows, detunings, gains)
        if np.abs(usual - inverted).max() < _SAME_RESULT:
            return False, False
        mirrored = likelihood.noiseless(values, False, likelihood.rows, opposites, gains)
        mirrors = bool(np.abs(mirrored - inverted).max() < _SAME_RESULT)
        return not mirrors, mirrors


def _rough_costs(rows: Rows, excitations: FloatArray) -> FloatArray:
    """The deviance for each column of `excitations`, with the levels and the noise left free.

    For n rows of one readout that is n log(1 - r²), where r is their correlation with the values.
    """
    costs = np.zeros(excitations.shape[1])
    for readout in np.unique(rows.readouts):
        mask = rows.readouts == readout
        values = rows.values[mask] - rows.values[mask].mean()
        columns = excitations[mask] - excitations[mask].mean(axis=0)
        powers = (values @ values) * np.sum(columns**2, axis=0)
        explained = np.divide((values @ columns) ** 2, powers, out=0 * powers, where=powers > 0)
        costs += mask.sum() * np.log(np.maximum(1 - explained, _LEAST_MISFIT))
    return costs
