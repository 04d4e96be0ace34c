"""Beetle antennae search with Lévy flights and chaotic disturbance (LDBAS)."""

import math
from collections.abc import Iterator

import numpy as np

from gridlang.arrays import Floats
from gridlang.metaheuristics.front import Evaluate, Front

_FIRST_REACH = 0.5
_LAST_REACH = 0.02
_LEVY_INDEX = 1.5
_DISTURBED = 2
"""How many coordinates a disturbance changes, on average."""


def ldbas(
    evaluate: Evaluate,
    starts: Floats,
    rng: np.random.Generator,
    *,
    population: int,
    iterations: int,
    weights: Floats | None = None,
) -> Iterator[Floats]:
    """Search the unit cube, and after each iteration yield the best objectives so far.

    The reach d shrinks geometrically from 0.5 to 0.02 over the iterations. In each, every beetle at x

    1. smells at x + d b and x - d b, where b is a random direction whose largest coordinate is 1;
    2. flies a distance d |L| along b toward the better antenna, where L is a Lévy variate of index 1.5
       (Mantegna's method), so that most flights are short and a few cross the cube;
    3. disturbs about two coordinates with the logistic map z = 4 z (1 - z). Every third beetle moves them
       from the best point so far by sqrt(d) (2 z - 1) u, with u uniform from 0 to 1. The others set them to
       z, which can flip a binary however small d is, and take each other coordinate from x or the best point;
    4. moves to the best of these four points, unless it is worse than x.

    Several objectives are ranked by grey-target distance with `weights`. Until a point is feasible, step 3
    tries z itself.

    `evaluate` gets the first population, and then two batches of `2 * population` points in each iteration.
    """
    front = Front(evaluate, weights)
    positions, objectives = front.begin(starts, population, rng)
    beetles, dimensions = np.arange(population), positions.shape[1]
    chaos = rng.uniform(0.01, 0.99, positions.shape)
    for reach in np.geomspace(_FIRST_REACH, _LAST_REACH, iterations):
        directions = rng.standard_normal(positions.shape)
        directions *= reach / np.abs(directions).max(axis=1, keepdims=True)
        antennae = np.vstack([positions + directions, positions - directions]).clip(0, 1)
        smelled = front.evaluate(antennae)
        ahead, behind = front.scores(smelled).reshape(2, -1)
        flights = np.where(ahead <= behind, 1, -1) * _levy(population, rng)

        chaos = 4 * chaos * (1 - chaos)
        # Rounding can drop the map onto its fixed point at 0, which it would never leave.
        chaos = np.where(chaos < 1e-9, rng.random(chaos.shape), chaos)
        leader, disturbed = front.best()[0], chaos
        if leader is not None:
            chosen = rng.random(chaos.shape) < (_DISTURBED - 1) / dimensions
            chosen[beetles, rng.integers(dimensions, size=population)] = True
            near = leader + chosen * np.sqrt(reach) * (2 * chaos - 1) * rng.random(chaos.shape)
            far = np.where(chosen, chaos, np.where(rng.random(chaos.shape) < 0.5, leader, positions))
            disturbed = np.where(beetles[:, None] % 3 == 0, near, far)
        tried = np.vstack([positions + flights[:, None] * directions, disturbed]).clip(0, 1)

        # The present place comes last, so that a beetle walks on across a plateau.
        points = np.vstack([tried, antennae, positions])
        results = np.vstack([front.evaluate(tried), smelled, objectives])
        winners = front.scores(results).reshape(-1, population).argmin(axis=0) * population + beetles
        positions, objectives = points[winners], results[winners]
        yield front.best()[1]


def _levy(count: int, rng: np.random.Generator) -> Floats:
    """Lengths whose tail falls as a power of the index."""
    index = _LEVY_INDEX
    above = math.gamma(1 + index) * math.sin(math.pi * index / 2)
    below = math.gamma((1 + index) / 2) * index * 2 ** ((index - 1) / 2)
    u, v = np.abs(rng.standard_normal((2, count)))
    return np.asarray((above / below) ** (1 / index) * u / np.maximum(v, 1e-12) ** (1 / index))
