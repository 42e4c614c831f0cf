"""Compile noise-filtering qubit gates for real hardware, and verify what they deliver.

Units are SI throughout: seconds, radians and radians per second. Names load on first use, so that
importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from . import gates, lines, noise
    from .analysis.band import band_cost
    from .analysis.filters import filter_function, filter_functions
    from .analysis.infidelity import infidelity
    from .analysis.moments import filter_order, taylor_coefficients
    from .build import Build, compile_job, load_build
    from .compiler.job import Budget, Job, Options
    from .errors import BudgetError, DeviceError, InputError, InstrumentError, WalshCompileError
    from .gates.gate import Gate
    from .hardware.device import Device
    from .hardware.registry import device
    from .io.job import load_job
    from .pulse import Pulse
    from .report.plots import plot_filter_function, plot_waveform
    from .rotations import gate_error, rotation
    from .walsh import inverse_walsh_transform, walsh_function, walsh_transform

_SUBMODULES = ("gates", "lines", "noise")
_EXPORTS = {
    "analysis.band": ("band_cost",),
    "analysis.filters": ("filter_function", "filter_functions"),
    "analysis.infidelity": ("infidelity",),
    "analysis.moments": ("filter_order", "taylor_coefficients"),
    "build": ("Build", "compile_job", "load_build"),
    "compiler.job": ("Budget", "Job", "Options"),
    "errors": ("BudgetError", "DeviceError", "InputError", "InstrumentError", "WalshCompileError"),
    "gates.gate": ("Gate",),
    "hardware.device": ("Device",),
    "hardware.registry": ("device",),
    "io.job": ("load_job",),
    "pulse": ("Pulse",),
    "report.plots": ("plot_filter_function", "plot_waveform"),
    "rotations": ("gate_error", "rotation"),
    "walsh": ("inverse_walsh_transform", "walsh_function", "walsh_transform"),
}
__all__ = ["__version__", *_SUBMODULES, *(name for names in _EXPORTS.values() for name in names)]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f".{name}", __name__)
    for module, names in _EXPORTS.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
