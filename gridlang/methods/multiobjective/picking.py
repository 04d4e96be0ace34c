"""The points of a front that no other beats, and the one that a `pick` prefers."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats
from gridlang.metaheuristics import ranking
from gridlang.methods.multiobjective.goals import Goal, Method
from gridlang.methods.multiobjective.tradeoffs import Point

_TIE = 1e-6


@frozen(eq=False)
class Front:
    points: tuple[Point, ...]
    costs: Floats
    picked: int
    picked_by: str
    scores: Floats
    weights: Floats
    notes: tuple[str, ...]


def pick(points: Sequence[Point], goals: Sequence[Goal], method: Method | None) -> Front | None:
    """None if no point has a solution. Points that failed their check count only where none passed."""
    solved = [p for p in points if p.outcome.valid] or [p for p in points if p.outcome.point is not None]
    if not solved:
        return None
    costs = np.array(
        [[goal.at(p.outcome.point) for goal in goals] for p in solved if p.outcome.point is not None]
    )
    kept = ranking.non_dominated(costs, _TIE * np.abs(costs).max(axis=0))
    front = tuple(point for point, keep in zip(solved, kept, strict=True) if keep)
    notes = tuple(
        f"the point with {', '.join(f'{name} {value:.6g}' for name, value in point.setting.items())} is left out: "
        + ("another is at least as good" if point in solved else f"it is {point.outcome.status(0)}")
        for point in points
        if point not in front
    )
    costs, method = costs[kept], method or Method("topsis")
    if method.words.get("weights") == "entropy":
        weights = ranking.entropy_weights(costs)
    else:
        weights = method.numbers.get("weights", np.ones(len(goals)))
    if method.name == "topsis":
        scores = ranking.topsis(costs, weights)
        return Front(front, costs, int(scores.argmax()), method.name, scores, weights / weights.sum(), notes)
    scores = ranking.grey_target(costs, weights)
    return Front(front, costs, int(scores.argmin()), method.name, scores, weights / weights.sum(), notes)
