"""`correlation(...) = ...` fields, met by re-ordering the samples within each period."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from gridlang.arrays import Floats
from gridlang.diagnostics import Span, error
from gridlang.sampling.correlation import correlations, related_pairs
from gridlang.semantics import Context, Scope, expressions
from gridlang.syntax import tree as t
from gridlang.uncertainty.draws import Draw
from gridlang.uncertainty.outcomes import errors_at
from gridlang.uncertainty.targets import find_target

MOST_CORRELATED = 500
_WORTH_A_WARNING = 0.05
Matching: TypeAlias = Callable[[Floats, Floats, np.random.Generator], Floats]
_Quantity: TypeAlias = tuple[int, int]
"""A draw, and a place on its instance axis."""


def impose(
    model: Context,
    fields: Sequence[t.Field],
    draws: Sequence[Draw],
    levels: Sequence[Floats],
    matching: Matching,
    rng: np.random.Generator,
) -> None:
    """Re-order the `[scenario, period, instance]` levels of each draw in place. Pairs not named get 0."""
    wanted: dict[tuple[_Quantity, _Quantity], float] = {}
    for field in fields:
        wanted |= _pairs(model, field, draws)
    quantities = sorted({quantity for pair in wanted for quantity in pair})
    span = fields[-1].span
    _check_count(len(quantities), span)
    drawn = {at: _as_drawn(draws[at], levels[at]) for at in {at for at, _ in quantities}}
    misses = []
    for periods in sorted({draws[at].shape[0] for at, _ in quantities}):
        own = [quantity for quantity in quantities if draws[quantity[0]].shape[0] == periods]
        target = np.array([[wanted.get((a, b), float(a == b)) for b in own] for a in own])
        for period in range(periods):
            samples = np.column_stack([drawn[at][:, period, place] for at, place in own])
            with errors_at(span):
                matched = matching(samples, target, rng)
            misses.append(_worst_miss(matched, target))
            for (at, place), column in zip(own, matched.T, strict=True):
                # A quantile never falls as its level rises. Equal values keep a random order.
                order = np.lexsort((rng.random(len(column)), column))
                levels[at][order, period, place] = np.sort(levels[at][:, period, place])
    miss, asked, reached = max(misses)
    if miss > _WORTH_A_WARNING:
        message = f"the samples reach a correlation of {reached:.2f} where {asked:.2g} is wanted"
        mend = "draw more samples; very skewed distributions also limit how strong a correlation can be"
        model.errors.warn(span, message, mend)


def lost_correlation(
    names: Sequence[str], before: tuple[Floats, Floats], after: tuple[Floats, Floats]
) -> str:
    """The worst change in words, if one is worth a warning. Each side is values and weights for `correlations`."""
    first, second = related_pairs(*before)
    old, new = (correlations(*side)[first, second] for side in (before, after))
    if not (count := int((np.abs(new - old) > _WORTH_A_WARNING).sum())):
        return ""
    at, others = (
        np.abs(new - old).argmax(),
        f", and {count - 1} more by over {_WORTH_A_WARNING}" * (count > 1),
    )
    return f"the correlation of {names[first[at]]} and {names[second[at]]} from {old[at]:.2f} to {new[at]:.2f}{others}"


def _worst_miss(samples: Floats, target: Floats) -> tuple[float, float, float]:
    """Its size, and the correlation wanted and reached there. A constant column has none to miss."""
    varying = np.ptp(samples, axis=0) > 0
    if varying.sum() < 2:
        return 0.0, 0.0, 0.0
    wanted, reached = target[np.ix_(varying, varying)], np.corrcoef(samples[:, varying], rowvar=False)
    at = np.abs(wanted - reached).argmax()
    return abs(wanted.flat[at] - reached.flat[at]), wanted.flat[at], reached.flat[at]


def _check_count(count: int, span: Span) -> None:
    if count > MOST_CORRELATED:
        message = f"this correlates {count:,} quantities, over the limit of {MOST_CORRELATED}"
        raise error(span, message, "let a family share one draw, with 'same over instance'")


def _as_drawn(draw: Draw, levels: Floats) -> Floats:
    """Where one draw serves several periods or instances, their mean stands for it."""
    shared = tuple(axis for axis in (1, 2) if levels.shape[axis] == 1)
    return np.asarray(draw.law.quantile(levels).mean(axis=shared, keepdims=True))


def _pairs(model: Context, field: t.Field, draws: Sequence[Draw]) -> dict[tuple[_Quantity, _Quantity], float]:
    assert isinstance(field.target, t.Call)
    groups = [_quantities(model, argument, draws) for argument in field.target.arguments]
    everything = [quantity for group in groups for quantity in group]
    size, span = len(everything), field.target.span
    _check_count(size, span)
    if size < 2 or len(set(everything)) < size:
        mend = "name a family with several draws, or two things: 'correlation(a, b) = 0.5'"
        raise error(span, "a correlation is between different draws", mend)
    if len({draws[at].shape[0] for at, _ in everything}) > 1:
        message = "one of these is drawn for each period, and another once for all periods"
        raise error(span, message, "add 'same over time' to both, or to neither")

    scope, node = Scope(model, "correlation"), field.value
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    if isinstance(node, t.Items):
        rows = [row.items if isinstance(row, t.Items) else () for row in node.items]
        if len(rows) != size or any(len(row) != size for row in rows):
            mend = f"give {size} rows of {size} numbers, as in [[1, 0.4], [0.4, 1]] for two"
            raise error(
                node.span, f"this correlates {size} quantities, so the matrix has the wrong shape", mend
            )
        matrix = np.array(
            [[expressions.plain_number(x, scope, "a correlation") for x in row] for row in rows]
        )
        named = np.ones((size, size), bool)
    else:
        matrix = np.full((size, size), expressions.plain_number(node, scope, "a correlation"))
        named = group_of[:, None] != group_of if len(groups) > 1 else ~np.eye(size, dtype=bool)
    if not (np.abs(matrix) <= 1).all():
        raise error(node.span, "a correlation lies from -1 to 1", "write for example '0.4' or '40 %'")
    return {(everything[i], everything[j]): matrix[i, j] for i, j in np.argwhere(named)}


def _quantities(model: Context, argument: t.Argument, draws: Sequence[Draw]) -> list[_Quantity]:
    if argument.name or argument.over:
        raise error(
            argument.span, "'correlation' takes only what is drawn", "write 'correlation(a, b) = 0.5'"
        )
    target = find_target(model, argument.value)
    known = {
        position: (at, place if draw.shape[1] > 1 else 0)
        for at, draw in enumerate(draws)
        if draw.target.name == target.name
        for place, position in enumerate(draw.target.positions.tolist())
    }
    if not known.keys() >= set(target.positions.tolist()):
        mend = f"add for example '{target.text} ~ normal(sd = 10 %)'"
        raise error(argument.span, f"'{target.text}' is not drawn in this set", mend)
    return list(dict.fromkeys(known[position] for position in target.positions.tolist()))
