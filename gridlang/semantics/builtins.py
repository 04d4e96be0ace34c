"""The functions that cannot be written in the language."""

from collections.abc import Callable

from attrs import evolve

from gridlang.diagnostics import error
from gridlang.ir import TemplateBuilder
from gridlang.ir.functions import TRANSCENDENTAL, rounded
from gridlang.semantics import (
    catalogues,
    connections,
    curves,
    no_load,
    parts,
    places,
    reductions,
    shapes,
    shifts,
    tables,
    years,
)
from gridlang.semantics import day_ranges as envelopes
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import evaluate, known, number
from gridlang.semantics.lifting import lifted, needs_all_points
from gridlang.semantics.scope import Scope, Selection
from gridlang.semantics.values import Value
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


def _as_forecast(node: t.Call, scope: Scope) -> Value:
    """A parameter as it is before the scenarios change it."""
    argument, model = bind(node, ["x"])["x"], scope.model
    value = known(argument, scope)
    if not value.frame.scenarios:
        return value
    setting = evolve(model.setting, scenarios=None, template=False, fixed={}, solved=None)
    forecast = model.memo.once(("forecast",), "forecast", None, None, lambda: model.with_setting(setting))
    own = scope.instances and evolve(
        scope.instances, family=forecast.family(scope.instances.family.name, node.span)
    )
    return lifted(known(argument, evolve(scope, model=forecast, instances=own)), model.output.builder)


BUILTINS: dict[str, Callable[[t.Call, Scope], object]] = {
    **dict.fromkeys([*sorted(TRANSCENDENTAL), "sqrt", "abs"], _elementary),
    **dict.fromkeys(["floor", "ceil", "round"], _rounding),
    **dict.fromkeys(["norm", "max", "min"], _of_several),
    **dict.fromkeys(["sum", "mean", "count"], reductions.reduce),
    **dict.fromkeys(
        ["expect", "probability", "worst", "cvar", "quantile", "value_at_risk"], reductions.over_scenarios
    ),
    **dict.fromkeys(["first", "last"], shifts.at_end),
    **dict.fromkeys(["lowest", "highest"], _proved_bound),
    **dict.fromkeys(["lower", "upper"], envelopes.envelope),
    "prev": shifts.previous,
    "next": shifts.following,
    "lag": shifts.lag,
    "window": shifts.window,
    "year_before": years.year_before,
    "present_value": years.present_value,
    "all": _all,
    "parallel": connections.parallel,
    "csv": tables.csv,
    "excel": tables.excel,
    "piecewise": curves.piecewise,
    "loadshape": shapes.loadshape,
    # The library's own.
    "_as_forecast": _as_forecast,
    "_catalogue": catalogues.catalogue,
    "_numbered": catalogues.numbered,
    "_connected_sum": connections.connected_sum,
    "_parallel_before": connections.parallel_before,
    "_rolls": lambda _, scope: Value.of(float(scope.model.setting.memory is not None)),
    "_investment_year": years.investment_year,
    "_is_zero": parts.is_zero,
    "_before": parts.before,
    "_ordinal": parts.ordinal,
    "_part": parts.part,
    "_phases_at": places.phases_at,
    "_node_at": places.node_at,
    "_wires": places.wires,
    "_wire_node": places.wire_node,
    "_no_load": no_load.no_load,
    "_if_unearthed": no_load.if_unearthed,
}
