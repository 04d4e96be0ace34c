"""Choosing integers on the tangents of the relaxed equations, where their relaxation is no guide.

In a meshed network with high voltages the relaxation invents losses and flows around loops, and so buys nothing to
lower a voltage. Tangents at a true solution cannot do so, and they are exact to first order.
"""

import functools

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats
from gridlang.backend import Solution
from gridlang.gap import relative_gap
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks import Blocks, one_by_one, partition, solve_continuous
from gridlang.methods.convex.benders import improve_by_cuts
from gridlang.methods.convex.solver import solve_program, solve_quickly
from gridlang.methods.local.repair import TIGHT_ROW, Repair
from gridlang.methods.runtime import Incumbent, Run
from gridlang.passes import Lowered, presolve

_MOST_CHOICES, _MOST_NEIGHBOURS, _NEAR = 5, 30, 1e-3
_CHOICE_GAP, _CLOSE_RIVAL = 5e-3, 0.1
"""The tangents' own error lies between these shares of the cost."""


class SuccessiveLinearisation:
    def __init__(self, best: Incumbent, lowered: Lowered) -> None:
        self._best, self._relaxation, self._run = best, lowered, best.run.quiet()
        self._lowered = _without_relaxed_cones(lowered)
        self._repair, self._x = Repair(self._lowered, self._run), lowered.program.start

    def solve(self, start: Floats | None) -> None:
        """A local optimum, with the bound of the continuous relaxation."""
        best, program, run, scale = self._best, self._lowered.program, self._run, self._lowered.cost_scale
        relaxed = solve_continuous(self._relaxation.program, run)
        best.prove(relaxed.bound, scale)
        if relaxed.x is None:
            best.give_up(best.check(self._lowered, relaxed))
            return
        run.log.methods["successive linearisation"] = None
        x = program.start if start is None else self._lowered.start(start)
        near = Solution("feasible", np.where(np.isfinite(x), x, program.start))
        self._repair.run, self._repair.tight = run.share(policy.FIRST_POINT), _NEAR
        self._x = np.asarray(self._repair.settle(program.continuous(), near).x)
        for _ in range(_MOST_CHOICES):
            if not self._gains(program):
                break
        if best.outcome.valid:
            self._try_cheaper_neighbours()
        if not best.closed and (
            verdict := best.judge(self._relaxation.point(relaxed.x, rounded=False)).verdict
        ):
            best.note_inexact(int(verdict.failed.sum()), verdict.failed.size)

    def _gains(self, program: Program) -> bool:
        """Choose integers at the point in hand, settle the rest, and tell whether to go on."""
        best, run, before = self._best, self._run, self._best.cost
        choosing = run.share(policy.FIRST_ATTEMPT).with_options(gap=max(run.gap, _CHOICE_GAP))
        chosen = _choose(self._tangent(program), best.problem.provenance, self._x, choosing)
        if chosen is None:
            return False
        self._repair.run, self._repair.tight = run.finishing(before == np.inf), TIGHT_ROW
        found = self._repair.settle(program.on_branch(chosen), Solution("feasible", chosen))
        best.give_up(best.check(self._lowered, found))
        if best.cost < before or before == np.inf:
            self._x = np.asarray(found.x)
        return not run.stopped() and relative_gap(before, best.cost) > run.gap

    def _try_cheaper_neighbours(self) -> None:
        """A tangent misjudges a distant point, so a plan with one step less may only seem to lose."""
        program, run = self._lowered.program, self._run
        lasting = _lasting(program, self._best.problem.provenance)
        bought = lasting & (program.cost > 0) & (self._x > program.lower + 0.5)
        for column in np.flatnonzero(bought)[:_MOST_NEIGHBOURS]:
            if run.stopped() or self._best.closed:
                break
            smaller = program.with_fixed(lasting, self._x - (np.arange(program.width) == column))
            guess, cost = solve_continuous(self._tangent(smaller), run).x, program.value(self._x)
            if guess is not None and program.value(guess) - cost <= _CLOSE_RIVAL * abs(cost):
                self._gains(smaller)

    def _tangent(self, program: Program) -> Program:
        rows, tags = self._repair.rows.tangent(self._x), self._repair.rows.tags
        return program.with_rows(rows.matrix(program.width), -rows.constant, -rows.constant, tags)


def _lasting(program: Program, provenance: Provenance) -> Bools:
    return program.integer & (provenance.operating_points(program.column_tags)[0] < 0)


def _choose(program: Program, provenance: Provenance, x: Floats, run: Run) -> Floats | None:
    """The plan's integers with those of the scenarios relaxed, and then each scenario's own."""
    lasting = _lasting(program, provenance)
    if not lasting.any() or (lasting == program.integer).all():
        return _solve_blocks(program, provenance, x, run)
    planning, first = evolve(program, integer=lasting), run.share(policy.FIRST_ATTEMPT)
    plan = improve_by_cuts(planning, provenance, None, first, by_period=True).x
    plan = solve_quickly(provenance, planning, x, first).x if plan is None else plan
    if plan is None:
        return None
    whole = _solve_blocks(program.with_fixed(lasting, plan), provenance, plan, run)
    return solve_quickly(provenance, program, plan, run).x if whole is None else whole


def _solve_blocks(program: Program, provenance: Provenance, start: Floats, run: Run) -> Floats | None:
    reduced = presolve(program)
    if reduced.infeasible:
        return None
    blocks, solve = partition(reduced.program), functools.partial(solve_program, provenance)
    share = abs(program.value(start)) / max(blocks.count, 1)
    solver = one_by_one(solve, reduced.reduce(start), run, share, parallel=False)
    return reduced.restore(Blocks(reduced.program, blocks).solve(reduced.program, solver).joined(program)).x


def _without_relaxed_cones(lowered: Lowered) -> Lowered:
    """The equation keeps a cone's factor at or over zero. Its tangent must not, or no flow could turn round."""
    program, cones = lowered.program, lowered.program.cones
    relaxed = np.isin(cones.tags, lowered.problem.relaxed_tags)
    first = cones.starts[relaxed & cones.rotated]
    factors = cones.matrix[np.append(first, first + 1)]
    alone = factors[np.diff(factors.indptr) == 1].indices
    lower = program.lower.copy()
    lower[alone[(lower[alone] == 0) & ~program.integer[alone]]] = -np.inf
    program = evolve(program, lower=lower, cones=cones.take(np.flatnonzero(~relaxed)))
    return evolve(lowered, program=program, cone_slopes=lowered.cone_slopes[~relaxed])
