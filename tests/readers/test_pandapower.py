import json
import random
import subprocess
import sys

import numpy as np
import pytest

import gridlang
from gridlang import GridError
from gridlang.readers.pandapower.families import import_net
from gridlang.readers.pandapower.net import net_from_object
from gridlang.semantics.sources import read_network

pp = pytest.importorskip("pandapower")
from pandapower_nets import add_three_winding, change, feeder, run  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_agrees(net, loaded=None):
    flow, expected = gridlang.load(net if loaded is None else loaded).power_flow(), run(net)
    ours = (flow["bus.v"] * np.exp(1j * np.radians(flow["bus.angle"]))).to_series()
    assert list(ours.index.intersection(net.bus.index)) == list(expected.index)
    assert np.abs(ours[expected.index] - expected).max() < 1e-8
    return flow


def refusal(given):
    with pytest.raises(GridError) as caught:
        gridlang.load(given).power_flow()
    assert all(found.mend for found in caught.value.diagnostics)
    return str(caught.value)


@pytest.fixture(scope="module")
def saved():
    net = feeder()
    add_three_winding(net, tap_pos=2)
    pp.create_gen(net, 4, 0.5, 1.0)
    pp.create_storage(net, 2, 0.1, 1.0, soc_percent=50, controllable=True)
    pp.create_shunt(net, 3, 0.2)
    pp.create_switch(net, 1, 5, "b", closed=False)
    pp.create_pwl_cost(net, 0, "gen", [[0, 1, 5], [1, 2, 9]])
    pp.create_poly_cost(net, 0, "ext_grid", 7)
    return pp.to_json(net)


@pytest.mark.parametrize(
    "name", ["create_cigre_network_mv", "create_cigre_network_lv", "mv_oberrhein", "example_multivoltage"]
)
@pytest.mark.thorough(every=2)
def test_published_networks_agree_with_pandapower(name, tmp_path):
    import pandapower.networks

    net = getattr(pandapower.networks, name)()
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_agrees(net, tmp_path / "net.json")


def test_a_network_from_380_kv_to_400_v_is_optimised(tmp_path):
    import pandapower.networks

    pp.to_json(pandapower.networks.example_multivoltage(), str(tmp_path / "net.json"))
    (tmp_path / "model.grid").write_text('network "net.json"\nminimize sum(grid.p) + sum(gen.p) in kW')
    model = gridlang.load(tmp_path / "model.grid")
    conic, local = model.solve(), model.solve(backend="ipopt")
    assert conic.ac_check.passed and conic.objective == pytest.approx(local.objective, rel=1e-4)


