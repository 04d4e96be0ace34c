"""Proved answers where the cone relaxation is false."""

import numpy as np
import pytest
from feeder_studies import KINDS, study

import gridlang
from gridlang.methods import policy
from gridlang.methods.runtime import backend_named

HOSTING = """
network ieee33
set load { profile = 0.3 }
set bus { vmax = 1.05 pu }
PV pv at 18, 22, 25, 33 { rating = choose 0 MVA .. 10 MVA }
maximize sum(pv.rating) in MVA
"""
NEGATIVE_PRICE = """
bus 1, 2 { nominal = 10 kV }
Substation grid at 1 { price = -0.05 EUR/kWh }
Line line between (1, 2) { r = 0.1 ohm, x = 0.1 ohm }
Load load at 2 { p = 50 kW, q = 10 kvar }
minimize sum(grid.cost) in EUR/h
"""


def test_hosting_capacity_is_proved_with_its_duals_and_a_closing_gap():
    gaps = []
    result = gridlang.loads(HOSTING).solve(progress=lambda now: gaps.append(now.gap))
    gaps = [gap for gap in gaps if gap is not None]
    assert (result.status, result.objective) == ("optimal", pytest.approx(8.0269, rel=1e-4))
    assert "ipopt" not in result.backends and "bus.active_balance" in result.duals
    assert gaps == sorted(gaps, reverse=True) and gaps[0] > 1 and len(set(gaps)) > 3


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_study_is_proved_and_no_local_optimum_of_the_polar_equations_passes_its_bound(kind):
    model = gridlang.loads(study(kind, 5, most_buses=14))
    result, local = model.solve(jobs=1), model.solve(jobs=1, backend="newton", formulation="ac")
    if kind == "too much sun":
        assert result.status == "infeasible" and not local.ac_check.passed
        assert "bus.vmax" in [conflict.limit for conflict in result.conflicts]
        return
    sign = -1 if "maximize" in KINDS[kind] else 1
    assert result.status == "optimal" and local.ac_check.passed
    assert sign * (local.objective - result.bound) >= -1e-5 * (1 + abs(result.bound))


def test_a_negative_price_buys_no_invented_losses():
    result = gridlang.loads(NEGATIVE_PRICE).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2.50013, rel=1e-6))


def test_a_current_that_only_the_relaxation_can_reach_is_proved_infeasible():
    result = gridlang.loads(
        "network ieee69\nconstraint line[1].current >= 400 A\nminimize sum(line.loss) in kW"
    ).solve()
    assert result.status == "infeasible" and result.conflicts[0].needed == pytest.approx(223, abs=1)


EQUATIONS = {
    "x * y": np.multiply,
    "x^2 + y^2": lambda x, y: x**2 + y**2,
    "sin(x) * y": lambda x, y: np.sin(x) * y,
    "abs(x - y)": lambda x, y: abs(x - y),
    "norm(x, y)": np.hypot,
    "exp(x) / (1 + y)": lambda x, y: np.exp(x) / (1 + y),
}


@pytest.mark.parametrize("equation", EQUATIONS)
def test_any_relaxed_equation_is_searched(equation):
    x, y = np.meshgrid(np.linspace(0, 3, 601), np.linspace(0, 3, 601))
    best = (0.1 * x - EQUATIONS[equation](x, y))[x + y <= 4 + 1e-9].min()
    text = (
        f"var x in 0 .. 3\nvar y in 0 .. 3\nvar z in -30 .. 30\nrelax z == {equation}\nconstraint x + y <= 4"
    )
    result = gridlang.loads(f"{text}\nminimize 0.1 * x - z").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1.1e-3))
    assert result.bound <= best + 1e-6


def test_a_proof_that_runs_out_of_work_repeats_and_says_how_to_go_on(monkeypatch):
    monkeypatch.setattr(policy, "PROOF_WORK", 5_000)
    model = gridlang.loads(HOSTING)
    first, second = model.solve(jobs=1), model.solve(jobs=2)
    assert first.status == "feasible" and first.bound == second.bound > 8.04
    assert f"better by at most {first.bound - first.objective:.3g} MVA" in first.notes[-2]
    assert "--time-limit" in first.notes[-1] and model.solve(time_limit=100).status == "optimal"


@pytest.mark.parametrize("backend", ["scip", "gurobi"])
def test_a_solver_with_a_global_search_gets_the_true_equations(backend, monkeypatch):
    if not backend_named(backend).available():
        pytest.skip("not installed")
    monkeypatch.setattr("gridlang.methods.spatial.tree._STEPS_BEFORE_HANDING_OVER", 0)
    model = gridlang.loads(study("hosting", 1, most_buses=10))
    result = model.solve(backend=backend)
    assert "the solver's global search" in result.methods and backend in result.backends
    assert (result.status, result.objective) == ("optimal", pytest.approx(model.solve().objective, rel=1e-3))
