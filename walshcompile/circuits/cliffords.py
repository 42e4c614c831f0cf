"""Randomized benchmarking with the 24 Cliffords of one qubit.

A Clifford is named by its index in `cliffords()`. See Magesan, Gambetta and Emerson, Phys. Rev.
Lett. 106, 180504 (2011).
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..errors import InputError, located
from ..rotations import rotation
from .score import Composer, Score

IDENTITY = 0
_DISTINCT = 0.99  # two Cliffords overlap by 1 if they are the same, and by at most 0.71 if not
_EXACT = 1 - 1e-12  # the overlap from which a gate counts as a Clifford


class _Interleaved(NamedTuple):
    """`write` adds the step that follows every Clifford. That step makes this `clifford`."""

    write: Callable[[], None]
    clifford: int


@functools.cache
def cliffords() -> ComplexArray:
    """The group's matrices, with the identity first, shaped (24, 2, 2)."""
    group = [rotation(0)]
    x90 = rotation(math.pi / 2)
    y90 = rotation(math.pi / 2, math.pi / 2)
    for known in group:  # which grows until no product is new
        for generator in (x90, y90):
            product = generator @ known
            if _overlaps(np.array(group), product).max() < _DISTINCT:
                group.append(product)
    return np.array(group)


@functools.cache
def multiplication_table() -> IntArray:
    """Entry [later, earlier] is the Clifford that those two make together."""
    group = cliffords()
    return np.asarray(_overlaps(group, group[:, None] @ group).argmax(axis=-1))


def inverses() -> IntArray:
    """For each Clifford, the one that undoes it."""
    return np.asarray((multiplication_table() == IDENTITY).argmax(axis=0))


def write_benchmarking(composer: Composer, keys: Mapping[str, Any]) -> None:
    """Write a run for each length and sample: so many random Cliffords, and their inverse.

    `keys` is the circuit's `rb` table. A length that is given again goes on counting its samples,
    and so gets new sequences.
    """
    product_of = multiplication_table().tolist()
    inverse_of = inverses().tolist()
    recipes = [composer.recipe_for(clifford) for clifford in cliffords()]
    interleaved = _interleaved(composer, keys)
    samples_written = Counter[int]()
    for length in keys["lengths"]:
        for _ in range(keys["samples"]):
            sample = samples_written[length]
            samples_written[length] += 1
            composer.begin_run(length=length, sample=sample)
            # A run does not change when other lengths or samples are added.
            random = np.random.default_rng([keys["seed"], length, sample])
            so_far = IDENTITY
            for clifford in random.integers(len(recipes), size=length).tolist():
                composer.rotate(recipes[clifford])
                so_far = product_of[clifford][so_far]
                interleaved.write()
                so_far = product_of[interleaved.clifford][so_far]
            composer.rotate(recipes[inverse_of[so_far]])


def clifford_scores(composer: Composer, keys: Mapping[str, Any]) -> tuple[list[Score], int]:
    """A score for each Clifford and a last one for any interleaved step, and that step's Clifford.

    The `composer` must be a new one. `keys` is the circuit's `rb` table.
    """
    for clifford in cliffords():
        composer.begin_run()
        composer.rotate(composer.recipe_for(clifford))
    interleaved = _interleaved(composer, keys)
    composer.begin_run()
    interleaved.write()
    return composer.scores, interleaved.clifford


def _interleaved(composer: Composer, keys: Mapping[str, Any]) -> _Interleaved:
    """The gate, the wait or the virtual rotation that follows every Clifford, if there is one."""
    if "interleaved" not in keys:
        return _Interleaved(lambda: None, IDENTITY)
    step = keys["interleaved"]
    with located("rb.interleaved"):
        if isinstance(step, str):
            gate = composer.gate_or_wait(step)
            if isinstance(gate, str):
                clifford = _clifford_of(composer.targets[gate], "Name another.")
                return _Interleaved(lambda: composer.play(gate), clifford)
            step = {"wait": gate}
        if "wait" in step:
            return _Interleaved(lambda: composer.wait(step["wait"]), IDENTITY)
        about_z = np.diag(np.exp([-0.5j * step["z"], 0.5j * step["z"]]))
        clifford = _clifford_of(about_z, 'Turn by a multiple of "90 deg".')
        return _Interleaved(lambda: composer.turn_about_z(step["z"]), clifford)


def _clifford_of(unitary: ComplexArray, remedy: str) -> int:
    """The Clifford that a 2 x 2 unitary makes. If it makes none, the error ends with `remedy`."""
    overlaps = _overlaps(cliffords(), unitary)
    if overlaps.max() < _EXACT:
        raise InputError(f"is not a Clifford, so no Clifford could undo it. {remedy}")
    return int(overlaps.argmax())


def _overlaps(group: ComplexArray, unitaries: ComplexArray) -> FloatArray:
    """|Tr(C†U)| / 2 for each U and each C of the `group`, which lies along a new last axis."""
    return np.asarray(np.abs(np.einsum("gij,...ij->...g", group.conj(), unitaries)) / 2)
