"""Sizing against high voltages in a loop, where the conic relaxation would buy nothing."""

from pathlib import Path

import numpy as np
import pytest
from attrs import evolve
from scipy.optimize import brentq, fsolve

import gridlang
from gridlang.methods.local.multistart import local_optimum
from gridlang.methods.pipeline.solving import solve_problem, with_proof
from gridlang.methods.runtime import Run
from gridlang.methods.runtime.backends import backend_named
from gridlang.methods.spatial.enclosure import Enclosure
from gridlang.methods.spatial.propagation import Propagator
from gridlang.passes import EXACT, lower, presolve
from gridlang.verification.check import Checker

needs_ipopt = pytest.mark.skipif(not backend_named("ipopt").available(), reason="needs cyipopt")

RING = """
bus 1, 2, 3, 4, 5, 6 { nominal = 20 kV, vmax = 1.05 pu }
Substation grid at 1 { voltage = 1.03 }
Line line between (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1) { r = 3 ohm, x = 5 ohm }
Load load at 2, 3, 5 { p = 300 kW, q = 100 kvar }
param breeze = 0.5
WindTurbine wind at 4 { rating = 6 MVA, profile = breeze, curtailable = true }
scenarios weather {
  calm 50 % { breeze = 0.2 }
  again 20 % { breeze = 0.2 }
  fresh 25 % { breeze = 0.7 }
  gale 5 % { breeze = 1 }
}
minimize sum(reactor.steps) * 15000 CNY + expect(sum(wind.curtailed)) * 500 CNY/kW in CNY
"""


def ring(steps: str, more: str = "") -> gridlang.Model:
    return gridlang.loads(f"{RING}Reactor reactor at 4 {{ step = 500 kvar, steps = {steps} }}\n{more}")


def by_hand(steps: int) -> float:
    """The cost of a plan, from the most wind that an independent power flow allows with all its steps in."""
    admittance = (2 * np.eye(6) - np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0)) * 20**2 / (3 + 5j)

    def highest(wind: float) -> float:
        power = np.array([-0.3 - 0.1j, -0.3 - 0.1j, wind - 0.5j * steps, -0.3 - 0.1j, 0])

        def mismatch(parts: np.ndarray) -> np.ndarray:
            v = np.append(1.03, parts.view(complex))
            return ((v * np.conj(admittance @ v))[1:] - power).view(float)

        return float(abs(fsolve(mismatch, np.ones(5, complex).view(float)).view(complex)).max())

    most = brentq(lambda wind: highest(wind) - 1.05, 0, 15)
    return 15000 * steps + 500e3 * (0.25 * max(4.2 - most, 0) + 0.05 * max(6 - most, 0))


def test_tangents_find_the_best_plan_where_the_relaxation_buys_nothing() -> None:
    model, costs = ring("choose 0 .. 6 by 1"), [by_hand(steps) for steps in range(7)]
    assert model.solve(jobs=1, relaxed=True).objective < min(costs) / 10
    result = model.solve(jobs=1)
    assert result.status == "optimal" and result.ac_check.passed and "ipopt" not in result.backends
    assert result.objective == pytest.approx(min(costs), rel=1e-4)
    assert 0 < result["reactor.steps"].item() == costs.index(min(costs)) < 6


@needs_ipopt
def test_ipopt_gives_the_same_block_by_block_and_solves_equal_blocks_once() -> None:
    model = ring("1")
    whole = model.solve(backend="ipopt", formulation="ac", decompose="none", jobs=1)
    apart = model.solve(backend="ipopt", formulation="ac", jobs=1)
    assert "independent blocks" in apart.methods and "independent blocks" not in whole.methods
    assert [whole.objective, apart.objective] == pytest.approx([by_hand(1)] * 2, rel=1e-5)
    assert apart["bus.active_balance"].values == pytest.approx(whole["bus.active_balance"].values, abs=1e-2)
    voltages = apart["bus.v"]
    assert (voltages.sel(scenario="calm") == voltages.sel(scenario="again")).all()


@needs_ipopt
@pytest.mark.parametrize("formulation", ["ac", "socp"])
def test_a_swarm_with_ipopt_inside(formulation: str) -> None:
    stage = "stage plan { decide reactor.steps\n solve swarm(particles = 7, iterations = 1) }"
    result = ring("choose 0 .. 6 by 1", stage).solve(backend="ipopt", formulation=formulation, jobs=1)
    assert result.status == "feasible" and (result.bound is None) == (formulation == "ac")
    assert result.objective == pytest.approx(min(by_hand(steps) for steps in range(7)), rel=1e-4)


@needs_ipopt
def test_a_plan_that_breaks_its_own_rule_is_no_candidate() -> None:
    stage = "constraint sum(reactor.steps) <= 1\nstage plan { decide reactor.steps\n solve enumerate }"
    result = ring("choose 0 .. 2 by 1", stage).solve(backend="ipopt", formulation="ac", jobs=1)
    assert result.objective == pytest.approx(by_hand(1), rel=1e-5) and by_hand(2) < by_hand(1)


