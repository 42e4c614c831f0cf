"""What the same codes deliver when the hardware is not quite as modelled."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..arrays import ComplexArray, IntArray
from ..errors import InputError
from ..hardware.chain import Chain
from ..hardware.lowpass import LowPass
from ..noise_spectra.base import NOISES
from .job import Job
from .metrics import Metrics, NoiseMetrics, measure

_CUTOFF_ERROR = 0.05
_FULL_GRID = 3  # up to this many parameters, midpoints are tried as well as corners


@dataclass(frozen=True)
class Parameter:
    """A number in the model. `line` counts the job's lines from 0, and is None for the device."""

    line: int | None
    name: str

    def __str__(self) -> str:
        return f"{'device' if self.line is None else f'line[{self.line}]'}.{self.name}"


@dataclass(frozen=True)
class Variation:
    """The figures with each named parameter moved by that much, in SI."""

    shifts: Mapping[str, float]
    label: str
    metrics: Metrics
    spill: float


def tolerances(job: Job) -> dict[Parameter, float]:
    """The half-width of each parameter that has one."""
    owners = {None: job.device.tolerance} | {i: line.tolerance for i, line in enumerate(job.lines)}
    return {
        Parameter(owner, name): width
        for owner, widths in owners.items()
        for name, width in widths.items()
        if width
    }


def variations(
    job: Job, chain: Chain, ticks: IntArray, levels: ComplexArray, target: ComplexArray
) -> list[Variation]:
    """The corners of the job's tolerances. If it has none, each cutoff alone, 5% off."""
    widths = tolerances(job)
    if widths:
        signs = (-1, 0, 1) if len(widths) <= _FULL_GRID else (-1, 1)
        trials = [
            {key: sign * widths[key] for key, sign in zip(widths, corner, strict=True) if sign}
            for corner in itertools.product(signs, repeat=len(widths))
            if any(corner)
        ]
    else:
        trials = [
            {Parameter(index, "cutoff"): sign * _CUTOFF_ERROR * line.cutoff}
            for index, line in enumerate(job.lines)
            if isinstance(line, LowPass)
            for sign in (-1, 1)
        ]
    found = []
    for shifts in trials:
        label = ", ".join(_label(job, key, shift) for key, shift in shifts.items())
        try:
            played = _shifted(job, chain, shifts).play(ticks, levels)
        except InputError as error:
            if widths:
                raise InputError(f"a tolerance is too wide. With {label}: {error}") from None
            continue  # a digital cutoff within 5% of Nyquist
        metrics = measure(job, played.pulse, target)
        found.append(
            Variation({str(k): v for k, v in shifts.items()}, label, metrics, played.spill)
        )
    return found


def worst_of(cases: Sequence[Metrics]) -> Metrics:
    """The largest value of each figure."""
    noises = [
        NoiseMetrics(
            max(case.of(noise).c2 for case in cases),
            max(case.of(noise).band_cost for case in cases),
            max(
                (v for case in cases if (v := case.of(noise).infidelity) is not None), default=None
            ),
        )
        for noise in NOISES
    ]
    return Metrics(cases[0].duration, max(case.gate_error for case in cases), *noises)


def _value(job: Job, key: Parameter) -> float:
    return float(getattr(job.device if key.line is None else job.lines[key.line], key.name))


def _label(job: Job, key: Parameter, shift: float) -> str:
    value = _value(job, key)
    return f"{key} {100 * shift / abs(value):+.3g}%" if value else f"{key} {shift:+.3g}"


def _shifted(job: Job, chain: Chain, shifts: Mapping[Parameter, float]) -> Chain:
    device, lines = chain.device, list(chain.lines)
    for key, shift in shifts.items():
        changes = {key.name: _value(job, key) + shift, "tolerance": {}}
        if key.line is None:
            device = replace(device, **changes)  # type: ignore[arg-type]
        else:
            index = key.line - len(job.lines)  # from the end, past the instrument's own filters
            lines[index] = replace(lines[index], **changes)  # type: ignore[arg-type]
    return replace(chain, device=device, lines=lines)
