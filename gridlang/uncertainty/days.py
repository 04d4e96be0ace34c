"""`typical_days`: a long history, cut into the model's days and clustered."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, Label
from gridlang.diagnostics import Span, error
from gridlang.sampling import clustering
from gridlang.sampling.markov import simulate_years
from gridlang.semantics import Scope, Value, expressions
from gridlang.semantics.setting import Fit
from gridlang.syntax import tree as t
from gridlang.uncertainty.correlations import lost_correlation
from gridlang.uncertainty.histories import long_column, sources_of
from gridlang.uncertainty.listed import assigned
from gridlang.uncertainty.outcomes import (
    Outcomes,
    as_scenario_set,
    check_size,
    equally_likely,
    errors_at,
    replacing,
    width_of,
)
from gridlang.uncertainty.recipes import Recipe
from gridlang.uncertainty.targets import Target

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_ENDS = np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MOST_CLUSTERS = 366
_MOST_YEARS = 100
_Measure: TypeAlias = Callable[[Floats], tuple[Floats, str]]
"""From days by period and target to one quantity by day and period, and its unit."""


def typical_days(recipe: Recipe) -> Outcomes:
    nodes = recipe.arguments(["count"], ["seasons", "years", "seed", "real", "extremes"])
    scope, span, (periods, hours) = recipe.scope, recipe.call.span, recipe.scope.model.clock
    count = expressions.whole_number(nodes["count"], scope, "the number of days", 1, _MOST_CLUSTERS)
    years = 0
    if "years" in nodes:
        years = expressions.whole_number(nodes["years"], scope, "the number of years", 0, _MOST_YEARS)
    is_real = "real" in nodes and expressions.holds(nodes["real"], scope)
    targets, history = _histories(recipe)
    check_size(len(history) * max(years, 1), width_of(targets), span)
    groups, names = _seasons(nodes.get("seasons"), scope, len(history), (periods or 1) * hours)

    rng, days = recipe.generator(nodes.get("seed")), history
    if years:
        days, groups = _simulated(recipe, targets, history, years, rng), np.tile(groups, years)
    watched = _watched(nodes.get("extremes"), scope, targets)
    apart: dict[int, str] = {}
    for name, measure in watched.items():
        for day, side in zip(clustering.extreme_days(measure(days)[0]), ("highest", "lowest"), strict=True):
            apart.setdefault(day, f"day {day + 1} ({side} {name})")
    with errors_at(span):
        clusters = clustering.typical_days(days, count, rng, groups if len(names) > 1 else None, [*apart])

    labels: list[Label] = [*range(1, count + 1)]
    if is_real:
        seasons = (f" ({name})" * bool(name) for name in names for _ in range(count))
        labels = [f"day {day + 1}{season}" for day, season in zip(clusters.medoids, seasons, strict=False)]
    elif len(names) > 1:
        labels = [f"{name} {label}" if count > 1 else name for name in names for label in labels]
    chosen, fits = days[clusters.medoids] if is_real else clusters.centres, []
    for name, measure in (_own_measures(targets) | watched).items():
        (own, unit), every = measure(chosen), measure(history)[0]
        figures = (clustering.day_figures(*each) for each in ((own, clusters.weights), (every, _even(every))))
        fits.append(Fit(name, unit, *figures))
    return evolve(
        _outcomes(targets, chosen),
        labels=(*labels, *apart.values()),
        probabilities=clusters.weights,
        members=_outcomes(targets, days),
        owners=clusters.membership,
        fits=tuple(fits),
        extremes=tuple(range(len(labels), len(chosen))),
    )


def every_day(days: Outcomes | None, span: Span) -> Outcomes:
    if days is None or days.members is None:
        raise error(span, "'every_day' needs typical days", "name a set that 'typical_days' has made")
    return evolve(days.members, probabilities=days.members.probabilities / days.members.probabilities.sum())


def _outcomes(targets: Sequence[Target], days: Floats) -> Outcomes:
    changes = [replacing(target, days[:, :, at : at + 1]) for at, target in enumerate(targets)]
    return equally_likely(len(days), changes)


def _even(rows: Floats) -> Floats:
    return np.full(len(rows), 1 / len(rows))


def _histories(recipe: Recipe) -> tuple[list[Target], Floats]:
    """What the days change, and its values by day, period and target."""
    given, periods = assigned(recipe.scope.model, recipe.block), recipe.scope.model.clock[0] or 1
    if not given:
        mend = 'follow it with for example \'{ sun = csv("year.csv", "pv") }\''
        raise error(recipe.call.span, "'typical_days' needs a history", mend)
    columns = [_history(target, field.value) for target, field in given]
    for (_, field), column in zip(given, columns, strict=True):
        if len(column) % periods:
            message = f"this has {len(column)} values, which are not whole days of {periods} periods"
            raise error(field.value.span, message, "give whole days, with one value a period")
        if len(column) != len(columns[0]):
            message = f"this has {len(column)} values, but the first history has {len(columns[0])}"
            raise error(field.value.span, message, "give them all for the same days")
    return [target for target, _ in given], np.column_stack(columns).reshape(-1, periods, len(given))


def _simulated(
    recipe: Recipe, targets: Sequence[Target], history: Floats, years: int, rng: np.random.Generator
) -> Floats:
    steps = history.reshape(-1, len(targets))
    with errors_at(recipe.call.span):
        simulated = simulate_years(steps, history.shape[1], years, rng)
    before, after = ((each[:, None], _even(each)) for each in (steps, simulated))
    if lost := lost_correlation([target.text for target in targets], before, after):
        mend = "leave out 'years', to take the history's own days"
        recipe.scope.model.errors.warn(recipe.call.span, f"the simulated years move {lost}", mend)
    return simulated.reshape(-1, *history.shape[1:])


def _own_measures(targets: Sequence[Target]) -> dict[str, _Measure]:
    def measure(at: int, days: Floats) -> tuple[Floats, str]:
        unit = targets[at].whole.shown_in
        return days[:, :, at] / unit.scale, unit.text

    return {target.text: functools.partial(measure, at) for at, target in enumerate(targets)}


def _watched(node: t.Expression | None, scope: Scope, targets: Sequence[Target]) -> dict[str, _Measure]:
    """The quantities whose extreme days are kept."""
    if node is None or node.span.text in ("true", "false"):
        return _own_measures(targets) if node and node.span.text == "true" else {}

    def measure(item: t.Expression, days: Floats) -> tuple[Floats, str]:
        setting = evolve(scope.model.setting, scenarios=as_scenario_set(_outcomes(targets, days)))
        value = expressions.constant(item, Scope(scope.model.with_setting(setting), scope.name))
        if value.numbers.shape[2] > 1:
            raise error(item.span, "this has a value for each instance", "write 'sum(... over instance)'")
        if value.frame.scenarios is None:
            mend = "name something that the histories change, such as the net load, or write 'true'"
            raise error(item.span, "this is the same on every day, so it has no extreme days", mend)
        return value.numbers[:, :, 0] / value.shown_in.scale, value.shown_in.text

    items = node.items if isinstance(node, t.Items) else (node,)
    return {item.span.text: functools.partial(measure, item) for item in items}


def _history(target: Target, node: t.Expression) -> Floats:
    for part, value in sources_of(target, node):
        if isinstance(value, Value) and value.frame.periods:
            mend = 'use a column that covers many days, as in csv("year.csv", "pv")'
            raise error(part.span, f"'{part.span.text}' covers one day, so it is not a history", mend)
    data = long_column(target, node)
    if data is None or len(data.numbers) <= (target.scope.model.clock[0] or 1):
        mend = 'give one column that covers many days, as in csv("year.csv", "pv")'
        raise error(node.span, "this is not a history", mend)
    return target.fit_each(data, node)


def _seasons(node: t.Expression | None, scope: Scope, days: int, hours: float) -> tuple[Ints, list[str]]:
    """The season of each day from 1 January on, and the seasons' names. January is mid-season."""
    count = 1 if node is None else expressions.whole_number(node, scope, "the number of seasons", 1, 12)
    if node and (12 % count or node.span.text == "true"):
        raise error(node.span, "seasons are equal runs of whole months", "use 1, 2, 3, 4, 6 or 12")
    if node is None or count == 1:
        return np.zeros(days, np.int64), [""]
    months = _months(days, hours, node.span)
    length = 12 // count
    firsts = [season * length - length // 2 for season in range(count)]
    names = ["-".join(dict.fromkeys([_MONTHS[first], _MONTHS[first + length - 1]])) for first in firsts]
    return (months + length // 2) % 12 // length, names


def _months(days: int, hours: float, span: Span) -> Ints:
    covered = days * hours / 24
    years = round(covered / 365.25)
    if not years or abs(covered - years * 365.25) > 2 * years or hours > 7 * 24:
        raise error(
            span,
            f"seasons need whole years, but at one value a period the history lasts {covered:g} days",
            "give one value a period from 1 January on, or leave out 'seasons'",
        )
    day_of_year = ((np.arange(days) + 0.5) / days * years) % 1 * 365
    return np.asarray(np.searchsorted(_MONTH_ENDS, day_of_year))
