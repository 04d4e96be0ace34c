"""The elastic form of a problem: some limits may give way, and the slack is the cost."""

from collections.abc import Set

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, join, max_at
from gridlang.infeasibility.groups import Catalogue, Grouped
from gridlang.ir import Affine, Axes, Constraint, Origin, Problem, ProblemBuilder
from gridlang.semantics import Compiled, Limit
from gridlang.syntax import tree as t

LARGE = 60_000
"""With more columns than this, each period has slacks of its own, so that the problem still falls apart."""

_LEAST_SIZE = 0.05
_ROOM, _INTEGER_ROOM = 100.0, 3.0
_SQUARE_ROOM = 0.01, 2.0
_BESIDE_SHEDDING = 1e-5


@frozen(eq=False)
class Elastic:
    """A slack is the relative change of one group's limit. `shed` are the shares taken off the fixed powers."""

    problem: Problem
    slacks: Ints
    groups: Ints
    shed: Ints

    def slack(self, x: Floats) -> dict[int, float]:
        most = max_at(self.groups, x[self.slacks], int(self.groups.max(initial=-1)) + 1)
        return {int(group): float(most[group]) for group in np.flatnonzero(most)}


def elastic(
    compiled: Compiled, found: Catalogue, loose: Set[int], *, shedding: bool = False, loss_price: float = 0.0
) -> Elastic:
    """`loss_price` is the cost of losing all the fixed power. It keeps a relaxation from inventing losses."""
    problem, order = compiled.problem, np.array(sorted(loose), np.int64)
    builder = ProblemBuilder(problem)
    parts = [(each, mask) for each in found.limits if (mask := np.isin(each.groups, order)).any()]
    for each, mask in parts:
        if each.limit.rows is None:
            builder.constraints.append(_bounds_as_rows(each, mask, problem))
            _widen(builder, each.limit, mask, compiled)
    for limit in found.implied:
        _widen(builder, limit, np.ones(limit.frame.size, bool), compiled)

    points = compiled.operating_points
    by_period = bool(found.caps) or len(problem.columns) > LARGE * min(points.shape[0], 5)
    axes = Axes(points.scenarios, points.periods if by_period else None, tuple(order.tolist()))
    slack_tags = builder.tags(Origin("slack", None, axes))
    row_tags = join([each.tags[mask] for each, mask in parts if each.limit.rows is not None], np.int64)
    row_groups = join([each.groups[mask] for each, mask in parts if each.limit.rows is not None], np.int64)
    sorting = np.argsort(row_tags)
    row_tags, row_groups = row_tags[sorting], row_groups[sorting]

    firm, slackened = [], []
    for rows in builder.constraints[: len(problem.constraints)]:
        mask = np.isin(rows.tags, row_tags)
        firm += [rows.take(~mask)] if not mask.all() else []
        if mask.any():
            part = evolve(rows.take(mask), equality=False)
            groups = row_groups[np.searchsorted(row_tags, part.tags)]
            slackened += [(part, groups), (evolve(part, body=-part.body), groups)][: 1 + rows.equality]
    bounded = [(each, mask) for each, mask in parts if each.limit.rows is None]
    for rows, (each, mask) in zip(builder.constraints[len(problem.constraints) :], bounded, strict=True):
        finite = np.isfinite(rows.body.constant)
        slackened += [(rows.take(finite), each.groups[mask][finite])] if finite.any() else []

    places = [_places(problem, rows.tags, axes, np.searchsorted(order, groups)) for rows, groups in slackened]
    every = join(places, np.int64)
    used, own = (every, np.arange(len(every))) if found.caps else np.unique(every, return_inverse=True)
    slack_groups = order[used % max(len(order), 1)]
    needs_big_m = any(rows.when is not None for rows, _ in slackened)
    most = np.full(len(used), _ROOM / _LEAST_SIZE if needs_big_m else np.inf)
    if found.caps:
        most = np.array([found.caps[group] for group in slack_groups.tolist()])
    slacks = builder.add_columns(slack_tags[used], 0, most)
    builder.constraints = firm
    parts_of_own = np.split(own, np.cumsum([len(place) for place in places], dtype=np.int64))
    for (rows, _), index in zip(slackened, parts_of_own, strict=False):
        size = np.maximum(np.abs(rows.body.constant), _LEAST_SIZE * builder.magnitude(rows.body))
        room = Affine.of_columns(slacks[index]) * size
        builder.constraints.append(evolve(rows, body=rows.body - room))
    cost, shed = Affine.of_columns(slacks).total(), np.empty(0, np.int64)
    if shedding:
        shed = _add_shedding(builder, compiled, found.balances)
        cost = cost * _BESIDE_SHEDDING + Affine.of_columns(shed).total()
    if loss_price:
        cost = cost + _losses(problem, found.balances) * (loss_price * len(slacks) / max(len(order), 1))
    # What was proved of the atoms rested on the narrower bounds.
    lower, upper = builder.columns.lower, builder.columns.upper
    for atom in builder.atoms:
        lower[atom.columns], upper[atom.columns] = atom.interval(lower, upper)
    return Elastic(builder.build(cost, problem.objective_tag), slacks, slack_groups, shed)


