"""Emulated SCPI generators. They follow the documents, and were never compared with hardware."""

from .instrument import Instrument, NotReady, Shot
from .m8190a import EmulatedM8190A
from .server import Fault, Server
from .tektronix import EmulatedTektronix
from .trueform import EmulatedTrueform

__all__ = [
    "EmulatedM8190A",
    "EmulatedTektronix",
    "EmulatedTrueform",
    "Fault",
    "Instrument",
    "NotReady",
    "Server",
    "Shot",
]
