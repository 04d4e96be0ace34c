"""Telling the caller how a solve is going."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from attrs import frozen

from gridlang.gap import relative_gap

_T = TypeVar("_T")


@frozen
class Progress:
    """The bound and the best objective so far are in the user's unit."""

    task: str
    bound: float | None = None
    objective: float | None = None
    gap: float | None = None
    seconds_left: float | None = None
    """An estimate for the task in hand, where that is many like pieces."""


@frozen(eq=False)
class Reporter:
    listener: Callable[[Progress], None] | None = None
    task: str = "solving"
    shown: Callable[[float], float] | None = None
    """Turns a cost into the user's objective. None while the problem in hand is not the user's."""
    checked: Callable[[], tuple[float, float]] | None = None
    """The incumbent's bound and cost. A solver's own best point is not shown, as it may be false."""
    scale: float | None = 1.0
    """From the program in hand to the problem's cost. None if its bound is none on the problem."""

    def counted(self, pieces: Iterable[_T], count: int) -> Iterator[_T]:
        """Pass the pieces on, and tell how many are done. The first, which loads the tools, sets no pace."""
        began = 0.0
        for done, piece in enumerate(pieces, 1):
            began = began or time.monotonic()
            if self.listener and count > 1:
                left = (time.monotonic() - began) / (done - 1) * (count - done) if done > 2 else None
                self.listener(Progress(f"{self.task}, {done} of {count} windows", seconds_left=left))
            yield piece

    def report(self, bound: float | None, cost: float | None) -> None:
        if self.listener and self.shown:
            bound = -math.inf if bound is None or self.scale is None else bound * self.scale
            proved, cost = self.checked() if self.checked else (bound, math.inf if cost is None else cost)
            bound = min(max(bound, proved), cost)
            low, high = (self.shown(end) if math.isfinite(end) else None for end in (bound, cost))
            self.listener(
                Progress(self.task, low, high, None if None in (low, high) else relative_gap(cost, bound))
            )
        elif self.listener:
            self.listener(Progress(self.task))
