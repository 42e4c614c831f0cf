"""Randomized benchmarking with the 24 Cliffords of one qubit."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import ComplexArray
from ..errors import InputError, located
from ..rotations import rotation
from .score import Composer


@functools.cache
def cliffords() -> ComplexArray:
    """The group, with the identity first, shaped (24, 2, 2)."""
    found, quarters = [rotation(0)], (rotation(math.pi / 2), rotation(math.pi / 2, math.pi / 2))
    for known in found:
        for product in (quarter @ known for quarter in quarters):
            if _overlaps(np.array(found), product).max() < 0.99:
                found.append(product)
    return np.array(found)


def write_benchmarking(composer: Composer, keys: Mapping[str, Any]) -> None:
    """For each length and sample: so many random Cliffords, and the one that undoes them."""
    group, between, gate = cliffords(), 0, ""
    after = _overlaps(group, group[:, None] @ group).argmax(axis=-1).tolist()  # [later][earlier]
    recipes = [composer.recipe_for(clifford) for clifford in group]
    if "interleaved" in keys:
        with located("rb.interleaved"):
            overlaps = _overlaps(
                group, composer.targets[gate := composer.named(keys["interleaved"])]
            )
            if overlaps[between := int(overlaps.argmax())] < 1 - 1e-12:
                raise InputError("is not a Clifford, so no Clifford could undo it. Name another.")
    for length in keys["lengths"]:
        for sample in range(keys["samples"]):
            composer.begin(length=length, sample=sample)
            # A run does not change when other lengths or samples are added.
            random, state = np.random.default_rng([keys["seed"], length, sample]), 0
            for index in random.integers(len(group), size=length).tolist():
                composer.rotate(recipes[index])
                if gate:
                    composer.play(gate)
                state = after[between][after[index][state]]
            composer.rotate(recipes[[row[state] for row in after].index(0)])


def _overlaps(group: ComplexArray, unitaries: ComplexArray) -> Any:
    """|Tr(C†U)| / 2 for each Clifford C, along a new last axis."""
    return np.abs(np.einsum("gij,...ij->...g", group.conj(), unitaries)) / 2
