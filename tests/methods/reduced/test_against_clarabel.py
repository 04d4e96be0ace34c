"""The reduced method beside the whole cone program."""

import numpy as np
import pytest
from large_models import DEVICES, feeder, least_cost

import gridlang
from gridlang.methods.reduced.jacobian import Jacobian

pytestmark = pytest.mark.usefixtures("as_template")


def both(text, **options):
    model = gridlang.loads(text)
    return model.solve(jobs=1, **options), model.solve(backend="clarabel", jobs=1, gap=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", DEVICES)
def test_objective_and_duals_agree(kind, seed):
    reduced, whole = both(least_cost(kind, seed), gap=1e-6)
    assert reduced.methods == ("reduced space",) and "reduced space" not in whole.methods
    assert reduced.status == "optimal" and whole.ac_check.passed
    assert reduced.objective == pytest.approx(whole.objective, rel=2e-6)
    assert reduced.bound <= whole.objective * (1 + 1e-7)
    assert reduced.duals.keys() == whole.duals.keys() and reduced.values.keys() == whole.values.keys()
    prices = np.abs(whole["bus.active_balance"].values).max()
    for name in ("bus.active_balance", "bus.reactive_balance"):
        assert reduced[name].dims == whole[name].dims and reduced[name].units == whole[name].units
        assert reduced[name].values == pytest.approx(whole[name].values, abs=2e-3 * prices)


def test_a_devices_own_dual_agrees():
    reduced, whole = both(least_cost("own device", 0), gap=1e-6)
    assert (whole["heater.daily"] != 0).all()
    assert reduced["heater.daily"].values == pytest.approx(whole["heater.daily"].values, rel=1e-3)


@pytest.mark.parametrize("gap", [0.1, 1e-3])
@pytest.mark.parametrize("kind", DEVICES)
def test_a_bound_holds_however_early_the_method_stops(kind, gap):
    reduced, whole = both(least_cost(kind, 7), gap=gap)
    assert reduced.bound <= whole.objective * (1 + 1e-7) and whole.bound <= reduced.objective * (1 + gap / 10)
    assert reduced.status == "optimal" and reduced.objective <= whole.objective * (1 + 1.01 * gap)


@pytest.mark.parametrize("kind", ["thermal", "sizing"])
def test_the_compiled_kernel_gives_the_same(kind, monkeypatch):
    plain = gridlang.loads(least_cost(kind, 1)).solve(jobs=1)
    monkeypatch.setattr(Jacobian, "for_points", lambda self, _, own=Jacobian.for_points: own(self, 10**9))
    compiled = gridlang.loads(least_cost(kind, 1)).solve(jobs=2)
    assert compiled.objective == pytest.approx(plain.objective, rel=1e-6)
    assert compiled["bus.v"].values == pytest.approx(plain["bus.v"].values, abs=1e-4)


def test_many_controls_with_only_the_strongest_bends():
    text = feeder(0, periods=3, buses=45)[0] + "set load { p = p / 8, q = q / 2 }\n"
    reduced, whole = both(text + "SVG svg at 2 .. 45 { rating = 30 kvar }\nminimize sum(line.loss) in kW")
    assert (reduced.status, reduced.methods) == ("optimal", ("reduced space",))
    assert reduced.bound <= whole.objective * (1 + 1e-6) <= reduced.objective * (1 + 1e-5)


def test_a_peak_is_shaved_with_a_bound():
    text, (a, _) = feeder(3)
    reduced, whole = both(text + DEVICES["battery"].format(a=a) + "\nminimize max(grid.p) in kW")
    assert (reduced.status, reduced.methods[0]) == ("optimal", "reduced space")
    assert "independent blocks" not in reduced.methods
    assert reduced.objective == pytest.approx(whole.objective, rel=1e-3)
