"""What the clock on the wall shows for each row, from its stamps or its numbered hours and periods."""

import calendar
from collections.abc import Sequence

import numpy as np
from attrs import frozen

from gridlang.arrays import Ints
from gridlang.diagnostics import error
from gridlang.readers.dates import COUNT, DAY, HOUR, Stamp, likely_orders, midnight, read_stamp
from gridlang.readers.headings import plain
from gridlang.readers.sheet import Sheet
from gridlang.readers.time_columns import HOUR_NAME, MINUTE_NAME, TimeColumns, name_of

IN_FILE_ORDER = 'to take the rows as they stand, add time = ""'

_PERIOD_LENGTHS = (3600, 1800, 900, 600, 300)


@frozen(eq=False)
class Clock:
    """Each row's day, in seconds from 1970, and the seconds into it."""

    days: Ints
    seconds: Ints
    stamps: Sequence[Stamp]
    has_dates: bool
    numbered: int | None = None
    """If the rows are numbered through each day, the length of what is counted. `seconds` are then starts."""

    @property
    def walls(self) -> Ints:
        return self.days + self.seconds


@frozen
class DateHints:
    order: str | None
    """That of day, month and year."""
    matter: bool
    """If not, a table of one day may leave the order open."""
    year: int | None
    """The one that is asked for, which a typical year then stands for."""


def read_clock(sheet: Sheet, columns: TimeColumns, hints: DateHints, are_ends: bool) -> Clock:
    if columns.month is None:
        stamps = read_stamps(sheet, columns.main)
        dates = [stamp.day or "" for stamp in stamps]
    else:
        stamps, dates = [], _joined_dates(sheet, columns, columns.month, hints.year)
    if not dates[0]:
        seconds = np.array([stamp.seconds or 0 for stamp in stamps])
        return Clock(DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2), seconds, stamps, False)
    days = _in_one_year(_midnights(sheet, dates, hints), hints.year)
    if columns.clock is not None and not read_stamp(sheet.first(columns.clock)):
        return _numbered(sheet, columns, columns.clock, days, are_ends)
    if columns.clock is not None:
        stamps = read_stamps(sheet, columns.clock)
    seconds = np.array([stamp.seconds or 0 for stamp in stamps]) if stamps else np.zeros_like(days)
    # Some meters close a day with 00:00 under that day's own date.
    closes = np.flatnonzero((seconds[1:] == 0) & (seconds[:-1] >= DAY - HOUR) & (days[1:] == days[:-1])) + 1
    if len(closes) == np.count_nonzero(seconds == 0) and np.median(np.diff(seconds, prepend=0)) > 0:
        seconds[closes] = DAY
    return Clock(days, seconds, stamps, True)


def read_stamps(sheet: Sheet, position: int) -> list[Stamp]:
    stamps: list[Stamp] = []
    for row, text in enumerate(sheet.texts(position)):
        stamp = read_stamp(text)
        if stamp is None or (stamps and (stamp.day is None) != (stamps[0].day is None)):
            message = (
                f"{plain(text)[:40]!r} is not a date and time" if plain(text) else "this row has no time"
            )
            raise error(sheet.span(row), message, f"write it as 2016-06-10 14:30; {IN_FILE_ORDER}")
        stamps.append(stamp)
    return stamps


def _counts(sheet: Sheet, position: int) -> Ints:
    texts = sheet.texts(position)
    matches = {text: COUNT.fullmatch(plain(text)) for text in dict.fromkeys(texts)}
    numbers = {text: int(match[1]) for text, match in matches.items() if match}
    for text in [text for text in matches if text not in numbers][:1]:
        message = f"'{sheet.headings[position].text}' is {plain(text)[:40]!r} here, not a whole number"
        raise error(sheet.span(texts.index(text)), message, f"correct it; {IN_FILE_ORDER}")
    return np.array([numbers[text] for text in texts])


def _joined_dates(sheet: Sheet, columns: TimeColumns, month: int, year: int | None) -> list[str]:
    months, days = _counts(sheet, month), _counts(sheet, columns.main)
    if columns.year is not None:
        years = _counts(sheet, columns.year)
        years = np.where(years < 100, years + 2000, years)
    else:
        has_leap_day = ((months == 2) & (days == 29)).any()
        first = year if year and (calendar.isleap(year) or not has_leap_day) else 2001 - has_leap_day
        years = first + np.cumsum(np.diff(months, prepend=months[0]) == -11)
    return [f"{y:04}-{m:02}-{d:02}" for y, m, d in zip(years, months, days, strict=True)]


