"""Noise spectra, as `walshcompile.noise`."""

from .analysis.noise import Lorentzian, PowerLaw, QuasiStatic, Spectrum, Sum, Table, Tone, White
from .analysis.strength import StrongNoiseWarning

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
