"""The gate families by the names that a job file gives them."""

from collections.abc import Callable

from ..gate import Gate, GateRequest
from .amplitude_modulated import wamf
from .composite import corpse, scrofulous
from .direct import primitive, walsh
from .drag import drag
from .echoes import wdd, wrse
from .phase_modulated import bb1, p2, sk1, wpmf
from .universal import uwmf

FAMILIES: dict[str, Callable[..., Gate | GateRequest]] = {
    family.__name__: family
    for family in (
        primitive,
        walsh,
        wamf,
        wpmf,
        sk1,
        p2,
        bb1,
        wrse,
        uwmf,
        wdd,
        corpse,
        scrofulous,
        drag,
    )
}
