"""Choose the rows of a series that cover a stretch of time, and share them out among a model's periods."""

import re

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints, add_at
from gridlang.diagnostics import Diagnostic, GridError, Span, error
from gridlang.readers.dates import DAY, HOUR, likely_orders, midnight, read_stamp
from gridlang.readers.numerals import read_numeral
from gridlang.readers.sheet import MOST_ROWS, Sheet
from gridlang.readers.stamps import IN_FILE_ORDER
from gridlang.readers.timeline import Timeline
from gridlang.readers.zones import ABBREVIATIONS

_COUNTER_NAME = re.compile(r"hours?|hr|minutes?|period|step|time|t|stunde|小时|时段|时刻|时间", re.IGNORECASE)


@frozen
class Limit:
    """The text of `from` or `to`, and its place in the model."""

    text: str
    span: Span

    @property
    def year(self) -> int | None:
        return int(self.text[:4]) if re.match(r"[1-8][0-9]{3}", self.text) else None


@frozen(eq=False)
class Stretch:
    """Rows that cover `start` to `end`, with the times at which they start and how long they last."""

    rows: Ints
    starts: Ints
    lengths: Ints
    start: int
    end: int

    def resample(self, numbers: Floats, period: int, add_up: bool, span: Span) -> Floats:
        """A row holds for its whole length. A period gets the mean of its rows, or its share of their sum."""
        count, rest = divmod(self.end - self.start, period)
        if rest:
            lasts = duration(self.end - self.start)
            message = f"the data lasts {lasts}, which is not whole periods of {duration(period)}"
            raise error(span, message, "choose whole periods with 'from' and 'to'")
        if count > MOST_ROWS:
            message = f"this makes more than {MOST_ROWS:,} periods of {duration(period)}"
            raise error(span, message, "choose fewer with 'from' and 'to'")
        cuts = np.union1d(self.starts[1:], self.start + period * np.arange(count + 1))
        row = np.searchsorted(self.starts, cuts[:-1], "right") - 1
        pieces = np.diff(cuts) / (self.lengths[row] if add_up else period) * numbers[row]
        return add_at((cuts[:-1] - self.start) // period, pieces, count)


def duration(seconds: int) -> str:
    unit, size = ("h", 3600) if seconds >= 3600 else ("min", 60) if seconds >= 60 else ("s", 1)
    return f"{seconds / size:g} {unit}"


def select(
    sheet: Sheet, timeline: Timeline, start: Limit | None, end: Limit | None, length: int | None
) -> Stretch:
    """With only a start, the stretch lasts `length`."""
    walls, lengths = timeline.walls, timeline.lengths
    looks_ended = walls[0] % DAY == timeline.step and walls[-1] % DAY == 0
    if looks_ended and not timeline.is_marked and (start or end):
        message = "the timestamps end at midnight, so each may mark the end of its interval and not the start"
        raise error(sheet.span(timeline.rows[0]), message, 'add stamps = "end" or stamps = "start"')
    if (
        timeline.lag
        and (limit := start or end)
        and (_instant(limit, timeline, 0) - timeline.starts[0]) % HOUR
    ):
        timeline = evolve(timeline, starts=timeline.starts - timeline.lag, walls=walls - timeline.lag)
    starts = timeline.starts

    earliest, latest = int(starts[0]), int(starts[-1] + lengths[-1])
    low = _instant(start, timeline, 0) if start else earliest
    high = _instant(end, timeline, DAY) if end else low + length if start and length else latest
    if limit := end or start:
        if start and end and high <= low:
            raise error(end.span, "'to' is not after 'from'", "swap them, or choose a later end")
        if not earliest <= low < high <= latest:
            raise error(
                start.span if start and not earliest <= low < latest else limit.span,
                f"the data runs from {timeline.text(earliest)} to {timeline.text(latest)}, "
                f"which does not cover {timeline.text(low)} to {timeline.text(high)}",
                "choose a time within it"
                + '; if a timestamp marks the end of its interval, add stamps = "end"'
                * (not timeline.is_marked and earliest - low == timeline.step),
            )
    # From the row at or before the start to the first that reaches the end, so a gap at an edge shows.
    first = np.searchsorted(starts, starts[np.searchsorted(starts, low, "right") - 1])
    ends = starts + lengths
    last = max(np.searchsorted(starts, high), first + np.argmax(ends[first:] >= high) + 1)
    for at in first + np.flatnonzero(starts[first + 1 : last] != ends[first : last - 1])[:1]:
        raise _uneven(sheet, timeline, at)
    return Stretch(timeline.rows[first:last], starts[first:last], lengths[first:last], low, high)


def check_counter(sheet: Sheet, position: int) -> bool:
    """Whether the first column counts the periods of the one at `position`. If so, none may be missing."""
    heading = sheet.headings[0]
    if position == 0 or not _COUNTER_NAME.fullmatch(heading.name):
        return False
    texts = [text.strip() for text in sheet.texts(0)]
    try:
        counts = np.array(texts, float)
    except ValueError:
        numerals = [read_numeral(text) for text in texts]
        values = [n and (n.with_comma if n.with_point is None else n.with_point) for n in numerals]
        counts = np.array(values, float)
    if len(counts) < 3 or not np.isfinite(counts).all():
        return False
    rises = np.diff(counts)
    step = np.sort(rises)[(len(rises) - 1) // 2]
    starts_again = (counts[:-1] == counts.max()) & (counts[1:] == counts.min()) & (step > 0)
    # The slack allows for counts such as 0.33 and 0.67.
    even = (np.abs(rises - step) <= 0.25 * step) & (step > 0)
    for row in np.flatnonzero(~(even | starts_again))[:1]:
        jump = f"'{heading.name}' goes from {texts[row]} to {texts[row + 1]}"
        message = f"{jump}: a row is missing, repeated or out of order"
        raise error(sheet.span(row + 1), message, f"give each period one row, in order; {IN_FILE_ORDER}")
    return True


def _instant(limit: Limit, timeline: Timeline, in_day: int) -> int:
    """`in_day` is the time that a date alone stands for."""
    stamp = read_stamp(limit.text)
    is_plain = stamp and stamp.day and likely_orders(stamp.day) == ("ymd",)
    day = midnight(stamp.day, "ymd") if stamp and is_plain else None
    if stamp is None or day is None:
        raise error(limit.span, f"'{limit.text}' is not a date", 'write "2016-06-10" or "2016-06-10 14:30"')
    if not timeline.has_dates:
        raise error(limit.span, "the table has times of day but no dates", "leave out 'from' and 'to'")
    wall = day + (in_day if stamp.seconds is None else stamp.seconds)
    offset = ABBREVIATIONS.get(stamp.zone, stamp.offset)
    if offset is None:
        return timeline.instant(wall)
    if not timeline.is_absolute:
        mend = "leave the offset out, or give the table's with 'zone'"
        raise error(limit.span, "this has an offset from UTC, but the table's timestamps have none", mend)
    return wall - offset


def _uneven(sheet: Sheet, timeline: Timeline, at: int) -> GridError:
    """The error between the row at `at` in time and the next."""
    (before, after), (earlier, later) = timeline.rows[at : at + 2], timeline.starts[at : at + 2].tolist()
    step = int(timeline.lengths[at])
    if later == earlier:
        message, mend = f"there are two rows for {timeline.text(later)}", "remove one"
        if choice := _series_choice(sheet, timeline, before, after):
            mend = f"if the table holds several series, choose one, as in {choice}"
    elif later - earlier > step:
        message = f"there is a gap: no row for {timeline.text(earlier + step)}, in steps of {duration(step)}"
        mend = "fill it in, or avoid it with 'from' and 'to'"
    else:
        message = (
            f"this row comes {duration(later - earlier)} after another, but the step is {duration(step)}"
        )
        mend = "space the rows evenly"
    at_night = (later + HOUR) % DAY <= 5 * HOUR
    if timeline.has_dates and not timeline.is_absolute and at_night and later - earlier in (0, step + HOUR):
        mend += '; if the clocks changed that night, name the zone, as in zone = "Europe/Berlin"'
    else:
        mend += f"; {IN_FILE_ORDER}"
    notes = (("the row before it in time", sheet.span(before)),)
    return GridError([Diagnostic(sheet.span(after), message, mend, notes)])


def _series_choice(sheet: Sheet, timeline: Timeline, before: int, after: int) -> str:
    """A `where` that tells two rows apart, in a table where every time stands more than once."""
    if len(np.unique(timeline.starts)) * 1.5 > len(timeline.starts):
        return ""
    cells = zip(sheet.headings, sheet.body.cells[before], sheet.body.cells[after], strict=False)
    differing = [(heading.text, own.strip()) for heading, own, other in cells if own != other]
    differing.sort(key=lambda pair: read_numeral(pair[1]) is not None)
    return 'where = "{} = {}"'.format(*differing[0]) if differing else ""
