"""Numbers in the forms that spreadsheets write in different countries."""

import re
from typing import NamedTuple

from gridlang.readers.headings import plain

_WRAPPED = re.compile(r'="(.*)"|\'(.*)')
_SIGNED = re.compile(r"([-+]?) ?([0-9.,][0-9., ']*?)([eE][-+]?[0-9]+)? ?(%?)")
_MISSING = re.compile(
    r"[-+]?nan|nat|<na>|#?n[./]? ?[ade]\.?|n\.?v\.?|k\. ?a\.?|s\.?o\.|null|none|nil|missing|unknown|tb[cd]"
    r"|no data|not available|[-\u2014]+|\?+|\\n|#(?:nv|value!|wert!|ref!|div/0!|num!|name\?|null!)|无",
    re.IGNORECASE,
)
_LONGEST = 60
_PLAIN = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}(?![0-9]))[0-9]{1,20}\.[0-9]{1,25}(?:e[-+]?[0-9]{1,3})?")
"""Most cells of a large file: with a point that cannot be one between thousands."""


class Stored(str):
    """A number that a workbook holds as a number, so that its decimal mark is no matter of convention."""

    __slots__ = ()


class Numeral(NamedTuple):
    """What a text is worth with a decimal point, and with a decimal comma. `1,234` has both readings."""

    with_point: float | int | None
    with_comma: float | int | None
    percent: bool

    @property
    def mark(self) -> str | None:
        """The decimal mark that this text proves."""
        return "," if self.with_point is None else "." if self.with_comma is None else None


def _digits(mark: str, other: str) -> re.Pattern[str]:
    groups = [rf"[1-9][0-9]{{0,2}}(?:[{separator}][0-9]{{3}})+" for separator in (other, " ", "'")]
    indian = [r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"] * (other == ",")
    whole = "|".join(["[0-9]+", *groups, *indian])
    return re.compile(rf"({whole}|(?=[{mark}][0-9]))(?:[{mark}]([0-9]*))?")


_READINGS = (_digits(".", ","), _digits(",", "."))


def read_numeral(cell: str) -> Numeral | None:
    if isinstance(cell, Stored):
        digits = cell.removesuffix("%")
        number = int(digits) if digits.lstrip("-").isdigit() and len(digits) < 19 else float(digits)
        return Numeral(number, number, digits != cell)
    if _PLAIN.fullmatch(cell):
        return Numeral(float(cell), None, False)
    text = plain(cell)
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[1] or wrapped[2] or ""
    # Accountants write a negative number as (5) or 5-.
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = _SIGNED.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        return None
    sign, digits, exponent, percent = match.groups("")
    point, comma = (_value(sign, reading.fullmatch(digits), exponent) for reading in _READINGS)
    return None if point is None and comma is None else Numeral(point, comma, bool(percent))


def is_missing(cell: str) -> bool:
    """Whether the text is one that programs and people write for a value that they do not have."""
    return _MISSING.fullmatch(plain(cell)) is not None


def _value(sign: str, digits: re.Match[str] | None, exponent: str) -> float | int | None:
    if digits is None or (exponent and digits[1] and not digits[1].isdigit()):
        return None
    whole = "".join(filter(str.isdigit, digits[1]))
    if digits[2] is None and not exponent and len(whole) < 19:
        return int(sign + whole)
    return float(f"{sign}{whole}.{digits[2] or 0}{exponent}")
