"""Published problems reach their known optima, by every method that fits."""

import pytest
from bilevel_models import MOORE_BARD, PUBLISHED, solved, value

WHOLE_OPTIMUM = [name for name, case in PUBLISHED.items() if all(x % 1 == 0 for x in case.at.values())]


def assert_known(result, case):
    assert result.objective == pytest.approx(case.optimum, abs=1e-4)
    assert {name: value(result, name) for name in case.at} == pytest.approx(case.at, abs=2e-3)
    assert any("solved again" in note and "ties go to the leader" in note for note in result.notes)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_automatic_choice_proves_the_optimum_by_kkt(name):
    result = solved(PUBLISHED[name].text())
    assert_known(result, PUBLISHED[name])
    assert result.status == "optimal" and "KKT conditions" in result.methods


@pytest.mark.parametrize("name", PUBLISHED)
def test_big_m(name):
    case = PUBLISHED[name]
    assert_known(solved(case.text(follower="solve kkt(complementarity = big_m)")), case)


@pytest.mark.parametrize("name", WHOLE_OPTIMUM)
def test_strong_duality_with_a_leader_in_steps(name):
    case = PUBLISHED[name]
    result = solved(case.text(follower="solve kkt(complementarity = duality)", whole="x"))
    assert_known(result, case)
    assert result.status == "optimal"


@pytest.mark.parametrize("name", ["Liu and Hart 1994", "Bard 1988", "Shimizu and Aiyoshi 1981, example 1"])
def test_enumeration(name):
    result = solved(PUBLISHED[name].text(leader="solve enumerate", whole="x"))
    assert_known(result, PUBLISHED[name])
    assert result.status == "optimal"


@pytest.mark.parametrize("name", ["Bard and Falk 1982", "Clark and Westerberg 1990"])
def test_gurobi(name):
    pytest.importorskip("gurobipy")
    result = solved(PUBLISHED[name].text(follower="solve kkt"), backend="gurobi")
    assert_known(result, PUBLISHED[name])
    assert result.status == "optimal" and "gurobi" in result.backends


def test_dropping_the_followers_optimality_gives_another_answer():
    result = solved(PUBLISHED["Clark and Westerberg 1988"].text(follows=False))
    assert (result.objective, value(result, "x"), value(result, "y")) == pytest.approx((-63, 9, 18))


def test_a_search_of_the_leaders_own_is_bounded_by_that_answer():
    case = PUBLISHED["Clark and Westerberg 1988"]
    result = solved(case.text(leader="solve swarm(particles = 6, iterations = 8)", whole="x"))
    assert_known(result, case)
    assert result.status == "feasible" and result.bound == pytest.approx(-63)


def test_local_search_where_the_backend_has_no_exclusive_pairs():
    result = solved(PUBLISHED["Bard and Falk 1982"].text(), backend="highs")
    assert result.methods == ("local search",) and result.status == "feasible"
    assert result.objective == pytest.approx(-26, abs=0.02) and result.objective >= -26 - 1e-4


def test_mitsos_and_barton_2007_example_3_2_is_infeasible():
    text = """
        var y in -1 .. 1
        stage upper { minimize y; constraint y <= 0 }
        stage lower follows upper { minimize -y }
    """
    assert solved(text).status == "infeasible"
    assert value(solved(text.replace("; constraint y <= 0", "")), "y") == pytest.approx(1)


@pytest.mark.parametrize("follower", ["", "solve kkt"])
def test_an_integer_follower_is_searched_with_a_warning_at_its_line(follower):
    text = MOORE_BARD.text(follower=follower, whole="xy")
    result = solved(text)
    assert_known(result, MOORE_BARD)
    assert result.status == "optimal" and "KKT conditions" not in result.methods
    line = text.split("\n").index(follower or "stage lower follows upper {") + 1
    (warning,) = result.warnings
    assert warning.startswith(f"<string>:{line}:") and "integer decisions (y)" in warning


def test_relaxed_integers_choose_another_plan_and_claim_no_optimum():
    """Against a continuous follower x = 8 is best, and the true optimum, x = 2, is missed."""
    assert solved(MOORE_BARD.text(whole="x")).objective == pytest.approx(-18)
    case = MOORE_BARD._replace(leaders_rows=("y <= 2",))
    result = solved(case.text(follower="solve kkt(relax_integers = true)", whole="xy"))
    assert (result.objective, value(result, "x"), value(result, "y")) == pytest.approx((-18, 8, 1))
    assert result.status == "feasible" and result.bound <= MOORE_BARD.optimum and not result.warnings
