"""Noise spectra, as `walshcompile.noise`."""

from .analysis.strength import StrongNoiseWarning
from .noise_spectra.base import Spectrum, Sum
from .noise_spectra.kinds import Lorentzian, PowerLaw, QuasiStatic, Tone, White
from .noise_spectra.table import Table

__all__ = [
    "Lorentzian",
    "PowerLaw",
    "QuasiStatic",
    "Spectrum",
    "StrongNoiseWarning",
    "Sum",
    "Table",
    "Tone",
    "White",
]
