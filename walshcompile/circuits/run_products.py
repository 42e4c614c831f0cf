"""From the elements of a run to its error and its survival, with decay if the qubit has any.

Each element is one *factor* of a matrix product. The factors are channels if the qubit decays, and
otherwise unitaries on all levels.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import ComplexArray, FloatArray, IntArray
from ..numerics.products import ordered_product
from ..qubit.channels import channels_of
from ..qubit.model import error_and_leakage
from ..qubit.parameters import decay_rates
from .contexts import Contexts
from .decay import decay_channels

Factors = NDArray[Any]  # shaped (elements, traces, rows, columns)

# A channel on n levels has n⁴ entries. So it keeps few, and what lies higher counts as lost.
_MOST_CHANNEL_LEVELS = 3
_ENTRIES_AT_ONCE = 2**19  # of the matrices that are multiplied; this limits the memory
_GROUND = np.array([1, 0, 0, 1]) / math.sqrt(2)  # |0⟩⟨0| in the basis of a channel


class RunProducts:
    """Makes the factors of a circuit's runs, and multiplies them."""

    def __init__(self, contexts: Contexts) -> None:
        self._contexts = contexts
        self._levels = contexts.decoded.model.levels
        self._channel_levels = min(self._levels, _MOST_CHANNEL_LEVELS)
        self._decay = None
        self._entries_per_factor = self._levels**2
        if any(decay_rates(contexts.decoded.job.qubit)):
            self._decay = decay_channels(contexts.decoded, self._channel_levels)
            self._entries_per_factor = self._channel_levels**4

    @property
    def decays(self) -> bool:
        """Whether the factors are channels."""
        return self._decay is not None

    def batch_size(self, others: int) -> int:
        """How many elements fit in memory for so many traces, or traces for so many elements."""
        return max(_ENTRIES_AT_ONCE // (others * self._entries_per_factor), 1)

    def element_batches(self, element_count: int, traces: int) -> Iterator[slice]:
        """Slices that cover so many elements, each of which fits in memory with so many traces."""
        size = self.batch_size(traces)
        for start in range(0, element_count, size):
            yield slice(start, start + size)

    def factors(self, elements: IntArray, unitaries: ComplexArray) -> Factors:
        """Those elements as factors, from unitaries shaped (elements, traces, levels, levels)."""
        if self._decay is None:
            return unitaries
        decay = self._decay[self._contexts.decoded.repeats.slots[elements], None]
        return np.asarray(channels_of(unitaries, self._channel_levels) @ decay)

    def results(self, run: int, batches: Iterable[Factors]) -> FloatArray:
        """The error, the survival and the leakage after all factors and the run's tail.

        They are shaped (3, traces). The last two are of a run that starts in |0⟩. With decay the
        error is 1 - Tr(Tᵀ C) / 4, for the Pauli transfer matrices T of the target and C of the run.
        """
        batch_products = map(ordered_product, batches)
        whole = functools.reduce(lambda earlier, later: later @ earlier, batch_products)
        tail = self._contexts.tails[run]
        target = self._contexts.run_targets[run]
        if self._decay is None:
            states = (tail @ whole)[:, :, :2]
            errors, _ = error_and_leakage(states, target)
            populations = np.abs(states[:, :, 0]) ** 2
            return np.array([errors, populations[:, 0], populations[:, 2:].sum(axis=1)])
        on_qubit = (channels_of(tail, self._channel_levels) @ whole)[:, :4, :4]
        fidelities = (on_qubit * channels_of(target, 2)).sum(axis=(1, 2)) / 4
        ends = on_qubit @ _GROUND
        traces_on_qubit = math.sqrt(2) * ends[:, 0]
        return np.array([1 - fidelities, ends @ _GROUND, 1 - traces_on_qubit])

    def left_out(self, run: int, detuning_index: int) -> float:
        """How far a run's error moves when only the levels of a channel are kept between elements.

        It is worked out with no noise or decay, and is 0 if no level is dropped.
        """
        if self._decay is None or self._channel_levels == self._levels:
            return 0.0
        contexts = self._contexts
        slots = contexts.slots[contexts.decoded.placement.elements.spans[run]]

        def fidelity_on(levels: int) -> float:
            """|Tr(V†U)|² / 4 of the run, with each element cut to so many levels."""
            product = ordered_product(contexts.unitaries[detuning_index][slots, :levels, :levels])
            on_qubit = contexts.tails[run][:2, :levels] @ product[:, :2]
            return float(abs(np.vdot(contexts.run_targets[run], on_qubit)) ** 2 / 4)

        return abs(fidelity_on(self._levels) - fidelity_on(self._channel_levels))
