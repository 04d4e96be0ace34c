"""Continuous programs: presolved, and solved block by block where they fall apart."""

from __future__ import annotations

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Bools, Floats
from gridlang.backend import Solution, Status
from gridlang.ir.program import Program
from gridlang.methods.blocks import Blocks
from gridlang.methods.partition import incidence, partition
from gridlang.methods.run import Run
from gridlang.methods.structure import Structure
from gridlang.passes.presolve import presolve

_WORST_FIRST: tuple[Status, ...] = ("infeasible", "error", "stopped", "unbounded", "feasible", "optimal")


def splits(run: Run) -> bool:
    """A backend that the user names is given the whole problem, unless the user also asks for a decomposition."""
    return run.decompose != "none" and (run.decompose != "auto" or run.backend in ("auto", "clarabel"))


def worst_status(statuses: Array | list[Status]) -> Status:
    present = set(map(str, statuses))
    return next((status for status in _WORST_FIRST if status in present), "optimal")


def solve_continuous(program: Program, run: Run) -> Solution:
    reduced = presolve(program.continuous())
    if reduced.infeasible:
        return Solution("infeasible")
    return reduced.restore(solve_presolved(reduced.program, run))


def solve_fixed(program: Program, fixed: Bools, x: Floats, run: Run) -> Solution:
    """Solve for the rest, with the fixed columns at `x`. The bound holds for those values only."""
    return solve_continuous(program.with_fixed(fixed, x), run.quiet())


def solve_presolved(program: Program, run: Run) -> Solution:
    if not program.width and not len(program.cones):
        return Solution("optimal", np.empty(0), program.offset, np.zeros(len(program.row_lower)), np.empty(0))
    # A simplex method takes independent blocks in its stride, and its vertices are exact.
    is_linear = program.problem_class == "LP" and run.backend == "auto" and run.decompose == "auto"
    blocks = partition(program) if splits(run) and not is_linear else None
    if blocks is None or blocks.count < 2 or (blocks.cones < 0).any():
        return run.solve_whole(program)
    run.ledger.methods["independent blocks"] = None
    found = Blocks(program, blocks).solve(program, run, screened=True)
    status = worst_status(found.statuses)
    if status not in ("optimal", "feasible"):
        return Solution(status)
    return Solution(
        status, found.x, program.offset + float(found.bounds.sum()), found.row_duals, found.cone_duals
    )


def solve_around_master(program: Program, structure: Structure, x: Floats, run: Run) -> Solution:
    """Hold the master's decisions at `x` and solve the blocks apart, even where a CVaR ties their costs together."""
    labels, local = structure.blocks, np.flatnonzero(~structure.master)
    own_costs = evolve(program, cost=structure.cost, quadratic=structure.quadratic)
    blocks = own_costs.part(local, np.flatnonzero(labels.rows >= 0), np.flatnonzero(labels.cones >= 0), x)
    found = solve_continuous(blocks, run.quiet())
    if found.x is None:
        return found
    x = x.copy()
    x[local] = found.x
    return settle_master(program, structure, x, run)


def settle_master(program: Program, structure: Structure, x: Floats, run: Run) -> Solution:
    """Solve for the master's columns that only add up the blocks' costs. All else stays at `x`."""
    labels = structure.blocks
    owner, column = incidence(program)
    free = structure.master & ~program.integer
    free[column[np.append(labels.rows, labels.cones)[owner] >= 0]] = False
    columns = np.flatnonzero(free)
    master = program.part(columns, np.flatnonzero(labels.rows < 0), np.flatnonzero(labels.cones < 0), x)
    found = solve_continuous(master, run.helper())
    if found.x is None:
        return found
    x = x.copy()
    x[columns] = found.x
    return Solution("feasible", x)
