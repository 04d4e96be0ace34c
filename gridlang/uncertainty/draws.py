"""A field such as `pv.profile ~ normal(sd = 10 %)`: a distribution, kept within its target's limits."""

from collections.abc import Mapping

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import error, listing, suggest
from gridlang.sampling.distributions import (
    Beta,
    Distribution,
    Empirical,
    Normal,
    Truncated,
    Uniform,
    Weibull,
)
from gridlang.semantics import Context, Value, expressions
from gridlang.semantics.calls import bind
from gridlang.semantics.definitions import in_stated_unit
from gridlang.semantics.parameters import PLAIN_TYPES
from gridlang.syntax import tree as t
from gridlang.uncertainty.histories import long_column
from gridlang.uncertainty.limits import limits_of
from gridlang.uncertainty.outcomes import Change, check_size, errors_at, width_of
from gridlang.uncertainty.targets import Target, find_target

_ARGUMENTS = {
    "normal": ([], ["mean", "sd"]),
    "uniform": (["low", "high"], []),
    "weibull": (["shape", "scale"], []),
    "beta": (["alpha", "beta"], ["low", "high"]),
    "empirical": (["values"], []),
}


@frozen(eq=False)
class Draw:
    """`law` has parameters by `[1, period, instance]`. `shape` counts the draws along those two axes.

    What is drawn is the value itself, a `factor` on it, or an `error` that is added to it.
    """

    target: Target
    law: Distribution
    kind: str
    shape: tuple[int, int]

    def change(self, levels: Floats) -> Change:
        """Periods or instances that share a draw each take that quantile of their own distribution."""
        drawn, zero = self.law.quantile(levels), np.zeros((1, 1, 1))
        if self.kind == "factor":
            return Change(self.target, drawn, zero)
        return Change(self.target, zero + (self.kind == "error"), drawn)


def read_draw(model: Context, field: t.Field) -> Draw:
    target, call = find_target(model, field.target), field.value
    if not isinstance(call, t.Call) or call.function.text not in _ARGUMENTS:
        name = call.function if isinstance(call, t.Call) else call
        mend = suggest(name.span.text, _ARGUMENTS, f"use one of {listing(_ARGUMENTS)}")
        mend = mend if isinstance(call, t.Call) else "write for example 'normal(sd = 10 %)'"
        raise error(name.span, f"'{name.span.text}' is not a distribution", mend)
    check_size(1, width_of([target]), field.span)
    call, shape = _sharing(call, target)
    required, optional = _ARGUMENTS[call.function.text]
    nodes = bind(call, required, [*optional, "relative", "min", "max"])
    whole_numbers = target.declared and target.declared.unit and target.declared.unit.text in PLAIN_TYPES
    if whole_numbers and call.function.text != "empirical":
        message = f"'{target.text}' takes whole numbers, which '{call.function.text}' does not give"
        raise error(call.span, message, "list its values, as in 'empirical([0, 1, 1, 1])'")
    kind = _kind(call, nodes, target)
    if kind != "value" and not np.isfinite(target.forecast).all():
        raise error(field.span, f"'{target.text}' is infinite, so it has no error", "give it a finite value")
    with errors_at(call.span):
        law = _law(call, nodes, target, kind)
        law = Truncated(law, *_limits(law, call, nodes, target, kind))
    return Draw(target, law, kind, shape)


def _sharing(call: t.Call, target: Target) -> tuple[t.Call, tuple[int, int]]:
    """Take `same over time, instance` out of the arguments."""
    shape, rest, is_open = {"time": target.periods, "instance": len(target.positions)}, [], False
    for argument in call.arguments:
        word = argument.value if isinstance(argument.value, t.Word) and not argument.name else None
        if word and word.text == "same" and argument.over:
            word, is_open = argument.over, True
        elif not (word and is_open):
            rest.append(argument)
            continue
        if word.text not in shape:
            mend = suggest(word.text, shape, "write 'same over time' or 'same over instance'")
            raise error(word.span, f"a draw has no axis '{word.text}'", mend)
        shape[word.text] = 1
    return evolve(call, arguments=tuple(rest)), (shape["time"], shape["instance"])


