"""Functions that move along time."""

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Array, Ints
from gridlang.diagnostics import error
from gridlang.ir import TIME
from gridlang.semantics import past
from gridlang.semantics.algebra import Algebra
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import constant, number
from gridlang.semantics.lifting import lifted
from gridlang.semantics.reductions import with_time
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

_LONGEST_WINDOW = 2000


def previous(node: t.Call, scope: Scope) -> Value:
    """`prev(x)` has no value in the first period, unless a second argument gives it one."""
    arguments = bind(node, ["x"], ["first"])
    value = past.with_past(with_time(number(arguments["x"], scope), scope), node, scope, 1)
    first = number(arguments["first"], scope) if "first" in arguments else None
    if first:
        past.close_cycle(first, arguments["first"], scope)
    return _lagged(value, 1, first, node, scope)


def lag(node: t.Call, scope: Scope) -> Value:
    """`lag(x, length, first)`: `prev` over several periods, or over a time."""
    arguments, algebra = bind(node, ["x", "length"], ["first"]), scope.at(node)
    counts, frame = _periods(arguments["length"], scope, rounds_up=False)
    value = with_time(number(arguments["x"], scope), scope)
    value = past.with_past(value, node, scope, int(counts.max(initial=0)))
    first, total = number(arguments["first"], scope) if "first" in arguments else None, Value.of(0, None)
    for count in np.unique(counts).tolist():
        own = Value.of(counts == count, frame=frame)
        total = algebra.add(total, algebra.multiply(_lagged(value, count, first, node, scope), own))
    return total


def window(node: t.Call, scope: Scope) -> Value:
    """`window(x, length)`: the sum over this period and those before it, as far as there are any."""
    arguments, algebra = bind(node, ["x", "length"]), scope.at(node)
    counts, frame = _periods(arguments["length"], scope, rounds_up=True)
    if (longest := int(counts.max(initial=0))) > _LONGEST_WINDOW:
        message = f"this window has {longest:,} periods, over the limit of {_LONGEST_WINDOW:,}"
        raise error(arguments["length"].span, message, "keep a running total in a 'var', or group with 'by'")
    value = past.with_past(with_time(number(arguments["x"], scope), scope), node, scope, longest)
    total = algebra.multiply(_lagged(value, 0, None, node, scope), Value.of(counts > 0, frame=frame))
    for back in range(1, longest):
        earlier = _lagged(value, back, Value.of(0, None), node, scope)
        total = algebra.add(total, algebra.multiply(earlier, Value.of(counts > back, frame=frame)))
    return total


def following(node: t.Call, scope: Scope) -> Value:
    """`next(x, last)`: the period after, and `last` in the last period."""
    arguments, algebra = bind(node, ["x", "last"]), scope.at(node)
    value, periods = with_time(number(arguments["x"], scope), scope), scope.model.clock[0] or 1
    shifted = evolve(_shifted(value, -1, algebra), undefined=max(value.undefined - 1, 0))
    is_last = _by_period(np.arange(periods) == periods - 1, scope)
    return algebra.select(is_last, number(arguments["last"], scope), shifted)


def at_end(node: t.Call, scope: Scope) -> Value:
    """`first(x)` and `last(x)`."""
    algebra = scope.at(node)

    def pick(value: Value) -> Value:
        is_linked = algebra.in_template and value.frame.periods
        periods = (scope.model.clock[0] if is_linked else value.frame.periods) or 1
        period = value.undefined if node.function.text == "first" else periods - 1
        if value.undefined >= periods:
            mend = "give 'prev' a value for the first period: 'prev(x, 0)'"
            raise error(node.span, "this has no value in any period", mend)
        if is_linked:
            return evolve(algebra.link("at", TIME, value, period), undefined=0)
        return evolve(
            value.gather(value.frame.positions[:, period], evolve(value.frame, periods=None)), undefined=0
        )

    return past.of_horizon(number(bind(node, ["x"])["x"], scope), node, scope, pick)


def _periods(node: t.Expression, scope: Scope, *, rounds_up: bool) -> tuple[Ints, Frame]:
    """A length as a number of periods, for each instance."""
    length, calendar = constant(node, scope), scope.model.calendar
    counts = np.round(length.numbers / (calendar.hours if length.dimension == units.TIME else 1), 9)
    if (
        (length.dimension or units.TIME) != units.TIME
        or not (counts >= 0).all()
        or (counts != counts[:1, :1]).any()
    ):
        mend = "give a number of periods or a time, as in '3' or '2 h', that is the same in all periods"
        raise error(node.span, "this is not a length of zero or more", mend)
    counts = np.minimum(counts[0, 0], calendar.periods or 1)
    if (counts % 1).any() and not (rounds_up and length.dimension):
        raise error(
            node.span, "this is not a whole number of periods", f"use a multiple of {calendar.hours:g} h"
        )
    return np.ceil(counts).astype(np.int64), Frame(instances=length.frame.instances)


def _lagged(value: Value, by: int, first: Value | None, node: t.Call, scope: Scope) -> Value:
    """`value` may have the past of a rolling window in front. The result has not."""
    algebra, own = scope.at(node), scope.model.setting.window
    shifted = evolve(_shifted(value, by, algebra) if by else value, undefined=value.undefined + by)
    if own and shifted.frame.periods:
        shifted = shifted.in_periods(slice(-own.count, None))
    if first is None:
        return shifted
    is_early = np.arange(scope.model.clock[0] or 1) + (own.first if own else 0) < by
    result = algebra.select(_by_period(is_early, scope), first, evolve(shifted, undefined=0))
    return evolve(result, undefined=shifted.undefined) if value.undefined else result


def _shifted(value: Value, by: int, algebra: Algebra) -> Value:
    if algebra.in_template and value.frame.periods:
        return algebra.link("shift", TIME, value, by)
    return value.gather(np.roll(value.frame.positions, by, TIME), value.frame)


def _by_period(holds: Array, scope: Scope) -> Value:
    return lifted(Value.of(holds, frame=Frame(periods=scope.model.clock[0])), scope.model.output.builder)
