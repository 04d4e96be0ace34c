"""When work must end: at the user's time limit, at the end of a share of it, or on Ctrl-C."""

from __future__ import annotations

import math
import time

from attrs import define, evolve, field, frozen

_UNSHARED = 0.6
"""No share ends before this part of the limit, so a limit of twice the time that a run needs does not change it."""
_MOST_GRACE = 2.0
"""Seconds past the limit, and at most twice the limit, for work without which there would be no answer."""


@define(eq=False)
class Flag:
    raised: bool = False


@frozen(eq=False)
class Deadline:
    began: float = 0.0
    limit: float = math.inf
    share_end: float = math.inf
    finishing: bool = False
    """Whether this is the short work that makes a point an answer, which neither a share nor Ctrl-C stops."""
    interrupted: Flag = field(factory=Flag)
    answered: Flag = field(factory=Flag)

    @property
    def remaining(self) -> float:
        has_grace = self.finishing or not self.answered.raised
        limit = self.limit + has_grace * min(2 * (self.limit - self.began), _MOST_GRACE)
        end = limit if self.finishing else max(self.share_end, self.began + _UNSHARED * (limit - self.began))
        return max(min(end, limit) - time.monotonic(), 0.0)

    @property
    def cancelled(self) -> bool:
        return self.interrupted.raised and not self.finishing

    def within(self, seconds: float) -> Deadline:
        return evolve(self, share_end=time.monotonic() + seconds)

    def strictly(self, seconds: float) -> Deadline:
        """A limit of its own, for work that the answer can do without."""
        now = time.monotonic()
        return Deadline(now, now + seconds, interrupted=self.interrupted, answered=Flag(True))

    def shifted(self, seconds: float) -> Deadline:
        """On another clock."""
        return evolve(
            self, began=self.began + seconds, limit=self.limit + seconds, share_end=self.share_end + seconds
        )
