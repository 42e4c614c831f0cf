"""The verdict on a record: a gate's checks, over those cases that the record cannot show.

A record replaces the tolerances of the filters that it shows. It has no scale, so the device's
tolerance still counts. It is taken at one start phase, so a mixer's other phases count too. In each
case the record's difference from its own model is added to what the model of that case delivers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..job import Job
from ..qubit.models import model_of
from ..signal_path.kinds.distortions import FIR
from ..signal_path.played import ChainOutput
from ..verdict.cases import PERIOD, Shifts, judge_cases, moved
from ..verdict.checks import Check, check_budget
from ..verdict.delivery import error_estimate
from ..verdict.metrics import Metrics, measure
from ..verdict.steps import StepPlayer, step_error
from .measured_gate import MeasuredGate
from .reading import Reading

Figures = dict[str, float]

_DRAWS = 24  # records with more noise; an rms from so many is good to about 15%
_FAINT_TAIL = 0.05  # of the window: the time after it over which noise may hide a spill


def figure_of(check: Check) -> str:
    """The figure that a check limits. A gate is used in trains."""
    return "train_error" if check.name == "total_error" else check.name


def figures_of(metrics: Metrics, spill: float, job: Job) -> Figures:
    """The figures that a record reports, by name."""
    figures = {name: value for name, value in metrics.figures().items() if value is not None}
    if not model_of(job.qubit).can_leak:
        figures.pop("leakage", None)
    return figures | {"spill": spill}


class _UncertainFigures(NamedTuple):
    """The figures of a record in one case, and the uncertainty of each."""

    figures: Figures
    uncertainties: Figures


@dataclass(frozen=True, eq=False)
class RecordVerdict:
    """The `figures` of a record and their `uncertainties`, and the `checks` across its cases.

    The value of a check is its figure in the worst case, plus that figure's uncertainty there.
    `worst_case` has those figures, if there is more than one case. The record's model has `played`
    the gate, and the `draws` are the record with more noise.
    """

    figures: Figures
    uncertainties: Figures
    worst_case: Figures | None
    checks: tuple[Check, ...]
    played: ChainOutput
    draws: Sequence[MeasuredGate]

    @classmethod
    def of(cls, reading: Reading) -> Self:
        """Each uncertainty is the rms change when noise like the record's own is added again.

        That is a parametric bootstrap. It is made only for the nominal case and the worst cases.
        """
        random = np.random.default_rng(0)
        draws = [reading.measured.with_more_noise(random) for _ in range(_DRAWS)]
        nominal = _RecordCase(reading, {})
        varied = [] if reading.mistakes else _varied(reading)
        cases = [nominal, *varied]
        bootstrapped = {nominal: nominal.with_uncertainties(draws)}

        gate = reading.subject.gate
        promised = gate.lowering.promised_filter
        metrics = nominal.metrics(reading.measured, accurate=False)
        worst = {}
        checks = []
        for check in check_budget(metrics, 0.0, nominal.job.budget, promised):
            name = figure_of(check)
            if name not in nominal.quick:
                continue
            # Unlike max, numpy's argmax finds a NaN, which then fails its check.
            worst_index = int(np.argmax([case.quick[name] for case in cases]))
            case = cases[worst_index]
            if case not in bootstrapped:
                bootstrapped[case] = case.with_uncertainties(draws)
            figures, uncertainties = bootstrapped[case]
            worst[name] = figures[name]
            checks.append(replace(check, value=figures[name] + uncertainties[name]))
        figures, uncertainties = bootstrapped[nominal]
        worst_case = worst if varied else None
        return cls(figures, uncertainties, worst_case, tuple(checks), nominal.played, draws)


def _varied(reading: Reading) -> list["_RecordCase"]:
    """The cases of the gate's own verdict, less those of the lines that the record shows."""
    job = reading.subject.build.job
    wire = FIR(taps=(1.0,))
    lines = tuple(wire if reading.shows(line) else line for line in job.lines)
    unseen = replace(job, lines=lines)
    shorter_period = None
    for case in reading.subject.gate.judgement.variations:
        if PERIOD in case.shifts:
            shorter_period = {PERIOD: case.shifts[PERIOD]}
            break
    qubit_sees_phase = reading.subject.gate.judgement.exposure.model.depends_on_phase
    return judge_cases(
        unseen,
        lambda shifts, _: _RecordCase(reading, shifts),
        depends_on_start_phase=reading.chain.depends_on_start_phase or qubit_sees_phase,
        shorter_period=shorter_period,
    )


