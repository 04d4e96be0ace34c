"""Objectives, and the statements that say how to pursue them, in the terms of one problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from attrs import evolve, field, frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import Span
from gridlang.ir import Affine, Problem
from gridlang.methods.runtime import Outcome, Run

Solver: TypeAlias = Callable[[Problem, Run, Floats | None], Outcome]
"""Minimises a problem's objective, from an optional start."""


@frozen(eq=False)
class Goal:
    """`cost` is minimised. Over `scale`, which is negative for a maximised objective, it is the user's figure."""

    name: str
    cost: Affine
    tag: int
    scale: float
    unit: str

    def shown(self, cost: float) -> float:
        return cost / self.scale + 0.0

    def at(self, point: Floats) -> float:
        return float(self.cost.at(point)[0])

    def pursued(self, problem: Problem) -> Problem:
        return evolve(problem, objective=self.cost, objective_tag=self.tag)

    def solve(self, problem: Problem, run: Run, solver: Solver, start: Floats | None = None) -> Outcome:
        return solver(self.pursued(problem), run.with_progress(shown=self.shown), start)


def weighted_goal(goals: Sequence[Goal], weights: Floats) -> Goal:
    """The weighted sum of the objectives, each in its own unit. A maximised one counts against the rest."""
    cost = Affine.stack([goal.cost for goal in goals]) * (weights / [abs(goal.scale) for goal in goals])
    scale = -1.0 if all(goal.scale < 0 for goal in goals) else 1.0
    unit = goals[0].unit if len({goal.unit for goal in goals}) == 1 else ""
    return Goal("weighted sum", cost.total().merged(), goals[0].tag, scale, unit)


@frozen(eq=False)
class Method:
    """A `solve` or `pick` statement, with its arguments evaluated."""

    name: str
    span: Span | None = None
    numbers: Mapping[str, Floats] = field(factory=dict)
    words: Mapping[str, str] = field(factory=dict)

    def number(self, name: str, default: float) -> float:
        return float(self.numbers[name][0]) if name in self.numbers else default
