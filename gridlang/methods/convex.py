"""Solving a problem through its convex relaxation, and repairing the answer where it is not true."""

from __future__ import annotations

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints
from gridlang.backend import Solution
from gridlang.ir.problem import TOLERANCE
from gridlang.ir.program import Program
from gridlang.methods.continuous import solve_continuous
from gridlang.methods.engine import Engine, solve_program
from gridlang.methods.outcome import Outcome, Verifier
from gridlang.methods.repair import Repair
from gridlang.methods.run import Run, relative_gap
from gridlang.passes.assembly import Lowered

SEARCH_SHARE = 0.85
"""Of a time limit. The rest is kept for making the best point exact."""
_MOST_INTEGER_ROUNDS = 4
_MARGIN = 1.3
_EXACT = 1e-5


def outcome_of(lowered: Lowered, found: Solution, verify: Verifier) -> Outcome:
    bound = None if found.bound is None else found.bound * lowered.cost_scale
    if found.x is None:
        return Outcome(
            bound=bound, failure=found.status, notes=(found.message,) if found.status == "error" else ()
        )
    problem, claimed = lowered.problem, lowered.point(found.x)
    verdict = verify(claimed, problem)
    costs = problem.cost(claimed), problem.cost(verdict.point)
    # A cost of zero has no relative gap, so there the power flow's rounding must not replace it.
    moved = problem.objective.with_terms((claimed != verdict.point)[problem.objective.columns])
    is_zero = max(map(abs, costs)) <= TOLERANCE * np.abs(moved.weights) @ problem.columns.scale[moved.columns]
    return Outcome(verdict.point, costs[not is_zero], bound, verdict, lowered.duals(found))


def inexact_note(count: int, points: int, repaired: bool) -> str:
    where = f" in {count} of {points} operating points" * (points > 1)
    ending = "was repaired to a true solution" if repaired else "the repair found no true solution"
    return f"the relaxation was not exact{where}, and {ending}"


