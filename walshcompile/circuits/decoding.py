"""What a target would put out, cut into the plays that the circuit asked for."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..arrays import IntArray
from ..errors import InputError
from ..hardware.codes import Codes, Span
from ..hardware.playlist import RunOutput
from ..signal_path.repeats import find_repeats, labels_of_rows
from .placing import PlacedRun


class Aligner:
    """Gives one wave for each play. Equal waves, in any run, become one of its `waves`.

    `play_lengths` has the samples in a play of each gate of the library. Output outside the plays
    is an error.
    """

    def __init__(self, play_lengths: Sequence[int]) -> None:
        self._play_lengths = np.array(play_lengths, dtype=np.int64)
        self.waves: list[Codes] = []
        self._nonzero_counts: list[int] = []  # for each wave, of its I and Q in all samples
        self._wave_by_content: dict[tuple[bytes, bytes], int] = {}
        # The same by the raw output, so that a play which comes again needs no new `Codes`.
        self._wave_by_output: dict[Hashable, int] = {}

    def align_buffer(self, run: PlacedRun, buffer: Codes) -> RunOutput:
        """A run that was one buffer, as one wave for each play."""
        samples = buffer.samples()
        if len(samples) < run.length:
            raise _mismatch()
        _check_readout(run, buffer.readout)
        stops = run.starts + self._play_lengths[run.gates]
        waves = []
        for start, stop in zip(run.starts.tolist(), stops.tolist(), strict=True):
            play = samples[start:stop]
            key = play.tobytes()
            if key not in self._wave_by_output:
                self._wave_by_output[key] = self._index_of(Codes.from_samples(play))
            waves.append(self._wave_by_output[key])
        nonzero_in_plays = sum(self._nonzero_counts[wave] for wave in waves)
        if np.count_nonzero(samples) != nonzero_in_plays:
            raise _mismatch()
        index = np.array(waves, dtype=np.int64)
        return RunOutput(self.waves, index, run.starts, len(samples), readout=buffer.readout)

    def align_pieces(self, run: PlacedRun, output: RunOutput) -> RunOutput:
        """A run that a sequencer puts out in pieces of its own, as one wave for each play."""
        _check_readout(run, output.readout)
        # A decoder cannot tell the zeros that end a run from the delay of its readout.
        if not run.readout and output.length != run.length:
            raise _mismatch()
        wave_drives = np.array([codes.words.any() for codes in output.waves], dtype=np.bool_)
        piece_drives = wave_drives[output.index]
        piece_waves = output.index[piece_drives]
        starts = output.starts[piece_drives]

        # Play k has the pieces from `edges[k]` up to `edges[k + 1]`.
        edges = np.searchsorted(starts, np.append(run.starts, run.length))
        if edges[0] > 0 or edges[-1] < len(starts):
            raise _mismatch()
        piece_counts = np.diff(edges)
        offsets = starts - np.repeat(run.starts, piece_counts)
        lengths = self._play_lengths[run.gates]

        # Most often each play is one piece, and a long run then has few that differ.
        labels = np.arange(len(lengths))
        if len(lengths) and (piece_counts == 1).all():
            labels = labels_of_rows([lengths, piece_waves, offsets])
        repeats = find_repeats(labels)
        waves = []
        for play in repeats.leaders.tolist():
            span = slice(edges[play], edges[play + 1])
            pieces = [output.waves[wave] for wave in piece_waves[span].tolist()]
            waves.append(self._wave_of(pieces, offsets[span].tolist(), int(lengths[play])))
        index = np.array(waves, dtype=np.int64)[repeats.slots]
        return RunOutput(self.waves, index, run.starts, run.length, output.obstacle, output.readout)

    def _wave_of(self, pieces: Sequence[Codes], offsets: Sequence[int], length: int) -> int:
        """The index in `waves` of a play of `length` samples, with each piece at its offset."""
        key = length, *pieces, *offsets
        if key not in self._wave_by_output:
            self._wave_by_output[key] = self._index_of(_joined(pieces, offsets, length))
        return self._wave_by_output[key]

    def _index_of(self, codes: Codes) -> int:
        """The index in `waves` of a wave with these samples, which is added if it is new."""
        merged = codes.merged()
        key = merged.ticks.tobytes(), merged.words.astype(np.int64).tobytes()
        if key not in self._wave_by_content:
            self._wave_by_content[key] = len(self.waves)
            self.waves.append(merged)
            self._nonzero_counts.append(int(merged.ticks @ (merged.words != 0).sum(axis=1)))
        return self._wave_by_content[key]


def _joined(pieces: Sequence[Codes], offsets: Sequence[int], length: int) -> Codes:
    """`length` samples, with each piece from its offset on and zeros around them."""
    zero_word = np.zeros((1, 2), dtype=np.int64)
    tick_parts: list[IntArray] = []
    word_parts: list[IntArray] = []
    end = 0
    for piece, offset in zip(pieces, offsets, strict=True):
        tick_parts += [np.array([offset - end]), piece.ticks]
        word_parts += [zero_word, piece.words]
        end = offset + piece.length
    ticks = np.concatenate([*tick_parts, np.array([length - end])])
    words = np.concatenate([*word_parts, zero_word])
    if ticks.min() < 0:  # pieces overlap, or one outlasts the play
        raise _mismatch()
    return Codes(ticks[ticks > 0], words[ticks > 0])


def _check_readout(run: PlacedRun, decoded: Span | None) -> None:
    """Refuse files whose readout marker is not high just when the placement says."""
    if decoded != run.readout:
        raise InputError(
            "does not raise its readout marker when the circuit says. Compile the job again."
        )


def _mismatch() -> InputError:
    """The error for files that do not play what the placement says."""
    return InputError("does not play its gates when the circuit says. Compile the job again.")
