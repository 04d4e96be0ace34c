"""Imported limits against the loadings that pandapower's own power flow reports."""

import numpy as np
import pytest

import gridlang

pp = pytest.importorskip("pandapower")
from pandapower_nets import add_three_winding, change, feeder, loadings, run  # noqa: E402
from random_nets import COST, cost, nearest_limits, random_net, random_study  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

NO_CURRENTS = """
approximate formulation careless {
  extend Line {
    let current2 = 0 kVA^2
    constraint voltage_drop: _received == _sent - 2 * (_r * series_p + _x * series_q)
  }
}
formulation careless
"""


def add_plant(net, bus, price=50, **limits):
    """Imports cost 10, so a limit alone makes a dear plant run."""
    limits = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": 0, "max_q_mvar": 0, **limits}
    pp.create_poly_cost(net, pp.create_sgen(net, bus, 0, controllable=True, **limits), "sgen", price)
    pp.create_poly_cost(net, 0, "ext_grid", 10, check=False)


def substation(**cells):
    """35 MW behind a 25 MVA transformer."""
    net = feeder()
    for table in ("switch", "line", "load", "sgen"):
        net[table] = net[table].iloc[:0]
    net.bus, net.ext_grid["vm_pu"] = net.bus.iloc[:2], 1.0
    change(net, "trafo", 0, **{"max_loading_percent": 100.0, "shift_degree": 0.0, **cells})
    pp.create_load(net, 1, 35)
    add_plant(net, 1)
    return net


def replayed(net, text="", **options):
    result = gridlang.loads(text + COST, params={"network": net}).solve(jobs=1, **options)
    assert result.ac_check.passed
    run(written := result.to_pandapower(net))
    return result, written


@pytest.mark.parametrize("formulation", ["socp", "ac"])
def test_a_tapped_transformer_keeps_its_high_side_rating(formulation):
    result, written = replayed(substation(tap_pos=-5), formulation=formulation)
    assert result.objective == pytest.approx(760.51, abs=0.01)
    assert written.res_trafo.loading_percent[0] == pytest.approx(100, abs=1e-3)


def test_the_linear_formulation_and_the_check_know_the_high_side_too():
    net = substation(tap_pos=-5)
    linear = gridlang.loads(COST, params={"network": net}).solve(formulation="lindistflow")
    # Without losses, 0.925 of the rated current flows behind the ratio, at the low side's voltage.
    voltage, supply = float(linear["bus.v"][1]), float(linear["grid.p"][0])
    assert supply == pytest.approx(25_000 * 0.925 * voltage, rel=1e-3)
    careless = gridlang.loads(
        NO_CURRENTS + "constraint sgen.p >= 9.5 MW" + COST, params={"network": net}
    ).solve()
    run(written := careless.to_pandapower(net))
    (found,) = careless.ac_check.violations
    assert 100 * found.value / found.limit == pytest.approx(written.res_trafo.loading_percent[0])


@pytest.mark.parametrize(
    "cells",
    [
        {"tap_pos": 4},
        {"tap_pos": 4, "tap_side": "lv", "df": 0.8},
        {
            "tap_pos": -3,
            "tap_side": "lv",
            "tap_step_degree": 40.0,
            "parallel": 2,
            "max_loading_percent": 45.0,
        },
        {"tap_pos": -4, "vn_hv_kv": 115.0, "vn_lv_kv": 21.0},
    ],
)
def test_each_winding_has_its_own_rating(cells):
    assert loadings(replayed(substation(**cells))[1])["trafo"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "cells",
    [
        {"tap_side": "hv", "tap_pos": -5, "sn_hv_mva": 25.0},
        {"tap_side": "mv", "tap_pos": -4, "tap_at_star_point": True, "tap_step_degree": 0.0},
        {"tap_side": "mv", "tap_pos": 4, "loss_side": "mv", "i0_percent": 5.0, "df": 0.5},
    ],
)
def test_three_windings_are_rated_at_their_terminals(cells):
    net = feeder()
    add_three_winding(net, max_loading_percent=30.0, **cells)
    add_plant(net, 5)
    assert loadings(replayed(net)[1])["trafo3w"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "TapChanger tap on trafo { step = 1.5 %, max_position = 5, on_primary = true }\nset bus { vmin = 1.03 }",
        "TapChanger tap on trafo { step = 2 %, max_position = 4 }\nset bus { vmin = 1.03 }",
        "set trafo { ratio = 0.94, x = 1.1 * x }",
    ],
    ids=["its own tap", "another tap", "a new element"],
)
def test_the_rating_holds_on_a_tap_that_the_model_sets(text):
    written = replayed(substation(), text)[1]
    assert written.res_bus.vm_pu[1] > 1.03
    assert loadings(written)["trafo"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("bus", "kind", "rated"), [(0, "t", 0.1), (1, "t", 0.6), (2, "l", 0.05)])
def test_a_switch_limits_the_current_at_its_place(bus, kind, rated):
    net = substation(tap_pos=-5) if kind == "t" else feeder()
    if kind == "l":
        add_plant(net, 2)
    pp.create_switch(net, bus, 0, kind, in_ka=rated)
    assert loadings(replayed(net)[1])["switch"] == pytest.approx(1, abs=1e-5)


def test_an_impedance_is_held_to_its_rated_power_as_in_runopp():
    net = substation()
    net.trafo = net.trafo.iloc[:0]
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    pp.create_impedance(net, 0, 1, 0.01, 0.05, 20)
    result = replayed(net)[0]
    pp.runopp(net, numba=False)
    assert result.objective == pytest.approx(net.res_cost, rel=1e-4)


def test_a_net_may_rate_its_transformers_by_power():
    net = substation(tap_pos=3, df=0.9)
    pp.set_user_pf_options(net, trafo_loading="power")
    written = replayed(net)[1]
    assert np.hypot(*written.res_trafo.loc[0, ["p_hv_mw", "q_hv_mvar"]]) == pytest.approx(22.5, rel=1e-5)


def test_a_model_may_impose_the_ratings_of_a_net_that_has_no_limits():
    net = substation(tap_pos=-5, max_loading_percent=np.nan)
    assert replayed(net)[1].res_trafo.loading_percent[0] > 140
    written = replayed(net, "set trafo { max_current = 80 % * rated_current }")[1]
    assert written.res_trafo.loading_percent[0] == pytest.approx(80, abs=1e-3)


def test_a_missing_limit_is_named():
    net = feeder()
    add_plant(net, 2, min_p_mw=np.nan)
    (warning,) = gridlang.load(net).power_flow().warnings
    assert "sgen 1 is controllable but has no min_p_mw," in warning


def test_a_cost_that_runopp_turns_round_is_named():
    net = feeder()
    limits = {"min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    pp.create_poly_cost(net, pp.create_load(net, 2, 0, **limits), "load", -20, cp2_eur_per_mw2=20)
    result = gridlang.load(net).solve()
    assert "the cost of load 3 is taken as written" in result.warnings[0]
    assert result.objective == pytest.approx(-5, abs=1e-4)


def test_every_schedule_that_passes_keeps_pandapowers_limits():
    binding = 0
    for seed in range(10):
        net = random_net(seed)
        text, formulation = random_study(seed, net)
        result = gridlang.loads(text, params={"network": net}).solve(formulation=formulation, jobs=1)
        if formulation == "socp":
            assert result.bound <= cost(net), seed
        if result.status in ("optimal", "feasible"):
            share, room = nearest_limits(result.to_pandapower(net), net)
            assert share <= 1 + 1.01e-4 and room >= -1e-4, seed
            binding += share > 0.999
    assert binding >= 6
