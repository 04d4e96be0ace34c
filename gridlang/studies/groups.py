"""Many scenarios that nothing ties together, compiled and solved a group at a time.

Memory then holds little more than the result, and one group is compiled while another is in the solver.
"""

from __future__ import annotations

import contextlib
import copy
import threading
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints
from gridlang.ir.affine import Affine
from gridlang.methods.convex import inexact_note
from gridlang.methods.executor import Executor, released
from gridlang.methods.outcome import Outcome
from gridlang.methods.run import Run
from gridlang.passes.workspace import NotConvexError
from gridlang.results.merging import merged
from gridlang.results.result import Result
from gridlang.semantics.setting import ScenarioSet
from gridlang.studies.answer import Answer
from gridlang.studies.preparation import Prepared

_FEWEST_SCENARIOS = 8
_SIZE_A_GROUP, _FEWEST_GROUPS = 40_000, 4
"""In operating points times instances. Such a group takes about 60 MB."""
_GROUPS_AT_ONCE = 2
"""Without integers, one in Python and one in the solver's threads keep the cores busy."""


class Groups:
    def __init__(
        self,
        scenarios: ScenarioSet,
        prepare: Callable[[ScenarioSet], Prepared],
        solve: Callable[[Prepared, Run], Answer],
        describe: Callable[[Answer], Result],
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

    def solve(self, size: int) -> Result | None:
        """None if the step is small, or must be seen whole: it ties scenarios together, or a group has failed."""
        run, scenarios, count = self._run, self._scenarios, len(self._scenarios.labels)
        wanted = min(size // _SIZE_A_GROUP, count // 2)
        is_large = count >= _FEWEST_SCENARIOS and wanted >= _FEWEST_GROUPS
        if not is_large or run.decompose != "auto" or run.backend not in ("auto", "clarabel"):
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
        result, note = merged(found, weights, run.gap), inexact_note(self._inexact, self._points, True)
        return evolve(result, notes=(*result.notes, *[note] * bool(self._inexact)))

    def _should_stop(self) -> bool:
        task = f"{self._run.task}, {self._done} of {len(self._groups)} groups of scenarios"
        return evolve(self._run, task=task).report() or self._failed

    def _in_turn(self, index: int) -> Result | None:
        with self._room, self._turn:
            result = None
            try:
                result = None if self._failed else self._solve_group(index)
            finally:
                self._failed |= result is None
            return result

    def _solve_group(self, index: int) -> Result | None:
        prepared = self._prepare(self._scenarios.take(self._groups[index]))
        if not _is_separable(prepared):
            return None
        prepared.model.release()
        try:
            answer = self._answer(prepared, len(self._groups) - index)
        except NotConvexError:
            return None
        outcome, points = answer.outcome, int(np.prod(prepared.compiled.cases.shape))
        if not outcome.valid:
            return None
        self._done += 1
        self._inexact, self._points = self._inexact + outcome.inexact, self._points + points
        notes = tuple(note for note in outcome.notes if note != inexact_note(outcome.inexact, points, True))
        return self._describe(evolve(answer, outcome=evolve(outcome, notes=notes)))

    def _answer(self, prepared: Prepared, groups_left: int) -> Answer:
        # Each starts from the same knowledge, so the answer does not depend on the order of the threads.
        ledger = evolve(
            self._run.ledger, cuts={}, penalties={}, prices=copy.deepcopy(self._run.ledger.prices)
        )
        run, has_integers = (
            evolve(self._run, ledger=ledger, listener=None, convex_only=True),
            prepared.compiled.problem.columns.integer.any(),
        )
        run = run.share(min(self._workers / groups_left, 1)) if has_integers else run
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
    problem = compiled.problem
    if (
        len(prepared.levels) > 1
        or prepared.levels[0].search
        or strategy.tradeoff
        or prepared.model.reduces_data
    ):
        return False
    scenario = problem.provenance.cases(problem.columns.tags)[0]

    def keeps_to(affine: Affine, own: Ints) -> bool:
        return bool((scenario[affine.columns] == own[affine.rows]).all())

    if (scenario < 0).any():
        return False
    for atom in problem.atoms:
        if not keeps_to(atom.arguments, np.tile(scenario[atom.columns], atom.arity)):
            return False
    for rows in problem.constraints:
        own = problem.provenance.cases(rows.tags)[0]
        if not keeps_to(rows.body, own) or (rows.when is not None and not keeps_to(rows.when, own)):
            return False
    return all(
        keeps_to(value.affine, np.arange(value.frame.size) * value.frame.shape[0] // value.frame.size)
        for value in (*compiled.values.values(), *compiled.reports.values())
        if value.frame.scenarios and not value.is_constant
    )
