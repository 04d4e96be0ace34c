"""The physical limits of a parameter, read from the `check` statements that bound it."""

import itertools
from collections.abc import Iterator

import numpy as np

from gridlang.arrays import Floats
from gridlang.semantics import Family, Frame, Scope, Value, common_frame, expressions
from gridlang.syntax import tree as t
from gridlang.uncertainty.targets import Target


def limits_of(target: Target) -> tuple[Floats, Floats]:
    """By `[1, period, instance]`. A param or series also obeys the checks of the parameters set to it."""
    model, instances = target.scope.model, target.scope.instances
    shape = (1, model.clock[0] or 1, len(target.positions))
    if instances:
        low, high = _of_member(instances.family, target.name.partition(".")[2], target.scope)
        low, high = low[:, :, instances.index], high[:, :, instances.index]
    else:
        low, high = np.full(shape, -np.inf), np.full(shape, np.inf)
        for statement in model.names.of_kind(t.Constraint, "check"):
            for is_upper, value in _bounds(statement.value, target.name, target.scope):
                if value.frame.instances is None:
                    low, high = _tightened(low, high, is_upper, value.numbers)
        for family, member, index in _takers(target):
            least, most = (side[:, :, index] for side in _of_member(family, member, target.scope))
            low = np.maximum(low, least.max(axis=2, keepdims=True, initial=-np.inf))
            high = np.minimum(high, most.min(axis=2, keepdims=True, initial=np.inf))
    if target.periods == 1:
        return low.max(axis=1, keepdims=True), high.min(axis=1, keepdims=True)
    return low, high


def _takers(target: Target) -> Iterator[tuple[Family, str, list[int]]]:
    """The parameters, and their instances, whose value is just the target's name."""
    model = target.scope.model
    for name, sources in model.names.families.items():
        family = model.family(name, sources[0].use)
        for position, assignment in enumerate(model.assignments.of(family)):
            if isinstance(assignment.value, t.Word) and assignment.value.text == target.name:
                yield family, assignment.name.text, model.assignments.given(family, position)[0].tolist()


def _of_member(family: Family, name: str, outer: Scope) -> tuple[Floats, Floats]:
    shape = (1, outer.model.clock[0] or 1, len(family.labels))
    low, high = np.full(shape, -np.inf), np.full(shape, np.inf)
    for part in family.device.parts:
        statement = part.statement
        if not isinstance(statement, t.Constraint) or statement.keyword != "check":
            continue
        scope = outer.model.members.scope(family, part, "check")
        if scope is None or scope.axis is None:
            continue
        at = np.s_[:, :, scope.axis.index]
        for is_upper, value in _bounds(statement.value, name, scope):
            frame = common_frame([Frame(instances=scope.axis), value.frame], statement.span)
            low[at], high[at] = _tightened(low[at], high[at], is_upper, value.over(frame).numbers)
    return low, high


def _tightened(low: Floats, high: Floats, is_upper: bool, bound: Floats) -> tuple[Floats, Floats]:
    return (low, np.minimum(high, bound)) if is_upper else (np.maximum(low, bound), high)


def _bounds(condition: t.Expression, name: str, scope: Scope) -> Iterator[tuple[bool, Value]]:
    """Each constant that the bare `name` is compared with, and whether it is an upper limit."""
    if isinstance(condition, t.Operation) and condition.operator == "and":
        for operand in condition.operands:
            yield from _bounds(operand, name, scope)
    elif isinstance(condition, t.Comparison):
        for operator, pair in zip(condition.operators, itertools.pairwise(condition.operands), strict=True):
            for on_left, (own, other) in ((True, pair), (False, pair[::-1])):
                is_own = isinstance(own, t.Word) and own.text == name
                if is_own and operator[0] in "<>":
                    value = expressions.number(other, scope)
                    if value.is_constant and not value.undefined:
                        yield (operator[0] == "<") == on_left, value
