"""A balanced network gives the same answer by phase, with every device of the library."""

import numpy as np
import pandapower.networks
import pytest
from pandapower.pf.runpp_3ph import runpp_3ph

import gridlang

FEEDER = """
bus 1, 2, 3 { nominal = 10 kV }
Substation grid at 1 { price = price }
Line line between (1, 2), (2, 3) { r = 1 ohm, x = 2 ohm, b = 20 uS, rating = 5 MVA }
Load load at 2, 3 { p = 900 kW, q = 400 kvar, profile = demand }
time 3 periods of 1 h
series price = [40, 90, 60] in USD/MWh
series demand = [0.5, 1, 0.8]
"""
DEVICES = """
PV pv at WHERE { rating = 300 kVA, profile = 0.6, min_pf = 0.9 }
WindTurbine wind at WHERE { rating = 100 kVA, profile = 0.5 }
SmallHydro hydro at WHERE { rating = 50 kVA, profile = 0.5 }
Storage store at WHERE { power = 100 kW, capacity = 200 kWh }
Generator engine at WHERE { pmin = 0 kW, pmax = 100 kW, qmin = 0 kvar, qmax = 20 kvar, cost_linear = 70 USD/MWh }
Microturbine turbine at WHERE { rating = 50 kW, price = 50 USD/MWh }
SVC svc at WHERE { qmin = -20 kvar, qmax = 40 kvar }
SVG svg at WHERE { rating = 30 kvar }
CapacitorBank bank at WHERE { step = 30 kvar, steps = 2, switched = false, constant_admittance = true }
Reactor coil at WHERE { step = 10 kvar, steps = 1, switched = false }
Shunt shunt at WHERE { p = 5 kW, q = 10 kvar }
Load shop at WHERE { p = 60 kW, q = 20 kvar, constant_impedance = 40 % }
Load mill at WHERE { p = 60 kW, q = 20 kvar }
DemandResponse response on mill { shift_share = 20 %, cut_share = 0 % }
LoadShedding shed on load { price = 1 USD/kWh }
VoltageBand band at WHERE { low = 0.99 pu, high = 1.01 pu }
SoftOpenPoint link between (FROM, WHERE) { rating = 100 kVA }
report nodal = bus.price
minimize sum(grid.cost) + sum(engine.cost) + sum(turbine.cost) + sum(shed.cost)
"""


def model(where, start, **options):
    return gridlang.loads(FEEDER + DEVICES.replace("WHERE", where).replace("FROM", start), **options)


def test_the_power_flow_is_the_balanced_one():
    balanced, phased = (gridlang.loads(f"network ieee33{how}").power_flow() for how in ("", " by phase"))
    assert phased.losses_kw == pytest.approx(202.677, abs=1e-3)
    for phase in phased.values["node.v"].data.reshape(-1, 3).T:
        assert phase == pytest.approx(balanced.values["bus.v"].data, abs=1e-8)


@pytest.fixture(scope="module")
def balanced():
    return model("3", "1").solve(formulation="ac")


@pytest.mark.parametrize("backend", ["newton", "ipopt"])
def test_every_device_at_a_bus_is_a_balanced_unit(balanced, backend):
    phased = model("3", "1", by_phase=True).solve(backend=backend)
    assert (phased.status, phased.bound, phased.ac_check.passed) == ("feasible", None, True)
    assert phased.objective == pytest.approx(balanced.objective, rel=1e-5)
    assert phased["bus.v"].values == pytest.approx(balanced["bus.v"].values, abs=1e-5)
    assert phased["nodal"].values == pytest.approx(balanced["nodal"].values, rel=1e-3)
    assert phased["bus.unbalance"].values == pytest.approx(0, abs=1e-4)


def test_every_device_at_a_node_loads_that_phase_alone():
    """The lines are not coupled."""
    phased = model('"3.2"', '"1.2"', by_phase=True).solve()
    assert phased.ac_check.passed
    v = phased["node.v"].values.reshape(3, 3, -1)
    bare = gridlang.loads(FEEDER).power_flow().values["bus.v"].data
    assert v[:, 0] == pytest.approx(bare, abs=1e-6) and v[:, 2] == pytest.approx(bare, abs=1e-6)
    assert np.all(v[2, 1] > bare[2] + 0.01)


def test_the_linear_form_is_that_of_the_balanced_network():
    text = FEEDER + "SVG svg at 3 { rating = 2 Mvar }\nminimize sum(line.loss)"
    balanced, phased = (
        gridlang.loads(text, by_phase=how).solve(formulation="lindistflow") for how in (False, True)
    )
    assert phased.objective == pytest.approx(balanced.objective, rel=1e-3)
    assert phased["svg.q"].values == pytest.approx(balanced["svg.q"].values, rel=1e-2)


@pytest.mark.parametrize("options", [{"by_phase": True}, {}])
def test_a_local_solver_finds_the_cable_that_a_line_needs(options):
    result = gridlang.loads(
        """formulation ac
        bus 1, 2 { nominal = 10 kV }
        Substation grid at 1 {}
        Line line between (1, 2) { r = 1 ohm, x = 1 ohm, length = 1 km, max_current = 100 A }
        Load load at 2 { p = 2500 kW, q = 0 kvar }
        LineType cable {
          | name  | r [ohm/km] | x [ohm/km] | max_current [A] | price [kUSD/km] |
          | thin  | 0.2        | 0.1        | 300             | 50              |
          | thick | 0.1        | 0.1        | 450             | 80              |
        }
        Reinforcement new on line {}
        minimize sum(new.investment) in kUSD""",
        **options,
    ).solve(backend="newton")
    assert result.ac_check.passed and result.objective == pytest.approx(50)


def test_many_periods_take_the_tuned_path(as_template):
    text = FEEDER + "PV pv at 3 { rating = 900 kVA, profile = 0.6, min_pf = 0 }\nminimize sum(line.loss)"
    balanced, phased = (gridlang.loads(text, by_phase=how).solve(jobs=1) for how in (False, True))
    assert phased.ac_check.passed and any("reduced" in method for method in phased.methods)
    assert phased.objective == pytest.approx(balanced.objective, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_the_european_lv_feeder_agrees_with_runpp_3ph():
    runpp_3ph(net := pandapower.networks.ieee_european_lv_asymmetric(), numba=False)
    values = gridlang.load(net, by_phase=True).power_flow().values
    for name, column, within in (("node.v", "vm_._pu", 1e-5), ("node.angle", "va_._degree", 1e-3)):
        theirs = net.res_bus_3ph.filter(regex=column).values
        assert values[name].data.reshape(-1, 3) == pytest.approx(theirs, abs=within)
