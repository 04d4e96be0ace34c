"""A generous range, the unit of a number and the word `lazy` change no answer."""

import itertools
import random

import numpy as np
import pytest
from attrs import evolve
from pytest import approx
from scipy.optimize import linprog
from three_buses import LOSSES, compiled, on_feeder, solve, state

from gridlang.verification.check import Checker

WIDE = "var x: CNY in 0 CNY .. {0} CNY\nvar y: CNY in 0 CNY .. {0} CNY\nconstraint x + y >= 5 CNY\n"
each_width = pytest.mark.parametrize("width", ["1e4", "1e7", "1e9", "1e15", "1e30"])


@each_width
@pytest.mark.parametrize("backend", ["auto", "clarabel", "scip", "gurobi", "cvxpy", "ipopt"])
def test_a_wide_range_hides_no_constraint(width, backend):
    result = solve(WIDE.format(width) + "minimize x + 2 * y in CNY", backend=backend)
    assert result.objective == approx(5, rel=1e-5)
    solve(
        WIDE.format(width) + "constraint x + y <= 3 CNY\nminimize x", backend=backend, status=["infeasible"]
    )


@each_width
@pytest.mark.parametrize("backend", ["auto", "highs", "gurobi"])
@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("constraint x <= 0 when b == 0\nconstraint x >= 3\nminimize 100 * b + x", 103),
        ("constraint x <= {} * b\nconstraint x >= 3\nminimize 100 * b + x", 103),
        ("constraint x == 0 when b == 0\nconstraint x >= 3\nminimize 100 * b", 100),
        ("constraint x >= 3\nminimize 100 * (x > 1)", 100),
        ("constraint x * b >= 3\nminimize 100 * b + x", 103),
        ("var n: integer in 0 .. {}\nconstraint n * x >= 7\nconstraint x <= 2\nminimize n + x", 5.75),
    ],
)
def test_a_wide_range_makes_no_leaking_big_m(width, backend, text, right):
    text = f"var x in 0 .. {width}\nvar b: binary\n{text.format(width)}"
    assert solve(text, backend=backend, status=["optimal"]).objective == approx(right, rel=1e-6)


@pytest.mark.parametrize("backend", ["auto", "scip", "gurobi", "clarabel"])
@pytest.mark.parametrize("width", [1e5, 1e9])
def test_a_wide_range_that_binds_is_reached(backend, width):
    text = f"var x in 0 .. {width}\nvar y in 0 .. {width}\nconstraint x - y >= 1\nmaximize x + y / 2"
    assert solve(text, backend=backend, status=["optimal"]).objective == approx(1.5 * width - 0.5, rel=1e-6)


@pytest.mark.parametrize("width", [1e5, 1e9])
def test_an_optimum_beyond_the_capped_big_m_is_found(width):
    text = (
        f"var x in 0 .. {width}\nvar b: binary\nconstraint x <= 1 when b == 0\nmaximize x - {width / 2} * b"
    )
    assert solve(text, status=["optimal"]).objective == approx(width / 2, rel=1e-6)


@pytest.mark.parametrize("width", ["2 Mvar", "1e6 Mvar", "1e12 Mvar"])
@pytest.mark.parametrize("price", [0, 1e-3])
def test_a_wide_choice_gets_no_free_site(width, price):
    sizes = f"SVG svg at 2, 3 {{ rating = choose 0 kvar .. {width} }}\nconstraint sites(svg.rating) <= 1\n"
    text = sizes + f"minimize sum(line.loss) + {price} * sum(svg.rating) in kW"
    result = on_feeder(text, gap=1e-4, status=["optimal"])
    least = min(
        state(**{at: 1j * q}).loss + price * q for at in ("at_2", "at_3") for q in range(250, 600, 25)
    )
    assert least * 0.999 < result.objective <= least * (1 + 1e-4)
    assert result["svg.q"].values.min() == approx(0, abs=1e-3)


def test_the_verdict_does_not_rest_on_the_scale():
    model = compiled(WIDE.format("1e9") + "minimize x")
    model = evolve(model, problem=model.problem.with_scale(np.full(2, 1e9)))
    assert [Checker(model)(np.array([x, 0.0])).passed for x in (0, 4.99, 5)] == [False, False, True]


def test_a_big_m_adds_nothing_to_the_size_of_its_row():
    model = compiled("var x in 0 .. 9\nvar b: binary\nconstraint x <= 1e9 * (1 - b)\nminimize x")
    assert [Checker(model)(np.array([x, 1.0])).passed for x in (0, 0.01)] == [True, False]


