"""Dates and times of day in the forms that people write."""

import functools
import re
from datetime import date
from typing import NamedTuple

from gridlang.readers.headings import plain
from gridlang.readers.zones import ABBREVIATIONS

HOUR = 3600
DAY = 86_400
EPOCH = date(1970, 1, 1).toordinal()
UNIX_TIME = re.compile(r"([12][0-9]{9})(?:000|\.0+)?")
COUNT = re.compile(r"(?:he?|sp|q)? ?([0-9]{1,4})(?:[.,]0+|[x*ab])?", re.IGNORECASE)
"""The number of an hour or a period, such as `7` or `HE07`. A letter after it marks an hour that is repeated."""

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_FOREIGN_MONTHS = {
    "jan": "ene|gen",
    "feb": "f[ée]v",
    "mar": "mär|mrz|mrt",
    "apr": "a[bv]r",
    "may": "ma[igj]|mei",
    "jun": "juin|giu",
    "jul": "juil|lug",
    "aug": "ago|ao[uû]",
    "sep": "set",
    "oct": "o[ktu]t",
    "dec": "dez|dic|déc",
}
_FOREIGN_MONTH = re.compile(
    "|".join(rf"(?P<{name}>\b(?:{own})[^\W\d]*)" for name, own in _FOREIGN_MONTHS.items())
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_DATE = (
    rf"(?P<date>(?:\d{{1,4}}|{_MONTH})(?:[-/.年] ?| )(?:\d\d?|{_MONTH})(?:[-/.,月] ?| )\d{{1,4}}日?"
    r"|(?:19|20)\d\d[01]\d[0-3]\d)"
)
_TIME = (
    r"(?P<hour>\d\d?)(?P<pass>[ab])?(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?| ?uhr| ?h)?"
)
_OFFSET = (
    r"\(?(?:(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<ahead>[01]?\d)(?::?(?P<ahead_minutes>[0-5]\d))?)?"
    rf"|(?P<zone>{'|'.join(ABBREVIATIONS)})|(?P<repeat>dst|\*))\)?"
)
_STAMP = re.compile(rf"{_WEEKDAY}(?:{_DATE}(?:t|,? |$))?(?:{_TIME} ?{_OFFSET})?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[t :_-]?([0-2]\d)([0-5]\d)([0-5]\d)?(z|[-+][\d:]+)?")
_DOTTED_TIME = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_HOURS = re.compile(r"([0-2]?\d) ?- ?([0-2]?\d)")
_BETWEEN = re.compile(r" (?:-|to|bis) | ?~ ?|(?<=[\dz])/(?=\d{4}-)")
_TIMES = re.compile(r"((?:\S+ )?\d\d?[ab]?:\d\d) ?- ?(\d\d?[ab]?:\d\d)")


class Stamp(NamedTuple):
    """`day` is still text, because the order of day and month shows only in the whole column."""

    day: str | None
    seconds: int | None
    offset: int | None
    zone: str = ""
    """An abbreviation, such as `cest`."""
    is_repeat: bool = False
    """Whether it is marked as the second pass of the hour in which the clocks go back."""
    until: int | None = None
    """The time of day at which it ends, if it is an interval."""


def read_stamp(cell: str) -> Stamp | None:
    text = plain(cell).lower()
    if len(text) > 100:
        return None
    if (hours := _HOURS.fullmatch(text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        text = f"{hours[1]}:00 - {hours[2]}:00"
    # After a date, `00:00-01:00` could also be a time and its offset, which gives the same hour to every row.
    if (times := _TIMES.fullmatch(text)) and (" " not in times[1] or " -" in text):
        text = f"{times[1]} - {times[2]}"
    first, *rest = _BETWEEN.split(text, 1)
    start, end = _moment(first), _moment(rest[0]) if rest else None
    return start._replace(until=end.seconds) if start and end and start.seconds is not None else start


def _moment(text: str) -> Stamp | None:
    match = _STAMP.fullmatch(text) or _STAMP.fullmatch(_respelled(text))
    if match is None or not (match["date"] or match["hour"]):
        return None
    if match["hour"] is None:
        return Stamp(match["date"], None, None)
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    seconds = (
        hour * HOUR
        + int(match["minute"] or 0) * 60
        + round(float((match["second"] or "0").replace(",", ".")))
    )
    offset = 0 if match["utc"] else None
    if match["sign"]:
        offset = int(match["sign"] + "1") * (
            int(match["ahead"]) * HOUR + int(match["ahead_minutes"] or 0) * 60
        )
    is_repeat = bool(match["repeat"]) or match["pass"] == "b"
    return Stamp(match["date"], seconds, offset, match["zone"] or "", is_repeat) if seconds <= DAY else None


def _respelled(text: str) -> str:
    """With colons in its time, and its month in English."""
    if compact := _COMPACT.fullmatch(text):
        return f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5] or ''}"
    text = _DOTTED_TIME.sub(lambda time: ":".join(filter(None, time.groups())), text)
    return _FOREIGN_MONTH.sub(lambda month: month.lastgroup or "", text)


def likely_orders(day: str) -> tuple[str, ...]:
    """The orders of year, month and day in which people write a date of this shape."""
    first, second, third = _parts(day)
    if first.isalpha():
        return ("mdy",)
    if len(first) == 4:
        return ("ymd",)
    if second.isalpha() or "." in day:
        return ("dmy",)
    return ("dmy", "mdy") if len(third) == 4 else ("dmy", "mdy", "ymd")


@functools.lru_cache(maxsize=4096)
def midnight(day: str, order: str) -> int | None:
    """Seconds from 1970 to the start of the day, if there is such a day."""
    parts = dict(zip(order, _parts(day), strict=True))
    try:
        month = _MONTHS.index(parts["m"][:3]) + 1 if parts["m"].isalpha() else int(parts["m"])
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year += 2000 if year < 70 else 1900
        return (date(year, month, int(parts["d"])).toordinal() - EPOCH) * DAY if 1000 < year < 9000 else None
    except ValueError:
        return None


def _parts(day: str) -> list[str]:
    return [day[:4], day[4:6], day[6:]] if day.isdigit() else re.findall(r"[a-z]+|[0-9]+", day)
