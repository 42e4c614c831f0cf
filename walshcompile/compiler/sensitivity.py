"""What the same codes deliver when the hardware or the qubit is not quite as modelled."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..hardware.chain import Chain, bare_grid
from ..hardware.distortions import HighPass
from ..hardware.lowpass import LowPass
from ..hardware.registry import backend_for
from ..progress import each, share
from ..units import format_frequency
from ..walsh import bins_for, walsh_function
from .delivery import Delivery, Playback
from .job import Job, with_settings
from .metrics import Metrics

CUTOFF_ERROR, GAIN_ERROR = 0.05, 0.003  # shown for any job that gives them no tolerance
_FULL_GRID = 3  # up to this many parameters, midpoints are tried as well as corners
_PHASES = 9  # an error has up to four cycles in one turn of the start phase
_MOST_STEP_PLAYS = 2000


@dataclass(frozen=True)
class Parameter:
    """A number in the model. Its `owner` is a section of the job, or a line's index."""

    owner: str | int
    name: str

    def __str__(self) -> str:
        return f"{self.owner if isinstance(self.owner, str) else f'line[{self.owner}]'}.{self.name}"


GAIN, DETUNING = Parameter("device", "full_scale_rabi"), Parameter("qubit", "detuning")
START_PHASE = Parameter("compile", "start_phase")
FIT = Parameter("line", "fit")  # its shift counts, from 1, the other lines that measurements allow
PERIOD = Parameter("device", "period")  # in samples
Shifts = Mapping[Parameter, float]


@dataclass(frozen=True)
class Variation:
    """The metrics with each parameter moved by that much, in SI."""

    shifts: Shifts
    label: str
    metrics: Metrics
    spill: float


def tolerances(job: Job) -> dict[Parameter, float]:
    """The half-width of each parameter that has one."""
    widths = {Parameter("device", name): width for name, width in job.device.tolerance.items()}
    for index, line in enumerate(job.lines):
        widths |= {Parameter(index, name): width for name, width in line.tolerance.items()}
    return {key: width for key, width in widths.items() if width}


def hardware_cases(job: Job) -> list[Shifts]:
    """The corners of the tolerances, or for many an even choice of them that shows each effect."""
    widths = tolerances(job)
    corners = bins_for(len(widths)) * (2 if len(widths) == 3 else 1)
    indices = (1, 2, 4) if len(widths) <= 3 else range(1, len(widths) + 1)
    signs = [walsh_function(k, corners) for k, _ in zip(indices, widths, strict=False)]
    cases: list[Shifts] = [
        {key: width * row[corner] for (key, width), row in zip(widths.items(), signs, strict=True)}
        for corner in range(corners)
    ]
    return [{}, *cases] if widths else [{}]


def fit_cases(job: Job) -> list[Shifts]:
    """The ways in which the measured lines may differ from their fits."""
    count = max((len(line.alternatives(bare_grid(job.device))) for line in job.lines), default=0)
    return [{FIT: number} for number in range(1, count + 1)]


def with_start_phases(cases: list[Shifts], job: Job, count: int) -> list[Shifts]:
    """The cases at so many phases round the circle, if the phase at a mixer is open."""
    mixes = job.device.intermediate_frequency and any(line.mixes for line in job.lines)
    image = backend_for(job.device.model).converter(job.device).image
    if not (mixes or image) or job.options.start_phase is not None:
        return cases
    phases = np.arange(count) * (math.tau / count)
    return [{**case, START_PHASE: phase} for case in cases for phase in phases.tolist()]


