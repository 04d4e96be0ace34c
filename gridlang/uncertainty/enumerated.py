"""Sets with a scenario for each of something: outages, investment years, and the corners of intervals."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import error
from gridlang.semantics import Scope, Selection, Value, expressions
from gridlang.semantics.added_members import aside
from gridlang.semantics.calls import bind
from gridlang.semantics.years import SPAN, YEAR, listed_years
from gridlang.syntax import tree as t
from gridlang.uncertainty.listed import assigned
from gridlang.uncertainty.outcomes import Change, Outcomes, check_size, equally_likely, product, replacing
from gridlang.uncertainty.recipes import Recipe
from gridlang.uncertainty.targets import Target, find_target

INTACT = "intact"
_MOST_INTERVALS = 10


def outages(call: t.Call, scope: Scope) -> Outcomes:
    """One scenario for each instance that is in service. Each weighs as the share of time that it is out, if known."""
    intact = next((each.value for each in call.arguments if each.name and each.name.text == INTACT), None)
    named = evolve(call, arguments=tuple(each for each in call.arguments if each.value is not intact))
    nodes = bind(named, [f"family {at + 1}" for at in range(max(len(named.arguments), 1))]).values()
    targets = [_in_service(node, scope) for node in nodes]
    labels = [
        f"{target.name.partition('.')[0]}[{label}]"
        for target in targets
        for label in (target.scope.instances.labels if target.scope.instances else ())
    ]
    if len(set(labels)) < len(labels) or not labels:
        raise error(
            call.span, "name instances that are in service, each once", "write for example 'outages(line)'"
        )
    shares = np.concatenate([_share_of_time(target) for target in targets])
    has_intact = bool(intact and expressions.holds(intact, scope))
    if shares.sum() >= 1 or 0 < np.count_nonzero(shares) < len(shares):
        message = "these are out all the time" if shares.all() else f"{labels[shares.argmin()]} is never out"
        raise error(call.span, message, "give each a 'failure_rate' and a 'repair_time', or none of them")
    weights = (
        np.append(shares, [1 - shares.sum()] * has_intact)
        if shares.any()
        else np.ones(len(shares) + has_intact)
    )
    check_size(len(weights), sum(target.whole.frame.shape[2] for target in targets), call.span)
    stays, ends = 1 - np.eye(len(weights), len(labels)), np.cumsum([len(each.positions) for each in targets])
    changes = (
        Change(target, gain[:, None], np.zeros((1, 1, 1)))
        for target, gain in zip(targets, np.split(stays, ends[:-1], axis=1), strict=True)
    )
    return Outcomes((*labels, *[INTACT] * has_intact), weights / weights.sum(), tuple(changes))


def _in_service(node: t.Expression, scope: Scope) -> Target:
    found = expressions.evaluate(node, scope)
    if not isinstance(found, Selection) or "in_service" not in found.family.device.params:
        raise error(
            node.span, "an outage is of lines or generators", "write for example 'outages(line[1 .. 5])'"
        )
    target = find_target(scope.model, t.Member(node.span, node, t.Word(node.span, "in_service")))
    assert target.scope.instances is not None
    runs = np.flatnonzero(target.forecast.any(axis=(0, 1)))
    own = evolve(target.scope, instances=target.scope.instances.take(runs))
    return evolve(target, positions=target.positions[runs], scope=own)


def _share_of_time(target: Target) -> Floats:
    assert target.scope.instances is not None
    family, model, share = target.scope.instances.family, target.scope.model, np.ones(len(target.positions))
    for name in (aside(each, model.names.taken) for each in ("failure_rate", "repair_time")):
        found = model.members.whole(family, name) if name in family.device.params else None
        share *= found.numbers.mean(axis=(0, 1))[target.positions] if isinstance(found, Value) else 0
    return share


def years(call: t.Call, scope: Scope, evaluate: Callable[[t.Expression], Outcomes | None]) -> Outcomes:
    """Each stands for the years up to the next. `days` is one set for all, or a list with one for each."""
    arguments, firsts = bind(call, ["years"], ["days", "until"]), listed_years(call, scope)
    end = firsts[-1] + (firsts[-1] - firsts[-2] if len(firsts) > 1 else 1)
    if "until" in arguments:
        end = expressions.whole_number(arguments["until"], scope, "the end", int(firsts[-1]) + 1, 10**6)
    spans = np.diff(firsts, append=end)
    changes = (
        replacing(Target(name, call, Value.of(0), np.zeros(1, np.int64), None, scope), numbers[:, None, None])
        for name, numbers in ((YEAR, firsts), (SPAN, spans))
    )
    found = Outcomes(tuple(map(int, firsts)), spans / spans.sum(), tuple(changes))
    if not isinstance(days := arguments.get("days"), t.Items):
        shared = days and evaluate(days)
        return product(found, shared, call.span) if shared else found
    if len(days.items) != len(firsts):
        raise error(
            days.span,
            f"there are {len(firsts)} years, and {len(days.items)} sets",
            "give a set for each year",
        )
    parts = [(found.take(np.array([at])), evaluate(node)) for at, node in enumerate(days.items)]
    return _joined([product(year, own, call.span) if own else year for year, own in parts])


def _joined(parts: Sequence[Outcomes]) -> Outcomes:
    """One after another. Each changes only its own scenarios."""
    firsts, changes = np.cumsum([0, *map(len, parts)]), []
    for part, first in zip(parts, firsts.tolist(), strict=False):
        for change in part.changes:
            gain, offset = (
                np.ones((firsts[-1], *change.gain.shape[1:])),
                np.zeros((firsts[-1], *change.offset.shape[1:])),
            )
            gain[first : first + len(part)], offset[first : first + len(part)] = change.gain, change.offset
            changes.append(Change(change.target, gain, offset))
    whole = Outcomes(
        tuple(label for part in parts for label in part.labels),
        np.concatenate([part.probabilities for part in parts]),
        tuple(changes),
        fits=tuple(fit for part in parts for fit in part.fits),
    )
    if not any(part.members for part in parts):
        return whole
    owners = (
        first + (np.arange(len(part)) if part.owners is None else part.owners)
        for part, first in zip(parts, firsts, strict=False)
    )
    return evolve(
        whole, members=_joined([part.members or part for part in parts]), owners=np.concatenate(list(owners))
    )


def corners(recipe: Recipe) -> Outcomes:
    """Every pairing of the ends of some intervals. Each instance of a family has an interval of its own."""
    recipe.arguments([], [])
    ends: list[tuple[Target, Floats, Floats]] = []
    for target, field in assigned(recipe.scope.model, recipe.block):
        if not isinstance(span := field.value, t.Range) or span.step:
            raise error(field.value.span, "this is not an interval", f"write '{target.text} = LOW .. HIGH'")
        low, high = (
            target.fit(expressions.evaluate(end, target.scope), end) for end in (span.low, span.high)
        )
        ends.append((target, low, high))
    if not 0 < (count := sum(len(target.positions) for target, _, _ in ends)) <= _MOST_INTERVALS:
        message = f"there are {count} intervals, but there may be 1 to {_MOST_INTERVALS}"
        raise error(recipe.call.span, message, "let one param stand for values that move together")
    is_high = np.array(list(itertools.product((False, True), repeat=count)))
    cuts = np.cumsum([len(target.positions) for target, _, _ in ends])[:-1]
    return equally_likely(
        len(is_high),
        [
            replacing(target, np.where(own[:, None], high, low))
            for (target, low, high), own in zip(ends, np.split(is_high, cuts, axis=1), strict=True)
        ],
    )
