"""Which term of a job's noise a calibration learns. Only that term's size is changed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from ..io.job.noise_section import sum_of
from ..job import Job
from ..noise_spectra.base import Noise, Spectrum
from ..noise_spectra.kinds import PowerLaw, QuasiStatic
from ..noise_spectra.nodes import frequency_nodes
from ..noise_spectra.splitting import held_share
from .moving_noise import VARIANCE_FACTORS


@dataclass(frozen=True, eq=False)
class SlowNoise:
    """Term number `index` among the `terms` of one noise.

    It is the first quasi-static term, or else the first falling power law. If there is neither, it
    is a new quasi-static term of no size. Its *variance* is that of the mean of the detuning in
    rad/s, or of the relative gain, over `window` s.
    """

    terms: tuple[Spectrum, ...]
    index: int
    window: float

    @classmethod
    def of(cls, job: Job, noise: Noise) -> Self:
        """For that noise of the job. The window is one Rabi period, which is what a gate sees."""
        window = math.tau / job.device.full_scale_rabi
        terms = job.noise[noise].parts if noise in job.noise else ()
        static = [k for k, term in enumerate(terms) if isinstance(term, QuasiStatic)]
        falling = [k for k, term in enumerate(terms) if _is_falling_power_law(term)]
        if static or falling:
            return cls(terms, [*static, *falling][0], window)
        nothing = QuasiStatic(rms=0.0, quantity="detuning" if noise == "dephasing" else "amplitude")
        return cls((*terms, nothing), len(terms), window)

    @cached_property
    def variance(self) -> float:
        """As the job gives it."""
        term = self.terms[self.index]
        omega, variances = frequency_nodes(term, self.window)
        return VARIANCE_FACTORS[term.noise] * float(variances @ held_share(omega, self.window))

    @property
    def others(self) -> Spectrum | None:
        """The terms that are not learned, if there are any."""
        others = [term for index, term in enumerate(self.terms) if index != self.index]
        return sum_of(others) if others else None

    def term_with(self, variance: float) -> Spectrum:
        """The learned term, scaled to that variance."""
        term = self.terms[self.index]
        if isinstance(term, PowerLaw):
            return replace(term, level=term.level * variance / self.variance)
        assert isinstance(term, QuasiStatic)
        rms = math.sqrt(variance)
        return replace(term, rms=rms / 2 if term.quantity == "beta" else rms)

    def spectrum_with(self, variance: float) -> Spectrum:
        """All the terms, with the learned one scaled to that variance."""
        terms = list(self.terms)
        terms[self.index] = self.term_with(variance)
        return sum_of(terms)


def _is_falling_power_law(term: Spectrum) -> bool:
    return isinstance(term, PowerLaw) and term.exponent < 0 and term.level > 0
