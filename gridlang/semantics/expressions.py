"""An expression as the kind of value that its place needs."""

import math

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools
from gridlang.diagnostics import error
from gridlang.readers.table import Table
from gridlang.semantics import lifting
from gridlang.semantics.scope import Scope, Selection, Varying
from gridlang.semantics.values import Curve, Data, Frame, Objects, Value, common_frame
from gridlang.syntax import tree as t

CONSTANTS = {
    "true": Value.of(1),
    "false": Value.of(0),
    "pi": Value.of(math.pi),
    "inf": Value.of(np.inf, None),
}
CLOCK = ("dt", "period", "hour")


@frozen(eq=False)
class Sequence:
    """A list or a pair."""

    items: tuple[object, ...]


def evaluate(node: t.Expression, scope: Scope) -> object:
    return scope.model.evaluate(node, scope)


def number(node: t.Expression, scope: Scope) -> Value:
    return as_value(evaluate(node, scope), node, scope)


def constant(node: t.Expression, scope: Scope) -> Value:
    return lifting.settled(known(node, scope), scope.model.output.builder, node.span)


def known(node: t.Expression, scope: Scope) -> Value:
    """A constant, or a template's data."""
    value = number(node, scope)
    if not lifting.is_known(value, scope.model.output.builder):
        raise error(
            node.span,
            "this must be known before solving, but it depends on a decision",
            "use only parameters here",
        )
    return value


def scalar(node: t.Expression, scope: Scope) -> Value:
    value = constant(node, scope)
    if value.frame.size == 0:
        return evolve(Value.of(1), dimension=value.dimension)
    if (value.numbers != value.numbers.flat[0]).any():
        raise error(
            node.span,
            "this must be one number, but it differs by instance, period or scenario",
            "give a single value",
        )
    return evolve(Value.of(value.numbers.flat[0], value.dimension), unit=value.unit)


def plain_number(node: t.Expression, scope: Scope, what: str) -> float:
    return float(scope.at(node).plain(scalar(node, scope), what).numbers.item())


def whole_number(node: t.Expression, scope: Scope, what: str, least: int, most: int) -> int:
    value = plain_number(node, scope, what)
    if not (least <= value <= most and value.is_integer()):
        raise error(node.span, f"{what} is {value:g}", f"use a whole number from {least} to {most:,}")
    return int(value)


def text(node: t.Expression, scope: Scope) -> str:
    found = evaluate(node, scope)
    if not isinstance(found, Objects) or len(found.items) != 1 or isinstance(found.items[0], Curve):
        raise error(node.span, "this must be a text", "put it in double quotes")
    return str(found.items[0])


def holds(node: t.Expression, scope: Scope) -> bool:
    """A condition that decides structure, outside any family."""
    return bool(holds_for_instances(node, scope)[0])


def holds_for_instances(node: t.Expression, scope: Scope) -> Bools:
    """A condition that decides structure, and so cannot change with time, scenario or decisions."""
    value = scope.at(node).truth(constant(node, evolve(scope, members_first=True)))
    frame = common_frame([value.frame, Frame(instances=scope.axis)], node.span)
    numbers = value.over(frame).numbers
    if (numbers != numbers[:1, :1]).any() or (scope.axis is None and frame.instances is not None):
        mend = "use 'if ... then ... else' in an expression, or 'when' on a constraint"
        raise error(node.span, "this condition must have one answer, but it varies", mend)
    return np.asarray(numbers[0, 0] > 0)


def as_value(found: object, node: t.Expression, scope: Scope) -> Value:
    if isinstance(found, Value):
        return found
    if isinstance(found, Data):
        return scope.model.over_time(found, node.span)
    if isinstance(found, Varying):
        found = found.options
    if isinstance(found, Selection):
        members = [name for name in found.family.device.members if not name.startswith("_")]
        example = next((name for name in ("p", "q", "v2") if name in members), members[0] if members else "x")
        raise error(
            node.span,
            f"'{node.span.text}' is a set of instances, not a number",
            f"name a member, as in '{node.span.text}.{example}'",
        )
    if isinstance(found, Sequence):
        raise error(
            node.span,
            "a list cannot stand here",
            "put values by period in a 'series', and values by instance in a table",
        )
    if isinstance(found, Table):
        raise error(
            node.span, "this is a whole table, not a number", 'name a column, as in csv("file.csv", "load")'
        )
    raise error(node.span, "this is not a number", "give a number, with its unit if it has one")


def as_data(found: object, node: t.Expression, *, by_period: bool = True) -> Data:
    """A flat list of constants, which is the same in all scenarios. A series gives its values, if `by_period`."""
    if isinstance(found, Data):
        return found
    items = found.items if isinstance(found, Sequence) else (found,)
    values = [_fixed(item, node, by_period) for item in items if isinstance(item, Value) and item.is_constant]
    dimensions = {value.dimension for value in values} - {None}
    if not values or len(values) < len(items) or len(dimensions) > 1:
        raise error(
            node.span,
            "this must be constant numbers of one kind",
            "give a list such as [1, 2, 3], with like units",
        )
    numbers = np.concatenate([value.affine.constant for value in values])
    return Data(
        numbers, next(iter(dimensions), None), next((v.unit for v in values if v.unit), None), "this list"
    )


def _fixed(value: Value, node: t.Expression, by_period: bool) -> Value:
    first = value.numbers[:1, : None if by_period else 1]
    if (value.numbers != first).any():
        axis = "scenario" if (value.numbers != value.numbers[:1]).any() else "period"
        mend = (
            f"give one value here, and let a number vary, as in 'rating = 1 MVA * ({node.span.text} == 18)'"
        )
        raise error(node.span, f"this is fixed when the model is compiled, but it varies by {axis}", mend)
    return evolve(value, affine=Value.of(first).affine, frame=Frame())


def is_known(node: t.Word, scope: Scope) -> bool:
    return node.text in visible_names(node, scope)


def visible_names(node: t.Word, scope: Scope) -> list[str]:
    members = scope.model.members.names(scope.instances.family) if scope.instances else []
    names = scope.model.names
    return [*scope.arguments, *members, *names.definitions, *names.families, *CONSTANTS, *CLOCK]
