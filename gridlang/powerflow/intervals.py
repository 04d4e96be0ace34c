"""Interval arithmetic on arrays."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Floats, Ints


@frozen(eq=False)
class Interval:
    low: Floats
    high: Floats

    def __add__(self, other: Interval) -> Interval:
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return Interval(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Interval) -> Interval:
        corners = [one * another for one in (self.low, self.high) for another in (other.low, other.high)]
        return Interval(np.minimum.reduce(corners), np.maximum.reduce(corners))

    def times(self, factor: Floats) -> Interval:
        one, other = self.low * factor, self.high * factor
        return (
            Interval(one, other)
            if (factor >= 0).all()
            else Interval(np.minimum(one, other), np.maximum(one, other))
        )

    def squared(self) -> Interval:
        return Interval(
            np.maximum(np.maximum(self.low, -self.high), 0) ** 2, np.maximum(-self.low, self.high) ** 2
        )

    def inverse(self) -> Interval:
        """Of what is positive."""
        return Interval(1 / np.maximum(self.high, 1e-6), 1 / np.maximum(self.low, 1e-6))

    def each(self, rising: Callable[[Floats], Floats]) -> Interval:
        """A function that rises with every entry, such as a sum or a selection."""
        return Interval(rising(self.low), rising(self.high))

    def columns(self, chosen: Ints) -> Interval:
        return self if len(chosen) == self.low.shape[1] else self.each(lambda own: own[:, chosen])

    def within(self, other: Interval) -> Interval:
        return Interval(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def widened(self, share: float) -> Interval:
        more = share * (self.high - self.low) + 1e-12
        return Interval(self.low - more, self.high + more)

    def holds(self, other: Interval) -> Bools:
        """For each column."""
        return np.asarray(((self.low <= other.low) & (other.high <= self.high)).all(axis=0))
