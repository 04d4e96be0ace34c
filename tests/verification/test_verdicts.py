"""A verdict is about the model as written, with the real network's currents and voltages."""

import copy

import numpy as np
import pytest
from pytest import approx
from three_buses import LOSSES, new_net, on_feeder, run_pandapower, solve, state

import gridlang

HEAD = "report head = line[1].current in A\n"


@pytest.mark.parametrize("lazy", ["", "lazy"])
def test_an_invented_current_meets_no_constraint(lazy):
    text = f"network ieee69\n{HEAD}{lazy} constraint line[1].current >= 400 A\n{LOSSES}"
    assert solve(text, status="infeasible").conflicts[0].needed == approx(223, abs=1)
    relaxed = solve(text, status="unverified", relaxed=True)
    assert float(relaxed.reports["head"]) == approx(223.6, abs=0.05)


def test_reports_and_values_have_the_true_current():
    text = f"""network ieee69
    set bus {{ vmin = 0.92 pu }}
    SVG svg at 61 {{ rating = choose 0 Mvar .. 1 Mvar }}
    {HEAD}minimize sum(svg.rating) in kvar"""
    result = solve(text, gap=1e-3)
    assert [float(result.reports["head"]), result["line.current"].values[0]] == approx(
        [205.699] * 2, abs=1e-3
    )


def test_an_objective_gains_nothing_from_an_invented_current():
    result = solve("network ieee69\nset line { max_current = 500 A }\nmaximize line[1].current in A")
    assert result.objective == approx(223.6, abs=0.05)


def test_under_an_approximation_reports_and_constraints_have_the_true_values():
    reports = (
        "report low = min(bus.v)\nreport lost = sum(line.loss) in kW\nreport far = line[2].current in A\n"
    )
    result, true = on_feeder(reports + LOSSES, "lindistflow"), state()
    current = abs(500 + 250j) / (300**0.5 * true.voltages[2])
    assert [float(each) for each in result.reports.values()] == approx([true.voltages[2], true.loss, current])
    assert result.objective == approx(state("lindistflow").loss) and "approximation's" in result.notes[0]
    on_feeder(
        f"constraint line[2].current <= {0.99 * current} A\n{LOSSES}", "lindistflow", status=["unverified"]
    )


@pytest.mark.parametrize("backend", ["auto", "gurobi", "ipopt"])
def test_a_lazy_row_can_bound_the_objective(backend):
    result = on_feeder("var peak: kW\nlazy constraint grid.p <= peak\nminimize peak in kW", backend=backend)
    assert result.objective == approx(state().supply.real, rel=1e-5)


def test_an_unbounded_relaxation_is_not_an_unbounded_model():
    assert solve("var x in 0 .. 2\nvar y\nrelax y == x^2\nmaximize y").objective == approx(4, rel=1e-4)
    on_feeder("var gain: kW\nminimize gain + sum(line.loss)", status=["unbounded"])


def test_a_ray_that_starts_at_no_true_point_is_not_unbounded():
    text = "var x in 0 .. 1\nvar y in 4 .. 5\nvar gain\nrelax y == x^2\nminimize gain"
    solve(text, status=["unverified", "infeasible"])


SUNNY = """network ieee33
set bus { vmax = 1.05 pu }
PV pv at 18 { rating = %s MW, profile = 1, min_pf = 1 }
minimize sum(grid.p) in kW
"""


@pytest.mark.parametrize("backend", ["auto", "highs"])
def test_an_infeasible_approximation_is_tried_on_the_true_equations(backend):
    result = solve(SUNNY % 2.05, "lindistflow", backend=backend)
    assert (result.objective, result.ac_check.max_voltage_pu) == approx((1898.55, 1.0480), rel=1e-4)
    assert "'lindistflow' is infeasible" in result.notes[0] and "--formulation socp" in result.notes[0]
    on_feeder("set bus { vmin = 0.99 pu }\n" + LOSSES, "lindistflow", status=["infeasible"])


def test_an_approximation_that_nothing_can_replace_says_what_its_verdict_is_about():
    text = """approximate formulation rough {
      extend Line {
        let current2 = 0 kVA^2
        let drop = 2 * (_r * series_p + _x * series_q)
        constraint _received == _sent - drop
      }
    }
    constraint line.drop <= 0.001
    minimize sum(grid.p)"""
    result = on_feeder(text, "rough", status=["stopped"])
    assert "'rough' is infeasible, which the real network need not be" in result.notes[0]


def coupled(meshed=False, ohms=0.0, source=False):
    import pandapower

    net = new_net(
        4, [(1, 2, 1 + 0.7j), (1, 4, 1 + 1j), *[(3, 4, 2 + 1j)] * meshed], {2: 4000 + 1000j, 4: 300}
    )
    pandapower.create_switch(net, 2, 3, "b", z_ohm=ohms)
    for bus, power in ((2, 1), (3, 2)):
        pandapower.create_gen(net, bus, power, 0.99, min_p_mw=0, max_p_mw=power, min_q_mvar=-2, max_q_mvar=2)
    if source:
        extra = pandapower.create_bus(net, 10)
        pandapower.create_switch(net, 1, extra, "b")
        pandapower.create_ext_grid(net, extra)
    return net


@pytest.mark.parametrize("backend", ["auto", "ipopt"])
@pytest.mark.parametrize("case", [{}, {"meshed": True}, {"ohms": 1e-6}, {"source": True}], ids=str)
def test_sources_across_a_coupler_pass_as_on_one_bus(backend, case):
    net, fused = coupled(**case), coupled(case.get("meshed", False))
    fused.gen["bus"] = 2
    found, right = (gridlang.load(each).solve(backend=backend, jobs=1) for each in (net, fused))
    assert found.ac_check.passed and found.objective == approx(right.objective, rel=1e-4)


@pytest.mark.parametrize("case", [{}, {"meshed": True}, {"source": True}], ids=str)
def test_a_power_flow_shares_across_a_coupler_as_pandapower_does(case):
    net = coupled(**case)
    flow, right = gridlang.load(net).power_flow(), run_pandapower(copy.deepcopy(net))
    np.testing.assert_allclose(flow["gen.q"], 1e3 * right.res_gen.q_mvar, rtol=1e-6)
    np.testing.assert_allclose(flow["grid.p"], 1e3 * right.res_ext_grid.p_mw, rtol=1e-6)
