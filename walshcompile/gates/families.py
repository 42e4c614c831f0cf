"""The gate families by the names that a job file gives them."""

from collections.abc import Callable

from .amplitude_modulated import wamf
from .direct import primitive, walsh
from .gate import Gate

FAMILIES: dict[str, Callable[..., Gate]] = {
    family.__name__: family for family in (primitive, walsh, wamf)
}
