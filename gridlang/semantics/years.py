"""Investment years, which a set of scenarios made by `years` gives to each of its scenarios."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import error
from gridlang.semantics import expressions
from gridlang.semantics.calls import bind
from gridlang.semantics.lifting import is_known, lifted, needs_all_points, on_real_axes
from gridlang.semantics.reductions import expectation
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

YEAR, SPAN = "year", "years stood for"
"""What such scenarios change."""


def listed_years(call: t.Call, scope: Scope) -> Floats:
    node = bind(call, ["years"], ["days", "until"])["years"]
    data = expressions.as_data(expressions.evaluate(node, scope), node)
    if data.dimension or (data.numbers % 1).any() or (np.diff(data.numbers) <= 0).any():
        raise error(
            node.span, "these are not whole years in rising order", "write for example '2025 .. 2035 by 5'"
        )
    return data.numbers


def year(scope: Scope) -> Value | None:
    """None if the model has no investment years. The forecast lies in the first."""
    model = scope.model

    def compute() -> Value | None:
        for node in t.walk(tuple(model.names.declared("scenarios").values())):
            if isinstance(node, t.Call) and node.function.text == "years":
                return Value.of(listed_years(node, Scope(model, YEAR))[0])
        return None

    first = model.memo.once(("first year",), YEAR, None, None, compute)
    return first and model.in_scenarios(YEAR, first)


def investment_year(node: t.Call, scope: Scope) -> Value:
    """0 in a model that has none."""
    bind(node, [])
    return year(scope) or Value.of(0)


def _by_scenario(value: Value, scope: Scope) -> Floats:
    numbers = on_real_axes(value, scope.model.output.builder)[:, 0, 0]
    return np.broadcast_to(numbers, scope.model.setting.probabilities.shape)


def year_before(node: t.Call, scope: Scope) -> Value:
    """`year_before(x, first)`: what a plan had in the investment year before, and `first` in the first."""
    arguments, algebra = bind(node, ["x"], ["first"]), scope.at(node)
    value = expressions.number(arguments["x"], scope)
    first = expressions.number(arguments["first"], scope) if "first" in arguments else Value.of(0, None)
    _, leaders, own = np.unique(_by_scenario(year(scope) or Value.of(0), scope), True, True)
    if not own.any():
        return algebra.select(Value.of(1), first, value)
    if value.frame.scenarios:
        if algebra.in_template:
            raise needs_all_points(node.span)
        positions = value.frame.positions
        spread = (value.affine - value.affine.take(positions[leaders[own]].ravel())).merged()
        if not is_known(evolve(value, affine=spread), algebra.builder) or spread.constant.any():
            mend = "apply it to what is chosen 'per year'"
            raise error(arguments["x"].span, "this differs between the days of one year", mend)
        value = value.gather(positions[leaders[own - 1]], value.frame)
    return algebra.select(_of_scenarios(own == 0, scope), first, value)


def present_value(node: t.Call, scope: Scope) -> Value:
    """`once` is paid as each investment year begins, and `yearly` in every year that it stands for."""
    arguments, algebra = bind(node, ["rate"], ["once", "yearly"]), scope.at(node)
    rate = expressions.plain_number(arguments["rate"], scope, "the rate")
    if not -1 < rate <= 1:
        raise error(arguments["rate"].span, f"the rate is {100 * rate:g} %", "write for example '6 %'")
    if (now := year(scope)) is None:
        mend = "add 'scenarios plan = years(2025 .. 2035 by 5)'"
        raise error(node.span, "'present_value' needs investment years", mend)
    first = scope.model.memo.once(("first year",), YEAR, None, None, lambda: now).numbers.item()
    when, spans = (_by_scenario(each, scope) for each in (now, scope.model.in_scenarios(SPAN, Value.of(1))))
    own = np.unique(when, return_inverse=True)[1]
    chance = np.maximum(np.bincount(own, scope.model.setting.probabilities), 1e-300)[own]
    once = (1 + rate) ** (first - when) / chance
    repeats = (1 - (1 + rate) ** -spans) / (1 - 1 / (1 + rate)) if rate else spans
    total = Value.of(0, None)
    for name, factors in (("once", once), ("yearly", once * repeats)):
        if name in arguments:
            amount = expressions.number(arguments[name], scope)
            total = algebra.add(total, algebra.multiply(amount, _of_scenarios(factors, scope)))
    return expectation(total, scope.model.setting.probabilities, algebra)


def _of_scenarios(numbers: Floats, scope: Scope) -> Value:
    scenarios = scope.model.setting.scenarios
    return lifted(
        Value.of(numbers, frame=Frame(scenarios.labels if scenarios else None)), scope.model.output.builder
    )