def _places(problem: Problem, tags: Ints, axes: Axes, positions: Ints | int) -> Ints:
    """The element of `axes` for each tag. One that lacks an axis counts as the first along it."""
    scenario, period = (np.maximum(each, 0) for each in problem.provenance.operating_points(tags))
    _, periods, width = axes.shape
    return np.asarray((scenario * periods + period % periods) * width + positions)


def _bounds_as_rows(each: Grouped, mask: Bools, problem: Problem) -> Constraint:
    limit, columns = each.limit, problem.columns
    own = limit.subject.spread(limit.frame).take(mask).columns
    ends = (columns.upper if limit.side > 0 else columns.lower)[own]
    return Constraint((Affine.of_columns(own) - ends) * limit.side, False, columns.tags[own])


def _widen(builder: ProblemBuilder, limit: Limit, mask: Bools, compiled: Compiled) -> None:
    """Products and conditions need finite bounds, so a bound moves far but stays."""
    old, own = compiled.problem.columns, limit.subject.spread(limit.frame).take(mask).columns
    ends = (old.upper if limit.side > 0 else old.lower)[own]
    power = dict(limit.subject.dimension or ()).get("kW")
    typical = np.maximum(old.scale[own], compiled.base_power**power if power else 0)
    room = np.where(old.integer[own], _INTEGER_ROOM * (np.abs(ends) + 3), _ROOM * (np.abs(ends) + typical))
    node = limit.node
    is_square = isinstance(node, t.Operation) and node.operator == "^" and node.operands[1].span.text == "2"
    wider = ends * _SQUARE_ROOM[limit.side > 0] if is_square else ends + limit.side * room
    (builder.columns.upper if limit.side > 0 else builder.columns.lower)[own] = wider


def _add_shedding(builder: ProblemBuilder, compiled: Compiled, balances: Ints) -> Ints:
    axes = Axes(compiled.operating_points.scenarios, compiled.operating_points.periods)
    shed = builder.add_columns(builder.tags(Origin("shed", None, axes)), 0, 1)
    for position, rows in enumerate(builder.constraints):
        if (mask := np.isin(rows.tags, balances)).any():
            shares = Affine.of_columns(shed[_places(compiled.problem, rows.tags, axes, 0)])
            builder.constraints[position] = evolve(
                rows, body=rows.body - shares * (rows.body.constant * mask)
            )
    return shed


def _losses(problem: Problem, balances: Ints) -> Affine:
    """What the formulation's own variables take out of the balances, as a share of the fixed powers."""
    rows = Affine.stack([rows.body.take(np.isin(rows.tags, balances)) for rows in problem.constraints])
    provenance, fixed = problem.provenance, np.abs(rows.constant).sum()
    physics = np.array([origin.physics for origin in provenance.origins])
    taken = rows.with_terms(physics[provenance.origin_index(problem.columns.tags[rows.columns])])
    return taken.with_constant(np.zeros(len(taken))).total().merged() * (-1 / (fixed or 1.0))
