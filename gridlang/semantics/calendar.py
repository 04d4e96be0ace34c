"""The time axis: how many periods, how long, and when each begins by the clock on the wall."""

import functools
import re
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from attrs import frozen

from gridlang import units
from gridlang.arrays import Array, Floats
from gridlang.diagnostics import error
from gridlang.readers.zones import find_zone
from gridlang.semantics import expressions, years
from gridlang.semantics.lifting import lifted
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

MOST_PERIODS = 1_000_000
_OF_A_DATE = ("weekday", "day", "day_of_year", "week", "month", "year")
NAMES = (*expressions.CLOCK, "time_of_day", "date", "lead_time", *_OF_A_DATE)
_TIMES = ("dt", "hour", "time_of_day", "lead_time")


@frozen(eq=False, slots=False)
class Calendar:
    """`periods` is None without a `time` statement. A `start` with no zone is on a clock that never changes."""

    periods: int | None = None
    hours: float = 1.0
    start: datetime | None = None
    zone_name: str = ""

    @functools.cached_property
    def moments(self) -> list[datetime]:
        """When each period begins. All are of one length, so a day on which the clocks change has more or fewer."""
        start = self.start or datetime(2001, 1, 1)
        first = start.astimezone(UTC) if start.tzinfo else start
        every = (first + timedelta(seconds=round(3600 * self.hours * at)) for at in range(self.periods or 1))
        return [each.astimezone(start.tzinfo) if start.tzinfo else each for each in every]

    @property
    def timestamps(self) -> tuple[str, ...]:
        return tuple(each.isoformat() for each in self.moments) if self.start else ()

    @functools.cached_property
    def _walls(self) -> Array:
        return np.array([each.replace(tzinfo=None) for each in self.moments], "datetime64[s]")

    def numbers(self, name: str) -> Floats:
        count = np.arange(self.periods or 1)
        if name in expressions.CLOCK:
            return {"dt": np.full(len(count), self.hours), "period": count * 1.0, "hour": count * self.hours}[
                name
            ]
        if self.start is None:
            days, rest = np.divmod(np.round(count * self.hours, 9), 24)
            return np.asarray(days if name == "date" else rest)
        days, months, whole_years = (self._walls.astype(f"datetime64[{unit}]") for unit in "DMY")
        weekday = (days.astype(int) + 3) % 7
        thursday = days + (3 - weekday)
        found = {
            "time_of_day": (self._walls - days).astype(float) / 3600,
            "date": days - days[0],
            "weekday": weekday + 1,
            "day": days - months + 1,
            "day_of_year": days - whole_years + 1,
            "week": (thursday - thursday.astype("datetime64[Y]")).astype(int) // 7 + 1,
            "month": months - whole_years + 1,
            "year": whole_years.astype(int) + 1970,
        }
        return np.asarray(found[name].astype(float))


def read_calendar(statement: t.Directive, scope: Scope) -> Calendar:
    count, length, *when = statement.values
    periods = expressions.whole_number(count, scope, "the number of periods", 1, MOST_PERIODS)
    duration = expressions.scalar(length, scope)
    if duration.dimension != units.TIME or not 0 < duration.numbers.item() < np.inf:
        raise error(
            length.span,
            "the length of a period must be a positive time",
            "write for example '1 h' or '15 min'",
        )
    hours = float(duration.numbers.item())
    if not when:
        return Calendar(periods, hours)
    zone_name = expressions.text(when[1], scope) if when[1:] else ""
    start = _start(when[0], find_zone(zone_name, when[1].span) if when[1:] else None, scope)
    if start.year + periods * hours / 8760 > 9000:
        raise error(
            length.span, "these periods run past the end of the calendar", "use fewer or shorter ones"
        )
    return Calendar(periods, hours, start, zone_name)


def _start(node: t.Expression, zone: tzinfo | None, scope: Scope) -> datetime:
    mend = 'write "2024-06-11" or "2024-06-11 18:00", in quotes'
    if not isinstance(node, t.Operation | t.Number):
        text = expressions.text(node, scope).strip()
    else:
        raise error(node.span, "this is not a date", mend)
    try:
        start = datetime.fromisoformat(text if re.match(r"[1-8]\d{3}-\d\d-", text) else "")
    except ValueError:
        raise error(node.span, f"'{text}' is not a date", mend) from None
    if start.tzinfo or zone is None:
        return start.astimezone(zone) if zone else start
    local = start.replace(tzinfo=zone)
    if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != start:
        raise error(node.span, f"the clocks skip {text} in this zone", "start at another time")
    return local


def clock_value(word: t.Word, scope: Scope) -> Value:
    name, model = word.text, scope.model
    calendar, window, periods = model.calendar, model.setting.window, model.clock[0]
    if name == "year" and (of_scenario := years.year(scope)):
        return of_scenario
    if name in _OF_A_DATE and calendar.start is None:
        mend = (
            """give one, as in 'time 24 periods of 1 h from "2024-06-11"', or define a series of this name"""
        )
        raise error(word.span, f"'{name}' needs the model's start date", mend)
    if name == "lead_time":
        ahead = np.arange(periods or 1) + 1 - (window.applied if window else np.inf)
        numbers = np.maximum(ahead, 0) * calendar.hours
    else:
        numbers = calendar.numbers(name)[window.first if window else 0 :][: periods or 1]
    value = Value.of(numbers, units.TIME if name in _TIMES else units.PLAIN, Frame(periods=periods))
    return lifted(value, model.output.builder)
