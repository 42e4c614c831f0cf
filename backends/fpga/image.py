"""The Walsh core's image: what it holds, what that plays, and its bytes."""

import zlib
from dataclasses import dataclass
from typing import Any

import construct
import numpy as np

from walshcompile.arrays import IntArray
from walshcompile.errors import DeviceError, InputError
from walshcompile.hardware.codes import Codes
from walshcompile.limits import MAX_SAMPLES
from walshcompile.walsh import inverse_walsh_transform

from . import registers
from .registers import CHECKSUM, HOLD, IDENTITY, INDEX, LEVEL, REST, SHAPE, Word

FULL_SCALE = LEVEL.fields["i"].values[-1]
MAX_BINS = len(INDEX.fields["paley"].values)


@dataclass(frozen=True)
class Terms:
    """Σ (I + iQ) W_paley on `bins` bins of `ticks` clocks each, then `rest` clocks of zero."""

    bins: int
    ticks: int
    rest: int
    entries: tuple[tuple[int, int, int], ...]  # Paley index, I, Q


@dataclass(frozen=True)
class Table:
    """Levels in the order played."""

    entries: tuple[tuple[int, int, int], ...]  # clocks, I, Q


Image = Terms | Table


def _word(word: Word) -> Any:
    return construct.ExprAdapter(
        construct.Int32ul,
        decoder=lambda value, _: word.unpack(value),
        encoder=lambda values, _: word.pack(values),
    )


def _entries(first: Word) -> Any:
    return construct.Sequence(_word(first), _word(LEVEL))[lambda this: this.shape["count"]]


def _holds_terms(this: Any) -> bool:
    return bool(this.identity["kind"] == registers.TERMS)


_HEADER = construct.Struct("identity" / _word(IDENTITY), "shape" / _word(SHAPE))
_BODY = _HEADER + construct.Struct(
    "hold" / construct.If(_holds_terms, _word(HOLD)),
    "rest" / construct.If(_holds_terms, _word(REST)),
    "entries" / construct.IfThenElse(_holds_terms, _entries(INDEX), _entries(HOLD)),
)
IMAGE = construct.Struct(
    "body" / construct.RawCopy(_BODY),
    CHECKSUM.name / construct.Checksum(construct.Int32ul, zlib.crc32, construct.this.body.data),
)


def image_size(kind: int, count: int) -> int:
    """The bytes in an image of that kind with `count` terms or rows."""
    return (20 if kind == registers.TERMS else 12) + 8 * count


def build_image(image: Image) -> bytes:
    """The image's bytes. A value that overflows its field is an error."""
    body: dict[str, Any]
    if isinstance(image, Terms):
        kind, bins, first = registers.TERMS, image.bins, "paley"
        body = {"hold": {"ticks": image.ticks}, "rest": {"ticks": image.rest}}
    else:
        kind, bins, first = registers.TABLE, 0, "ticks"
        body = {"hold": None, "rest": None}
    body["identity"] = {"magic": registers.MAGIC, "version": registers.VERSION, "kind": kind}
    body["shape"] = {"count": len(image.entries), "bins": bins}
    body["entries"] = [({first: lead}, {"i": i, "q": q}) for lead, i, q in image.entries]
    return bytes(IMAGE.build({"body": {"value": body}}))


def parse_image(data: bytes) -> Image:
    """What the bytes hold. The error for anything but a whole, unaltered image names the fault."""
    if len(data) < _HEADER.sizeof():
        raise InputError(f"is cut short: {len(data)} bytes do not hold an image's header.")
    header = _HEADER.parse(data)
    identity, shape = header.identity, header.shape
    if identity["magic"] != registers.MAGIC:
        raise InputError("is not a Walsh core image: it does not start with the letters WC.")
    if identity["version"] != registers.VERSION:
        raise InputError(
            f"has format version {identity['version']}, "
            f"and this walshcompile reads version {registers.VERSION}."
        )
    if identity["kind"] not in (registers.TERMS, registers.TABLE):
        raise InputError(f"is of the unknown kind {identity['kind']}.")
    size = image_size(identity["kind"], shape["count"])
    if len(data) != size:
        fault = "cut short" if len(data) < size else "too long"
        raise InputError(f"is {fault}: it has {len(data)} bytes, and its header says {size}.")
    try:
        body = IMAGE.parse(data).body.value
    except construct.ChecksumError:
        raise InputError("was altered: its checksum does not match.") from None
    entries = tuple((*lead.values(), level["i"], level["q"]) for lead, level in body.entries)
    if identity["kind"] == registers.TERMS:
        return Terms(shape["bins"], body.hold["ticks"], body.rest["ticks"], entries)
    if shape["bins"]:
        raise InputError("gives a number of bins, which a table does not have.")
    return Table(entries)


def play(image: Image) -> Codes:
    """What the core puts out after one trigger. An image that it would misplay is an error."""
    if not image.entries:
        raise InputError("has no terms or rows.")
    entries = np.array(image.entries, dtype=np.int64)
    if isinstance(image, Terms):
        ticks, words = _synthesize(image, entries)
    else:
        ticks, words = entries[:, 0], entries[:, 1:]
    if ticks.min() < 1:
        raise InputError("holds a level for no time.")
    if ticks.sum() > MAX_SAMPLES:
        raise InputError(f"plays {ticks.sum()} samples, over the limit of {MAX_SAMPLES}.")
    if np.abs(words).max() > FULL_SCALE:
        raise DeviceError(f"reaches code {np.abs(words).max()}, over full scale ({FULL_SCALE}).")
    return Codes(ticks, words.astype(np.int16))


def _synthesize(image: Terms, entries: IntArray) -> tuple[IntArray, IntArray]:
    if image.bins.bit_count() != 1:
        raise InputError(f"has {image.bins} bins, which is not a power of two.")
    if entries[:, 0].max() >= image.bins:
        raise InputError(f"has Paley index {entries[:, 0].max()} on only {image.bins} bins.")
    spectrum = np.zeros((image.bins, 2))
    np.add.at(spectrum, entries[:, 0], entries[:, 1:])
    # Sums of 16-bit integers are exact in floating point.
    words = np.column_stack([inverse_walsh_transform(part) for part in spectrum.T])
    ticks = np.full(image.bins, image.ticks)
    if image.rest:
        ticks, words = np.append(ticks, image.rest), np.vstack((words, (0, 0)))
    return ticks, words.astype(np.int64)
