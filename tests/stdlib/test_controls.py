"""Curves of decisions, and devices that follow their voltage."""

import numpy as np
import pytest
from scipy import optimize
from three_buses import FEEDER, LOADS, LOSSES, on_feeder, refusal, solve, state

import gridlang

BACKENDS = ["auto", "cvxpy", "scip", "gurobi", "ipopt"]
VOLT_VAR = [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44]


def settled(injected):
    """The state in which bus 3 injects what its voltage asks for."""
    v = optimize.brentq(lambda v: state(at_3=injected(v)).voltages[2] - v, 0.9, 1.15, xtol=1e-11)
    return state(at_3=injected(v)), injected(v)


@pytest.mark.parametrize("backend", [*BACKENDS[:-1], "highs"])
@pytest.mark.parametrize("seed", range(3))
def test_any_curve_of_a_bounded_decision_is_exact(backend, seed):
    xs, ys = np.arange(6.0), np.random.default_rng(seed).integers(-9, 9, 6)
    curve = list(zip(xs.tolist(), ys.tolist(), strict=True))
    text = f"var x in 0.5 .. 4.5\nvar y in -20 .. 20\nconstraint y == piecewise(x, {curve})\n"
    reached = np.interp([0.5, 1, 2, 3, 4, 4.5], xs, ys)
    for goal, best in (("minimize", reached.min()), ("maximize", reached.max())):
        result = solve(f"{text}{goal} y", backend=backend)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-5))


@pytest.mark.parametrize("backend", BACKENDS)
def test_volt_var_and_volt_watt_on_each_backend(backend):
    curves = "volt_var = ieee1547_volt_var(), volt_watt = ieee1547_volt_watt()"
    plant = f"PV pv at 3 {{ rating = 5 MVA, profile = 0.9, {curves} }}\n"
    expected, power = settled(
        lambda v: 5e3 * complex(min(0.9, np.interp(v, [1.06, 1.1], [1, 0.2])), np.interp(v, *VOLT_VAR))
    )
    assert power.real < 4400 and power.imag < -1000
    result = on_feeder(plant + LOSSES, backend=backend)
    assert complex(result["pv.p"].item(), result["pv.q"].item()) == pytest.approx(power, abs=1)
    assert result.objective == pytest.approx(expected.loss, rel=1e-3)
    assert gridlang.loads(FEEDER + plant).power_flow().losses_kw == pytest.approx(expected.loss, rel=1e-6)


def test_reactive_power_comes_first_at_the_rating():
    flow = gridlang.loads(
        FEEDER + "PV pv at 3 { rating = 4 MVA, volt_var = ieee1547_volt_var_a() }"
    ).power_flow()
    share = lambda v: np.interp(v, [0.9, 1.1], [0.25, -0.25])  # noqa: E731
    assert flow.losses_kw == pytest.approx(
        settled(lambda v: 4e3 * complex((1 - share(v) ** 2) ** 0.5, share(v)))[0].loss
    )


@pytest.mark.parametrize("large", [False, True])
def test_a_steep_curve_settles_in_every_period(large, request):
    if large:
        request.getfixturevalue("in_windows")
    text = """time 7 periods of 1 h
        PV pv at 3 { rating = 5 MVA, profile = period / 10, volt_var = [(1, 50 %), (1.005, -50 %)] }"""
    expected = [
        settled(lambda v, at=at: complex(500 * at, np.interp(v, [1, 1.005], [2500, -2500])))[0]
        for at in range(7)
    ]
    flow = gridlang.loads(FEEDER + text).power_flow(jobs=1)
    assert pytest.approx(np.array([each.voltages for each in expected]), abs=1e-7) == flow["bus.v"].values.T


def test_storage_follows_its_curves():
    text = """Storage s at 3 {
          power = 4 MW, rating = 6 MVA, capacity = 20 MWh, cyclic = false
          volt_var = ieee1547_volt_var(), volt_watt = [(1.03, 100 %), (1.05, 0)]
        }
        maximize sum(s.p) in kW"""
    _, power = settled(lambda v: complex(np.interp(v, [1.03, 1.05], [4e3, 0]), 6e3 * np.interp(v, *VOLT_VAR)))
    result = on_feeder(text)
    assert complex(result.objective, result["s.q"].item()) == pytest.approx(power, abs=1)


@pytest.mark.parametrize(("formulation", "current"), [("socp", 0), ("socp", 0.3), ("ac", 0.3)])
def test_zip_shares(formulation, current):
    text = f"set load[3] {{ constant_impedance = 40 %, constant_current = {current}, constant_impedance_q = 1 }}\n"

    def relief(v):
        return -complex(LOADS[1].real * 0.4, LOADS[1].imag) * (v**2 - 1) - LOADS[1] * current * (v - 1)

    result, loss = on_feeder(text + LOSSES, formulation), settled(relief)[0].loss
    assert [result.objective, gridlang.loads(FEEDER + text).power_flow().losses_kw] == pytest.approx(
        [loss] * 2, rel=1e-5
    )
    assert current or result.status == "optimal"


def test_a_power_flow_names_what_it_leaves_idle():
    flow = gridlang.loads(
        FEEDER + "Storage s at 3 { power = 1 kW, capacity = 1 kWh }\nPV pv at 2 { rating = 1 kW }"
    ).power_flow()
    assert sorted(flow.idle) == ["s.charge", "s.discharge", "s.energy"] and "s.charge" in flow.warnings[0]


def test_a_curve_of_an_unbounded_decision_is_refused_by_its_name():
    assert "'piecewise'" in str(
        refusal("var x\nvar y\nconstraint y == piecewise(x, [(0, 0), (1, 1), (2, 0)])\nmaximize y")
    )


def test_a_battery_beside_a_volt_var_plant_takes_the_best_power():
    text = """PV pv at 3 { rating = 4 MVA, profile = 0.8, volt_var = ieee1547_volt_var() }
        Storage s at 3 { power = 3 MW, capacity = 9 MWh, cyclic = false }
        minimize sum(line.loss) + 0.04 * sum(s.charge) in kW"""
    best = optimize.minimize_scalar(
        lambda p: settled(lambda v: complex(3200 - p, 4e3 * np.interp(v, *VOLT_VAR)))[0].loss + 0.04 * p,
        bounds=(0, 3e3),
        options={"xatol": 2},
    )
    result = on_feeder(text)
    assert 100 < best.x < 2900 and result.objective == pytest.approx(best.fun, rel=1e-4)
    assert "tangents of curves" in result.methods
