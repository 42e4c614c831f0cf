"""Reading back the settings that decide what plays: rate, amplitude, offset and selection."""

import math
import re
from collections.abc import Iterable

from walshcompile.errors import InstrumentError, shown

from .link import Link
from .script import Message

# For the end of each header: how far a number may be off, relatively and in its unit.
# A voltage is rounded to the instrument's resolution.
_TOLERANCES = {
    r"SRAT|FREQ:RAST": (1e-7, 0.0),
    r"VOLT\d?(:AMPL)?": (2e-3, 0.0),
    r"VOLT\d?:OFFS": (2e-3, 2e-4),
    r"TRAC\d:SEL": (0.0, 0.0),
    r"FUNC:ARB|CASS:WAV|SOUR\d:FUNC": None,
}


def confirm_settings(link: Link, messages: Iterable[Message]) -> None:
    """Ask for each such setting that the messages made, and compare it with their last word."""
    wanted = {}
    for command in (part for message in messages for part in message.text.split(";:")):
        header, _, value = command.partition(" ")
        for ending, tolerance in _TOLERANCES.items():
            if value and re.fullmatch(rf"(.*:)?({ending})", header):
                wanted[header.replace("CASS:", "") + "?"] = value.strip('"'), tolerance
    for query, (value, tolerance) in wanted.items():
        if tolerance is None:
            found: object = link.query(query).strip('"')
            same = str(found).upper() == value.upper()
        else:
            found = number = link.query_number(query)
            same = math.isclose(number, float(value), rel_tol=tolerance[0], abs_tol=tolerance[1])
        if not same:
            raise InstrumentError(
                f"{query} gave {shown(found)}, not {value}. Look for a clock, a coupling or "
                "a limit "
                "on the instrument that overrides it."
            )
