"""Measuring a waveform, and judging decoded codes against the budget."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..analysis.band import DEFAULT_BAND_MOMENTS, default_band_cost
from ..analysis.infidelity import quiet_infidelity
from ..analysis.moments import legendre_moments
from ..analysis.noise import Spectrum
from ..analysis.toggling import NOISES, Noise
from ..arrays import ComplexArray, FloatArray
from ..errors import located
from ..hardware.chain import Chain, Played
from ..hardware.codes import Codebook, Codes
from ..pulse import Pulse
from ..rotations import error_vector, gate_error
from .job import Budget

_RESOLVED = 5e-8  # the most that halving the step may move √C2 or the gate's error vector
_MAX_SEGMENTS = 2**23  # past this the step is not halved again


@dataclass(frozen=True)
class NoiseFigures:
    """C2, the cost of the default band (1/s or 1/s³), and the infidelity if there is a spectrum."""

    c2: float
    band_cost: float
    infidelity: float | None


@dataclass(frozen=True)
class Figures:
    """What a waveform does over its window, which lasts `duration` s."""

    duration: float
    gate_error: float
    dephasing: NoiseFigures
    amplitude: NoiseFigures

    def of(self, noise: Noise) -> NoiseFigures:
        """The figures for one noise."""
        return self.dephasing if noise == "dephasing" else self.amplitude

    @property
    def infidelity(self) -> float | None:
        """The sum over the noises that have a spectrum."""
        known = [value for noise in NOISES if (value := self.of(noise).infidelity) is not None]
        return sum(known) if known else None


@dataclass(frozen=True)
class Check:
    """One line of the budget."""

    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        """Whether the value is within the limit. NaN is not."""
        return self.value <= self.limit


@dataclass(frozen=True)
class Delivery:
    """What codes deliver, on a chain whose step, if halved, moves the result by only `change`."""

    played: Played
    figures: Figures
    chain: Chain
    change: float

    @property
    def resolved(self) -> bool:
        """Whether the step is fine enough."""
        return self.change <= _RESOLVED


def measure(pulse: Pulse, target: ComplexArray, noise: Mapping[Noise, Spectrum]) -> Figures:
    """The figures of any pulse, ideal or delivered."""
    moments = legendre_moments(pulse, NOISES, DEFAULT_BAND_MOMENTS)
    return _figures(pulse, gate_error(pulse.unitary(), target), moments, noise)


def deliver(
    chain: Chain,
    codes: Codes,
    codebook: Codebook,
    target: ComplexArray,
    noise: Mapping[Noise, Spectrum],
) -> Delivery:
    """Play codes and measure them, halving the step between samples until it no longer matters."""
    merged = codes.merged()
    ticks, levels = merged.ticks, codebook.levels(merged.words)
    played, change = chain.play(ticks, levels), 0.0
    while True:
        unitary = played.pulse.unitary()
        moments = legendre_moments(played.pulse, NOISES, DEFAULT_BAND_MOMENTS)
        if chain.transparent:
            break
        finer = chain.finer.play(ticks, levels)
        shifts = legendre_moments(finer.pulse, NOISES, 1)[:, 0] - moments[:, 0]
        turn = error_vector(finer.pulse.unitary(), unitary)
        change = float(np.linalg.norm([turn, *shifts], axis=1).max())
        if change <= _RESOLVED or len(finer.pulse) > _MAX_SEGMENTS:
            break
        chain, played = chain.finer, finer
    figures = _figures(played.pulse, gate_error(unitary, target), moments, noise)
    return Delivery(played, figures, chain, change)


def _figures(
    pulse: Pulse, error: float, moments: FloatArray, noise: Mapping[Noise, Spectrum]
) -> Figures:
    figures = []
    for name, rows in zip(NOISES, moments, strict=True):
        with located(f"noise.{name}"):
            infidelity = quiet_infidelity(pulse, noise[name], name) if name in noise else None
        cost = default_band_cost(rows, name, pulse.duration)
        figures.append(NoiseFigures(float(rows[0] @ rows[0]), cost, infidelity))
    return Figures(pulse.duration, error, *figures)


def check_budget(
    figures: Figures, spill: float, budget: Budget, orders: Mapping[Noise, int]
) -> tuple[Check, ...]:
    """Every limit that applies to a gate of these ideal orders."""
    lines = [
        ("gate_error", figures.gate_error, budget.gate_error),
        *((f"{n}_c2", figures.of(n).c2, budget.c2(n, orders[n])) for n in NOISES),
        ("spill", spill, budget.spill),
        ("infidelity", figures.infidelity, budget.infidelity),
    ]
    return tuple(
        Check(name, value, limit)
        for name, value, limit in lines
        if value is not None and limit is not None
    )
