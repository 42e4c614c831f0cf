"""What the compiler needs from a QICK board description, the JSON of `soccfg.dump_cfg()`."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Self

from walshcompile.arguments import Number, convert
from walshcompile.errors import InputError, located, shown
from walshcompile.io.text import read_text
from walshcompile.limits import MAX_JOB_BYTES

from ..fitting import DoesNotFit

GENERATOR_TYPE = "axis_signal_gen_v6"
_USUAL_CORE_MHZ = 200  # the processor's clock, for a description that does not give it
_USUAL_QUEUE_DEPTH = 512  # of each of the processor's outputs, likewise
_FIRST_WAITING_REVISION = 25  # of the tProc; an earlier one goes on sending to a full queue
_LARGEST_DENOMINATOR = 10**6  # of the two clocks' ratio; a larger one would be rounding
_SHORTEST_WAVE = 3  # fabric cycles
_DISPATCH_TICKS = 5  # the tProc sends a port at most one wave in this many timing ticks

_Megahertz = Annotated[float, Number(None, 1e-3, 1e6)]
_GENERATOR_KEYS = {
    "type": str,
    "has_dds": bool,
    "f_fabric": _Megahertz,
    "f_dds": _Megahertz,
    "maxv": Annotated[int, Number(None, 1, 2**15 - 1)],
    "tmux_ch": Annotated[int, Number(None, 0, 255)] | None,
    "tproc_ch": Annotated[int, Number(None, 0, 255)] | None,
}
_PROCESSOR_KEYS = {
    "type": str,
    "f_time": _Megahertz,
    "wmem_size": Annotated[int, Number(None, 1, 2**20)],
    "pmem_size": Annotated[int, Number(None, 1, 2**20)] | None,
    "f_core": _Megahertz | None,
    "revision": Annotated[int, Number(None, 0, 2**20)],
    "fifo_depth": Annotated[int, Number(None, 2, 2**20)],
    # For each: the kind of the tProc's port, that port's number, a bit of it, and the pin's name.
    "output_pins": Sequence[tuple[str, Annotated[int, Number(None, 0, 31)], int, str]],
}
_OPTIONAL = ("tmux_ch", "tproc_ch", "pmem_size", "f_core")  # the last three are for circuits
_KEPT_IF_GIVEN = ("revision", "fifo_depth", "output_pins")  # earlier builds lack these
_REMEDY = "Save the board's description with soccfg.dump_cfg()."


def read_board(path: Path) -> Any:
    """The JSON in a description file."""
    text = read_text(path, MAX_JOB_BYTES)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not JSON ({error}). {_REMEDY}", source=str(path)) from None


def essentials(board: Any, generator: int) -> dict[str, Any]:
    """The description checked and cut down to what a build needs, in the same structure."""
    generators = _entries(board, "gens")
    processors = _entries(board, "tprocs")
    if generator >= len(generators):
        raise InputError(
            f"has generators 0 to {len(generators) - 1}, but device.generator is {generator}."
        )
    with located("tprocs[0]"):
        processor = _picked(processors[0], _PROCESSOR_KEYS, "qick_processor", "tProc v2 firmware")
    with located(f"gens[{generator}]"):
        remedy = "a full-speed generator in device.generator"
        chosen = _picked(generators[generator], _GENERATOR_KEYS, GENERATOR_TYPE, remedy)
        if not chosen["has_dds"]:
            raise InputError(f"has no DDS, so it cannot set a phase. Use {remedy}.")
    placeholders: list[dict[str, Any]] = [{} for _ in range(generator)]  # so it keeps its index
    return {"gens": [*placeholders, chosen], "tprocs": [processor]}


def _entries(board: Any, key: str) -> list[Any]:
    entries = board.get(key) if isinstance(board, Mapping) else None
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"lists no {key!r}. {_REMEDY}")
    return list(entries)


def _picked(entry: Any, hints: Mapping[str, Any], kind: str, remedy: str) -> dict[str, Any]:
    """The keys in `hints` of an entry whose type must be `kind`, each checked against its hint."""
    stated_kind = entry.get("type") if isinstance(entry, Mapping) else None
    if stated_kind != kind:
        raise InputError(f"is of type {shown(stated_kind)}, not {kind!r}. Use {remedy}.")
    picked = {}
    for key, hint in hints.items():
        if key in _KEPT_IF_GIVEN and key not in entry:
            continue
        with located(key):
            if key not in entry and key not in _OPTIONAL:
                raise InputError(f"is missing. {_REMEDY}")
            picked[key] = convert(entry.get(key), hint)
    return picked


def _first_trigger(pins: Sequence[tuple[str, int, int, str]] | None) -> int | None:
    if pins is None:
        return 0
    return next((port for kind, port, _, _ in pins if kind == "trig"), None)


@dataclass(frozen=True, kw_only=True)
class Generator:
    """One generator and its two clocks. Rates are in Hz.

    Waves last whole cycles of the generator's fabric clock, but the tProc starts them on ticks of
    its own timing clock. `port` is the generator's place behind the tProc's `output`, or 0.
    `queue_size` waves can wait in the tProc for their tick. Its `revision` may be unknown.
    `trigger` is its first trigger port that reaches a pin, or 0 if no pins are listed.
    """

    fabric_rate: float
    dds_rate: float
    cycles_per_tick: Fraction
    largest_gain: int
    port: int
    table_size: int
    output: int | None
    program_size: int | None
    core_rate: float
    queue_size: int
    revision: int | None
    trigger: int | None = field(compare=False)  # it changes nothing that the generator plays

    @classmethod
    def of(cls, board: Any, index: int) -> Self:
        """The generator with that index in a board description."""
        kept = essentials(board, index)
        generator = kept["gens"][index]
        [processor] = kept["tprocs"]
        # Both clocks come from one reference, so their ratio is a small fraction.
        ratio = Fraction(generator["f_fabric"] / processor["f_time"])
        return cls(
            fabric_rate=generator["f_fabric"] * 1e6,
            dds_rate=generator["f_dds"] * 1e6,
            cycles_per_tick=ratio.limit_denominator(_LARGEST_DENOMINATOR) or ratio,  # never zero
            largest_gain=generator["maxv"],
            port=generator["tmux_ch"] or 0,
            table_size=processor["wmem_size"],
            output=generator["tproc_ch"],
            program_size=processor["pmem_size"],
            core_rate=(processor["f_core"] or _USUAL_CORE_MHZ) * 1e6,
            queue_size=processor.get("fifo_depth", _USUAL_QUEUE_DEPTH) - 1,  # one to spare
            revision=processor.get("revision"),
            trigger=_first_trigger(processor.get("output_pins")),
        )

    def check_queue(self, wave_count: int) -> None:
        """Raise DoesNotFit if the tProc could lose some of the waves that one program sends.

        It runs far ahead of the output, so all of them may be in its queue together.
        """
        waits_for_room = self.revision is not None and self.revision >= _FIRST_WAITING_REVISION
        if waits_for_room or wave_count <= self.queue_size:
            return
        remedy = f"This board has revision {self.revision}. Update its firmware, or send fewer."
        if self.revision is None:
            remedy = f"This board's revision is not stated. {_REMEDY} Then compile the job again."
        raise DoesNotFit(
            f"sends {wave_count:,} waves in all, and a tProc before revision "
            f"{_FIRST_WAITING_REVISION} corrupts them once {self.queue_size:,} are queued",
            remedy,
        )

    @property
    def shortest_wave(self) -> int:
        """The fewest cycles after which the next wave has surely arrived.

        One is added for the crossing between the clocks.
        """
        return max(_SHORTEST_WAVE, self.cycles(_DISPATCH_TICKS) + 1)

    def cycles(self, ticks: int) -> int:
        """The most fabric cycles that can start within that many timing ticks."""
        return math.ceil(ticks * self.cycles_per_tick)

    def ticks(self, cycles: int) -> int:
        """The whole timing ticks within that many fabric cycles."""
        return math.floor(cycles / self.cycles_per_tick)
