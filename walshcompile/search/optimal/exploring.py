"""The search's first step: looking across durations and starts for the minima with least error."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import FloatArray
from ...compiler.search_record import OPTIMAL, FamilyTrial
from ...progress import step
from ...pulse import Pulse
from ..halving import Round, successive_halving
from .binning import Binning
from .descent import Descent, Stopping
from .error_model import NO_ERROR, ErrorModel
from .space import MOST_BINS, SearchSpace

# Work, in the units of `ErrorModel.work`.
_WORK_FOR_RACES = 5000  # at an effort of 1; after that no new race begins
_WORK_FOR_NEW_MODEL = 4  # for planning a binning and finding the modes of its noise
_USUAL_WORK = 600  # at an effort of 1; it takes the progress 63% of the way

# The grid of lengths at which runs start.
_GRID_BINS = 16  # fewer than the most, for speed; the winners are tried on more
_GRID_RATIO = 1.3  # between neighbouring lengths
_MOST_GRID_LENGTHS = 16  # a wider range gets a larger ratio
_MOST_STRETCH = 1.3  # so that a run can reach the neighbouring lengths
_MOST_PADDING = 0.15  # of a buffer; with more, a gate's window does not follow its stretch

# Starts.
_LEAST_ROOM = 0.85  # of the duration that a given pulse needs; the bounds cut off the rest
_NUDGE = 0.01  # rad in each term; a symmetric pulse sits on a saddle, which a run would not leave
_RANK_OFFSET = 1.5  # a length is drawn with odds 1 / (this + its rank), which favours the best
_SMOOTHNESSES = (0, 0.5, 1)  # a random term falls as this power of its index
_LARGEST_START = 25.0  # rad; the norm of random terms, however long the gate
_START_SIZES = (0.3, 1)  # shares of the largest norm

# Races. The later a round, the fewer runs it has, and the longer each may go on.
_RACE_SIZE = 8
_SIGHTINGS = 3  # at an effort of 1; the races end once so many runs have reached the least cost
_SIGHTED = 1.02  # a run within this factor of the least cost has reached it
_ROUNDS = (Stopping(8, 0.03), Stopping(16, 0.01), Stopping(50, 0.003))
_AT_FLOOR = 1.02  # a cost within this factor of the lowest floor leaves nothing to find
_TRAIN_MATTERS = 1.05  # a train error under this many total errors is left to the finishing step
_CONTENDER = 1.3  # a cost within this factor of the least may still win

# Putting a stretched run back on the clock.
_MOST_RECLOCKINGS = 6
_VERY_SHORT_GATE = 50  # length units; such a gate errs far more if it is rounded down
_ROUNDING_UP = 0.4  # length units, which are added to it before it is rounded
_AT_STRETCH_BOUND = 0.99  # of the most stretch; such a run wants to go further
_AFTER_RECLOCKING = Stopping(40, 0.003)
_BEFORE_KEEPING = Stopping(30, 0.002)

# The leaders.
_LEADER_COUNT = 3  # the model is rough, so a runner-up may win through the true chain
_TIED = 1.002  # costs within this factor of the least are equal, and the shorter gate wins
# Two minima within both of these factors are taken to be the same one.
_SAME_COST = 1.01
_SAME_LENGTH = 1.03

# Tuning a leader.
_MOST_TUNING_PASSES = 6
_SHORT_GATE = 100  # length units; in a shorter gate one unit is over 1% of the length
_IMPROVED = 0.997  # a move must lower the cost by this factor, so that tuning ends
_WORTH_TUNING = 1.05  # times the least cost; tuning gains too little for a gate that is worse
_ON_MORE_BINS = Stopping(40, 3e-4)

# The curve of the error against the duration, which is only shown.
_DISTANCE_POWER = 8  # of the ratio of lengths; so a near minimum is preferred to a good one
_FOR_CURVE = Stopping(12, 0.03)


@dataclass(frozen=True, eq=False)
class LocalMinimum:
    """The `terms` of a gate on a `binning`, and their `cost` in the search's quick model."""

    binning: Binning
    terms: FloatArray
    cost: float

    @property
    def samples(self) -> int:
        """Those of the gate and of its settling time."""
        return self.binning.length + self.binning.settle

    @property
    def pulse(self) -> Pulse:
        """The gate's levels."""
        return self.binning.pulse(self.terms)


