"""Sequential quadratic programming in the decisions alone. Each iterate is a solved power flow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, add_at, max_at
from gridlang.ir import Problem, Template
from gridlang.ir.expansion import Expansion
from gridlang.methods.reduced.master import Master
from gridlang.methods.reduced.structure import Reduction
from gridlang.methods.reduced.tangents import Iterate, Model, Network, Tangent
from gridlang.methods.runtime import Executor, Run, stream_tasks
from gridlang.passes import Lowered

_MOST_STEPS, _SHARE_OF_GAP, _STILL = 25, 0.5, 1e-7
_NUMBERS_AT_ONCE, _MOST_NUMBERS, _MOST_STATES_KEPT = 6_000_000, 40_000_000, 20_000_000
_VECTOR = 32
"""Arrays of fewer operating points are slow."""


@frozen(eq=False)
class Found:
    """`costs` and `bounds` are by unit. A unit that has no true point has an infinite cost, and its last iterate.

    `point` is that of the master's problem, and `duals` are those of its rows, by tag. The rest is by point.
    """

    at: Iterate
    costs: Floats
    bounds: Floats
    point: Floats
    duals: tuple[Ints, Floats]
    violations: Floats
    is_inexact: Bools


def allowance(costs: Floats, gap: float) -> Floats:
    """How far each unit may be from its bound. One that costs next to nothing counts as an average one."""
    sizes = np.abs(np.where(np.isfinite(costs), costs, 0))
    return np.asarray(gap * (0.95 if len(costs) == 1 else _SHARE_OF_GAP) * (sizes + sizes.mean()) / 2 + 1e-9)


def tolerance(gap: float) -> float:
    """By what share of its terms a limit may be passed. That is well inside the AC check's."""
    return float(np.clip(gap / 50, 1e-7, 2e-5))


def first_iterate(reduction: Reduction, part: Template) -> Iterate:
    decisions = [each.start()[reduction.decisions] for each, _ in slices(part, part.width)]
    nothing = np.zeros((0, part.count))
    return Iterate(
        np.hstack(decisions),
        nothing,
        np.zeros((len(reduction.outputs), part.count)),
        nothing.astype(np.int64),
        nothing,
    )


def slices(part: Template, numbers: int, points: Ints | None = None) -> Iterator[tuple[Template, Ints]]:
    """Flat templates, with the operating points of each. A point takes so many `numbers`."""
    points = np.arange(part.count) if points is None else points
    most = _NUMBERS_AT_ONCE // numbers // _VECTOR * _VECTOR or min(_MOST_NUMBERS // numbers + 1, _VECTOR)
    for own in np.split(points, range(most, len(points), most)):
        yield part.flattened(own), own


def evaluate(
    reduction: Reduction, part: Template, at: Iterate, points: Ints, run: Run, master: Master | None = None
) -> tuple[Tangent, Model | None] | None:
    """At some operating points, and with a `master` also the model for its next step. None if it is cut off."""
    jacobian, room = reduction.jacobian, master.room() if master else np.zeros((2, 0, part.count))
    each = jacobian.elimination.size + part.width + 4 * len(jacobian.unknowns) * room.shape[1]
    keeps_states = len(reduction.states) * part.count <= _MOST_STATES_KEPT
    tasks = (
        (reduction, some, at.take(own), keeps_states, master and master.chosen, room[..., own])
        for some, own in slices(part, each, points)
    )
    # Without the kernel, threads would only wait for each other.
    run = run if jacobian.elimination.compiled or run.executor.remote else evolve(run, executor=Executor())
    found = list(stream_tasks(_evaluate, tasks, run))
    if sum(len(tangent.level) for tangent, _ in found) < len(points):
        return None
    tangents, models = zip(*found, strict=True)
    return Tangent.joined(tangents), Model.joined(models) if master else None


@np.errstate(all="ignore")
def _evaluate(
    reduction: Reduction,
    part: Template,
    at: Iterate,
    keeps_states: bool,
    chosen: Ints | None,
    room: Floats,
    _: Run,
) -> tuple[Tangent, Model | None]:
    network = Network(reduction, part, at)
    tangent, multipliers = network.tangent(keeps_states=keeps_states)
    return tangent, None if chosen is None else network.model(multipliers, chosen, room)


