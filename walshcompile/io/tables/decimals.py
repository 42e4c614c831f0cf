"""Decimal commas and thousands separators, settled from the whole table and never guessed."""

import re
from collections.abc import Sequence

from ...errors import InputError, shown

GROUPED_DIGITS = r"\d{1,3}(?:[ '’\u00a0\u202f\u2009]\d{3})+(?!\d)(?:[.,]\d+)?"  # 1 234,5, 1'234.5
_DIGITS = re.compile(rf"{GROUPED_DIGITS}|[.,]?\d[\d.,]*")  # or digits with any points and commas
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand times 1.234, or the same
_EXPONENT_START = re.compile(r"[eE][-+−]?\d")
# By the decimal mark: a number whose thousands are rightly separated by the other mark.
_WITH_THOUSANDS = {
    ".": re.compile(r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """The mark of the numbers that can be read in only one way. None if that is open or mixed.

    Cells that start with a letter are words, and do not count.
    """
    # Spreadsheets separate with semicolons where the comma is the decimal mark.
    default = None if delimiter == ";" else "."
    if default == "." and "," not in "".join(cells):
        return default
    text = "\n".join(cell for cell in cells if not cell[:1].isalpha())
    if "," not in text and default == ".":
        return default
    marks = {_evident_mark(number) for number in _DIGITS.finditer(text)}
    marks.discard(None)
    if not marks:
        return default
    return marks.pop() if len(marks) == 1 else None


def with_decimal_point(cell: str, table_mark: str | None) -> str:
    """A cell with its numbers as Python writes them. `table_mark` is its table's decimal mark."""

    def rewritten(number: re.Match[str]) -> str:
        digits = re.sub(r"[^\d.,]", "", number[0])
        if "." not in digits and "," not in digits:
            return digits
        mark = _evident_mark(number)
        if mark is None:
            if table_mark is None or table_mark not in digits:
                whole_number = re.sub("[.,]", "", digits)
                raise InputError(
                    f"{shown(cell)} is ambiguous: the mark could be a decimal one, or separate "
                    f"thousands. Write {digits}0 or {whole_number}."
                )
            mark = table_mark
        separator = _OTHER_MARK[mark]
        if separator in digits and not _WITH_THOUSANDS[mark].fullmatch(digits):
            raise InputError(f"cannot read {shown(cell)} as a number. Check its marks.")
        return digits.replace(separator, "").replace(mark, ".")

    return _DIGITS.sub(rewritten, cell)


def _evident_mark(number: re.Match[str]) -> str | None:
    """The decimal mark that a run of digits shows by itself."""
    digits = number[0]
    marks = [character for character in digits if character in ".,"]
    if not marks:
        return None
    has_exponent = _EXPONENT_START.match(number.string, number.end())
    if _AMBIGUOUS.fullmatch(digits) and not has_exponent:
        return None
    last_mark = marks[-1]
    if marks.count(last_mark) > 1:  # so it separates thousands
        return _OTHER_MARK[last_mark]
    return last_mark