class _RecordCase:
    """A record in one case of the hardware."""

    def __init__(self, reading: Reading, shifts: Shifts) -> None:
        self.shifts = shifts
        self._reading = reading
        job = reading.subject.build.job
        self._playback = reading.subject.gate.judgement.sensitivity.playback
        chain = replace(reading.subject.chain, start_phase=reading.chain.start_phase)
        self.job, varied = moved(job, chain, shifts)
        # A measured line's other fits move with those of a curve, but not if the record shows it.
        lines = list(reading.subject.instrument_lines)
        for line, varied_line in zip(job.lines, varied.lines[len(lines) :], strict=True):
            lines.append(line if reading.shows(line) else varied_line)
        self._chain = reading.like_the_record(replace(varied, lines=tuple(lines)))
        self._scale = self._chain.device.full_scale_rabi / job.device.full_scale_rabi
        self.played = self._chain.play(self._playback.ticks, self._playback.levels)

    @cached_property
    def quick(self) -> Figures:
        """The record's figures, as good as is needed to find the worst case."""
        return self._figures(self._reading.measured, accurate=False)

    @property
    def coherent_error(self) -> float:
        """The larger of the gate's error and its worst step's, for `judge_cases`."""
        return max(self.quick["gate_error"], self.quick.get("step_error", 0))

    @property
    def figures(self) -> Sequence[float]:
        """All the quick figures, for `judge_cases`."""
        return list(self.quick.values())

    def with_uncertainties(self, draws: Sequence[MeasuredGate]) -> _UncertainFigures:
        """The record's figures, and the uncertainty of each."""
        figures = self._figures(self._reading.measured, accurate=True)
        drawn = [self._figures(draw, accurate=True) for draw in draws]
        uncertainties = {}
        for name, value in figures.items():
            changes = np.array([draw[name] for draw in drawn]) - value
            uncertainties[name] = float(np.sqrt(np.mean(changes**2)))
        uncertainties["spill"] = max(uncertainties["spill"], self._hidden_spill())
        uncertainties["spill"] += self._unrecorded_spill()
        return _UncertainFigures(figures, uncertainties)

    def _hidden_spill(self) -> float:
        """The standard error of the area just after the window, where no tail was seen."""
        measured = self._reading.measured
        seconds = _FAINT_TAIL * self.played.pulse.duration
        return measured.drive_noise * math.sqrt(seconds * measured.match.recording.interval)

    def _unrecorded_spill(self) -> float:
        """What may come after the record's end, beyond the model's own spill."""
        reading = self._reading
        if reading.time_after >= 0:
            return reading.tail.unseen
        return reading.tail.unseen + reading.modelled_rest - reading.subject.gate.spill

    def _figures(self, measured: MeasuredGate, *, accurate: bool) -> Figures:
        spill = measured.spill(self.played, self._scale)
        return figures_of(self.metrics(measured, accurate=accurate), spill, self.job)

    def metrics(self, measured: MeasuredGate, *, accurate: bool) -> Metrics:
        """As for a delivered gate. Only if it must be `accurate` are noise traces drawn."""
        window, tail = measured.pulses(self.played, self._scale)
        recorded = replace(self.played, pulse=window, tail=tail)
        exposure = self._playback.exposure(self.job, self._chain, recorded)
        estimate = error_estimate(self.job, exposure)
        total = estimate.accurate if accurate else estimate.quick
        step_errors = self._step_errors(measured)
        worst_step = float(np.max(step_errors)) if step_errors else None
        return replace(measure(self.job, exposure), total=total, step_error=worst_step)

    @cached_property
    def _steps(self) -> list[ChainOutput]:
        """What the model delivers for each step alone."""
        player = StepPlayer(self._chain, self._playback.ticks)
        return [player.play(span, self._playback.levels) for span in self._playback.spans]

    def _step_errors(self, measured: MeasuredGate) -> list[float]:
        """Each step takes the record's difference from its own start to that of the next."""
        spans = self._playback.spans
        rate = self._chain.device.sample_rate
        window_start, _ = self._chain.window
        starts = [(span.start - window_start) / rate for span in spans]
        stops = [*starts[1:], None]
        errors = []
        for span, played, start, stop in zip(spans, self._steps, starts, stops, strict=False):
            window, tail = measured.pulses(played, self._scale, start, stop)
            errors.append(step_error(self.job, span, window, tail))
        return errors
