"""Branch and bound on a few integers, with a tree for each unit. In one round, all trees take one step."""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from attrs import define, evolve

from gridlang.arrays import Bools, Floats, Ints, max_at
from gridlang.ir import Program
from gridlang.methods.reduced.sqp import Found, allowance, unit_of
from gridlang.methods.reduced.tangents import Iterate
from gridlang.methods.runtime import Run
from gridlang.passes import Lowered

Descent: TypeAlias = Callable[[Program, Iterate, Bools], Found | None]
_WHOLE, _ROUNDS_OF_ONE, _ROUNDS_OF_MANY = 1e-4, 4, 12
"""The rounds are those of a run with no time limit."""


@define(eq=False)
class _Nodes:
    """One node of each tree. The ranges and `x` are by integer, the rest by unit."""

    lower: Floats
    upper: Floats
    x: Floats
    costs: Floats
    """Where the relaxation is inexact, these guide the search in place of the bounds. Infinite once closed."""
    bounds: Floats


def branch(
    lowered: Lowered, root: Found, rounded: Found, descend: Descent, run: Run
) -> tuple[Program | None, Floats]:
    """Returns the program fixed at the best integers, if some are better than those `rounded`; and the bounds."""
    program, units = lowered.program, len(root.costs)
    columns = np.flatnonzero(program.integer)
    owner = unit_of(lowered.problem, program.column_tags[columns], units)

    def integers(found: Found) -> Floats:
        return np.nan_to_num(lowered.start(found.point))[columns]

    def within(lower: Floats, upper: Floats) -> Program:
        narrowed = evolve(program, lower=program.lower.copy(), upper=program.upper.copy())
        narrowed.lower[columns], narrowed.upper[columns] = lower, upper
        return narrowed

    def add(lower: Floats, upper: Floats, found: Found, wanted: Bools, floor: Floats) -> None:
        x, costs = integers(found), np.where(wanted, found.costs, np.inf)
        is_whole = max_at(owner, np.abs(x - np.round(x)), units) <= _WHOLE
        is_better = is_whole & (costs < best)
        best[is_better], chosen[is_better[owner]] = costs[is_better], np.round(x[is_better[owner]])
        bounds = np.where(wanted, np.maximum(found.bounds, floor), np.inf)
        nodes.append(_Nodes(lower, upper, x, np.where(is_whole, np.inf, costs), bounds))

    best, chosen, nodes = rounded.costs.copy(), np.round(integers(rounded)), list[_Nodes]()
    add(program.lower[columns], program.upper[columns], root, np.ones(units, bool), root.bounds)
    most = math.inf if run.deadline.limit < math.inf else _ROUNDS_OF_ONE if units == 1 else _ROUNDS_OF_MANY
    for _ in itertools.takewhile(lambda done: done < most and not run.stopped(), itertools.count()):
        costs = np.array([each.costs for each in nodes])
        slots, wanted = costs.argmin(axis=0), costs.min(axis=0) < best - allowance(best, run.gap) / 2
        if not wanted.any():
            break
        run.log.methods["branch and bound"] = None
        lower, upper, x = (_picked(nodes, name, slots[owner]) for name in ("lower", "upper", "x"))
        floor, is_cut = _picked(nodes, "bounds", slots), _most_fractional(x, owner) & wanted[owner]
        sides = (np.where(is_cut, np.ceil(x), lower), upper), (lower, np.where(is_cut, np.floor(x), upper))
        children = [descend(within(*side), root.at, wanted) for side in sides]
        for slot, each in enumerate(nodes):
            each.costs[is_taken := wanted & (slots == slot)] = np.inf
            each.bounds[is_taken & all(children)] = np.inf
        for side, child in zip(sides, children, strict=True):
            if child:
                add(*side, child, wanted, floor)
    bounds = np.min([each.bounds for each in nodes], axis=0)
    return within(chosen, chosen) if (best < rounded.costs).any() else None, bounds


def _picked(nodes: list[_Nodes], name: str, slots: Ints) -> Floats:
    return np.asarray(np.array([getattr(each, name) for each in nodes])[slots, np.arange(len(slots))])


def _most_fractional(x: Floats, owner: Ints) -> Bools:
    """One integer of each unit."""
    order = np.argsort(-np.abs(x - np.round(x)), kind="stable")
    return np.isin(np.arange(len(x)), order[np.unique(owner[order], return_index=True)[1]])
