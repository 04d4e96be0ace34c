"""Continuous programs: presolved, and solved block by block where they fall apart."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats
from gridlang.backend import Solution
from gridlang.ir import Batch, Program
from gridlang.methods import policy
from gridlang.methods.blocks.layout import Blocks
from gridlang.methods.blocks.partition import partition
from gridlang.methods.blocks.solvers import in_batches
from gridlang.methods.runtime import SET_UP, Run, backend_named, backend_options, free_backend, solve_whole
from gridlang.passes import presolve

_NOT_WORTH_SPLITTING = 3_000


def solve_continuous(program: Program, run: Run) -> Solution:
    reduced = presolve(program.continuous())
    if reduced.infeasible:
        return Solution("infeasible")
    return reduced.restore(solve_presolved(reduced.program, run))


def solve_fixed(program: Program, fixed: Bools, x: Floats, run: Run) -> Solution:
    """Solve for the rest, with the fixed columns at `x`. The bound holds for those values only."""
    return solve_continuous(program.with_fixed(fixed, x), run.quiet())


def solve_node(program: Program, run: Run) -> Solution:
    """One of a search's many programs, with the quick settings of a block."""
    if (reduced := presolve(program.continuous())).infeasible:
        return Solution("infeasible")
    own = reduced.program
    is_plain = run.options.backend == "auto" and len(own.cones) > 0 and own.width > 0
    if not is_plain or (own.width > _NOT_WORTH_SPLITTING and partition(own).count > 1):
        return reduced.restore(solve_presolved(own, run))
    backend = backend_named(free_backend("SOCP"))
    run.log.backends[backend.name] = None
    run.deadline.charge(reduced.program.width + SET_UP)
    options = evolve(backend_options(run), threads=1, progress=lambda *_: run.stopped())
    (found,) = backend.solve_batch(Batch.of_one(reduced.program), options)
    return reduced.restore(
        evolve(found, bound=None if found.bound is None else found.bound + reduced.program.offset)
    )


def solve_presolved(program: Program, run: Run) -> Solution:
    if not program.width and not len(program.cones):
        return Solution("optimal", np.empty(0), program.offset, np.zeros(len(program.row_lower)), np.empty(0))
    blocks = partition(program) if policy.splits(run.options, program.problem_class) else None
    if blocks is None or blocks.count < 2 or (blocks.cones < 0).any():
        return solve_whole(program, run)
    run.log.methods["independent blocks"] = None
    return Blocks(program, blocks).solve(program, in_batches(run)).joined(program)
