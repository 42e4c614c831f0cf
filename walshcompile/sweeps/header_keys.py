"""Which values of the job a column of a calibration table sets, told from its header.

A header is *bare* if it is one name with no table in front: "cutoff", but not "line.cutoff".
"""

import logging
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from ..arguments import hints
from ..errors import InputError, shown
from ..io.job.document import SECTIONS
from ..io.tables.headers import split_header
from ..io.tables.rows import looks_numeric
from ..job import Budget
from .keys import known_keys, places_of, short_matches, squashed
from .places import Place, dotted, leaves, lower_case, value_at

KeysByHeader = Mapping[str, str | None]  # the key that a header sets, or None for a label

# Bare names, squashed, that always mean the qubit's own value, whatever else the job calls so.
_QUBIT_KEYS: KeysByHeader = {
    "t1": "qubit.t1",
    **dict.fromkeys(("t2", "t2e", "t2echo", "t2spinecho", "t2hahn"), "qubit.t2"),
    # A Ramsey decay comes mostly from slow noise, which `qubit.t2` does not describe.
    **dict.fromkeys(("t2*", "t2star", "t2r", "t2ramsey"), None),
    "anharmonicity": "qubit.anharmonicity",
    **dict.fromkeys(
        ("frequency", "freq", "f01", "frequency01", "qubitfrequency"), "qubit.frequency"
    ),
}
# Bare names, squashed, that probably mean a key but are too unlike it to count as misspelt.
_LIKELY_KEYS = {
    **dict.fromkeys(("rabi", "rabirate", "rabifrequency", "fullscale"), "full_scale_rabi"),
    "anharm": "anharmonicity",
}
_LABEL_HEADER = re.compile(
    r"#.*|unnamed.*|(qubit|ion|site|channel|name|label|id|index|row|no|nr|number|date|timestamp"
    r"|notes?|comments?|remarks?)([\W_]*(id|index|name|no|number))?\W*",
    re.IGNORECASE,
)
_MISSPELLING_SIMILARITY = 0.8  # difflib's ratio; a lower one would refuse more harmless labels
_REMEDY = "Rename it, map it with --column 'HEADER=KEY', or keep it as it is with --label HEADER."


def spellings(header: str) -> tuple[str, str]:
    """The user may name a header with its unit, or without."""
    return squashed(header), squashed(split_header(header).name)


def is_known_header(header: str, document: dict[str, Any], mapped: KeysByHeader) -> bool:
    """Whether a cell is a header that we know, and so marks its row as the row of headers."""
    if any(spelling in mapped for spelling in spellings(header)):
        return True
    if _LABEL_HEADER.fullmatch(header):
        return True
    name = split_header(header).name
    return squashed(name) in _QUBIT_KEYS or _is_key(name, document)


def column_places(
    header: str, texts: Sequence[str], document: dict[str, Any], mapped: KeysByHeader
) -> tuple[Place, ...]:
    """Where a column with these `texts` goes in the job; nowhere if it is a label.

    `mapped` holds the user's own choices, by squashed header. They come before every other rule.
    """
    for spelling in spellings(header):
        if spelling in mapped:
            return _places_of_key(mapped[spelling], document)
    if not header or _LABEL_HEADER.fullmatch(header):
        return ()
    name = split_header(header).name
    if squashed(name) in _QUBIT_KEYS:
        return _places_of_key(_QUBIT_KEYS[squashed(name)], document)
    is_stated_limit = name in hints(Budget) and bool(short_matches(name, document))
    if _is_measured_figure(name) and not is_stated_limit:
        _warn_of_limit_left_alone(header, name, document)
        return ()
    if _is_key(name, document):
        return _places_of_key(name, document)
    # A calibration that is passed over in silence compiles every qubit with the wrong value.
    meant = _key_probably_meant(name, texts, document)
    if meant is not None:
        raise InputError(f"is not in the job. Did you mean {meant!r}? {_REMEDY}")
    return ()


def _is_key(name: str, document: dict[str, Any]) -> bool:
    section, *rest = re.split(r"[.\[]", name.lower())
    if section in SECTIONS and rest:
        return True
    if squashed(name) == "start" and _start_places(document):
        return True
    return bool(short_matches(name, document))


def _places_of_key(key: str | None, document: dict[str, Any]) -> tuple[Place, ...]:
    """As `places_of`, but `start` means that of every optimal gate, unless just one gives it."""
    if key is None:
        return ()
    if squashed(key) == "start" and len(short_matches(key, document)) != 1:
        return _start_places(document) or places_of(key, document)
    return places_of(key, document)


def _start_places(document: dict[str, Any]) -> tuple[Place, ...]:
    """The place of `start` in each optimal gate, whether the job gives it or not."""
    places: list[Place] = []
    for place in leaves(document):
        section, *inner_keys = lower_case(place)
        if section != "gates" or inner_keys[1:] != ["family"]:
            continue
        if str(value_at(document, place)).lower() == "optimal":
            gate_name = place[1]
            places += places_of(f"gates.{gate_name}.start", document)
    return tuple(places)


def _is_measured_figure(name: str) -> bool:
    """Whether a name is a budget's key. In a calibration, "gate error" is a result and no limit."""
    return squashed(name) in map(squashed, hints(Budget))


def _warn_of_limit_left_alone(header: str, name: str, document: dict[str, Any]) -> None:
    for place in short_matches(name, document):
        logging.getLogger("walshcompile").warning(
            "The column %s is taken as a measurement and sets nothing. To set a limit, name it %s.",
            shown(header),
            dotted(place),
        )


def _key_probably_meant(name: str, texts: Sequence[str], document: dict[str, Any]) -> str | None:
    """The key of which an unknown name seems to be a misspelling, if there is one."""
    keys = _keys_for_headers(document)
    similar = get_close_matches(name.lower(), keys, n=1, cutoff=_MISSPELLING_SIMILARITY)
    if similar:
        return similar[0]
    if not any(map(looks_numeric, texts)):
        return None
    letters = sorted(squashed(name))
    for key in keys:
        if sorted(squashed(key)) == letters:  # two swapped letters make a short word very unlike
            return key
    return _LIKELY_KEYS.get(squashed(name))


def _keys_for_headers(document: dict[str, Any]) -> list[str]:
    """The keys that would set a value if they were headers."""
    keys = []
    for key in known_keys(document):
        # Many harmless labels, such as "LO frequency", look like a misspelling of this key.
        is_frequency = key in ("frequency", "qubit.frequency")
        if not is_frequency and not _is_measured_figure(key):
            keys.append(key)
    if _start_places(document):
        keys.append("start")
    return keys
