"""Which columns of a table tell the time, and what their headings and the table's notes say about it."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

from attrs import evolve, frozen

from gridlang.diagnostics import Span
from gridlang.readers.dates import COUNT, DAY, UNIX_TIME, Stamp, read_stamp
from gridlang.readers.headings import plain, words
from gridlang.readers.sheet import Sheet
from gridlang.readers.zones import fixed, offset_at, zones_in


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_TIME_NAME = _pattern(r"time|date|stamp|epoch|zeit|datum|时间|日期|时刻")
_MAY_BE_TIME = _pattern(r"mtu|interval|period|hour|start|begin|end|from|von|utc|day|fecha|dat[ao]|tijd|tid")
_OF_THE_FILE = _pattern(r"publi|posted|created|updated|issued|modified|changed|run")
_HOUR = r"hours?|hr|he|hb|stunde|horas?|heures?|ora|uur|godzina|小时|时"
# These match a heading's words, joined by spaces.
HOUR_NAME = _pattern(
    rf"(?:\w+ ){{0,2}}(?:{_HOUR}|(?:delivery|opr)(?:hour|hr)|hour(?:end|beg)\w*)(?: \w+){{0,3}}"
)
MINUTE_NAME = _pattern(r"min(?:ut[eo]s?)?|分钟?")
_PERIOD_NAME = _pattern(
    r"(?:(?:settlement|sett|trading|delivery|opr) ?)?"
    r"(?:per[ií]od[eo]?|interval|sp|tp|isp|ptu|quarter|half hour|viertelstunde|时段)(?: id| no| number)?(?: cet cest)?"
)
_DATE_PARTS = (
    _pattern(r"year|yr|yyyy|jahr|a[ñn]o|ann[ée]e|anno|jaar|年"),
    _pattern(r"month|mo|monat|mes|mois|mese|maand|月"),
    _pattern(r"day|dy|tag|d[ií]a|jour|giorno|dag|日"),
)
_REPEAT_NAME = _pattern(r"dst ?flag|repeat(?:ed)? ?hour(?: ?flag)?")
_ZONE_NAME = _pattern(r"time ?zone|tz|utc offset|zeitzone|fuseau horaire|zona horaria|时区")
_STARTS = _pattern(
    r"\b(?:from|von|ab|van|fra|från|desde|od|hb|d[ée]but|in[ií][cz]io)\b|start|begin|anfang|开始|起始"
)
_ENDS = _pattern(
    r"\b(?:to|until|till?|bis|hasta|tot|he|fin|fine|fim|final|slutt?|koniec)\b|结束|截止"
    r"|(?:\b|hour|time|date|intervall?|period(?:en)?|stunden|zeitraum)(?:end(?:ing|ed|s|e)?|eind[e]?)(?:\b|time|date|zeit|tijd|datum)"
)
_NOTED_MARK = _pattern(
    r"\b(?:hour|interval|period)[- ](ending|beginning)\b"
    r"|\b(?:time ?stamps?|times)\b.{0,40}\b(end|start|beginning) of (?:the |each |its )?(?:hour|interval|period)"
)
_AEMO = ("SETTLEMENTDATE", "INTERVAL_DATETIME")
"""Australia's market stamps the ends of intervals, in standard time."""
_ELEXON = _pattern(r"sett(?:lement)? ?period sett(?:lement)? ?date")
"""Great Britain's market counts half-hours from its own midnight."""
_STANDARD_TIME = _pattern(r"\blst\b|standard time|winter ?(?:time|zeit)|normalzeit")
_PVGIS = re.compile(r"\d{8}:\d{4}")
"""PVGIS stamps a moment within each hour, in UTC."""
_SERIAL = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?")
_SERIAL_ZERO = datetime(1899, 12, 30)


class Said(NamedTuple):
    """Where a file says something, and in which words."""

    span: Span
    text: str


