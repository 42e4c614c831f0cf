"""The lines that can stand between the DAC and the qubit, as `walshcompile.lines`."""

from .hardware.distortions import FIR, IIR, Compression, Droop, HighPass, Reflection
from .hardware.line import Line
from .hardware.lowpass import Bessel, Butterworth, Gaussian
from .hardware.measured import FrequencyResponse, StepResponse
from .hardware.mixer import Mixer
from .io.line_files import step_response, touchstone

__all__ = [
    "FIR",
    "IIR",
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
    "StepResponse",
    "step_response",
    "touchstone",
]
