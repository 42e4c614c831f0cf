"""The named families and the plain pulse on the same job. An optimal gate never loses to them.

A compile with its refit is slow, and most rivals are far from winning. So each is *screened* first,
by a forecast of its error.
"""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...compiler.plain_pulse import plain_candidate
from ...compiler.plan import LIMIT_SLACK
from ...compiler.planning import plan_gate
from ...compiler.quantize import nearest_codes
from ...compiler.refit.choice import Candidate, Choice
from ...compiler.refit.fitting import FittedGate, fit
from ...compiler.search_record import PLAIN, FamilyTrial
from ...errors import DeviceError
from ...families.registry import FAMILIES
from ...gate import Gate
from ...progress import counting, step
from ...qubit.models import model_of
from ...verdict.delivery import Playback
from .error_model import NO_ERROR
from .judged_gates import NEARLY_EQUAL, JudgedGate
from .screening import Forecast
from .space import LengthRange, SearchSpace

_NAMED = ("primitive", "wamf", "corpse", "scrofulous", "sk1", "bb1", "p2", "uwmf")
_DRAG_SHAPES = ("gaussian", "cosine")

# The durations that are tried, over the shortest at the rate limit.
_NAMED_STRETCHES = (1.08, 1.35, 1.9, 3, 5, 9, 16, 32)  # a refit needs some room
_PLAIN_STRETCHES = np.geomspace(1, 32, 9).tolist()

_IMPROVED = 0.97  # a longer gate must lower the error by this factor, or the family is left
_FEWEST_TRIALS = 3  # of a family that could still win, since its error need not fall steadily
_LIKELY_STRETCHES = 4  # the best rival is first looked for among so many of each family's durations
_SAME_PLAIN = 1e-3  # plain pulses whose rates differ by less than this share are the same
_SHARE_OF_COMPILE = 0.15  # of the progress that is left, since the number of compiles is not known
_ROUNDING_ROOM = 1e-3  # of `max_rabi`, so that a plain pulse's codes do not round past it
# A named gate's edges are rounded one by one, which may move its end a little. Within these shares
# of the allowed lengths it is still shown, though it cannot win.
_SHORTEST_SHOWN = 0.97
_LONGEST_SHOWN = 1.03

_Rival = tuple[str, float]


