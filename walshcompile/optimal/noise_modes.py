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


@dataclass(frozen=True)
class Copies:
    """Copies of a gate under `betas`, shaped (noises, copies, steps). The first has no noise.

    The mean error is the sum of the squares of `mixing` @ their residuals.
    """

    betas: FloatArray
    mixing: FloatArray

    @classmethod
    def strongest(cls, modes: Mapping[Noise, Modes], steps: int, least: float, fine: bool) -> Self:
        """Each noise's first mode, to the order that matters beside an error of `least`."""
        rules, weak = [], []
        for noise, each in modes.items():
            reach, beta = each.reaches[0], _alone(noise, each.shapes[0])
            if reach**4 > _NEGLIGIBLE * least:
                count = 3 + 2 * int(reach > 0.4) + 2 * int(reach > 1)
                count += 2 * (fine and reach**6 > 0.1 * least)
                nodes, weights = np.polynomial.hermite_e.hermegauss(count)
                order = np.argsort(np.abs(nodes))
                rules.append([(nodes[k] * beta, weights[k] / weights.sum()) for k in order])
            elif reach**2 > _NEGLIGIBLE * least:
                weak.append((beta, reach))
        every = [
            (sum((b for b, _ in nodes), np.zeros((2, steps))), math.prod(w for _, w in nodes))
            for nodes in itertools.product(*rules)
        ]
        return cls._of(every, weak)

    @classmethod
    def others(cls, modes: Mapping[Noise, Modes], steps: int, least: float) -> Self | None:
        """The other modes to first order, without the gate's own error. None if none matters."""
        weak = [
            (_alone(noise, shape), reach)
            for noise, each in modes.items()
            for shape, reach in zip(each.shapes[1:], each.reaches[1:], strict=True)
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


def _alone(noise: Noise, shape: FloatArray) -> FloatArray:
    return np.outer([name == noise for name in NOISES], shape)