def random_model(seed):
    """Three amounts and two switches, as rows `(weights, limit, switch or None)` and costs."""
    chance = random.Random(seed)
    rows = [([-1, -1, -1], -chance.randint(2, 20), None)]
    rows += [([chance.randint(-3, 3) for _ in range(3)], chance.randint(-9, 12), None) for _ in range(2)]
    rows += [
        ([int(i == k) + chance.choice([0, 0, 1]) for i in range(3)], chance.randint(0, 2), k) for k in (0, 1)
    ]
    return rows, [chance.choice([0, 1, 2, 9]) for _ in range(3)], [chance.randint(1, 30) for _ in range(2)]


def by_enumeration(rows, costs, charges):
    totals = []
    for switches in itertools.product((0, 1), repeat=2):
        held = [row for row in rows if row[2] is None or not switches[row[2]]]
        found = linprog(costs, [row[0] for row in held], [row[1] for row in held], bounds=(0, 1e4))
        totals += [found.fun + np.dot(switches, charges)] if found.success else []
    return min(totals, default=None)


def as_text(rows, costs, charges, width, unit, lazy):
    def amounts(weights):
        return " + ".join(f"{weight} * x{i}" for i, weight in enumerate(weights))

    lines = [f"var x{i}: {unit} in 0 {unit} .. {width} {unit}" for i in range(3)] + [
        "var b0: binary; var b1: binary"
    ]
    for weights, limit, switch in rows:
        when = "" if switch is None else f" when b{switch} == 0"
        lines.append(f"{'lazy ' * lazy()}constraint {amounts(weights)} <= {limit} {unit}{when}")
    fixed = f"{charges[0]} {unit} * b0 + {charges[1]} {unit} * b1"
    return "\n".join([*lines, f"minimize {amounts(costs)} + {fixed} in {unit}"])


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.thorough(every=2)
def test_random_models_agree_with_enumeration_in_any_width_unit_and_laziness(seed):
    model, chance = random_model(seed), random.Random(seed)
    right = by_enumeration(*model)
    for width in (1e4, 10 ** chance.randint(5, 9), 10 ** chance.randint(10, 25)):
        unit = chance.choice(["W", "kW", "GW", "kWh", "A", "mS", "km", "EUR", "MEUR", "pu"])
        text = as_text(*model, float(width), unit, lambda: chance.random() < 0.3)
        result = solve(text, status=["infeasible" if right is None else "optimal"])
        assert result.objective == (None if right is None else approx(right, rel=1e-5, abs=1e-6)), text


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.thorough(every=3)
def test_on_a_feeder_too(seed):
    chance = random.Random(seed)
    size, price, charge = chance.randint(100, 400), chance.uniform(1, 3), chance.uniform(0.2, 3)

    def objective(width, unit, gain, lazy):
        text = f"""
        time 2 periods of 1 h
        series level = [0.5, 1]
        set load {{ profile = level }}
        Generator gen at 2, 3 {{ pmax = {width * gain} {unit}, qmax = {width * gain} {unit} }}
        var peak: {unit} in 0 {unit} .. {width * gain} {unit} same over time
        var bill: EUR in 0 EUR .. {width} EUR
        {lazy} constraint grid.p <= peak
        {lazy} constraint bill >= {price} EUR/kW * sum(gen.p over instance)
        {lazy} constraint norm(gen.p, gen.q) <= {size * gain} {unit}
        minimize peak * 2 EUR/kW + sum(bill) + {charge} EUR * count(gen.q > 0 kvar) in EUR"""
        return on_feeder(text, gap=1e-4, status=["optimal"]).objective

    plain = objective(5e3, "kW", 1, "")
    assert objective(10.0 ** chance.randint(7, 15), "MW", 1e-3, "") == approx(plain, rel=2e-4)
    assert objective(10.0 ** chance.randint(4, 9), "W", 1e3, "lazy") == approx(plain, rel=2e-4)


def test_generous_sources_do_not_scale_a_network_without_load():
    text = "set load { profile = 0 }\nGenerator gen at 3 { pmax = 1e9 MW }\nconstraint gen.p >= 100 kW\n"
    result = on_feeder(text + "set grid { pmin = -1e9 MW, pmax = 1e9 MW }\n" + LOSSES)
    assert result.objective == approx(state(level=0, at_3=100).loss, rel=1e-4)
