"""What the searches share: the best points seen so far, and how two results compare."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gridlang.arrays import Floats
from gridlang.metaheuristics.ranking import grey_target, non_dominated

Evaluate: TypeAlias = Callable[[Floats], Floats]
"""From [points, dimensions] to [points, objectives], all minimised. An infeasible point gets infinity."""


class Front:
    """Evaluates batches of points, and keeps the feasible ones that no other dominates."""

    def __init__(self, evaluate: Evaluate, weights: Floats | None) -> None:
        self._evaluate, self._weights = evaluate, weights
        self._points = self._objectives = np.empty((0, 0))

    def begin(self, starts: Floats, population: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The first population and its objectives: the best starts, filled up with a Latin hypercube."""
        starts = np.asarray(starts, np.float64)
        if starts.ndim != 2 or not starts.shape[1] or not np.isfinite(starts).all():
            raise ValueError(
                "the starts are not a table of numbers; give [points, dimensions], even for none"
            )
        if population < 1:
            raise ValueError(f"cannot search with a population of {population}; use at least 1")
        count = max(population - len(starts), 0)
        strata = rng.permuted(np.tile(np.arange(count)[:, None], starts.shape[1]), axis=0)
        points = np.vstack([starts.clip(0, 1), (strata + rng.random(strata.shape)) / max(count, 1)])
        objectives = self.evaluate(points)
        kept = np.argsort(self.scores(objectives), kind="stable")[:population]
        return points[kept], objectives[kept]

    def evaluate(self, points: Floats) -> Floats:
        found = np.asarray(self._evaluate(points.copy()), np.float64)
        if found.ndim != 2 or len(found) != len(points):
            raise ValueError(f"the objectives have shape {found.shape}; give a row for each of {len(points)}")
        feasible = np.asarray(np.isfinite(found).all(axis=1))
        if not len(self._points):
            self._points, self._objectives = points[:0], found[:0]
        if feasible.any():
            objectives = np.vstack([self._objectives, found[feasible]])
            kept = non_dominated(objectives) if found.shape[1] > 1 else objectives.argmin(axis=0)
            self._points = np.vstack([self._points, points[feasible]])[kept]
            self._objectives = objectives[kept]
        return np.where(feasible[:, None], found, np.inf)

    def scores(self, objectives: Floats) -> Floats:
        """Less is better: the objective, or for several, the grey-target distance among these and the front.

        Distances compare only within one call.
        """
        if objectives.shape[1] == 1:
            return objectives[:, 0]
        scores, feasible = np.full(len(objectives), np.inf), np.isfinite(objectives).all(axis=1)
        if feasible.any():
            distances = self._distances(np.vstack([objectives[feasible], self._objectives]))
            scores[feasible] = distances[: feasible.sum()]
        return scores

    def best(self) -> tuple[Floats | None, Floats]:
        """The point of the front nearest the bullseye, and its objectives. None until one is feasible."""
        if not len(self._points):
            return None, np.full(self._objectives.shape[1], np.inf)
        at = self._distances(self._objectives).argmin() if len(self._points) > 1 else 0
        return self._points[at].copy(), self._objectives[at].copy()

    def _distances(self, objectives: Floats) -> Floats:
        weights = np.ones(objectives.shape[1]) if self._weights is None else self._weights
        return grey_target(objectives, weights)
