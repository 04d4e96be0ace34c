import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridlang.metaheuristics.ranking import ahp_weights, entropy_weights, grey_target, non_dominated, topsis

pytestmark = pytest.mark.filterwarnings("error")

# Huang et al., day-ahead reactive power scheduling, eq. 44: dispatches of a flexible load, voltage deviation.
FRONT = np.array([[1, 37.1331], [2, 37.0806], [3, 37.0740], [4, 37.0699], [5, 37.0598]])


def test_topsis_gives_the_published_closeness_from_the_published_weights():
    assert_allclose(topsis(FRONT, [0.4873, 0.5127]), [0.5420, 0.7356, 0.6163, 0.5037, 0.4580], atol=1e-4)


def test_entropy_weights_and_their_closeness():
    # The paper's own weights follow only if its factor -1/ln(n) is replaced by ln(n).
    weights = entropy_weights(FRONT)
    assert_allclose(weights, [0.58847, 0.41153], atol=5e-6)
    assert_allclose(topsis(FRONT, weights), [0.6403, 0.7416, 0.5687, 0.4196, 0.3597], atol=5e-5)


def test_ahp_gives_five_to_one():
    assert_allclose(ahp_weights([[1, 5], [1 / 5, 1]]), [0.833, 0.167], atol=5e-4)


@pytest.mark.parametrize("size", [1, 3, 12])
def test_ahp_recovers_consistent_weights(size):
    weights = np.random.default_rng(size).dirichlet(np.ones(size))
    assert_allclose(ahp_weights(weights[:, None] / weights), weights)


def test_ahp_accepts_rounded_and_slightly_inconsistent_judgements():
    exact = np.array([[1, 3, 7], [1 / 3, 1, 3], [1 / 7, 1 / 3, 1]])
    geometric = exact.prod(axis=1) ** (1 / 3)  # For size 3 this is the principal eigenvector.
    assert_allclose(ahp_weights(exact), geometric / geometric.sum())
    assert_allclose(ahp_weights(exact.round(2)), ahp_weights(exact), atol=0.002)


def test_grey_target_worked_example():
    # The effects are (1, 0, -1) and (-1, 1/4, 3/4), so the bullseye is (1, 3/4).
    distance = grey_target([[1, 8], [2, 3], [3, 1]], [1, 3])
    assert_allclose(distance**2, [0.75 * 1.75**2, 0.25 + 0.75 * 0.5**2, 0.25 * 2**2])


def test_a_single_point_or_equal_points_are_ideal():
    for matrix in (FRONT[:1], np.full((3, 2), 0.1), np.zeros((2, 2)), [[0.3, 1], [0.1 + 0.2, 1]]):
        assert_array_equal(entropy_weights(matrix), [0.5, 0.5])
        assert_array_equal(topsis(matrix, [1, 1]), 1)
        assert_array_equal(grey_target(matrix, [1, 1]), 0)


def test_a_constant_column_changes_nothing():
    padded = np.column_stack([FRONT, np.full(5, 0.1)])
    assert_allclose(entropy_weights(padded), [*entropy_weights(FRONT), 0])
    assert_allclose(topsis(padded, [1, 2, 3]), topsis(FRONT, [1, 2]))
    assert_allclose(grey_target(padded, [1, 2, 3]) * 2**0.5, grey_target(FRONT, [1, 2]))


@pytest.mark.parametrize("seed", range(10))
def test_the_pick_is_not_dominated_and_ignores_units(seed):
    matrix = np.random.default_rng(seed).normal(size=(20, 3))
    rescaled, weights = matrix * [1e6, 1, 1e-3] + 5, entropy_weights(matrix)
    assert non_dominated(matrix)[
        [topsis(matrix, weights).argmax(), grey_target(matrix, weights).argmin()]
    ].all()
    assert_allclose(entropy_weights(rescaled), weights)
    assert_allclose(topsis(rescaled, weights), topsis(matrix, weights))
    assert_allclose(grey_target(rescaled, weights), grey_target(matrix, weights))


@pytest.mark.parametrize("seed", range(10))
def test_non_dominated_agrees_with_the_definition(seed):
    matrix = np.random.default_rng(seed).integers(4, size=(25, 3))
    expected = [
        not any((other <= point).all() and ((other < point).any() or j < i) for j, other in enumerate(matrix))
        for i, point in enumerate(matrix)
    ]
    assert_array_equal(non_dominated(matrix, 0), expected)


def test_differences_within_the_tolerance_are_ties():
    matrix = [[1, 5], [1 - 1e-7, 5 - 1e-7], [2, 5 - 1e-6], [3, 4]]
    assert_array_equal(non_dominated(matrix, 0), [False, True, True, True])
    assert_array_equal(non_dominated(matrix, 1e-5), [True, False, False, True])
    assert_array_equal(non_dominated(matrix, [1e-5, 2]), [True, False, False, False])


def test_a_chain_of_ties_leaves_a_point():
    assert_array_equal(non_dominated([[1.6], [0.8], [0]], 1), [False, False, True])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ahp_weights([[1, 2]]), "not square"),
        (lambda: ahp_weights([[1, -1], [-1, 1]]), "positive"),
        (lambda: ahp_weights([[1, 5], [5, 1]]), "not reciprocal"),
        (lambda: ahp_weights([[2, 1], [1, 1]]), "not reciprocal"),
        (lambda: ahp_weights([[1, 3, 3], [1 / 3, 1, 3], [1 / 3, 1 / 3, 1]]), "consistency ratio 0.117"),
        (lambda: topsis(FRONT, [1]), "1 weights for 2"),
        (lambda: topsis(FRONT, [0, 0]), "all 0"),
        (lambda: grey_target(FRONT, [2, -1]), "negative"),
        (lambda: entropy_weights([[1, np.nan]]), "missing"),
        (lambda: non_dominated(np.empty((0, 2)), 0), "no table"),
        (lambda: non_dominated(FRONT, -1), "tolerance"),
    ],
)
def test_refusals_give_cause_and_mend(call, cause):
    with pytest.raises(ValueError, match=f"{cause}.*; "):
        call()
