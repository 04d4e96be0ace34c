"""Time zones, as a model's argument, a heading or a note names them."""

import contextlib
import re
from datetime import datetime, timedelta, timezone, tzinfo

from gridlang.diagnostics import Span, error, suggest
from gridlang.readers.headings import words

START_OF_1970 = datetime(1970, 1, 1)

# A zone, its standard hours ahead of UTC, and the names of its standard time, its summer time and both.
_REGIONS = (
    ("Europe/London", 0, "utc gmt", "bst", ""),
    ("Europe/Lisbon", 0, "wet", "west", ""),
    ("Europe/Brussels", 1, "cet mez", "cest mesz", ""),
    ("Europe/Helsinki", 2, "eet", "eest", ""),
    ("America/Halifax", -4, "ast", "adt", ""),
    ("America/New_York", -5, "est", "edt", "ept et eastern"),
    ("America/Chicago", -6, "cst", "cdt", "cpt ct"),
    ("America/Denver", -7, "mst", "mdt", "mpt mt"),
    ("America/Los_Angeles", -8, "pst", "pdt", "ppt pt pacific"),
    ("Australia/Perth", 8, "awst", "", ""),
    ("Australia/Adelaide", 9.5, "acst", "acdt", ""),
    ("Australia/Sydney", 10, "aest", "aedt", ""),
    ("Pacific/Auckland", 12, "nzst", "nzdt", "nzt"),
    ("Asia/Kolkata", 5.5, "ist", "", ""),
    ("Asia/Singapore", 8, "sgt", "", ""),
    ("Asia/Tokyo", 9, "jst", "", ""),
    ("Asia/Seoul", 9, "kst", "", ""),
)
ABBREVIATIONS = {
    name: round((hours + is_summer) * 3600)
    for _, hours, standard, summer, _ in _REGIONS
    for is_summer, names in enumerate((standard, summer))
    for name in names.split()
}
"""Seconds ahead of UTC."""

_ALSO = {"cst": ("Asia/Shanghai",), "ist": ("Europe/Dublin", "Asia/Jerusalem"), "ast": ("Asia/Riyadh",)}
_ALL_YEAR = ("cet", "eet", "wet")
"""Names of standard time that exchanges use for summer time too."""
_OFFSET = re.compile(
    r"(?:utc|gmt|z|^|\()\s?([-+])\s?([01]?\d(?:\.\d\d?)?)(?::?([0-5]\d))?(?::00)?(?![\d.]| ?min)",
    re.IGNORECASE,
)
_SPELLED_OUT = re.compile(
    r"(?:(?:australian|central|eastern|western|mountain|pacific|atlantic|greenwich|british|european) )+"
    r"(?:(?:standard|daylight|summer|prevailing|mean) )?time",
    re.IGNORECASE,
)
_PLACE = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_+-]+\d*){1,2}")


def find_zone(name: str, span: Span) -> tzinfo:
    import zoneinfo

    if name.strip().lower() in ("z", "utc", "gmt"):
        return fixed(0)
    if (found := None if "/" in name else zones_in(name, offset_only=True)) or (found := _place(name)):
        return found[0]
    if set(words(name)) <= ABBREVIATIONS.keys() and len(found := zones_in(name)) == 1:
        return found[0]
    mend = suggest(name, sorted(zoneinfo.available_timezones()), 'write it as "Europe/Berlin" or "+01:00"')
    raise error(span, f"unknown time zone '{name}'", mend)


def zones_in(text: str, *, offset_only: bool = False) -> tuple[tzinfo, ...]:
    """What a zone that is named in the text may mean, the likeliest first."""
    places = (found for name in _PLACE.findall(text) if not name.isupper() for found in _place(name))
    if place := next(places, None):
        return (place,)
    if match := (_OFFSET.fullmatch if offset_only else _OFFSET.search)(text.strip()):
        return (fixed(int(match[1] + "1") * (round(float(match[2]) * 3600) + int(match[3] or 0) * 60)),)
    text = _SPELLED_OUT.sub(lambda name: f"({''.join(word[0] for word in words(name[0]))})", text)
    # Two letters are a zone only in brackets, as "et" is also a word.
    named = [word for word in words(text) if len(word) > 2 or f"({word})" in text.lower()]
    for word in () if offset_only else named:
        for region, _, standard, summer, both in _REGIONS:
            seasons = [any(name in named for name in names.split()) for names in (standard, summer)]
            if word in both.split() or (word in f"{standard} {summer}".split() and all(seasons)):
                return _place(region)
        if word in ("utc", "gmt"):
            return (fixed(0),)
        if word in ABBREVIATIONS:
            region = next(name for name, _, *names, _ in _REGIONS if word in " ".join(names).split())
            readings = (fixed(ABBREVIATIONS[word]), *_place(region))
            others = (found for name in _ALSO.get(word, ()) for found in _place(name))
            return (*(readings[::-1] if word in _ALL_YEAR else readings), *others)
    return ()


def fixed(seconds: int) -> tzinfo:
    return timezone(timedelta(seconds=seconds))


def offset_at(wall: int, zone: tzinfo, fold: int = 0) -> int:
    moment = (START_OF_1970 + timedelta(seconds=wall)).replace(fold=fold)
    return int((zone.utcoffset(moment) or timedelta()).total_seconds())


def _place(name: str) -> tuple[tzinfo, ...]:
    import zoneinfo

    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return (zoneinfo.ZoneInfo(name),)
    return ()
