"""The violations that a check finds."""

from collections.abc import Callable, Sequence

import numpy as np

from gridlang.arrays import Array, Floats, Ints, Label
from gridlang.results import AcCheck, Violation
from gridlang.semantics import Compiled

TOLERANCE = 1e-4
_MOST_LISTED = 20


class Findings:
    """Every violation marks its operating point. The worst few of each kind are kept in words."""

    def __init__(self, compiled: Compiled, points: Ints | None = None) -> None:
        """For a part of a template, `points` are the numbers of its operating points in the whole."""
        self._compiled, self._points = compiled, points
        self.failed = np.zeros(compiled.shape, bool)
        self.listed: list[Violation] = []
        self.binding: list[Violation] = []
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
        labels = names()
        for position in broken[np.argsort(-excess.flat[broken], kind="stable")[:_MOST_LISTED]]:
            point, element = divmod(int(position), excess.shape[1])
            figures = (float(np.broadcast_to(each, excess.shape)[point, element]) for each in (value, limit))
            self.listed.append(
                Violation(kind, labels[element], *self._when(point), next(figures), next(figures), unit)
            )

    def of_limit(
        self,
        kinds: tuple[str, str],
        names: Callable[[], list[str]],
        excess: Array,
        value: Array,
        limit: Array,
        unit: str,
    ) -> None:
        """`kinds` name the violation and the limit. Where the limit is only reached, the nearest place is kept."""
        nearest = np.fmax.reduce(excess, axis=None, initial=-np.inf)
        if nearest > TOLERANCE:
            self.by_point(kinds[0], names, excess, value, limit, unit)
        elif nearest >= -TOLERANCE:
            point, element = divmod(int(np.nanargmax(excess)), excess.shape[1])
            figures = (float(np.broadcast_to(each, excess.shape)[point, element]) for each in (value, limit))
            self.binding.append(
                Violation(kinds[1], names()[element], *self._when(point), next(figures), next(figures), unit)
            )

    def by_tag(self, kind: str, tags: Ints, excess: Floats) -> None:
        """For a template, `excess` has a column for each operating point."""
        broken = np.flatnonzero(excess > TOLERANCE)
        if not len(broken):
            return
        self.count += len(broken)
        provenance = self._compiled.problem.provenance
        if excess.ndim == 1:
            provenance.mark(self.failed, tags[broken])
        else:
            self.failed |= (excess > TOLERANCE).any(axis=0).reshape(self.failed.shape)
        for position in broken[np.argsort(-excess.flat[broken], kind="stable")[:_MOST_LISTED]]:
            row, point = divmod(int(position), excess[0].size)
            at = provenance.element(int(tags[row]))
            period, scenario = (at.period, at.scenario) if excess.ndim == 1 else self._when(point)
            when = None if at.period is None else period, None if at.scenario is None else scenario
            self.listed.append(Violation(kind, at.name, *when, float(excess.flat[position]), 0.0, "pu"))

    def _when(self, point: int) -> tuple[int | None, Label | None]:
        points = self._compiled.operating_points
        scenario, period = divmod(
            point if self._points is None else int(self._points[point]), points.shape[1]
        )
        return period if points.periods else None, points.scenarios[scenario] if points.scenarios else None


def joined(checks: Sequence[AcCheck]) -> AcCheck:
    """Those of several windows, as one."""

    def extreme(choose: Callable[..., float | None], name: str) -> float | None:
        return choose(
            (figure for each in checks if (figure := getattr(each, name)) is not None), default=None
        )

    kinds: dict[str, list[Violation]] = {}
    for violation in dict.fromkeys(violation for each in checks for violation in each.violations):
        kinds.setdefault(violation.kind, []).append(violation)
    worst = (
        sorted(found, key=lambda each: -abs(each.value - each.limit) / (abs(each.limit) or 1))[:_MOST_LISTED]
        for found in kinds.values()
    )
    return AcCheck(
        all(each.passed for each in checks),
        extreme(max, "max_voltage_error_pu"),
        extreme(min, "min_voltage_pu"),
        extreme(max, "max_voltage_pu"),
        tuple(violation for found in worst for violation in found),
        tuple({each.kind: each for check in reversed(checks) for each in check.binding}.values()),
    )
