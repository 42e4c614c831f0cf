"""Writing new values into a job file, with its comments and all its other keys as they are."""

import codecs
import tomllib
from collections.abc import MutableMapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from ...arguments import hints, number_of
from ...errors import InputError, located
from ...job import Job
from ...limits import MAX_DATA_BYTES, MAX_JOB_BYTES
from ...noise_spectra.base import RMS_HINTS, Noise, Spectrum
from ...noise_spectra.kinds import QuasiStatic
from ...noise_spectra.table import Table
from ...signal_path.kinds.mixer import Mixer
from ...signal_path.line import Line
from ...units import Dimension, format_frequency, format_si, format_time, to_digits
from ..atomic import write_atomically
from ..text import read_bytes, read_text
from .document import job_from_document, load_job
from .noise_files import spectrum_format, spectrum_text

_DIGITS = 10  # more than any measured value has, and few enough to hide a float's rounding
_LEVEL_DIGITS = 3  # of a noise's density, which is known to some percent
_MEASURED_COMMENTS = {
    "quasi_static": "all noise below the table",
    "table": "the measured band, and what is assumed above it",
    "tone": "a measured line",
    "lorentzian": "a measured line",
}

_Table = MutableMapping[str, Any]


def edit_job_file(path: Path, old: Job, new: Job) -> None:
    """Write all in which the `new` job differs from the `old` one that the file described.

    That may be numbers and tolerances of the device, the qubit, the lines and the noise, a new last
    term of a noise, a new first line, and a measured spectrum, whose table goes into a file beside
    the job. Each file is replaced at once, or not at all.
    """
    current = load_job(path)
    text = read_text(path, MAX_JOB_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    with located(source=str(path)):
        _check_same_experiment(current, old, new)
        document = tomlkit.parse(text)
        _write_numbers(_section(document, "device"), old.device, new.device)
        if new.qubit != old.qubit:
            _write_qubit(_section(document, "qubit"), old, new)
        _write_lines(document, current.lines, old.lines, new.lines)
        tables = {}
        for noise, spectrum in new.noise.items():
            known = old.noise[noise].parts if noise in old.noise else ()
            table = next(
                (x for x in spectrum.parts if isinstance(x, Table) and x not in known), None
            )
            if table is None:
                _write_noise(document, noise, known, spectrum.parts)
                continue
            table_path = path.with_name(f"{path.stem}-{noise}.csv")
            _check_replaceable(table_path)
            tables[table_path] = spectrum_text(table)
            is_as_built = _kinds(current, noise) == _kinds(old, noise)
            stated = known if is_as_built else spectrum.parts
            _replace_noise(document, noise, stated, spectrum.parts, table_path.name)
        for table_path, rows in tables.items():
            write_atomically(table_path, rows.encode())
        text = tomlkit.dumps(document)
        job_from_document(tomllib.loads(text), path.parent)  # which refuses what is not a job
    _replace_text(path.resolve(), text)


def _check_same_experiment(current: Job, old: Job, new: Job) -> None:
    """The file may have been edited or updated since the build, but its parts must be the same."""

    def parts(job: Job) -> tuple[object, ...]:
        device = job.device
        lines = [line.kind for line in job.lines]
        terms = {noise: _kinds(job, noise) for noise in job.noise}
        return device.model, device.sample_rate, len(job.qubit.detunings), lines, terms

    for now, before, after in zip(parts(current), parts(old), parts(new), strict=True):
        if now not in (before, after):
            raise InputError(
                "has another device, qubit, line or noise than the build. Name the job that the "
                "build was compiled from."
            )


def _kinds(job: Job, noise: Noise) -> list[str]:
    """That of each term of a noise."""
    return [term.kind for term in job.noise[noise].parts] if noise in job.noise else []


def _check_replaceable(path: Path) -> None:
    """Only a spectrum that an earlier update wrote may be replaced."""
    if path.exists() and spectrum_format(read_text(path, MAX_DATA_BYTES)) is None:
        raise InputError(f"needs the name {path.name} for the spectrum. Rename that file.")


def _replace_text(path: Path, text: str) -> None:
    """As UTF-8, with the line ends, the byte-order mark and the permissions that the file has."""
    content = read_bytes(path, MAX_JOB_BYTES)
    if b"\r" in content:
        text = text.replace("\n", "\r\n")
    mark = codecs.BOM_UTF8 if content.startswith(codecs.BOM_UTF8) else b""
    mode = path.stat().st_mode
    write_atomically(path, mark + text.encode())
    path.chmod(mode)


def _key_in(table: _Table, key: str) -> str:
    """The key as the table spells it, since letter case is free."""
    return next((name for name in table if name.lower() == key), key)


def _section(table: _Table, key: str) -> Any:
    """The table under that key, which is added if it is missing."""
    name = _key_in(table, key)
    if name not in table:
        table[name] = tomlkit.table()
    return table[name]


def _write_numbers(table: _Table, old: Any, new: Any) -> None:
    """Write each number or flag, and each tolerance, in which two dataclasses differ."""
    dimensions: dict[str, Dimension | None] = {"detuning": "frequency"}  # only a tolerance has it
    for name, hint in hints(type(new)).items():
        number = number_of(hint)
        dimensions[name] = number.dimension if number else None
        value = getattr(new, name)
        if value is None and getattr(old, name) is not None:
            table.pop(_key_in(table, name), None)
        elif (number or hint is bool) and value != getattr(old, name):
            table[_key_in(table, name)] = _in_file(value, dimensions[name])

    for name in dict.fromkeys((*old.tolerance, *new.tolerance)):
        width = new.tolerance.get(name)
        is_share = hasattr(width, "share")  # which has followed its value, and stands as it is
        if width == old.tolerance.get(name) or is_share:
            continue
        key = _key_in(table, "tolerance")
        if key not in table:
            table[key] = tomlkit.inline_table()
        tolerances = table[key]
        if width is None:
            tolerances.pop(_key_in(tolerances, name), None)
            if not tolerances:
                del table[key]
        else:
            tolerances[_key_in(tolerances, name)] = _in_file(width, dimensions[name])


def _in_file(value: float, dimension: Dimension | None) -> str | float:
    """A value as a job file holds it."""
    if dimension == "frequency":
        return format_frequency(value, _DIGITS)
    if dimension == "time":
        return format_time(value, _DIGITS)
    if dimension == "sample_rate":
        return format_si(value, "S/s", _DIGITS)
    return value if isinstance(value, bool) else to_digits(value, _DIGITS)


def _write_qubit(table: _Table, old: Job, new: Job) -> None:
    if new.qubit.detunings != old.qubit.detunings:
        detunings = [_in_file(detuning, "frequency") for detuning in new.qubit.detunings]
        table[_key_in(table, "detunings")] = detunings
    _write_numbers(table, old.qubit, new.qubit)


def _entries(table: _Table, key: str) -> list[Any]:
    """The tables under a key that may hold none, one, or a list of them."""
    entry = table.get(_key_in(table, key), [])
    return list(entry) if isinstance(entry, list) else [entry]


def _add_entry(table: _Table, key: str, index: int, values: dict[str, Any]) -> None:
    """Put one more table with these values under a key, at that index."""
    name = _key_in(table, key)
    existing = table.get(name)
    is_inline = isinstance(existing, tomlkit.items.Array | tomlkit.items.InlineTable)
    entry: Any = tomlkit.inline_table() if is_inline else tomlkit.table()
    entry.update(values)
    if not is_inline:
        entry.add(tomlkit.nl())
    if isinstance(existing, list):
        existing.insert(index, entry)
        return
    entries: Any = tomlkit.array() if is_inline else tomlkit.aot()
    entries.extend(_entries(table, key))
    entries.insert(index, entry)
    table[name] = entries


def _write_lines(
    document: _Table, current: Sequence[Line], old: Sequence[Line], new: Sequence[Line]
) -> None:
    if len(new) > len(old):
        old = [Mixer(), *old]
        if len(new) > len(current):
            _add_entry(document, "line", 0, {"kind": Mixer.kind})
    for table, before, after in zip(_entries(document, "line"), old, new, strict=True):
        if after is not before:
            _write_numbers(table, before, after)


def _noise_key(document: _Table) -> str:
    """The key of the job's noise, which is added if it is missing."""
    key = _key_in(document, "noise")
    if key not in document:
        document[key] = tomlkit.table(is_super_table=True)
    return key


def _replace_noise(
    document: _Table, noise: Noise, stated: Sequence[Spectrum], new: Sequence[Any], table_name: str
) -> None:
    """Put a measured spectrum's terms in the place of those that are `stated`.

    The `new` terms start with those that stay, and the measured ones start with the slow noise.
    Comments move to the end, since they may belong to what follows.
    """
    section = document[_noise_key(document)]
    key = _key_in(section, noise)
    entries = _entries(section, noise)
    first_measured = max(k for k, term in enumerate(new) if isinstance(term, QuasiStatic))
    staying = [x for x, term in zip(entries, stated, strict=True) if term in new[:first_measured]]
    measured = [_measured_keys(term, table_name) for term in new[first_measured:]]
    inline = tomlkit.items.Array | tomlkit.items.InlineTable
    if isinstance(section, inline) or isinstance(section.get(key), inline):
        array = tomlkit.array()
        array.extend([*staying, *measured])
        section[key] = array.multiline(True)
        return

    tables = tomlkit.aot()
    for keys in (*staying, *measured):
        table = tomlkit.table()
        table.update(keys)
        if keys in measured:
            table.comment(_MEASURED_COMMENTS[keys["kind"]])
        tables.append(table)
    table.add(tomlkit.nl())
    for entry in entries:
        for comment in _comments_in(entry, beside_keys=entry not in staying):
            table.add(tomlkit.comment(comment))
    section[key] = tables


def _comments_in(entry: Any, *, beside_keys: bool) -> list[str]:
    """Those on lines of their own in a table, and if asked those beside its keys, with the keys."""
    comments = []
    for line in map(str.strip, entry.as_string().splitlines()):
        if line.startswith("#"):
            comments.append(line[1:].strip())
        elif beside_keys and "#" in line:
            comments.append(f"Replaced: {line}")
    return comments


def _measured_keys(term: Any, table_name: str) -> dict[str, Any]:
    """The keys of one term of a measured spectrum, as a job file holds them."""
    keys = {"kind": term.kind, "quantity": term.quantity}
    if isinstance(term, Table):
        return keys | {"sided": term.sided, "interpolation": "log", "path": table_name}
    for name, hint in hints(type(term)).items():
        value = getattr(term, name)
        is_rms = name in ("rms", "upper") and hasattr(term, "rms")
        number = number_of(RMS_HINTS[term.noise] if is_rms else hint)
        keys[name] = _in_file(value, number.dimension) if number else value
    return keys


def _write_noise(
    document: _Table, noise: Noise, old: Sequence[Spectrum], new: Sequence[Any]
) -> None:
    for index, term in enumerate(new):
        if index < len(old) and term is old[index]:
            continue
        key = _noise_key(document)
        size = _size_of(term)
        entries = _entries(document[key], noise)
        if index < len(entries):
            entries[index].update({_key_in(entries[index], name): size[name] for name in size})
            continue
        values = {"kind": term.kind, "quantity": term.quantity, **size}
        if entries:
            _add_entry(document[key], noise, index, values)
        else:
            document[key][noise] = values


def _size_of(term: Any) -> dict[str, str | float]:
    """The key that says how strong a term of a noise is, with its value."""
    if not isinstance(term, QuasiStatic):
        return {"level": to_digits(term.level, _LEVEL_DIGITS)}
    return {"rms": _in_file(float(term.rms), "frequency" if term.noise == "dephasing" else None)}
