"""The yardstick for every gate: the pulse that a careful laboratory plays today.

It is a square or a cosine pulse, whichever has the lower train error, at its own best duration and
settling time. The laboratory tunes its carrier to the qubit's mean frequency, and calibrates the
level and a virtual Z on each side. On a ladder it also tunes the cosine's DRAG weight.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from ..arrays import ComplexArray
from ..errors import InputError
from ..hardware.codes import Codes
from ..job import Job, Options, charges_for_time, with_settings
from ..limits import MAX_SAMPLES
from ..qubit.exposure import Exposure
from ..qubit.models import model_of
from ..qubit.parameters import FULL_DECAY, detuned, mean_detuning, short_gate_decay
from ..qubit.total_error import TotalError
from .calibrated_pulse import CalibratedPulse, Shape
from .drift import DriftScan
from .plain_pulse import in_plane_rotation
from .plan import LIMIT_SLACK

# Benchmarking needs ten million gates in a row to see an error of this size. No error is compared
# below it, and the search for the standard pulse ends at the first pulse that reaches it.
UNMEASURABLE = 1e-7

_FEWEST_COSINE_TICKS = 3  # in fewer samples a cosine is a square
_GROWTH = 1.3  # from one duration of the coarse scan to the next
_PATIENCE = 2  # so many durations in a row that are no better end the coarse scan
_LEAKY_PERIODS = 8  # of the nearest offset; up to there, leakage rises and falls with the duration
_LONGEST = 1000  # times the shortest pulse; the coarse scan ends there at the latest
_FINEST = 0.02  # the share of the duration at which the fine scan ends
_WORTHWHILE = 0.995  # a pulse must have less than this share of the error to replace the best one
_WORTH_SPILLING = 0.85  # the same for a pulse that spills more than the job allows its gates to
_HOPELESS = 4  # a shape that is this many times worse after the coarse scan gets no fine scan
_FEW_TRIES = 4  # at finding the shortest pulse that is within the rate limit
_SPILL_STEP = 2.0  # by this factor the allowed spill changes, when another wait is tried
_NEGLIGIBLE_SPILL = 1e-4  # rad, which adds under 1e-8 to a train
_RESOLVED = 0.01  # of the error; the most that halving the lines' cells may move it
_MOST_SUBSTEPS = 32  # cells in one sample, which bounds the time spent on that halving
_KEY_DIGITS = 12  # angles that agree to so many decimals are the same rotation


@dataclass(frozen=True, eq=False)
class StandardPulse:
    """The best pulse of the `family` "square", "cosine" or "cosine drag".

    It lasts `duration` s, without the zeros in which the lines settle. Its `codes` include those
    zeros. The `exposure` is what they deliver, with a target that allows for any virtual Z. Its
    `scan` gives what a drift adds to its error.
    """

    family: str
    duration: float
    codes: Codes
    exposure: Exposure
    error: TotalError
    scan: DriftScan

    @property
    def total_error(self) -> float:
        """As for a gate."""
        return self.error.total

    @property
    def train_error(self) -> float:
        """As for a gate."""
        return self.error.train


_Rotation = tuple[float, float, float]  # the angle, the axis and the rate limit
_known: WeakKeyDictionary[Job, dict[_Rotation, StandardPulse | None]] = WeakKeyDictionary()


def standard_pulse(job: Job, target: ComplexArray, max_rabi: float | None) -> StandardPulse | None:
    """For that rotation, within full scale and any `max_rabi` in rad/s. None if there is none.

    The gates of a job that make the same rotation share one result.
    """
    rotation = in_plane_rotation(target)
    if rotation is None:
        return None
    angle, axis = rotation
    limit = min(max_rabi or math.inf, job.device.full_scale_rabi)
    # A half turn is the same in both senses, and which one is found is a matter of rounding.
    period = math.pi if math.isclose(angle, math.pi) else math.tau
    angle = round(angle, _KEY_DIGITS)
    axis = round(math.remainder(axis, period), _KEY_DIGITS)
    key = (angle, axis, limit)
    known = _known.setdefault(job, {})
    if key not in known:
        known[key] = _best_pulse(_laboratory(job), angle, axis, limit)
    return known[key]


def _laboratory(job: Job) -> Job:
    """The job with its carrier on the qubit's mean frequency, and without the gates' options."""
    mean = mean_detuning(job.qubit)
    qubit = detuned(job.qubit, -mean) if mean else job.qubit
    options = Options(window="gate", start_phase=job.options.start_phase)
    return with_settings(job, options=options, qubit=qubit)


def _best_pulse(job: Job, angle: float, axis: float, limit: float) -> StandardPulse | None:
    best = _Search(job, angle, axis, limit).best()
    if best is None:
        # An output of one sign cannot turn backwards, so it goes the long way round.
        best = _Search(job, math.tau - angle, axis + math.pi, limit).best()
    if best is None:
        return None
    family = "cosine drag" if best.has_drag else best.shape
    duration = best.ticks / job.device.sample_rate
    try:
        error = best.estimate.accurate
    except InputError:  # the noise is beyond what can be worked out for this pulse
        return None
    scan = DriftScan(best.exposure, job.noise)
    return StandardPulse(family, duration, best.codes, best.exposure, error, scan)


@dataclass(frozen=True)
class _Trial:
    """A pulse that was allowed that `spill` in rad, and its train `error`.

    For a pulse that cannot win, the error is only a lower bound.
    """

    pulse: CalibratedPulse
    spill: float
    error: float


class _Search:
    """For each shape a coarse scan of the duration, then a fine one, and then the settling time."""

    def __init__(self, job: Job, angle: float, axis: float, limit: float) -> None:
        self._job = job
        self._angle = angle
        self._axis = axis
        self._limit = limit
        self._pulses: dict[tuple[Shape, int, float], CalibratedPulse | None] = {}
        self._trials: dict[CalibratedPulse, _Trial] = {}
        self._best: _Trial | None = None
        self._time_is_free = not charges_for_time(job) and not any(job.qubit.detunings)
        # Leakage here is any other transition that a pulse excites, such as a neighbour's.
        transitions = model_of(job.qubit).transitions
        offsets = [abs(offset) for _, offset, strength in transitions if offset and strength]
        self._can_leak = bool(offsets)
        self._leakage_period = 0.0  # the samples in one period of the nearest offset
        if offsets:
            self._leakage_period = math.tau * job.device.sample_rate / min(offsets)

    def best(self) -> CalibratedPulse | None:
        """The pulse with the least train error, or None if the target can play none."""
        spill = self._job.budget.spill
        if self._time_is_free:
            spill = min(spill, _NEGLIGIBLE_SPILL)
        # The likely winner goes first, since it rules out many pulses of the other shape.
        shapes: list[Shape] = ["cosine", "square"] if self._can_leak else ["square", "cosine"]
        for shape in shapes:
            if not self._finished:
                self._search_shape(shape, spill)
        return None if self._best is None else self._resolved(self._best)

    @property
    def _least_error(self) -> float:
        return math.inf if self._best is None else self._best.error

    @property
    def _finished(self) -> bool:
        return self._least_error <= UNMEASURABLE

    def _search_shape(self, shape: Shape, spill: float) -> None:
        trials = list(self._coarse_scan(shape, spill))
        if shape == "square" and self._can_leak:
            trials += self._leakage_zeros(spill)
        if not trials or self._finished:
            return
        trial = min(trials, key=lambda trial: trial.error)
        if trial.error > _HOPELESS * self._least_error:
            return
        trial = self._fine_scan(trial)
        waiting = self._with_shorter_wait(trial)
        if waiting is trial:
            waiting = self._with_longer_wait(trial)
        if waiting is not trial:
            self._fine_scan(waiting)

    def _coarse_scan(self, shape: Shape, spill: float) -> Iterator[_Trial]:
        """From the shortest pulse up, while a longer one may still be better."""
        shortest = self._shortest(shape, spill)
        longest = min(_LONGEST * shortest, self._job.device.max_samples or MAX_SAMPLES)
        ticks = shortest
        least = math.inf
        failures = 0
        while ticks <= longest and not self._finished and not self._decays_too_much(ticks):
            trial = self._trial(shape, ticks, spill)
            if trial is not None:
                yield trial
                ticks = max(ticks, trial.pulse.ticks)
            if trial is not None and trial.error < _WORTHWHILE * least:
                least = trial.error
                failures = 0
            elif ticks > _LEAKY_PERIODS * self._leakage_period:
                failures += 1
            if failures == _PATIENCE:
                return
            ticks = math.ceil(self._growth(least, longest / ticks) * ticks)

    def _growth(self, error: float, most: float) -> float:
        """The factor from one duration to the next, given the least `error` so far.

        `most` is the factor that would reach the longest duration.
        """
        if self._can_leak or not self._time_is_free or math.isinf(error):
            return _GROWTH
        # Only a carrier's ripple or the like is left, and its error falls as 1/τ².
        return max(_GROWTH, min(_GROWTH * math.sqrt(error / UNMEASURABLE), most / _GROWTH))

    def _leakage_zeros(self, spill: float) -> Iterator[_Trial]:
        """A square pulse hardly leaks if it lasts whole periods of the nearest offset."""
        for periods in range(1, _LEAKY_PERIODS + 1):
            ticks = round(periods * self._leakage_period)
            if self._finished or self._decays_too_much(ticks):
                return
            if trial := self._trial("square", ticks, spill):
                yield trial

    def _fine_scan(self, trial: _Trial) -> _Trial:
        """A pattern search on the duration: step either way, and halve a step that fails."""
        shape = trial.pulse.shape
        step = math.ceil(trial.pulse.ticks * (_GROWTH - 1) / 2)
        while step >= max(_FINEST * trial.pulse.ticks, 1) and not self._finished:
            for ticks in (trial.pulse.ticks - step, trial.pulse.ticks + step):
                other = self._trial(shape, ticks, trial.spill)
                if other is not None and other.error < _WORTHWHILE * trial.error:
                    trial = other
                    break
            else:
                step //= 2
        return trial

    def _with_shorter_wait(self, trial: _Trial) -> _Trial:
        """The same pulse with a shorter wait, if the wait costs more than its tail does in a train.

        A laboratory has no limit on spill. So the yardstick breaks the job's limit where keeping it
        would flatter the gate, as behind a slow line.
        """
        if self._time_is_free:
            return trial
        best = trial
        latest = trial
        while latest.pulse.plan.buffer.settle and latest.spill < self._angle:
            shorter = self._with_spill(trial.pulse, latest.spill * _SPILL_STEP)
            if shorter is None or shorter.error * _WORTHWHILE > best.error:
                break
            latest = shorter
            best = min(best, latest, key=lambda other: other.error)
        if best.error > _WORTH_SPILLING * trial.error:
            return trial
        return self._trial(best.pulse.shape, best.pulse.ticks, best.spill) or trial

    def _with_spill(self, like: CalibratedPulse, spill: float) -> _Trial | None:
        """The same pulse with another `spill`, judged but not yet entered for the best."""
        pulse = self._pulse(like.shape, like.ticks, spill)
        if pulse is None or pulse.peak > self._limit * LIMIT_SLACK:
            return None
        try:
            return _Trial(pulse, spill, pulse.estimate.quick.train)
        except InputError:
            return None

    def _with_longer_wait(self, trial: _Trial) -> _Trial:
        """The same pulse with a longer wait, if its tail costs more in a train than the wait."""
        best = trial
        latest = trial
        spill = trial.spill
        while spill > _NEGLIGIBLE_SPILL and not self._finished:
            # A longer wait can only take away what the tail adds.
            if self._lower_bound(latest.pulse) >= self._least_error:
                break
            if latest.pulse.estimate.quick.total >= _WORTHWHILE * self._least_error:
                break
            spill /= _SPILL_STEP
            latest = self._trial(trial.pulse.shape, trial.pulse.ticks, spill) or latest
            if latest.error < best.error:
                best = latest
        return best

    def _shortest(self, shape: Shape, spill: float) -> int:
        """The fewest ticks in which the calibrated pulse stays within the rate limit."""
        ticks = self._fewest_ticks(shape)
        for _ in range(_FEW_TRIES):
            if self._decays_too_much(ticks):
                break
            pulse = self._pulse(shape, ticks, spill)
            if pulse is None or pulse.peak <= self._limit * LIMIT_SLACK:
                break
            ticks = max(math.ceil(pulse.ticks * pulse.peak / self._limit), ticks + 1)
        return ticks

    def _fewest_ticks(self, shape: Shape) -> int:
        """The same for the ideal pulse. A cosine's samples stay under twice their mean."""
        square = self._angle / self._limit * self._job.device.sample_rate
        if shape == "square":
            return max(math.ceil(square / LIMIT_SLACK), 1)
        return max(math.floor(2 * square), _FEWEST_COSINE_TICKS)

    def _decays_too_much(self, ticks: int) -> bool:
        duration = ticks / self._job.device.sample_rate
        return min(short_gate_decay(self._job.qubit, duration), FULL_DECAY) > self._least_error

    def _pulse(self, shape: Shape, ticks: int, spill: float) -> CalibratedPulse | None:
        """Calibrated, whatever its peak. None if the target cannot play it."""
        key = shape, ticks, spill
        if key not in self._pulses:
            self._pulses[key] = None
            with suppress(InputError):
                pulse = CalibratedPulse.of(self._job, shape, self._angle, self._axis, ticks, spill)
                self._pulses[key] = pulse.calibrated(spill)
        return self._pulses[key]

    def _trial(self, shape: Shape, ticks: int, spill: float) -> _Trial | None:
        """Calibrate and judge one pulse. None if the target cannot play it within the limit."""
        if ticks < self._fewest_ticks(shape):
            return None
        pulse = self._pulse(shape, ticks, spill)
        if pulse is None or pulse.peak > self._limit * LIMIT_SLACK:
            return None
        if pulse not in self._trials:
            try:
                error = self._lower_bound(pulse)
                if error < self._least_error:
                    error = pulse.estimate.quick.train
            except InputError:
                return None
            self._trials[pulse] = _Trial(pulse, spill, error)
            if error < _WORTHWHILE * self._least_error:
                self._best = self._trials[pulse]
        return self._trials[pulse]

    def _lower_bound(self, pulse: CalibratedPulse) -> float:
        """The gate error and the least decay, which are far quicker to find than the rest."""
        exposure = pulse.exposure
        coherent = float(exposure.coherent[0])
        decay = short_gate_decay(exposure.qubit, exposure.pulse.duration)
        return coherent + decay

    def _resolved(self, trial: _Trial) -> CalibratedPulse:
        """The pulse on cells so fine that halving them no longer moves its error."""
        pulse = trial.pulse
        if pulse.plan.chain.transparent or pulse.plan.chain.coarse_allowed:
            return pulse  # two levels behind linear lines follow one axis, and any cell is exact
        tolerance = _RESOLVED * max(trial.error, UNMEASURABLE)
        with suppress(InputError):
            while pulse.substeps < _MOST_SUBSTEPS:
                finer = replace(pulse, substeps=2 * pulse.substeps)
                if abs(finer.exposure.coherent[0] - pulse.exposure.coherent[0]) <= tolerance:
                    break
                tuned = finer.calibrated(trial.spill)
                pulse = tuned if tuned.peak <= self._limit * LIMIT_SLACK else finer
        return pulse
