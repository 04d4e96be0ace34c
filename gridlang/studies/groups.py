"""Many scenarios that nothing ties together, compiled and solved a group at a time.

Memory then holds little more than the result, and one group is compiled while another is in the solver.
"""

from __future__ import annotations

import contextlib
import copy
import threading
import time
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints
from gridlang.methods import policy
from gridlang.methods.blocks import keeps_to, ties_scenarios
from gridlang.methods.runtime import Executor, Flag, Outcome, Reporter, Run, WarmStartCache, released
from gridlang.passes import NotConvexError
from gridlang.results import ResultRecord
from gridlang.results.merging import merged
from gridlang.semantics import ScenarioSet
from gridlang.studies.answer import Answer
from gridlang.studies.assembly import inexact_notes
from gridlang.studies.preparation import Prepared

_GROUPS_AT_ONCE = 2
"""Without integers, one in Python and one in the solver's threads keep the cores busy."""
_COMPILATIONS_A_GROUP = 3
"""With less time than this for each group that is left, a power flow must do for its solve."""


class Groups:
    def __init__(
        self,
        scenarios: ScenarioSet,
        prepare: Callable[[ScenarioSet], Prepared],
        solve: Callable[[Prepared, Run], Answer],
        describe: Callable[[Answer], ResultRecord],
        run: Run,
    ) -> None:
        self._scenarios, self._run = scenarios, run
        self._prepare, self._solve, self._describe = prepare, solve, describe
        self._workers = 1 if run.executor.remote else run.executor.workers
        # Threads that are in Python together only slow each other, and each holds a compilation's memory.
        self._turn = threading.Lock()
        self._room = threading.Semaphore(_GROUPS_AT_ONCE)
        self._groups: list[Ints] = []
        self._done = self._inexact = self._points = 0
        self._failed = False

    def solve(self, size: int) -> ResultRecord | None:
        """None if the step is small, or must be seen whole: it ties scenarios together, or a group has failed."""
        run, scenarios, count = self._run, self._scenarios, len(self._scenarios.labels)
        wanted = min(size // policy.SIZE_A_GROUP, count // 2)
        if not any(policy.choose_methods(policy.StageStructure(count, wanted), run.options)):
            return None
        self._groups = np.array_split(np.arange(count), wanted)
        with contextlib.closing(Executor(self._workers)) as threads:
            tasks = [(index,) for index in range(wanted)]
            pieces = threads.map(self._in_turn, tasks, threads=True, stopped=self._should_stop)
        found = [piece for piece in pieces if piece]
        if len(found) < wanted:
            if not run.stopped():
                return None
            some = self._prepare(scenarios.take(np.arange(2)))
            return self._describe(Answer(some, Outcome(), some.goals[0]))
        weights = np.array([scenarios.probabilities[group].sum() for group in self._groups])
        result, notes = merged(found, weights, run.gap), inexact_notes(self._inexact, self._points, True)
        return evolve(result, notes=(*result.notes, *notes))

    def _should_stop(self) -> bool:
        return (
            self._run.doing(f"{self._done} of {len(self._groups)} groups of scenarios").report()
            or self._failed
        )

    def _in_turn(self, index: int) -> ResultRecord | None:
        with self._room, self._turn:
            result = None
            try:
                result = None if self._failed else self._solve_group(index)
            finally:
                self._failed |= result is None
            return result

    def _solve_group(self, index: int) -> ResultRecord | None:
        began = time.monotonic()
        prepared = self._prepare(self._scenarios.take(self._groups[index]))
        seconds = time.monotonic() - began
        if not _is_separable(prepared):
            return None
        prepared.model.release()
        try:
            answer = self._answer(prepared, len(self._groups) - index, seconds)
        except NotConvexError:
            return None
        outcome, points = answer.outcome, int(np.prod(prepared.compiled.operating_points.shape))
        if not outcome.valid:
            return None
        self._done += 1
        self._inexact, self._points = self._inexact + outcome.inexact[0], self._points + points
        return self._describe(evolve(answer, outcome=evolve(outcome, inexact=(0, 0))))

    def _answer(self, prepared: Prepared, groups_left: int, compile_seconds: float) -> Answer:
        # Each starts from the same knowledge, so the answer does not depend on the order of the threads.
        run, has_integers = self._run, prepared.compiled.problem.columns.integer.any()
        cache = WarmStartCache(weights=copy.deepcopy(run.cache.weights))
        run = evolve(
            run,
            cache=cache,
            progress=Reporter(),
            deadline=evolve(run.deadline, answered=Flag(), portion=run.deadline.portion / len(self._groups)),
        )
        hurried = run.deadline.remaining < _COMPILATIONS_A_GROUP * compile_seconds * groups_left
        run = run.with_options(convex_only=True, hurried=hurried)
        if has_integers:
            run = evolve(
                run, deadline=run.deadline.within(run.deadline.remaining * self._workers / groups_left)
            )
        if run.executor.remote:
            return self._solve(prepared, run)
        if has_integers:
            with released(self._turn), released(self._room):
                return self._solve(prepared, evolve(run, executor=Executor()))
        # The groups in hand share the cores, and the last has them all.
        jobs = max(self._workers // min(groups_left, _GROUPS_AT_ONCE), 1)
        with contextlib.closing(Executor(jobs, turn=self._turn)) as own:
            return self._solve(prepared, evolve(run, executor=own))


def _is_separable(prepared: Prepared) -> bool:
    """Whether every row and value is about one scenario, but for plain expectations in objectives and reports."""
    compiled, strategy = prepared.compiled, prepared.strategy
    if (
        len(prepared.levels) > 1
        or prepared.levels[0].search
        or strategy.tradeoff
        or prepared.model.output.reduces_data
    ):
        return False
    scenario = compiled.problem.provenance.operating_points(compiled.problem.columns.tags)[0]
    return (
        -1 not in scenario
        and not ties_scenarios(compiled.problem)
        and all(
            keeps_to(
                value.affine, np.arange(value.frame.size) * value.frame.shape[0] // value.frame.size, scenario
            ).all()
            for value in (*compiled.values.values(), *compiled.reports.values())
            if value.frame.scenarios and not value.is_constant
        )
    )
