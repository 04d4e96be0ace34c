"""Studies of OpenDSS feeders. Each plan is written as commands, and OpenDSS replays it."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from opendss_feeders import FEEDER, IEEE13, IEEE123, opendss, voltages
from opendss_feeders import run as run_opendss
from scipy.optimize import Bounds, minimize

import gridlang

LIMITS = "set bus { vmin = 0.95 pu, vmax = 1.05 pu }\n"
INVERTERS = """
PV pv {
  min_pf = 0
  | bus   | rating [kVA] | profile  |
  | 114.1 | 200          | 30 / 200 |
  | 66.3  | 250          | 30 / 250 |
  | 96.2  | 150          | 20 / 150 |
  | 49.1  | 300          | 50 / 300 |
  | 32.3  | 50           | 20 / 50  |
}
minimize sum(line.loss) + sum(transformer.loss) in kW
"""
HOSTING = """
set bus { max_unbalance = 2 % }
set load { profile = 0.5 }
set regulator { tap = 3 }
PV pv at "652.1", "646.3", "611.3" { rating = choose 0 kW .. 2000 kW }
maximize sum(pv.p) in kW
"""


def replayed(result, feeder, period=None):
    assert result.ac_check.passed
    result.to_opendss("plan.dss", period=period)
    circuit = opendss(feeder, f'redirect "{Path("plan.dss").absolute()}"')
    v = result.values["node.v"]
    ours = v.data if period is None else v.data[:, list(v.coords["time"]).index(period)]
    assert ours == pytest.approx(voltages(circuit, v), abs=1e-5)
    return circuit


def is_within_limits(circuit, slack=1e-5):
    return min(circuit.AllBusVmagPu) >= 0.95 - slack and max(circuit.AllBusVmagPu) <= 1.05 + slack


@pytest.mark.parametrize("backend", ["newton", "ipopt"])
def test_inverters_cut_the_losses_of_ieee_123(by_opendss, backend):
    result = by_opendss(IEEE123, LIMITS + INVERTERS).solve(backend=backend)
    circuit = replayed(result, IEEE123)
    assert is_within_limits(circuit) and result.objective == pytest.approx(circuit.Losses[0] / 1e3, rel=1e-5)
    assert (result.status, result.bound) == ("feasible", None)

    def losses(kvar):
        names = circuit.Generators.AllNames
        run_opendss(
            *(f"edit generator.{name} kvar={q}" for name, q in zip(names, kvar, strict=True)), "solve"
        )
        return circuit.Losses[0] / 1e3

    def margins(kvar):
        losses(kvar)
        return 1e3 * (0.05 - np.abs(circuit.AllBusVmagPu - 1))

    room = np.sqrt(np.square([200, 250, 150, 300, 50]) - np.square([30, 30, 20, 50, 20]))
    limits = {"bounds": Bounds(-room, room), "constraints": {"type": "ineq", "fun": margins}}
    theirs = minimize(losses, np.zeros(5), method="SLSQP", options={"eps": 0.01}, **limits)
    assert theirs.success and result.objective == pytest.approx(theirs.fun, rel=1e-4)


def test_no_neighbour_of_the_decided_taps_draws_less(by_opendss):
    result = by_opendss(
        IEEE13, LIMITS + "set regulator { decided = true }\nminimize sum(grid.p) in kW"
    ).solve(backend="newton")
    circuit, taps = replayed(result, IEEE13), result["regulator.position"].values
    assert is_within_limits(circuit) and result.objective == pytest.approx(-circuit.TotalPower[0], rel=1e-6)
    for moves in itertools.product(range(-2, 3), repeat=3):
        edits = [
            f"edit transformer.reg{at} wdg=2 tap={1 + tap / 160}" for at, tap in enumerate(taps + moves, 1)
        ]
        run_opendss(*edits, "solve")
        assert not is_within_limits(circuit, 0) or -circuit.TotalPower[0] > result.objective - 0.01


def test_pv_is_hosted_up_to_the_limit_on_unbalance(by_opendss):
    result = by_opendss(IEEE13, LIMITS + HOSTING).solve(backend="newton")
    circuit, unbalance = replayed(result, IEEE13), []
    for bus in circuit.Buses:
        if bus.NumNodes == 3:
            unbalance.append(bus.SeqVoltages[2] / bus.SeqVoltages[1])
    assert is_within_limits(circuit) and max(unbalance) == pytest.approx(0.02, abs=1e-6)
    assert result.objective == pytest.approx(1555.574, rel=1e-3)


def test_a_day_s_taps_bank_plants_and_store_are_written_period_by_period(by_opendss):
    result = by_opendss(
        FEEDER + "New XYcurve.e npts=2 xarray=[0 1] yarray=[0.8 0.9]\nPVSystem.pv.effcurve=e",
        """time 8 periods of 3 h
        series demand = [0.3, 0.2, 0.5, 0.8, 0.7, 1, 0.9, 0.6]
        set bus { vmin = 0.97 pu, vmax = 1.04 pu }
        set load { profile = demand }
        set regulator { decided = true, max_travel = 6 }
        set capacitor { switched = true, max_switchings = 2 }
        set pvsystem { qmin = -100 kvar, qmax = 100 kvar }
        Storage store at "d.3.1" { power = 100 kW, capacity = 900 kWh }
        SVG svg at c { rating = 200 kvar }
        minimize sum(line.loss * dt)""",
    ).solve()
    assert "reduced space" in result.methods
    assert np.abs(np.diff(result["regulator.position"].values)).sum(axis=1).max() <= 6
    assert np.ptp(result["store.p"].values) > 50
    for period in result.values["node.v"].coords["time"]:
        v = replayed(result, "Master.dss", period).AllBusVmagPu
        assert min(v) > 0.97 - 1e-4 and max(v) < 1.04 + 1e-4


def test_the_linear_form_is_near_and_says_that_it_is_no_more(by_opendss):
    result = by_opendss(IEEE123, INVERTERS).solve(formulation="lindistflow")
    assert any("the approximation's" in note for note in result.notes)
    result.to_opendss("plan.dss")
    circuit, v = opendss(IEEE123, "redirect plan.dss"), result.values["node.v"]
    assert v.data == pytest.approx(voltages(circuit, v), abs=0.01)
    exact = by_opendss(IEEE123, INVERTERS).solve()
    assert exact.objective <= circuit.Losses[0] / 1e3 <= 1.01 * exact.objective


def test_limits_that_cannot_be_met_are_not_called_proved(by_opendss):
    result = by_opendss(IEEE13, "set bus { vmin = 0.99 pu }\nminimize sum(grid.p)").solve()
    assert any("node[611.3] has vmin" in note for note in result.notes)
    assert result.status not in ("optimal", "feasible", "infeasible")


def test_a_plan_is_saved_reported_and_never_overwrites_a_feeder(run):
    Path("Master.dss").write_text(FEEDER)
    Path("m.grid").write_text(
        'network "Master.dss"\nSVG svg at "d.1" { rating = 90 kvar }\nminimize sum(line.loss)'
    )
    code, _, err = run("solve", "m.grid", "--opendss", "Master.dss")
    assert code == 2 and "holds no plan" in err and Path("Master.dss").read_text() == FEEDER
    assert run("solve", "m.grid", "--out", "r.json", "--report", "r.html")[0] == 0
    result = gridlang.load_result("r.json")
    replayed(result, "Master.dss")
    assert "d.1" in Path("r.html").read_text() and len(result.plot("feeder", phase=2).axes) > 0
