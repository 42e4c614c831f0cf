"""The `[noise]` table of a job file. A noise's spectrum is one *term*, or the sum of several."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...arguments import call, choose, convert, convert_table, hints, lower_keys
from ...errors import InputError, located
from ...noise_spectra.base import NOISES, RMS_HINTS, UNIT_ADVICE, Noise, Spectrum, Sum
from ...noise_spectra.kinds import KINDS
from ...noise_spectra.table import Table
from .noise_files import with_rows_from_file

_MAX_TERMS = 256  # each term adds to the time of every noise integral
# These keys have no default, since a wrong guess would change every figure by a factor of 2 or 4.
_CONVENTION_ADVICE = {
    "quantity": 'Write "detuning" for the qubit\'s frequency error δ, or "beta" for β = δ/2',
    "sided": 'Write "one" if positive frequencies hold the whole variance, as on a spectrum '
    'analyser, or "two" if they hold half of it, as in the paper',
}
_QUANTITIES = {"dephasing": ("detuning", "beta"), "amplitude": ("amplitude",)}


def read_noise(table: object, folder: Path) -> dict[Noise, Spectrum]:
    """The spectra in a job's `[noise]` table. Errors name their place within that table."""
    spectra: dict[Noise, Spectrum] = {}
    for noise, entry in entries_by_noise(table).items():
        with located(noise):
            if isinstance(entry, list):
                spectra[noise] = _read_terms(entry, noise, folder)
            else:
                spectra[noise] = _read_term(entry, noise, folder)
    return spectra


def entries_by_noise(table: object) -> dict[Noise, Any]:
    """What the table holds for each noise, in the order of `NOISES`."""
    if "kind" in lower_keys(table):
        raise InputError("does not say which noise. Write [noise.dephasing] or [noise.amplitude].")
    entries = convert_table(table, dict.fromkeys(NOISES, Any), None)
    return {noise: entries[noise] for noise in NOISES if noise in entries}


def sum_of(terms: Sequence[Spectrum]) -> Spectrum:
    """The spectrum with these terms."""
    return terms[0] if len(terms) == 1 else Sum(tuple(terms))


def pop_kind(keys: dict[str, Any]) -> Callable[..., Spectrum]:
    """Take `kind` out of a term's keys, and give its class. "Power law" also means power_law."""
    with located("kind"):
        if "kind" not in keys:
            raise InputError(f"is missing. Choose from: {', '.join(KINDS)}.")
        name = keys.pop("kind")
        if isinstance(name, str):
            by_letters = {kind.replace("_", ""): kind for kind in KINDS}
            letters = re.sub(r"[-_ ]", "", name.lower())
            name = by_letters.get(letters, name)
        return choose(name, KINDS)


def _read_terms(entries: list[object], noise: Noise, folder: Path) -> Spectrum:
    if not 0 < len(entries) <= _MAX_TERMS:
        raise InputError(f"must list 1 to {_MAX_TERMS} spectra.")
    terms = []
    for index, entry in enumerate(entries):
        with located(f"[{index}]"):
            terms.append(_read_term(entry, noise, folder))
    return sum_of(terms)


def _read_term(entry: object, noise: Noise, folder: Path) -> Spectrum:
    keys = lower_keys(entry)
    kind = pop_kind(keys)
    known_keys = list(hints(kind))
    if kind is Table:
        known_keys += ["path", "trace"]
    # A misspelt key is refused first, or it would be reported as a missing one.
    convert_table(keys, dict.fromkeys(known_keys, Any), None)
    if noise == "amplitude":
        keys.setdefault("quantity", "amplitude")
    if "quantity" in keys:
        with located("quantity"):
            keys["quantity"] = choose(keys["quantity"], {name: name for name in _QUANTITIES[noise]})
    if kind is Table and "path" in keys:
        keys = with_rows_from_file(keys, noise, folder)
    advice_by_key = {**_CONVENTION_ADVICE, "unit": UNIT_ADVICE[noise]}
    for key, advice in advice_by_key.items():
        if key in known_keys and key not in keys:
            raise InputError(f"is missing. {advice}.", key)
    if "rms" in keys:  # its dimension depends on the noise, so its hint cannot demand a unit
        for key in sorted(keys.keys() & {"rms", "upper"}):
            with located(key):
                keys[key] = convert(keys[key], RMS_HINTS[noise], folder)
    return call(kind, keys, folder)