@frozen
class TimeColumns:
    """Positions in a sheet. `main` holds stamps, or is the day beside `month` and perhaps `year`."""

    main: int
    is_evident: bool = True
    """Otherwise the columns only look like times, and the rows may be meant as they stand."""
    year: int | None = None
    month: int | None = None
    clock: int | None = None
    """Times of day, or numbered hours or periods."""
    within_hour: int | None = None
    """Minutes, or numbered parts of the hour."""

    @property
    def positions(self) -> list[int]:
        return [
            at for at in (self.clock, self.main, self.year, self.month, self.within_hour) if at is not None
        ]


def find_time_columns(sheet: Sheet, value: int, named: int | None, anywhere: bool) -> TimeColumns | None:
    """Stamps are in the `named` column, the first, one named like them, or `anywhere`. Dates go before times."""
    year, month, day = (_column(sheet, name, value, re.compile(r"\d{1,4}(?:\.0+)?")) for name in _DATE_PARTS)
    found = [TimeColumns(named)] if named is not None else _stamp_columns(sheet, anywhere)
    if month is not None and day is not None:
        parts = _with_clock(sheet, TimeColumns(day, False, year, month), value)
        if named in parts.positions or (named is None and not any(_day(sheet, at.main) for at in found)):
            return parts
    if named is not None and not _day(sheet, named):
        # Times of day, or numbered hours, belong with the dates beside them.
        dated = (_with_clock(sheet, at, value, named) for at in _stamp_columns(sheet, True))
        return next((at for at in dated if at.clock == named), found[0])
    if not found or found[0].main == value:
        return None
    joined = _with_clock(sheet, found[0], value)
    if joined.clock is None and _is_date_alone(sheet, joined.main) and _repeats(sheet, joined.main):
        return next(
            (at for at in found if _day(sheet, at.main) and not _is_date_alone(sheet, at.main)), joined
        )
    return joined


def with_serial_dates(sheet: Sheet, value: int, are_needed: bool) -> Sheet:
    """With dates for a spreadsheet's day numbers, such as 45486.75. Whole ones may be a count, unless `are_needed`."""
    for at, heading in enumerate(sheet.headings):
        is_named = (
            _TIME_NAME.search(heading.name) or _mark(sheet, at) or HOUR_NAME.fullmatch(name_of(sheet, at))
        )
        if at == value or not is_named or not _SERIAL.fullmatch(sheet.first(at)):
            continue
        texts = [text.strip() for text in sheet.texts(at)]
        days = [float(text.replace(",", ".")) for text in texts if _SERIAL.fullmatch(text)]
        is_dense = len(days) == len(texts) and max(days) - min(days) < len(days)
        if is_dense and (are_needed or any(day % 1 for day in days)):
            stamps = map(_serial_stamp, days)
            cells = [
                [*row[:at], stamp, *row[at + 1 :]]
                for row, stamp in zip(sheet.body.cells, stamps, strict=True)
            ]
            sheet = evolve(sheet, body=evolve(sheet.body, cells=cells))
    return sheet


def _serial_stamp(days: float) -> str:
    """Four decimals place a time only to within five seconds."""
    seconds, minutes = days * DAY, round(days * 1440)
    return str(
        _SERIAL_ZERO + timedelta(seconds=minutes * 60 if abs(seconds - minutes * 60) < 5 else round(seconds))
    )


def name_of(sheet: Sheet, position: int) -> str:
    return " ".join(words(sheet.headings[position].text))


def mark_said(sheet: Sheet, columns: TimeColumns, value: int) -> tuple[str, Said] | None:
    """Whether the stamps are said to mark the "start" or the "end" of their intervals."""
    for position in columns.positions:
        if mark := _mark(sheet, position):
            return mark, Said(sheet.header, sheet.headings[position].text)
    for note in (Said(sheet.header, sheet.headings[value].text), *_notes(sheet)):
        if match := _NOTED_MARK.search(note.text):
            return "end" if "end" in (match[1] or match[2]).lower() else "start", note._replace(text=match[0])
    return None


def other_end(sheet: Sheet, columns: TimeColumns, mark: str) -> int | None:
    """A column of stamps for the other end of each interval."""
    others = (at for at in range(len(sheet.headings)) if at not in columns.positions)
    timed = (at for at in others if (stamp := _first(sheet, at)) and stamp.seconds is not None)
    return next((at for at in timed if _mark(sheet, at) not in (None, mark)), None)


