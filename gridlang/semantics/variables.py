"""Decisions: `var` and `choose`."""

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Floats, are_close
from gridlang.diagnostics import Span, error, suggest
from gridlang.ir import LOWER, SCENARIO, TIME, TOLERANCE, UPPER, Affine, TemplateBuilder
from gridlang.semantics import bare_numbers, expressions
from gridlang.semantics.algebra import Algebra
from gridlang.semantics.constraints import Limit, add_rows
from gridlang.semantics.groups import group_key, groups_of
from gridlang.semantics.lifting import is_known, lifted, needs_all_points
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
    like, start = evolve(like, frame=frame), None
    lower, upper = _tightest(low, frame, scope, LOWER), _tightest(high, frame, scope, UPPER)
    is_plain = lower.is_constant and upper.is_constant
    if is_plain:
        _refuse_empty(lower.constant, upper.constant, frame, like, statement.range or statement, scope)
        upper = upper.with_constant(np.maximum(lower.constant, upper.constant))
    if statement.start:
        start = _like(like, expressions.number(statement.start, scope), statement.start, scope)
    first = _tightest(start, frame, scope, LOWER) if start else _nearest_zero(lower, upper, like, algebra)

    value = _decision(like, [lower, upper, first], integer, statement, scope)
    if not model.setting.idle:
        for side, limit, below, above in ((-1, low, low, value), (1, high, value, high)):
            rows = None
            if scope.name in model.setting.fixed or value.is_constant or not is_known(limit, algebra.builder):
                rows = add_rows(algebra.excess(below, above, TOLERANCE), algebra)
            if statement.range and kind not in ("binary", "bool"):
                end = statement.range.high if side > 0 else statement.range.low
                over = algebra.frame(value, limit)
                model.output.limits.append(Limit(scope, statement, end, value, limit, side, over, rows))
    return value


def choose(node: t.Choose, scope: Scope) -> Value:
    """One decision an instance for all periods and scenarios, or for each group of them."""
    if node.per is None:
        return _choice(node, scope)
    groups, algebra = groups_of(group_key(node.per, scope), node.per, scope), scope.at(node)
    if groups.labels == (0,):
        return _choice(node, scope)
    total = Value.of(0, None)
    for group, label in enumerate(groups.labels):
        own = evolve(scope, name=f"{scope.name} in {label}")
        scope.model.output.grouped[own.name] = value = _choice(node, own)
        total = algebra.add(total, algebra.multiply(value, groups.mask(group, scope)))
    return evolve(total, unit=value.unit)


def _choice(node: t.Choose, scope: Scope) -> Value:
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
        return limited(_decision(evolve(like, frame=frame), _constants(low, high, start), False, node, scope))
    if not ((steps[0] > 0) & np.isfinite(steps[0]) & np.isfinite(low)).all():
        raise error(
            node.span,
            "a choice in steps needs a finite start and a positive step",
            "write 'choose A .. B by STEP'",
        )
    zero = np.zeros(frame.size)
    ranges = _constants(zero, np.floor((high - low) / steps[0] + 1e-9), zero)
    count = _decision(Value.of(0, units.PLAIN, frame), ranges, True, node, scope)
    return limited(evolve(like, affine=count.affine * steps[0] + low, frame=frame))


def _constants(*numbers: Floats) -> list[Affine]:
    return list(map(Affine.of_constant, numbers))


def _nearest_zero(lower: Affine, upper: Affine, like: Value, algebra: Algebra) -> Affine:
    if lower.is_constant and upper.is_constant:
        return Affine.of_constant(np.clip(0, lower.constant, upper.constant))
    over, under = (
        algebra.apply("max", [evolve(like, affine=end), Value.of(0)], None) for end in (lower, -upper)
    )
    return over.affine - under.affine


