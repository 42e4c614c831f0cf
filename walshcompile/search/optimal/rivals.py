"""The named families and the plain pulse on the same job. An optimal gate never loses to them."""

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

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
from ...job import Job, with_settings
from ...progress import counting
from ...qubit.models import model_of
from ...qubit.parameters import FULL_DECAY, short_gate_decay
from ...verdict.delivery import Playback
from .judged_gates import JudgedGate
from .space import SearchSpace

_NAMED = ("primitive", "wamf", "corpse", "scrofulous", "sk1", "bb1", "p2", "uwmf")
_DRAG_SHAPES = ("gaussian", "cosine")

# The durations that are tried, over the shortest at the rate limit.
_NAMED_STRETCHES = (1.08, 1.35, 1.9, 3, 5, 9, 16, 32)  # a refit needs some room
_PLAIN_STRETCHES = np.geomspace(1, 32, 9).tolist()

_IMPROVED = 0.97  # a longer gate must lower the error by this factor, or the family is left
_FEWEST_TRIALS = 3  # of a family that could still win, since its error need not fall steadily
_CHEAP = 20_000  # samples, up to which a gate that cannot win is still compiled for the plot
_ROUNDING_ROOM = 1e-3  # of `max_rabi`, so that a plain pulse's codes do not round past it
# A named gate's edges are rounded one by one, which may move its end a little. Within these shares
# of the allowed lengths it is still shown, though it cannot win.
_SHORTEST_SHOWN = 0.97
_LONGEST_SHOWN = 1.03


class Rivals:
    """Compiles the rivals of a search.

    Attributes:
        trials: The error of each family at each duration, for the report.
        gates: The compiled rivals that the space allows, and which may therefore win.
    """

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self.trials: list[FamilyTrial] = []
        self.gates: list[JudgedGate] = []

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

    def try_all(self, error_to_beat: float) -> None:
        """Compile every family and the plain pulse, each at several durations."""
        angle = abs(self._space.angle)
        with counting(len(self.unit_gates)) as report:
            for done, label in enumerate(self.unit_gates, start=1):
                self._try_family(label, error_to_beat)
                report(done)
            for duration in self._durations(angle, _PLAIN_STRETCHES):
                self.try_plain(angle / duration)

    def try_named(self, label: str, duration: float) -> float | None:
        """Compile one family at `duration` s, and give its error. None if it cannot be played."""
        try:
            gate = replace(self.families[label](duration=duration), max_rabi=self._space.max_rabi)
            return self._record(label, self._with_neighbours(fit(plan_gate(self._job_alone, gate))))
        except DeviceError:
            return None

    def try_plain(self, peak_rate: float) -> None:
        """Compile the plain pulse at up to that rate in rad/s, if the device can play it."""
        space = self._space
        allowed_rate = space.max_rabi
        if space.rate_limit < space.max_rabi:
            allowed_rate /= 1 + _ROUNDING_ROOM
        plain = plain_candidate(self._job_alone, space.target, min(peak_rate, allowed_rate))
        if plain is None:
            return
        plan, candidate = plain
        unrefitted = Candidate.of(plan, nearest_codes(plan))
        with suppress(DeviceError):
            fitted = FittedGate(plan, unrefitted, plan, Choice(candidate))
            self._record(PLAIN, self._with_neighbours(fitted))

    @functools.cached_property
    def _job_alone(self) -> Job:
        """The job without the qubit's neighbours, on which the rivals are refitted.

        A refit around the neighbours would take most of a search's time. The search does that work
        better, since it starts from each family's pulse too.
        """
        job = self._space.job
        if not job.qubit.neighbours:
            return job
        return with_settings(job, qubit=replace(job.qubit, neighbours=()))

    def _with_neighbours(self, fitted: FittedGate) -> FittedGate:
        """A gate that was made for the qubit alone, with what it delivers among the neighbours."""
        job = self._space.job
        if not job.qubit.neighbours:
            return fitted
        plan = replace(fitted.plan, job=job)
        candidate = fitted.choice.candidate
        playback = Playback.of(candidate.codes, plan.codebook, plan.gate.target)
        delivery = playback.deliver(job, candidate.delivery.chain)
        choice = replace(fitted.choice, candidate=replace(candidate, delivery=delivery))
        return replace(fitted, plan=plan, choice=choice)

    def _try_family(self, label: str, error_to_beat: float) -> None:
        """Compile one family from its shortest duration up, until a longer gate stops helping.

        If decay alone rules a slow gate out, that bound is recorded in place of a compile.
        """
        space = self._space
        unit_gate = self.unit_gates[label]
        one_piece = len(unit_gate.pieces or unit_gate.pulse) == 1
        refits_quickly = one_piece or not space.qubit_model.alone.transitions
        durations = self._durations(unit_gate.pulse.peak_rabi_rate, _NAMED_STRETCHES)
        previous_error = 1.0
        trial_count = 0
        for duration in durations:
            decay = short_gate_decay(space.job.qubit, duration)
            cannot_win = decay > error_to_beat
            is_cheap = refits_quickly and duration * space.sample_rate < _CHEAP
            if cannot_win and not is_cheap:
                bound = min(decay, FULL_DECAY)
                self.trials.append(FamilyTrial(label, duration, bound, is_bound=True))
                return
            error = self.try_named(label, duration)
            if error is None:  # the device may still play a longer one
                continue
            trial_count += 1
            stalled = error >= _IMPROVED * previous_error
            if stalled and (cannot_win or trial_count >= _FEWEST_TRIALS):
                return
            previous_error = error

    def _record(self, label: str, fitted: FittedGate) -> float:
        """Judge a rival, add it to `trials` and `gates` if it qualifies, and give its error."""
        gate = JudgedGate.of(label, fitted)
        length = fitted.plan.buffer.gate
        allowed = self._space.lengths
        is_shown = _SHORTEST_SHOWN * allowed.shortest <= length <= _LONGEST_SHOWN * allowed.longest
        if is_shown and not gate.spills:
            self.trials.append(FamilyTrial(label, length / self._space.sample_rate, gate.error))
            if allowed.allows(length):
                self.gates.append(gate)
        return gate.error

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
