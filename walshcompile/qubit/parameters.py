"""What the user knows about the qubit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..arguments import (
    Duration,
    Frequency,
    NonNegative,
    SignedFrequency,
    check_fields,
)
from ..errors import InputError, located
from ..limits import MAX_NEIGHBOURS
from ..tolerance import absolute_tolerances
from ..units import format_time
from .pair import Neighbour, pair_of, refuse_harmonic
from .stated_levels import checked_couplings
from .structure import LevelKeys, structure_of

FULL_DECAY = 0.75  # the error of a qubit that has forgotten its state
# The other keys of a qubit are shown and stored only if they are given.
BASIC_KEYS = frozenset(("anharmonicity", "t1", "t2", "detunings", "weights"))
_MOST_DETUNINGS = 64  # each one is a propagation of its own
_ROUNDING = 1e-12  # so that a t2 of exactly twice t1 is not refused for its last digit


@dataclass(frozen=True, kw_only=True)
class Qubit:
    """The [qubit] table. With nothing given, the qubit has two levels and does not decay.

    Args:
        anharmonicity: f12 - f01, in rad/s or as text such as "-220 MHz". It makes the qubit a
            ladder of levels, into which a gate can leak.
        t1: The time in which level 1 decays, in s.
        t2: The time in which coherence decays exponentially, T1's share included, in s. By default
            it is 2 `t1`. Give slow dephasing, as in T2*, as noise.
        detunings: Offsets of the qubit's frequency, such as hyperfine lines, in rad/s.
        weights: How likely each detuning is. By default all are equally likely.
        frequency: f01, in rad/s or as text. With it, the counter-rotating terms count.
        levels: The energy of every level of any other qubit, in rad/s or as text, from the lowest
            up. They take the place of `frequency` and `anharmonicity`.
        couplings: The drive's matrix on those levels, as rows of real or complex numbers. It is
            scaled by its 0-1 element.
        neighbours: The other qubits that the drive reaches.
        tolerance: How far `detuning`, `anharmonicity`, `t1` and `t2` may be off, such as
            {"detuning": "50 kHz", "anharmonicity": "1%"}.

    Example:
        >>> transmon = wc.Qubit(anharmonicity="-220 MHz", t1="100 us", t2="120 us")
        >>> transmon.t2
        0.00012
    """

    anharmonicity: SignedFrequency | None = None
    t1: Duration | None = None
    t2: Duration | None = None
    detunings: tuple[SignedFrequency, ...] = ()
    weights: tuple[NonNegative, ...] | None = None
    frequency: Frequency | None = None
    levels: tuple[SignedFrequency, ...] = ()
    couplings: Any = ()
    neighbours: tuple[Neighbour, ...] = ()
    tolerance: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        check_fields(self)
        self._check_levels()
        self._check_neighbours()
        if self.t1 and self.t2 and self.t2 > 2 * self.t1 * (1 + _ROUNDING):
            limit = format_time(2 * self.t1)
            raise InputError(f"cannot be above twice t1, which is {limit}. Check both.", "t2")
        self._check_detunings()
        self._check_tolerance()

    def __repr__(self) -> str:
        values = {key.name: getattr(self, key.name) for key in fields(self)}
        shown = [f"{key}={value!r}" for key, value in values.items() if value or key in BASIC_KEYS]
        return f"Qubit({', '.join(shown)})"

    def _check_levels(self) -> None:
        refuse_harmonic(self.anharmonicity)
        for key in ("frequency", "anharmonicity"):
            if self.levels and getattr(self, key) is not None:
                raise InputError("follows from levels. Give only one of the two.", key)
        if self.frequency and self.frequency + (self.anharmonicity or 0) <= 0:
            message = "puts level 2 below level 1. Check it and the frequency, or give levels."
            raise InputError(message, "anharmonicity")
        object.__setattr__(self, "couplings", checked_couplings(self.levels, self.couplings))

    def _check_neighbours(self) -> None:
        if len(self.neighbours) > MAX_NEIGHBOURS:
            raise InputError(
                f"has {len(self.neighbours)} entries. Keep the {MAX_NEIGHBOURS} that matter most.",
                "neighbours",
            )
        keys = level_keys(self)
        for index, neighbour in enumerate(self.neighbours):
            with located(f"neighbours[{index}]"):
                pair_of(structure_of(keys, keys.fewest_levels), neighbour)

    def _check_detunings(self) -> None:
        if len(self.detunings) > _MOST_DETUNINGS:
            message = (
                f"has over {_MOST_DETUNINGS} entries. Give a smooth spread as quasi_static noise."
            )
            raise InputError(message, "detunings")
        if self.weights is not None and len(self.weights) != len(self.detunings):
            raise InputError(
                f"must list {len(self.detunings)} values, one for each detuning.", "weights"
            )
        if self.weights and not any(self.weights):
            raise InputError("are all zero. Give one a weight.", "weights")

    def _check_tolerance(self) -> None:
        uncertain = Uncertain(
            anharmonicity=self.anharmonicity, t1=self.t1, t2=self.t2, tolerance=self.tolerance
        )
        widths = absolute_tolerances(uncertain)
        object.__setattr__(self, "tolerance", widths)
        for name, width in widths.items():
            if name != "detuning" and width >= abs(getattr(self, name)):
                raise InputError("must be less than the value itself.", f"tolerance.{name}")


@dataclass(frozen=True, kw_only=True)
class Uncertain:
    """The values of a qubit that may have a `tolerance`. The `detuning` is a shift from zero."""

    detuning: SignedFrequency = 0.0
    anharmonicity: SignedFrequency | None
    t1: Duration | None
    t2: Duration | None
    tolerance: Mapping[str, Any]


def level_keys(qubit: Qubit) -> LevelKeys:
    """The keys that describe its levels."""
    return LevelKeys(qubit.frequency, qubit.anharmonicity, qubit.levels, qubit.couplings)


def detuned(qubit: Qubit, shift: float) -> Qubit:
    """The qubit with its frequency moved by that many rad/s, while the carrier stays."""
    return replace(qubit, detunings=tuple(value + shift for value in qubit.detunings or [0.0]))


def on_two_levels(qubit: Qubit) -> Qubit:
    """The qubit with only its decay and its detunings."""
    return Qubit(t1=qubit.t1, t2=qubit.t2, detunings=qubit.detunings, weights=qubit.weights)


def detuning_shares(qubit: Qubit) -> list[tuple[float, float]]:
    """Each detuning that occurs, in rad/s, with its probability."""
    if not qubit.detunings:
        return [(0.0, 1.0)]
    weights = qubit.weights or [1.0] * len(qubit.detunings)
    total = sum(weights)
    pairs = zip(qubit.detunings, weights, strict=True)
    return [(detuning, weight / total) for detuning, weight in pairs if weight]


def mean_detuning(qubit: Qubit) -> float:
    """The mean of the detunings in rad/s, by their probabilities. A refit aims at it."""
    return math.fsum(detuning * share for detuning, share in detuning_shares(qubit))


def largest_detuning(qubit: Qubit) -> float:
    """How far the qubit may be off resonance, in rad/s."""
    return max(abs(detuning) for detuning, _ in detuning_shares(qubit))


def decay_rates(qubit: Qubit) -> tuple[float, float]:
    """The rate of relaxation 1/T1, and that of pure dephasing 1/Tφ = 1/T2 - 1/(2 T1), in 1/s."""
    relaxation = 1 / qubit.t1 if qubit.t1 else 0.0
    dephasing = max(1 / qubit.t2 - relaxation / 2, 0.0) if qubit.t2 else 0.0
    return relaxation, dephasing


def short_gate_decay(qubit: Qubit, duration: float) -> float:
    """τ (1/T1 + 1/Tφ) / 2: the error that decay gives any gate of `duration` τ in s.

    It holds on two levels, for a gate that is far shorter than T1 and T2.
    """
    return duration * sum(decay_rates(qubit)) / 2


IDEAL_QUBIT = Qubit()
