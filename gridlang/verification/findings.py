"""The violations that a check finds."""

from collections.abc import Callable

import numpy as np

from gridlang.arrays import Array, Floats, Ints
from gridlang.results import Violation
from gridlang.semantics import Compiled

TOLERANCE = 1e-4
_MOST_LISTED = 20


class Findings:
    """Every violation marks its operating point. The worst few of each kind are kept in words."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self.failed = np.zeros(compiled.operating_points.shape[:2], bool)
        self.listed: list[Violation] = []
        self.count = 0

    def by_point(
        self, kind: str, names: Callable[[], list[str]], excess: Array, value: Array, limit: Array, unit: str
    ) -> None:
        excess = np.broadcast_to(excess, (self.failed.size, excess.shape[1]))
        broken = np.flatnonzero(excess > TOLERANCE)
        if not len(broken):
            return
        self.count += len(broken)
        self.failed |= (excess > TOLERANCE).any(axis=1).reshape(self.failed.shape)
        points, labels = self._compiled.operating_points, names()
        for position in broken[np.argsort(-excess.flat[broken], kind="stable")[:_MOST_LISTED]]:
            point, element = divmod(int(position), excess.shape[1])
            scenario, period = divmod(point, self.failed.shape[1])
            figures = (float(np.broadcast_to(each, excess.shape)[point, element]) for each in (value, limit))
            when = (
                period if points.periods else None,
                points.scenarios[scenario] if points.scenarios else None,
            )
            self.listed.append(Violation(kind, labels[element], *when, next(figures), next(figures), unit))

    def by_tag(self, kind: str, tags: Ints, excess: Floats) -> None:
        broken = np.flatnonzero(excess > TOLERANCE)
        if not len(broken):
            return
        self.count += len(broken)
        provenance = self._compiled.problem.provenance
        provenance.mark(self.failed, tags[broken])
        for row in broken[np.argsort(-excess[broken], kind="stable")[:_MOST_LISTED]]:
            at = provenance.element(int(tags[row]))
            self.listed.append(
                Violation(kind, at.name, at.period, at.scenario, float(excess[row]), 0.0, "pu")
            )
