"""A pattern search over the leader's decisions, each judged by the follower's answer."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.gap import relative_gap
from gridlang.methods import policy
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.multilevel.bilevel import BilevelProblem, holds
from gridlang.methods.multilevel.response import respond
from gridlang.methods.multilevel.substitution import decided_by, is_about, with_constants
from gridlang.methods.runtime import Outcome, Run
from gridlang.passes import CONIC, NotConvexError, lower

_WORK = 2_500_000
_LEAST_TRIALS, _MOST_TRIALS = 40, 400
_FIRST_STEP, _FINEST = 0.25, 1e-4
"""As shares of a decision's range. The last is for a continuous one."""
_FEW_DECISIONS = 4
_MOST_FINALISTS = 3
_MOST_FAILED_FINALISTS = 10


def most_trials(bilevel: BilevelProblem) -> int:
    """A count and not a time, so that a run can be repeated."""
    return int(np.clip(_WORK // max(len(bilevel.problem.columns), 1), _LEAST_TRIALS, _MOST_TRIALS))


class PatternSearch:
    """A large follower is only estimated, by its continuous relaxation, until the best few decisions are known."""

    def __init__(self, bilevel: BilevelProblem, known: Outcome, run: Run) -> None:
        self._bilevel, self._best, self._whole = bilevel, known, run
        self._estimates = bilevel.is_large and bilevel.is_simple
        self._run = run.share(policy.ESTIMATED_SEARCH if self._estimates else policy.PATTERN_SEARCH).doing(
            "local search"
        )
        columns, own = bilevel.problem.columns, bilevel.open_columns
        self._lower, self._upper, self._integer = columns.lower[own], columns.upper[own], columns.integer[own]
        self._bounded = np.isfinite(self._upper - self._lower)
        self._range = np.where(self._bounded, self._upper - self._lower, 16 * columns.scale[own])
        decided = decided_by(bilevel.problem, own)
        rules = (rows.take(is_about(rows, decided)) for rows in bilevel.problem.constraints)
        self._rules = [rows for rows in rules if len(rows.tags)]
        self._costs: dict[tuple[float, ...], float] = {}

    def solve(self, seeds: list[Floats], stride: Callable[[], Floats | None]) -> Outcome:
        """Unless a corner is best, `stride` may bring a large problem near its optimum. Short steps follow."""
        self._run.log.methods["local search"] = None
        start = self._bilevel.problem.columns.start[self._bilevel.open_columns]
        low, high = (np.where(self._bounded, end, start) for end in (self._lower, self._upper))
        trials = [self._clipped(x) for x in (*seeds, low, (low + high) / 2, high)]
        first = min(trials, key=self._cost)
        is_corner = any((first == end).all() for end in (low, high))
        if (
            near := stride() if self._estimates and not (is_corner or self._finished()) else None
        ) is not None:
            first = min(first, self._clipped(near), key=self._cost)
        self._descend(first, _FIRST_STEP if near is None else _FIRST_STEP / 3)
        if self._estimates:
            self._confirm(trials[: len(seeds)])
        count = len(self._costs)
        note = f"a local search tried {count} decision{'s' * (count != 1)} for '{self._bilevel.leader.name}'"
        if self._best.point is None:
            return Outcome(bound=self._best.bound).noting(f"{note}, and the follower's answer suited none")
        return self._best.noting(note)

    def _descend(self, x: Floats, share: float) -> None:
        """Step along each decision, then halve the steps. Trades of one for another are many, so they come last."""
        few = len(x) <= _FEW_DECISIONS
        while not self._finished():
            steps = np.where(
                self._integer, np.maximum(np.ceil(share * self._range), 1), max(share, _FINEST) * self._range
            )
            finest = bool(np.where(self._integer, steps <= 1, share <= _FINEST).all())
            before, x = x, self._sweep(x, _steps(steps))
            if x is before and (finest or few):
                x = self._sweep(x, _trades(steps))
            if x is before and finest:
                return
            if x is before or not few:
                share /= 2 if few else 3

    def _sweep(self, x: Floats, moves: Iterator[Floats]) -> Floats:
        for move in itertools.takewhile(lambda _: not self._finished(), moves):
            while self._gains(trial := self._clipped(x + move), x):
                x, move = trial, 2 * move
        return x

    def _gains(self, trial: Floats, x: Floats) -> bool:
        cost = self._cost(trial)
        return cost < self._cost(x) - self._run.gap / 100 * abs(cost)

    def _clipped(self, x: Floats) -> Floats:
        return np.asarray(np.clip(np.where(self._integer, np.round(x), x), self._lower, self._upper))

    def _finished(self) -> bool:
        closed = relative_gap(min(self._costs.values(), default=math.inf), self._best.bound) <= self._run.gap
        return closed or len(self._costs) >= most_trials(self._bilevel) or self._run.stopped()

    def _cost(self, x: Floats) -> float:
        key = tuple(x.tolist())
        if key not in self._costs:
            if self._finished() or not self._admissible(x):
                return math.inf
            self._costs[key] = self._estimate(x) if self._estimates else self._exact(x, self._run)
            self._run.report(self._best.bound, self._best.cost)
        return self._costs[key]

    def _admissible(self, x: Floats) -> bool:
        """Whether it keeps the constraints that are about the leader alone, which takes no solver."""
        problem, point = self._bilevel.problem, self._bilevel.problem.start_point()
        point[self._bilevel.open_columns] = x
        return holds(self._rules, problem, problem.complete(point))

    def _exact(self, x: Floats, run: Run) -> float:
        outcome = evolve(respond(self._bilevel.at(x), run), bound=None)
        if outcome.point is not None:
            self._best = self._best.or_better(outcome)
        return outcome.cost if outcome.valid else math.inf

    def _estimate(self, x: Floats) -> float:
        bilevel = self._bilevel.at(x)
        try:
            lowered = lower(with_constants(bilevel.followers_problem()), CONIC)
        except NotConvexError:
            self._estimates = False
            return self._exact(x, self._run)
        found = solve_continuous(lowered.program, self._run.helper())
        if found.x is None:
            return math.inf
        point = lowered.point(found.x, rounded=False)
        return bilevel.problem.cost(point) if bilevel.suits_leader(point) else math.inf

    def _confirm(self, seeds: list[Floats]) -> None:
        """Solve the follower in full at the best estimates, until none is left that promises more."""
        ranked = sorted((cost, key) for key, cost in self._costs.items() if math.isfinite(cost))
        confirmed = 0
        for cost, key in ranked[:_MOST_FAILED_FINALISTS]:
            settled = confirmed >= _MOST_FINALISTS or relative_gap(self._best.cost, cost) <= self._run.gap
            if self._best.valid and (settled or self._whole.stopped()):
                return
            confirmed += math.isfinite(self._exact(np.array(key), self._whole.finishing(not confirmed)))
        # An estimate breaks no ties, so it can reject a decision that would do.
        for seed in seeds:
            if not self._best.valid:
                self._exact(seed, self._whole)


def _steps(sizes: Floats) -> Iterator[Floats]:
    for index, sign in itertools.product(range(len(sizes)), (1, -1)):
        yield sign * sizes * (np.arange(len(sizes)) == index)


def _trades(sizes: Floats) -> Iterator[Floats]:
    for more, less in itertools.permutations(range(len(sizes)), 2):
        move = np.zeros(len(sizes))
        move[more], move[less] = sizes[more], -sizes[less]
        yield move
