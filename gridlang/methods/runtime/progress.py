"""Telling the caller how a solve is going."""

import math
from collections.abc import Callable

from attrs import frozen

from gridlang.gap import relative_gap


@frozen
class Progress:
    """The bound and the best objective so far are in the user's unit."""

    task: str
    bound: float | None = None
    objective: float | None = None
    gap: float | None = None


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
