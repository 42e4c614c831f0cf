"""Filters whose responses are worked out once for all stretches and all cases of a circuit.

The 2ⁿ corners of n tolerances hold only 2n different lines, and a circuit plays each of them on
many grids that differ only in their length.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

from ..numerics.poles import PoleSum
from ..signal_path.chain import Chain
from ..signal_path.line import Impulses, Line, LinearLine
from ..signal_path.operations import Convolution, Grid, Operation
from ..verdict.cases import FIT, Shifts

_MOST_KEPT = 2**17  # cells of a kernel or of its Fourier transform; this limits the memory


@dataclass(frozen=True, kw_only=True, eq=False)
class _SharedLine(LinearLine):
    """A `line` that keeps its gain and its kernel, for each size of cell, and what it passes.

    Every other question is passed on to the line.
    """

    line: LinearLine
    gains: dict[Hashable, complex] = field(default_factory=dict)
    passed: dict[float, float] = field(default_factory=dict)
    stages: dict[Hashable, Convolution] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """The line has been checked already."""

    def impulses(self, grid: Grid) -> Impulses:
        return self.line.impulses(grid)

    def memory(self, grid: Grid) -> float:
        return self.line.memory(grid)

    def echo_time(self, grid: Grid) -> float:
        return self.line.echo_time(grid)

    def passes(self, offset: float, grid: Grid) -> float:
        if offset not in self.passed:
            self.passed[offset] = self.line.passes(offset, grid)
        return self.passed[offset]

    def late_response(self, grid: Grid) -> PoleSum | None:
        return self.line.late_response(grid)

    def gain(self, grid: Grid) -> complex:
        """The line's gain, worked out once for each size of cell."""
        if grid.step not in self.gains:
            self.gains[grid.step] = self.line.gain(grid)
        return self.gains[grid.step]

    def stage(self, grid: Grid) -> Operation:
        """The line's operation, from a kept kernel if one is long enough for this grid."""
        known = self.stages.get(grid.step)
        if known is not None and known.cells == grid.cells <= _MOST_KEPT:
            return known  # which keeps the kernel's Fourier transform too
        if known is not None and known.cells >= grid.cells:
            # A causal filter on a shorter grid only needs less of its kernel.
            return Convolution(known.kernel[..., : grid.cells + 1], grid.cells, known.area)
        stage = self.line.stage(grid)
        if isinstance(stage, Convolution) and stage.kernel.shape[-1] <= _MOST_KEPT:
            # A copy has no Fourier transform.
            self.stages[grid.step] = stage if grid.cells <= _MOST_KEPT else replace(stage)
        return stage


class SharedLines:
    """The lines of all cases of one circuit, whose job has `line_count` lines."""

    def __init__(self, line_count: int) -> None:
        self._line_count = line_count
        self._known: dict[Hashable, Line] = {}

    def put_into(self, chain: Chain, shifts: Shifts) -> Chain:
        """The chain of that case, with each filter that an earlier case had taken from there."""
        lines = []
        # The target's own lines come first, so they get negative indices.
        for index, line in enumerate(chain.lines, start=self._line_count - len(chain.lines)):
            if isinstance(line, LinearLine):
                line_shifts = {key: shift for key, shift in shifts.items() if key.owner == index}
                identity = index, frozenset(line_shifts.items()), shifts.get(FIT)
                line = self._known.setdefault(identity, _SharedLine(line=line))
            lines.append(line)
        return replace(chain, lines=lines)
