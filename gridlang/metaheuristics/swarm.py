"""Particle swarm optimisation."""

from collections.abc import Iterator

import numpy as np

from gridlang.arrays import Floats
from gridlang.metaheuristics.front import Evaluate, Front

_INERTIA = 0.5
_LEARNING = 2.0
_TOP_SPEED = 0.5
_REDRAWN = 4


def particle_swarm(
    evaluate: Evaluate,
    starts: Floats,
    rng: np.random.Generator,
    *,
    population: int,
    iterations: int,
    weights: Floats | None = None,
) -> Iterator[Floats]:
    """Search the unit cube, and after each iteration yield the best objectives so far.

    Each particle at x, with its own best point p and the swarm's best g, moves by

        v = 0.5 v + 2 r1 (p - x) + 2 r2 (g - x)

    with r1 and r2 uniform from 0 to 1 in each coordinate. The speed in a coordinate is at most 0.5, and a
    particle that meets a wall stops there in that coordinate. Two additions serve rounded and constrained
    problems: a particle whose objectives are the swarm's best or did not change learns nothing, so it
    has about four coordinates drawn afresh; and until a point is feasible, all are drawn afresh. Several
    objectives are ranked by grey-target distance with `weights`.

    `evaluate` gets the first population, and then one batch of `population` points in each iteration.
    """
    front = Front(evaluate, weights)
    positions, objectives = front.begin(starts, population, rng)
    own_points, own_objectives = positions.copy(), objectives.copy()
    velocities = rng.uniform(-_TOP_SPEED, _TOP_SPEED, positions.shape)
    before = np.full_like(objectives, np.nan)
    for _ in range(iterations):
        leader, leading = front.best()
        if leader is None:
            positions = rng.random(positions.shape)
        else:
            own_pull, swarm_pull = _LEARNING * rng.random((2, *positions.shape))
            own_pull *= np.isfinite(own_objectives[:, :1])  # An infeasible point is no place to return to.
            velocities *= _INERTIA
            velocities += own_pull * (own_points - positions) + swarm_pull * (leader - positions)
            moved = positions + velocities.clip(-_TOP_SPEED, _TOP_SPEED)
            velocities = np.where((moved < 0) | (moved > 1), 0, moved - positions)
            positions = moved.clip(0, 1)
            is_idle = (objectives == leading).all(axis=1) | (objectives == before).all(axis=1)
            # Half of the infeasible ones fly on, or a small feasible region would never be reached.
            is_idle &= np.isfinite(objectives[:, 0]) | (np.arange(population) % 2 == 0)
            afresh = is_idle[:, None] & (rng.random(positions.shape) < _REDRAWN / positions.shape[1])
            positions = np.where(afresh, rng.random(positions.shape), positions)
        before, objectives = objectives, front.evaluate(positions)
        new, old = front.scores(np.vstack([objectives, own_objectives])).reshape(2, -1)
        better = new <= old
        own_points[better], own_objectives[better] = positions[better], objectives[better]
        yield front.best()[1]
