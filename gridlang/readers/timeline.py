"""When each row of a table starts and how long it lasts, by the table's own word and the model's arguments."""

from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Ints
from gridlang.diagnostics import Span, error
from gridlang.readers import time_columns
from gridlang.readers.clock_changes import NEVER, LocalTimes
from gridlang.readers.dates import DAY, HOUR, UNIX_TIME, Stamp, read_stamp
from gridlang.readers.headings import plain
from gridlang.readers.numerals import is_missing
from gridlang.readers.sheet import Sheet
from gridlang.readers.stamps import Clock, DateHints, read_clock
from gridlang.readers.time_columns import Said, TimeColumns
from gridlang.readers.zones import ABBREVIATIONS, START_OF_1970, fixed, offset_at, zones_in

Warn = Callable[[Span, str, str], None]


@frozen(eq=False)
class Timeline:
    """Seconds from 1970, in order: `starts` run evenly, while `walls` follow the clock on the wall.

    Without a zone or offsets the two are the same, and `is_absolute` is false. `zone` is that of `from` and `to`.
    """

    rows: Ints
    starts: Ints
    walls: Ints
    lengths: Ints
    step: int
    zone: tzinfo | None
    is_absolute: bool
    has_dates: bool
    is_marked: bool
    """Whether the table or the model says which end of its interval a stamp marks."""
    lag: int
    """How far into their hours the stamps stand, if they are samples that stand for those hours."""

    def instant(self, wall: int) -> int:
        """When the clock first shows `wall`."""
        if self.zone:
            return wall - offset_at(wall, self.zone)
        nearest = np.abs(self.walls - wall).argmin()
        return wall - int(self.walls[nearest] - self.starts[nearest])

    def wall(self, instant: int) -> int:
        if self.zone:
            ahead = datetime.fromtimestamp(instant, self.zone).utcoffset() or timedelta()
            return instant + int(ahead.total_seconds())
        nearest = np.abs(self.starts - instant).argmin()
        return instant + int(self.walls[nearest] - self.starts[nearest])

    def text(self, instant: int) -> str:
        moment = START_OF_1970 + timedelta(seconds=self.wall(int(instant)))
        return moment.strftime("%Y-%m-%d " * self.has_dates + "%H:%M" + ":%S" * bool(moment.second))