class Convex:
    def __init__(self, lowered: Lowered, run: Run, verify: Verifier) -> None:
        self._lowered, self._verify, self._run = lowered, verify, run.scaled(lowered.cost_scale)
        self._search = self._run.share(SEARCH_SHARE) if lowered.program.has_integers else self._run
        self._repair: Repair | None = None
        self._x: Floats | None = None
        self._inexact: Bools | None = None
        """The operating points at which a relaxed solution has failed its check."""
        program = lowered.program
        self._key = (
            b"".join(array.tobytes() for array in (program.cost, program.cones.tags)) * program.has_integers
        )

    def solve(self, start: Floats | None) -> Outcome:
        lowered, program, run = self._lowered, self._lowered.program, self._run
        engine = Engine(program, lowered.problem.provenance, self._search)
        best, is_far = self._checked(engine.first(None if start is None else lowered.start(start)))
        if not engine.finished and not is_far and not (best.valid and best.gap <= run.gap):
            final, is_far = self._checked(engine.finish())
            best = final.or_better(best)
        if is_far and program.has_integers and not len(program.exclusive):
            best = self._choose_integers_again(best)
        if self._inexact is None or best.point is None:
            return best
        count = int(self._inexact.sum())
        return evolve(best, inexact=count).noting(inexact_note(count, self._inexact.size, best.valid))

    def _checked(self, found: Solution) -> tuple[Outcome, bool]:
        """The outcome, repaired if need be, and whether the relaxation was too far off to have chosen well."""
        relaxed = outcome_of(self._lowered, found, self._verify)
        if found.x is None or relaxed.verdict is None or self._run.relaxed or not self._lowered.weakened:
            return relaxed, False
        # A point can be true and yet cost more than the relaxation made of it.
        promised = self._lowered.program.value(found.x) * self._lowered.cost_scale
        if relaxed.valid and relative_gap(relaxed.cost, promised) <= max(self._run.gap, _EXACT):
            return relaxed, False
        self._run.ledger.methods["repair"] = None
        self._repair = self._repair or Repair(self._lowered, evolve(self._run, finishing=True))
        self._inexact = relaxed.verdict.failed | relaxed.valid
        repaired = self._repaired(self._repair, found, relaxed)
        repaired = repaired.or_better(relaxed) if relaxed.valid else repaired
        return repaired, not repaired.valid or relative_gap(repaired.cost, promised) > self._run.gap

    def _repaired(self, repair: Repair, found: Solution, relaxed: Outcome) -> Outcome:
        """Blocks that fail are repaired, and then any that fail only afterwards."""
        assert found.x is not None and self._inexact is not None
        program, failed, outcome = self._lowered.program, self._inexact, relaxed
        held, pairs = program.integer.copy(), program.exclusive
        held[pairs[np.arange(len(pairs)), np.abs(found.x[pairs]).argmin(axis=1)]] = True
        fixed = program.with_fixed(held, found.x)
        for _ in range(2):
            found = repair.settle(fixed, found, _Suspects(self._lowered, failed))
            outcome = evolve(outcome_of(self._lowered, found, self._verify), bound=relaxed.bound)
            assert outcome.verdict is not None
            failed = outcome.verdict.failed & ~self._inexact
            self._inexact = self._inexact | failed
            if not failed.any():
                break
        self._x = found.x
        helped = outcome.verdict is not None and outcome.verdict.failed.sum() < self._inexact.sum()
        return outcome if outcome.valid or helped else relaxed

    def _choose_integers_again(self, best: Outcome) -> Outcome:
        """With the repair's prices in the cost the relaxation is tight, so it chooses integers for the real grid."""
        assert self._repair is not None and self._x is not None
        program, repair, run, start = self._lowered.program, self._repair, self._search, self._x
        # A penalty that served a like program is as good a guide, and its cuts are at hand.
        weights, x = run.ledger.penalties.get(self._key) or self._guide(repair, self._x)
        for _ in range(_MOST_INTEGER_ROUNDS):
            penalised = self._penalised(repair, weights, x)
            padded = np.append(start, np.full(penalised.width - len(x), np.nan))
            found = solve_program(
                penalised,
                self._lowered.problem.provenance,
                padded,
                evolve(run.quiet(), gap=max(run.gap, 1e-4)),
            )
            if found.x is None:
                break
            promised, chosen = penalised.value(found.x) * self._lowered.cost_scale, found.x[: len(x)]
            found = repair.settle(program.with_fixed(program.integer, chosen), Solution("feasible", chosen))
            trial = outcome_of(self._lowered, found, self._verify)
            gained = not (best.valid and trial.valid) or relative_gap(best.cost, trial.cost) > run.gap
            best = best.or_better(trial)
            scale = self._lowered.cost_scale
            self._run.report(None if best.bound is None else best.bound / scale, best.cost / scale)
            if trial.valid:
                run.ledger.penalties[self._key] = weights, x
            # If the penalised cost was the true one, the penalty has not misled the choice.
            if (
                not gained
                or run.stopped()
                or (trial.valid and abs(promised - trial.cost) <= run.gap * abs(trial.cost))
            ):
                break
            assert found.x is not None
            x = start = found.x
            weights = _MARGIN * repair.cones.weights(x)
        return best

    def _guide(self, repair: Repair, x: Floats) -> tuple[Floats, Floats]:
        """The penalty at a true solution of the continuous problem, which lies near the best integers."""
        loose = solve_continuous(
            self._penalised(repair, _MARGIN * repair.cones.weights(x), x), self._search.quiet()
        )
        if loose.x is not None:
            settled = repair.settle(
                self._lowered.program.continuous(), Solution("feasible", loose.x[: len(x)])
            )
            x = x if settled.x is None else settled.x
        return _MARGIN * repair.cones.weights(x), x

    def _penalised(self, repair: Repair, weights: Floats, x: Floats) -> Program:
        return repair.rows.added_to(repair.cones.added_to(self._lowered.program, weights), x, _MARGIN)


class _Suspects:
    """Tells which tags belong to an operating point that failed. Position -1 stands for any."""

    def __init__(self, lowered: Lowered, failed: Bools) -> None:
        failed = np.vstack([failed, failed.any(axis=0)])
        self._failed, self._provenance = (
            np.column_stack([failed, failed.any(axis=1)]),
            lowered.problem.provenance,
        )

    def __call__(self, tags: Ints) -> Bools:
        return np.asarray(self._failed[self._provenance.cases(tags)])
