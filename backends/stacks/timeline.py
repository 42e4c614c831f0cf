"""What every adapter starts from: a gate or a run in whole samples, checked against its stack.

A stack plays the envelopes on its own oscillator and through its own mixer correction. Whatever
would then make the build's verdict untrue is refused here, before the experiment is changed.
"""

import cmath
import hashlib
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np

from walshcompile.arguments import Number, chosen_names, convert
from walshcompile.arrays import ComplexArray
from walshcompile.build import Build
from walshcompile.circuits.plays import Play, gate_envelope
from walshcompile.errors import BudgetError, DeviceError, InputError, located, shown
from walshcompile.job import Job
from walshcompile.rotations import gate_error, rotation
from walshcompile.signal_path.kinds.mixer import Mixer
from walshcompile.units import format_si, format_time

_RATE_TOLERANCE = 1e-9  # relative; it allows for the rounding of a rate that is given as text
_OVERSHOOT = 1e-4  # of full scale; rounding to 14 bits may leave a level this far outside it
_SAME_ROTATION = 1e-12  # as a gate error
_DIGEST_LENGTH = 12  # hexadecimal digits; with fewer, two waveforms might get one name
_PHASE_DECIMALS = 12  # of exp(i phase), so that a quarter turn leaves exact zeros


@dataclass(frozen=True, kw_only=True)
class Stack:
    """What a stack can play on one channel.

    Attributes:
        name: What messages call it.
        models: The values of `device.model` that describe its instruments. None allows any.
        sample_rate: In samples per second.
        step: A play or a gap lasts a multiple of so many samples.
        shortest: The fewest samples in a play, or in a gap that is not empty.
        upconverts: Whether it has an oscillator and a mixer correction of its own.
    """

    name: str
    models: Collection[str] | None
    sample_rate: float
    step: int = 1
    shortest: int = 1
    upconverts: bool = True


@dataclass(frozen=True, eq=False)
class Wave:
    """An envelope of the named gate, in fractions of full scale."""

    gate: str
    envelope: ComplexArray

    @property
    def label(self) -> str:
        """A plain identifier that stands for these samples, in every run and every build."""
        digest = hashlib.sha256(self.envelope.tobytes()).hexdigest()[:_DIGEST_LENGTH]
        return f"walshcompile_{self.gate.replace('-', '_')}_{digest}"


class Entry(NamedTuple):
    """A wave, the `phase` in rad by which it is turned, and the `gap` of zero samples after it."""

    wave: Wave
    phase: float
    gap: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """`first_gap` zero samples, and then the `entries`. Those with one envelope share a wave."""

    first_gap: int
    entries: tuple[Entry, ...]

    @property
    def waves(self) -> list[Wave]:
        """Each wave once."""
        return list(dict.fromkeys(entry.wave for entry in self.entries))

    @property
    def edges(self) -> list[int]:
        """The sample at which each entry starts, and then the number of samples in all."""
        spans = [len(entry.wave.envelope) + entry.gap for entry in self.entries]
        return list(np.cumsum([self.first_gap, *spans]).tolist())

    def with_waves_turned(self) -> Self:
        """The same output, with a wave for each phase of each envelope and no phase left."""
        turned: dict[tuple[Wave, float], Wave] = {}
        entries = []
        for wave, phase, gap in self.entries:
            if (wave, phase) not in turned:
                turn = np.round(cmath.rect(1, phase), _PHASE_DECIMALS)
                turned[wave, phase] = Wave(wave.gate, wave.envelope * turn)
            entries.append(Entry(turned[wave, phase], 0.0, gap))
        return replace(self, entries=tuple(entries))


def timeline_of(stack: Stack, build: Build, name: str, run: int | None) -> Timeline:
    """The gate `name`, or that circuit's run, if the stack would play it as it was judged."""
    _check_build(build)
    job = build.job
    _check_device(stack, job)
    if stack.upconverts:
        _check_baseband(stack, job)

    [name] = chosen_names(str(name), [*build.gates, *build.circuits], "name")
    plays, length = _plays(build, name, run)
    starts = [round(play.start * job.device.sample_rate) for play in plays]
    edges = [*starts, length]
    on_carrier = stack.upconverts or bool(job.device.intermediate_frequency)
    waves: dict[int, Wave] = {}  # by the identity of the envelope
    entries = []
    with located(job.key(name) if name in build.gates else f"circuits.{name}"):
        for play, span in zip(plays, np.diff(edges).tolist(), strict=True):
            if id(play.envelope) not in waves:
                envelope = _within_circle(play) if on_carrier else play.envelope
                waves[id(play.envelope)] = Wave(play.gate, envelope)
            entries.append(Entry(waves[id(play.envelope)], play.phase, span - len(play.envelope)))
        timeline = Timeline(edges[0], tuple(entries))
        _check_timing(stack, timeline)
    return timeline


