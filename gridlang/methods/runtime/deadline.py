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


@define(eq=False)
class Budget:
    """Work that a proof may still do, in columns solved. With a time limit, it may also go on `until` then."""

    left: float
    until: float

    @property
    def is_spent(self) -> bool:
        return self.left <= 0 and time.monotonic() >= self.until


@frozen(eq=False)
class Deadline:
    began: float = 0.0
    limit: float = math.inf
    share_end: float = math.inf
    finishing: bool = False
    """Whether this is the short work that makes a point an answer, which neither a share nor Ctrl-C stops."""
    interrupted: Flag = field(factory=Flag)
    answered: Flag = field(factory=Flag)
    portion: float = 1.0
    """Of the run's budget for proofs."""
    budget: Budget | None = None

    @property
    def remaining(self) -> float:
        has_grace = self.finishing or not self.answered.raised
        limit = self.limit + has_grace * min(2 * (self.limit - self.began), _MOST_GRACE)
        end = limit if self.finishing else max(self.share_end, self.began + _UNSHARED * (limit - self.began))
        return max(min(end, limit) - time.monotonic(), 0.0)

    @property
    def cancelled(self) -> bool:
        return (self.interrupted.raised or bool(self.budget and self.budget.is_spent)) and not self.finishing

    def budgeted(self, work: float) -> Deadline:
        """Past its budget, a proof leaves half of a share to whatever else has to be done in it."""
        now = time.monotonic()
        until = self.limit if self.share_end == math.inf else (now + min(self.share_end, self.limit)) / 2
        return evolve(self, budget=Budget(work * self.portion, until if self.limit < math.inf else -math.inf))

    def charge(self, work: float) -> None:
        if self.budget:
            self.budget.left -= work

    def within(self, seconds: float) -> Deadline:
        return evolve(self, share_end=time.monotonic() + seconds)

    def strictly(self, seconds: float) -> Deadline:
        """A limit of its own, for work that the answer can do without."""
        now = time.monotonic()
        return Deadline(now, now + seconds, interrupted=self.interrupted, answered=Flag(True), portion=0)

    def shifted(self, seconds: float) -> Deadline:
        """On another clock."""
        return evolve(
            self, began=self.began + seconds, limit=self.limit + seconds, share_end=self.share_end + seconds
        )
