"""Merged periods and the trees over switches, beside enumeration of every topology."""

import functools
import itertools

import numpy as np
import pytest
from large_models import DEVICES, feeder, least_cost
from search_models import FEEDER

import gridlang
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.blocks.coarse import coarsened
from gridlang.methods.runtime import Run
from gridlang.passes import CONIC, lower, presolve

ENDS = np.array([(1, 2), (2, 3), (3, 4), (4, 5), (1, 6), (6, 7), (5, 7), (3, 6)]) - 1
OHMS = np.array([0.9 + 0.8j, 1.6 + 1.2j, 2.1 + 1.5j, 1.2 + 1.1j, 0.7 + 0.6j, 1.4 + 0.9j, 1 + 1j, 2.5 + 2j])
LOADS = np.array([0.3 + 0.15j, 0.45 + 0.3j, 0.35 + 0.25j, 0.6 + 0.4j, 0.2 + 0.1j, 0.25 + 0.2j])


def relaxed(text, count):
    with gridlang.loads(text)._study(None) as study:
        prepared = study.prepare(study.steps[0], study.scenarios(study.steps[0]), {}, written_out=True)
    problem = prepared.compiled.problem
    program = presolve(lower(problem, CONIC).program).program
    coarse = coarsened(program, problem.provenance, count)
    assert coarse.program.width < program.width * 0.6
    return [solve_continuous(each, Run()).bound for each in (coarse.program, program)]


# The share that is shed has a price of its own in each period, so those stay apart.
@pytest.mark.parametrize("kind", sorted(DEVICES.keys() - {"shedding"}))
def test_merged_periods_never_cost_more(kind):
    for seed in (1, 2):
        coarse, whole = relaxed(least_cost(kind, seed).replace("price * grid.p", "0.1 EUR/kWh * grid.p"), 3)
        assert coarse <= whole + 1e-6 * abs(whole)


def test_periods_that_repeat_are_merged_without_loss():
    text, (a, _) = feeder(0)
    text = text.replace("level * demand", "twice") + f"series twice = {[0.4, 1, 1, 0.4] * 3}\n"
    text += "DemandResponse dr on load { cut_share = 20 %, cut_price = 0.01 EUR/kWh }\n"
    text += f"SVG svg at {a} {{ rating = 1 Mvar }}\n"
    text += "minimize sum(line.loss * dt) * 1 EUR/kWh + sum(dr.cost * dt)"
    two, whole = relaxed(text, 2)
    assert two == pytest.approx(whole, rel=1e-5) and relaxed(text, 1)[0] < whole - 0.01 * abs(whole)


def least_loss(demand, sun, capacitor=0.0):
    """In kWh, of the best tree, by fixed-point power flows."""
    incidence, losses = (np.eye(7)[ENDS[:, 0]] - np.eye(7)[ENDS[:, 1]])[:, 1:], []
    drawn = (
        np.outer(LOADS, demand)
        - np.outer(np.eye(6)[2], 1.5 * np.asarray(sun))
        - 1j * capacitor * np.eye(6)[:, [3]]
    )
    for closed in map(list, itertools.combinations(range(8), 6)):
        if abs(np.linalg.det(incidence[closed])) > 0.5:
            impedance = np.linalg.inv(incidence[closed].T @ (incidence[closed] / OHMS[closed, None]))
            voltage = functools.reduce(lambda v, _, z=impedance: 10 - z @ np.conj(drawn / v), range(30), 10)
            losses.append(((10 - voltage) * drawn / voltage).real.sum())
    return 1e3 * min(losses)


def day(seed):
    demand, sun = np.random.default_rng(seed).uniform([[0.3], [0]], 1, (2, 8)).round(2)
    text = f"{FEEDER}time 8 periods of 1 h\nseries demand = {demand.tolist()}\nseries sun = {sun.tolist()}\n"
    text += "param level = 1\nset load { profile = level * demand }\nset line { switchable = true }\n"
    return text + "PV pv at 4 { rating = 1.5 MVA, profile = sun }\n", demand, sun


@pytest.mark.parametrize("seed", range(3))
def test_the_tree_proves_the_best_topology_of_a_day(seed):
    text, demand, sun = day(seed)
    result, least = (
        gridlang.loads(text + "minimize sum(line.loss * dt) in kWh").solve(jobs=1),
        least_loss(demand, sun),
    )
    assert (
        result.status == "optimal" and "branch and bound" in result.methods and "scip" not in result.backends
    )
    assert result.bound <= least * (1 + 1e-6) and result.objective == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(("seed", "price"), [(0, 10), (1, 25), (2, 200)])
@pytest.mark.thorough(every=2)
def test_each_scenarios_tree_bounds_a_plan_under_risk(monkeypatch, seed, price):
    monkeypatch.setattr("gridlang.methods.policy._MOST_SCENARIO_INTEGERS", 0)
    text, demand, sun = day(seed)
    text += f"""CapacitorBank bank at 5 {{ step = 200 kvar, steps = choose 0 .. 3 by 1, switched = false }}
    scenarios s {{ low 50 % {{ level = 0.5 }}, mid 30 % {{}}, high 20 % {{ level = 1.2 }} }}
    let loss = sum(line.loss * dt)
    minimize {price} kWh * sum(bank.steps) + expect(loss) + cvar(loss, 60 %) in kWh"""
    losses = np.array(
        [[least_loss(demand * level, sun, 0.2 * steps) for level in (0.5, 1, 1.2)] for steps in range(4)]
    )
    least = (price * np.arange(4) + losses @ [0.5, 0.3 + 0.5, 0.2 + 0.5]).min()
    result = gridlang.loads(text).solve(jobs=1)
    assert {"rounding by scenario", "branch and bound"} <= set(result.methods)
    assert least * 0.99 <= result.bound <= least * (1 + 1e-6) and result.objective == pytest.approx(
        least, rel=1e-3
    )
