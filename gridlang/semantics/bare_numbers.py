"""Warnings for a number with no unit where an angle or a percentage belongs. It means radians, or a share of 1."""

import math

from gridlang.diagnostics import Span
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Value
from gridlang.syntax import tree as t

_ANGLES = ("deg", "°")
_UNITS = (*_ANGLES, "%")


def warn(node: t.Expression, unit: str, scope: Scope) -> None:
    """`node` gives a value, or the ends of a choice, to something that is written in `unit`."""
    if unit not in _UNITS or node.span.source.library:
        return
    if isinstance(node, t.Choose):
        for end in filter(None, (node.range.low, node.range.high, node.range.step)):
            warn(end, unit, scope)
    elif isinstance(node, t.Word) and unit in _ANGLES:
        named = scope.model.names.definitions.get(node.text)
        own = named.value if isinstance(named, t.Definition) and not named.unit else None
        if own and not own.unit and _literal(own.value) and node.text not in scope.model.names.sources.params:
            warn(own.value, unit, scope)
    elif number := _literal(node):
        if unit in _ANGLES:
            meaning = f"radians: {math.degrees(number):.6g} deg"
            mend = f"write '{number:g} deg', or '{number:g} rad' if that is meant"
        else:
            meaning = f"a share of 1: {100 * number:g} %"
            likely, other = (100 * number, number) if abs(number) <= 1 else (number, 100 * number)
            mend = f"write '{likely:g} %', or '{other:g} %' if that is meant"
        _add(node.span, f"{number:g} has no unit, so it is taken as {meaning}", mend, scope)


def warn_beside(one: tuple[t.Expression, object], other: tuple[t.Expression, object], scope: Scope) -> None:
    """For the two sides of a comparison, each with its value."""
    for (node, _), (text, value) in ((one, other), (other, one)):
        if (
            isinstance(value, Value)
            and value.unit
            and isinstance(text, t.Word | t.Member | t.Select | t.Call)
        ):
            warn(node, value.unit.text, scope)


def warn_of_column(numbers: Value, heading: t.Word, declared: t.Definition, scope: Scope) -> None:
    unit = declared.unit.text if declared.unit else ""
    is_bare = numbers.dimension is None and any(map(_counts, numbers.affine.constant.tolist()))
    if unit in _UNITS and is_bare and not heading.span.source.library:
        meaning, as_is = ("radians", "rad") if unit in _ANGLES else ("shares of 1", "pu")
        message = f"the column '{heading.text}' has no unit, so its numbers are taken as {meaning}"
        _add(
            heading.span,
            message,
            f"head it '{heading.text} [{unit}]', or '[{as_is}]' if that is meant",
            scope,
        )


def written_unit(node: t.Expression) -> str:
    """The unit of a literal such as `-30 deg`, or of the end of a choice."""
    node = node.range.high if isinstance(node, t.Choose) else node
    node = node.operands[0] if isinstance(node, t.Operation) and len(node.operands) == 1 else node
    return node.unit.text if isinstance(node, t.Number) and node.unit else ""


def _literal(node: t.Expression) -> float:
    """The value of a number with no unit, or 0."""
    if isinstance(node, t.Operation) and node.operator in "+-" and len(node.operands) == 1:
        return _literal(node.operands[0]) * (-1 if node.operator == "-" else 1)
    return node.value if isinstance(node, t.Number) and node.unit is None and _counts(node.value) else 0


def _counts(number: float) -> bool:
    return 0 < abs(number) < math.inf


def _add(span: Span, message: str, mend: str, scope: Scope) -> None:
    scope.model.errors.warn(span, message, mend)
