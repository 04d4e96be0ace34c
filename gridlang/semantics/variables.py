"""Decisions: `var` and `choose`."""

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Floats, are_close
from gridlang.diagnostics import error, suggest
from gridlang.ir import TOLERANCE, Affine
from gridlang.semantics import bare_numbers, expressions
from gridlang.semantics.constraints import Limit, add_rows
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value, common_frame
from gridlang.syntax import tree as t


def declare(statement: t.Variable, scope: Scope) -> Value:
    model, algebra = scope.model, scope.at(statement)
    kind = statement.unit.text if statement.unit else "1"
    integer = kind in ("binary", "bool", "integer")
    unit = units.parse_unit("1" if integer else kind, (statement.unit or statement).span)
    if units.ANY_CURRENCY in dict(unit.dimension):
        raise error(statement.span, "a variable needs a definite currency", "name one, such as USD")
    like = evolve(Value.of(0, unit.dimension), unit=unit if statement.unit and not integer else None)
    frame = algebra.bounded(_frame(statement, scope))

    low, high = (Value.of(end, None) for end in ((0, 1) if kind in ("binary", "bool") else (-np.inf, np.inf)))
    if statement.range:
        if statement.range.step:
            raise error(
                statement.range.step.span,
                "a variable's range has no step",
                "declare an integer variable and multiply it by the step",
            )
        ends = [
            _like(like, expressions.number(end, scope), end, scope)
            for end in (statement.range.low, statement.range.high)
        ]
        low, high = (
            ends
            if kind not in ("binary", "bool")
            else (
                algebra.apply("max", [ends[0], low], None),
                algebra.negate(algebra.apply("max", [algebra.negate(ends[1]), algebra.negate(high)], None)),
            )
        )
        frame = frame.with_instances(algebra.frame(Value.of(0, None, frame), low, high).instances)
    lower, upper = _tightest(low, frame, scope, 0), _tightest(high, frame, scope, 1)
    _refuse_empty(lower, upper, frame, like, statement.range or statement, scope)
    upper = np.maximum(lower, upper)
    start = np.clip(0, lower, upper)
    if statement.start:
        start = _tightest(
            _like(like, expressions.number(statement.start, scope), statement.start, scope), frame, scope, 0
        )

    value = _decision(evolve(like, frame=frame), lower, upper, start, integer, statement, scope)
    if not model.setting.idle:
        for side, limit, below, above in ((-1, low, low, value), (1, high, value, high)):
            rows = None
            if value.is_constant or not limit.is_constant:
                rows = add_rows(algebra.excess(below, above, TOLERANCE), algebra)
            if statement.range and kind not in ("binary", "bool"):
                end = statement.range.high if side > 0 else statement.range.low
                over = algebra.frame(value, limit)
                model.output.limits.append(Limit(scope, statement, end, value, limit, side, over, rows))
    return value


def choose(node: t.Choose, scope: Scope) -> Value:
    """One decision an instance, for all periods and scenarios."""
    algebra, limits = scope.at(node), node.range
    ends = [expressions.constant(end, scope) for end in (limits.low, limits.high, limits.step) if end]
    like = evolve(Value.of(0, algebra.shared_dimension("choose between", *ends)), unit=ends[1].unit)
    frame = common_frame([Frame(instances=scope.axis), *(end.frame for end in ends)], node.span)
    if frame.periods or frame.scenarios:
        raise error(
            node.span,
            "a choice is made once, so its range cannot vary by period or scenario",
            "use 'var' for a decision that does",
        )
    low, high, *steps = (end.spread(frame).constant for end in ends)
    _refuse_empty(low, high, frame, like, node, scope)
    fixed = scope.model.setting.idle or scope.name in scope.model.setting.fixed

    def limited(value: Value) -> Value:
        if not fixed:
            scope.model.output.limits.append(Limit(scope, node, limits.high, value, ends[1], 1, frame))
        if not fixed and not steps:
            scope.model.output.limits.append(Limit(scope, node, limits.low, value, ends[0], -1, frame))
        return value

    if fixed or not steps:
        start = low if fixed else np.clip(0, low, high)
        return limited(_decision(evolve(like, frame=frame), low, high, start, False, node, scope))
    if not ((steps[0] > 0) & np.isfinite(steps[0]) & np.isfinite(low)).all():
        raise error(
            node.span,
            "a choice in steps needs a finite start and a positive step",
            "write 'choose A .. B by STEP'",
        )
    zero = np.zeros(frame.size)
    count = _decision(
        Value.of(0, units.PLAIN, frame),
        zero,
        np.floor((high - low) / steps[0] + 1e-9),
        zero,
        True,
        node,
        scope,
    )
    return limited(evolve(like, affine=count.affine * steps[0] + low, frame=frame))


