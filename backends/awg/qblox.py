"""Qblox QCM: offsets for flat stretches, waveform memory for the rest, and a routine per gate."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from walshcompile.arrays import IntArray
from walshcompile.errors import DeviceError
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Backend, Files, Layout
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device

from .limits import active_span, check_limits, content_of, damaged
from .q1asm import LONGEST, SHORTEST, UNITY, Sequencer, overflow

SEQUENCE = "sequence.json"

_OPENING = "# walshcompile Q1ASM program, format 1"
_LEAD_IN = 200  # ns after the sync, in which the processor fills the real-time queue
# A level costs two instructions of 4 ns, so runs shorter than 8 ns would drain the queue.
# The longer thresholds trade waveform memory for fewer instructions and waveforms.
_SHORTEST_FLATS = (8, 32, 128, 512)


@dataclass(frozen=True, kw_only=True)
class QbloxOptions:
    """`marker` raises marker output 1 during the gate."""

    marker: bool = False


class Qblox(Backend):
    """Writes `sequence.json`. Its one `jmp` instruction chooses the gate."""

    Options = QbloxOptions

    def check(self, device: Device) -> None:
        """The rate and the word size are fixed."""
        check_limits(device, self.preset({}), self.facts()["limits"])

    def layout(self, gate: Gate, device: Device) -> Layout:
        """One level for each segment, which then costs no waveform memory."""
        return Layout(hold="segment")

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One document for all the gates, with the first one chosen."""
        if len(set(map(_label, gates))) < len(gates):
            raise DeviceError("two names differ only in '-' against '__'. Rename one.", "gates")
        problems = []
        for shortest_flat in _SHORTEST_FLATS:
            waves: dict[bytes, int] = {}
            lines = [
                _OPENING,
                # The sequencer multiplies by gain / 32768, and the top gain is 32767. So only a
                # negative gain, on negated waveforms, leaves every code as it is.
                f"set_awg_gain {-UNITY},{-UNITY}",
                "wait_sync 4",
                f"wait {_LEAD_IN}",
                f"jmp @{_label(next(iter(gates)))}  # chooses the gate",
            ]
            for name, codes in gates.items():
                first, *rest = _routine(codes, device.options["marker"], shortest_flat, waves)
                lines += [f"{_label(name)}: {first}", *rest]
            problem = overflow(len(lines), [len(wave) // 2 for wave in waves])
            if problem is None:
                return {SEQUENCE: _document(lines, waves)}
            problems.append(problem)
        raise DeviceError(
            f"the gates together need {problems[0]}. Only levels held for 8 ns or more are free of "
            "waveform memory. Split the job, use square segments without `smooth`, or leave the "
            "intermediate frequency to the sequencer's own oscillator.",
            "gates",
        )

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """Run the program for each gate, minding the sequencer's limits and its timing."""
        content = content_of(files, SEQUENCE)
        try:
            document = json.loads(content)
            program = document["program"]
            waves = {
                wave["index"]: np.array(wave["data"], dtype=np.float64)
                for wave in document["waveforms"].values()
            }
            known = program.startswith(f"{_OPENING}\n")
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            known = False
        if not known:
            raise damaged(SEQUENCE, "is not a sequence that this version can read")
        gates = {}
        try:
            sequencer = Sequencer(program, waves)
            for name in names:
                gates[name] = sequencer.play(_label(name))
        except ValueError as error:
            raise damaged(SEQUENCE, f"cannot be played: {error}") from None
        return gates


def _label(name: str) -> str:
    return f"gate_{name.replace('-', '__')}"


def _document(lines: list[str], waves: Mapping[bytes, int]) -> bytes:
    waveforms = {
        f"wave_{index}": {"data": (-np.frombuffer(wave, np.int16) / UNITY).tolist(), "index": index}
        for wave, index in waves.items()
    }
    program = "\n".join(lines) + "\n"
    document = {"program": program, "waveforms": waveforms, "weights": {}, "acquisitions": {}}
    return json.dumps(document).encode()


def _routine(codes: Codes, marker: bool, shortest_flat: int, waves: dict[bytes, int]) -> list[str]:
    """The instructions of one gate. Adds the waveforms that they play to `waves`."""
    samples, lines = codes.samples(), []
    rise, fall = _marker_edges(codes) if marker else (0, codes.length)
    for begin, end in pairwise(sorted({0, rise, fall, codes.length})):
        if marker:
            lines.append(f"set_mrk {int(begin == rise)}")
        for start, stop in _stretches(samples[begin:end], shortest_flat):
            lines += _hold(samples[begin + start : begin + stop], waves)
    # Only an update applies an offset, so the gate's last level would otherwise stay on.
    return [*lines, *["set_mrk 0"] * marker, "set_awg_offs 0,0", f"upd_param {SHORTEST}", "stop"]


def _marker_edges(codes: Codes) -> tuple[int, int]:
    """The gate's span, widened where an edge would leave too little time for an instruction."""
    rise, fall = active_span(codes)
    if fall - rise < SHORTEST:
        return 0, codes.length
    return rise * (rise >= SHORTEST), fall if codes.length - fall >= SHORTEST else codes.length


def _stretches(samples: IntArray, shortest_flat: int) -> Iterator[tuple[int, int]]:
    """Cut around each long run of one level, keeping every stretch 8 samples or longer."""
    least = _SHORTEST_FLATS[0]
    ticks = Codes.from_samples(samples).merged().ticks
    ends, done = np.cumsum(ticks), 0
    for row in np.flatnonzero(ticks >= shortest_flat):
        start, stop = int(ends[row] - ticks[row]), int(ends[row])
        # A short ragged stretch on either side borrows samples from the run.
        if start > done:
            start = max(start, done + least)
        if stop < len(samples):
            stop = min(stop, len(samples) - least)
        if stop - start >= least:
            if start > done:
                yield done, start
            yield start, stop
            done = stop
    if done < len(samples):
        yield done, len(samples)


def _hold(samples: IntArray, waves: dict[bytes, int]) -> list[str]:
    """The instructions that put out a stretch. A flat channel is an offset."""
    flat = [bool((channel == channel[0]).all()) for channel in samples.T]
    offsets = f"set_awg_offs {samples[0, 0] * flat[0]},{samples[0, 1] * flat[1]}"
    count = -(-len(samples) // LONGEST)
    first, *rest = ((len(samples) + k) // count for k in range(count))
    if all(flat):
        return [offsets, f"upd_param {first}", *(f"wait {duration}" for duration in rest)]
    played = (np.zeros(SHORTEST) if flat[k] else samples[:, k] for k in (0, 1))
    i, q = (waves.setdefault(wave.astype(np.int16).tobytes(), len(waves)) for wave in played)
    return [offsets, f"play {i},{q},{len(samples)}"]
