"""What a follower answers, whose rows bind it, and how levels nest."""

import itertools

import pytest
from bilevel_models import feeder, solved, value

METHODS = ["", "solve enumerate", "solve swarm(particles = 4, iterations = 4)"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("favoured", ["a", "b"])
def test_ties_go_to_the_leader(method, favoured):
    result = solved(f"""
        var x: integer in 0 .. 2
        var a in 0 .. 5
        var b in 0 .. 5
        stage upper {{ decide x; maximize {favoured} - x / 2; {method} }}
        stage lower follows upper {{ minimize a + b; constraint a + b >= x }}
    """)
    assert (value(result, favoured), result.objective) == pytest.approx((2, 1), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lazy", ["", "lazy"])
def test_only_shared_rows_bind_the_follower(method, lazy):
    def objective(leaders, shared):
        return solved(f"""
            var x: integer in 0 .. 5
            var y in 0 .. 10
            {shared}
            stage upper {{ decide x; maximize x; {method}; {leaders} }}
            stage lower follows upper {{ maximize y; constraint y <= 2 * x }}
        """).objective

    assert objective(f"{lazy} constraint y <= 5", "") == 2
    assert objective("", f"{lazy} constraint y <= 5") == 5


def test_limits_of_a_trade_off_do_not_bind_the_follower():
    result = solved("""
        var x in 0 .. 5
        var y in 0 .. 10
        objective size = x
        objective use = y
        stage upper { decide x; maximize size; minimize use; solve epsilon_constraint(use = [2, 6]) }
        stage lower follows upper { maximize y; constraint y <= 2 * x }
    """)
    points = result.stages[0].pareto.points
    assert [point.objectives["size"] for point in points] == pytest.approx([1, 3], abs=1e-4)


@pytest.mark.parametrize(("normalize", "x"), [("false", 9.6), ("true", 7.5)])
def test_the_ideal_point_is_that_of_the_followers_answers(normalize, x):
    """With y = 10 - x the ideal is (0, 0), and both objectives span the front once they are normalised."""
    result = solved(
        f"""
        var x in 0 .. 10
        var y in -5 .. 20
        stage upper {{ decide x; minimize x, 8^0.5 * y; solve ideal_point([1, 3^0.5], normalize = {normalize}) }}
        stage lower follows upper {{ minimize (x + y - 10)^2 }}
    """,
        gap=1e-6,
    )
    assert value(result, "x") == pytest.approx(x, abs=0.01)
    assert value(result, "y") == pytest.approx(10 - value(result, "x"), abs=1e-4)


def test_decisions_that_a_search_leaves_out_stay_the_leaders():
    result = solved("""
        var x: integer in 0 .. 2
        var w in 0 .. 3
        var y in 0 .. 10
        stage upper { decide x, w; maximize y; solve enumerate(x) }
        stage lower follows upper { minimize y; constraint y >= x + w }
    """)
    assert result.status == "optimal" and result.objective == pytest.approx(5)


@pytest.mark.parametrize("middle", ["", "solve enumerate"])
def test_three_levels_agree_with_brute_force(middle):
    def last(x, y):
        return min(max(2 * y - x, 0), 4)

    def reply(x):
        return min(range(4), key=lambda y: abs(last(x, y) - 3) + 0.1 * y)

    best = min(x + 3 * reply(x) - 2.5 * last(x, reply(x)) for x in range(4))
    dictated = min(x + 3 * y - 2.5 * last(x, y) for x, y in itertools.product(range(4), repeat=2))
    result = solved(f"""
        var x: integer in 0 .. 3
        var y: integer in 0 .. 3
        var z in 0 .. 4
        stage top {{ decide x; minimize x + 3 * y - 2.5 * z }}
        stage middle follows top {{ decide y; minimize abs(z - 3) + 0.1 * y; {middle} }}
        stage bottom follows middle {{ minimize abs(z - 2 * y + x) }}
    """)
    assert result.objective == pytest.approx(best, abs=1e-4) and best > dictated


def test_a_follower_that_is_searched_is_not_called_optimal():
    result = solved("""
        var x: integer in 0 .. 1
        var y: integer in 0 .. 3
        stage upper { decide x; minimize x }
        stage lower follows upper { decide y; minimize (y - 2)^2; solve swarm(particles = 4, iterations = 4) }
    """)
    assert (result.status, value(result, "y")) == ("feasible", 2)
    assert any("is not proved" in note for note in result.notes)


def test_a_leader_sets_a_price():
    """Demand is 10 - price, so the revenue is greatest at 5. The leader's problem is not convex."""
    result = solved("""
        var price in 0 .. 9
        var demand in 0 .. 20
        stage seller { decide price; maximize price * demand }
        stage buyer follows seller { maximize 10 * demand - demand^2 / 2 - price * demand }
    """)
    assert result.status == "feasible" and result.objective == pytest.approx(25, abs=1e-3)


def test_an_unbounded_follower_has_no_answer():
    result = solved("""
        var x in 0 .. 1
        var y
        stage upper { decide x; minimize x }
        stage lower follows upper { minimize y }
    """)
    assert result.status == "infeasible"


def test_a_plan_is_answered_as_the_follower_alone_would():
    result = solved(feeder())
    first, second = value(result, "svg.rating")
    alone = feeder(size=f"{first} kvar").split("stage")[0] + f"set svg[3] {{ rating = {second} kvar }}\n"
    alone += "minimize sum(line.loss) in kW"
    assert result.status == "optimal"
    assert value(result, "svg.q") == pytest.approx(value(solved(alone), "svg.q"), abs=1)


def test_a_large_follower_is_estimated_then_solved_in_full():
    """Each period's integer covers its share of a need, and the leader pays for whatever is left over."""
    result = solved("""
        time 1600 periods of 1 h
        var x: integer in 0 .. 40 same over time
        var y: integer in 0 .. 100
        var spare in 0 .. 1
        stage upper { decide x; minimize abs(x - 13) - 0.1 * mean(y) - mean(spare) }
        stage lower follows upper { minimize mean(y); constraint 2 * y >= x }
    """)
    assert value(result, "x") == 13 and set(value(result, "y")) == {7}
    assert result.objective == pytest.approx(-1.7) and result.status == "feasible"
    assert any("ties in its continuous decisions go to the leader" in note for note in result.notes)
