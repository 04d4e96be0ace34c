"""A part of a template, from its start values to true points and bounds: with lazy rows, integers and loops."""

from __future__ import annotations

import numpy as np
from attrs import define, evolve

from gridlang.arrays import Bools, Floats, Ints, add_at, join, max_at
from gridlang.ir import Affine, Constraint, Problem, Program, Template
from gridlang.ir.expansion import Expansion
from gridlang.methods import policy
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.reduced.branching import branch
from gridlang.methods.reduced.sqp import (
    Found,
    allowance,
    descend,
    evaluate,
    first_iterate,
    slices,
    tolerance,
    unit_of,
    worst_misses,
)
from gridlang.methods.reduced.structure import Reduction
from gridlang.methods.reduced.tangents import FEW_CONTROLS, Iterate, Network
from gridlang.methods.runtime import Run
from gridlang.passes import CONIC, lower

_MOST_RESTRICTIONS, _MOST_ROUNDINGS, _MOST_TURNS = 6, 4, 40


@define(eq=False)
class Settled:
    """`costs` and `bounds` are by unit, the rest by point. `duals` are for the master's rows with these `tags`."""

    at: Iterate
    costs: Floats
    bounds: Floats
    tags: Ints
    duals: Floats
    violations: Floats
    is_inexact: Bools