def nominal_value(job: Job, key: Parameter) -> float:
    """What the job gives for a parameter. A detuning and a start phase are shifts from zero."""
    owner = job.lines[key.owner] if isinstance(key.owner, int) else job.device
    return 0.0 if key in (DETUNING, START_PHASE) else float(getattr(owner, key.name))


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A `playback`, and what it delivers in the `nominal` model of a `job`."""

    job: Job
    playback: Playback
    nominal: Delivery

    def judged(self) -> list[Variation]:
        """What the budget applies to: tolerances, measured lines' fits and start phases."""
        widths = tolerances(self.job)
        signs = (-1, 0, 1) if len(widths) <= _FULL_GRID else (-1, 1)
        corners: list[Shifts] = [
            {key: sign * widths[key] for key, sign in zip(widths, corner, strict=True) if sign}
            for corner in itertools.product(signs, repeat=len(widths))
            if any(corner)
        ]
        fits = fit_cases(self.job)
        cases, turning = corners + fits, self.nominal.chain.mixes
        with share(0.45 if turning or (corners and fits) else 0.95):
            found = [self._varied(shifts, len(cases)) for shifts in each(cases)]
        if corners and fits:
            # Every pair would be too many, so the worst cases of each side meet all of the other.
            ours, theirs = _extremes(found[: len(corners)]), _extremes(found[len(corners) :])
            pairs = [{**a, **b} for a in ours for b in fits]
            pairs += [{**a, **theirs[0]} for a in corners if a not in ours]
            found += [self._varied(shifts, len(pairs)) for shifts in pairs]
        if short := self._shorter_period():
            corners = [*corners, short, *({**case, **short} for case in _extremes(found))]
            found += [self._varied(c, len(corners)) for c in corners if PERIOD in c]
        if self.nominal.chain.mixes and self.job.options.start_phase is None:
            uncertain = any(line.mixes and line.tolerance for line in self.job.lines)
            worst = sorted(found, key=_error)[-1:] if uncertain else []
            turned = [c for base in ({}, *(w.shifts for w in worst)) for c in self._turned(base)]
            phase = {START_PHASE: max(turned, key=_error).shifts[START_PHASE]}
            found += turned + [
                self._varied({**shifts, **phase}, len(corners)) for shifts in each(corners)
            ]
        return self._with_accurate_totals(found)

    def _shorter_period(self) -> Shifts:
        """In a train, the next gate may start before this one's window is over."""
        chain = self.nominal.chain
        period = (
            backend_for(chain.device.model).converter(chain.device).shortest_period(chain.length)
        )
        return (
            {PERIOD: period - chain.window[1]} if chain.window[0] < period < chain.window[1] else {}
        )

    def informative(self) -> list[Variation]:
        """Each cutoff, the gain and the detuning a little off, unless they have a tolerance."""
        job, peak = self.job, self.nominal.played.pulse.peak_rabi_rate
        sizes = {
            Parameter(index, "cutoff"): CUTOFF_ERROR * line.cutoff
            for index, line in enumerate(job.lines)
            if isinstance(line, LowPass | HighPass)
        }
        sizes[GAIN] = GAIN_ERROR * job.device.full_scale_rabi
        sizes[DETUNING] = math.tau * float(f"{GAIN_ERROR * peak / math.tau:.0e}")
        found = []
        for key, sign in itertools.product(sizes, (-1, 1)):
            if sizes[key] and key not in tolerances(job):
                with suppress(InputError):  # a digital cutoff within 5% of Nyquist
                    found.append(self._varied({key: sign * sizes[key]}, 0))
        return found

    def _turned(self, base: Shifts) -> list[Variation]:
        """Even steps of the start phase, and the phase at which the error peaks between them."""
        phases = np.arange(_PHASES) * (math.tau / _PHASES)
        found = [self._varied({**base, START_PHASE: phase}, _PHASES) for phase in phases.tolist()]
        smooth = np.fft.irfft(np.fft.rfft(list(map(_error, found))), 360)
        return [*found, self._varied({**base, START_PHASE: math.radians(smooth.argmax())}, 1)]

    def _with_accurate_totals(self, found: list[Variation]) -> list[Variation]:
        """Noise traces settle the worst case. The others are taken to be off by the same factor."""
        totals = {
            k: t for k, case in enumerate(found) if (t := case.metrics.total) and not t.trusted
        }
        if not totals:
            return found
        worst = max(totals, key=lambda k: totals[k].noise)
        job, chain = self._moved(found[worst].shifts)
        known = self.playback.with_accurate_total(
            job, self.playback.replay(job, chain)
        ).metrics.total
        assert known is not None
        for index, total in totals.items():
            noise = (
                total.noise * known.noise / totals[worst].noise
                if totals[worst].noise
                else known.noise
            )
            total = replace(
                total,
                total=total.total - total.noise + noise,
                noise=noise,
                uncertainty=known.uncertainty,
            )
            found[index] = replace(
                found[index],
                metrics=replace(found[index].metrics, total=known if index == worst else total),
            )
        return found

    def _varied(self, shifts: Shifts, cases: int) -> Variation:
        """One of so many `cases` that are judged together. With none, it only informs."""
        label = ", ".join(_label(self.job, key, shift) for key, shift in shifts.items())
        playback = self.playback
        if cases * len(playback.spans) > _MOST_STEP_PLAYS:
            # Steps of one kind respond alike, so the worst of each kind stands for it.
            rising = sorted(playback.spans, key=lambda span: self.nominal.steps[span.index])
            kinds = {(span.stop - span.start, span.target.tobytes()): span for span in rising}
            playback = replace(playback, spans=list(kinds.values()))
        try:
            delivery = playback.replay(*self._moved(shifts), judged=cases > 0)
        except InputError as error:
            raise InputError(f"a tolerance is too wide. With {label}: {error}") from None
        return Variation(shifts, label, delivery.metrics, delivery.played.spill)

    def _moved(self, shifts: Shifts) -> tuple[Job, Chain]:
        return moved(self.job, self.nominal.chain, shifts)