def _decision(like: Value, ends: list[Affine], integer: bool, node: t.Node, scope: Scope) -> Value:
    """`ends` are the lower limits, the upper limits and the starts."""
    model, (lower, upper, start) = scope.model, ends
    builder, start = (
        model.output.builder,
        start.with_constant(np.nan_to_num(start.constant, posinf=0, neginf=0)),
    )
    model.output.decisions.setdefault(scope.name, isinstance(node, t.Choose))
    with np.errstate(invalid="ignore"):
        room = (upper - lower).merged()
    if not room.is_constant or room.constant.any():
        model.output.open_decisions.add(scope.name)
    if scope.name in model.setting.fixed:
        frame, name = like.frame, scope.name * (scope.name in model.setting.changeable)
        real = Frame(
            None if model.setting.template else frame.scenarios,
            frame.periods and model.clock[0],
            frame.instances,
        )
        decided = model.setting.fixed[scope.name].over(evolve(like, frame=real), node.span, spread=not name)
        return evolve(like, affine=lifted(decided, builder, name).affine)
    if model.setting.idle:
        return evolve(like, affine=start)
    tags, free = builder.tags(scope.at(node).origin(like.frame)), np.ones(len(lower), bool)
    if isinstance(builder, TemplateBuilder):
        # One that has no room is data, and the solvers never see it.
        kinds = Affine.stack([lower, upper]).distinct()[1].reshape(2, -1)
        free = (kinds[0] != kinds[1]) | integer
        columns = builder.add_variables(
            tags[free], [end.take(free) for end in (lower, upper, start)], integer=integer
        )
    else:
        low, high = lower.constant, upper.constant
        low, high = (np.ceil(low - 1e-9), np.floor(high + 1e-9)) if integer else (low, high)
        columns = builder.add_columns(tags, low, high, integer=integer, start=start.constant)
    model.output.variables.append((columns, like.dimension or units.PLAIN))
    affine = Affine.of_columns(columns)
    return evolve(
        like, affine=affine if free.all() else affine.scatter(np.flatnonzero(free), len(free)) + lower * ~free
    )


def _frame(statement: t.Variable, scope: Scope) -> Frame:
    for word in statement.same_over:
        if word.text not in ("time", "scenario"):
            raise error(
                word.span,
                f"there is no axis '{word.text}'",
                suggest(word.text, ["time", "scenario"], "use time or scenario"),
            )
    same, setting = [word.text for word in statement.same_over], scope.model.setting
    shared, points = "scenario" in same or scope.name in setting.shared, scope.model.points
    return Frame(None if shared else points.scenarios, None if "time" in same else points.periods, scope.axis)


def _like(like: Value, value: Value, node: t.Expression, scope: Scope) -> Value:
    bare_numbers.warn(node, like.unit.text if like.unit else "", scope)
    scope.at(node).shared_dimension(f"limit '{scope.name}', mixing", like, value)
    return value


def _tightest(limit: Value, frame: Frame, scope: Scope, side: int) -> Affine:
    """A proved lower (side 0) or upper (side 1) bound that holds in every period and scenario."""
    builder = scope.model.output.builder
    if isinstance(builder, TemplateBuilder):
        return _tightest_data(
            limit, frame, scope.at(t.Node(Span(scope.model.names.sources.main.file.source))), side
        )
    bounds = builder.end(limit.affine, side).constant.reshape(limit.frame.shape)
    bounds[:, : limit.undefined] = np.inf if side else -np.inf
    lacking = tuple(axis for axis in (0, 1) if frame.shape[axis] == 1)
    bounds = (np.min if side else np.max)(bounds, axis=lacking, keepdims=True)
    own = Frame(
        frame.scenarios and limit.frame.scenarios,
        frame.periods and limit.frame.periods,
        limit.frame.instances,
    )
    return Value.of(bounds, None, own).spread(frame)


def _tightest_data(limit: Value, frame: Frame, algebra: Algebra, side: int) -> Affine:
    if limit.undefined and is_known(limit, algebra.builder):
        raise needs_all_points(algebra.span)
    if limit.undefined:
        return Affine.of_constant(np.full(frame.size, np.inf if side else -np.inf))
    sign = -1.0 if side else 1.0
    end = evolve(limit, affine=algebra.builder.end(limit.affine, side) * sign)
    if end.frame.scenarios and not frame.scenarios:
        end = algebra.link("max", SCENARIO, end)
    if end.frame.periods and not frame.periods:
        end = algebra.link("max", TIME, end)
    return end.spread(frame) * sign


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