class Rivals:
    """Compiles the rivals of a search.

    A rival is known by its family's label and the duration in s that was asked of it.
    """

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self._compiled: dict[_Rival, JudgedGate | None] = {}  # None if it cannot be played
        self._screened_out: set[_Rival] = set()
        self._forecasts: dict[_Rival, Forecast] = {}

    @property
    def gates(self) -> list[JudgedGate]:
        """The compiled rivals that the space allows, and which may therefore win."""
        return list(filter(self._qualifies, self._playable.values()))

    @property
    def trials(self) -> list[FamilyTrial]:
        """The error of each family at each duration, for the report."""
        rate = self._space.sample_rate
        trials = [
            FamilyTrial(gate.family, gate.lowering.buffer.gate / rate, gate.error)
            for gate in self._shown_gates
        ]
        for rival in self._screened_out - self._compiled.keys():
            trials.append(FamilyTrial(*rival, self._forecast(*rival).error, is_bound=True))
        order = [*self.families, PLAIN]
        return sorted(trials, key=lambda trial: (order.index(trial.family), trial.duration))

    @functools.cached_property
    def families(self) -> dict[str, Callable[..., Any]]:
        """For each family's label, a function from a `duration` to its gate for this rotation."""
        space = self._space

        def family(name: str, **keywords: Any) -> Callable[..., Any]:
            return functools.partial(FAMILIES[name], space.angle, phase=space.axis, **keywords)

        families = {name: family(name) for name in _NAMED}
        families["wamf order 2"] = family("wamf", order=2)
        offset = model_of(space.job.qubit).leakage_offset
        if offset:
            for shape in _DRAG_SHAPES:
                families[f"{shape} drag"] = family("drag", shape=shape, anharmonicity=offset)
        return families

    @functools.cached_property
    def unit_gates(self) -> dict[str, Gate]:
        """Each family's gate at a duration of 1 s, so that its rates are Ω τ."""
        return {label: make(duration=1.0) for label, make in self.families.items()}

    @property
    def least_error(self) -> float:
        """The least error of any rival so far. It is 1 before the first."""
        return min((gate.error for gate in self.gates), default=1.0)

    def with_likely_best(self) -> Self:
        """Compile the rivals that may be the best of them. That needs nothing of the search.

        The rival with the best forecast goes first, since its error rules out most of the others.
        """
        if favourite := self._favourite():
            self.try_named(*favourite)
        self._try_families(error_to_beat=0.0)
        return self

    def try_all(self, error_to_beat: float) -> None:
        """Screen every family and the plain pulse at several durations, and compile the hopeful.

        No rival is compiled twice, however often this is called.
        """
        self._try_families(error_to_beat)
        angle = abs(self._space.angle)
        for duration in self._durations(angle, _PLAIN_STRETCHES):
            self.try_plain(angle / duration, error_to_beat)

    def try_named(self, label: str, duration: float) -> float | None:
        """Compile one family at `duration` s, and give its error. None if it cannot be played."""
        if (label, duration) not in self._compiled:
            self._compiled[label, duration] = None
            step(_SHARE_OF_COMPILE)
            with suppress(DeviceError), counting(1.0):  # so that the compile itself shows none
                gate = self.families[label](duration=duration)
                gate = replace(gate, max_rabi=self._space.max_rabi)
                self._record((label, duration), fit(plan_gate(self._space.job_alone, gate)))
        compiled = self._compiled[label, duration]
        return None if compiled is None else compiled.error

    def try_plain(self, peak_rate: float, error_to_beat: float) -> None:
        """Compile the plain pulse at up to that rate in rad/s, if it could win and is playable."""
        space = self._space
        if not peak_rate or not space.angle:
            return
        duration = abs(space.angle) / peak_rate
        tried = [other for label, other in self._compiled if label == PLAIN]
        if any(math.isclose(duration, other, rel_tol=_SAME_PLAIN) for other in tried):
            return
        if not _could_win(self._forecast(PLAIN, duration), error_to_beat):
            self._screened_out.add((PLAIN, duration))
            return
        self._compiled[PLAIN, duration] = None
        allowed_rate = space.max_rabi
        if space.rate_limit < space.max_rabi:
            allowed_rate /= 1 + _ROUNDING_ROOM
        with suppress(DeviceError), counting(1.0):
            plain = plain_candidate(space.job_alone, space.target, min(peak_rate, allowed_rate))
            if plain is None:
                return
            plan, candidate = plain
            unrefitted = Candidate.of(plan, nearest_codes(plan))
            self._record((PLAIN, duration), FittedGate(plan, unrefitted, plan, Choice(candidate)))

    def confirm_best(self, error_to_beat: float = 1.0) -> None:
        """Give its verdict to each rival that may be nearly the best, and near `error_to_beat`."""
        for rival, gate in sorted(self._playable.items(), key=lambda entry: entry[1].error):
            if self._qualifies(gate) and gate.error <= NEARLY_EQUAL * error_to_beat + NO_ERROR:
                confirmed = gate.confirmed()
                self._compiled[rival] = confirmed
                if self._qualifies(confirmed):
                    error_to_beat = min(error_to_beat, confirmed.error)

    def _qualifies(self, gate: JudgedGate) -> bool:
        """Whether a rival may win: the space allows its length, and it does not spill."""
        return self._space.lengths.allows(gate.lowering.buffer.gate) and not gate.spills

    @property
    def _playable(self) -> dict[_Rival, JudgedGate]:
        return {rival: gate for rival, gate in self._compiled.items() if gate is not None}

    @property
    def _shown_gates(self) -> list[JudgedGate]:
        """The compiled rivals that have about an allowed length, and do not spill."""
        shortest, longest = self._space.lengths
        shown = LengthRange(
            math.ceil(_SHORTEST_SHOWN * shortest), math.floor(_LONGEST_SHOWN * longest)
        )
        gates = [gate for gate in self._playable.values() if not gate.spills]
        return [gate for gate in gates if shown.allows(gate.lowering.buffer.gate)]

    def _with_neighbours(self, fitted: FittedGate) -> FittedGate:
        """A gate that was made for the qubit alone, with what it delivers among the neighbours.

        A refit around the neighbours would take most of a search's time. The search does that work
        better, since it starts from each family's pulse too.
        """
        job = self._space.job
        if not job.qubit.neighbours:
            return fitted
        plan = replace(fitted.plan, job=job)
        candidate = fitted.choice.candidate
        playback = Playback.of(candidate.codes, plan.codebook, plan.gate.target)
        delivery = playback.deliver(job, candidate.delivery.chain)
        choice = replace(fitted.choice, candidate=replace(candidate, delivery=delivery))
        return replace(fitted, plan=plan, choice=choice)

    def _favourite(self) -> _Rival | None:
        """The named rival with the best forecast, if the space has room for any."""
        rivals = [
            (label, duration)
            for label in self.families
            for duration in self._named_durations(label)[:_LIKELY_STRETCHES]
        ]
        favourite = None
        least_error = math.inf
        for label, duration in sorted(rivals, key=lambda rival: rival[1]):
            forecast = self._forecast(label, duration)
            if forecast.decay > least_error:
                break
            if forecast.error < least_error:
                favourite = (label, duration)
                least_error = forecast.error
        return favourite

    def _try_families(self, error_to_beat: float) -> None:
        """DRAG goes first, since on a qubit that can leak its error rules out most others."""
        for label in sorted(self.families, key=lambda label: not label.endswith("drag")):
            self._try_family(label, error_to_beat)

    def _try_family(self, label: str, error_to_beat: float) -> None:
        """Try one family from its shortest duration up, until a longer gate stops helping.

        It is compiled if it could win, or if it may be the best rival, which the report names.
        """
        previous_error = 1.0
        trial_count = 0
        for duration in self._named_durations(label):
            forecast = self._forecast(label, duration)
            if forecast.error < self.least_error or _could_win(forecast, error_to_beat):
                error = self.try_named(label, duration)
            else:
                self._screened_out.add((label, duration))
                error = forecast.error
            if error is None:  # the device may still play a longer one
                continue
            trial_count += 1
            stalled = error >= _IMPROVED * previous_error
            if stalled and (forecast.decay > error_to_beat or trial_count >= _FEWEST_TRIALS):
                return
            previous_error = error

    def _forecast(self, label: str, duration: float) -> Forecast:
        if (label, duration) not in self._forecasts:
            gate = self.families["primitive" if label == PLAIN else label](duration=duration)
            self._forecasts[label, duration] = Forecast.of(self._space, gate)
        return self._forecasts[label, duration]

    def _named_durations(self, label: str) -> list[float]:
        return self._durations(self.unit_gates[label].pulse.peak_rabi_rate, _NAMED_STRETCHES)

    def _record(self, rival: _Rival, fitted: FittedGate) -> None:
        """Judge a rival among the qubit's neighbours, and keep it."""
        label, _ = rival
        self._compiled[rival] = JudgedGate.of(label, self._with_neighbours(fitted))

    def _durations(self, peak: float, stretches: Sequence[float]) -> list[float]:
        """The durations in s to try, for a family whose peak rate times its duration is `peak`.

        They are `stretches` times its shortest duration, as far as the space allows.
        """
        space = self._space
        shortest = peak / space.max_rabi
        longest = space.lengths.longest / space.sample_rate
        if not peak or shortest > longest * LIMIT_SLACK:
            return []
        if space.fixed_duration:
            return [longest]
        durations = [min(float(stretch * shortest), longest) for stretch in stretches]
        return list(dict.fromkeys(durations))


def _could_win(forecast: Forecast, error_to_beat: float) -> bool:
    """Whether a rival could be nearly as good as `error_to_beat`."""
    return forecast.with_luck <= NEARLY_EQUAL * error_to_beat + NO_ERROR