def moved(job: Job, chain: Chain, shifts: Shifts) -> tuple[Job, Chain]:
    """The job, for its qubit, and its chain, with each parameter moved by that much."""
    for key, shift in shifts.items():
        if key == PERIOD:
            chain = replace(chain, window=(chain.window[0], chain.window[1] + int(shift)))
        if key in (FIT, PERIOD):
            continue
        changes: dict[str, Any] = {key.name: nominal_value(job, key) + shift, "tolerance": {}}
        if key == START_PHASE:
            chain = replace(chain, start_phase=shift)
        elif key == DETUNING:
            detunings = tuple(value + shift for value in job.qubit.detunings or [0.0])
            job = with_settings(job, qubit=replace(job.qubit, detunings=detunings))
        elif isinstance(key.owner, int):
            lines, index = list(chain.lines), key.owner - len(job.lines)  # past the target's own
            lines[index] = replace(lines[index], **changes)
            chain = replace(chain, lines=lines)
        else:
            chain = replace(chain, device=replace(chain.device, **changes))
    if FIT in shifts:
        choices = [line.alternatives(chain.grid) or [line] for line in chain.lines]
        chain = replace(chain, lines=[own[(int(shifts[FIT]) - 1) % len(own)] for own in choices])
    return job, chain


def _extremes(cases: list[Variation]) -> list[Shifts]:
    """The cases with the largest gate error, total error, C2 and spill."""
    if not cases:
        return []
    figures = [
        [
            _error(c),
            c.metrics.budgeted().get("total_error") or 0,
            c.metrics.dephasing.c2,
            c.metrics.amplitude.c2,
            c.spill,
        ]
        for c in cases
    ]
    return [cases[index].shifts for index in dict.fromkeys(np.argmax(figures, axis=0).tolist())]


def _error(case: Variation) -> float:
    return max(case.metrics.gate_error, case.metrics.step_error or 0)


def _label(job: Job, key: Parameter, shift: float) -> str:
    if key == DETUNING:
        return f"{key} {'+' * (shift > 0)}{format_frequency(shift)}"
    if key in (FIT, PERIOD):
        return f"{key} {shift:.0f}"
    if key == START_PHASE:
        return f"{key} {math.degrees(shift):.0f}°"
    value = nominal_value(job, key)
    return f"{key} {100 * shift / abs(value):+.3g}%" if value else f"{key} {shift:+.3g}"
