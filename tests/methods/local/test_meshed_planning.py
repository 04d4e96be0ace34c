"""Sizing against high voltages in a loop, where the conic relaxation would buy nothing."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import gridlang
from gridlang.methods.runtime.backends import backend_named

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
