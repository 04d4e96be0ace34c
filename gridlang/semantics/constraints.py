"""`constraint` and `relax` statements, as rows of the IR."""

import itertools

from attrs import evolve, frozen

from gridlang.arrays import Ints
from gridlang.diagnostics import error
from gridlang.ir import TOLERANCE, Constraint, TemplateBuilder
from gridlang.semantics import bare_numbers, expressions
from gridlang.semantics.algebra import Algebra, defined_mask
from gridlang.semantics.lifting import defined
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

_Sides = tuple[t.Expression | None, Value, Value, int]
"""The node, subject, bound and side of a `Limit`."""


@frozen(eq=False)
class Stated:
    """One comparison of a statement. `sign` is 1 if raising the user's limit loosens `body <= 0`."""

    name: str
    body: Value
    tags: Ints
    sign: int
    relaxed: bool
    named: bool


@frozen(eq=False)
class Limit:
    """How a comparison or one end of a range was written, so that a failure can be told in the same terms.

    `subject` stays at or under `bound` if `side` is 1, and at or over it if -1. `node` is the text of the bound.
    `rows` are the tags of its constraint. Without them, it is the bounds of the subject's columns.
    """

    scope: Scope
    statement: t.Node
    node: t.Expression | None
    subject: Value
    bound: Value
    side: int
    frame: Frame
    rows: Ints | None = None
    equality: bool = False


def state(statement: t.Constraint, scope: Scope) -> list[Stated]:
    node, relaxed = statement.value, statement.keyword == "relax"
    algebra = scope.at(statement)
    if relaxed and not (isinstance(node, t.Comparison) and node.operators == ("==",)):
        raise error(node.span, "'relax' takes one equation", "write 'relax a == b', or use 'constraint'")
    when = (
        scope.at(statement.when).truth(expressions.number(statement.when, scope)) if statement.when else None
    )
    own = Value.of(0, None, Frame(instances=scope.axis))
    stated, is_named = [], statement.name is not None and "._" not in scope.name
    for body, equality, sign, (text, subject, bound, side) in _comparisons(node, scope):
        body = body.over(algebra.frame(own, body, when or own))
        tags = add_rows(body, algebra, equality=equality, when=when, relaxed=relaxed, lazy=statement.lazy)
        stated.append(Stated(scope.name, body, tags, sign, relaxed, is_named))
        if not relaxed:
            scope.model.output.limits.append(
                Limit(scope, statement, text, subject, bound, side, body.frame, tags, equality)
            )
    return stated


def add_rows(
    body: Value,
    algebra: Algebra,
    *,
    equality: bool = False,
    when: Value | None = None,
    relaxed: bool = False,
    lazy: bool = False,
) -> Ints:
    """Add the rows that can bind, and return the tags of all."""
    frame, builder = body.frame, algebra.builder
    tags = builder.tags(algebra.origin(frame))
    body = evolve(body, undefined=max(body.undefined, when.undefined if when else 0))
    wanted = defined_mask(frame, 0 if algebra.in_template else body.undefined)
    if body.undefined and isinstance(builder, TemplateBuilder):
        when = algebra.multiply(defined(body, builder), when or Value.of(1))
    builder.add_rows(
        Constraint(body.affine, equality, tags, when.spread(frame) if when else None, relaxed, lazy), wanted
    )
    return tags


def _comparisons(node: t.Expression, scope: Scope) -> list[tuple[Value, bool, int, _Sides]]:
    algebra = scope.at(node)
    if isinstance(node, t.Operation) and node.operator == "and":
        return [found for operand in node.operands for found in _comparisons(operand, scope)]
    if not isinstance(node, t.Comparison) or "!=" in node.operators:
        holds = algebra.truth(expressions.number(node, scope))
        return [(algebra.invert(holds), False, -1, (None, holds, Value.of(1), -1))]
    found: list[tuple[Value, bool, int, _Sides]] = []
    values = [expressions.number(operand, scope) for operand in node.operands]
    for position, (operator, (a, b)) in enumerate(
        zip(node.operators, itertools.pairwise(values), strict=True)
    ):
        if operator in ("<", ">"):
            raise error(node.span, f"a solver cannot keep a strict '{operator}'", f"write '{operator}='")
        bare_numbers.warn_beside((node.operands[position], a), (node.operands[position + 1], b), scope)
        # In `low <= x <= high`, the first limit stands on the left.
        sign = (-1 if operator == ">=" else 1) * (-1 if position == 0 and len(values) > 2 else 1)
        body = algebra.excess(*((b, a) if operator == ">=" else (a, b)), TOLERANCE)
        on_left = a.is_constant if a.is_constant != b.is_constant else position == 0 and len(values) > 2
        side = -1 if (operator == ">=") != on_left else 1
        sides = (
            (node.operands[position], b, a, side) if on_left else (node.operands[position + 1], a, b, side)
        )
        found.append((body, operator == "==", sign, sides))
    return found
