"""The few distinct drives that a circuit's thousands of plays are made of.

A slot's drive is what reaches the qubit during that slot, with the tails of earlier gates. Most
slots differ only by their phase, or by the rounding of their codes. Those share one *kind*.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import InputError
from ..pulse import Pulse, unit_vectors
from .mean_player import MeanPlayer

NO_DRIVE = -1  # the kind of a slot that is all idle

_LARGEST_DIFFERENCE = 1e-3  # rad, by which all plays of a slot together may differ from their kind
_MOST_KINDS = 4000  # each needs some dozens of propagators, so more would take many minutes


@dataclass(frozen=True, eq=False)
class Drives:
    """Slot k is driven by `pulses[kinds[k]]`, with its phase moved by `turns[k]` turns.

    `examples` has one slot of each kind.
    """

    pulses: list[Pulse]
    examples: list[int]
    kinds: IntArray
    turns: FloatArray

    @classmethod
    def of(cls, player: MeanPlayer, inverted: bool) -> Self:
        """Play every slot through the lines, and sort the drives into kinds.

        `inverted` says that the player's waves have their Q inverted, which mirrors their phases.
        """
        repeats = player.decoded.repeats
        turns = -_slot_turns(player) if inverted else _slot_turns(player)
        by_timing = defaultdict[bytes, dict[int, Pulse]](dict)
        for leader, drive in player.leaders_and_drives():
            by_timing[drive.durations.tobytes()][int(repeats.slots[leader])] = drive

        uses = np.bincount(repeats.slots)
        pulses: list[Pulse] = []
        examples = []
        kinds = np.full(len(uses), NO_DRIVE)
        for drives in by_timing.values():
            slots = np.array(sorted(drives, key=lambda slot: -uses[slot]))
            durations = drives[slots[0]].durations
            unturned = np.array([drives[slot].drive for slot in slots])
            unturned *= unit_vectors(-math.tau * turns[slots])[:, None]
            while len(slots):
                differences = np.abs(unturned - unturned[0]) @ durations
                alike = differences * uses[slots] <= _LARGEST_DIFFERENCE
                # With the mean, the rounding errors of many plays do not add up.
                mean = np.average(unturned[alike], axis=0, weights=uses[slots[alike]])
                kinds[slots[alike]] = len(pulses)
                detunings = drives[slots[0]].detunings
                pulses.append(Pulse(durations, np.abs(mean), np.angle(mean), detunings))
                examples.append(int(slots[0]))
                slots = slots[~alike]
                unturned = unturned[~alike]
                _check_count(len(pulses))
        return cls(pulses, examples, kinds, turns)

    def examples_through(self, player: MeanPlayer) -> list[Pulse]:
        """The drive of each kind's example through another player's lines, without its phase."""
        leaders = player.decoded.repeats.leaders
        pulses = []
        for slot in self.examples:
            drive = player.drive(int(leaders[slot]))
            phases = drive.phases - math.tau * self.turns[slot]
            pulses.append(Pulse(drive.durations, drive.rabi_rates, phases, drive.detunings))
        return pulses


def _slot_turns(player: MeanPlayer) -> FloatArray:
    """The phase of each slot in turns. A gap has that of the play which rings in it."""
    elements = player.decoded.placement.elements
    leaders = player.decoded.repeats.leaders
    return elements.phases[np.where(elements.is_gap[leaders], leaders - 1, leaders)]


def _check_count(kinds: int) -> None:
    if kinds > _MOST_KINDS:
        raise InputError(
            f"has over {_MOST_KINDS:,} different drives, which are too many to fit. Use shorter "
            "runs, or an intermediate frequency that is a simple fraction of the sample rate."
        )
