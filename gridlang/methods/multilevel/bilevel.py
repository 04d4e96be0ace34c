"""Levels of decision within one problem: a leader, and those who follow it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from attrs import evolve, field, frozen

from gridlang.arrays import Floats, Ints
from gridlang.diagnostics import Span
from gridlang.ir import TOLERANCE, Constraint, Problem
from gridlang.methods import policy
from gridlang.methods.multiobjective.goals import Goal, Method
from gridlang.methods.runtime import Outcome, Run, Verifier

Ranking: TypeAlias = Callable[[Problem, Run], Floats]
"""The cost of each goal in a problem whose searched decisions are fixed, found more quickly than by solving that."""


@frozen(eq=False)
class Level:
    """A stage within one problem. Each level answers the decisions of those before it.

    A level with no `goals` shares those of the one before. `columns` are its decisions, and `rows` the tags of the
    constraints that its stage states. `search` looks for its decisions, and `reformulation` tells how a follower's
    optimality becomes constraints. A follower's `verify` does not hold it to its leaders' rows.
    """

    name: str
    span: Span | None
    goals: tuple[Goal, ...]
    columns: Ints = field(factory=lambda: np.empty(0, np.int64))
    rows: Ints = field(factory=lambda: np.empty(0, np.int64))
    search: Method | None = None
    reformulation: Method | None = None
    verify: Verifier | None = None
    ranking: Ranking | None = None


LevelSolver: TypeAlias = Callable[[Sequence[Level], Verifier, Problem, Run, Floats | None], Outcome]


@frozen(eq=False)
class BilevelProblem:
    """The leader minimises the problem's objective. `solve` solves any levels, and so any depth of followers."""

    problem: Problem
    leader: Level
    followers: tuple[Level, ...]
    verify: Verifier
    solve: LevelSolver

    @property
    def follower(self) -> Level:
        return self.followers[0]

    @property
    def open_columns(self) -> Ints:
        """The leader's decisions that are not fixed."""
        columns, own = self.problem.columns, self.leader.columns
        return own[columns.lower[own] < columns.upper[own]]

    @property
    def is_large(self) -> bool:
        return is_large(self.problem)

    @property
    def is_simple(self) -> bool:
        """Whether the follower is one problem, with neither a search nor a follower of its own."""
        return len(self.followers) == 1 and not self.follower.search

    def at(self, decision: Floats) -> BilevelProblem:
        return evolve(self, problem=self.problem.with_fixed(self.open_columns, decision))

    def followers_problem(self) -> Problem:
        return followers_problem(self.problem, self.leader.rows, self.follower)

    def suits_leader(self, point: Floats) -> bool:
        own = [rows.take(np.isin(rows.tags, self.leader.rows)) for rows in self.problem.constraints]
        return holds(own, self.problem, point)


def is_large(problem: Problem) -> bool:
    """Whether the follower's integers are too dear to solve for at every turn."""
    return len(problem.columns) > policy.LARGE_FOLLOWER


def followers_problem(problem: Problem, leaders_rows: Ints, follower: Level) -> Problem:
    return follower.goals[0].pursued(problem.without_rows(leaders_rows))


def holds(constraints: Sequence[Constraint], problem: Problem, point: Floats) -> bool:
    return all((rows.violation(point, problem.columns.scale) <= TOLERANCE).all() for rows in constraints)