@frozen
class TimeReader:
    """Reads the times of the column at `value`. `mark` and `zone` are the model's, and `period` a lone row's length."""

    sheet: Sheet
    columns: TimeColumns
    value: int
    hints: DateHints
    mark: str | None
    zone: tzinfo | None
    period: int
    warn: Warn

    def read(self) -> Timeline:
        said = time_columns.mark_said(self.sheet, self.columns, self.value)
        clock = self._clock("end" in (self.mark, said and said[0]))
        spans = self._stated_lengths(clock, said)
        mark = self._mark(clock, said, spans is not None)
        step = (
            _usual_step(clock.walls) or clock.numbered or (spans is not None and int(spans[0])) or self.period
        )
        if mark == "end":
            clock = _rounded_up(clock, step)
        stamped, zone, is_absolute = self._instants(clock, step if mark == "end" else 0)
        rows = self._in_order(stamped, zone)
        step = _usual_step(stamped[rows]) or step
        ahead = clock.walls[rows] - stamped[rows]
        lengths = _lengths(stamped[rows], None if spans is None else spans[rows], step, mark == "end")
        starts = stamped[rows] - lengths * (mark == "end")
        is_sampled = step == HOUR and time_columns.is_sampled(self.sheet, self.columns)
        return Timeline(
            rows,
            starts,
            starts + ahead,
            lengths,
            step,
            self.zone or zone if clock.has_dates else None,
            is_absolute,
            clock.has_dates,
            mark is not None,
            int(clock.seconds[0] % HOUR) if is_sampled and mark != "end" else 0,
        )

    def _clock(self, are_ends: bool) -> Clock:
        texts = self.sheet.texts(self.columns.main)
        if UNIX_TIME.fullmatch(texts[0].strip()) and not read_stamp(texts[0]):
            unix = [int(match[1]) for text in texts if (match := UNIX_TIME.fullmatch(text.strip()))]
            if len(unix) == len(texts):
                days, seconds = np.divmod(unix, DAY)
                return Clock(days * DAY, seconds, [Stamp(None, None, 0)] * len(unix), True)
        return read_clock(self.sheet, self.columns, self.hints, are_ends)

    def _stated_lengths(self, clock: Clock, said: tuple[str, Said] | None) -> Ints | None:
        """By the clock on the wall, if the table gives both ends of each interval."""
        others = [stamp.until for stamp in clock.stamps]
        sign = 1
        if others[:1] in ([], [None]):
            position = said and time_columns.other_end(self.sheet, self.columns, said[0])
            if position is None or said is None or clock.numbered:
                return None
            others = [stamp and stamp.seconds for stamp in map(read_stamp, self.sheet.texts(position))]
            sign = -1 if said[0] == "end" else 1
        ends = np.array([-1 if other is None else other for other in others])
        # An end such as 00:14 or 00:59:59 is the interval's last minute or second.
        lengths = -(-(sign * (ends - clock.seconds) % DAY) // 60) * 60
        return np.where(ends < 0, 0, lengths + 60 * (lengths % 300 == 240))

    def _mark(self, clock: Clock, said: tuple[str, Said] | None, has_both_ends: bool) -> str | None:
        """Which end of its interval each of the clock's times is."""
        if clock.numbered:
            return "start"
        if clock.stamps and clock.stamps[0].until is not None:
            said = "start", Said(self.sheet.span(0), self.sheet.first(self.columns.positions[0]))
        elif not said and clock.seconds.max() == DAY and clock.seconds.min() > 0:
            said = "end", Said(self.sheet.span(int(clock.seconds.argmax())), "24:00")
        # A day's last date is still a date of that day.
        if not said or (not clock.seconds.any() and len(clock.seconds) > 1):
            return self.mark
        mark, place = said
        if self.mark not in (None, mark):
            used = mark if has_both_ends else self.mark
            message = (
                f"'{place.text}' says that a timestamp marks the {mark} of its interval, "
                f'but the model says stamps = "{self.mark}"; they are read as {used}s'
            )
            self.warn(place.span, message, "leave out 'stamps' to go by the table")
            return used
        return mark

    def _instants(self, clock: Clock, shift: int) -> tuple[Ints, tzinfo | None, bool]:
        """Those of the stamps, the zone in which they were read, and whether they are absolute."""
        sheet, walls = self.sheet, clock.walls
        if not clock.has_dates:
            return walls, None, False
        noted = time_columns.zone_said(sheet, self.columns, self.zone, int(clock.days[0]))
        offsets, said = self._row_zones(clock, is_headed=bool(noted and noted[1].span == sheet.header))
        if len(offsets) == len(walls):
            return walls - np.array(list(offsets.values())), None, True
        said = said or noted
        if offsets and not (said or self.zone):
            row = next(row for row in range(len(walls)) if (row in offsets) != (0 in offsets))
            message = "some timestamps have an offset from UTC and others have none"
            raise error(sheet.span(row), message, "write them all alike, or give the others' with 'zone'")
        is_repeat = np.array([stamp.is_repeat for stamp in clock.stamps] or [False] * len(walls))
        if (flags := time_columns.repeat_column(sheet)) is not None:
            is_repeat |= [text.strip().lower() in ("y", "yes", "true", "1") for text in sheet.texts(flags)]
        times = LocalTimes(clock, shift, is_repeat, offsets)
        zone = self._chosen_zone(times, *said) if said else self.zone
        return times.instants(zone), zone, zone is not None

    def _row_zones(
        self, clock: Clock, *, is_headed: bool
    ) -> tuple[dict[int, int], tuple[tuple[tzinfo, ...], Said] | None]:
        """The offsets that rows state, or else the one zone that all of them name."""
        offsets = {row: stamp.offset for row, stamp in enumerate(clock.stamps) if stamp.offset is not None}
        names = [stamp.zone for stamp in clock.stamps]
        position = None if is_headed or offsets or any(names) else time_columns.zone_column(self.sheet)
        if position is not None:
            names = [plain(text) for text in self.sheet.texts(position)]
        if not any(names):
            return offsets, None
        if len(set(names)) == 1 and (zones := zones_in(names[0])):
            return offsets, (
                zones,
                Said(self.sheet.span(0), names[0].upper() if names[0].islower() else names[0]),
            )
        named = {
            name: (fixed(ABBREVIATIONS[name.lower()]),) if name.lower() in ABBREVIATIONS else zones_in(name)
            for name in set(names)
        }
        walls = clock.walls.tolist()
        stated = {row: offset_at(walls[row], named[name][0]) for row, name in enumerate(names) if named[name]}
        return dict(sorted((stated | offsets).items())), None

    def _chosen_zone(self, times: LocalTimes, zones: tuple[tzinfo, ...], said: Said) -> tzinfo | None:
        """Of what the table's words may mean, the likeliest in which its rows run evenly."""
        readings = {zone: times.instants(zone) for zone in (*zones, self.zone)}
        blank = self._blank_rows()
        errors = {zone: _count_errors(found[(found != NEVER) | ~blank]) for zone, found in readings.items()}
        fitting = [zone for zone in zones if errors[zone] == min(errors.values())]
        if not fitting:
            if self.zone:
                message = (
                    f"'{said.text}' names the zone {zones[0]}, but the rows do not run evenly in it; "
                    f"they are read in the model's zone, {self.zone}"
                )
                self.warn(said.span, message, "correct the table if that is right")
            return self.zone
        if self.zone is None:
            return fitting[0]
        alike = [zone for zone in fitting if np.array_equal(readings[zone], readings[self.zone])]
        # A zone without summer time settles what a name such as CET or CST means.
        is_steady = (
            len({offset_at(int(times.clock.days[0]) + n * 91 * DAY, self.zone) for n in range(4)}) == 1
        )
        if alike and (is_steady or alike[0] is fitting[0]):
            return alike[0]
        is_open = any(not np.array_equal(readings[zone], readings[fitting[0]]) for zone in fitting)
        if is_open or said.span != self.sheet.header:
            message = (
                f"going by '{said.text}', the timestamps are read in {fitting[0]}, and not in {self.zone}"
            )
            self.warn(
                said.span, message, "if that is wrong, name their zone in their heading, as in 'time (UTC+1)'"
            )
        return fitting[0]

    def _blank_rows(self) -> Bools:
        return np.array([not text.strip() or is_missing(text) for text in self.sheet.texts(self.value)])

    def _in_order(self, instants: Ints, zone: tzinfo | None) -> Ints:
        """The rows by time. Some exchanges keep a row with no value for the hour that the clocks skip."""
        is_skipped = instants == NEVER
        if is_skipped.any():
            for row in np.flatnonzero(is_skipped & (is_skipped.all() | ~self._blank_rows()))[:1]:
                message = f"this time does not exist in {zone}: the clocks do not show it that day"
                mend = 'if the table keeps standard time all year, give its offset, as in zone = "+01:00"'
                raise error(self.sheet.span(row), message, mend)
        return np.argsort(instants, kind="stable")[np.count_nonzero(is_skipped) :]


def _usual_step(times: Ints) -> int | None:
    steps, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None


def _count_errors(instants: Ints) -> int:
    real = np.sort(instants[instants != NEVER])
    return len(instants) - len(real) + int(np.count_nonzero(np.diff(real) != (_usual_step(real) or 1)))


def _rounded_up(clock: Clock, step: int) -> Clock:
    """Ends such as 00:14 or 00:59:59 name the interval's last minute or second."""
    short = next(
        (short for short in (1, 60) if short < step and not ((clock.seconds + short) % step).any()), 0
    )
    return evolve(clock, seconds=clock.seconds + short)


def _lengths(stamped: Ints, stated: Ints | None, step: int, are_ends: bool) -> Ints:
    """A row lasts the usual step, unless it states another length which reaches just to its neighbour."""
    if stated is None or len(stamped) < 2:
        return np.full(len(stamped), step)
    gaps = np.diff(stamped)
    gaps = np.insert(gaps, 0, gaps[0]) if are_ends else np.append(gaps, gaps[-1])
    # At a clock change, the two ends of one row are an hour further apart, or closer, than it lasts.
    is_like_others = (gaps == np.roll(stated, 1)) & (gaps == np.roll(stated, -1))
    return np.where((gaps > 0) & ((gaps == stated) | is_like_others), gaps, step)
