"""From a slackened limit to the value that a user would write."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints, Label, join
from gridlang.diagnostics import GridError, Span
from gridlang.infeasibility.groups import Grouped
from gridlang.infeasibility.parameters import Parameter, bound_with
from gridlang.infeasibility.slacks import Slackened
from gridlang.ir import Element, Problem
from gridlang.units import Unit

_MOST_PARAMETERS = 3
_STEPS = 1e-3 * 2.0 ** np.arange(24)
_HALVINGS = 24
_SLIGHT = 0.05


@frozen(eq=False)
class Breach:
    """The elements of one group that a point breaks. It is worst at `position` of the limit `worst`.

    The values that a limit needs are read at `x`. Only those elements count that are also broken at `sparing`.
    """

    parts: tuple[tuple[Grouped, Ints], ...]
    worst: Grouped
    position: int
    element: Element
    x: Floats
    sparing: Floats

    @property
    def point_counts(self) -> tuple[int, int]:
        """In how many scenarios and periods it is broken."""
        points = np.hstack(
            [np.unravel_index(positions, each.limit.frame.shape) for each, positions in self.parts]
        )
        return len(np.unique(points[0])), len(np.unique(points[1]))

    @property
    def is_shared(self) -> bool:
        return len(self.instances) > 1 or self.point_counts != (1, 1)

    @property
    def instances(self) -> tuple[Label, ...]:
        labels = [] if self.element.instance is None else [self.element.instance]
        for each, positions in self.parts:
            if (axis := each.limit.frame.instances) is not None:
                labels += axis.take(np.unique(positions % len(axis))).labels
        return tuple(dict.fromkeys(labels))

    @property
    def place(self) -> Span:
        limit = self.worst.limit
        span = limit.statement.span
        return (limit.scope.use or span) if span.source.library else span


@frozen(eq=False)
class Change:
    """Move a parameter, or else the text of the limit, from `value` to `exact`. Both are in `unit`.

    Where what moves `varies`, the two are its worst element's. For a text they are then an amount to add.
    """

    breach: Breach
    parameter: Parameter | None
    place: Span
    value: float
    exact: float
    unit: Unit
    varies: bool
    is_whole: bool = False
    whole_group: bool = False
    """Whether it is also made for the group's instances that were within the limit."""

    @property
    def instances(self) -> tuple[Label, ...]:
        breach = self.breach
        axis = breach.worst.limit.frame.instances
        if axis is None or not self.whole_group:
            return breach.instances
        groups = breach.worst.groups
        alike = axis.take(groups[: len(axis)] == groups[breach.position])
        return tuple(dict.fromkeys((*breach.instances, *alike.labels)))

    @property
    def is_uneven(self) -> bool:
        """Whether the parameter has other values too where it is changed, some of which may be loose enough."""
        if self.varies or self.parameter is None or (axis := self.breach.worst.limit.frame.instances) is None:
            return self.varies
        values = self.parameter.value.spread(self.breach.worst.limit.frame).constant[: len(axis)]
        named = set(self.instances)
        return len({value for label, value in zip(axis.labels, values, strict=True) if label in named}) > 1

    @property
    def rises(self) -> bool:
        return self.exact > self.value

    @property
    def needed(self) -> float:
        """Rounded away from the present value, to three or four digits."""
        size = max(abs(self.exact), 1e-3 * abs(self.value)) or 1
        sign, digits = 1 if self.rises else -1, 0 if self.is_whole else 2 - math.floor(math.log10(size / 2))
        return round(sign * math.ceil(sign * self.exact * 10.0**digits - 1e-3) / 10.0**digits, 12) + 0.0

    def widened(self, share: float) -> Change:
        return evolve(self, exact=self.exact + share * (self.exact - self.value), whole_group=share > _SLIGHT)

    def text(self, number: float) -> str:
        return f"{number:.10g} {self.unit.text}".strip()


def breach_of(
    group: int, limits: Sequence[Grouped], found: Slackened, problem: Problem, sparing: Floats | None = None
) -> Breach | None:
    x, (tags, duals) = found.point[: len(problem.columns)], found.outcome.duals
    sparing, scale = x if sparing is None else sparing[: len(x)], problem.columns.scale
    broken = [rows.tags[rows.violation(sparing, scale) > 1e-7] for rows in problem.constraints]
    broken_rows, parts, candidates = join(broken, np.int64), [], []
    for each in (each for each in limits if (each.groups == group).any()):
        limit, size = each.limit, each.limit.subject.spread(each.limit.frame).magnitude(scale)
        excess = (np.abs(each.excess(x)) if limit.equality else each.excess(x)) / size
        is_broken = (
            each.excess(sparing) / size > 1e-7 if limit.rows is None else np.isin(each.tags, broken_rows)
        )
        positions = np.flatnonzero(is_broken & (each.groups == group))
        if len(positions) and excess[positions].max() > 0:
            parts.append((each, positions))
            # Many elements may use all of a shared slack. The duals tell which of them needs it.
            near = positions[excess[positions] >= 0.98 * excess[positions].max()]
            pull = np.where(np.isin(tags, each.tags[near]), np.abs(np.nan_to_num(duals)), 0)
            exact = near[excess[near] >= (1 - 1e-4) * excess[near].max()]
            binding = exact[each.tags[exact] == tags[pull.argmax()]] if pull.any() else exact[:0]
            position = int(binding[0] if len(binding) else near[excess[near].argmax()])
            candidates.append((float(excess[position]), position, each))
    if not parts:
        return None
    _, position, worst = max(candidates, key=lambda candidate: candidate[0])
    element = problem.provenance.element(int(worst.tags[position]))
    return Breach(tuple(parts), worst, position, element, x, sparing)


