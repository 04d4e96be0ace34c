"""Functions that remove an axis, or move along time."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import error, suggest
from gridlang.ir import NO_PARAMETER
from gridlang.semantics.algebra import Algebra
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import as_value, evaluate, number, plain_number
from gridlang.semantics.scope import Scope, Selection
from gridlang.semantics.values import Data, Frame, Value
from gridlang.syntax import tree as t
from gridlang.units import PLAIN

SCENARIO, TIME, INSTANCE = 0, 1, 2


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
    value = as_value(found, argument, scope)
    value, axes = _axes(algebra.truth(value) if name == "count" else value, node.arguments[0].over, scope)
    if name in ("max", "min"):
        flip = algebra.negate if name == "min" else lambda same: same
        return flip(_gathered("max", flip(value), axes, algebra))
    total = _weighted_sum(value, axes, np.ones(1))
    count = _weighted_sum(
        evolve(Value.of(np.ones(value.frame.size), PLAIN, value.frame), undefined=value.undefined),
        axes,
        np.ones(1),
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
    if value.frame.size == len(value.frame.scenarios) and not (scope.instances or scope.arguments):
        scope.model.output.outcomes[arguments["x"].span.text] = evolve(
            value, frame=Frame(value.frame.scenarios)
        )
    moving = (value.affine.term_counts() > 0).reshape(value.frame.shape)
    scope.model.output.reduces_data |= not moving.any(axis=SCENARIO).all()
    probabilities = scope.model.setting.probabilities
    if name in ("expect", "probability") or (name == "cvar" and level == 0):
        return _weighted_sum(value, [SCENARIO], probabilities[:, None, None])
    if name == "worst" or level == 1:
        return _gathered("max", value, [SCENARIO], algebra)
    return _gathered(
        "cvar" if name == "cvar" else "quantile", value, [SCENARIO], algebra, np.append(probabilities, level)
    )


def previous(node: t.Call, scope: Scope) -> Value:
    """`prev(x)` has no value in the first period, unless a second argument gives it one."""
    arguments, algebra = bind(node, ["x"], ["first"]), scope.at(node)
    value = _with_time(number(arguments["x"], scope), scope)
    shifted = value.gather(np.roll(value.frame.positions, 1, TIME), value.frame)
    if "first" not in arguments:
        return evolve(shifted, undefined=value.undefined + 1)
    is_first = Value.of(np.arange(value.frame.shape[TIME]) == 0, PLAIN, Frame(periods=value.frame.periods))
    result = algebra.select(is_first, number(arguments["first"], scope), shifted)
    return evolve(result, undefined=value.undefined + 1 if value.undefined else result.undefined)


def following(node: t.Call, scope: Scope) -> Value:
    """`next(x, last)`: the period after, and `last` in the last period."""
    arguments, algebra = bind(node, ["x", "last"]), scope.at(node)
    value = _with_time(number(arguments["x"], scope), scope)
    shifted = value.gather(np.roll(value.frame.positions, -1, TIME), value.frame)
    periods = value.frame.shape[TIME]
    is_last = Value.of(np.arange(periods) == periods - 1, PLAIN, Frame(periods=value.frame.periods))
    shifted = evolve(shifted, undefined=max(value.undefined - 1, 0))
    return algebra.select(is_last, number(arguments["last"], scope), shifted)


def at_end(node: t.Call, scope: Scope) -> Value:
    """`first(x)` and `last(x)`."""
    value = number(bind(node, ["x"])["x"], scope)
    period = value.undefined if node.function.text == "first" else value.frame.shape[TIME] - 1
    if value.undefined >= value.frame.shape[TIME]:
        raise error(
            node.span,
            "this has no value in any period",
            "give 'prev' a value for the first period: 'prev(x, 0)'",
        )
    return evolve(
        value.gather(value.frame.positions[:, period], evolve(value.frame, periods=None)), undefined=0
    )


def _with_time(value: Value, scope: Scope) -> Value:
    return value.over(evolve(value.frame, periods=value.frame.periods or scope.model.clock[0]))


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


def _weighted_sum(value: Value, axes: list[int], weights: Floats) -> Value:
    frame, shape = _without(value.frame, axes), value.frame.shape
    defined = (np.arange(shape[TIME]) >= value.undefined)[:, None]
    affine = value.affine
    if value.undefined or (weights != 1).any():
        affine = affine * np.broadcast_to(weights * defined, shape).ravel()
    affine = affine.scatter(np.broadcast_to(frame.positions, shape).ravel(), frame.size)
    return evolve(value, affine=affine, frame=frame, undefined=0 if TIME in axes else value.undefined)


def _gathered(
    function: str, value: Value, axes: list[int], algebra: Algebra, parameter: Floats = NO_PARAMETER
) -> Value:
    """A function whose arguments are all the entries along the axes."""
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
