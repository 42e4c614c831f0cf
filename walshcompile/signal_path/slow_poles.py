"""A line's slow poles as a state, which stands for all the input before some time.

In the qubit's frame, let the impulse response be Σ_j r_j exp(q_j (t - T)) from the time T on. The
*state* at the time c is

    s_j = ∫ exp(q_j (c - t)) x(t) dt,  over all t < c,

for the input x. From the time c + T on, that input adds Σ_j r_j s_j exp(q_j (t - c - T)) to the
output.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray
from ..numerics.quadrature import gauss_rule
from .operations import Grid, Operation

_CELL_NODES = 12  # Gauss nodes in a cell, which follow an exponential through several rad
_KEPT_POWERS = 8  # tables; a circuit has one for each slow line and each size of cell


class SlowPoles(NamedTuple):
    """q as `poles` and r as `residues`, both in rad/s and shaped (poles,). T is `onset` samples."""

    poles: ComplexArray
    residues: ComplexArray
    onset: int


class Resumption(NamedTuple):
    """A `state` of some `slow` poles, in place of their input before the sample `cut` of a grid.

    A state of None is the steady one under a mixer's leak, which the input before the cut must then
    be. The next grid begins `advance` samples after this one.
    """

    slow: SlowPoles
    cut: int
    advance: int
    state: ComplexArray | None


@dataclass(frozen=True)
class Resumed:
    """A line's `operation` on a grid, with the fields of a `Resumption`.

    The output is right from `slow.onset` samples after the cut.
    """

    operation: Operation
    grid: Grid
    slow: SlowPoles
    cut: int
    advance: int
    state: ComplexArray | None

    def apply(self, signal: ComplexArray) -> ComplexArray:
        """The output for the input after the cut, plus the free decay of the state."""
        later_input = signal.copy()
        later_input[:, : self._cut_cell] = 0
        output = self.operation.apply(later_input)

        first = (self.cut + self.slow.onset) * self.grid.substeps
        count = self.grid.cells - 1 - first
        amplitudes = self.slow.residues * self._state_at_cut(signal)
        output[:, first:-1] += (_cell_shapes(self._exponents) * amplitudes) @ self._powers[
            :, :count
        ]
        output[0, -1] -= amplitudes @ (self._powers[:, count] / self._exponents)  # all later time
        return output

    def pullback(self, signal: ComplexArray, gradient: ComplexArray) -> ComplexArray:
        """The gradient with respect to the input after the cut, for a given state."""
        by_input = self.operation.pullback(signal, gradient)
        by_input[..., : self._cut_cell] = 0
        return by_input

    def next_state(self, signal: ComplexArray) -> ComplexArray:
        """The state at the cut of the next grid, in s times the signal's unit."""
        count = self.advance * self.grid.substeps
        decayed = self._state_at_cut(signal) * self._powers[:, count]
        return decayed + self._state_from(signal[:, self._cut_cell : self._cut_cell + count])

    def _state_at_cut(self, signal: ComplexArray) -> ComplexArray:
        if self.state is not None:
            return self.state
        # A leak turns as exp(-iωt), so what the earlier cells leave is a geometric series.
        from_last_cell = self._state_from(signal[:, self._cut_cell - 1 : self._cut_cell])
        log_ratios = self._exponents + 1j * self.grid.carrier * self.grid.step
        return np.asarray(from_last_cell / -np.expm1(log_ratios))

    def _state_from(self, cells: ComplexArray) -> ComplexArray:
        """What an input shaped (2, cells) leaves of s at the end of its last cell."""
        means, rises = cells[:, ::-1] @ self._powers[:, : cells.shape[1]].T
        mean_shapes, rise_shapes = _cell_shapes(self._exponents)
        # Backwards in time a rise is a fall, and the mean of P₁² over a cell is 1/3.
        return np.asarray(self.grid.step * (means * mean_shapes - rises * rise_shapes / 3))

    @property
    def _cut_cell(self) -> int:
        return self.cut * self.grid.substeps

    @property
    def _exponents(self) -> ComplexArray:
        """q times the length of a cell."""
        return self.slow.poles * self.grid.step

    @property
    def _powers(self) -> ComplexArray:
        return _powers(tuple(self._exponents.tolist()), self.grid.cells)


@functools.lru_cache(_KEPT_POWERS)
def _powers(exponents: tuple[complex, ...], count: int) -> ComplexArray:
    """exp(k exponent) for k below `count`, shaped (exponents, count)."""
    return np.asarray(np.exp(np.outer(exponents, np.arange(count))))


def _cell_shapes(exponents: ComplexArray) -> ComplexArray:
    """The mean and the rise of exp(u exponent) for u from 0 to 1, shaped (2, exponents)."""
    rule = gauss_rule(_CELL_NODES)
    values = np.exp(np.outer(rule.nodes + 1 / 2, exponents))
    return np.asarray(np.array([rule.weights, 6 * rule.nodes * rule.weights]) @ values)
