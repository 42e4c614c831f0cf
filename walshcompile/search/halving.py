"""Successive halving: a race of starting points, in which the worse ones are dropped early.

A local search finds only the minimum near its start, so it needs many starts. Most of them show
after a few steps that they will lose. So every run gets a few steps, and only the better runs get
more. See Jamieson and Talwalkar, "Non-stochastic best arm identification and hyperparameter
optimization", AISTATS (2016).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

_Run = TypeVar("_Run")


@dataclass(frozen=True)
class Round(Generic[_Run]):
    """One round of a race.

    Attributes:
        advance: Takes one run further, and returns it.
        survivor_count: From the number of runs in this round to the number that are kept.
    """

    advance: Callable[[_Run], _Run]
    survivor_count: Callable[[int], int]


def successive_halving(
    runs: Iterable[_Run], rounds: Sequence[Round[_Run]], rank: Callable[[_Run], Any]
) -> list[_Run]:
    """The runs that survive all the rounds, with the best first. It has the least `rank`."""
    survivors = list(runs)
    for this_round in rounds:
        ranked = sorted(map(this_round.advance, survivors), key=rank)
        survivors = ranked[: this_round.survivor_count(len(ranked))]
    return survivors
