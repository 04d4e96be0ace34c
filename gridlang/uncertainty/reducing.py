"""`reduce`: the few scenarios that best stand for a set."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import error
from gridlang.sampling.correlation import matching_weights
from gridlang.sampling.reduction import extremes, heirs, reduce_backward
from gridlang.semantics import Scope, expressions
from gridlang.semantics.calls import bind
from gridlang.syntax import tree as t
from gridlang.uncertainty.correlations import MOST_CORRELATED, lost_correlation
from gridlang.uncertainty.outcomes import MOST_SCENARIOS, Outcomes, errors_at, for_all_instances

MOST_REDUCED = 5_000
"""Reduction holds the distance between every two scenarios."""
_SWITCHES = ("extremes", "keep_correlations", "refine")


def reduced(
    call: t.Call, scope: Scope, evaluate: Callable[[t.Expression], Outcomes | None]
) -> Outcomes | None:
    nodes, span = bind(call, ["set", "count"], _SWITCHES), call.span
    keep = expressions.whole_number(nodes["count"], scope, "the number to keep", 1, MOST_SCENARIOS)
    keeps_extremes, keeps_correlations, refines = (
        name in nodes and expressions.holds(nodes[name], scope) for name in _SWITCHES
    )
    if keeps_correlations and refines:
        mend = "keep 'refine' alone, which judges the plan on the whole set"
        raise error(span, "'refine' and 'keep_correlations' both set the probabilities", mend)
    if (whole := evaluate(nodes["set"])) is None or keep >= len(whole):
        return whole
    if whole.source:
        raise error(
            span, "a set that is to be refined cannot be reduced again", "put 'refine' on the last 'reduce'"
        )
    if len(whole) > MOST_REDUCED:
        message = f"cannot reduce {len(whole):,} scenarios: the limit is {MOST_REDUCED:,}"
        raise error(span, message, "start from fewer; a Latin hypercube covers the range with few samples")

    values = _changed_values(whole)
    blocks = [np.zeros((len(whole), 1)), *map(_in_shares, values.values())]
    protected = [
        at for block in blocks if keeps_extremes and (block != block[:1]).any() for at in extremes(block)
    ]
    points = np.hstack(blocks)
    with errors_at(span):
        kept, shares = reduce_backward(points, whole.probabilities, keep, [*protected, *whole.extremes])
    if refines:
        return evolve(whole.take(kept), probabilities=shares, source=whole, heirs=heirs(points, kept))
    names, table = _by_quantity(whole, values)
    if keeps_correlations:
        shares = matching_weights(table, whole.probabilities, kept, shares)
    if lost := lost_correlation(names, (table, whole.probabilities), (table[kept], shares)):
        mend = "keep more scenarios" + ", or add 'keep_correlations = true'" * (not keeps_correlations)
        scope.model.errors.warn(span, f"the reduction moves {lost}", mend)
    return evolve(whole.take(kept), probabilities=shares)


def _changed_values(outcomes: Outcomes) -> dict[str, Floats]:
    """Each parameter by scenario, period and instance."""
    values: dict[str, Floats] = {}
    for change in outcomes.changes:
        gain, offset = for_all_instances(change)
        before = values.get(change.target.name, change.target.whole.numbers)
        values[change.target.name] = gain * np.where(np.isfinite(before), before, 0) + offset
    return {name: np.broadcast_to(each, (len(outcomes), *each.shape[1:])) for name, each in values.items()}


def _in_shares(numbers: Floats) -> Floats:
    """Of the largest magnitude, so that units do not matter. An absent limit counts as far, not infinitely far."""
    block = numbers.reshape(len(numbers), -1)
    return np.clip(block / (np.abs(block[np.isfinite(block)]).max(initial=0) or 1), -2, 2)


def _by_quantity(outcomes: Outcomes, values: dict[str, Floats]) -> tuple[list[str], Floats]:
    """The first of those that vary: their names, and their values by scenario and period."""
    axes = {change.target.name: change.target.whole.frame.instances for change in outcomes.changes}
    found: dict[str, Floats] = {}
    for name, numbers in values.items():
        (family, _, member), axis = name.partition("."), axes[name]
        varies = np.isfinite(numbers).all(axis=(0, 1)) & (numbers != numbers[:1]).any(axis=(0, 1))
        for at in np.flatnonzero(varies)[: MOST_CORRELATED - len(found)]:
            own = f"{family}[{axis.labels[at]}].{member}" if axis and member and len(varies) > 1 else name
            found[own] = numbers[..., at]
    table = np.stack(np.broadcast_arrays(*found.values()), -1) if found else np.zeros((len(outcomes), 1, 1))
    return list(found), table