def changes_for(breach: Breach) -> Iterator[Change]:
    """The ways to mend a breach, the most direct first."""
    limit = breach.worst.limit
    for parameter in breach.worst.reading.parameters[:_MOST_PARAMETERS]:
        if change := _of_parameter(breach, parameter):
            yield change
    if limit.node and not limit.node.span.source.library and len(breach.parts) == 1:
        unit = (limit.bound if limit.bound.unit else limit.subject).shown_in
        bounds = limit.bound.affine.constant
        excess = breach.worst.excess(breach.x)[breach.parts[0][1]]
        varies = not limit.bound.is_constant or bool((bounds != bounds[0]).any())
        value, by = 0.0 if varies else bounds[0], limit.side * excess[np.abs(excess).argmax()]
        yield Change(
            breach, None, limit.node.span, value / unit.scale, (value + by) / unit.scale, unit, varies
        )


def joined(changes: Sequence[Change]) -> tuple[Change, ...]:
    """One text, or one top-level param, can have one new value only: the furthest that any breach asks for."""
    targets: dict[object, list[Change]] = {}
    for change in changes:
        parameter, node = change.parameter, change.breach.worst.limit.node
        target = node if parameter is None else change if parameter.family else parameter.name
        targets.setdefault(target, []).append(change)
    found = []
    for same in targets.values():
        furthest = max(same, key=lambda change: abs(change.exact - change.value))
        parts = tuple(part for change in same for part in change.breach.parts)
        found.append(evolve(furthest, breach=evolve(furthest.breach, parts=parts)))
    return tuple(found)


def place_of(breach: Breach, parameter: Parameter) -> Span:
    scope = breach.worst.limit.scope
    if parameter.family is None or scope.instances is None:
        return parameter.declared.span
    instance = int(scope.instances.index[breach.position % len(scope.instances.index)])
    return scope.model.assignments.place_of(parameter.family, {parameter.name}, instance)


def value_of(breach: Breach, parameter: Parameter) -> float:
    return float(parameter.value.spread(breach.worst.limit.frame).constant[breach.position])


def _of_parameter(breach: Breach, parameter: Parameter) -> Change | None:
    parts = [
        (each, positions, each.limit.subject.spread(each.limit.frame).at(breach.x)[positions])
        for each, positions in breach.parts
    ]
    sign = -1 if breach.worst.excess(breach.x)[breach.position] < 0 else 1

    def excess(amount: float) -> float:
        try:
            return max(
                float(np.max(sign * each.limit.side * (subject - bound[positions])))
                for each, positions, subject in parts
                for bound in [bound_with(each.limit, each.reading, parameter, amount, breach.x)]
            )
        except GridError:
            return math.nan

    value, unit = value_of(breach, parameter), parameter.value.shown_in
    exact = _nearest_root(excess, value, abs(value) or unit.scale) if math.isfinite(value) else None
    if exact is None or math.isclose(exact, value, rel_tol=1e-9):
        return None
    numbers = parameter.value.numbers
    varies = bool((numbers != numbers[:1, :1]).any())
    place = place_of(breach, parameter)
    return Change(
        breach, parameter, place, value / unit.scale, exact / unit.scale, unit, varies, parameter.is_whole
    )


def _nearest_root(excess: Callable[[float], float], start: float, size: float) -> float | None:
    """The nearest amount with no excess, in the direction in which the excess falls."""
    present = excess(start)
    for direction in (1, -1):
        if not excess(start + direction * size * _STEPS[0]) < present:
            continue
        near = start
        # Zero is tried on the way, since a square or a quotient turns round there.
        trials = [*(start + direction * size * _STEPS), *([start * 1e-6] if direction * start < 0 else [])]
        for far in sorted(trials, key=lambda trial: abs(trial - start)):
            if excess(far) <= 0:
                for _ in range(_HALVINGS):
                    middle = (near + far) / 2
                    near, far = (near, middle) if excess(middle) <= 0 else (middle, far)
                return float(far)
            near = far
    return None
