import itertools

import numpy as np
import pytest

import gridlang

# The front is the curve (x^2, (x - 2)^2) for x from 0 to 2.
PARABOLAS = "var x in -5 .. 5\nobjective near = x^2\nobjective far = (x - 2)^2\nminimize near, far\n"


def solved(text, **options):
    return gridlang.loads(text).solve(jobs=1, gap=1e-6, **options)


def front(result):
    return np.array([list(point.objectives.values()) for point in result.stages[0].pareto.points])


@pytest.mark.parametrize(
    ("method", "x"),
    [
        ("weighted([3, 1])", 0.5),
        ("weighted(ahp([[1, 3], [1 / 3, 1]]))", 0.5),
        ("lexicographic", 0),
        ("ideal_point", 1),
        ("ideal_point([8, 1])", 0.4),  # The root of 64 x^3 = (2 - x)^3.
    ],
)
def test_a_compromise_matches_its_closed_form(method, x):
    result = solved(f"{PARABOLAS}solve {method}")
    assert result.ac_check.passed
    assert result["x"].item() == pytest.approx(x, abs=3e-3)


def test_a_sweep_follows_the_front():
    result = solved(f"{PARABOLAS}solve sweep(weight = 0 .. 1 by 0.25)\npick grey_target")
    xs = np.linspace(0, 2, 5)
    assert front(result) == pytest.approx(np.column_stack([xs**2, (xs - 2) ** 2]), abs=1e-2)
    assert result["x"].item() == pytest.approx(1, abs=1e-3)


def test_limits_are_spread_over_the_front_when_none_are_given():
    found = front(solved(f"{PARABOLAS}solve epsilon_constraint(points = 5)"))
    assert found[:, 1] == pytest.approx([0, 1, 2, 3, 4], abs=2e-2)
    assert np.sqrt(found).sum(axis=1) == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_epsilon_constraint_gives_the_undominated_points_of_brute_force(seed):
    values, weights = np.random.default_rng(seed).integers(1, 9, (2, 5))
    text = "".join(f"var x{i}: binary\n" for i in range(5))
    for name, factors in (("value", values), ("weight", -weights)):
        text += f"objective {name} = {' + '.join(f'{k} * x{i}' for i, k in enumerate(factors))}\n"
    result = solved(f"{text}maximize value, weight\nsolve epsilon_constraint(weight = -{weights.sum()} .. 0)")
    points = {(values @ x, -weights @ x) for x in itertools.product((0, 1), repeat=5)}
    best = {p for p in points if not any(q != p and q[0] >= p[0] and q[1] >= p[1] for q in points)}
    assert sorted(map(tuple, front(result).round().tolist())) == sorted(best)


def test_a_single_point_and_an_infeasible_limit():
    result = solved(f"{PARABOLAS}solve epsilon_constraint(far = [-1, 1])\npick topsis(weights = entropy)")
    (point,) = result.stages[0].pareto.points
    assert (result.status, point.score) == ("optimal", 1)
    assert point.objectives == pytest.approx({"near": 1, "far": 1}, abs=1e-3)
    assert any("far limit -1" in note and "infeasible" in note for note in result.notes)


def test_lexicographic_breaks_ties_and_spends_its_tolerance():
    text = "var x in 0 .. 4\nvar y in 0 .. 4\nconstraint x + y <= 5\nmaximize x + y, y\nsolve lexicographic"
    assert [solved(text)[name].item() for name in "xy"] == pytest.approx([1, 4], abs=1e-4)
    loose = solved("var x in 1 .. 9\nminimize x, -x\nsolve lexicographic(tolerance = 50 %)")
    assert loose["x"].item() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("", "no word on how"),
        ("solve weigthed", "did you mean 'weighted'"),
        ("solve weighted([1, 2, 3])", "2 objectives"),
        ("solve epsilon_constraint(fra = 1 .. 2)", "did you mean 'far'"),
        ("solve epsilon_constraint(far = [1 kW])", "cannot compare"),
        ("solve sweep(2)", "from 0 to 1"),
        ("solve sweep\nsolve lexicographic", "already has"),
        ("solve weighted(ahp([[1, 3], [3, 1]]))", "reciprocal"),
    ],
)
def test_a_bad_method_is_named(lines, words):
    with pytest.raises(gridlang.GridError, match=words) as fault:
        gridlang.loads(PARABOLAS + lines)
    assert fault.value.diagnostics[0].line >= 4
