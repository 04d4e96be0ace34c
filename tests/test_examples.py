"""The bundled models against answers that were found without gridlang."""

from pathlib import Path

import numpy as np
import pytest
from manual_pages import answers_of

import gridlang

MODELS = Path(__file__).parents[1] / "models"


def solved(name, params=None, **options):
    return gridlang.load(MODELS / f"{name}.grid", params).solve(jobs=1, **options)


@pytest.mark.parametrize("backend", ["auto", "cvxpy", "clarabel", "scip", "gurobi", "ipopt"])
def test_three_bus_matches_a_scalar_search_over_pandapower(backend):
    result = solved("three_bus", backend=backend)
    assert (result.status, result.unit, result.ac_check.passed) == ("optimal", "kW", True)
    assert result.objective == pytest.approx(27.4837, rel=1e-5)
    assert float(result.reports["support"]) == pytest.approx(352.3, abs=2)


def test_one_period_with_pv_gives_one_objective_on_three_backends():
    model = gridlang.loads("""
        network ieee33
        PV pv at 10, 14, 31 { rating = 1 MVA, profile = 0.6, min_pf = 0.9 }
        minimize sum(line.loss) in kW""")
    results = [model.solve(backend=backend) for backend in ("cvxpy", "gurobi", "ipopt")]
    results.append(model.solve(backend="ipopt", formulation="ac"))
    assert all(result.ac_check.passed for result in results)
    assert [result.objective for result in results] == pytest.approx([results[0].objective] * 4, rel=1e-5)


@pytest.mark.parametrize("backend", ["auto", "cvxpy", "ipopt"])
def test_storage_matches_a_hand_written_model(backend):
    result = solved("storage", backend=backend)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(31438.36, rel=1e-5)


def test_losses_is_proved_and_brackets_the_dynamic_programme():
    (result,) = answers_of("how-to/losses.md")
    assert result.status == "optimal"
    assert result.bound <= 2356.245 and 2356.23 <= result.objective <= 2356.24 * 1.001
    assert (np.diff(result["cb.position"].values) != 0).sum(axis=1).max() <= 5


def test_voltage_is_repaired_and_proved():
    result = solved("voltage")
    assert (result.status, result.ac_check.passed) == ("optimal", True)
    assert result.objective == pytest.approx(23.2303, rel=1e-4)
    assert 23.2303 * (1 - 1e-3) <= result.bound <= 23.2303
    assert any("repaired" in note for note in result.notes)
    assert result.residuals["line.flow"].relative < 1e-4


def test_voltage_relaxed_is_the_false_answer():
    result = solved("voltage", relaxed=True)
    assert (result.status, result.ac_check.passed) == ("unverified", False)
    assert result.objective == pytest.approx(14.74, rel=2e-3)
    assert result.ac_check.max_voltage_pu > 1.1 and result.residuals["line.flow"].relative > 0.01


def test_reconfigure_finds_the_published_optimum():
    (result,) = answers_of("how-to/reconfiguration.md")
    closed = result["line.closed"]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(139.551, rel=1e-5)
    assert closed.instance[closed < 0.5].values.tolist() == [7, 9, 14, 32, 37]


def test_sop_finds_the_reference_ratings():
    (result,) = answers_of("how-to/soft-open-points.md")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(783174, rel=1e-5)
    assert result["sop.rating"].values.tolist() == pytest.approx([400, 400, 200, 0, 0])


def test_scenarios_pass_the_check_everywhere():
    result = solved("scenarios", {"samples": 20})
    assert (result.status, result.stages[0].failed_scenarios) == ("optimal", ())
    assert result.objective == pytest.approx(2695, rel=0.02)
    assert result["pv.q"].shape == (3, 24, 20)


def test_staged_holds_its_plan_in_every_scenario():
    text = (
        (MODELS / "staged.grid")
        .read_text()
        .replace("monte_carlo(100", "monte_carlo(4")
        .replace("1 .. 5", "1 .. 3")
    )
    result = gridlang.loads(text, folder=MODELS).solve(jobs=1)
    first, second = result.stages
    assert (result.status, first.ac_check.passed, second.ac_check.passed) == ("optimal", True, True)
    assert (result["cb.position"] == result["day_ahead:cb.position"]).all()
    deviations = [point.objectives["deviation"] for point in first.pareto.points]
    assert deviations == sorted(deviations, reverse=True) and deviations[0] < 23.2303 * 1.002
    called = result["fl.called"].sum("time").max()
    assert called == first.pareto.points[first.pareto.picked].objectives["calls"]


@pytest.mark.thorough
def test_control_lowers_the_deviation_of_the_day_ahead_study():
    none, banks = (solved("day_ahead_reactive", {"case": case, "samples": 2}, gap=0.01) for case in (1, 2))
    plain = gridlang.load(MODELS / "day_ahead_reactive.grid").power_flow()["bus.v"]
    assert none.ac_check.passed and banks.ac_check.passed
    assert float(none.reports["f1"]) == pytest.approx(abs(plain**2 - 1).sum().item(), rel=1e-4)
    assert float(banks.reports["f2"]) < float(none.reports["f2"]) / 2


def test_the_soft_open_point_study_prices_its_plan_as_the_paper_does():
    result = solved("sop_planning", {"scheme": 1, "points": 1, "real_days": False})
    installed = result["rating"].sum().item()
    assert result.status == "optimal" and installed > 0
    assert float(result.reports["investment_cost"]) == pytest.approx(installed * 71296 / 700, rel=1e-5)
