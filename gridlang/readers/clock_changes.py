"""From times on the wall to instants, through the nights when the clocks change."""

from datetime import tzinfo

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Ints
from gridlang.readers.dates import DAY, HOUR
from gridlang.readers.stamps import Clock
from gridlang.readers.zones import offset_at

NEVER = np.iinfo(np.int64).min
"""The instant of a time that the clocks skip."""


@frozen(eq=False)
class LocalTimes:
    clock: Clock
    shift: int
    """From a row's start to its stamp."""
    is_repeat: Bools
    """The rows that the table marks as the second pass of an hour."""
    offsets: dict[int, int]
    """Those that single rows state."""

    def instants(self, zone: tzinfo | None) -> Ints:
        clock, walls = self.clock, self.clock.walls
        if zone is None:
            # A 25th hour must not pass for the next day's first.
            return walls - HOUR * (clock.seconds >= DAY) if clock.numbered else walls
        days, of_day = np.unique(clock.days, return_inverse=True)
        before, after = (
            np.array([offset_at(day + reach, zone) for day in days.tolist()])
            for reach in (-DAY // 2, DAY * 3 // 2)
        )
        instants: Ints = walls - before[of_day]
        for at in np.flatnonzero(before != after):
            rows = np.flatnonzero(of_day == at)
            instants[rows] = self._on_day_of_change(rows, int(days[at]), zone)
        if clock.numbered:
            instants[(clock.seconds >= DAY) & (before == after)[of_day]] = NEVER
        for row, offset in self.offsets.items():
            instants[row] = walls[row] - offset
        return instants

    def _on_day_of_change(self, rows: Ints, day: int, zone: tzinfo) -> Ints:
        """Where a time stands twice, the order of the rows tells which is which."""
        seconds = self.clock.seconds[rows]
        if self.clock.numbered:
            start, end = (wall - offset_at(wall, zone) for wall in (day, day + DAY))
            if self._counts_on(seconds, end - start):
                return start + seconds
            # Where the hours keep their names, the one that is repeated may be called 25.
            twice = [at for at in range(0, DAY, HOUR) if len(_instants(day + at, zone)) > 1]
            seconds = np.where(seconds >= DAY, seconds - DAY + twice[0], seconds) if twice else seconds
        # An end is written as the clock shows it then, or as the start plus the step. These differ at a change.
        shift = self.shift if self.shift <= HOUR else 0
        choices = [
            sorted({*_instants(wall, zone), *(at + shift for at in _instants(wall - shift, zone))})
            for wall in (day + seconds).tolist()
        ]
        walls = self.clock.walls
        order = list(range(len(rows)))[:: 1 if walls[0] <= walls[-1] else -1]
        if all(len(choices[at]) > 1 for at in order if self.is_repeat[rows[at]]):
            order.sort(key=lambda at: bool(self.is_repeat[rows[at]]))
        if day + seconds[order[0]] == walls.min() and len(choices[order[0]]) > len(choices[order[-1]]):
            # The table starts within the change, so its times are counted back from the other side.
            order, choices = order[::-1], [own[::-1] for own in choices]
        instants, taken = np.full(len(rows), NEVER), set()
        for at in order:
            if choices[at]:
                instants[at] = next((each for each in choices[at] if each not in taken), choices[at][-1])
                taken.add(int(instants[at]))
        return instants

    def _counts_on(self, seconds: Ints, day_length: int) -> bool:
        """Whether the day's rows are numbered straight through, so that it has 23 or 25 hours."""
        steps = np.diff(np.sort(seconds))
        if seconds.max() >= day_length or len(set(steps.tolist())) > 1:
            return False
        if day_length <= DAY or seconds.max() < DAY - HOUR:
            return day_length <= DAY or self.clock.numbered != HOUR
        is_in_order = (np.diff(seconds) > 0).all() or (np.diff(seconds) < 0).all()
        return bool(seconds.max() >= DAY and (is_in_order or self.clock.numbered != HOUR))


def _instants(wall: int, zone: tzinfo) -> set[int]:
    before, after = offset_at(wall, zone), offset_at(wall, zone, fold=1)
    return {wall - before, wall - after} if before >= after else set()
