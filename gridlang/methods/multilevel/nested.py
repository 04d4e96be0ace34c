"""Nested search: candidates for one level's decisions, each judged by solving all that follows."""

import itertools
import math

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.ir import Problem
from gridlang.metaheuristics.ranking import grey_target, non_dominated
from gridlang.methods import policy
from gridlang.methods.multilevel.bilevel import Level, Ranking
from gridlang.methods.multilevel.candidates import SEARCH_NAMES, candidates_of
from gridlang.methods.multilevel.checkpoint import Memory
from gridlang.methods.multiobjective.goals import Goal, Method, Solver
from gridlang.methods.runtime import Outcome, Run, WarmStartCache, map_tasks

_TASKS_A_WORKER = 8


class _Stopped(Exception):
    """The time is up, or the user has interrupted."""


@frozen(eq=False)
class _Judged:
    """`costs` are infinite without a valid solution, and `bound` is if there is provably none."""

    values: Floats
    costs: Floats
    bound: float


class Search:
    """With several goals, `inner` minimises the first, and candidates are ranked by their grey-target distance."""

    def __init__(self, problem: Problem, level: Level, method: Method, inner: Solver, run: Run) -> None:
        self._problem, self._level, self._method, self._inner = problem, level, method, inner
        own = Goal("", problem.objective, problem.objective_tag, 1.0, "")
        self._goals = level.goals if len(level.goals) > 1 else (own,)
        has_weights = len(self._goals) > 1 and "weights" in method.numbers
        self._weights = method.numbers["weights"] if has_weights else np.ones(len(self._goals))
        self._candidates = candidates_of(problem, level, run)
        self._is_exhaustive = method.name == "enumerate" or not len(self._candidates.columns)
        self._memory = Memory(problem, self._candidates.columns, self._goals, run)
        self._whole = run.with_options(checkpoint=None, wants_bound=self._is_exhaustive)
        self._run = self._whole.share(policy.NESTED_SEARCH).doing(f"{SEARCH_NAMES[method.name]}")
        self._seen: dict[bytes, _Judged] = {}
        self._front: list[bytes] = []
        self._best: tuple[bytes, Outcome] | None = None
        self._bound: float | None = None
        self._recalled = 0

    def solve(self, starts: list[Floats], bound: float | None) -> Outcome:
        """`starts` are points of the problem whose decisions are tried first."""
        name, self._bound = SEARCH_NAMES[self._method.name], bound
        self._run.log.methods[name] = None
        notes: list[str] = []
        history, complete = [], self._is_exhaustive and len(self._goals) == 1
        try:
            seed = self._run.options.seed
            for _ in self._candidates.propose(self._method, self._evaluate, starts, self._weights, seed):
                history.append(self._chosen())
        except _Stopped:
            history.append(self._chosen())
            complete = False
            notes = [] if self._run.deadline.interrupted.raised else ["the time limit was reached"]
        finally:
            self._memory.save()
        if complete:
            least = min((judged.bound for judged in self._seen.values()), default=math.inf)
            if least == math.inf:
                return Outcome(failure="infeasible")
            bound = max((end for end in (least, bound) if end is not None and end > -math.inf), default=None)
        outcome = self._outcome()
        note = f"{name} tried {len(self._seen)} distinct candidates for '{self._level.name}'"
        return evolve(
            outcome,
            bound=bound,
            history=tuple(tuple(self._seen[key].costs.tolist()) for key in history if key is not None),
            proved=False,
            heuristic=not complete or outcome.heuristic,
        ).noting(note + f", {self._recalled} of them from the checkpoint" * bool(self._recalled), *notes)

    def _evaluate(self, batch: list[Floats | None]) -> Floats:
        """The costs of each candidate. None stands for one that no repair made admissible."""
        distinct = {each.tobytes(): each for each in batch if each is not None}
        fresh = []
        for key, values in distinct.items():
            if key not in self._seen and (known := self._memory.recall(key)):
                self._record(_Judged(values, *known))
                self._recalled += 1
            elif key not in self._seen:
                fresh.append(values)
        if fresh and self._best is None and self._front and not self._level.ranking:
            # A checkpoint holds no solutions, and the time may run out before a better one is found.
            self._outcome()
        workers = self._run.executor.workers
        size = 1 if workers == 1 else workers * _TASKS_A_WORKER
        # An odd one out would keep one core busy, and alone it can share its work among all.
        shared = len(fresh) - (len(fresh) % workers == 1)
        for first, last in itertools.pairwise(dict.fromkeys((*range(0, shared, size), shared, len(fresh)))):
            self._judge_all(fresh[first:last])
        if self._report():
            raise _Stopped
        failed = np.full(len(self._goals), np.inf)
        return np.array([failed if each is None else self._seen[each.tobytes()].costs for each in batch])

    def _judge_all(self, batch: list[Floats]) -> None:
        fixed = (self._problem.with_fixed(self._candidates.columns, each) for each in batch)
        tasks = [(self._inner, self._level.ranking, each) for each in fixed]
        # Each candidate gets all the time that it needs: a hurried answer would rank it wrongly.
        answers = map_tasks(_judge, tasks, self._run, shared_time=False)
        for values, answer in zip(batch, answers, strict=True):
            found, hurried = answer or (Outcome(), True)
            outcome = found if isinstance(found, Outcome) else Outcome()
            self._run.deadline.answered.raised |= outcome.valid
            point = outcome.point if outcome.valid else None
            costs = np.array([np.inf if point is None else goal.at(point) for goal in self._goals])
            costs = costs if isinstance(found, Outcome) else found
            if answer is None or (self._run.stopped() and hurried and np.isinf(costs).all()):
                continue
            bound = -math.inf if outcome.bound is None else outcome.bound
            judged = _Judged(values, costs, math.inf if outcome.status(0) == "infeasible" else bound)
            self._record(judged)
            if not hurried:
                self._memory.keep(values.tobytes(), judged.costs, judged.bound)
            if self._chosen() == values.tobytes() and outcome.valid:
                self._best = values.tobytes(), outcome
        if self._report() or None in answers:
            raise _Stopped

    def _record(self, judged: _Judged) -> None:
        key = judged.values.tobytes()
        self._seen[key] = judged
        if np.isfinite(judged.costs).all():
            rivals = [*self._front, key]
            self._front = list(itertools.compress(rivals, non_dominated(self._costs(rivals))))

    def _costs(self, keys: list[bytes]) -> Floats:
        return np.array([self._seen[key].costs for key in keys])

    def _chosen(self) -> bytes | None:
        if not self._front:
            return None
        return self._front[grey_target(self._costs(self._front), self._weights).argmin()]

    def _report(self) -> bool:
        key = self._chosen()
        return self._run.report(self._bound, None if key is None else float(self._seen[key].costs[0]))

    def _outcome(self) -> Outcome:
        """The chosen candidate's solution, found again if it is not the one at hand."""
        key = self._chosen()
        if key is None:
            return Outcome().noting("no candidate had a solution that passed the check")
        if self._best is None or self._best[0] != key:
            fixed = self._problem.with_fixed(self._candidates.columns, self._seen[key].values)
            again = self._inner(fixed, evolve(self._whole.quiet().finishing(), cache=WarmStartCache()), None)
            if again.valid or self._best is None:
                self._best = key, again
        return self._best[1]


def _judge(
    inner: Solver, ranking: Ranking | None, problem: Problem, run: Run
) -> tuple[Outcome | Floats, bool]:
    """The outcome or just its costs, and whether a lack of time may have spoilt it: methods plan with the time left."""
    allowed, run = run.deadline.remaining, evolve(run, cache=WarmStartCache())
    outcome = ranking(problem, run) if ranking else inner(problem, run, None)
    return outcome, run.stopped() or run.deadline.remaining < allowed / 2
