"""Samples as Qblox instructions and waveforms, and the document that holds them."""

import itertools
import json
from collections.abc import Iterator, Mapping

import numpy as np

from walshcompile.arrays import FloatArray, IntArray
from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codes, even_parts

from .limits import content_of, damaged
from .q1asm import LONGEST, SHORTEST, UNITY, Wiring

LEAD_IN = 200  # ns after the sync, in which the processor fills the real-time queue
# A level costs two instructions of 4 ns, so runs shorter than 8 ns would drain the queue.
# The longer thresholds trade waveform memory for fewer instructions and waveforms.
SHORTEST_FLATS = (8, 32, 128, 512)
# The shortest flat, and if not zero, about half the length of the pieces into which the rest is
# cut.
Packing = tuple[int, int]
PACKINGS = [*((flat, 0) for flat in SHORTEST_FLATS), *((32, reach) for reach in (64, 24, 8))]
# The sequencer multiplies by gain / 32768, and the top gain is 32767. So only a negative gain, on
# negated waveforms, leaves every code as it is.
UNIT_GAIN = f"set_awg_gain {-UNITY},{-UNITY}"


def document(lines: list[str], waves: Mapping[bytes, int]) -> bytes:
    """A program and its waveforms, as the vendor's driver takes them."""
    waveforms = {
        f"wave_{index}": {"data": (-np.frombuffer(wave, np.int16) / UNITY).tolist(), "index": index}
        for wave, index in waves.items()
    }
    program = "\n".join(lines) + "\n"
    whole = {"program": program, "waveforms": waveforms, "weights": {}, "acquisitions": {}}
    return json.dumps(whole).encode()


def lead_in(wiring: Wiring) -> list[str]:
    """The wait before the first sample, in which an RF module opens its switches."""
    return (
        [wiring.setting(False), f"upd_param {LEAD_IN}"] if wiring.switches else [f"wait {LEAD_IN}"]
    )


def stretches(samples: IntArray, packing: Packing) -> Iterator[tuple[int, int]]:
    """The parts of a buffer that each take one instruction."""
    shortest_flat, reach = packing
    for start, stop in _around_flats(samples, shortest_flat):
        cuts = (start + _landmarks(samples[start:stop], reach)).tolist() if reach else []
        yield from itertools.pairwise([start, *cuts, stop])


def _landmarks(samples: IntArray, reach: int) -> IntArray:
    """Places that depend only on the samples near them, so that repeats are cut alike.

    Equal pieces then share a waveform. A place has the least hash within `reach` samples.
    """
    from scipy.ndimage import minimum_filter1d

    words = samples.astype(np.int64) @ [40503, 65599]
    hashes = (words * 2654435761 + np.roll(words, 1) * 97531) % 1000003
    places = np.flatnonzero(hashes == minimum_filter1d(hashes, 2 * reach + 1))
    places = places[np.diff(places, prepend=0) >= SHORTEST_FLATS[0]]
    return places[places <= len(samples) - SHORTEST_FLATS[0]]


def _around_flats(samples: IntArray, shortest_flat: int) -> Iterator[tuple[int, int]]:
    """Cut around each long run of one level, keeping every stretch 8 samples or longer."""
    least = SHORTEST_FLATS[0]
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


def hold(samples: IntArray, waves: dict[bytes, int]) -> list[str]:
    """The instructions that put out a stretch. A flat channel is an offset."""
    flat = [bool((channel == channel[0]).all()) for channel in samples.T]
    offsets = f"set_awg_offs {samples[0, 0] * flat[0]},{samples[0, 1] * flat[1]}"
    first, *rest = even_parts(len(samples), LONGEST)
    if all(flat):
        return [offsets, f"upd_param {first}", *(f"wait {duration}" for duration in rest)]
    played = (np.zeros(SHORTEST) if flat[k] else samples[:, k] for k in (0, 1))
    i, q = (waves.setdefault(wave.astype(np.int16).tobytes(), len(waves)) for wave in played)
    return [offsets, f"play {i},{q},{len(samples)}"]


def read_document(files: Files, path: str, opening: str) -> tuple[str, dict[int, FloatArray]]:
    """The program in a document, which must begin with the line `opening`, and its waveforms."""
    content = content_of(files, path)
    try:
        whole = json.loads(content)
        waves: dict[int, FloatArray] = {
            w["index"]: np.array(w["data"], np.float64) for w in whole["waveforms"].values()
        }
        if whole["program"].startswith(f"{opening}\n"):
            return whole["program"], waves
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        pass
    raise damaged(path, "is not a sequence that this version can read")
