"""Noise spectra, as `walshcompile.noise`."""

from .analysis.infidelity import StrongNoiseWarning
from .analysis.noise import Lorentzian, PowerLaw, QuasiStatic, Spectrum, Sum, Table, Tone, White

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
