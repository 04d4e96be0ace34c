"""The operating points of a template, cut into windows that are worked on one at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Bools, Floats, Ints
from gridlang.spool import Spool

_NUMBERS_AT_ONCE, _MOST_NUMBERS, _ENOUGH_POINTS = 2_000_000, 8_000_000, 96


class Window(NamedTuple):
    """Whole scenarios, or some periods of one. Its operating points follow each other from `first`."""

    scenarios: slice
    periods: slice
    first: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.scenarios.stop - self.scenarios.start, self.periods.stop - self.periods.start

    @property
    def points(self) -> Ints:
        return self.first + np.arange(self.shape[0] * self.shape[1])


def points_at_once(width: int) -> int:
    """Few enough to stay in the cache, unless the arrays would then be too short to pay for a call."""
    return max(_NUMBERS_AT_ONCE // width, min(_MOST_NUMBERS // width + 1, _ENOUGH_POINTS))


def windows(shape: tuple[int, int], most: int, *, cuts_periods: bool = True) -> list[Window]:
    """Of about equal size, with at most `most` operating points where that is possible."""

    def runs(length: int, longest: int) -> list[slice]:
        step = -(-length // -(-length // max(longest, 1)))
        return [slice(first, min(first + step, length)) for first in range(0, length, step)]

    scenarios, periods = shape
    return [
        Window(some, own, some.start * periods + own.start)
        for some in runs(scenarios, most // periods)
        for own in runs(periods, most if cuts_periods else periods)
    ]


class Sheet:
    """Numbers by row and operating point, stored by window. Those that were never put are zero."""

    def __init__(self, height: int, cut: list[Window]) -> None:
        self.height, self.windows, self._spool = height, cut, Spool()
        self._firsts = np.array([each.first for each in cut])

    def __getitem__(self, index: int) -> Floats:
        if index in self._spool:
            return self._spool[index]
        return np.zeros((self.height, len(self.windows[index].points)))

    def __setitem__(self, index: int, numbers: Floats) -> None:
        self._spool[index] = numbers

    def take(self, points: Ints) -> Floats:
        """For points in rising order."""
        return np.hstack([self[index][:, places] for index, _, places in self._located(points)])

    def put(self, points: Ints, numbers: Floats) -> None:
        for index, own, places in self._located(points):
            if len(places) == len(self.windows[index].points):
                self[index] = numbers if own.all() else numbers[:, own]
            else:
                (stored := self[index].copy())[:, places] = numbers[:, own]
                self[index] = stored

    def _located(self, points: Ints) -> Iterator[tuple[int, Bools, Ints]]:
        owners = np.searchsorted(self._firsts, points, "right") - 1
        for index in np.unique(owners).tolist():
            yield index, owners == index, points[owners == index] - self._firsts[index]
