"""Solving the equations as they stand with a non-linear solver, which finds a local optimum."""

import functools

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, max_at
from gridlang.backend import Solution
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks import Blocks, one_by_one, partition
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.heuristics import Heuristics
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.local.tangent_rounding import round_on_tangents, suits_tangents
from gridlang.methods.runtime import Incumbent, Run, solve_whole
from gridlang.passes import NONLINEAR, lower, presolve

_SMALL_BLOCK = 40
"""Columns. Smaller blocks are packed into one, since a solver's set-up would outweigh them."""
_MOST_EXCHANGED = 150_000
"""Columns, over all the topologies that are tried."""


def solve_locally(best: Incumbent, start: Floats | None) -> None:
    """Integers are relaxed, rounded, and then improved by search."""
    lowered = lower(best.problem, NONLINEAR, "cap")
    program = lowered.program
    if start is not None:
        given = lowered.start(start)
        program = evolve(program, start=np.where(np.isfinite(given), given, program.start))
    found = solve_smooth(best.problem.provenance, program, None, best.run.quiet())
    if len(lowered.assumed):
        found = evolve(found, bound=None, status="stopped" if found.status == "infeasible" else found.status)
    best.prove(found.bound, lowered.cost_scale)
    best.give_up(
        best.check(lowered, found).noting(*[found.message] * bool(found.x is None and found.message))
    )


def solve_smooth(provenance: Provenance, program: Program, start: Floats | None, run: Run) -> Solution:
    """Each independent block with its largest cost at 1, so that scenarios that differ only in probability are one."""
    if run.options.decompose == "none":
        return _solve_block(provenance, program, start, run)
    reduced = presolve(program)
    if reduced.infeasible:
        return Solution("infeasible")
    program, blocks, start = reduced.program, partition(reduced.program), reduced.reduce(start)
    labels = np.where(np.bincount(blocks.columns) < _SMALL_BLOCK, -1, np.arange(blocks.count))
    if len(np.unique(labels)) < 2:
        return reduced.restore(_solve_block(provenance, program, start, run))
    run.log.methods["independent blocks"] = None
    blocks = blocks.packed(np.append(labels, labels[0]))
    size = max_at(blocks.columns, np.abs(program.cost) + program.quadratic, blocks.count)
    size[size == 0] = 1
    cost, quadratic = (
        _without_noise(each / size[blocks.columns]) for each in (program.cost, program.quadratic)
    )
    solve, parallel = functools.partial(_solve_block, provenance), program.width > policy.WORTH_A_PROCESS
    found = Blocks(program, blocks).solve(
        evolve(program, cost=cost, quadratic=quadratic),
        one_by_one(solve, start, run, parallel=parallel, shared_time=False),
    )
    found.bounds, found.row_duals = found.bounds * size, found.row_duals * size[blocks.rows]
    return reduced.restore(found.joined(program))


def _solve_block(provenance: Provenance, program: Program, start: Floats | None, run: Run) -> Solution:
    found = solve_whole(program.continuous(), run, start)
    if not program.has_integers or found.status == "infeasible":
        return found
    run.log.methods["relax, round and fix"] = None
    best, rounding, last = BestSolution(program, run), Rounding(program, run), found
    scenarios, periods = provenance.operating_points(program.column_tags)

    def solve(fixed: Program) -> Solution:
        return solve_smooth(provenance, fixed.continuous(), None, run)

    def on_tangents(relaxed: Floats) -> Solution:
        if (whole := round_on_tangents(program, relaxed, run)) is None:
            return Solution("stopped", message="no rounding of the integers was feasible")
        return solve(evolve(program.with_fixed(program.integer, whole), start=whole))

    def by_diving(relaxed: Floats) -> Solution:
        return rounding.dive(relaxed, (scenarios < 0) & (periods < 0), solve)

    if found.x is not None:
        for way in (on_tangents, by_diving)[:: 1 if suits_tangents(program) else -1]:
            if (last := way(found.x)).x is not None:
                break
    heuristics, seeds = Heuristics(program, provenance, run), [last]
    if last.x is None or run.options.wants_bound:
        seeds.append(heuristics.as_built())
    best.prove(found.bound)
    for seed in seeds:
        best.offer(seed)
        if seed.x is not None and run.options.wants_bound:
            best.offer(heuristics.improve(seed.x))
    if best.x is not None and run.options.wants_bound:
        best.offer(heuristics.improve(best.x, thorough=True, limit=_MOST_EXCHANGED // program.width))
        before = best.cost
        heuristics.step(best)
        if best.cost < before:
            best.offer(heuristics.improve(best.x))
    return last if best.x is None else best.solution()


def _without_noise(values: Floats) -> Floats:
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(mantissas.round(12), exponents))
