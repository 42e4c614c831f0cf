"""The lines that can stand between the DAC and the qubit, as `walshcompile.lines`."""

from .hardware.amplitude_curve import AmplitudeCurve
from .hardware.distortions import FIR, IIR, Compression, Droop, HighPass, Reflection
from .hardware.line import Line
from .hardware.lowpass import Bessel, Butterworth, Gaussian, Resonance
from .hardware.measured import FrequencyResponse, StepResponse
from .hardware.mixer import Mixer
from .io.line_files import amplitude_curve, step_response, touchstone

__all__ = [
    "FIR",
    "IIR",
    "AmplitudeCurve",
    "Bessel",
    "Butterworth",
    "Compression",
    "Droop",
    "FrequencyResponse",
    "Gaussian",
    "HighPass",
    "Line",
    "Mixer",
    "Reflection",
    "Resonance",
    "StepResponse",
    "amplitude_curve",
    "step_response",
    "touchstone",
]
