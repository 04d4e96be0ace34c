"""A parameter's value: its default, overridden by each assignment in turn, and checked against its type."""

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Ints
from gridlang.diagnostics import Span, error
from gridlang.semantics import bare_numbers, expressions
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Axis, Curve, Frame, Objects, Value, common_frame
from gridlang.semantics.variables import choose
from gridlang.syntax import tree as t

PLAIN_TYPES = ("bool", "binary", "integer")


def evaluate_given(node: t.Expression, scope: Scope) -> object:
    """The value after a parameter's `=`, which may be a `choose`."""
    if isinstance(node, t.IfElse) and any(isinstance(part, t.Choose) for part in t.walk(node)):
        answers = expressions.holds_for_instances(node.condition, evolve(scope, instances=None))
        return evaluate_given(node.then if answers[0] else node.otherwise, scope)
    return choose(node, scope) if isinstance(node, t.Choose) else expressions.evaluate(node, scope)


def conform(found: object, declared: t.Definition, node: t.Expression, scope: Scope) -> Value | Objects:
    """Check a value against the declaration `param name: type`."""
    name, kind = declared.name.text, declared.unit.text if declared.unit else ""
    if declared.curve_unit and declared.unit:
        curves = as_curves(found, node, scope)
        for curve in curves.items:
            assert isinstance(curve, Curve)
            in_unit(Value.of(1, curve.x_dimension), declared.unit, f"each point of '{name}'", node)
            in_unit(Value.of(1, curve.y_dimension), declared.curve_unit, f"each value of '{name}'", node)
        return curves
    if kind == "text":
        if not isinstance(found, Objects):
            raise error(node.span, f"'{name}' is a text", "put it in double quotes")
        return found
    value = expressions.as_value(found, node, scope)
    if value.undefined:
        raise error(node.span, f"'{name}' has no value in the first period", "give 'prev' one: 'prev(x, 0)'")
    if kind == "bool":
        return scope.at(node).truth(value)
    if kind in PLAIN_TYPES or not declared.unit:
        value = scope.at(node).plain(value, f"'{name}'")
        finite = value.affine.constant[np.isfinite(value.affine.constant)]
        whole = (
            scope.model.output.builder.columns.integer[value.affine.columns].all()
            and not (value.affine.weights % 1).any()
        )
        if kind and not (whole and np.allclose(finite, np.round(finite), 0, 1e-9)):
            raise error(node.span, f"'{name}' must be a whole number", "round it, or choose it 'by 1'")
        return evolve(value, dimension=units.PLAIN)
    bare_numbers.warn(node, kind, scope)
    return in_unit(value, declared.unit, f"'{name}'", node)


def in_unit(value: Value, word: t.Word, what: str, node: t.Node) -> Value:
    """Check a value's dimension against a unit, in which it is shown from then on."""
    unit = units.parse_unit(word.text, word.span)
    any_currency = units.ANY_CURRENCY in dict(unit.dimension)
    if value.dimension is None:
        return value if any_currency else evolve(value, dimension=unit.dimension, unit=unit)
    wanted = units.in_currency_of(unit.dimension, value.dimension)
    currency = next((base for base, _ in set(wanted) - set(unit.dimension)), "USD")
    text = unit.text.replace(units.ANY_CURRENCY, currency)
    if value.dimension == wanted:
        return evolve(value, unit=units.parse_unit(text))
    quotient = units.multiply(wanted, value.dimension, -1)
    if not value.dimension:
        bare = node.operands[0] if isinstance(node, t.Operation) and len(node.operands) == 1 else node
        literal = isinstance(bare, t.Number) and bare.unit is None
        mend = f"write '{node.span.text} {text}'" if literal else f"multiply it by an amount in {text}"
    elif quotient == units.TIME:
        mend = "multiply it by 'dt' or by a time such as '1 h'"
    else:
        mend = (
            f"give it in {text}"
            if isinstance(node, t.Number)
            else f"correct the expression, or use {value.shown_in.text}"
        )
    raise error(
        node.span,
        f"{what} should be {units.describe(wanted)}, but this is {units.describe(value.dimension)}",
        mend,
    )


def as_curves(found: object, node: t.Expression, scope: Scope) -> Objects:
    if isinstance(found, Objects) and all(isinstance(item, Curve) for item in found.items):
        return found
    mend = "list its corners from left to right, as in [(0 MW, 0 USD/h), (5 MW, 100 USD/h)]"
    pairs = found.items if isinstance(found, expressions.Sequence) else (found,)
    corners = [
        pair.items for pair in pairs if isinstance(pair, expressions.Sequence) and len(pair.items) == 2
    ]
    if not pairs:
        return Objects((Curve(np.empty(0), np.empty(0), None, None),))
    if len(corners) != len(pairs):
        raise error(node.span, "this is not a curve", mend)
    xs, ys = (
        expressions.as_data(expressions.Sequence(side), node, by_period=False)
        for side in zip(*corners, strict=True)
    )
    if len(xs.numbers) < 2 or len(xs.numbers) != len(ys.numbers) or (np.diff(xs.numbers) <= 0).any():
        raise error(node.span, "a curve needs two or more corners that move to the right", mend)
    return Objects((Curve(xs.numbers, ys.numbers, xs.dimension, ys.dimension),))


def for_instances(found: Value | Objects, axis: Axis, span: Span) -> Value | Objects:
    """One entry for each instance on the axis."""
    if isinstance(found, Value):
        return found.over(common_frame([Frame(instances=axis), found.frame], span))
    if found.instances is None:
        return Objects(found.items * len(axis) if len(found.items) == 1 else found.items, axis)
    common_frame([Frame(instances=axis), Frame(instances=found.instances)], span)
    return found.pick(found.instances.positions(axis), axis)


def merge(
    pieces: list[tuple[Ints, Value | Objects]], axis: Axis, span: Span, scope: Scope
) -> Value | Objects:
    """Join values for separate positions on the axis into one."""
    if len(pieces) == 1:
        return pieces[0][1].pick(np.argsort(pieces[0][0]), axis)
    values = [piece.added_into(positions, axis) for positions, piece in pieces if isinstance(piece, Value)]
    if pieces and not values:
        items = [
            pair
            for at, piece in pieces
            if isinstance(piece, Objects)
            for pair in zip(at, piece.items, strict=True)
        ]
        return Objects(tuple(item for _, item in sorted(items, key=lambda pair: pair[0])), axis)
    result = Value.of(np.zeros(len(axis)), None, Frame(instances=axis))
    for value in values:
        result = scope.at(t.Node(span)).add(result, value, "mix")
    return result
