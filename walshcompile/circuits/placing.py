"""A circuit's scores on the target's clock."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import DeviceError
from ..hardware.device import Device
from ..hardware.playlist import Playlist, Sequencer
from ..limits import MAX_RUN_SECONDS
from ..units import format_time
from .score import Score

_DIGITS = 11  # of a phase in turns, so that equal phases are equal numbers


@dataclass(frozen=True, eq=False)
class PlacedRun:
    """Play k is gate `gates[k]` of the library, turned by `phases[k]` turns, from `starts[k]` on.

    The run has `length` samples. `frame` and `values` are those of its score.
    """

    gates: IntArray
    phases: FloatArray
    starts: IntArray
    length: int
    frame: float
    values: Mapping[str, float]

    def playlist(self, device: Device) -> Playlist:
        """With the carrier's phase, which runs on from the start of the run."""
        cycles = device.intermediate_frequency / (math.tau * device.sample_rate)
        turns = np.round(self.phases + cycles * self.starts % 1, 9) % 1 if cycles else self.phases
        return Playlist(self.gates, turns, self.starts, self.length)


@dataclass(frozen=True, eq=False)
class Placement:
    """The `runs` of a circuit, whose library has the first `lengths` samples of these `gates`.

    A build stores this. `buffered` tells that each run was encoded like one long gate.
    """

    gates: tuple[str, ...]
    lengths: tuple[int, ...]
    runs: tuple[PlacedRun, ...]
    notes: tuple[str, ...]
    buffered: bool = False

    @classmethod
    def of(
        cls,
        scores: Sequence[Score],
        lengths: Mapping[str, int],
        device: Device,
        sequencer: Sequencer | None,
    ) -> Self:
        """Each wait is rounded on its own, so that equal waits stay equal."""
        names = tuple(dict.fromkeys(itertools.chain.from_iterable(s.gates for s in scores)))
        places, sizes = {n: k for k, n in enumerate(names)}, np.array([lengths[n] for n in names])
        step, shortest = (sequencer.step, sequencer.shortest) if sequencer else (1, 1)
        runs, moved = [], 0.0
        for score in scores:
            if sum(score.waits) > MAX_RUN_SECONDS:
                raise DeviceError(f"has a run of over {MAX_RUN_SECONDS:g} s. Shorten its waits.")
            gates = np.array([places[name] for name in score.gates], dtype=np.int64)
            wanted = np.array(score.waits) * device.sample_rate
            waits = np.floor(wanted / step + 0.5 + 1e-9).astype(np.int64) * step
            waits = np.where(wanted < shortest, shortest * (wanted >= shortest / 2), waits)
            if not len(gates):  # even a run with nothing in it takes some time
                waits, wanted = np.maximum(waits, shortest), np.maximum(wanted, shortest)
            spans = waits + np.append(0, sizes[gates]).astype(np.int64)
            edges = sequencer.edges(spans) if sequencer else np.cumsum(spans)
            moved = max(
                moved, float(np.abs(np.diff(edges, prepend=0) - spans + waits - wanted).max())
            )
            phases = np.round(np.array(score.phases) / math.tau, _DIGITS) % 1
            phases = np.round(phases, _DIGITS)
            runs.append(
                PlacedRun(gates, phases, edges[:-1], int(edges[-1]), score.frame, score.values)
            )
        most = format_time(moved / device.sample_rate, 3)
        notes = (f"Waits were moved by up to {most} to fit the target's clock.",) * (moved > 1e-3)
        return cls(names, tuple(int(size) for size in sizes), tuple(runs), notes)

    @cached_property
    def elements(self) -> "Elements":
        """Every play and every gap between plays, of all runs in a row."""
        sizes, rows = np.array(self.lengths, dtype=np.int64), []
        for index, run in enumerate(self.runs):
            edges = np.column_stack((run.starts, run.starts + sizes[run.gates])).ravel()
            edges, gates = np.concatenate(([0], edges, [run.length])), np.full(len(edges) + 1, -1)
            gates[1::2] = run.gates
            columns = [np.full(len(gates), index), gates, edges[:-1], np.diff(edges)]
            rows.append(np.array(columns)[:, np.diff(edges) > 0])
        runs, gates, starts, lengths = np.concatenate(rows, axis=1)
        phases = np.zeros(len(gates))
        phases[gates >= 0] = np.concatenate([run.phases for run in self.runs])
        return Elements(runs, gates, starts, lengths, phases)


@dataclass(frozen=True, eq=False)
class Elements:
    """For each element: its run, its gate or -1 for a gap, its samples, and its phase in turns."""

    runs: IntArray
    gates: IntArray
    starts: IntArray
    lengths: IntArray
    phases: FloatArray

    @cached_property
    def spans(self) -> list[slice]:
        """The elements of each run."""
        edges = np.searchsorted(self.runs, np.arange(self.runs[-1] + 2)).tolist()
        return list(itertools.starmap(slice, itertools.pairwise(edges)))
