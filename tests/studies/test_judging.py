"""Plans on scenarios that they were not made for, beside closed forms and the whole set solved at once."""

import json

import numpy as np
import pytest
from search_models import FEEDER

import gridlang
from gridlang.cli import main

STOCK = """
param demand = 5
param stock = choose 0 .. 20 by 1
var bought in 0 .. 4
constraint stock + bought >= demand
scenarios usual { low 50 % { demand = 4 }, high 50 % { demand = 6 } }
scenarios wide { calm 70 % { demand = 3 }, busy 20 % { demand = 9 }, rush 10 % { demand = 11 } }
stage buying on usual { minimize stock + 3 * expect(bought) }
report short = expect(bought)
"""
SIZING = (
    FEEDER.replace("vmin = 0.8 pu", "vmin = 0.9 pu")
    + """
param level = 1
set load { profile = level }
SVG svg at 5 { rating = choose 0 kvar .. 2 Mvar by 100 kvar }
scenarios samples = monte_carlo(120) { level ~ normal(sd = 12 %) }
"""
)
SHEDDING = "LoadShedding shed on load[5] { price = 1 EUR/kWh }\n"


def test_the_cost_and_the_failures_of_a_plan(tmp_path):
    result = gridlang.loads(STOCK).solve(judge="wide")
    judged = result.out_of_sample
    assert (result.status, result.objective) == ("optimal", pytest.approx(6))
    assert (judged.status, judged.scenarios, judged.failed_scenarios) == ("infeasible", 3, ("rush",))
    assert (judged.failed_share, judged.objective) == pytest.approx((0.1, 6 + 3 * 3 * 0.2 / 0.9))
    assert "the plan fails in 1 (10 %): rush" in repr(result)
    for place in ("saved", "saved.nc"):
        result.save(tmp_path / place)
        assert float(gridlang.load_result(tmp_path / place).out_of_sample.reports["short"]) == pytest.approx(
            2 / 3
        )
    again = gridlang.loads(STOCK).solve(plan=tmp_path / "saved", judge={"demand": [8]})
    assert (again.seconds, again.out_of_sample.objective) == pytest.approx((result.seconds, 12))
    result.report(tmp_path / "page.html")
    assert "Out of sample" in (tmp_path / "page.html").read_text("utf-8")


def test_from_the_command_line_and_from_data(tmp_path, monkeypatch, capfd):
    (tmp_path / "m.grid").write_text(STOCK)
    monkeypatch.setattr(
        "sys.argv", ["gridlang", "solve", str(tmp_path / "m.grid"), "--judge", "usual", "--json"]
    )
    with pytest.raises(SystemExit) as end:
        main()
    assert end.value.code == 0 and json.loads(capfd.readouterr().out)["out_of_sample"][
        "objective"
    ] == pytest.approx(6)
    (row,) = gridlang.loads(STOCK).study({"demand": [5]}, judge={"demand": [7, 9]}).rows
    assert (row["out of sample"], row["failed out of sample [%]"]) == pytest.approx((12, 0))


@pytest.mark.parametrize(
    ("text", "judge", "cause"),
    [
        (STOCK, "wider", "unknown scenario set 'wider'"),
        (STOCK, "forecast", "judged on a set"),
        (STOCK.replace("choose 0 .. 20 by 1", "6"), "wide", "no plan to judge"),
    ],
)
def test_what_cannot_be_judged(text, judge, cause):
    with pytest.raises(gridlang.GridError, match=cause):
        gridlang.loads(text).solve(judge=judge)


def test_a_plan_that_breaks_a_voltage_says_where():
    text = SIZING + "stage plan on forecast { minimize sum(svg.rating) }"
    judged = gridlang.loads(text).solve(judge={"level": [0.5, 1.9]}, jobs=1).out_of_sample
    worst = judged.ac_check.violations[0]
    assert judged.failed_scenarios == (2,) and (worst.kind, worst.scenario) == ("undervoltage", 2)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "cost",
    [
        "minimize sum(svg.rating) in kvar",
        SHEDDING + "minimize sum(svg.rating) / 1 kvar + 30 * expect(sum(shed.shed)) / 1 kW",
    ],
    ids=["limits", "costs"],
)
@pytest.mark.thorough(every=2)
def test_a_refined_set_gives_the_plan_of_all_the_samples(seed, cost):
    def solved(more):
        return gridlang.loads(f"{SIZING.replace('sd = 12', 'mean = 1.2, sd = 12')}{more}\n{cost}").solve(
            jobs=1, seed=seed
        )

    whole, few, refined = (
        solved(f"scenarios few = reduce(samples, {how})") for how in ("120", "3", "3, refine = true")
    )
    assert few["svg.rating"] != whole["svg.rating"] == refined["svg.rating"]
    assert refined.status == "optimal" and 3 < len(refined.probabilities.data) < 60
    assert [refined.objective, refined.out_of_sample.objective] == pytest.approx(
        [whole.objective] * 2, rel=1e-2
    )


def test_a_risk_is_judged_a_scenario_at_a_time():
    text = (
        SIZING
        + "let loss = sum(line.loss)\nminimize 0.05 * sum(svg.rating) + expect(loss) + cvar(loss, 80 %) in kW"
    )
    model, levels = gridlang.loads(text.replace("(120)", "(4)")), {"level": np.linspace(0.4, 1, 10)}
    result = model.solve(judge=levels, jobs=1)
    again = model.solve(plan=result, scenarios=levels, jobs=1)
    assert result["svg.rating"] > 0 and result.out_of_sample.objective == pytest.approx(
        again.objective, rel=1e-3
    )


def test_a_followers_operation_is_judged_by_its_own_objective():
    text = STOCK.replace("stage buying on usual { minimize stock + 3 * expect(bought) }", "")
    text += (
        "stage owner on usual { minimize stock }\nstage shop follows owner { minimize 10 * expect(bought) }"
    )
    result = gridlang.loads(text).solve(judge={"demand": [3, 5]})
    assert (result.objective, result.out_of_sample.objective) == pytest.approx((2, 20), abs=1e-4)