@np.errstate(all="ignore")
def descend(
    reduction: Reduction,
    part: Template,
    expansion: Expansion,
    lowered: Lowered,
    start: Iterate,
    run: Run,
    wanted: Bools | None = None,
) -> Found | None:
    """With the integers of `lowered` relaxed. None if the devices' own rows have no solution, or time has run out.

    Units that are not `wanted` stay at their start, and get neither cost nor bound.
    """
    master = Master(reduction, expansion, lowered, start.decisions)
    if master.infeasible:
        return None
    units, at = master.units, start.take(np.arange(part.count))
    at.output_prices = master.first_prices(at.output_prices)
    open_ = np.ones(units, bool) if wanted is None else wanted.copy()
    radius, strides = np.full(units, np.inf), np.full(units, np.inf)
    best, bounds, best_x, last_x = (
        np.full(units, np.inf),
        np.full(units, -np.inf),
        master.x.copy(),
        master.x.copy(),
    )
    last_costs, last_violations, last_bounds = best.copy(), best.copy(), bounds
    tangent, model, allowed = None, None, tolerance(run.gap)
    ignored = _of_relaxed_integers(lowered)
    for step in range(_MOST_STEPS + 1):
        at.decisions, points = master.decisions(), np.flatnonzero(open_[master.unit_of_point] | (step == 0))
        if (new := evaluate(reduction, part, at, points, run.finishing(), master)) is None:
            break
        if tangent is None or model is None:
            tangent, model = new
            assert model is not None
        else:
            assert new[1] is not None
            tangent.put(points, new[0])
            model.put(points, new[1])
        point = master.point(tangent.outputs)
        costs, diverged = (
            expansion.costs.at(point),
            max_at(master.unit_of_point, ~tangent.converged, units) > 0,
        )
        violations = np.maximum(
            max_at(master.unit_of_point, tangent.violation, units),
            worst_misses(lowered.problem, point, units, ignored),
        )
        holds = open_ & (violations <= allowed)
        # A limit that is passed within its tolerance must not make the answer look better.
        gains = add_at(master.unit_of_point, tangent.gain, units) * holds
        costs, room = costs + gains, allowance(costs, run.gap)
        improved = holds & (costs <= best + 0.01 * room)
        best[improved], own = costs[improved], improved[master.unit_of_column]
        best_x[own], bounds = (
            master.x[own],
            np.where(open_, np.maximum(bounds, master.bounds(tangent, at)), bounds),
        )
        run.report(*((bounds[0], best[0]) if units == 1 else ()))

        may_close = max_at(master.unit_of_point, ~tangent.is_tight, units) == 0
        is_level = np.abs(costs - last_costs) <= np.where(may_close, 1e-5, 0.05) * room
        is_stuck = ~holds & (np.abs(violations - last_violations) <= 1e-3 * violations) & ~diverged
        # Where limits are passed at a steep price, a bound that has stopped rising has taken in that price.
        is_stuck |= (
            ~holds
            & master.is_elastic
            & (bounds - last_bounds <= 0.02 * (bounds - costs))
            & (bounds - costs > np.abs(costs))
        )
        is_done = (
            ((best - bounds <= room) & (gains <= 0.1 * room))
            | (holds & is_level & (last_violations <= 100 * allowed))
            | (strides < _STILL)
        )
        open_ &= ~((is_done | is_stuck) & (step > 0) | (diverged & (step == 0)))
        if not open_.any() or step == _MOST_STEPS or run.stopped():
            break
        if len(tangent.states):
            at.states = np.where(tangent.converged, tangent.states, at.states if len(at.states) else 1)
        # A step that gains neither cost nor feasibility was too long for the model.
        failed = (violations > np.maximum(0.7 * last_violations, allowed)) | (
            holds & (costs > last_costs) & (last_violations <= allowed)
        )
        radius = np.where(diverged | (failed & (step > 1)), strides / 2, 2 * radius)
        retreating, before = (open_ & diverged)[master.unit_of_column], master.x.copy()
        if (open_ & ~diverged).any() and not master.step(model, tangent, at, open_ & ~diverged, radius, run):
            break
        master.x[retreating] = (before + last_x)[retreating] / 2
        last_x = np.where(retreating, last_x, before)
        strides, last_bounds = master.strides(last_x), bounds
        last_costs, last_violations = (
            np.where(diverged, last_costs, costs),
            np.where(diverged, last_violations, violations),
        )
    if tangent is None:
        return None
    own = np.isfinite(best)[master.unit_of_column]
    if (moved := own & (master.x != best_x)).any():
        master.x[moved] = best_x[moved]
        at.decisions = master.decisions()
        points = np.flatnonzero(np.isin(master.unit_of_point, master.unit_of_column[moved]))
        if (new := evaluate(reduction, part, at, points, run.finishing())) is None:
            return None
        tangent.put(points, new[0])
    at = evolve(at, decisions=master.decisions(), states=np.nan_to_num(tangent.states))
    return Found(
        at,
        best,
        bounds,
        master.point(tangent.outputs),
        master.duals(tangent, at),
        tangent.violation,
        tangent.is_inexact,
    )


def _of_relaxed_integers(lowered: Lowered) -> Bools:
    """The atoms of integers that are not yet fixed. A count of switchings means nothing between whole numbers."""
    problem, program = lowered.problem, lowered.program
    is_open = np.isin(
        np.arange(len(problem.columns)), lowered.columns[program.integer & (program.lower < program.upper)]
    )
    return np.asarray(problem.made_from(is_open) & ~problem.variables)


def worst_misses(problem: Problem, x: Floats, units: int, ignored: Bools | None = None) -> Floats:
    """The worst miss of the master's own rows in each unit, with the true outputs. Rows of `ignored` ones pass."""
    worst, least = np.zeros(units), problem.least_sizes(x)
    for rows in problem.constraints:
        if rows.lazy:
            continue
        miss = rows.miss(x, problem.columns.integer, least * (1 + 9 * rows.relaxed))
        if ignored is not None and ignored.any():
            miss = np.where(rows.body.all_terms(~ignored[rows.body.columns]), miss, 0)
        if miss.max() > _STILL:
            worst = np.maximum(worst, max_at(unit_of(problem, rows.tags, units), miss, units))
    return worst


def unit_of(problem: Problem, tags: Ints, units: int) -> Ints:
    return np.maximum(problem.provenance.operating_points(tags)[0], 0) * (units > 1)