class Exploration:
    """A search of a space from many starts. Call `run` once, and then `curve` if it is wanted.

    It counts work and never seconds, so that the same seed gives the same gate on a busy machine.
    """

    def __init__(self, space: SearchSpace, seed: int, effort: float) -> None:
        self._space = space
        self._random = np.random.default_rng(seed)
        self._work_allowed = _WORK_FOR_RACES * effort
        self._sightings_wanted = _SIGHTINGS * effort
        self._usual_work = _USUAL_WORK * max(effort, 1)
        self._work_done = 0.0

    def run(self, starts: Sequence[Pulse]) -> list[LocalMinimum]:
        """The best few gates, from those pulses and from random ones."""
        # Counting trains makes every step slower, and most tails are too short to matter.
        self._first_race(starts, count_trains=False)
        best = self._leaders()[0]
        if self._space.train_factor(self._model_of(best), best.terms) > _TRAIN_MATTERS:
            self._first_race(starts, count_trains=True)
        while not self._has_raced_enough():
            self._race([self._random_run(self._drawn_model()) for _ in range(_RACE_SIZE)], _ROUNDS)

        best, *others = self._leaders()
        tuned = self._tuned(best)
        self._try_on_most_bins(tuned, tuned.binning.settle)
        for leader in others:
            if leader.cost < _WORTH_TUNING * best.cost:
                self._try_on_most_bins(leader, tuned.binning.settle)
        return self._leaders()

    def curve(self) -> list[FamilyTrial]:
        """The least error found at each length of the grid, or its floor if that ruled it out.

        That is the error in the worst case of the hardware, according to the quick model.
        """
        points = []
        for model in self._grid:
            binning = model.binning
            if model.floor > self._least_cost:
                points.append(FamilyTrial(OPTIMAL, binning.duration, model.floor, is_bound=True))
                continue
            starts = [binning.terms_of(self._good_minimum_near(binning.length).pulse)]
            if model in self._best_runs:
                starts.append(self._best_runs[model].terms)
            run = min((Descent(model, terms) for terms in starts), key=_cost).advance(_FOR_CURVE)
            # A run may have tuned itself to its few noise nodes, so judge it on more.
            costs = self._new_model(binning, fine=True).case_costs(run.terms)
            points.append(FamilyTrial(OPTIMAL, binning.duration, float(costs.max())))
        return points

    def _first_race(self, starts: Sequence[Pulse], count_trains: bool) -> None:
        """Forget all that was found, lay out the grid of lengths, and race over it.

        The first round goes from the shortest length up, and ends where decay alone rules a gate
        out. With `count_trains`, gates are judged by their train error from now on.
        """
        self._count_trains = count_trains
        self._models: dict[tuple[bytes, int], ErrorModel] = {}
        self._minima: list[LocalMinimum] = []
        self._finishers: list[Descent] = []  # the runs that went through all rounds of a race
        self._best_runs: dict[ErrorModel, Descent] = {}  # at each length of the grid
        self._grid = self._grid_of_lengths()
        first_round, *later_rounds = _ROUNDS
        runs: list[Descent] = []
        for model in self._grid:
            if runs and not _could_beat(model, min(map(_cost, runs))):
                break
            for run in (*self._runs_from(starts, model), self._random_run(model)):
                runs.append(self._advance_in_race(first_round, run))

        runs.sort(key=_cost)
        survivors = runs[: _half_rounded_up(len(runs))]
        # A length whose runs start slowly may still have the best gate.
        survivors += [r for r in self._best_runs.values() if _could_beat(r.model, runs[0].cost)]
        self._race(list(dict.fromkeys(survivors)), later_rounds)

    def _has_raced_enough(self) -> bool:
        """The stopping rule: a minimum that many starts reach leaves little room for a better one.

        The races also end when their work is used up, or when no gate could be much better.
        """
        least = min(map(_cost, self._finishers))
        sightings = sum(run.cost < _SIGHTED * least for run in self._finishers)
        if sightings >= self._sightings_wanted or self._work_done >= self._work_allowed:
            return True
        return self._least_cost <= _AT_FLOOR * self._grid[0].floor

    def _grid_of_lengths(self) -> list[ErrorModel]:
        """Models at lengths that rise by a constant ratio, from the shortest to the longest."""
        shortest, longest = self._space.lengths
        count = min(math.ceil(math.log(longest / shortest, _GRID_RATIO)) + 1, _MOST_GRID_LENGTHS)
        models = [
            self._model_at(length, self._space.first_settle(length), _GRID_BINS)
            for length in np.geomspace(shortest, longest, count)
        ]
        return list(dict.fromkeys(models))  # two lengths may round to the same binning

    # Models

    def _model_at(self, length: float, settle: float, bins: int) -> ErrorModel:
        """The model of the nearest allowed binning, made only once. Times are in samples."""
        binning = self._space.binning(length, settle, bins)
        _, window_end = binning.plan.chain.window
        key = (binning.ticks.tobytes(), window_end)
        if key not in self._models:
            self._models[key] = self._new_model(binning)
            self._work_done += _WORK_FOR_NEW_MODEL
        return self._models[key]

    def _model_of(self, minimum: LocalMinimum) -> ErrorModel:
        """The model at a minimum's own length, settling time and bins."""
        binning = minimum.binning
        return self._model_at(binning.length, binning.settle, binning.bins)

    def _new_model(self, binning: Binning, fine: bool = False) -> ErrorModel:
        """A model of the train error if trains are counted, and otherwise of the total error."""
        model = self._space.error_model(binning, fine=fine)
        return self._space.with_train(model) if self._count_trains else model

    # Starts

    def _runs_from(self, starts: Sequence[Pulse], model: ErrorModel) -> Iterator[Descent]:
        """A run from each pulse for which this is the first length of the grid that will do."""
        for pulse in starts:
            needed = _LEAST_ROOM * pulse.peak_rabi_rate * pulse.duration / self._space.rate_limit
            long_enough = [other for other in self._grid if other.binning.duration >= needed]
            if long_enough[:1] == [model]:
                terms = model.binning.terms_of(pulse)
                yield self._new_run(model, terms + self._random.normal(0, _NUDGE, len(terms)))

    def _drawn_model(self) -> ErrorModel:
        """A random length of the grid among those that could win, more often one that did well."""
        hopeful = [model for model in self._best_runs if _could_beat(model, self._least_cost)]
        if not hopeful:
            hopeful = self._grid[:1]
        hopeful.sort(key=lambda model: self._best_runs[model].cost)
        odds = 1 / (_RANK_OFFSET + np.arange(len(hopeful)))
        return hopeful[self._random.choice(len(hopeful), p=odds / odds.sum())]

    def _random_run(self, model: ErrorModel) -> Descent:
        """A run from Gaussian terms, of a random smoothness and a random size."""
        binning = model.binning
        smoothness = self._random.choice(_SMOOTHNESSES)
        terms = self._random.normal(size=(2, binning.bins))
        terms /= (1 + np.arange(binning.bins)) ** smoothness
        scale = min(self._space.rate_limit * binning.duration, _LARGEST_START)
        scale *= self._random.uniform(*_START_SIZES) / np.linalg.norm(terms)
        return self._new_run(model, terms.ravel() * scale)

    def _new_run(self, model: ErrorModel, terms: FloatArray) -> Descent:
        """A run from these terms. It may stretch, unless the length or the window is fixed."""
        shortest, longest = self._space.lengths
        if shortest == longest or _padding_fixes_window(model.binning):
            return Descent(model, terms)
        length = model.binning.length
        least_stretch = max(1 / _MOST_STRETCH, shortest / length)
        most_stretch = min(_MOST_STRETCH, longest / length)
        return Descent(model, terms, stretch_range=(min(least_stretch, 1), max(most_stretch, 1)))

    # Races

    def _race(self, runs: list[Descent], rounds: Sequence[Stopping]) -> None:
        """Race the runs by successive halving, and keep the new minima that may still win."""
        *earlier, last = [partial(self._advance_in_race, stopping) for stopping in rounds]
        halvings = [Round(advance, _half_rounded_up) for advance in earlier]
        for run in sorted(map(last, successive_halving(runs, halvings, _cost)), key=_cost):
            is_new = not any(_repeats(run, finisher) for finisher in self._finishers)
            if is_new and run.cost < _CONTENDER * self._least_cost:
                self._keep_stretched(run)
            self._finishers.append(run)

    def _advance_in_race(self, stopping: Stopping, run: Descent) -> Descent:
        """Take a run further, and note it if it is now the best at its length."""
        self._advance(run, stopping)
        best_so_far = self._best_runs.get(run.model, run)
        self._best_runs[run.model] = min(best_so_far, run, key=_cost)
        return run

    def _advance(self, run: Descent, stopping: Stopping) -> Descent:
        """Take a run further, and count the work that this took."""
        work_before = run.work
        run.advance(stopping)
        work = run.work - work_before
        self._work_done += work
        step(1 - math.exp(-work / self._usual_work))
        return run

    # Minima

    @property
    def _least_cost(self) -> float:
        """The least cost of any minimum so far. It is 1 before the first."""
        return min((minimum.cost for minimum in self._minima), default=1.0)

    def _keep_stretched(self, run: Descent) -> None:
        """Put a stretched run back on whole ticks, and keep the minimum that it leads to.

        A run that is held by its bound on the stretch starts again from its new length.
        """
        for _ in range(_MOST_RECLOCKINGS):
            binning = run.model.binning
            stretch = run.stretch
            length = binning.length * stretch
            unit = self._space.length_unit
            if length < _VERY_SHORT_GATE * unit:
                length += _ROUNDING_UP * unit
            model = self._model_at(length, binning.settle, binning.bins)
            # `stretched` keeps a pulse's area, but the run has kept its levels.
            terms = model.binning.terms_of(binning.pulse(run.terms).stretched(stretch)) * stretch
            if model is run.model or _ratio(stretch, 1) < _AT_STRETCH_BOUND * _MOST_STRETCH:
                break
            run = self._advance(self._new_run(model, terms), _AFTER_RECLOCKING)
        self._keep(model, terms)

    def _keep(self, model: ErrorModel, terms: FloatArray) -> LocalMinimum:
        """Descend from these terms at a fixed length, and record and return the minimum."""
        run = self._advance(Descent(model, terms), _BEFORE_KEEPING)
        minimum = LocalMinimum(model.binning, run.terms, run.cost)
        self._minima.append(minimum)
        return minimum

    def _leaders(self) -> list[LocalMinimum]:
        """The best few minima that differ from each other. Among equals the shortest is first."""
        tied_cost = _TIED * self._least_cost + NO_ERROR

        def rank(minimum: LocalMinimum) -> tuple[float, int, float]:
            return max(minimum.cost, tied_cost), minimum.samples, minimum.cost

        leaders: list[LocalMinimum] = []
        for minimum in sorted(self._minima, key=rank):
            is_new = not any(_alike(minimum, leader) for leader in leaders)
            if is_new and minimum.cost < _CONTENDER * tied_cost:
                leaders.append(minimum)
        return leaders[:_LEADER_COUNT]

    def _good_minimum_near(self, length: int) -> LocalMinimum:
        """The minimum with the least cost, once its distance from `length` ticks is penalised."""

        def penalised_cost(minimum: LocalMinimum) -> float:
            return minimum.cost * _ratio(minimum.binning.length, length) ** _DISTANCE_POWER

        return min(self._minima, key=penalised_cost)

    # Tuning

    def _tuned(self, leader: LocalMinimum) -> LocalMinimum:
        """A leader tried at nearby lengths and settling times for as long as that helps.

        Every minimum on the way is recorded.
        """
        tried = {self._model_of(leader)}
        best = leader
        for _ in range(_MOST_TUNING_PASSES):
            start = best
            for length, settle in self._nearby_timings(start.binning):
                model = self._model_at(length, max(settle, 0), start.binning.bins)
                if model not in tried and model.floor < best.cost:
                    tried.add(model)
                    trial = self._keep(model, model.binning.terms_of(start.pulse))
                    if trial.cost < _IMPROVED * best.cost:
                        best = trial
            if best is start:
                break
        return best

    def _try_on_most_bins(self, minimum: LocalMinimum, settle: int) -> None:
        """Descend from a minimum on the finest bins, with so many samples to settle."""
        model = self._model_at(minimum.binning.length, settle, MOST_BINS)
        if model is not self._model_of(minimum):
            run = self._new_run(model, model.binning.terms_of(minimum.pulse))
            self._keep_stretched(self._advance(run, _ON_MORE_BINS))

    def _nearby_timings(self, binning: Binning) -> list[tuple[int, int]]:
        """Pairs of a length and a settling time, in samples, that are near those of a binning."""
        length = binning.length
        settle = binning.settle
        unit = self._space.length_unit
        shift = max(round(settle / 2), unit)
        timings = [
            (length + shift, settle - shift),
            (length, settle - shift),
            (length - shift, settle + shift),
            (length, settle + shift),
        ]
        if length < _SHORT_GATE * unit:
            timings += [(length + unit, settle), (length - unit, settle)]
            timings.append((length + shift - unit, settle - shift))
        ringing = self._space.ringing
        if ringing > 2 * (settle + shift):  # an echo, for which only the whole wait helps
            timings.append((length, ringing))
        return timings


