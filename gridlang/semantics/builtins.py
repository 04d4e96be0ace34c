"""The functions that cannot be written in the language."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.diagnostics import error
from gridlang.ir import TemplateBuilder
from gridlang.ir.functions import TRANSCENDENTAL, rounded
from gridlang.semantics import day_ranges as envelopes
from gridlang.semantics import reductions, tables
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import evaluate, holds_for_instances, known, number
from gridlang.semantics.lifting import needs_all_points
from gridlang.semantics.parameters import as_curves
from gridlang.semantics.scope import Scope, Selection
from gridlang.semantics.values import Curve, Frame, Value
from gridlang.syntax import tree as t
from gridlang.units import PLAIN


def _elementary(node: t.Call, scope: Scope) -> Value:
    name, algebra = node.function.text, scope.at(node)
    value = number(bind(node, ["x"])["x"], scope)
    if name == "sqrt":
        return algebra.power(value, 0.5)
    if name == "abs":
        return algebra.apply(name, [value], value.dimension)
    return algebra.apply(name, [algebra.plain(value, f"the argument of '{name}'")], PLAIN)


def _rounding(node: t.Call, scope: Scope) -> Value:
    name = node.function.text
    value = scope.at(node).plain(known(bind(node, ["x"])["x"], scope), f"the argument of '{name}'")
    builder, affine = scope.model.output.builder, value.affine
    if isinstance(builder, TemplateBuilder) and not value.is_constant:
        return evolve(value, affine=builder.derive(name, affine, 1))
    return evolve(value, affine=affine.with_constant(rounded(name, affine.constant)))


def _of_several(node: t.Call, scope: Scope) -> Value:
    """`norm`, and `max` and `min` of two or more arguments."""
    name, algebra = node.function.text, scope.at(node)
    if name != "norm" and len(node.arguments) < 2:
        return reductions.reduce(node, scope)
    formals = [f"x{position + 1}" for position in range(max(len(node.arguments), 1))]
    values = [number(argument, scope) for argument in bind(node, formals).values()]
    dimension = algebra.shared_dimension(f"take the {name} of", *values)
    if name == "min":
        return algebra.negate(algebra.apply("max", [algebra.negate(value) for value in values], dimension))
    return algebra.apply(name, values, dimension)


def _proved_bound(node: t.Call, scope: Scope) -> Value:
    """`lowest(x)` and `highest(x)`: the limits that the ranges of its variables put on `x`."""
    value = number(bind(node, ["x"])["x"], scope)
    builder = scope.model.output.builder
    if (
        isinstance(builder, TemplateBuilder)
        and not value.is_constant
        and builder.has_varying_links(value.affine)
    ):
        raise needs_all_points(node.span)
    return evolve(value, affine=builder.end(value.affine, node.function.text == "highest"))


def _all(node: t.Call, scope: Scope) -> Selection:
    argument = bind(node, ["instance"])["instance"]
    found = evaluate(argument, scope)
    if not isinstance(found, Selection):
        raise error(argument.span, "'all' needs an instance", "write 'all(self)' or 'all(PORT)'")
    return found.family.select()


def _parallel(node: t.Call, scope: Scope) -> Selection:
    """Of the instances between the same two buses that meet the condition, the first. Any other is its own."""
    condition, own = bind(node, ["condition"])["condition"], scope.instances
    if own is None or len(own.family.ports) != 2:
        mend = "use it inside 'device Name between from, to { ... }'"
        raise error(node.span, "'parallel' needs a device with two ends", mend)
    family = own.family
    meeting = np.flatnonzero(holds_for_instances(condition, scope.within(family.select())))
    ends = np.sort([index[meeting] for _, index in family.ports.values()], axis=0)
    _, firsts, groups = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    leader = np.arange(len(family.labels))
    leader[meeting] = meeting[firsts][groups.ravel()]
    return evolve(own, index=leader[own.index])


def _piecewise(node: t.Call, scope: Scope) -> Value:
    """The line through a curve's corners, continued past its ends.

    It is the first piece plus `change of slope * max(x - corner, 0)` for each corner. Where the slope falls, the
    hinge is written with a comparison, which is exact whether the curve is minimised or maximised.
    """
    arguments, algebra = bind(node, ["x", "curve"]), scope.at(node)
    x, found = (
        number(arguments["x"], scope),
        as_curves(evaluate(arguments["curve"], scope), arguments["curve"], scope),
    )
    curves = [curve for curve in found.items if isinstance(curve, Curve)]
    drawn = [curve for curve in curves if len(curve.xs)]
    if not drawn:
        return Value.of(0, None)
    corners = max(len(curve.xs) for curve in drawn) - 1
    xs, bends, starts = (
        np.zeros((len(curves), corners)),
        np.zeros((len(curves), corners)),
        np.zeros(len(curves)),
    )
    for row, curve in enumerate(curves):
        if len(curve.xs):
            slopes = np.diff(curve.ys) / np.diff(curve.xs)
            changes = np.diff(slopes, prepend=0)
            changes[np.abs(changes) <= 1e-9 * np.abs(slopes)] = 0
            xs[row, : len(slopes)], bends[row, : len(slopes)], starts[row] = (
                curve.xs[:-1],
                changes,
                curve.ys[0],
            )
    frame = Frame(instances=found.instances)
    across = algebra.shared_dimension("draw a curve through", x, *(Value.of(0, c.x_dimension) for c in drawn))
    result = Value.of(
        starts,
        algebra.shared_dimension("draw a curve through", *(Value.of(0, c.y_dimension) for c in drawn)),
        frame,
    )
    for corner, bend in enumerate(bends.T):
        beyond = algebra.multiply(
            algebra.subtract(x, Value.of(xs[:, corner], across, frame)), Value.of(bend, None, frame)
        )
        if corner:
            rising = algebra.multiply(beyond, Value.of(bend > 0, None, frame))
            falling = algebra.multiply(beyond, Value.of(bend < 0, None, frame))
            zero = Value.of(0, None)
            beyond = algebra.add(
                algebra.apply("max", [rising, zero], None),
                algebra.multiply(falling, algebra.compare("<", falling, zero)),
            )
        result = algebra.add(result, beyond)
    return result


BUILTINS: dict[str, Callable[[t.Call, Scope], object]] = {
    **dict.fromkeys([*sorted(TRANSCENDENTAL), "sqrt", "abs"], _elementary),
    **dict.fromkeys(["floor", "ceil", "round"], _rounding),
    **dict.fromkeys(["norm", "max", "min"], _of_several),
    **dict.fromkeys(["sum", "mean", "count"], reductions.reduce),
    **dict.fromkeys(
        ["expect", "probability", "worst", "cvar", "quantile", "value_at_risk"], reductions.over_scenarios
    ),
    **dict.fromkeys(["first", "last"], reductions.at_end),
    **dict.fromkeys(["lowest", "highest"], _proved_bound),
    **dict.fromkeys(["lower", "upper"], envelopes.envelope),
    "prev": reductions.previous,
    "next": reductions.following,
    "all": _all,
    "parallel": _parallel,
    "csv": tables.csv,
    "excel": tables.excel,
    "piecewise": _piecewise,
}
