"""The KKT forms against enumeration, and what they refuse or leave unproved."""

import numpy as np
import pytest
from bilevel_models import PUBLISHED, Published, feeder, solved, value

import gridlang

FORMS = ["sos1", "duality", "big_m"]


def kkt(form, more=""):
    return f"solve kkt(complementarity = {form}{more})"


@pytest.mark.parametrize("form", ["duality", "big_m"])
def test_a_conic_follower_on_a_grid_agrees_with_enumeration(form):
    every, result = solved(feeder(leader="solve enumerate")), solved(feeder(follower=kkt(form)))
    assert every.status == "optimal" and result.ac_check.passed
    assert value(result, "svg.rating") == value(every, "svg.rating") == [500, 1000]
    assert result.objective == pytest.approx(every.objective, rel=1e-5)
    assert any("KKT form was solved" in note for note in result.notes)
    # An owner who ran the compensators too would build more, and that is the only bound there is.
    assert result.status == "feasible" and result.bound < 0.5 * result.objective


def random_problem(seed, kind):
    random = np.random.default_rng(seed)

    def linear(*names):
        return " + ".join(f"({random.integers(-5, 6)}) * {name}" for name in names)

    both, own = ("x1", "x2", "y1", "y2", "y3"), ("y1", "y2", "y3")
    rows = [f"{linear(*both)} <= {random.integers(2, 9)}" for _ in range(3)]
    follower = linear(*own)
    if kind == "squares":
        follower += f" + ({linear(*both)})^2 / 10 + y2^2 + abs(y1 - x2)"
    elif kind == "prices":
        follower += f" + ({linear('x1', 'x2')} + 1) * (y1 - 2 * y3 + 1)"
    elif kind == "cones":
        rows.append("norm(y1 - x1, y2, y3 + 1) <= 4 + x2")
    elif kind == "products":
        rows.append("x1 * y1 + y2 <= 1")
    ranges = {"x1": (-1, 2), "x2": (0, 2), **dict.fromkeys(own, (-3, 4))}
    return Published(ranges, linear(*both), follower, tuple(rows), np.nan, {})


@pytest.mark.parametrize("kind", ["linear", "squares", "prices", "cones", "products"])
@pytest.mark.parametrize("seed", range(2))
def test_random_problems_agree_with_enumeration(seed, kind):
    case = random_problem(seed, kind)
    every = solved(case.text(leader="solve enumerate", whole="x"))
    for form in FORMS[kind == "cones" :]:
        result = solved(case.text(follower=kkt(form), whole="x"))
        assert result.objective == pytest.approx(every.objective, abs=0.03 if kind == "cones" else 1e-3)
        assert result.bound <= every.objective + 0.03


def test_a_big_m_that_bounds_prove_gives_an_optimum():
    """The multipliers of the two rows on y add up to 1, and both slacks are bounded through y's own limit."""
    result = solved(f"""
        var x in 0 .. 4
        var y
        stage upper {{ decide x; minimize 0.1 * x - y; constraint y <= 10 }}
        stage lower follows upper {{ minimize y; constraint y >= x - 1; constraint y >= 2 - x; {kkt("big_m")} }}
    """)
    assert result.status == "optimal" and result.objective == pytest.approx(-2.6)
    assert not any("big_m" in note for note in result.notes)


def test_an_assumed_big_m_proves_nothing():
    result = solved(PUBLISHED["Liu and Hart 1994"].text(follower=kkt("big_m")))
    assert result.status == "feasible" and any("none binds" in note for note in result.notes)


STEEP = """
    var x in 0 .. 10
    var y in 0 .. 10
    stage upper {{ decide x; maximize x - 0.1 * y }}
    stage lower follows upper {{ minimize (y - x)^2; constraint cap: y <= 1; {} }}
"""


def test_a_big_m_that_binds_is_reported():
    assert not any("binds at" in note for note in solved(STEEP.format(kkt("big_m"))).notes)
    result = solved(STEEP.format(kkt("big_m", ", big_m = 0.5")))
    assert result.status == "feasible" and any("binds at 'cap'" in note for note in result.notes)


def test_a_big_m_that_cuts_off_everything_is_no_proof_of_infeasibility():
    result = solved(PUBLISHED["Liu and Hart 1994"].text(follower=kkt("big_m", ", big_m = 0.001")))
    assert result.status == "feasible" and any("may have cut off" in note for note in result.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PUBLISHED["Liu and Hart 1994"].text(follower=kkt("duality")), "leader's 'x' to move in steps"),
        (
            feeder(follower="solve kkt", size="choose 0 kvar .. 1 Mvar"),
            "leader's 'svg.rating' to move in steps",
        ),
        (STEEP.format("solve kkt; decide y; solve swarm"), "has no KKT form"),
        (STEEP.format("solve kkt; constraint x * y <= 5"), "'kkt' needs both levels to be convex"),
    ],
)
def test_what_has_no_kkt_form_is_refused_at_a_line(text, words):
    with pytest.raises(gridlang.GridError) as fault:
        solved(text)
    assert words in str(fault.value) and fault.value.diagnostics[0].line and fault.value.diagnostics[0].mend


def test_an_unbounded_leader():
    text = """
        var x in 0 .. inf
        var y in 0 .. inf
        stage upper { decide x; maximize y }
        stage lower follows upper { minimize y; constraint y >= x }
    """
    assert solved(text).status == "unbounded"
    assert solved(text.replace("y >= x", "y >= min(3, 5); constraint y >= 1 - x")).objective == pytest.approx(
        3
    )
