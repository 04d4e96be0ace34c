"""Functions that remove an axis, or move along time."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import error, suggest
from gridlang.ir import NO_PARAMETER, SCENARIO, TIME, ProblemBuilder, TemplateBuilder
from gridlang.semantics.algebra import Algebra
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import as_value, evaluate, number, plain_number
from gridlang.semantics.lifting import defined, lifted
from gridlang.semantics.scope import Scope, Selection
from gridlang.semantics.values import Data, Frame, Value
from gridlang.syntax import tree as t
from gridlang.units import PLAIN

INSTANCE = 2


def reduce(node: t.Call, scope: Scope) -> Value:
    """`sum`, `mean`, `count`, `max` and `min` of one argument."""
    name, argument = node.function.text, bind(node, ["x"], over=True)["x"]
    found, algebra = evaluate(argument, scope), scope.at(node)
    if name == "count" and isinstance(found, Selection):
        return Value.of(len(found.index))
    if isinstance(found, Data):
        # A file's column can be reduced whatever its length, as in `csv(...) / max(csv(...))`.
        found = evolve(
            Value.of(found.numbers, found.dimension, Frame(periods=len(found.numbers))), unit=found.unit
        )
        algebra = evolve(algebra, builder=ProblemBuilder())
    value = as_value(found, argument, scope)
    value, axes = _axes(algebra.truth(value) if name == "count" else value, node.arguments[0].over, scope)
    if name in ("max", "min"):
        flip = algebra.negate if name == "min" else lambda same: same
        return flip(_gathered("max", flip(value), axes, algebra))
    total = _weighted_sum(value, axes, np.ones(1), algebra)
    count = _weighted_sum(
        evolve(Value.of(np.ones(value.frame.size), PLAIN, value.frame), undefined=value.undefined),
        axes,
        np.ones(1),
        algebra,
    )
    return algebra.divide(total, count) if name == "mean" else total


def over_scenarios(node: t.Call, scope: Scope) -> Value:
    """`expect`, `probability`, `worst`, `cvar`, `quantile` and `value_at_risk`."""
    name, algebra = node.function.text, scope.at(node)
    arguments = bind(node, ["x", "level"] if name in ("cvar", "quantile", "value_at_risk") else ["x"])
    value = number(arguments["x"], scope)
    if name == "probability":
        value = algebra.truth(value)
    level = plain_number(arguments["level"], scope, "the level") if "level" in arguments else 0.0
    if not 0 <= level <= 1:
        raise error(
            arguments["level"].span,
            f"the level is {level:g}, but must lie between 0 and 1",
            "write for example '95 %'",
        )
    if value.frame.scenarios is None:
        return value
    is_one = value.frame.shape[INSTANCE] == 1 and (not value.frame.periods or scope.model.clock[0] == 1)
    if is_one and not (scope.instances or scope.arguments):
        scope.model.output.outcomes[arguments["x"].span.text] = evolve(
            value, frame=Frame(value.frame.scenarios)
        )
    probabilities = scope.model.setting.probabilities
    if name in ("expect", "probability") or (name == "cvar" and level == 0):
        return _weighted_sum(value, [SCENARIO], probabilities[:, None, None], algebra)
    if name == "worst" or level == 1:
        return _gathered("max", value, [SCENARIO], algebra)
    return _gathered(
        "cvar" if name == "cvar" else "quantile", value, [SCENARIO], algebra, np.append(probabilities, level)
    )


def previous(node: t.Call, scope: Scope) -> Value:
    """`prev(x)` has no value in the first period, unless a second argument gives it one."""
    arguments, algebra = bind(node, ["x"], ["first"]), scope.at(node)
    value = _with_time(number(arguments["x"], scope), scope)
    shifted = _shifted(value, 1, algebra)
    if "first" not in arguments:
        return evolve(shifted, undefined=value.undefined + 1)
    result = algebra.select(_only_period(0, scope), number(arguments["first"], scope), shifted)
    return evolve(result, undefined=value.undefined + 1 if value.undefined else result.undefined)


def following(node: t.Call, scope: Scope) -> Value:
    """`next(x, last)`: the period after, and `last` in the last period."""
    arguments, algebra = bind(node, ["x", "last"]), scope.at(node)
    value = _with_time(number(arguments["x"], scope), scope)
    shifted = _shifted(value, -1, algebra)
    shifted = evolve(shifted, undefined=max(value.undefined - 1, 0))
    return algebra.select(_only_period(-1, scope), number(arguments["last"], scope), shifted)


def at_end(node: t.Call, scope: Scope) -> Value:
    """`first(x)` and `last(x)`."""
    value = number(bind(node, ["x"])["x"], scope)
    periods, algebra = (value.frame.periods and scope.model.clock[0]) or 1, scope.at(node)
    period = value.undefined if node.function.text == "first" else periods - 1
    if value.undefined >= periods:
        raise error(
            node.span,
            "this has no value in any period",
            "give 'prev' a value for the first period: 'prev(x, 0)'",
        )
    if algebra.in_template and value.frame.periods:
        return evolve(algebra.link("at", TIME, value, period), undefined=0)
    return evolve(
        value.gather(value.frame.positions[:, period], evolve(value.frame, periods=None)), undefined=0
    )


def _with_time(value: Value, scope: Scope) -> Value:
    return value.over(evolve(value.frame, periods=value.frame.periods or scope.model.points.periods))


def _shifted(value: Value, by: int, algebra: Algebra) -> Value:
    if algebra.in_template and value.frame.periods:
        return algebra.link("shift", TIME, value, by)
    return value.gather(np.roll(value.frame.positions, by, TIME), value.frame)


def _only_period(period: int, scope: Scope) -> Value:
    periods = scope.model.clock[0]
    holds = np.arange(periods or 1) == period % (periods or 1)
    return lifted(Value.of(holds, PLAIN, Frame(periods=periods)), scope.model.output.builder)


def _axes(value: Value, over: t.Word | None, scope: Scope) -> tuple[Value, list[int]]:
    axis = value.frame.instances
    reducible = axis is not None and not axis.own
    if over is None:
        return value, [TIME, INSTANCE] if reducible else [TIME]
    if over.text == "time":
        return _with_time(value, scope), [TIME]
    if over.text in ("scenario", "scenarios") or over.text in scope.model.names.declared("scenarios"):
        raise error(
            over.span, "only 'expect', 'cvar' and 'worst' reduce scenarios", "write for example 'expect(x)'"
        )
    known = ["time", "instance", *([axis.family] if axis is not None else [])]
    if over.text not in (*known, "instances"):
        raise error(
            over.span,
            f"this value has no axis '{over.text}'",
            suggest(over.text, known, f"use {' or '.join(known)}"),
        )
    if axis is not None and axis.own:
        raise error(
            over.span,
            "inside a device, an expression is about one instance",
            "sum the family outside the device",
        )
    return value, [INSTANCE]


def _without(frame: Frame, axes: list[int]) -> Frame:
    return Frame(
        None if SCENARIO in axes else frame.scenarios,
        None if TIME in axes else frame.periods,
        None if INSTANCE in axes else frame.instances,
    )


def _linked(axes: list[int], value: Value, algebra: Algebra) -> int | None:
    """The one of these axes that only a link can remove."""
    has = value.frame.scenarios, value.frame.periods, None
    return next((axis for axis in axes if has[axis] and algebra.in_template), None)


def _weighted_sum(value: Value, axes: list[int], weights: Floats, algebra: Algebra) -> Value:
    if (axis := _linked(axes, value, algebra)) is not None:
        undefined, builder = value.undefined, algebra.builder
        if undefined and axis == TIME and isinstance(builder, TemplateBuilder):
            value, undefined = algebra.multiply(value, defined(value, builder)), 0
        value = _weighted_sum(
            evolve(value, undefined=0), [each for each in axes if each != axis], np.ones(1), algebra
        )
        return evolve(algebra.link("sum", axis, value), undefined=undefined)
    frame, shape = _without(value.frame, axes), value.frame.shape
    counted = (np.arange(shape[TIME]) >= value.undefined * (not algebra.in_template))[:, None]
    affine = value.affine
    if value.undefined or (weights != 1).any():
        affine = affine * np.broadcast_to(weights * counted, shape).ravel()
    affine = affine.scatter(np.broadcast_to(frame.positions, shape).ravel(), frame.size)
    return evolve(value, affine=affine, frame=frame, undefined=0 if TIME in axes else value.undefined)


def _gathered(
    function: str, value: Value, axes: list[int], algebra: Algebra, parameter: Floats = NO_PARAMETER
) -> Value:
    """A function whose arguments are all the entries along the axes."""
    if (axis := _linked(axes, value, algebra)) is not None:
        first, rest = value.undefined * (axis == TIME), [each for each in axes if each != axis]
        value = _gathered(function, value, rest, algebra) if rest else value
        found = algebra.link(function, axis, value, parameter if len(parameter) else first)
        return evolve(found, undefined=value.undefined - first)
    frame = _without(value.frame, axes)
    positions = value.frame.positions[:, value.undefined if TIME in axes else 0 :]
    positions = np.moveaxis(positions, axes, range(len(axes))).ravel()
    if frame.size and not len(positions):
        raise error(
            algebra.span,
            "there is nothing here to take the largest or least of",
            "select at least one instance and period",
        )
    affine = value.affine.take(positions)
    if len(positions) > frame.size:
        affine = algebra.apply_over(function, affine, len(positions) // frame.size, frame, parameter)
    return evolve(value, affine=affine, frame=frame, undefined=0 if TIME in axes else value.undefined)
