"""Solving a problem through its convex relaxation, and repairing the answer where it is not true."""

import functools
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints
from gridlang.backend import Solution
from gridlang.gap import relative_gap
from gridlang.ir import Program
from gridlang.methods import policy
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.convex.solver import ConvexSolver, solve_program
from gridlang.methods.local.multistart import descend
from gridlang.methods.local.repair import Repair
from gridlang.methods.runtime import Incumbent, Outcome, named_backend_has
from gridlang.passes import EXACT, Lowered, lower

_MOST_INTEGER_ROUNDS = 4
_MARGIN = 1.3
_EXACT = 1e-5


class RelaxAndRepair:
    def __init__(self, best: Incumbent, lowered: Lowered) -> None:
        self._best, self._lowered, self._run = best, lowered, best.run_on(lowered)
        self._search = self._run.share(policy.INTEGER_SEARCH) if lowered.program.has_integers else self._run
        self._repair: Repair | None = None
        self._x: Floats | None = None
        self._inexact: Bools | None = None
        """The operating points at which a relaxed solution has failed its check."""

    def solve(self, start: Floats | None) -> None:
        best, lowered, program, is_far = self._best, self._lowered, self._lowered.program, False
        solver = ConvexSolver(program, lowered.problem.provenance, self._search)
        for found in solver.solutions(None if start is None else lowered.start(start)):
            best.prove(found.bound, lowered.cost_scale)
            if (is_far := self._is_far(found)) or best.closed or self._is_enough():
                break
        if is_far and program.has_integers and not len(program.exclusive):
            self._choose_integers_again()
        if self._inexact is not None:
            best.note_inexact(int(self._inexact.sum()), self._inexact.size)

    def _is_enough(self) -> bool:
        return self._run.options.takes_first and self._best.outcome.valid

    def _is_far(self, found: Solution) -> bool:
        """Check a solution, repair it if need be, and tell whether the relaxation was too far off to choose well."""
        best, lowered, run = self._best, self._lowered, self._run
        best.give_up(relaxed := best.check(lowered, found))
        if found.x is None or relaxed.verdict is None or run.options.relaxed or not lowered.is_relaxation:
            return False
        # A point can be true and yet cost more than the relaxation made of it.
        promised = lowered.program.value(found.x) * lowered.cost_scale
        if relaxed.valid and relative_gap(relaxed.cost, promised) <= max(run.gap, _EXACT):
            return False
        run.log.methods["repair"] = None
        self._inexact = relaxed.verdict.failed | relaxed.valid
        # Where losses cost nothing, the power flow of the same decisions is often as good.
        is_as_good = relative_gap(best.problem.cost(true := relaxed.verdict.true_point), promised) <= _EXACT
        if is_as_good and best.offer(evolve(best.judge(true), duals=relaxed.duals)).valid:
            return False
        if policy.repairs_by_newton(lowered.program, run.options):
            local = descend(
                best, self._exact, relaxed.verdict.true_point, np.asarray(relaxed.point), run.finishing()
            )
            is_far = relative_gap(local.cost, promised) > run.gap
            # Only a new choice of integers needs the penalties.
            if local.valid and not (is_far and lowered.program.has_integers):
                return is_far
        is_slow = named_backend_has(run.options.backend, "outer_approximation", auto=False)
        self._repair = self._repair or Repair(lowered, (run.helper() if is_slow else run).finishing())
        repaired = self._repaired(self._repair, found, relaxed)
        best.give_up(repaired)
        repaired = repaired.or_better(relaxed)
        return not repaired.valid or relative_gap(repaired.cost, promised) > run.gap

    @functools.cached_property
    def _exact(self) -> Lowered:
        return lower(self._lowered.problem, EXACT)

    def _repaired(self, repair: Repair, found: Solution, relaxed: Outcome) -> Outcome:
        """Blocks that fail are repaired, and then any that fail only afterwards."""
        assert found.x is not None and self._inexact is not None
        program, failed, outcome = self._lowered.program, self._inexact, relaxed
        fixed = program.on_branch(found.x)
        for _ in range(2):
            found = repair.settle(fixed, found, _suspects(self._lowered, failed))
            outcome = self._best.check(self._lowered, found)
            assert outcome.verdict is not None
            failed = outcome.verdict.failed & ~self._inexact
            self._inexact = self._inexact | failed
            if not failed.any():
                break
        self._x = found.x
        helped = outcome.verdict is not None and outcome.verdict.failed.sum() < self._inexact.sum()
        return outcome if outcome.valid or helped else relaxed

    def _choose_integers_again(self) -> None:
        """With the repair's penalty in the cost the relaxation is tight, so it chooses integers for the real grid."""
        assert self._repair is not None and self._x is not None
        best, lowered, repair, run, start = self._best, self._lowered, self._repair, self._search, self._x
        program, choosing = lowered.program, run.quiet().with_options(gap=max(run.gap, 1e-4))
        # A penalty that served a like program is as good a guide, and its cuts are at hand.
        key = program.cost.tobytes() + program.cones.tags.tobytes()
        slopes, x = run.cache.penalties.get(key) or self._guide(repair, self._x)
        for _ in range(_MOST_INTEGER_ROUNDS):
            penalised, before = self._penalised(repair, slopes, x), best.cost
            padded = np.append(start, np.full(penalised.width - len(x), np.nan))
            found = solve_program(lowered.problem.provenance, penalised, padded, choosing)
            if found.x is None:
                break
            promised, chosen = penalised.value(found.x) * lowered.cost_scale, found.x[: len(x)]
            found = repair.settle(program.on_branch(chosen), Solution("feasible", chosen))
            if (trial := best.check(lowered, found)).valid:
                run.cache.penalties[key] = slopes, x
                # If the penalised cost was the true one, the penalty has not misled the choice.
                is_faithful = abs(promised - trial.cost) <= run.gap * abs(trial.cost)
                if is_faithful or relative_gap(before, trial.cost) <= run.gap:
                    break
            if run.stopped():
                break
            assert found.x is not None
            x = start = found.x
            slopes = _MARGIN * repair.cones.slopes(x)

    def _guide(self, repair: Repair, x: Floats) -> tuple[Floats, Floats]:
        """The penalty at a true solution of the continuous problem, which lies near the best integers."""
        loose = solve_continuous(
            self._penalised(repair, _MARGIN * repair.cones.slopes(x), x), self._search.quiet()
        )
        if loose.x is not None:
            settled = repair.settle(
                self._lowered.program.continuous(), Solution("feasible", loose.x[: len(x)])
            )
            x = x if settled.x is None else settled.x
        return _MARGIN * repair.cones.slopes(x), x

    def _penalised(self, repair: Repair, slopes: Floats, x: Floats) -> Program:
        return repair.rows.added_to(repair.cones.added_to(self._lowered.program, slopes), x, _MARGIN)


def _suspects(lowered: Lowered, failed: Bools) -> Callable[[Ints], Bools]:
    """Tells which tags belong to an operating point that failed. Position -1 stands for any."""
    failed = np.vstack([failed, failed.any(axis=0)])
    failed = np.column_stack([failed, failed.any(axis=1)])
    return lambda tags: np.asarray(failed[lowered.problem.provenance.operating_points(tags)])
