"""What a method returns, and how it asks whether a point is true."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
from attrs import evolve, field, frozen

from gridlang.arrays import Bools, Floats, Ints
from gridlang.gap import relative_gap
from gridlang.ir import Problem


class Verdict(Protocol):
    @property
    def passed(self) -> bool: ...

    @property
    def failed(self) -> Bools:
        """By scenario and period."""

    @property
    def point(self) -> Floats:
        """The point that was judged. Once passed, it holds the true values of what the check has computed."""

    @property
    def true_point(self) -> Floats:
        """With those true values, whether it has passed or not."""


@frozen(eq=False)
class PlainVerdict:
    """From a test that computes no values of its own."""

    failed: Bools
    point: Floats

    @property
    def passed(self) -> bool:
        return not self.failed.any()

    @property
    def true_point(self) -> Floats:
        return self.point


Verifier: TypeAlias = Callable[[Floats, Problem], Verdict]
"""Judges a complete point. The problem that it solves tells which lazy rows are in force."""


@frozen(eq=False)
class Outcome:
    """`point` is a complete point of the IR. Without one, `failure` says why."""

    point: Floats | None = None
    cost: float = math.inf
    bound: float | None = None
    verdict: Verdict | None = None
    duals: tuple[Ints, Floats] = field(factory=lambda: (np.empty(0, np.int64), np.empty(0)))
    failure: str = "stopped"
    notes: tuple[str, ...] = ()
    proved: bool = False
    """Optimal by more than its bound shows, as when a tie was broken within a stated tolerance."""
    heuristic: bool = False
    """Found by a search, which claims no optimum."""
    inexact: tuple[int, int] = (0, 0)
    """At how many operating points a relaxation failed the check, and of how many."""
    history: tuple[tuple[float, ...], ...] = ()
    """A search's least costs after each iteration."""

    @property
    def valid(self) -> bool:
        return self.verdict is not None and self.verdict.passed

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)

    def status(self, gap: float) -> str:
        if self.point is None:
            return self.failure
        if not self.valid:
            return "unverified"
        if self.heuristic:
            return "feasible"
        return "optimal" if self.proved or self.gap <= gap * (1 + 1e-6) else "feasible"

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better."""
        return self.point is None, not self.valid, self.cost

    def or_better(self, other: Outcome) -> Outcome:
        """The better point of two for one problem, with the better bound."""
        bounds = [bound for bound in (self.bound, other.bound) if bound is not None]
        return evolve(min(self, other, key=lambda each: each.rank), bound=max(bounds, default=None))

    def noting(self, *notes: str) -> Outcome:
        return evolve(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))
