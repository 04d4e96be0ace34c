"""Solving the equations as they stand with a non-linear solver, which finds a local optimum."""

from __future__ import annotations

import contextlib

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.backend import Solution
from gridlang.diagnostics import GridError
from gridlang.ir.problem import Problem
from gridlang.ir.program import Program
from gridlang.ir.provenance import Provenance
from gridlang.methods.continuous import solve_continuous, worst_status
from gridlang.methods.convex import outcome_of
from gridlang.methods.outcome import Outcome, Verifier
from gridlang.methods.rounding import Rounding
from gridlang.methods.run import Run
from gridlang.methods.smooth_blocks import SmoothBlocks, digest
from gridlang.passes.lowering import CONIC, NONLINEAR, lower

_WORTH_A_PROCESS = 10_000


def solve_locally(problem: Problem, run: Run, verify: Verifier, start: Floats | None) -> Outcome:
    """Integers are relaxed, rounded and fixed. A bound comes from the convex relaxation, if there is one."""
    relaxed = relaxation_of(problem, run.share(0.3)) if run.wants_bound else Outcome()
    if relaxed.failure == "infeasible":
        return relaxed
    lowered = lower(problem, NONLINEAR, "cap")
    program, run = lowered.program, run.scaled(lowered.cost_scale)
    if start is not None:
        given = lowered.start(start)
        program = evolve(program, start=np.where(np.isfinite(given), given, program.start))
    found = _solve_apart(program, problem.provenance, run)
    outcome = outcome_of(lowered, found, verify)
    if found.x is None and found.message:
        outcome = outcome.noting(found.message)
    if len(lowered.assumed):
        outcome = evolve(outcome, bound=None, failure=outcome.failure.replace("infeasible", "stopped"))
    return outcome.or_better(relaxed)


def _solve_apart(program: Program, provenance: Provenance, run: Run) -> Solution:
    """Each independent block by itself, and identical ones once."""
    blocks = None if run.decompose == "none" else SmoothBlocks(program)
    if blocks is None or blocks.count < 2:
        return _solve_block(program, provenance, run)
    if blocks.contradictory:
        return Solution("infeasible")
    run.ledger.methods["independent blocks"] = None
    parts = [blocks.part(block) for block in range(blocks.count)]
    keys = [digest(part) for part in parts]
    distinct = dict(zip(keys, parts, strict=True))
    tasks = [(part, provenance) for part in distinct.values()]
    answers = run.map(_solve_block, tasks, parallel=program.width > _WORTH_A_PROCESS, shared_time=False)
    by_key = {key: answer or Solution("stopped") for key, answer in zip(distinct, answers, strict=True)}
    if failed := [found for found in by_key.values() if found.x is None]:
        status = worst_status([found.status for found in failed])
        return next(evolve(found, bound=None) for found in failed if found.status == status)
    return blocks.joined([by_key[key] for key in keys])


def _solve_block(program: Program, provenance: Provenance, run: Run) -> Solution:
    run = run.quiet() if program.has_integers else run
    found = run.solve_whole(program.continuous())
    if found.x is None or not program.has_integers:
        return found
    run.ledger.methods["relax, round and fix"] = None
    scenarios, periods = provenance.cases(program.column_tags)
    rounded = Rounding(program, run).dive(
        found.x,
        (scenarios < 0) & (periods < 0),
        lambda fixed: _solve_apart(fixed.continuous(), provenance, run),
    )
    return evolve(rounded, bound=found.bound)


def relaxation_of(problem: Problem, run: Run) -> Outcome:
    """No point, but the bound of the continuous convex relaxation or its proof that there is no solution."""
    with contextlib.suppress(GridError):
        convex = lower(problem, CONIC)
        found = solve_continuous(convex.program, run.helper())
        if found.status == "infeasible":
            return Outcome(failure="infeasible")
        return Outcome(bound=None if found.bound is None else found.bound * convex.cost_scale)
    return Outcome()
