"""Noise on a few steps as independent modes, and the copies of a gate that average over them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import FloatArray
from ..errors import located
from ..noise_spectra.base import NOISES, Noise, Spectrum
from ..noise_spectra.nodes import frequency_nodes, pooled
from ..qubit.slow_noise import hermite_count

_MOST_NODES = {False: (1, 13, 7, 3, 3), True: (1, 31, 13, 5, 3)}  # by the number of strong modes
_PROBE = 1e-6  # rad; a mode this faint shows its first order alone
_NEGLIGIBLE = 3e-3  # of the least error that a gate can have


@dataclass(frozen=True)
class Modes:
    """β in each step is white noise of density `white`, plus each row of `shapes` times a Gaussian.

    The strongest mode comes first. `reaches` has the most that each can turn the qubit, as a half
    angle.
    """

    shapes: FloatArray
    reaches: FloatArray
    white: float

    @classmethod
    def of(cls, spectrum: Spectrum, durations: FloatArray, peak: float) -> Self:
        """On steps of these durations, under a drive of up to `peak` rad/s."""
        window, roots = float(durations.sum()), np.sqrt(durations)
        with located(f"noise.{spectrum.noise}"):
            nodes = frequency_nodes(spectrum, window, 4 * math.tau * len(durations) / window)
        omega, variances = pooled(nodes, window)
        times = np.cumsum(durations) - durations / 2
        waves = np.sinc(np.outer(omega, durations) / math.tau) * np.exp(1j * np.outer(omega, times))
        waves *= np.sqrt(variances)[:, None] * roots
        densities, shapes = np.linalg.eigh(waves.real.T @ waves.real + waves.imag.T @ waves.imag)
        white = max(float(densities[0]), 0.0) if len(durations) > 1 else 0.0
        sizes = np.sqrt(np.maximum(densities - white, 0))[::-1]
        shapes = shapes.T[::-1] * np.copysign(1, roots @ shapes)[::-1, None]
        reach = math.sqrt(window) * (1 if spectrum.noise == "dephasing" else peak / 2)
        return cls(sizes[:, None] * shapes / roots, sizes * reach, white)

    @property
    def leading(self) -> int:
        """How many modes may matter beyond first order. A tone has a sine and a cosine."""
        return 1 + int(len(self.reaches) > 1 and self.reaches[1] > 0.5 * self.reaches[0])


@dataclass(frozen=True)
class Copies:
    """Copies of a gate under `betas`, shaped (noises, copies, steps). The first has no noise.

    The mean error is the sum of the squares of `mixing` @ their residuals.
    """

    betas: FloatArray
    mixing: FloatArray

    @classmethod
    def strongest(cls, modes: Mapping[Noise, Modes], steps: int, least: float, fine: bool) -> Self:
        """Each noise's leading modes, to the order that matters beside an error of `least`."""
        leading = [
            pair for noise, each in modes.items() for pair in _pairs(noise, each)[: each.leading]
        ]
        strong = [pair for pair in leading if pair[1] ** 4 > _NEGLIGIBLE * least]
        weak = [pair for pair in leading if pair[1] ** 4 <= _NEGLIGIBLE * least < pair[1] ** 2]
        most, rules = _MOST_NODES[fine][len(strong)], []
        for beta, reach in strong:
            count = 3 + 2 * sum(reach > size for size in (0.4, 1, 1.5, 2, 3))
            if fine:
                count = hermite_count(2 * reach, 0.01 * least, most) or most
            nodes, weights = np.polynomial.hermite_e.hermegauss(min(count, most))
            order = np.argsort(np.abs(nodes))
            rules.append([(nodes[k] * beta, weights[k] / weights.sum()) for k in order])
        every = [
            (sum((b for b, _ in nodes), np.zeros((2, steps))), math.prod(w for _, w in nodes))
            for nodes in itertools.product(*rules)
        ]
        return cls._of([node for node in every if node[1] > 1e-3 * least], weak)

    @classmethod
    def others(cls, modes: Mapping[Noise, Modes], steps: int, least: float) -> Self | None:
        """The other modes to first order, without the gate's own error. None if none matters."""
        weak = [
            (beta, reach)
            for noise, each in modes.items()
            for beta, reach in _pairs(noise, each)[each.leading :]
            if reach**2 > max(_NEGLIGIBLE * least, 1e-13 * each.reaches[0] ** 2)
        ]
        return cls._of([(np.zeros((2, steps)), 0.0)], weak) if weak else None

    @classmethod
    def _of(
        cls, nodes: list[tuple[FloatArray, float]], weak: list[tuple[FloatArray, float]]
    ) -> Self:
        """From nodes with their weights, and weak modes with their reaches."""
        betas = [beta for beta, _ in nodes] + [beta * (_PROBE / reach) for beta, reach in weak]
        scales = [math.sqrt(weight) for _, weight in nodes] + [reach / _PROBE for _, reach in weak]
        mixing = np.diag(scales)
        mixing[len(nodes) :, 0] = -np.array(scales[len(nodes) :])
        return cls(np.stack(betas, axis=1), mixing)


def _pairs(noise: Noise, modes: Modes) -> list[tuple[FloatArray, float]]:
    """Each mode as the β of both noises, with its reach."""
    own = [name == noise for name in NOISES]
    pairs = zip(modes.shapes, modes.reaches.tolist(), strict=True)
    return [(np.outer(own, shape), reach) for shape, reach in pairs]