@pytest.mark.thorough
def test_the_reactive_planning_study_on_fewer_scenarios() -> None:
    folder = Path(__file__).parents[3] / "models"
    text = (folder / "reactive_planning.grid").read_text(encoding="utf-8")
    # The swarm's matching can differ between machines.
    text = text.replace("samples, 50", "samples, 14").replace("matching = swarm", "matching = iman_conover")
    result = gridlang.loads(text, {"case": 2}, folder=folder).solve(jobs=1)
    assert result.ac_check.passed and result.ac_check.max_voltage_pu < 1.0601
    # 13 Mvar of banks and 4 of SVG cost 546,800 CNY a year, and all that is bought here is banks.
    assert result["capacity"].item() > 0
    assert result.objective == pytest.approx(
        result["capacity"].item() * 70 * 546_800 / (13 * 70 + 4 * 300), rel=1e-3
    )


def test_a_plan_that_costs_nothing_is_optimal() -> None:
    folder = Path(__file__).parents[3] / "models"
    text = (
        (folder / "reactive_planning.grid").read_text(encoding="utf-8").replace("samples, 50", "samples, 14")
    )
    text = text.replace("low = 0.94 pu, high = 1.06 pu", "low = 0.9 pu, high = 1.12 pu")
    result = gridlang.loads(text, {"case": 2}, folder=folder).solve(jobs=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-7))


def test_a_search_over_plans_finds_and_proves_the_best(monkeypatch) -> None:
    monkeypatch.setattr("gridlang.methods.policy.plans_in_reduced_space", lambda *_: True)
    monkeypatch.setattr("gridlang.methods.policy.FEW_INTEGERS", 0)
    costs = [by_hand(steps) for steps in range(7)]
    first = ring("choose 0 .. 6 by 1").solve(jobs=1)
    assert "reduced space" in first.methods and "successive linearisation" not in first.methods
    assert first.status == "optimal" and first.bound <= min(costs) * (1 + 1e-6)
    assert first.objective == pytest.approx(min(costs), rel=1e-3)


@pytest.mark.parametrize("steps", [0, 6])
def test_a_poor_plan_is_bettered_on_the_way_to_the_proof(steps) -> None:
    with ring("choose 0 .. 6 by 1")._study(None) as study:
        prepared = study.prepare(study.steps[0], study.scenarios(study.steps[0]), {})
    problem, verify, least = (
        prepared.compiled.problem,
        Checker(prepared.compiled),
        min(map(by_hand, range(7))),
    )
    poor = solve_problem(problem.with_fixed(prepared.levels[0].columns, np.array([steps])), Run(), verify)
    found = with_proof(problem, evolve(poor, bound=None, inexact=(1, 4)), Run(), verify)
    assert poor.cost > 1.1 * least and found.valid
    assert found.bound <= least * (1 + 1e-6) and (found.cost, found.bound) == pytest.approx(
        (least,) * 2, rel=1e-3
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_interval_newton_method_keeps_every_true_point_under_the_cutoff(seed) -> None:
    text = (
        RING.split("scenarios")[0].replace("breeze = 0.5", "breeze = 1")
        + "SVG svg at 3 { rating = 1 Mvar }\n"
    )
    with gridlang.loads(text + "minimize sum(wind.curtailed) + 0.1 * sum(svg.q)")._study(None) as study:
        prepared = study.prepare(study.steps[0], None, {})
    problem, random = prepared.compiled.problem, np.random.default_rng(seed)
    reduced = presolve((exact := lower(problem, EXACT)).program)
    program, points = reduced.program, []
    for _ in range(12):
        x, held = np.zeros(len(problem.columns)), np.zeros(len(problem.columns))
        for name, ends in (("wind.p", (2.5, 4)), ("svg.q", (-1, 0))):
            own = prepared.compiled.values[name].affine.columns
            x[own], held[own] = random.uniform(*ends), 1
        fixed = program.with_fixed(reduced.reduce(exact.start(held)) > 0, reduced.reduce(exact.start(x)))
        found = local_optimum(fixed, problem.relaxed_tags, problem.provenance, program.start, Run()).x
        points += [found] * (found is not None)
    points = np.array(points)
    cutoff, tight = (
        np.median(points @ program.cost) + program.offset,
        np.isin(program.cones.tags, problem.relaxed_tags),
    )
    propagator = Propagator(program, tight)
    box = propagator.widest()
    spread = np.ptp(points, axis=0) + 0.02
    box[0, : program.width] = np.maximum(box[0, : program.width], points.min(axis=0) - spread)
    box[1, : program.width] = np.minimum(box[1, : program.width], points.max(axis=0) + spread)
    assert propagator.narrow(box, cutoff)
    before = np.ptp(box[:, : program.width], axis=0)
    assert Enclosure(program, tight, propagator).narrow(box, cutoff, Run())
    (low, high), cheap = box[:, : program.width], points[points @ program.cost + program.offset <= cutoff]
    assert len(cheap) > 2 and (cheap >= low - 1e-6).all() and (cheap <= high + 1e-6).all()
    assert np.median((high - low) / before) < 0.9


def test_candidates_are_ranked_in_reduced_space_by_their_true_costs(monkeypatch) -> None:
    monkeypatch.setattr("gridlang.methods.policy._FEWEST_POINTS", 2)
    result = ring("choose 0 .. 6 by 1", "stage plan { solve swarm(particles = 7, iterations = 1) }").solve(
        jobs=1
    )
    least = min(map(by_hand, range(7)))
    assert "reduced space" in result.methods
    assert (result.stages[0].history[-1][0], result.objective) == pytest.approx((least,) * 2, rel=1e-3)
