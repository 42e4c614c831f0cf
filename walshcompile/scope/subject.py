"""One gate of a build, set beside a record of it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from ..arguments import Duration, SignedFrequency, choose, convert
from ..arrays import ComplexArray, IntArray
from ..build import Build
from ..compiler.result import CompiledGate
from ..errors import InputError, located
from ..io.instruments.time_axis import TimeOptions
from ..signal_path.chain import Chain
from ..signal_path.line import Line
from ..units import format_time
from .matching import Match, ScopeWaveform
from .mistakes import Mistake, copy_mistakes, mistakes_in, range_mistakes
from .recording import Recording

_MOST_OTHERS = 24  # gates that a record is compared with; each takes a search for its delay
_LISTED_GATES = 20  # in an error message
_FEWEST_POINTS = 32  # on a gate, unless the record has a point for each sample
_RATE_SLACK = 1.01  # so that a record at the device's own rate counts as that, despite rounding
# Mistakes are looked for up to the larger of these from the gate. More would only take longer.
_WIDE_DURATIONS = 12
_WIDE_POINTS = 2**14
# Beyond these limits, a record's times are too far from the gate's for any search.
_LONGEST_INTERVAL = 0.5  # between points, in durations of the gate
_SHORTEST_RECORD = 0.05  # in durations of the gate


@dataclass(frozen=True, eq=False)
class Subject:
    """The gate of a `build` that has this `name`, and the `recording` in the file `source`."""

    build: Build
    name: str
    recording: Recording
    source: str

    @classmethod
    def read(
        cls,
        build: Build,
        path: str | os.PathLike[str],
        gate: str | None,
        columns: Sequence[str | int] | None,
        time_unit: str | None,
        sample_interval: float | str | None,
        carrier: float | str | None,
    ) -> Self:
        """From the arguments of `verify_trace` or `fit_line`."""
        if not isinstance(build, Build):
            raise InputError("must be a Build. Read a folder with load_build first.", "build")
        with located("gate"):
            name = _chosen_gate(build, gate)
        with located("sample_interval"):
            interval = convert(sample_interval, Duration | None)
        with located("carrier"):
            omega = convert(carrier, SignedFrequency | None)
        if isinstance(columns, str | int):
            columns = [columns]
        with located("columns"):
            columns = convert(columns, Sequence[int | str] | None)
        keys = TimeOptions(convert(time_unit, str | None), interval)
        recording = Recording.read(Path(path), build.job.device, columns, keys, omega)
        subject = cls(build, name, recording, str(path))
        subject._check_time_scale()
        return subject

    def _check_time_scale(self) -> None:
        """Refuse a record whose times cannot be those of this gate, as with a wrong unit."""
        rate = self.build.job.device.sample_rate
        start, stop = self.gate.lowering.buffer.active
        duration = (stop - start) / rate
        interval = self.recording.interval
        length = float(np.ptp(self.recording.times))
        if interval > max(_LONGEST_INTERVAL * duration, _RATE_SLACK / rate):
            finding = f"has points {format_time(interval, 3)} apart"
            remedy = "record faster"
        elif length < _SHORTEST_RECORD * duration:
            finding = f"is {format_time(length, 3)} long"
            remedy = "record all of the gate"
        else:
            return
        raise InputError(
            f"{finding}, but {self.name} lasts {format_time(duration, 3)}. The unit of time looks "
            f"wrong. Check it, and if it is right, {remedy}.",
            source=self.source,
        )

    @property
    def gate(self) -> CompiledGate:
        """The gate itself."""
        return self.build.gates[self.name]

    @property
    def chain(self) -> Chain:
        """The chain through which the gate was judged."""
        return self.gate.judgement.delivery.chain

    @property
    def instrument_lines(self) -> Sequence[Line]:
        """The instrument's own filters, which come ahead of the job's lines in a chain."""
        return self.chain.lines[: len(self.chain.lines) - len(self.build.job.lines)]

    @property
    def instrument_chain(self) -> Chain:
        """The chain up to the instrument's output, with the whole buffer as its window."""
        return replace(self.chain, lines=self.instrument_lines, window=(0, self.chain.length))

    @cached_property
    def match(self) -> Match:
        """Where the gate lies in the record."""
        return Match.best(self.recording, self.seen_through(self.chain))

    def seen_through(self, chain: Chain) -> ScopeWaveform:
        """What the gate's codes put on a screen through that chain."""
        return _gate_seen(self.gate, chain)

    def mistakes(self, near: Match) -> list[Mistake]:
        """What is plainly wrong, given the match on the part of the record `near` the gate."""
        playback = self.gate.judgement.sensitivity.playback
        backwards = _seen(self.chain, playback.ticks[::-1], playback.levels[::-1])
        mistakes = mistakes_in(near, backwards, self.others)
        if mistakes and len(self.match.misses) > len(near.misses):
            # A slower or a longer gate reaches beyond the part that was cut out for this one.
            in_wider_part = mistakes_in(self._wide_match(), backwards, self.others)
            named = [mistake for mistake in in_wider_part if mistake.kind != "unlike"]
            mistakes = named or mistakes
        out_of_range = range_mistakes(near.recording)
        if out_of_range:  # which explains these two kinds
            mistakes = [m for m in mistakes if m.kind not in ("clipping", "unlike")]
        copied = copy_mistakes(near)
        if copied:  # which explains these two kinds
            mistakes = [m for m in mistakes if m.kind not in ("wrong rate", "unlike")]
        return out_of_range + copied + mistakes

    def _wide_match(self) -> Match:
        """The match on all of the record that a slower gate, or another one, may reach."""
        match = self.match
        longest = max(waveform.duration for waveform in (match.waveform, *self.others.values()))
        distance = max(_WIDE_DURATIONS * longest, _WIDE_POINTS * self.recording.interval)
        part = self.recording.between(match.delay - distance, match.delay + distance)
        return replace(match, recording=part)

    @cached_property
    def others(self) -> dict[str, ScopeWaveform]:
        """The first of the build's other gates, as they would show."""
        waveforms: dict[str, ScopeWaveform] = {}
        for name, gate in self.build.gates.items():
            if name != self.name and gate.judgement.peak and len(waveforms) < _MOST_OTHERS:
                waveforms[name] = _gate_seen(gate, gate.judgement.delivery.chain)
        return waveforms

    @property
    def window_start(self) -> float:
        """When the gate's window starts, in s from the start of its buffer."""
        first_sample, _ = self.chain.window
        return first_sample / self.chain.device.sample_rate

    def drive_span(self, match: Match) -> tuple[float, float]:
        """The times of the record at which the gate's drive starts and ends, before any line."""
        rate = self.build.job.device.sample_rate
        start, stop = self.gate.lowering.buffer.active
        buffer_start = match.delay - self.window_start
        return buffer_start + start / rate, buffer_start + stop / rate

    def check_whole(self, match: Match) -> None:
        """Refuse a record that misses part of the gate, or is too coarse to show it."""
        times = self.recording.times
        rate = self.build.job.device.sample_rate
        start, stop = self.drive_span(match)
        slack = self.recording.interval + 1 / rate
        if times[0] > start + slack or times[-1] < stop - slack:
            raise InputError(
                f"runs from {format_time(times[0], 4)} to {format_time(times[-1], 4)}, but the "
                f"gate from {format_time(start, 4)} to {format_time(stop, 4)}. Record all of it, "
                "with some idle time on both sides.",
                source=self.source,
            )
        if self.recording.interval > max((stop - start) / _FEWEST_POINTS, _RATE_SLACK / rate):
            message = f"has under {_FEWEST_POINTS} points on the gate. Record faster."
            raise InputError(message, source=self.source)


