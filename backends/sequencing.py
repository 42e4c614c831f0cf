"""What the sequencers share: each run of a circuit becomes a program of its own."""

from abc import abstractmethod
from dataclasses import dataclass

from walshcompile.errors import DeviceError
from walshcompile.hardware.backend import Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.playlist import CircuitProgram, Playlist, Sequencer, TurnedWaves

from .fitting import DoesNotFit


@dataclass(frozen=True, kw_only=True)
class PlannedRun:
    """One run of the circuit with the name `circuit`, as a sequencer is to write it.

    There are `first_gap` zeros before the first play, and `gaps[k]` zeros after play k.
    """

    circuit: str
    programme: CircuitProgram
    playlist: Playlist
    first_gap: int
    gaps: list[int]
    turned_waves: TurnedWaves  # shared by all runs, so that each waveform is turned only once

    def readout_times(self) -> tuple[int, int] | None:
        """Any readout's delay after the run, and its duration, in samples."""
        if self.playlist.readout is None:
            return None
        rise, fall = self.playlist.readout
        return rise - self.playlist.length, fall - rise

    def plain_codes(self) -> list[Codes]:
        """Each play's waveform as the library has it, for a target that turns the phase itself."""
        return [self.programme.library[gate] for gate in self.playlist.gates.tolist()]

    def turned_codes(self) -> list[Codes]:
        """Each play's waveform with the play's phase already in its samples."""
        return self.turned_waves.plays(self.playlist)

    def gates_and_turns(self) -> list[tuple[int, float]]:
        """The different pairs of a gate and a phase, in the order of their first plays."""
        pairs = zip(self.playlist.gates.tolist(), self.playlist.turns.tolist(), strict=True)
        return list(dict.fromkeys(pairs))


class RunSequencer(Sequencer):
    """A sequencer whose files are `<circuit>/run-<k>.<ending>`."""

    @abstractmethod
    def write_run(self, run: PlannedRun) -> Files:
        """The run's files, by their ending. Raises DoesNotFit."""

    def encode(self, name: str, programme: CircuitProgram) -> dict[str, bytes]:
        """The files of all runs. A run that does not fit is a DeviceError."""
        turned_waves = TurnedWaves(programme.library, self.codebook)
        files = {}
        for index, playlist in enumerate(programme.runs):
            first_gap, *gaps = playlist.gaps(programme.library)
            run = PlannedRun(
                circuit=name,
                programme=programme,
                playlist=playlist,
                first_gap=first_gap,
                gaps=gaps,
                turned_waves=turned_waves,
            )
            try:
                contents = self.write_run(run)
            except DoesNotFit as reason:
                raise DeviceError(reason.about(f"run {index}")) from None
            for ending, content in contents.items():
                files[run_path(name, index, ending)] = content
        return files


def run_path(name: str, index: int, ending: str) -> str:
    """The place in a build of a file of one run."""
    return f"{name}/run-{index}.{ending}"
