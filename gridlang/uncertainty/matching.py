"""Matching correlations by a particle swarm, as an alternative to Iman-Conover."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.metaheuristics.swarm import particle_swarm
from gridlang.sampling.designs import check_correlation

_PARTICLES = 20
_ITERATIONS = 60
_CLOSE_ENOUGH = 1e-3


def swarm_correlate(samples: Floats, target: Floats, rng: np.random.Generator) -> Floats:
    """Re-order each column of [count, k] samples in turn, to meet its correlations with those before it."""
    check_correlation(target, samples.shape[1])
    result, varying = samples.copy(), np.flatnonzero(np.ptp(samples, axis=0) > 0)
    for done, column in enumerate(varying[1:], 1):
        earlier = varying[:done]
        order = _search(_standard(result[:, earlier]), result[:, column], target[column, earlier], rng)
        result[order, column] = np.sort(samples[:, column])
    return result


def _standard(values: Floats) -> Floats:
    """Columns whose inner products are their correlations."""
    centred = values - values.mean(axis=0)
    return np.asarray(centred / np.linalg.norm(centred, axis=0))


def _search(earlier: Floats, values: Floats, wanted: Floats, rng: np.random.Generator) -> list[int]:
    """A particle has a key for each row, and the values go to the rows in the order of their keys."""
    ascending, least, best = _standard(np.sort(values)), np.inf, list(range(len(values)))

    def misses(keys: Floats) -> Floats:
        nonlocal least, best
        orders = np.argsort(keys, axis=1)
        trials = np.empty_like(keys)
        np.put_along_axis(trials, orders, ascending[None], axis=1)
        found = np.linalg.norm(trials @ earlier - wanted, axis=1)
        if found.min() < least:
            least, best = found.min(), orders[found.argmin()].tolist()
        return np.asarray(found[:, None])

    # Random orders are all nearly uncorrelated, so particles start along the regression on earlier columns.
    trend = np.linalg.lstsq(earlier.T, wanted, rcond=None)[0]
    noise = rng.standard_normal((_PARTICLES, len(values))) * np.sqrt(
        max(1 - float(trend @ trend), 0) / len(values)
    )
    keys = trend + noise * rng.uniform(0.5, 1.2, (_PARTICLES, 1))
    starts = 0.5 + keys / (2 * np.abs(keys).max())
    for miss in particle_swarm(misses, starts, rng, population=_PARTICLES, iterations=_ITERATIONS):
        if miss[0] < _CLOSE_ENOUGH:
            break
    return best
