"""The master of a Benders decomposition, as a program of its own."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, sparse
from gridlang.backend import Solution
from gridlang.ir import Program
from gridlang.methods.blocks import Partition, solve_continuous
from gridlang.methods.convex.benders_partition import BendersPartition
from gridlang.methods.runtime import Run


def master_frame(program: Program, split: BendersPartition) -> Program:
    """The master without cuts: its own columns, then one for each block's cost."""
    labels = split.blocks
    rows = np.flatnonzero(labels.rows < 0)
    own = program.part(np.flatnonzero(split.master), rows, np.flatnonzero(labels.cones < 0))
    frame = own.with_columns(split.weights, -np.inf, np.inf, np.zeros(labels.count, np.int64))
    return evolve(
        frame, offset=program.offset, rows=sparse.hstack([own.rows, split.pricing[rows]], format="csr")
    )


def without_master(program: Program, split: BendersPartition, x: Floats) -> tuple[Program, Partition]:
    """The blocks with their own costs, and with the master's decisions held at `x`."""
    labels, own_costs = split.blocks, evolve(program, cost=split.cost, quadratic=split.quadratic)
    inner = Partition(
        labels.count, *(each[each >= 0] for each in (labels.columns, labels.rows, labels.cones))
    )
    return labels.part(own_costs, np.ones(labels.count, bool), x)[0], inner


def solve_around_master(program: Program, split: BendersPartition, x: Floats, run: Run) -> Solution:
    """Hold the master's decisions at `x` and solve the blocks apart, even where a CVaR ties their costs together."""
    found, x = solve_continuous(without_master(program, split, x)[0], run.quiet()), x.copy()
    if found.x is None:
        return found
    x[~split.master] = found.x
    return settle_master(program, split, x, run)


def settle_master(program: Program, split: BendersPartition, x: Floats, run: Run) -> Solution:
    """Solve for the master's columns that only add up the blocks' costs. All else stays at `x`."""
    labels = split.blocks
    columns = np.flatnonzero(split.master & ~program.integer & ~split.links(program))
    master = program.part(columns, np.flatnonzero(labels.rows < 0), np.flatnonzero(labels.cones < 0), x)
    found = solve_continuous(master, run.helper())
    if found.x is None:
        return found
    x = x.copy()
    x[columns] = found.x
    return Solution("feasible", x)