def standard_gate(stack: Stack, build: Build, name: str) -> tuple[Literal["x90", "x180"], Wave]:
    """Which of a stack's own gates the named gate can stand for, and its wave."""
    _check_build(build)
    [name] = chosen_names(str(name), build.gates, "name")
    [wave] = timeline_of(stack, build, name, None).waves
    target = build.gates[name].gate.target
    if gate_error(target, rotation(math.pi / 2)) < _SAME_ROTATION:
        return "x90", wave
    if gate_error(target, rotation(math.pi)) < _SAME_ROTATION:
        return "x180", wave
    raise InputError(
        "is no rotation by 90 or 180 degrees about x, so it cannot be the stack's x90 or x180. "
        "Play it with `add`.",
        build.job.key(name),
    )


def _check_build(build: object) -> None:
    """Refuse what is no build, and a build that fails."""
    if not isinstance(build, Build):
        raise InputError(
            f"must be a Build, not {shown(build)}. Read a folder with load_build first.", "build"
        )
    if not build.passed:
        raise BudgetError(
            "the build is over budget, so nothing was added. `walshcompile verify` shows why."
        )


def _check_device(stack: Stack, job: Job) -> None:
    """Refuse a job that was judged on another instrument, clock or carrier phase."""
    device = job.device
    if stack.models is not None and device.model not in stack.models:
        raise DeviceError(
            f"is {device.model!r}, which {stack.name} does not drive. "
            f"Compile for one of: {', '.join(stack.models)}.",
            "device.model",
        )
    if not math.isclose(device.sample_rate, stack.sample_rate, rel_tol=_RATE_TOLERANCE):
        ours = format_si(device.sample_rate, "S/s", 10)
        theirs = format_si(stack.sample_rate, "S/s", 10)
        raise DeviceError(
            f"is {ours}, but {stack.name} plays this channel at {theirs}. Compile for that rate.",
            "device.sample_rate",
        )
    if job.options.start_phase is not None:
        raise DeviceError(
            f"cannot be kept, since in {stack.name} a gate may start at any phase of the carrier. "
            "Remove it, so that every phase is judged.",
            "compile.start_phase",
        )


def _check_baseband(stack: Stack, job: Job) -> None:
    """Refuse a job whose codes allow for a carrier or a mixer that the stack sees to itself."""
    if job.device.intermediate_frequency:
        raise DeviceError(
            f"must be left out, since {stack.name} makes the carrier with its own oscillator.",
            "device.intermediate_frequency",
        )
    if job.device.options.get("modulation") is False:  # only Qblox's models have this key
        raise DeviceError(
            f"must be true, since {stack.name} turns the oscillator on. That scales the output by "
            "0.707, so measure full_scale_rabi with it on.",
            "device.modulation",
        )
    for line in job.lines:
        if isinstance(line, Mixer) and not _is_ideal(line):
            raise DeviceError(
                f"has a mixer, which {stack.name} would correct a second time. Leave the mixer to "
                "the stack's calibration, and take it out of the job.",
                "line",
            )


def _is_ideal(mixer: Mixer) -> bool:
    """Whether it has nothing to correct. It may have tolerances, for what a calibration leaves."""
    return np.array_equal(mixer.matrix, np.eye(2)) and not mixer.leaks and not mixer.delay


def _plays(build: Build, name: str, run: int | None) -> tuple[tuple[Play, ...], int]:
    """The plays of a gate or of a circuit's run, and the number of samples that they lie in."""
    if name in build.gates:
        if run is not None:
            raise InputError(f"is for a circuit, and {name!r} is a gate. Leave it out.", "run")
        envelope = gate_envelope(build.job, build.gates[name])
        return (Play(name, 0.0, 0.0, envelope),), len(envelope)
    runs = build.circuits[name].runs
    last = len(runs) - 1
    with located("run"):
        if run is None and last:
            raise InputError(f"is missing. The circuit {name!r} has the runs 0 to {last}.")
        chosen = runs[convert(0 if run is None else run, Annotated[int, Number(None, 0, last)])]
    return chosen.plays, round(chosen.duration * build.job.device.sample_rate)


def _within_circle(play: Play) -> ComplexArray:
    """The play's envelope with |I + iQ| at most 1. A carrier puts all of that on one output."""
    sizes = np.abs(play.envelope)
    if sizes.max() > 1 + _OVERSHOOT:
        raise DeviceError(
            f"{play.gate} reaches {sizes.max():.2%} of full scale on a carrier, and would be "
            "clipped. Lengthen it."
        )
    return np.asarray(play.envelope / np.maximum(sizes, 1))


def _check_timing(stack: Stack, timeline: Timeline) -> None:
    """Refuse a play or a gap that the stack would make longer or shorter."""
    for wave in timeline.waves:
        _check_length(stack, f"a play of {wave.gate}", len(wave.envelope))
    for gap in (timeline.first_gap, *(entry.gap for entry in timeline.entries)):
        if gap:
            _check_length(stack, "a gap", gap)


def _check_length(stack: Stack, what: str, samples: int) -> None:
    if samples >= stack.shortest and not samples % stack.step:
        return
    period = 1 / stack.sample_rate
    raise DeviceError(
        f"{what} lasts {format_time(samples * period)}, but {stack.name} needs "
        f"{format_time(stack.shortest * period)} or more, in steps of "
        f"{format_time(stack.step * period)}. Change it, or name the instrument in device.model."
    )