def _padding_fixes_window(binning: Binning) -> bool:
    """Whether the window is the buffer, whose length the device allows only in coarse steps."""
    plan = binning.plan
    buffer = plan.buffer
    next_length = plan.backend.buffer_length(buffer.length + 1, plan.job.device)
    # The padding that is there and that one more sample would bring, beyond one sample each.
    slack = buffer.padding + next_length - buffer.length - 2
    return plan.job.options.window == "buffer" and slack > _MOST_PADDING * buffer.length


def _could_beat(model: ErrorModel, cost: float) -> bool:
    """Whether the model's floor would be under that cost, if its gate shrank as far as it may."""
    return model.floor < _MOST_STRETCH * cost


def _repeats(run: Descent, earlier: Descent) -> bool:
    """Whether a run has ended at about the same length as an `earlier` one, and no lower."""
    length = run.model.binning.length * run.stretch
    earlier_length = earlier.model.binning.length * earlier.stretch
    return run.cost > _IMPROVED * earlier.cost and _ratio(length, earlier_length) < _SAME_LENGTH


def _alike(first: LocalMinimum, second: LocalMinimum) -> bool:
    """Whether two minima have nearly the same cost and take nearly the same time."""
    same_cost = _ratio(first.cost, second.cost) < _SAME_COST
    return same_cost and _ratio(first.samples, second.samples) < _SAME_LENGTH


def _ratio(first: float, second: float) -> float:
    """The larger of two positive numbers over the smaller."""
    return max(first / second, second / first)


def _half_rounded_up(count: int) -> int:
    return math.ceil(count / 2)


def _cost(run: Descent) -> float:
    return run.cost
