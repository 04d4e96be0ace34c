"""Outages, dead sections and islands."""

import itertools
import json

import numpy as np
import pytest
from feeder33 import flow, paths
from three_buses import FEEDER, LOSSES, new_net, on_feeder, refusal, run_pandapower, solve, state

import gridlang

MAY_DIE = "set bus { may_be_dead = true }\nLoadShedding shed on load { price = 1 USD/kWh }\n"
COST = "minimize expect(sum(shed.cost * dt) + sum(line.loss * dt) * 0.01 USD/kWh) in USD"
TIE = "Line tie between (1, 3) { r = 2 ohm, x = 1 ohm, in_service = false, switchable = true }\n"


@pytest.mark.parametrize("formulation", ["socp", "ac"])
def test_a_scenario_may_move_an_open_point(formulation):
    text = (
        "network ieee33\nscenarios s { a { line[6].in_service = false, line[33].in_service = true }, b {} }\n"
    )
    result = solve(text + "minimize expect(sum(line.loss)) in kW", formulation)
    assert result.objective == pytest.approx(
        (flow(feeds=paths({6, 34, 35, 36, 37})).loss + flow().loss) / 2, rel=1e-5
    )


@pytest.mark.parametrize("large", [False, True])
def test_a_line_may_be_out_for_some_periods(large, request):
    if large:
        request.getfixturevalue("as_template")
    result = on_feeder(f"time 3 periods of 1 h\nset line[2] {{ in_service = period != 1 }}\n{MAY_DIE}{COST}")
    assert result.objective == pytest.approx(
        500 + 0.01 * (2 * state().loss + state(at_3=500 + 250j).loss), rel=1e-6
    )
    assert result["bus.v"].sel(instance=3).values[1] == 0


def test_a_load_that_is_cut_off_and_cannot_be_shed_is_infeasible():
    result = on_feeder(
        "scenarios s = outages(line[2], intact = true)\nminimize expect(sum(line.loss))",
        status=("infeasible",),
    )
    assert [each.status for each in result.outages] == ["infeasible", "optimal"]


def test_each_outage_has_the_best_of_all_radial_networks():
    free = [7, 9, 14, 28, 30, 32, *range(33, 38)]
    text = f"network ieee33\nset line{free} {{ switchable = true }}\nscenarios s = outages(line[2, 18, 22, 29])\n"
    result = solve(text + "minimize expect(sum(line.loss)) in kW", status=("infeasible",), gap=1e-3)
    for line, outage in zip((2, 18, 22, 29), result.outages, strict=True):
        trees = (paths({line, *opened}) for opened in itertools.combinations(free, 4))
        losses = [
            each.loss for tree in trees if tree is not None and (each := flow(feeds=tree)).v.min() >= 0.9
        ]
        expected = ("optimal", pytest.approx(min(losses), rel=1e-5)) if losses else ("infeasible", None)
        assert (outage.status, outage.objective) == expected


def test_a_plan_serves_all_outages():
    text = "Generator g at 3 { pmax = choose 0 kW .. 2 MW, qmax = 1 Mvar, forms_island = true }\n"
    result = on_feeder(text + "scenarios s = outages(line)\nminimize sum(g.pmax) in kW", gap=1e-4)
    island = run_pandapower(new_net(3, [(3, 2, 2.5 + 1.1j)], {2: 800 + 300j, 3: 500 + 250j}, (3,)))
    assert 1300 < result.objective < 1e3 * island.res_ext_grid.p_mw.sum()
    assert [str(each) for each in result.switching] == ["form an island at bus[3]"] * 2


@pytest.mark.parametrize(("forms", "shed"), [("true", 800), ("false", 1300)])
@pytest.mark.parametrize(
    "source",
    [
        "Generator g at 3 { pmax = 900 kW, qmax = 1 Mvar,",
        "Storage g at 3 { power = 900 kW, capacity = 9 MWh, cyclic = false,",
    ],
)
def test_only_a_source_that_forms_an_island_feeds_one_and_priority_decides(source, forms, shed):
    text = f"set line[1] {{ in_service = false }}\n{source} forms_island = {forms} }}\n{MAY_DIE}"
    result = on_feeder(f"{text}set shed {{ whole = true }}\nset shed[3] {{ price = 2 USD/kWh }}\n{COST}")
    assert float(result["shed.shed"].sum()) == pytest.approx(shed)


def test_energy_not_supplied_comes_from_rates_and_repair_times(tmp_path):
    rates = "set line { failure_rate = 0.2 / 1 year, repair_time = 3 h }\nset line[2] { repair_time = 5 h }\n"
    text = f"{rates}{MAY_DIE}scenarios s = outages(line, intact = true)\n{COST}"
    (result := on_feeder(text)).save(tmp_path)
    plain = gridlang.loads(FEEDER + text).power_flow(scenarios="s")
    for each in (result, plain, gridlang.load_result(tmp_path)):
        assert json.loads(each.to_json())["energy_not_supplied_kwh"] == pytest.approx(
            0.2 * (3 * 1300 + 5 * 500)
        )
        assert [row.dead_buses for row in each.outages] == [2, 1, 0]
    assert on_feeder(TIE + text).energy_not_supplied_kwh == 0


def test_switching_by_period_follows_an_outage():
    text = f"time 3 periods of 1 h\nset line[2] {{ in_service = period != 1 }}\n{TIE}set tie {{ by_period = true }}\n"
    result = on_feeder(text + LOSSES)
    assert [(str(each), each.period) for each in result.switching] == [
        ("close tie[1]", 1),
        ("open tie[1]", 2),
    ]


def test_outages_that_the_power_flow_passes_need_no_solver():
    text = "network ieee33\nset line { in_service = true }\nset load { profile = 0.4 }\n"
    text += "LoadShedding shed on load { price = 1 USD/kWh }\nscenarios s = outages(line[3 .. 37])\n"
    result = solve(text + "minimize expect(sum(shed.cost * dt))")
    assert (result.status, result.objective, result.backends) == ("optimal", pytest.approx(0), ())
    assert np.isfinite([each.min_voltage_pu for each in result.outages]).all()


def test_an_outage_of_a_load_is_refused():
    assert "lines or generators" in str(refusal(FEEDER + "scenarios s = outages(load)"))


def test_no_shedding_is_proved_though_the_solver_leaves_noise():
    text = f"network ieee69\nset line[69 .. 73] {{ switchable = true }}\n{MAY_DIE}scenarios s = outages(line[2, 53])\n"
    result = solve(text + "minimize expect(sum(shed.cost * dt))", gap=1e-3)
    assert (result.outages[1].status, result.outages[1].objective) == ("optimal", pytest.approx(0, abs=1e-7))
