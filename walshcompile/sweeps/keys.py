"""From the key that a user writes to places in a job's document.

A *full* key starts with a section: "device.bits", "line[0].cutoff", "gates.*.angle". A *short* key
is the end of a full one: "cutoff", "x90.angle".
"""

import re
from collections.abc import Iterator
from typing import Any

from ..arguments import hints
from ..errors import InputError, shown, suggest
from ..hardware.device import Device
from ..io.job.document import SECTIONS
from ..job import Options
from ..qubit.parameters import BASIC_KEYS, Qubit
from .places import (
    MAX_DEPTH,
    Place,
    dotted,
    is_list_of_tables,
    leaves,
    lower_case,
    table_name,
    value_at,
)

_MAX_LISTED_CHOICES = 6  # in a message, which should stay short


def places_of(key: str, document: dict[str, Any]) -> tuple[Place, ...]:
    """Where `key` points. A full key may name a value that the job leaves at its default."""
    words = [word for word in re.split(r"[.\[\]]", key.strip().lower()) if word]
    if not 0 < len(words) <= MAX_DEPTH:
        raise InputError("names no value. Write it like gates.x90.duration.")
    if words[0] in SECTIONS and len(words) > 1:
        return tuple(_follow(document, words, ()))
    places = short_matches(key, document)
    if not places:
        raise InputError(f"is not in the job. {suggest(key, known_keys(document))}")
    if len(places) > 1 and words[0] != "*":
        choices = [dotted(place) for place in places[:_MAX_LISTED_CHOICES]]
        if all(map(_is_key_of_gate, places)):
            last_key = places[0][-1]
            choices.append(f"gates.*.{last_key} for all")
        raise InputError(f"is in the job more than once. Choose from: {', '.join(choices)}.")
    return tuple(places)


def short_matches(key: str, document: dict[str, Any]) -> list[Place]:
    """The places that a short key may mean, in any letter case and word spacing.

    Values that the job states come first. If there are none, the key may name a default.
    """
    wanted = squashed(key)
    places = [place for place in leaves(document) if wanted in map(squashed, _short_keys(place))]
    if places:
        return places
    if _starts_with_gate(key, document):
        return list(places_of(f"gates.{key.strip()}", document))
    for section, name in _places_with_defaults():
        if squashed(name) == wanted:
            return list(_follow(document, [section, name], ()))
    return []


def known_keys(document: dict[str, Any]) -> list[str]:
    """The shortest and the full key of each value, to suggest from."""
    keys = []
    for place in (*leaves(document), *_places_with_defaults()):
        keys += [str(place[-1]), dotted(place)]
    return keys


def squashed(name: str) -> str:
    """A name without its letter case and word spacing."""
    return re.sub(r"[\s_-]", "", name.lower())


def _is_key_of_gate(place: Place) -> bool:
    """Whether a place has the form gates.NAME.KEY."""
    return lower_case(place[:-2]) == ["gates"]


def _starts_with_gate(key: str, document: dict[str, Any]) -> bool:
    """Whether a key has the form NAME.KEY, with the name of one of the job's gates or with "*"."""
    name, _, rest = key.strip().lower().partition(".")
    if not rest:
        return False
    for section, gates in document.items():
        if section.lower() == "gates":
            return isinstance(gates, dict) and name in ("*", *map(str.lower, gates))
    return False


def _places_with_defaults() -> list[tuple[str, str]]:
    # Not the budget: a column "gate_error" is far likelier a measurement than a limit.
    places = [("device", name) for name in hints(Device) if name not in ("model", "options")]
    places += [("compile", name) for name in hints(Options)]
    places += [("qubit", name) for name in hints(Qubit) if name in (*BASIC_KEYS, "frequency")]
    return places


def _short_keys(place: Place) -> list[str]:
    """The short keys of a place. A tolerance or a Walsh term needs its table's name too."""
    keys = [dotted(place[start:]) for start in range(1, len(place))]
    if table_name(place).endswith(("tolerance", "_spectrum")):
        return keys[:-1]
    return keys


def _follow(node: Any, words: list[str], place: Place) -> Iterator[Place]:
    """The places that the `words` of a full key lead to, from the `node` at `place`."""
    if not words:
        yield place
        return
    word = re.sub(r"\s+", "_", words[0].strip())
    if isinstance(node, list):
        if len(node) == 1 and is_list_of_tables(node) and word != "*" and not word.isdigit():
            # A lone table needs no index: "line.cutoff" means "line[0].cutoff".
            yield from _follow(node[0], words, (*place, 0))
            return
        keys = _list_indices(node, word, place)
    elif node is None or isinstance(node, dict):
        keys = _table_keys(node or {}, word, place)
    else:
        raise InputError(f"{dotted(place)} is one value, with no keys under it. End the key there.")
    for key in keys:
        yield from _follow(value_at(node, (key,)), words[1:], (*place, key))


def _list_indices(entries: list[Any], word: str, place: Place) -> list[str | int]:
    indices = range(len(entries))
    if word == "*":
        return list(indices)
    if word in map(str, indices):
        return [int(word)]
    name = dotted(place)
    raise InputError(f"{name} has {len(entries)} entries. Name one, counting from {name}[0].")


def _table_keys(table: dict[str, Any], word: str, place: Place) -> list[str | int]:
    keys: list[str | int] = [key for key in table if word in ("*", key.lower())]
    if keys:
        return keys
    # Gates, lines and spectra must be there already. Any other key may be new.
    names_entry = lower_case(place) in (["gates"], ["sequences"], ["noise"])
    names_lines = not place and word == "line"
    if names_entry or names_lines or word == "*":
        advice = suggest(word, table) if place and table else "Add it there first."
        raise InputError(f"the job has no {shown(dotted((*place, word)))}. {advice}")
    return [word]