def _chosen_gate(build: Build, given: str | None) -> str:
    """The name of the gate that the user means."""
    names = list(build.gates)
    if given is None and len(names) > 1:
        raise InputError(f"is missing. Choose from: {', '.join(names[:_LISTED_GATES])}.")
    chosen = choose(given or names[0], {name: name for name in names})
    if not build.gates[chosen].judgement.peak:
        raise InputError("is all zeros, so no record can show it. Choose another.")
    return chosen


def _gate_seen(gate: CompiledGate, chain: Chain) -> ScopeWaveform:
    playback = gate.judgement.sensitivity.playback
    return _seen(chain, playback.ticks, playback.levels)


def _seen(chain: Chain, ticks: IntArray, levels: ComplexArray) -> ScopeWaveform:
    """What levels put on a screen through a chain. A mixer's leak passes for an offset there."""
    played = chain.play(ticks, levels)
    waveform = ScopeWaveform.of(played.pulse, played.tail, 1 / chain.device.sample_rate)
    if chain.transparent:
        return replace(waveform, has_true_steps=True)
    if any(line.leaks for line in chain.lines):
        leak = chain.play(ticks, np.zeros_like(levels)).pulse.drive
        drive = waveform.levels.copy()
        drive[: len(leak)] -= leak
        return replace(waveform, levels=drive)
    return waveform
