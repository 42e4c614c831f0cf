"""What reaches the qubit on average, when the carrier has another phase in every shot."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..circuits.decoded_circuit import DecodedCircuit
from ..circuits.element_player import ElementPlayer
from ..numerics.resampling import cell_means
from ..progress import share
from ..pulse import Pulse
from ..verdict.cases import START_PHASE, Shifts

# A leak has one cycle in a turn of the start phase, and an image two. These phases cancel both.
_OTHER_PHASES = (math.tau / 3, 2 * math.tau / 3)


class MeanPlayer:
    """Plays a `decoded` circuit with its lines moved by some `shifts`.

    A mixer on a carrier, or a DAC's image, makes the drive depend on the carrier's phase. If the
    job does not fix that phase, each drive is the mean over it. Any one phase would add the same
    small error to a thousand plays, and a fit would take that for the qubit's.
    """

    def __init__(self, decoded: DecodedCircuit, shifts: Shifts) -> None:
        self.decoded = decoded
        first = ElementPlayer(decoded, shifts)
        self._players = [first]
        if first.chain.depends_on_start_phase and decoded.job.options.start_phase is None:
            for phase in _OTHER_PHASES:
                self._players.append(ElementPlayer(decoded, {**shifts, START_PHASE: phase}))

    @property
    def leak(self) -> complex:
        """As `ElementPlayer.leak`."""
        return complex(np.mean([player.leak for player in self._players]))

    def leaders_and_drives(self) -> Iterator[tuple[int, Pulse]]:
        """Each leader that is not all idle, and the drive on the qubit during it."""
        with share(0.0):  # a fit plays the slots again and again
            by_phase = [list(player.leaders_and_drives()) for player in self._players]
        for at_each_phase in zip(*by_phase, strict=True):
            leader, _ = at_each_phase[0]
            drives = [drive for _, drive in at_each_phase if drive is not None]
            if drives:
                yield leader, _mean_of(drives)

    def drive(self, leader: int) -> Pulse:
        """That during one such leader."""
        drives = [drive for player in self._players for drive in player.drives([leader])]
        return _mean_of([drive for drive in drives if drive is not None])


def _mean_of(pulses: Sequence[Pulse]) -> Pulse:
    """Their mean drive on the segments of the first, with its detunings."""
    first = pulses[0]
    if len(pulses) == 1:
        return first
    drive = np.mean([cell_means(pulse.edges, pulse.drive, first.edges) for pulse in pulses], axis=0)
    return Pulse(first.durations, np.abs(drive), np.angle(drive), first.detunings)
