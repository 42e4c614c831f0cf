"""What a design minimises: the band cost, or the infidelity under noise spectra."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np

from ..analysis.band import DEFAULT_BAND, band_cost, band_nodes
from ..analysis.infidelity import quiet_infidelity, strength_warning
from ..analysis.noise import Spectrum
from ..analysis.spectral_nodes import Nodes, frequency_nodes
from ..analysis.toggling import NOISES, Noise
from ..arguments import FrequencyOrZero, Number
from ..arrays import FloatArray
from ..errors import InputError, located
from ..pulse import Pulse

MAX_TERM = 63

Term = Annotated[int, Number(None, 0, MAX_TERM)]
NoiseChoice = Literal["dephasing", "amplitude", "both"]
Band = tuple[FrequencyOrZero, FrequencyOrZero]

_MOST_CYCLES = 1000  # that a band may span in the gate's duration
_MOST_NODES = 20_000  # above this, as for a long table, neighbouring frequencies are merged


@dataclass(frozen=True)
class Objective:
    """The sum over `noises` of the infidelity under `spectra`, or else of the band cost.

    Band costs are made pure numbers, τ ∫ F dω for dephasing and τ³ ∫ F dω for amplitude noise, so
    that they can be added. `band` is in rad/s, and None for 1e-9/τ to 0.1/τ.
    """

    noises: tuple[Noise, ...]
    band: tuple[float, float] | None = None
    spectra: Mapping[Noise, Spectrum] = field(default_factory=dict)

    @classmethod
    def chosen(
        cls, noise: NoiseChoice | None, band: Band | None, spectrum: Spectrum | Sequence[Spectrum]
    ) -> "Objective":
        """The objective that a caller's keywords describe."""
        spectra: dict[Noise, Spectrum] = {}
        for term in (spectrum,) if isinstance(spectrum, Spectrum) else spectrum:
            spectra[term.noise] = spectra[term.noise] + term if term.noise in spectra else term
        if spectra and band is not None:
            raise InputError("and a noise spectrum are two objectives. Give one.", "band")
        if noise is None:
            noises = tuple(name for name in NOISES if name in spectra) or NOISES[:1]
        else:
            noises = NOISES if noise == "both" else (noise,)
        if not spectra:
            return cls(noises, band)
        for name in noises:
            if name not in spectra:
                raise InputError(f"asks for {name} noise, which has no spectrum. Add one.", "noise")
        return cls(noises, None, {name: spectra[name] for name in noises})

    def costs(self, pulse: Pulse) -> dict[Noise, float]:
        """Each noise's term for a pulse, from the same code that judges a build."""
        if self.spectra:
            return {name: quiet_infidelity(pulse, s, name) for name, s in self.spectra.items()}
        return {
            name: band_cost(pulse, name, self.band)
            * pulse.duration ** (1 if name == "dephasing" else 3)
            for name in self.noises
        }

    def warnings(self, pulse: Pulse) -> tuple[str, ...]:
        """A sentence for each spectrum under which first order does not describe the pulse."""
        sentences = (strength_warning(pulse, s, name) for name, s in self.spectra.items())
        return tuple(filter(None, sentences))

    def nodes(self, noise: Noise, duration: float, segments: int, peak: float) -> Nodes:
        """Values of ωτ, and the weights of |∫ exp(iωt) R dt|² there for a pulse scaled to τ = 1.

        They hold for pulses of so many equal segments, with |Ω| τ up to `peak`.
        """
        if not self.spectra:
            low, high = DEFAULT_BAND if self.band is None else np.multiply(self.band, duration)
            if not 0 < high - low <= math.tau * _MOST_CYCLES:
                raise InputError(
                    f"must rise from low to high, by at most {_MOST_CYCLES} cycles in the gate's "
                    "duration.",
                    "band",
                )
            x, weights = band_nodes((low, high), 1.0)
            return x, weights * x**2
        # The top octave stands for all above it, so it holds whole periods of the segments' F.
        period = 2 * math.tau * segments
        highest = period * math.ceil(max(256, 4 * peak) / period)
        with located(f"noise.{noise}"):
            omega, weights = frequency_nodes(self.spectra[noise], duration, highest / duration)
        x, weights = omega * duration, weights * (duration**2 if noise == "dephasing" else 1)
        return (x, weights) if len(x) <= _MOST_NODES else _merged(x, weights)


def _merged(x: FloatArray, weights: FloatArray) -> Nodes:
    """One node at the centroid of each bin. Bins are 2% wide, and at most 0.2 in ωτ."""
    _, bins = np.unique(np.floor(50 * np.log(x + 1e-12) + 5 * x), return_inverse=True)
    totals = np.bincount(bins, weights).astype(np.float64)
    return np.bincount(bins, weights * x) / totals, totals