def solve_part(reduction: Reduction, part: Template, units: int, start: Iterate | None, run: Run) -> Settled:
    """`part` has a scenario for each unit, or is one. Raises `NotConvexError` if the master is not convex."""
    run.log.methods["reduced space"] = None
    rows = [each.tags for each in reduction.master(part).problem.constraints]
    tags, at = np.unique(join(rows, np.int64)), start or first_iterate(reduction, part)
    settled = Settled(
        at,
        np.full(units, np.inf),
        np.full(units, -np.inf),
        tags,
        np.zeros((len(tags), part.count)),
        np.zeros(part.count),
        np.zeros(part.count, bool),
    )
    open_ = np.ones(units, bool)
    if part.flat and start is None and (len(reduction.controls) > FEW_CONTROLS or run.options.hurried):
        open_ = ~_try_start_values(reduction, part, settled, run)
    if not open_.any() or (run.options.hurried and np.isfinite(settled.costs).all()):
        return settled
    points = np.flatnonzero(open_.repeat(part.count // units))
    some = part if open_.all() else part.part(np.flatnonzero(open_))
    solver = _Solver(reduction, some, units > 1, run)
    if (found := solver.solve(at.take(points))) is not None:
        # A unit whose start is true keeps it, unless a better point has been found.
        better = found.costs <= settled.costs[open_]
        own = better.repeat(part.count // units)
        if len(at.states) != len(found.at.states) and not (own.all() and open_.all()):
            found.at.states = at.states = at.states[:0]
        at.put(points[own], found.at.take(own))
        settled.costs[np.flatnonzero(open_)[better]] = found.costs[better]
        settled.bounds[open_] = np.maximum(settled.bounds[open_], found.bounds)
        settled.violations[points], settled.is_inexact[points] = found.violations, found.is_inexact
        tag, point = solver.expansion.in_template(found.duals[0])
        known = np.isin(tag, tags) & own[point]
        np.add.at(
            settled.duals, (np.searchsorted(tags, tag[known]), points[point[known]]), found.duals[1][known]
        )
    return settled


def relaxed_bounds(relaxation: Reduction, part: Template, units: int, run: Run) -> Floats:
    """Of a meshed network without its angles, whose loop flows are then controls."""
    found = _Solver(relaxation, part, units > 1, run.quiet()).relax(first_iterate(relaxation, part))
    return np.full(units, -np.inf) if found is None else found.bounds


def infeasible_units(reduction: Reduction, part: Template, units: int, start: Iterate, run: Run) -> Bools:
    """A bound over zero on an objective of zero is a proof."""
    master = reduction.master(part)
    master = evolve(master, problem=evolve(master.problem, objective=Affine.of_constant(0)))
    start = evolve(start, output_prices=0 * start.output_prices, limit_prices=0 * start.limit_prices)
    found = _Solver(evolve(reduction, master=master), part, units > 1, run.quiet()).relax(start)
    return np.zeros(units, bool) if found is None else found.bounds > 1e-3


def equation_duals(reduction: Reduction, network: Network, at: Iterate, tags: Ints) -> Floats:
    """For those of the sorted `tags` that belong to the network, the objective's slope in each row's limit."""
    duals, multipliers = np.zeros((len(tags), at.decisions.shape[1])), network.tangent(keeps_states=False)[1]
    own = np.isin(reduction.equation_tags, tags)
    duals[np.searchsorted(tags, reduction.equation_tags[own])] = -multipliers[
        reduction.jacobian.atom_count :
    ][own]
    limits = np.append(-1, reduction.limits.tags)[at.limits]
    slot, point = np.nonzero(np.isin(limits, tags))
    duals[np.searchsorted(tags, limits[slot, point]), point] = -at.limit_prices[slot, point]
    return duals


@np.errstate(all="ignore")
def _try_start_values(reduction: Reduction, part: Template, settled: Settled, run: Run) -> Bools:
    """Which operating points are optimal as they start, as most are when nothing has to be curtailed."""
    master, at, decisions = reduction.master(part), settled.at, reduction.decisions
    bare = evolve(master, problem=evolve(master.problem, constraints=()))
    expansion = Expansion(bare, np.append(decisions, np.arange(part.width, master.width)), by_scenario=True)
    problem, columns = expansion.problem, expansion.columns
    x = np.zeros(len(problem.columns))
    slopes = add_at(problem.objective.columns, problem.objective.weights, len(x))
    at.output_prices = slopes[columns[len(decisions) :]]
    if (evaluated := evaluate(reduction, part, at, np.arange(part.count), run.finishing())) is None:
        return np.zeros(part.count, bool)
    tangent, holds = evaluated[0], []
    x[columns], at.states = np.vstack([at.decisions, tangent.outputs]), np.nan_to_num(tangent.states)
    for some, own in slices(master, master.width):
        values = some.data()
        values[expansion.variables] = x[columns[:, own]]
        values, integer = some.problem.complete(values), some.problem.columns.integer | some.is_data
        least = some.problem.least_sizes(values) * ~some.is_data
        misses = [rows.miss(values, integer, least).max(axis=0) for rows in some.problem.constraints]
        misses.append(np.abs(values[decisions] % 1)[integer[decisions]].max(axis=0, initial=0))
        holds.append(np.max([tangent.violation[own], *misses], axis=0) <= tolerance(run.gap))
    settled.costs = np.where(np.concatenate(holds), expansion.costs.at(problem.complete(x)), np.inf)
    if problem.atoms:
        return np.zeros(part.count, bool)
    slopes, own = slopes[columns[: len(decisions)]], columns[: len(decisions)]
    slopes[np.searchsorted(decisions, reduction.controls)] += tangent.slopes
    reach = np.where(
        slopes > 0, at.decisions - problem.columns.lower[own], problem.columns.upper[own] - at.decisions
    )
    falls = np.where(slopes == 0, 0, np.abs(slopes) * reach).sum(axis=0)
    settled.bounds = np.where(tangent.is_bound, expansion.costs.at(x) - falls, -np.inf)
    return np.asarray(settled.costs - settled.bounds <= 1e-4 * allowance(settled.costs, run.gap) + 1e-12)


class _Solver:
    def __init__(self, reduction: Reduction, part: Template, by_scenario: bool, run: Run) -> None:
        self._reduction, self._part, self._run = reduction, part, run
        master = reduction.master(part)
        variables = np.append(reduction.decisions, np.arange(part.width, master.width))
        self.expansion = Expansion(master, variables, by_scenario=by_scenario)
        self._lowered = lower(self.expansion.problem, CONIC)

    def relax(self, start: Iterate) -> Found | None:
        return descend(self._reduction, self._part, self.expansion, self._lowered, start, self._run)

    def solve(self, start: Iterate) -> Found | None:
        relaxed, program = self.relax(start), self._lowered.program
        if relaxed is None or not program.has_integers:
            return relaxed and evolve(self._with_lazy_rows(relaxed), bounds=relaxed.bounds)
        self._run.log.methods["relax, round and fix"] = None
        best, bounds = self._rounded(relaxed), relaxed.bounds
        if program.integer.sum() <= policy.FEW_INTEGERS * len(bounds):
            fixed, bounds = branch(self._lowered, relaxed, best, self._descend_within, self._run)
            if fixed and (found := self._descend_within(fixed, best.at)):
                found = self._with_lazy_rows(found, found.point)
                best = min(
                    found,
                    best,
                    key=lambda each: (np.isinf(each.costs).sum(), each.costs[each.costs < np.inf].sum()),
                )
        return evolve(best, bounds=bounds, is_inexact=relaxed.is_inexact)

    def _descend_within(self, program: Program, start: Iterate, wanted: Bools | None = None) -> Found | None:
        lowered = evolve(self._lowered, program=program)
        return descend(self._reduction, self._part, self.expansion, lowered, start, self._run.quiet(), wanted)

    def _with_lazy_rows(self, found: Found, held: Floats | None = None) -> Found:
        """Those that it breaks are imposed whatever their conditions say, which needs no search."""
        problem = self.expansion.problem
        if held is not None:
            whole = np.flatnonzero(problem.columns.integer & problem.variables)
            problem = problem.with_fixed(whole, np.round(held[whole]))
        for _ in range(_MOST_RESTRICTIONS):
            if np.isinf(found.costs).all() or not (broken := problem.broken_lazy_rows(found.point)):
                return found
            if cleaned := self._without_traces(found, problem, broken):
                return cleaned
            self._run.log.methods["lazy constraints"] = None
            problem = problem.with_constraints(*(evolve(rows, when=None) for rows in broken))
            lowered, run = lower(problem, CONIC), self._run.quiet()
            new = descend(self._reduction, self._part, self.expansion, lowered, found.at, run)
            found = new or evolve(found, costs=found.costs + np.inf)
        units, tags = (
            len(found.costs),
            join([rows.tags for rows in problem.broken_lazy_rows(found.point)], np.int64),
        )
        failed = max_at(unit_of(problem, tags, units), np.ones(len(tags)), units) > 0
        return evolve(found, costs=np.where(failed, np.inf, found.costs))

    def _without_traces(self, found: Found, problem: Problem, broken: list[Constraint]) -> Found | None:
        """An interior point stays a trace above zero, which is no reason to solve again."""
        x, allowed = found.point.copy(), tolerance(self._run.gap)
        own = join([rows.body.columns for rows in broken], np.int64)
        x[own[(np.abs(x) <= allowed * problem.columns.scale)[own] & (problem.columns.lower[own] == 0)]] = 0
        x = problem.complete(x)
        if problem.broken_lazy_rows(x) or (worst_misses(problem, x, 1) > allowed).any():
            return None
        decisions = x[self.expansion.columns[: len(self._reduction.decisions)]]
        return evolve(found, point=x, at=evolve(found.at, decisions=decisions))

    def _rounded(self, relaxed: Found) -> Found:
        """All at once. If that fails, one decision after the other, so that the rest make up for each."""
        lowered, program = self._lowered, self._lowered.program
        # To the rounding, whatever the network sees is physics and not logic.
        is_seen = np.isin(
            lowered.columns, self.expansion.columns[np.isin(self.expansion.variables, self._seen)]
        )
        rounding = Rounding(evolve(program, quadratic=program.quadratic + is_seen), self._run)
        at_once = self._with_whole(rounding, program.integer, program, relaxed)[0]
        if np.isfinite(at_once.costs).all():
            return at_once
        each = (rounding.matters & np.isin(lowered.columns, own) for own in self.expansion.columns)
        turns = sorted(filter(np.any, each), key=lambda own: (program.upper - program.lower)[own].max())
        if not 1 < len(turns) <= _MOST_TURNS:
            return at_once
        found = relaxed
        for own in (*turns[:-1], program.integer):
            found, program = self._with_whole(rounding, own, program, found)
            if np.isinf(found.costs).sum() >= np.isinf(at_once.costs).sum():
                return at_once
        return found

    def _with_whole(
        self, rounding: Rounding, chosen: Bools, program: Program, start: Found
    ) -> tuple[Found, Program]:
        """Where rounding the chosen integers breaks a limit, those of that operating point go the other way."""
        lowered, fixed, is_last = self._lowered, program, (chosen == program.integer).all()
        x, best = lowered.start(start.point), evolve(start, costs=start.costs + np.inf)
        scenario, period = lowered.problem.provenance.operating_points(program.column_tags)
        point = np.maximum(scenario, 0) * self._part.shape[1] + np.maximum(period, 0)
        for _ in range(_MOST_ROUNDINGS):
            whole = rounding.nearest(x if is_last else np.where(chosen, x, np.nan), program)
            if whole is None or self._run.stopped():
                break
            if not (found := self._descend_within(fixed := program.with_fixed(chosen, whole), start.at)):
                break
            best = self._with_lazy_rows(found, found.point) if is_last else found
            is_broken = (best.violations > tolerance(self._run.gap))[point] | ((scenario < 0) & (period < 0))
            moved = np.where(is_broken & rounding.matters & chosen, whole - x, 0)
            if np.isfinite(best.costs).all() or not (np.abs(moved) > 1e-4).any():
                break
            program = evolve(
                program,
                lower=np.where(moved < -1e-4, whole + 1, program.lower),
                upper=np.where(moved > 1e-4, whole - 1, program.upper),
            )
        return best, fixed

    @property
    def _seen(self) -> Ints:
        return np.append(self._reduction.controls, self.expansion.variables[len(self._reduction.decisions) :])