def zone_said(
    sheet: Sheet, columns: TimeColumns, local: tzinfo | None, day: int
) -> tuple[tuple[tzinfo, ...], Said] | None:
    """What the zone of the stamps may be. `local` is the model's, and `day` the table's first."""
    headings = [sheet.headings[at] for at in columns.positions]
    for heading in headings:
        for text in (heading.text, f"({heading.unit})"):
            if zones := (fixed(10 * 3600),) if text in _AEMO else zones_in(text):
                return zones, Said(sheet.header, text)
        if local and _STANDARD_TIME.search(heading.text):
            standard = min(offset_at(day + season * 91 * DAY, local) for season in range(4))
            return (fixed(standard),), Said(sheet.header, heading.text)
    if _ELEXON.fullmatch(" ".join(name_of(sheet, at) for at in columns.positions)):
        return zones_in("Europe/London"), Said(sheet.header, headings[0].text)
    if stamp := _PVGIS.fullmatch(sheet.first(columns.main)):
        return (fixed(0),), Said(sheet.span(0), stamp[0])
    own = re.escape(sheet.headings[columns.main].name)
    lead_ins = [rf"\b{own}(?: in |: )"]
    if not any("local" in heading.text.lower() for heading in headings):
        lead_ins += [
            rf"\b(?:{_ZONE_NAME.pattern})\b\W*?(?=[-+(\w])",
            r"\b(?:times|time ?stamps)(?:(?: \w+){0,2} in| are) ",
        ]
    for lead_in in lead_ins:
        for note in _notes(sheet):
            match = re.search(lead_in + "([^,;]{1,60})", note.text, re.IGNORECASE)
            # A time of day in the note makes it the file's own stamp, such as when it was exported.
            if match and not re.search(r"\d \d\d?:\d\d", match[1]) and (zones := zones_in(match[1])):
                return zones, note._replace(text=match[0])
    # Weather files for SAM name their fields in one row and give them in the next.
    for names, cells, line in zip(
        sheet.notes.cells, sheet.notes.cells[1:], sheet.notes.lines[1:], strict=False
    ):
        for name, cell in zip(names, cells, strict=False):
            hours = re.fullmatch(r"[-+]?1?\d(?:\.\d+)?", cell.strip())
            if _ZONE_NAME.fullmatch(name.strip()) and (
                zones := (fixed(round(float(hours[0]) * 3600)),) if hours else zones_in(cell)
            ):
                return zones, Said(Span(sheet.body.source, line), f"{name.strip()} {cell.strip()}")
    return None


def is_sampled(sheet: Sheet, columns: TimeColumns) -> bool:
    """Whether an hour's stamp may stand within it, as in the files of PV tools."""
    return columns.month is not None or bool(_PVGIS.fullmatch(sheet.first(columns.main)))


def zone_column(sheet: Sheet) -> int | None:
    return _column(sheet, _ZONE_NAME, None, re.compile(".+"))


def repeat_column(sheet: Sheet) -> int | None:
    return _column(sheet, _REPEAT_NAME, None, re.compile(".*"))


def _notes(sheet: Sheet) -> list[Said]:
    rows = zip(sheet.notes.cells, sheet.notes.lines, strict=True)
    return [Said(Span(sheet.body.source, line), plain(", ".join(row))[:1000]) for row, line in rows]


def _mark(sheet: Sheet, position: int) -> str | None:
    name = name_of(sheet, position)
    is_end = _ENDS.search(name) or sheet.headings[position].text in _AEMO
    return "start" if _STARTS.search(name) else "end" if is_end else None


def _first(sheet: Sheet, position: int) -> Stamp | None:
    return read_stamp(sheet.first(position))


def _day(sheet: Sheet, position: int) -> bool:
    stamp = _first(sheet, position)
    return bool(stamp.day if stamp else UNIX_TIME.fullmatch(sheet.first(position)))


