"""A circuit's scores on the target's clock."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import FloatArray, IntArray
from ..circuit import Readout
from ..errors import DeviceError
from ..hardware.codes import Span
from ..hardware.device import Device
from ..hardware.playlist import Playlist, Sequencer, nearest_multiples
from ..limits import MAX_RUN_SECONDS
from ..signal_path.mixer_correction import MixerCorrection
from ..units import format_time
from .elements import GAP, Elements
from .excerpts import Excerpt
from .score import Score

# Phases in turns are rounded to so many decimals, so that equal phases are equal numbers.
_PHASE_DECIMALS = 11
_CARRIER_DECIMALS = 9  # fewer, since rounding in the carrier's phase grows along a run
_NEGLIGIBLE = 1e-3  # of a sample; a wait that is off by less is exact


@dataclass(frozen=True, eq=False)
class PlacedRun:
    """Play k is gate `gates[k]` of the library, turned by `phases[k]` turns, from `starts[k]` on.

    The run has `length` samples. `frame` and `values` are those of its score. The marker of any
    `readout` follows the run.
    """

    gates: IntArray
    phases: FloatArray
    starts: IntArray
    length: int
    frame: float
    values: Mapping[str, float | str]
    readout: Span | None = None


@dataclass(frozen=True, eq=False)
class Placement:
    """When each gate of a circuit is played. A build stores this.

    Attributes:
        gates: The names of the gates that the circuit plays. They are its *library*. A gate stands
            there once for each of its scales.
        scales: For each of those, what multiplies its amplitude.
        lengths: For each of those, the samples in one play.
        first_samples: For each of those, the sample of its buffer at which a play begins.
        runs: The plays of each run.
        notes: Sentences on what was changed.
        buffered: Whether each run was encoded like one long gate.
        correction: The mixer through which each play is turned, if any.
    """

    gates: tuple[str, ...]
    scales: tuple[float, ...]
    lengths: tuple[int, ...]
    first_samples: tuple[int, ...]
    runs: tuple[PlacedRun, ...]
    notes: tuple[str, ...]
    buffered: bool = False
    correction: MixerCorrection | None = None

    @classmethod
    def of(
        cls,
        scores: Sequence[Score],
        excerpts: Mapping[str, Excerpt],
        device: Device,
        sequencer: Sequencer | None,
        opening: int = 0,
        readout: Readout | None = None,
    ) -> Self:
        """Place each score, for a target on which a run must open with `opening` zeros or more."""
        plays = (zip(score.gates, score.scales, strict=True) for score in scores)
        library = list(dict.fromkeys(itertools.chain.from_iterable(plays)))
        excerpt_of = {(gate, scale): excerpts[gate] for gate, scale in library}
        placer = _Placer(excerpt_of, device, sequencer, opening, readout)
        runs = tuple(placer.place(score) for score in scores)
        gates = tuple(gate for gate, _ in library)
        scales = tuple(scale for _, scale in library)
        lengths = tuple(excerpts[gate].length for gate in gates)
        first_samples = tuple(excerpts[gate].first for gate in gates)
        return cls(gates, scales, lengths, first_samples, runs, placer.notes())

    @property
    def scales_gates(self) -> bool:
        """Whether any gate is played with another amplitude than it was compiled with."""
        return any(scale != 1 for scale in self.scales)

    def entries(self) -> Iterator[tuple[str, float, int, int]]:
        """The name, the scale, the first sample and the length of each gate in the library."""
        return zip(self.gates, self.scales, self.first_samples, self.lengths, strict=True)

    def with_notes(self, notes: Sequence[str]) -> Self:
        """The same placement with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def playlists(self, device: Device) -> list[Playlist]:
        """Each run with the carrier's phase added, which runs on from the start of the run."""
        cycles_per_sample = device.intermediate_frequency / (math.tau * device.sample_rate)
        first_samples = np.array(self.first_samples, dtype=np.int64)
        playlists = []
        for run in self.runs:
            turns = run.phases
            if cycles_per_sample:
                # In a gate's codes, the carrier's phase is zero where its buffer starts.
                buffer_starts = run.starts - first_samples[run.gates]
                carrier_turns = cycles_per_sample * buffer_starts % 1
                turns = np.round(turns + carrier_turns, _CARRIER_DECIMALS) % 1
            playlists.append(Playlist(run.gates, turns, run.starts, run.length, run.readout))
        return playlists

    @cached_property
    def elements(self) -> Elements:
        """Every play and every gap between plays, of all runs in a row."""
        play_lengths = np.array(self.lengths, dtype=np.int64)
        tables = []
        for index, run in enumerate(self.runs):
            # Gaps and plays take turns, with a gap at each end. Empty gaps are then dropped.
            play_ends = run.starts + play_lengths[run.gates]
            play_edges = np.column_stack((run.starts, play_ends)).ravel()
            edges = np.concatenate(([0], play_edges, [run.length]))
            lengths = np.diff(edges)
            gates = np.full(len(lengths), GAP)
            gates[1::2] = run.gates
            table = np.array([np.full(len(gates), index), gates, edges[:-1], lengths])
            tables.append(table[:, lengths > 0])
        runs, gates, starts, lengths = np.concatenate(tables, axis=1)
        phases = np.zeros(len(gates))
        phases[gates != GAP] = np.concatenate([run.phases for run in self.runs])
        return Elements(runs, gates, starts, lengths, phases)


