"""A job's noise spectra as plain JSON, so that they stand without the files that they came from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arguments import convert, hints, lower_keys
from ...errors import InputError, located
from ...noise_spectra.base import Noise, Spectrum, check_spectrum
from ...noise_spectra.kinds import KINDS
from ..job.noise_section import entries_by_noise, pop_kind, sum_of


def noise_to_record(noise: Mapping[Noise, Spectrum]) -> dict[str, Any]:
    """For each noise, the terms of its spectrum, with their keywords as Python takes them."""
    record: dict[str, Any] = {}
    for name, spectrum in noise.items():
        record[name] = [_term_record(term) for term in spectrum.parts]
    return record


def noise_from_record(record: object) -> dict[Noise, Spectrum]:
    """Read the spectra that `noise_to_record` stored."""
    spectra: dict[Noise, Spectrum] = {}
    for noise, entries in entries_by_noise(record).items():
        with located(noise):
            terms = [_read_term(entry) for entry in convert(entries, tuple[Any, ...])]
            spectra[noise] = sum_of(terms)
            check_spectrum(spectra[noise], noise)
    return spectra


def noise_fits_format_2(noise: Mapping[Noise, Spectrum]) -> bool:
    """Whether a version that reads only format 2 understands the record of every term."""
    terms = [term for spectrum in noise.values() for term in spectrum.parts]
    return all(getattr(term, "upper", None) is None for term in terms)


def _term_record(term: Spectrum) -> dict[str, Any]:
    if type(term) not in KINDS.values():
        raise InputError(
            f"a build cannot store a spectrum of your own class, {type(term).__name__}. "
            "Describe it as a Table."
        )
    record = {"kind": term.kind}
    for name in hints(term.__class__):
        if name != "upper" or getattr(term, name) is not None:  # format 2 lacks that key
            record[name] = np.asarray(getattr(term, name)).tolist()
    return record


def _read_term(entry: object) -> Spectrum:
    keys = lower_keys(entry)
    kind = pop_kind(keys)
    if keys.keys() - {"upper"} != hints(kind).keys() - {"upper"}:
        raise InputError(f"must have just the keys {', '.join(hints(kind))}.")
    return kind(**keys)