@pytest.mark.parametrize(
    "cells",
    [
        {"tap_pos": -4, "parallel": 2, "vn_lv_kv": 21.0},
        {"tap_pos": 3, "tap_side": "lv", "tap_step_degree": 40.0},
        {"tap_pos": 5, "tap_changer_type": "Ideal", "tap_step_degree": 0.0},
        {"tap_pos": 5, "tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 2.0},
        {"tap2_pos": 2, "tap2_neutral": 0, "tap2_side": "lv", "tap2_step_percent": 2.5}
        | {"tap2_changer_type": "Ratio", "tap_pos": 1},
    ],
)
def test_taps(cells):
    net = feeder()
    change(net, "trafo", 0, **cells)
    assert_agrees(net)


def test_a_tap_that_pandapower_ignores_is_pointed_out():
    net = feeder()
    change(net, "trafo", 0, tap_pos=3, tap_changer_type=None)
    assert "tap_pos has no effect on trafo 0" in assert_agrees(net).warnings[0]


@pytest.mark.parametrize(
    "cells",
    [
        {"tap_side": "mv", "tap_pos": 3, "shift_lv_degree": 150.0, "loss_side": "lv"},
        {"tap_side": "hv", "tap_pos": -3, "tap_at_star_point": True, "tap_step_degree": 0.0},
        {"tap_side": "lv", "tap_pos": 4, "tap_at_star_point": True, "tap_step_degree": 30.0},
    ],
)
def test_three_windings(cells):
    net = feeder()
    add_three_winding(net, **cells)
    assert_agrees(net)


@pytest.mark.parametrize(("side", "option"), [("star", "star"), (None, "star"), (None, "mv"), ("star", "hv")])
def test_iron_losses_stand_where_pandapower_puts_them(side, option):
    net = feeder()
    add_three_winding(net, i0_percent=3.0, vn_hv_kv=115.0, **({"loss_side": side} if side else {}))
    pp.set_user_pf_options(net, trafo3w_losses=option)
    flow = assert_agrees(net)
    assert ["leaves out pfe_kw" in warning for warning in flow.warnings] == [True] * (option == "hv")


def test_a_capability_flag_with_no_curve_is_no_curve():
    net = feeder()
    change(net, "sgen", 0, reactive_capability_curve=True)
    assert_agrees(net)
    change(net, "sgen", 0, id_q_capability_characteristic=0)
    assert "reactive capability curves: sgen 0" in refusal(net)


def test_a_workbook_reads_as_the_net_that_it_was_saved_from(saved, tmp_path):
    net = pp.from_json_string(saved)
    net.pwl_cost.at[0, "points"] = [[np.float64(0), 1, 5], [1, 2, 9]]
    net.ext_grid["max_p_mw"] = np.inf
    pp.set_user_pf_options(net, trafo3w_losses="star")
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert_agrees(net, tmp_path / "net.xlsx")

    def cells(network):
        return {(f.name, name): c.cells for f in network.families for name, c in f.table.columns.items()}

    assert cells(read_network(tmp_path / "net.xlsx", None)) == cells(import_net(net_from_object(net)))
    net.bus.to_excel(tmp_path / "other.xlsx", sheet_name="bus")
    assert "not a pandapower network" in refusal(tmp_path / "other.xlsx")


def test_open_switches_at_transformers_leave_their_magnetising_current():
    net = feeder()
    add_three_winding(net, loss_side="lv", i0_percent=3.0)
    pp.create_switch(net, 6, 0, "t3", closed=False)
    pp.create_line(net, 5, 2, 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    change(net, "trafo", 0, i0_percent=3.0, tap_pos=4)
    pp.create_switch(net, 0, 0, "t", closed=False)
    assert "left out, with all that stands at them: 6" in assert_agrees(net).warnings[0]


def test_service_flags_scaling_and_gaps_in_the_index():
    net = feeder()
    add_three_winding(net)
    change(net, "bus", 6, in_service=False)
    change(net, "bus", 4, in_service=False)
    change(net, "load", 0, in_service=False)
    change(net, "load", 1, scaling=0.6)
    change(net, "sgen", 0, scaling=2.0)
    change(net, "line", 0, parallel=2, g_us_per_km=3.0)
    pp.create_bus(net, 20, index=70)
    pp.create_switch(net, 3, 70, "b", z_ohm=0.8, index=12)
    pp.create_storage(net, 70, 0.3, 1.0, q_mvar=0.1, scaling=0.5)
    pp.create_shunt(net, 2, -0.2, 0.01, vn_kv=21.0, step=2, max_step=3)
    pp.create_ward(net, 2, 0.1, 0.05, 0.2, 0.1)
    pp.create_gen(net, 3, 5.0, 1.1, in_service=False)
    pp.create_sgen(net, 3, 5.0, in_service=False)
    pp.create_motor(net, 3, 0.5, 0.9, in_service=False)
    flow = assert_agrees(net)
    assert float(flow["switch.p"].sel(instance=12)) == pytest.approx(1e3 * net.res_switch.p_from_mw[12])


def test_a_slack_generator_supplies_the_network():
    net = feeder()
    net.ext_grid["in_service"] = False
    assert "nothing supplies this network" in refusal(net)
    pp.create_gen(net, 0, 0.0, 1.03, slack=True)
    pp.create_gen(net, 3, 1.0, 1.02, scaling=0.5)
    assert_agrees(net)


def test_closing_a_line_in_the_model_removes_its_open_end():
    net = feeder()
    flow = gridlang.loads("set line[3] { in_service = true }", params={"network": net}).power_flow()
    net.switch["closed"] = True
    assert flow["bus.v"].values == pytest.approx(np.abs(run(net)), abs=1e-9)


def test_a_model_names_a_file_and_the_caller_may_replace_it(tmp_path):
    net = feeder()
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "m.grid").write_text('network "net.json"\nset load { profile = 2 }')

    def load_mw(**params):
        return gridlang.load(tmp_path / "m.grid", params=params).power_flow().load_mw

    net.load["scaling"] = 0.5
    assert (load_mw(), load_mw(network=net), load_mw(network="ieee33")) == pytest.approx((6.6, 3.3, 7.43))
    with pytest.raises(GridError, match="a dict is not a pandapower network"):
        load_mw(network={})


def test_a_bare_net_costs_what_pandapowers_optimum_costs():
    net = feeder()
    net.trafo["shift_degree"] = 0.0  # With a shift, runopp does not converge.
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    limits = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": -0.5, "max_q_mvar": 0.5, "controllable": True}
    pp.create_poly_cost(net, 0, "ext_grid", 50, cp2_eur_per_mw2=3, cp0_eur=10)
    pp.create_poly_cost(net, pp.create_gen(net, 4, 0.0, **limits), "gen", 45, cp2_eur_per_mw2=5)
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 0.0, **limits), "sgen", 52, cp2_eur_per_mw2=4)
    pp.create_poly_cost(net, pp.create_load(net, 3, 0.0, **limits), "load", -90)
    result = gridlang.load(net).solve()
    pp.runopp(net, numba=False, init="pf")
    assert (result.ac_check.passed, result.unit) == (True, "EUR/h")
    assert result.objective == pytest.approx(net.res_cost, rel=1e-4)


def test_the_rating_that_stands_for_none_sets_no_limit():
    import pandapower.networks

    net = pandapower.networks.case33bw()
    result = gridlang.load(net).solve()
    run(net)
    assert result.objective == pytest.approx(net.poly_cost.cp1_eur_per_mw[0] * net.res_ext_grid.p_mw[0])


