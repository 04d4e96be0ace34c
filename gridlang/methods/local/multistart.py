"""Local optima of the true equations by the built-in non-linear solver, from several starts."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints
from gridlang.backend import Solution
from gridlang.ir import Program, Provenance
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.local.nonlinear import solve_smooth
from gridlang.methods.runtime import BUILT_IN_NONLINEAR, Incumbent, Outcome, Run
from gridlang.passes import Lowered, presolve
from gridlang.passes.smooth_cones import SmoothCones


def multistart(best: Incumbent, exact: Lowered, start: Floats | None) -> None:
    """Until a point is true. The integers stay those of the false point in hand."""
    held = best.outcome.point
    best.run.log.methods["repair"] = None
    for point in _starts(best, start):
        if best.outcome.valid or best.run.stopped():
            return
        descend(best, exact, point, point if held is None else held, best.run)


def descend(
    best: Incumbent, exact: Lowered, point: Floats, integers: Floats, run: Run, is_near: bool = False
) -> Outcome:
    """One local solve from `point`, with the integers of another."""
    problem, program, held = best.problem, exact.program, exact.start(integers)
    whole = Rounding(program, run).nearest(held) if program.has_integers else held
    if whole is None:
        return Outcome()
    fixed, x = program.on_branch(whole), exact.start(point)
    return best.check(exact, local_optimum(fixed, problem.relaxed_tags, problem.provenance, x, run, is_near))


def _starts(best: Incumbent, start: Floats | None) -> Iterator[Floats]:
    """After those given, the power flows with the decisions at their start values, and at each of their limits."""
    problem, columns = best.problem, best.problem.columns
    yield from (point for point in (start, best.outcome.point) if point is not None)
    for values in (columns.start, columns.lower, columns.upper):
        chosen = np.where(np.isfinite(values) & ~columns.integer, values, columns.start)
        point = best.verify(
            problem.complete(np.clip(chosen, columns.lower, columns.upper)), problem
        ).true_point
        yield point
        best.offer(best.judge(point))


def local_optimum(
    program: Program, tight: Ints, provenance: Provenance, start: Floats, run: Run, is_near: bool = False
) -> Solution:
    """Of a continuous program whose cones with the tags `tight` hold with equality. `start` may lack values."""
    reduced = presolve(evolve(program, start=np.where(np.isfinite(start), start, program.start)))
    if reduced.infeasible:
        return Solution("stopped")
    smooth = SmoothCones(reduced.program, np.isin(reduced.program.cones.tags, tight))
    run = run.helper().with_options(backend=BUILT_IN_NONLINEAR, decompose="auto")
    found = solve_smooth(provenance, smooth.program, smooth.program.start if is_near else None, run)
    return reduced.restore(smooth.restore(evolve(found, bound=None)))