def _is_date_alone(sheet: Sheet, position: int) -> bool:
    """A workbook's dates have the time 00:00."""
    return all(
        stamp and stamp.day and not stamp.seconds for stamp in map(read_stamp, set(sheet.texts(position)))
    )


def _repeats(sheet: Sheet, position: int) -> bool:
    return len(set(sheet.texts(position))) < len(sheet.body.cells)


def _column(sheet: Sheet, name: re.Pattern[str], but: int | None, cell: re.Pattern[str]) -> int | None:
    named = (at for at in range(len(sheet.headings)) if at != but and name.fullmatch(name_of(sheet, at)))
    return next((at for at in named if cell.fullmatch(sheet.first(at))), None)


def _stamp_columns(sheet: Sheet, anywhere: bool) -> Sequence[TimeColumns]:
    found = []
    for position, heading in enumerate(sheet.headings):
        cells = [row[position].strip() for row in sheet.body.cells[:3] if position < len(row)]
        is_named = bool(_TIME_NAME.search(heading.name))
        is_likely = is_named or not any(earlier.name for earlier in sheet.headings[:position])
        may_be = is_named or bool(_MAY_BE_TIME.search(heading.name))
        if _ZONE_NAME.fullmatch(name_of(sheet, position)) or not (anywhere or is_likely or may_be):
            continue
        # Digits alone are a date only under a name that says so, and `1-2` is no more than a hint of hours.
        stamps = [stamp for cell in cells if (may_be or not cell.isdigit()) and (stamp := read_stamp(cell))]
        is_plain = any(re.search(r"\d:\d\d\b|\w[-/. 年]+\w+[-/., 月]+\d", cell) for cell in cells)
        # A time in a form that cannot be read is still a time, and must not be passed over.
        is_timed = is_named and any(
            UNIX_TIME.fullmatch(cell) or re.search(r"\d:\d\d", cell) for cell in cells
        )
        if stamps or is_timed:
            is_evident = is_likely and (is_plain or not stamps)
            rank = (
                bool(_OF_THE_FILE.search(heading.name)),
                bool(stamps) and stamps[0].day is None,
                not (is_evident or anywhere),
            )
            found.append((rank, position, TimeColumns(position, is_evident)))
    return [columns for *_, columns in sorted(found)]


def _with_clock(sheet: Sheet, dates: TimeColumns, value: int, named: int | None = None) -> TimeColumns:
    """Join dates with a column of times of day, or else of hours, or else of periods."""
    if dates.month is None and not _is_date_alone(sheet, dates.main):
        return dates
    others = [
        at for at, heading in enumerate(sheet.headings) if heading.name and at not in (value, dates.main)
    ]
    clocks = others if named is None else [named]
    times = [at for at in clocks if (stamp := _first(sheet, at)) and stamp.day is None]
    if times := [at for at in times if not _ZONE_NAME.fullmatch(name_of(sheet, at))]:
        return evolve(dates, clock=times[0])
    if dates.month is None and not _repeats(sheet, dates.main) and len(sheet.body.cells) > 2:
        return dates
    counts = {at: name_of(sheet, at) for at in others if COUNT.fullmatch(sheet.first(at))}
    periods = [at for at, name in counts.items() if _PERIOD_NAME.fullmatch(name)]
    minutes = [at for at, name in counts.items() if MINUTE_NAME.fullmatch(name)]
    hours = [at for at in clocks if at not in periods and HOUR_NAME.fullmatch(counts.get(at, ""))]
    if hours:
        hour = min(hours, key=lambda at: len(counts[at].split()))
        # Beside hours, a column of periods parts them only if the hours repeat.
        pairs = set(zip(sheet.texts(dates.main), sheet.texts(hour), strict=True))
        parts = periods if dates.month is None and len(pairs) <= len(sheet.body.cells) * 0.6 else []
        return evolve(dates, clock=hour, within_hour=next(iter(minutes + parts), None))
    unnamed = [at for at in clocks if at in counts and (at == named or counts[at] in ("time", "zeit"))]
    return evolve(dates, clock=next((at for at in periods + unnamed if at in clocks), None))