def _decision(
    like: Value, lower: Floats, upper: Floats, start: Floats, integer: bool, node: t.Node, scope: Scope
) -> Value:
    model = scope.model
    model.output.decisions.setdefault(scope.name, isinstance(node, t.Choose))
    if scope.name in model.setting.fixed:
        return evolve(like, affine=model.setting.fixed[scope.name].over(like, node.span))
    if model.setting.idle:
        return evolve(like, affine=Affine.of_constant(np.where(np.isfinite(start), start, 0)))
    if integer:
        lower, upper = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
    tags = model.output.builder.tags(scope.at(node).origin(like.frame))
    columns = model.output.builder.add_columns(
        tags, lower, upper, integer=integer, start=np.where(np.isfinite(start), start, 0)
    )
    model.output.variables.append((columns, like.dimension or units.PLAIN))
    return evolve(like, affine=Affine.of_columns(columns))


def _frame(statement: t.Variable, scope: Scope) -> Frame:
    for word in statement.same_over:
        if word.text not in ("time", "scenario"):
            raise error(
                word.span,
                f"there is no axis '{word.text}'",
                suggest(word.text, ["time", "scenario"], "use time or scenario"),
            )
    same, setting = [word.text for word in statement.same_over], scope.model.setting
    shared = "scenario" in same or scope.name in setting.shared or setting.scenarios is None
    return Frame(
        None if shared or setting.scenarios is None else setting.scenarios.labels,
        None if "time" in same else scope.model.clock[0],
        scope.axis,
    )


def _like(like: Value, value: Value, node: t.Expression, scope: Scope) -> Value:
    bare_numbers.warn(node, like.unit.text if like.unit else "", scope)
    scope.at(node).shared_dimension(f"limit '{scope.name}', mixing", like, value)
    return value


def _tightest(limit: Value, frame: Frame, scope: Scope, side: int) -> Floats:
    """A proved lower (side 0) or upper (side 1) bound that holds in every period and scenario."""
    bounds = scope.model.output.builder.interval(limit.affine.merged())[side].reshape(limit.frame.shape)
    bounds[:, : limit.undefined] = np.inf if side else -np.inf
    lacking = tuple(axis for axis in (0, 1) if frame.shape[axis] == 1)
    bounds = (np.min if side else np.max)(bounds, axis=lacking, keepdims=True)
    own = Frame(
        frame.scenarios and limit.frame.scenarios,
        frame.periods and limit.frame.periods,
        limit.frame.instances,
    )
    return Value.of(bounds, None, own).spread(frame).constant


def _refuse_empty(
    lower: Floats, upper: Floats, frame: Frame, like: Value, node: t.Node, scope: Scope
) -> None:
    for position in np.flatnonzero(
        (lower > upper) & ~are_close(lower, upper, 1e-9, 1e-12) | (lower == np.inf) | (upper == -np.inf)
    )[:1]:
        builder, unit = scope.model.output.builder, like.shown_in
        tag = int(builder.tags(scope.at(node).origin(frame))[position])
        ends = f"{lower[position] / unit.scale:g} .. {upper[position] / unit.scale:g} {unit.text}".strip()
        raise error(
            node.span,
            f"the range of {builder.provenance.element(tag)} is empty: {ends}",
            "put the lower limit first",
        )