class _Placer:
    """Puts scores on the clock, and keeps the most by which it had to change a wait.

    A wait lasts from one gate's body to the next. The padding in the plays on both sides counts
    towards it, and a *gap* of zeros makes up the rest. Each gap is rounded on its own, so that
    equal waits stay equal. `excerpts` has the library in order, by each gate's name and scale.
    """

    def __init__(
        self,
        excerpts: Mapping[tuple[str, float], Excerpt],
        device: Device,
        sequencer: Sequencer | None,
        opening: int,
        readout: Readout | None,
    ) -> None:
        self._index_of = {play: index for index, play in enumerate(excerpts)}
        plays = excerpts.values()
        self._lengths = np.array([play.length for play in plays], dtype=np.int64)
        self._padding_before = np.array([play.before for play in plays], dtype=np.int64)
        self._padding_after = np.array([play.after for play in plays], dtype=np.int64)
        self._sample_rate = device.sample_rate
        self._sequencer = sequencer
        self._opening = opening
        self._readout = readout
        self._most_rounded = 0.0  # samples
        self._most_padded = 0.0
        self._most_readout_rounded = 0.0

    def place(self, score: Score) -> PlacedRun:
        """One run, with each wait as near to the score's as the target allows."""
        if sum(score.waits) > MAX_RUN_SECONDS:
            raise DeviceError(f"has a run of over {MAX_RUN_SECONDS:g} s. Shorten its waits.")
        sequencer = self._sequencer
        plays = zip(score.gates, score.scales, strict=True)
        gates = np.array([self._index_of[play] for play in plays], dtype=np.int64)

        # Each array from here on is in samples, and has one entry for each wait.
        wanted = np.array(score.waits) * self._sample_rate
        if not len(gates):  # even a run with nothing in it takes some time
            wanted = np.maximum(wanted, sequencer.shortest if sequencer else 1)
        previous_play = np.concatenate(([0], self._lengths[gates]))
        padding = np.concatenate(([0], self._padding_after[gates]))
        padding += np.append(self._padding_before[gates], 0)
        least_gaps = np.zeros(len(wanted))
        least_gaps[0] = self._opening
        gaps = np.maximum(wanted - padding, least_gaps)
        gap_ends = self._gap_ends(gaps, previous_play)
        achieved = np.diff(gap_ends, prepend=0) - previous_play + padding
        self._record_changes(achieved, wanted, padding + least_gaps)

        phases = np.round(np.array(score.phases) / math.tau, _PHASE_DECIMALS) % 1
        phases = np.round(phases, _PHASE_DECIMALS)  # taking whole turns off has rounded anew
        length = int(gap_ends[-1])
        readout = self._place_readout(gaps, previous_play)
        return PlacedRun(gates, phases, gap_ends[:-1], length, score.frame, score.values, readout)

    def _gap_ends(self, gaps: FloatArray, previous_play: IntArray) -> IntArray:
        """The sample at which each gap ends, if it follows a play of that many samples."""
        sequencer = self._sequencer
        if sequencer:
            return sequencer.edges(previous_play + sequencer.nearest_gaps(gaps, previous_play))
        return np.cumsum(previous_play + nearest_multiples(gaps, 1))

    def _place_readout(self, gaps: FloatArray, previous_play: IntArray) -> Span | None:
        """The marker after a run with these gaps. Its delay and its duration are two gaps more."""
        if self._readout is None:
            return None
        delay = self._readout.delay * self._sample_rate
        duration = self._readout.duration * self._sample_rate
        shortest = 1
        if self._sequencer:
            shortest = max(self._sequencer.shortest, self._sequencer.shortest_readout)
        all_gaps = np.append(gaps, [delay, max(duration, shortest)])
        ends = self._gap_ends(all_gaps, np.append(previous_play, [0, 0]))
        run_end, rise, fall = ends[-3:].tolist()
        self._most_readout_rounded = max(
            self._most_readout_rounded, abs(rise - run_end - delay), abs(fall - rise - duration)
        )
        return rise, fall

    def _record_changes(self, achieved: IntArray, wanted: FloatArray, least: FloatArray) -> None:
        """Keep the largest change to a wait, in samples.

        A wait that was wanted shorter than the `least` possible is *padded*. Others are *rounded*.
        """
        changes = achieved - wanted
        # Zeros before or after a whole run delay no gate, unless a wait was asked for there.
        matters = wanted > 0
        matters[1:-1] = True
        too_short = wanted <= least
        self._most_padded = changes[matters & too_short].max(initial=self._most_padded)
        self._most_rounded = np.abs(changes[matters & ~too_short]).max(initial=self._most_rounded)

    def notes(self) -> tuple[str, ...]:
        """Sentences on what was changed in all runs so far."""
        notes = []
        if self._most_rounded > _NEGLIGIBLE:
            most = format_time(self._most_rounded / self._sample_rate, 3)
            notes.append(f"Waits were moved by up to {most} to fit the target's clock.")
        if self._most_padded > _NEGLIGIBLE:
            most = format_time(self._most_padded / self._sample_rate, 3)
            notes.append(
                f"The gates' padding adds up to {most} of idle time where no wait is long enough "
                "to hold it."
            )
        if self._most_readout_rounded > _NEGLIGIBLE:
            most = format_time(self._most_readout_rounded / self._sample_rate, 3)
            notes.append(
                f"The readout's delay and duration were changed by up to {most} to fit the "
                "target's clock."
            )
        return tuple(notes)
