"""`piecewise`: the line through a curve's corners."""

import numpy as np

from gridlang.ir.functions import CORNER
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import evaluate, holds, number
from gridlang.semantics.parameters import as_curves
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Curve, Frame, Value
from gridlang.syntax import tree as t


def piecewise(node: t.Call, scope: Scope) -> Value:
    """The first piece, plus `change of slope * max(x - corner, 0)` for each corner.

    Past its ends the line goes on, or with `flat` it stays level.
    """
    arguments, algebra = bind(node, ["x", "curve"], ["flat"]), scope.at(node)
    x = number(arguments["x"], scope)
    found = as_curves(evaluate(arguments["curve"], scope), arguments["curve"], scope)
    is_flat = "flat" in arguments and holds(arguments["flat"], scope)
    curves = [curve for curve in found.items if isinstance(curve, Curve)]
    drawn = [curve for curve in curves if len(curve.xs)]
    if not drawn:
        return Value.of(0, None)
    xs, bends = np.zeros((2, len(curves), max(len(curve.xs) for curve in drawn) - 1 + 2 * is_flat))
    starts = np.zeros(len(curves))
    for row, curve in enumerate(curves):
        if len(curve.xs):
            slopes, corners = np.diff(curve.ys) / np.diff(curve.xs), curve.xs[:-1]
            if is_flat:
                slopes, corners = np.pad(slopes, 1), np.append(curve.xs[0], curve.xs)
            changes = np.diff(slopes, prepend=0)
            changes[np.abs(changes) <= 1e-9 * np.abs(slopes)] = 0
            xs[row, : len(slopes)], bends[row, : len(slopes)], starts[row] = corners, changes, curve.ys[0]
    frame, verb = Frame(instances=found.instances), "draw a curve through"
    across = algebra.shared_dimension(verb, x, *(Value.of(0, c.x_dimension) for c in drawn))
    result = Value.of(
        starts, algebra.shared_dimension(verb, *(Value.of(0, c.y_dimension) for c in drawn)), frame
    )
    for corner, bend in enumerate(bends.T):
        beyond = algebra.subtract(x, Value.of(xs[:, corner], across, frame))
        beyond = algebra.multiply(beyond, Value.of(np.abs(bend), None, frame))
        if corner:
            beyond = algebra.apply("max", [beyond, Value.of(0, None)], None, CORNER)
        result = algebra.add(result, algebra.multiply(beyond, Value.of(np.sign(bend), None, frame)))
    return result