def _kind(call: t.Call, nodes: Mapping[str, t.Expression], target: Target) -> str:
    if call.function.text == "normal" and "sd" not in nodes:
        raise error(call.span, "'normal' needs its argument 'sd'", "write for example 'normal(sd = 10 %)'")
    is_centred = call.function.text == "normal" and "mean" not in nodes
    if node := nodes.get("relative"):
        relative = bool(target.scope.at(node).truth(expressions.scalar(node, target.scope)).numbers.item())
    else:
        relative = is_centred and not expressions.number(nodes["sd"], target.scope).dimension
    return "factor" if relative else "error" if is_centred else "value"


def _measure(value: Value, node: t.Expression, target: Target, plain: bool) -> Floats:
    declared = target.declared
    if plain:
        return target.spread(target.scope.at(node).plain(value, "this"), node)
    if declared and declared.value and declared.value.unit:
        stated = in_stated_unit(value, evolve(declared, keyword="param"), node, target.scope)
        return target.spread(stated, node)
    return target.spread(target.in_own_unit(value, node), node)


def _law(call: t.Call, nodes: Mapping[str, t.Expression], target: Target, kind: str) -> Distribution:
    def number(name: str, default: float = 0.0, plain: bool = kind == "factor") -> Floats:
        if name not in nodes:
            return np.full((1, 1, 1), default)
        return _measure(expressions.number(nodes[name], target.scope), nodes[name], target, plain)

    match call.function.text:
        case "normal":
            return Normal(number("mean", kind == "factor"), number("sd"))
        case "uniform":
            return Uniform(number("low"), number("high"))
        case "weibull":
            return Weibull(number("shape", plain=True), number("scale"))
        case "beta":
            if kind == "value" and target.whole.dimension and "high" not in nodes:
                mend = f"add for example 'high = 100 {target.whole.shown_in.text}'"
                raise error(call.span, f"'beta' lies from 0 to 1, but '{target.text}' has a unit", mend)
            shapes = number("alpha", plain=True), number("beta", plain=True)
            return Beta(*shapes, number("low"), number("high", 1))
    node = nodes["values"]
    data = long_column(target, node)
    if data is None:
        raise error(node.span, "these values differ by instance", "draw each instance on a line of its own")
    if kind == "value":
        return Empirical(target.fit_each(data, node))
    return Empirical(
        target.scope.at(node).plain(Value.of(data.numbers, data.dimension), "this").affine.constant
    )


def _limits(
    law: Distribution, call: t.Call, nodes: Mapping[str, t.Expression], target: Target, kind: str
) -> tuple[Floats, Floats]:
    """The range of what is drawn. `min` and `max` are limits on the target's value, whatever is drawn."""
    (low, high), forecast = limits_of(target), target.forecast
    stated = {
        name: _measure(expressions.number(nodes[name], target.scope), nodes[name], target, False)
        for name in ("min", "max")
        if name in nodes
    }
    low, high = np.maximum(low, stated.get("min", -np.inf)), np.minimum(high, stated.get("max", np.inf))
    floor = np.full((1, 1, 1), -np.inf)
    if "min" not in stated:
        keeps_sign = (forecast >= 0).all(axis=1, keepdims=True) | (kind == "factor")
        floor = np.where(keeps_sign, 0, -np.inf)
        if (law.quantile(0.5 if isinstance(law, Normal) else 0) < floor).any() and kind != "error":
            raise error(
                call.span,
                f"this would {'turn the sign of' if kind == 'factor' else 'give values below zero for'} "
                f"'{target.text}'",
                "for a factor write for example 'uniform(90 %, 110 %, relative = true)'; "
                "to allow negative values add 'min = -inf'",
            )
    if kind == "value":
        return np.maximum(low, floor), high
    if kind == "error":
        return np.maximum(low, floor) - forecast, high - forecast
    with np.errstate(divide="ignore", invalid="ignore"):
        least = np.where(forecast > 0, low, high) / forecast
        most = np.where(forecast > 0, high, low) / forecast
    return np.maximum(np.where(forecast == 0, -np.inf, least), floor), np.where(forecast == 0, np.inf, most)
