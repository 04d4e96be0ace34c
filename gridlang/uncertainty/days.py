"""`typical_days`: a long history, cut into the model's days and clustered."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, Label
from gridlang.diagnostics import Span, error
from gridlang.sampling import clustering
from gridlang.sampling.markov import simulate_years
from gridlang.semantics import Scope, Value, expressions
from gridlang.syntax import tree as t
from gridlang.uncertainty.histories import long_column, sources_of
from gridlang.uncertainty.listed import assigned
from gridlang.uncertainty.outcomes import Outcomes, check_size, equally_likely, errors_at, replacing, width_of
from gridlang.uncertainty.recipes import Recipe
from gridlang.uncertainty.targets import Target

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_ENDS = np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MOST_CLUSTERS = 366
_MOST_YEARS = 100


def typical_days(recipe: Recipe) -> Outcomes:
    nodes, scope, span = (
        recipe.arguments(["count"], ["seasons", "years", "seed"]),
        recipe.scope,
        recipe.call.span,
    )
    count = expressions.whole_number(nodes["count"], scope, "the number of days", 1, _MOST_CLUSTERS)
    years = 0
    if "years" in nodes:
        years = expressions.whole_number(nodes["years"], scope, "the number of years", 0, _MOST_YEARS)
    given = assigned(scope.model, recipe.block)
    if not given:
        mend = 'follow it with for example \'{ sun = csv("year.csv", "pv") }\''
        raise error(span, "'typical_days' needs a history", mend)
    periods, hours = scope.model.clock[0] or 1, scope.model.clock[1]
    columns = [_history(target, field.value) for target, field in given]
    for (_, field), column in zip(given, columns, strict=True):
        if len(column) % periods:
            message = f"this has {len(column)} values, which are not whole days of {periods} periods"
            raise error(field.value.span, message, "give whole days, with one value a period")
        if len(column) != len(columns[0]):
            message = f"this has {len(column)} values, but the first history has {len(columns[0])}"
            raise error(field.value.span, message, "give them all for the same days")
    history, targets = np.column_stack(columns), [target for target, _ in given]
    check_size(len(history) // periods * max(years, 1), width_of(targets), span)
    groups, names = _seasons(nodes.get("seasons"), scope, len(history) // periods, periods * hours)

    rng = recipe.generator(nodes.get("seed"))
    with errors_at(span):
        if years:
            history, groups = simulate_years(history, periods, years, rng), np.tile(groups, years)
        days = history.reshape(-1, periods, len(targets))
        clusters = clustering.typical_days(days, count, rng, groups if len(names) > 1 else None)

    def outcomes(values: Floats) -> Outcomes:
        changes = [replacing(target, values[:, :, at : at + 1]) for at, target in enumerate(targets)]
        return equally_likely(len(values), changes)

    labels: list[Label] = [*range(1, count + 1)]
    if len(names) > 1:
        labels = [f"{name} {label}" if count > 1 else name for name in names for label in labels]
    return evolve(
        outcomes(clusters.centres),
        labels=tuple(labels),
        probabilities=clusters.weights,
        members=outcomes(days),
        owners=clusters.membership,
    )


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
