"""The first bound of many independent blocks at once: propagate under each one's best cost, cut, and solve.

On a feeder that mostly closes the gap, at a small part of what a tree for each block would cost.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, add_at, sparse
from gridlang.backend import Solution
from gridlang.ir import Problem, Program
from gridlang.methods.blocks import Blocks, Partition, in_batches, partition
from gridlang.methods.runtime import Run
from gridlang.methods.spatial import tightening
from gridlang.methods.spatial.cuts import Cuts, room_for
from gridlang.methods.spatial.propagation import Propagator
from gridlang.passes import EXACT, lower, presolve

_OVER_THE_BEST = 1e-4


@np.errstate(all="ignore")
def root_bounds(program: Program, blocks: Partition, tight: Ints, costs: Floats, run: Run) -> Floats:
    """Of each block's own cost, with the integers relaxed. `costs` are those of true points, or infinite."""
    is_tight, paid = np.isin(program.cones.tags, tight), np.flatnonzero(program.cost)
    rows = sparse.csr_array((program.cost[paid], (blocks.columns[paid], paid)), (blocks.count, program.width))
    limits, tags = (
        costs + _OVER_THE_BEST * (np.abs(costs) + abs(rows).sum(axis=1)),
        np.zeros(blocks.count, np.int64),
    )
    propagator = Propagator(program.with_rows(rows, -np.inf, limits, tags), is_tight)
    if not propagator.narrow(box := propagator.widest(), np.inf):
        return np.full(blocks.count, -np.inf)
    nothing = np.zeros(propagator.entries.stop, bool)
    relaxed = Cuts(program, is_tight, propagator, room_for(run.gap)).relax(box, nothing).program.continuous()
    parts = partition(relaxed)
    found = Blocks(relaxed, parts).solve(relaxed, in_batches(run.helper()))
    owners = np.zeros(parts.count, np.int64)
    owners[parts.columns] = blocks.columns
    solution = Solution("optimal", found.x, None, found.row_duals, found.cone_duals)
    bounds = tightening.safe_bounds(relaxed, solution, box[:, : program.width], parts)
    return np.minimum(add_at(owners, bounds, blocks.count), costs)


def gaps_by_scenario(problem: Problem, point: Floats, count: int, run: Run) -> Floats:
    """The most that each of `count` scenarios could gain on a true point. With one, it stands for all."""
    exact = lower(problem, EXACT)
    if (reduced := presolve(exact.program)).infeasible:
        return np.full(count, np.inf)
    run.log.methods["spatial branch and bound"] = None
    program, blocks, x = reduced.program, partition(reduced.program), np.nan_to_num(exact.start(point))
    costs = add_at(blocks.columns, program.cost * x[reduced.kept], blocks.count)
    gains = exact.program.cost * (x - np.asarray(reduced.restore(Solution("feasible", x[reduced.kept])).x))
    firsts = np.flatnonzero(reduced.kept)[np.unique(blocks.columns, return_index=True)[1]]
    if program.width:
        gains[firsts] = costs - root_bounds(
            evolve(program, offset=0.0), blocks, problem.relaxed_tags, costs, run
        )
    scenario = np.maximum(problem.provenance.operating_points(exact.program.column_tags)[0], 0) * (count > 1)
    return add_at(scenario, gains, count) * exact.cost_scale