def _in_one_year(days: Ints, year: int | None) -> Ints:
    """A typical year has its twelve months in order, each from a year of its own."""
    dates = days.astype("datetime64[s]")
    months = dates.astype("datetime64[M]")
    taken = months.astype(np.int64)[np.flatnonzero(np.diff(months.astype(np.int64), prepend=-(10**9)))]
    if not np.array_equal(taken % 12, np.arange(12)) or len(set(taken // 12)) < 3:
        return days
    moved = (months.astype(np.int64) % 12 + 12 * ((year or 2001) - 1970)).astype("datetime64[M]")
    return np.array((moved + (dates - months)).astype("datetime64[s]"), np.int64)


def _numbered(sheet: Sheet, columns: TimeColumns, position: int, days: Ints, are_ends: bool) -> Clock:
    counts, name = _counts(sheet, position), name_of(sheet, position)
    if name in ("time", "zeit") and counts.max() > 300 and (counts % 100 < 60).all() and counts.max() <= 2400:
        return Clock(days, counts // 100 * HOUR + counts % 100 * 60, (), True)
    is_hours = bool(HOUR_NAME.fullmatch(name)) and "half" not in name
    length = HOUR if is_hours else _period_length(sheet, position, counts)
    for row in np.flatnonzero(counts * length > DAY + HOUR)[:1]:
        message = f"'{sheet.headings[position].text}' is {counts[row]}, which is more than a day has"
        raise error(sheet.span(row), message, f"count from the start of each day; {IN_FILE_ORDER}")
    # Hours with no 0 count from 1 if they fill a day. The day of 23 hours is a Sunday.
    is_whole = counts.max() >= 24 or (len(set(counts)) == 23 and (days // DAY % 7 == 3).all())
    from_one = counts.min() > 0 and (not is_hours or are_ends or is_whole)
    within = np.zeros_like(counts)
    if columns.within_hour is not None:
        within = _counts(sheet, columns.within_hour)
        if MINUTE_NAME.fullmatch(name_of(sheet, columns.within_hour)):
            # Minutes that run to 60 close a part of a numbered hour.
            is_clock = within.max() < 60 and (within[counts == 24] == 0).all() and len(set(within)) > 1
            from_one &= not is_clock
            within = (within - within.min() * (within.max() == 60)) * 60
        else:
            within = (within - within.min()) % (parts := _parts_of_hour(counts, days)) * (HOUR // parts)
            return Clock(days, (counts - from_one) * HOUR + within, (), True, length)
    is_numbered = from_one or not is_hours
    return Clock(days, (counts - from_one) * length + within, (), True, length if is_numbered else None)


def _parts_of_hour(hours: Ints, days: Ints) -> int:
    return int(np.median(np.unique(days + hours, return_counts=True)[1]))


def _period_length(sheet: Sheet, position: int, counts: Ints) -> int:
    if name_of(sheet, position).startswith(("sett", "sp", "half")) and counts.max() <= 50:
        return 1800
    most = counts.max() + (counts.min() == 0)
    for length in _PERIOD_LENGTHS:
        if most * length in (DAY - HOUR, DAY, DAY + HOUR):
            return length
    heading = sheet.headings[position].text
    message = f"cannot tell how long a period is: '{heading}' runs to {counts.max()}, which is no whole day"
    raise error(sheet.header, message, f"give whole days, or times of day; {IN_FILE_ORDER}")


def _midnights(sheet: Sheet, days: list[str], hints: DateHints) -> Ints:
    distinct, order = list(dict.fromkeys(days)), hints.order
    orders = {day: likely_orders(day) for day in distinct}
    doubtful = [day for day in distinct if len(orders[day]) > 1]
    candidates = [order] if order else list(orders[doubtful[0]]) if doubtful else ["ymd"]

    def reading(candidate: str) -> tuple[int | None, ...]:
        is_told = {day: len(orders[day]) > 1 or (order and "." in day[:3]) for day in distinct}
        return tuple(midnight(day, candidate if is_told[day] else orders[day][0]) for day in distinct)

    readings = {reading(candidate): candidate for candidate in reversed(candidates)}
    valid = [found for found in readings if None not in found]
    if not valid:
        day = distinct[max(found.index(None) for found in readings)]
        raise error(sheet.span(days.index(day)), f"there is no date '{day}'", "write it as 2016-06-10")
    if len(valid) > 1 and (hints.matter or len(distinct) > 1):
        day = next(day for day, a, b in zip(distinct, *valid[:2], strict=True) if a != b)
        mend = " or ".join(f'dates = "{readings[found]}"' for found in reversed(valid))
        raise error(
            sheet.span(days.index(day)), f"cannot tell the day from the month in '{day}'", f"add {mend}"
        )
    starts = dict(zip(distinct, valid[0], strict=True))
    return np.array([starts[day] for day in days])