def test_piecewise_costs_and_a_line_limit_set_the_dispatch():
    net = feeder()
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    limits = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    pp.create_pwl_cost(net, pp.create_sgen(net, 2, 0.0, **limits), "sgen", [[0, 0.7, 30], [0.7, 3, 80]])
    assert float(gridlang.load(net).solve()["sgen.p"].sel(instance=1)) == pytest.approx(700, abs=1)
    net.line["max_loading_percent"] = [20.0, 100.0, 100.0, 100.0]
    written = gridlang.load(net).solve().to_pandapower(net)
    run(written)
    assert written.res_line.loading_percent[0] == pytest.approx(20, abs=0.01)


def test_controllable_storage_gives_no_more_than_it_holds():
    net = feeder()
    limits = {"min_p_mw": -1, "max_p_mw": 0.5, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    pp.create_storage(net, 4, 0.0, 2.0, soc_percent=40, min_e_mwh=0.2, **limits)
    model = gridlang.loads("time 3 periods of 1 h\nminimize sum(grid.p)", params={"network": net})
    assert float(model.solve()["storage.p"].sum()) == pytest.approx(600, abs=0.1)


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda net: pp.create_motor(net, 3, 0.5, 0.9, name="Pump"), "motors: motor 0 ('Pump')"),
        (lambda net: pp.create_dcline(net, 2, 4, 0.1, 1, 0, 1, 1), "DC links: dcline 0"),
        (lambda net: pp.create_asymmetric_load(net, 2, 0.1), "unbalanced loads: asymmetric_load 0"),
        (lambda net: net.update(heat_pump=net.load), "the table 'heat_pump': heat_pump 0"),
        (lambda net: change(net, "trafo", 0, tap_dependency_table=True), "tap characteristics: trafo 0"),
        (lambda net: pp.create_impedance(net, 2, 4, 0.1, 0.1, 1, rtf_pu=0.2), "impedance 0 differs by"),
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi"), "option trafo_model = 'pi'"),
        (lambda net: change(net, "load", 2, bus=9), "load 2 has the unknown bus 9"),
        (lambda net: change(net, "line", 1, r_ohm_per_km=np.nan), "line 1 has no r_ohm_per_km"),
        (
            lambda net: change(net, "switch", 0, bus=2),
            "switch 0 is at bus 2, which is not an end of its line 3",
        ),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(edit, named):
    net = feeder()
    edit(net)
    assert named in refusal(net)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"bus": \n oops', "net.json:2:2: error: this is not JSON"),
        ('{"format": 1}', "not a pandapower network"),
        ("[" * 100_000, "nests too deeply"),
        ('{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "the table 'bus' is damaged"),
    ],
    ids=["syntax", "other", "deep", "path"],
)
def test_other_json_is_refused(text, cause, tmp_path):
    (tmp_path / "net.json").write_text(text)
    assert cause in refusal(tmp_path / "net.json")


def test_reading_imports_nothing_that_the_file_names(saved, tmp_path):
    content = json.loads(saved)
    content["_object"]["note"] = {"_module": "colorsys", "_class": "rgb_to_hls", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(content))
    code = (
        "import sys, pathlib; from gridlang.semantics.sources import read_network;"
        "print(len(read_network(pathlib.Path(sys.argv[1]), None).families) > 5,"
        "{'pandas', 'pandapower', 'colorsys'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "net.json"], capture_output=True, text=True)
    assert done.stdout == "True set()\n", done.stderr


ODD_CELLS = (None, True, 0, -1, 1, 2.5, 1e15, 1e-300, 10**400, float("inf"), "", "lv", "t3", [], [[1]], {})


def damaged(saved, chance):
    content = json.loads(saved)["_object"]
    tables = {name: json.loads(v["_object"]) for name, v in content.items() if str(v).count("DataFrame")}
    for _ in range(chance.randint(1, 2)):
        name = chance.choice([name for name, table in tables.items() if table.get("data")])
        table = tables[name]
        cells = chance.choice([table["index"], table["columns"], *[chance.choice(table["data"])] * 10])
        cells[chance.randrange(len(cells))] = chance.choice(ODD_CELLS)
        content[name]["_object"] = json.dumps(table)
    if chance.random() < 0.1:
        content[chance.choice(["f_hz", "user_pf_options", "line", "bus"])] = chance.choice(ODD_CELLS)
    return json.dumps(content)


def test_damaged_files_give_a_power_flow_or_an_error_that_names_the_file(saved, tmp_path):
    chance, outcomes, path = random.Random(0), set(), tmp_path / "net.json"
    for _ in range(15):
        path.write_text(damaged(saved, chance))
        try:
            outcomes.add(gridlang.load(path).power_flow().converged)
        except GridError as fault:
            assert all(found.mend and found.file == str(path) for found in fault.diagnostics)
            outcomes.add("refused")
    assert outcomes >= {True, "refused"}


def test_voltage_dependent_loads_agree():
    net = feeder()
    change(net, "load", 2, const_z_p_percent=30.0, const_i_p_percent=50.0, const_z_q_percent=100.0)
    assert abs(assert_agrees(net).losses_kw - gridlang.load(feeder()).power_flow().losses_kw) > 1e-3
