"""The scenario set that a name stands for."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gridlang.arrays import Label
from gridlang.diagnostics import Diagnostic, error, listing, suggest
from gridlang.readers.table import Table
from gridlang.semantics import Context, Instantiation, ScenarioSet, Scope, Setting, Sources, expressions
from gridlang.semantics.calls import bind
from gridlang.semantics.families import inline_table
from gridlang.syntax import tree as t
from gridlang.uncertainty import days, enumerated, listed, sampled
from gridlang.uncertainty.data import from_data
from gridlang.uncertainty.outcomes import Outcomes, as_scenario_set, product
from gridlang.uncertainty.recipes import Recipe
from gridlang.uncertainty.reducing import reduced

FORECAST, EVERY_DAY = "forecast", "every_day"
_MAKERS: dict[str, Callable[[Recipe], Outcomes]] = {
    "monte_carlo": sampled.sample,
    "latin_hypercube": sampled.sample,
    "wasserstein": sampled.wasserstein,
    "typical_days": days.typical_days,
    "corners": enumerated.corners,
}
_TABLES = ("csv", "excel")


def scenario_set(
    sources: Sources,
    name: t.Word,
    formulation: str | None,
    seed: int,
    warnings: list[Diagnostic] | None = None,
) -> ScenarioSet | None:
    """None for `forecast`. The run's `seed` is mixed with that of each set. `warnings` is added to."""
    model = _forecast(sources, formulation)
    outcomes = None
    with model.errors.reporting(span=name.span):
        outcomes = named_set(model, name, seed)
    model.errors.raise_any()
    if warnings is not None:
        warnings += model.errors.diagnostics
    return None if outcomes is None else as_scenario_set(outcomes)


def scenarios_from_data(
    sources: Sources,
    data: Mapping[str, Any],
    probabilities: Sequence[float] | None = None,
    labels: Sequence[Label] | None = None,
    formulation: str | None = None,
) -> ScenarioSet:
    """`data` maps names such as `"level"` or `"load[3].p"` to one entry a scenario.

    The entries are strings such as `"5 kW"`, or form an array by scenario, then period if the model has
    time, then instance. An array's unit is its attribute `units` or `unit`, or the one after its series' `in`.
    """
    return as_scenario_set(from_data(_forecast(sources, formulation), data, probabilities, labels))


def _forecast(sources: Sources, formulation: str | None) -> Instantiation:
    model = Instantiation(sources, Setting(formulation))
    model.errors.raise_any()
    return model


def named_set(model: Context, name: t.Word, seed: int) -> Outcomes | None:
    declared = model.names.declared("scenarios")
    statement = declared.get(name.text)
    if isinstance(statement, t.Scenarios):
        return model.memo.once(statement, name.text, name, None, lambda: _declared(model, statement, seed))
    if name.text == FORECAST:
        return None
    known = [*declared, FORECAST]
    mend = suggest(name.text, known, f"use one of {listing(known)}")
    raise error(name.span, f"unknown scenario set '{name.text}'", mend)


def _declared(model: Context, statement: t.Scenarios, seed: int) -> Outcomes | None:
    block, value = statement.fields, statement.value
    if value is None:
        if block.fields or bool(block.cases) == bool(block.rows):
            raise error(
                block.fields[0].span if block.fields else statement.span,
                "a set without '=' holds either named scenarios or a table",
                "name each, as in 'high 20 % { level = 1.2 }', or to draw them, add '= monte_carlo(100)'",
            )
        if block.rows:
            return listed.from_table(model, inline_table(block), block.span)
        return listed.from_cases(model, block)
    outcomes = _evaluate(value, statement, Scope(model, statement.name.text), seed)
    has_maker = any(isinstance(node, t.Call) and node.function.text in _MAKERS for node in t.walk(value))
    if not has_maker and (block.fields or block.cases or block.rows):
        mend = "put it in a set of its own, and multiply the two"
        raise error(block.span, f"this block belongs after one of {listing(_MAKERS)}", mend)
    return outcomes


def _evaluate(node: t.Expression, statement: t.Scenarios, scope: Scope, seed: int) -> Outcomes | None:
    def inner(part: t.Expression) -> Outcomes | None:
        return _evaluate(part, statement, scope, seed)

    match node:
        case t.Word():
            return named_set(scope.model, node, seed)
        case t.IfElse():
            return inner(node.then if expressions.holds(node.condition, scope) else node.otherwise)
        case t.Operation(operator="*", operands=(first, second)):
            a, b = inner(first), inner(second)
            return product(a, b, node.span) if a and b else a or b
        case t.Call() if node.function.text in _MAKERS:
            return _MAKERS[node.function.text](Recipe(node, statement.fields, scope, seed))
        case t.Call() if node.function.text == "reduce":
            return reduced(node, scope, inner)
        case t.Call() if node.function.text == "outages":
            return enumerated.outages(node, scope)
        case t.Call() if node.function.text == "years":
            return enumerated.years(node, scope, inner)
        case t.Call() if node.function.text == EVERY_DAY:
            return days.every_day(inner(bind(node, ["days"])["days"]), node.span)
        case t.Call() if node.function.text in _TABLES:
            table = expressions.evaluate(node, scope)
            if not isinstance(table, Table):
                raise error(node.span, "a scenario set needs the whole table", "leave out the column's name")
            return listed.from_table(scope.model, table, node.span)
    known = [*_MAKERS, "reduce", "outages", "years", EVERY_DAY, *_TABLES]
    mend = f"name sets, multiply them with '*', or use one of {listing(known)}"
    if isinstance(node, t.Call):
        name = node.function
        raise error(name.span, f"'{name.text}' makes no scenario set", suggest(name.text, known, mend))
    raise error(node.span, "this is not a scenario set", mend)
