"""What a line is: something between the DAC and the qubit that changes the signal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..arguments import check_fields
from ..arrays import ComplexArray, FloatArray
from ..errors import DeviceError
from ..numerics.poles import PoleSum
from ..numerics.quadrature import gauss_rule
from ..pulse import unit_vectors
from ..tolerance import absolute_tolerances
from ..units import format_frequency
from .operations import Convolution, Grid, Operation

Impulses = tuple[FloatArray, ComplexArray]  # times in s, and the weight at each

DECAYS = 36  # time constants after which an exponential is lost in rounding
_LEAST_GAIN = 1e-3  # of a line's largest response; with less at the carrier, the line blocks it
_GAUSS_NODES = 8  # between two knots of an impulse response
_KNOT_SPACING = 2  # rad of the response's fastest change, which those nodes follow to rounding
_POLE_RADII = (1e-9, 1 - 1e-15)  # within these, the logarithm is finite and not zero
_MOST_PROBE_CELLS = 2**14  # of the impulse response in `passes`, which bounds its cost


@dataclass(frozen=True, kw_only=True, eq=False)
class Line(ABC):
    """The base class of everything that stands between the DAC and the qubit.

    Args:
        tolerance: The uncertainty of any parameter, as a half-width in its own unit or in percent
            of its value. The budget then applies to the worst case.

    Example:
        >>> line = wc.lines.Butterworth(cutoff="50 MHz", tolerance={"cutoff": "5%"})
        >>> isinstance(line, wc.lines.Line)
        True
    """

    kind: ClassVar[str]
    tolerance: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "tolerance", absolute_tolerances(self))

    @abstractmethod
    def stage(self, grid: Grid) -> Operation:
        """The line's action on a grid."""

    @property
    def leaks(self) -> bool:
        """Whether it has an output with no input."""
        return False

    @property
    def mixes(self) -> bool:
        """Whether what it does to a carrier depends on that carrier's phase."""
        return False

    def unmirrored(self, levels: ComplexArray) -> ComplexArray:
        """The input that undoes what is too large for a refit to find, such as swapped I and Q."""
        return levels

    def echo_time(self, grid: Grid) -> float:
        """How late a whole copy of the input can arrive, in s."""
        return 0.0

    def gain(self, grid: Grid) -> complex:
        """The response at the carrier, which `stage` divides out."""
        return 1

    def memory(self, grid: Grid) -> float:
        """How long the output can last after the input ends, in s."""
        return 0.0

    def coverage(self, grid: Grid) -> tuple[float, float]:
        """The offsets from the carrier, in rad/s, between which the response is known."""
        return -math.inf, math.inf

    def removed_delay(self, grid: Grid) -> float | None:
        """The pure delay taken out of a measured line, in s."""
        return None

    def scatter(self, grid: Grid) -> float:
        """The rms noise of one measured point, as a share of the response."""
        return 0.0

    def alternatives(self, grid: Grid) -> Sequence["Line"]:
        """For a measured line, the others that its data allow."""
        return ()

    def with_value(self, name: str, value: float) -> "Line":
        """The line at a corner of its tolerance, where that parameter has that value."""
        changes: dict[str, Any] = {name: value, "tolerance": {}}
        return replace(self, **changes)

    def _checked_gain(self, grid: Grid, largest: float) -> complex:
        """The `gain`, unless it is tiny beside the line's `largest` response."""
        gain = self.gain(grid)
        if not abs(gain) > _LEAST_GAIN * largest:
            raise DeviceError(
                f"the {self.kind} line blocks the carrier ({format_frequency(grid.carrier)}). "
                "Check it against device.intermediate_frequency."
            )
        return gain


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearLine(Line):
    """A causal linear filter, scaled to unit gain and zero phase at the carrier."""

    @abstractmethod
    def impulses(self, grid: Grid) -> Impulses:
        """The impulse response as weighted points, at least up to the end of the grid."""

    def gain(self, grid: Grid) -> complex:
        """The response at the carrier. Override where `impulses` leaves the tail out."""
        times, weights = self.impulses(grid)
        return complex(weights @ unit_vectors(-grid.carrier * times))

    def late_response(self, grid: Grid) -> PoleSum | None:
        """The poles that make up the impulse response after `echo_time`, counted from that time.

        It is None if they are not known, or if they are never slow beside a gate.
        """
        return None

    def passes(self, offset: float, grid: Grid) -> float:
        """The size of the response so many rad/s from the carrier, over that at the carrier."""
        cell = min(grid.period, _KNOT_SPACING / abs(offset))
        whole_response = math.ceil(self.memory(grid) / grid.period) + 1
        samples = min(whole_response, math.ceil(_MOST_PROBE_CELLS * cell / grid.period))
        probe_grid = Grid(grid.period, samples, math.ceil(grid.period / cell), grid.carrier)
        times, weights = self.impulses(probe_grid)
        response = weights @ unit_vectors(-(grid.carrier + offset) * times)
        return float(abs(response / self.gain(grid)))

    def stage(self, grid: Grid) -> Operation:
        """The filter as the qubit sees it: h(t) exp(-i carrier t) / H(carrier)."""
        fine = grid.for_impulses()
        times, weights = self.impulses(fine)
        step_peak = float(np.abs(np.cumsum(weights)).max(initial=0))
        gain = self._checked_gain(fine, step_peak)
        shifted = weights * unit_vectors(-grid.carrier * times) / gain
        return Convolution.from_impulses(times, shifted, grid)


def sampled_impulses(
    response: Callable[[FloatArray], ComplexArray | FloatArray], knots: FloatArray, grid: Grid
) -> Impulses:
    """An impulse response that is smooth between rising `knots` from time 0, as weighted points.

    The points are Gauss-Legendre nodes between the knots and the cells' edges. `response` takes
    times in s and gives values in 1/s.
    """
    end = min(float(knots[-1]), grid.cells * grid.step)
    cell_edges = np.append(np.arange(0, end, grid.step), end)
    edges = np.union1d(cell_edges, knots[knots < end])
    widths = np.diff(edges)[:, None]
    rule = gauss_rule(_GAUSS_NODES)
    times = (edges[:-1, None] + (0.5 + rule.nodes) * widths).ravel()
    weights = response(times) * (widths * rule.weights).ravel()
    return times, weights.astype(np.complex128)


def even_knots(memory: float, rate: float, grid: Grid) -> FloatArray:
    """Knots for a response that lasts `memory` s and changes at no more than `rate` rad/s."""
    end = min(memory, grid.cells * grid.step)
    return np.linspace(0, end, math.ceil(end * rate / _KNOT_SPACING) + 1)


def digital_decay(radius: float) -> float:
    """The samples after which a digital filter's pole of that magnitude is lost in rounding."""
    least, greatest = _POLE_RADII
    return DECAYS / -math.log(min(max(radius, least), greatest))


def pole_impulses(poles: PoleSum, grid: Grid) -> Impulses:
    """The impulse response of a rational function: direct δ(t) + Σ residue exp(pole t)."""
    pole_knots = [even_knots(DECAYS / -pole.real, abs(pole), grid) for pole in poles.poles.tolist()]
    knots = np.unique(np.concatenate([[0.0], *pole_knots]))
    times, weights = sampled_impulses(poles.impulse_response, knots, grid)
    return np.append(0.0, times), np.append(poles.direct, weights)


def may_leak(lines: Sequence[Line]) -> bool:
    """Whether any of the lines has an output with no input, in any case of its tolerances."""
    return any(line.leaks or (line.mixes and line.tolerance) for line in lines)
