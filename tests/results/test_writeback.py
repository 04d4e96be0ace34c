import numpy as np
import pytest

import gridlang
from gridlang import GridError

pp = pytest.importorskip("pandapower")
from pandapower_nets import add_three_winding, change, feeder, run  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

LOSSES = "\nminimize sum(line.loss) + sum(trafo.loss)"
OWN_DEVICES = """
time 2 periods of 1 h
series demand = [0.5, 1]
param growth = 1
scenarios futures {
  low  50 % { growth = 1 }
  high 50 % { growth = 1.3 }
}
set load { profile = demand * growth }
set grid { voltage = 1.04 }
set sgen { qmin = -300 kvar, qmax = 300 kvar }

device Link between one, other {
  var p: kW in -200 kW .. 200 kW
  draw active p at one
  inject active p at other
}
Link link between (1, 4)
SVC svc at 4 { qmin = -400 kvar, qmax = 400 kvar }
minimize expect(sum(line.loss))
"""


def solve(text, net):
    result = gridlang.loads(text, params={"network": net}).solve()
    assert result.ac_check.passed
    return result


def assert_confirmed(result, written, tmp_path, **case):
    """pandapower runs the net, and the MATPOWER case is read back by gridlang's own reader."""
    ours = result["bus.v"].sel({"time" if key == "period" else key: value for key, value in case.items()})
    theirs = np.abs(run(written))
    assert ours.sel(instance=theirs.index.to_numpy()).values == pytest.approx(theirs.to_numpy(), abs=1e-6)
    result.to_matpower(tmp_path / "case.m", **case)
    flow = gridlang.load(tmp_path / "case.m").power_flow()
    assert flow["bus.v"].values == pytest.approx(ours.values, abs=1e-6)


@pytest.fixture(scope="module")
def with_own_devices():
    return solve(OWN_DEVICES, feeder())


def test_devices_become_static_generators(with_own_devices, tmp_path):
    net, case = feeder(), {"period": 1, "scenario": "high"}
    written = with_own_devices.to_pandapower(net, **case)
    assert list(written.sgen.name[1:]) == ["link[1]", "link[1], svc[4]"]
    assert list(written.sgen.p_mw) == pytest.approx([0.4, -0.2, 0.2], abs=1e-4)
    assert list(written.load.p_mw) == pytest.approx(1.3 * net.load.p_mw)
    assert (written.ext_grid.vm_pu[0], len(written.shunt)) == (pytest.approx(1.04), 0)
    assert pp.to_json(net) == pp.to_json(feeder())
    assert_confirmed(with_own_devices, written, tmp_path, **case)


def test_a_saved_result_can_be_written_to_a_new_net(with_own_devices, tmp_path):
    with_own_devices.save(tmp_path / "out")
    result, case = gridlang.load_result(tmp_path / "out"), {"period": 0, "scenario": "low"}
    assert_confirmed(result, result.to_pandapower(**case), tmp_path, **case)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({"scenario": "low"}, "has 2 periods"),
        ({"period": 2, "scenario": "low"}, "has no period 2"),
        ({"period": 0, "scenario": "mid"}, "one of 'low', 'high'"),
    ],
)
def test_the_period_and_scenario_must_be_named(with_own_devices, case, cause):
    with pytest.raises(GridError, match=cause):
        with_own_devices.to_pandapower(feeder(), **case)


def test_another_net_is_refused(with_own_devices):
    net = feeder()
    change(net, "load", 1, bus=2)
    with pytest.raises(GridError, match="does not have its load 1"):
        with_own_devices.to_pandapower(net, period=0, scenario="low")


def test_a_result_with_no_solution_is_refused(tmp_path):
    result = gridlang.loads("set bus { vmin = 1.05 }" + LOSSES, params={"network": feeder()}).solve()
    with pytest.raises(GridError, match="infeasible, has no solved network"):
        result.to_matpower(tmp_path / "case.m")


@pytest.mark.parametrize("switched", [False, True])
def test_switch_states(switched, tmp_path):
    net = feeder()
    if switched:
        pp.create_switches(net, [2, 3, 3, 4], [1, 1, 2, 2], "l")
    result = solve("set line { switchable = true }" + LOSSES, net)
    written, closed = result.to_pandapower(net), result["line.closed"].values > 0.5
    assert written.switch.closed[0] and closed.sum() == 3
    assert list(written.line.in_service) == list(closed | switched)
    assert list(written.switch.closed) == list(closed[written.switch.element])
    assert_confirmed(result, written, tmp_path)


@pytest.mark.parametrize(("on_primary", "position", "rated"), [("true", -2, 110), ("false", 0, 110 / 1.03)])
def test_taps(on_primary, position, rated, tmp_path):
    net = feeder()
    tap = f"TapChanger tap on trafo {{ step = 1.5 %, max_position = 2, on_primary = {on_primary} }}"
    result = solve(tap + "\nminimize sum(line.loss)", net)
    written = result.to_pandapower(net)
    assert (written.trafo.tap_pos[0], written.trafo.vn_hv_kv[0]) == (position, pytest.approx(rated))
    assert_confirmed(result, written, tmp_path)


def test_what_the_model_adds_or_changes_becomes_new_elements(tmp_path):
    net = feeder()
    add_three_winding(net)
    pp.set_user_pf_options(net, trafo3w_losses="star")
    pp.create_gen(net, 5, 2.0, 1.0, min_p_mw=0, max_p_mw=2, min_q_mvar=-1, max_q_mvar=1, controllable=True)
    pp.create_storage(net, 2, 0.2, 1.0)
    text = """
    bus 20, 21 { nominal = 20 kV }
    Line spur between (4, 20) { r = 1 ohm, x = 0.5 ohm, b = 0.0001 S }
    Line tie between (20, 21) { r = 0 ohm, x = 0 ohm }
    Load mill at 21 { p = 300 kW }
    Shunt bank at 20 { q = 200 kvar }
    set line[1] { ratio = 0.98 }
    minimize sum(grid.p)
    """
    result = solve(text, net)
    written = result.to_pandapower(net)
    assert list(written.trafo.name[1:]) == ["line[1]"] and written.load.name.iloc[-1] == "mill[21]"
    assert (written.gen.p_mw[0], written.storage.p_mw[0]) == pytest.approx((2, 0.2), abs=1e-5)
    assert_confirmed(result, written, tmp_path)
