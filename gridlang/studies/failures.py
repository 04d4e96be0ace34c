"""Making the most of a step that has no solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools
from gridlang.methods.runtime import Incumbent, Outcome, Run, SolveLog, named_backend_has
from gridlang.results import Conflict
from gridlang.semantics import Compiled, ScenarioSet, Sources
from gridlang.studies.answer import Answer
from gridlang.verification.check import Checker, Replay

if TYPE_CHECKING:
    from gridlang.infeasibility.infeasible import Finding

_LEAST_SECONDS, _TIMES_THE_SOLVE, _SHARE = 60.0, 3.0, 0.7
_NUMERICAL = (
    "this is a numerical failure: try another '--backend' or '--formulation', and look for numbers of very"
    " unlike size, such as a slip of units or a line with almost no impedance"
)


def needs_explaining(answer: Answer, run: Run) -> bool:
    outcome, status = answer.outcome, answer.outcome.status(run.gap)
    is_expected = status == "unverified" and (run.options.relaxed or answer.prepared.compiled.approximate)
    # A solver that gives up says so in a note. Without one, it ran out of its share of the time.
    is_cut_off = run.stopped() or (status == "stopped" and not outcome.notes)
    return not (outcome.valid or is_expected or is_cut_off)


def explained(answer: Answer, recompile: Callable[[Sources], Compiled], run: Run) -> Answer:
    """Say why a step has no true solution. `recompile` gives the same step of a changed model."""
    prepared, outcome = answer.prepared, answer.outcome
    compiled, status = prepared.compiled, outcome.status(run.gap)
    if not needs_explaining(answer, run):
        return answer
    if compiled.template:
        return _by_violations(answer)
    from gridlang.infeasibility.infeasible import Diagnosis
    from gridlang.infeasibility.unbounded import runaways

    seconds = min(_SHARE * run.deadline.remaining, max(_LEAST_SECONDS, _TIMES_THE_SOLVE * answer.seconds))
    is_local = named_backend_has(run.options.backend, "nonlinear", auto=False)
    run = run.quiet() if is_local else run.helper().with_options(decompose="auto")
    run = run.with_options(relaxed=False, checkpoint=None).with_progress(task="looking for the cause")
    # What is tried on the way is no part of how the model was solved.
    run = evolve(run, deadline=run.deadline.strictly(seconds), log=SolveLog())
    run.report()
    if status == "unbounded":
        named = runaways(answer.goal.pursued(compiled.problem), run, Checker(compiled))
        outcome = outcome.noting(*(note for note, _ in named))
        return evolve(answer, outcome=outcome, conflicts=tuple(conflict for _, conflict in named))
    found = Diagnosis(prepared.model, compiled, recompile, run).find(relaxation_fails=status == "infeasible")
    return evolve(answer, outcome=_judged(answer, found), conflicts=found.conflicts)


def _by_violations(answer: Answer) -> Answer:
    """For a model that is too large to search for remedies: what its nearest point breaks, or where it fails."""
    outcome, points = answer.outcome, answer.prepared.compiled.operating_points
    if not isinstance(replay := outcome.verdict, Replay):
        return answer
    if outcome.point is not None:
        return evolve(
            answer,
            outcome=outcome.noting("no true solution was found, and it is not proved that there is none"),
        )
    worst = list({each.kind: each for each in reversed(replay.summary.violations)}.values())[::-1]
    # On the way to that point, the devices' lazy rows were not imposed.
    worst = [each for each in worst if each.kind != "constraint"] or worst
    notes = [f"the nearest point that was found still has: {each}" for each in worst]
    scenario, period = np.argwhere(replay.failed)[0].tolist()
    places = [f"period {period}"] * (not replay.failed[scenario].all())
    places += (
        [f"scenario {points.scenarios[scenario]}"] if points.scenarios and not replay.failed.all() else []
    )
    notes = [f"there is no solution in {' of '.join(places)}"] * bool(places) + notes
    conflicts = tuple(
        Conflict(
            f"{each.kind} at {each.element}",
            (),
            each.period,
            each.scenario,
            value=each.limit,
            needed=each.value,
            unit=each.unit,
        )
        for each in worst
    )
    notes.append(
        "remedies are searched for only in smaller models; solve the periods or scenarios that fail alone"
    )
    return evolve(answer, outcome=outcome.noting(*notes), conflicts=conflicts)


def _judged(answer: Answer, found: Finding) -> Outcome:
    """A solver's word on infeasibility stands unless the diagnosis has shown otherwise."""
    outcome, prepared = answer.outcome, answer.prepared
    if found.solution is not None:
        met = "every limit of the model can be met"
        if prepared.strategy.tradeoff or len(prepared.levels) > 1 or prepared.levels[0].search:
            return outcome.noting(
                f"{met}, so the cause lies in its 'solve' statement or in a follower's answer"
            )
        best = Incumbent(answer.goal.pursued(prepared.compiled.problem), Checker(prepared.compiled), Run())
        bound = None if outcome.status(0) == "infeasible" else outcome.bound
        note = "the solver found no solution, and this one was found without regard to the objective"
        return evolve(best.judge(found.solution), bound=bound).noting(note)
    if outcome.point is not None:
        return outcome.noting(*found.notes)
    if found.proved:
        return evolve(outcome, failure="infeasible").noting(*found.notes)
    if found.notes:
        unproved = ["what follows is no proof that the model has no solution"] * (
            outcome.failure != "infeasible"
        )
        return outcome.noting(*unproved, *found.notes)
    return outcome.noting(
        _NUMERICAL if outcome.failure == "error" else "no conflicting limits could be singled out"
    )


def known_failures(answer: Answer) -> Bools | None:
    """By scenario, where the solve of a template has already shown them."""
    verdict = answer.outcome.verdict
    return np.asarray(verdict.failed.any(axis=1)) if answer.prepared.compiled.template and verdict else None


def without_failed_scenarios(
    answer: Answer,
    scenarios: ScenarioSet,
    known: Bools | None,
    solve: Callable[[ScenarioSet, Run], Answer],
    run: Run,
) -> Answer:
    """Find the scenarios in which a fixed plan is infeasible, unless they are `known`, and solve the rest."""
    trial = run.with_options(relaxed=True, gap=1.0).with_progress(task="finding the scenarios that fail")
    count = len(scenarios.labels)
    failed, pending = np.zeros(count, bool), np.array_split(np.arange(count), min(count, 2))
    if known is not None:
        failed, pending = known, []
    while pending and not run.stopped():
        some = pending.pop()
        if solve(scenarios.take(some), trial).outcome.failure == "infeasible":
            failed[some] = len(some) == 1
            pending += np.array_split(some, min(len(some), 4)) if len(some) > 1 else []
    labels = tuple(label for label, fails in zip(scenarios.labels, failed, strict=True) if fails)
    if failed.all() or not failed.any():
        return evolve(answer, failed=labels)
    rest = solve(scenarios.take(np.flatnonzero(~failed)), run)
    if rest.outcome.point is None:
        return evolve(answer, failed=labels)
    return evolve(
        rest,
        outcome=rest.outcome.noting(*answer.outcome.notes),
        failed=labels,
        all_scenarios=scenarios,
        conflicts=answer.conflicts,
    )
