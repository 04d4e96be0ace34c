"""Both searches, on functions whose optimum is known or can be enumerated."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import pytest

from gridlang.arrays import Floats
from gridlang.metaheuristics.beetles import ldbas
from gridlang.metaheuristics.front import Evaluate
from gridlang.metaheuristics.ranking import grey_target, non_dominated
from gridlang.metaheuristics.swarm import particle_swarm

Search = Callable[..., Iterator[Floats]]
pytestmark = pytest.mark.parametrize("search", [particle_swarm, ldbas])

WORTH = np.array([92, 57, 49, 68, 60, 43, 67, 84, 87, 72])
WEIGHT = np.array([23, 31, 29, 44, 53, 38, 63, 85, 89, 82])


def bowl(x: Floats) -> Floats:
    return np.asarray(1 + 10 * ((x - np.linspace(0, 0.9, 5)) ** 2).sum(axis=1, keepdims=True))


def branin(x: Floats) -> Floats:
    a, b = 15 * x[:, :1] - 5, 15 * x[:, 1:]
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return np.asarray(valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10)


def rastrigin(x: Floats) -> Floats:
    z = 10.24 * x - 4
    return np.asarray(10 + (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1, keepdims=True))


def sizing(x: Floats) -> Floats:
    """Five sizes from 0 to 5, where neighbours partly stand in for each other."""
    sizes = np.minimum(np.floor(6 * x), 5)
    served = sizes + 0.4 * np.roll(sizes, 1, axis=1)
    return np.asarray((sizes + (served - [4, 1, 0, 3, 6]) ** 2).sum(axis=1, keepdims=True))


def knapsack(x: Floats) -> Floats:
    taken = x > 0.5
    return np.asarray(np.where(taken @ WEIGHT <= 165, -taken.astype(float) @ WORTH, np.inf)[:, None])


def grid(levels: int, dimensions: int) -> Floats:
    return np.array(list(itertools.product((np.arange(levels) + 0.5) / levels, repeat=dimensions)))


def run(search: Search, evaluate: Evaluate, dimensions: int, seed: int, iterations: int = 40) -> Floats:
    starts, rng = np.empty((0, dimensions)), np.random.default_rng(seed)
    return np.array(list(search(evaluate, starts, rng, population=15, iterations=iterations, weights=None)))


@pytest.mark.parametrize(
    ("function", "dimensions", "optimum"),
    [
        (bowl, 5, 1),
        (branin, 2, 0.397887),
        (rastrigin, 2, 10),
        (sizing, 5, sizing(grid(6, 5)).min()),
        (knapsack, 10, knapsack(grid(2, 10)).min()),
    ],
)
def test_most_seeds_come_within_one_percent(
    search: Search, function: Evaluate, dimensions: int, optimum: float
) -> None:
    found = np.array([run(search, function, dimensions, seed, 80)[-1, 0] for seed in range(10)])
    assert (found >= optimum - 1e-6).all()
    assert (found <= optimum + 0.01 * abs(optimum)).sum() >= 7


def test_yields_the_best_so_far_once_an_iteration(search: Search) -> None:
    seen: list[Floats] = []

    def recorded(x: Floats) -> Floats:
        seen.append(x)
        return bowl(x)

    steps = search(recorded, np.empty((0, 5)), np.random.default_rng(0), population=6, iterations=7)
    matches = [best[0] == bowl(np.vstack(seen)).min() for best in steps]
    assert matches == [True] * 7
    assert min(map(len, seen)) >= 6
    assert np.vstack(seen).min() >= 0 and np.vstack(seen).max() <= 1


def test_the_seed_decides_the_path(search: Search) -> None:
    assert np.array_equal(run(search, bowl, 5, 1, 5), run(search, bowl, 5, 1, 5))
    assert not np.array_equal(run(search, bowl, 5, 1, 5), run(search, bowl, 5, 2, 5))


def test_every_start_is_tried_even_beyond_the_population(search: Search) -> None:
    starts = np.vstack([np.ones((4, 5)), np.linspace(0, 0.9, 5)])
    assert next(search(bowl, starts, np.random.default_rng(0), population=2, iterations=1)) == [1]


def test_finds_a_small_feasible_region_and_reports_none_as_infinite(search: Search) -> None:
    def corner(x: Floats) -> Floats:
        return np.where((np.abs(x - 0.8) < 0.06).all(axis=1), x.sum(axis=1), np.nan)[:, None]

    assert run(search, corner, 2, 0)[-1, 0] == pytest.approx(1.48, rel=0.01)
    assert np.isinf(run(search, lambda x: np.full((len(x), 2), np.inf), 2, 0, 3)).all()


@pytest.mark.parametrize("weights", [(1, 1), (20, 1), (1, 20)])
def test_several_objectives_end_at_the_grey_target_of_the_front(
    search: Search, weights: tuple[int, int]
) -> None:
    def cost_and_risk(x: Floats) -> Floats:
        sizes = np.minimum(np.floor(4 * x), 3)
        return np.column_stack([sizes @ [300, 400, 500], np.exp(-sizes) @ [3, 2, 1]])

    everything, shares = cost_and_risk(grid(4, 3)), np.array(weights, float)
    front = everything[non_dominated(everything)]
    wanted, hits = front[grey_target(front, shares).argmin()], 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        *_, best = search(cost_and_risk, np.empty((0, 3)), rng, population=15, iterations=40, weights=shares)
        hits += np.allclose(best, wanted)
    assert hits >= 7


def test_refuses_objectives_of_the_wrong_shape(search: Search) -> None:
    with pytest.raises(ValueError, match="a row for each"):
        run(search, lambda x: x.sum(axis=1), 2, 0)
