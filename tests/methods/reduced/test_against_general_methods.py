"""Integers, loops and inexact relaxations: a template beside the same model written out, and beside brute force."""

import itertools

import numpy as np
import pytest
from large_models import feeder

import gridlang
from gridlang.methods import policy

pytestmark = pytest.mark.usefixtures("as_template")
LOSSES = "\nminimize sum(line.loss * dt) in kWh"
SUNNY = "set bus {{ vmax = 1.03 pu }}\nPV pv at {a}, {b} {{ profile = sun, "


@pytest.fixture
def alone(monkeypatch):
    """No help from the general methods, once there is a true answer."""
    monkeypatch.setattr(policy, "columns_to_close_gap", lambda *_: 0)


def study(seed, text, periods=6):
    network, (a, b) = feeder(seed, periods)
    return network + text.format(a=a, b=b)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "text",
    [
        SUNNY + "rating = 4 MVA, curtailable = true }}\nminimize sum(pv.curtailed * dt) + 1 MWh in kWh",
        SUNNY
        + "rating = 4 MVA, curtailable = true, min_pf = 0.95 }}\nminimize sum(price * grid.p * dt) in EUR",
        "Line tie between (2, {b}) {{ r = 3 ohm, x = 6 ohm }}\nSVG svg at {a} {{ rating = 1 Mvar }}" + LOSSES,
        "Line twin between (1, 2) {{ r = 1 ohm, x = 2 ohm }}\nSVG svg at {a} {{ rating = 1 Mvar }}" + LOSSES,
        "SVG svg at {a}, {b} {{ rating = 300 kvar }}\nminimize sum((price - 0.08 EUR/kWh) * grid.p * dt) in EUR",
        "set bus {{ vmax = 1.04 pu }}\nTapChanger tap on grid {{ step = 1.5 %, max_position = 4 }}" + LOSSES,
        "set bus {{ vmax = 1.04 pu }}\nTapChanger tap on line[3] {{ step = 1.5 %, max_position = 4 }}"
        + LOSSES,
    ],
    ids=["curtailment", "export", "loop", "twins", "negative price", "tap", "regulator"],
)
@pytest.mark.thorough(every=2)
def test_the_answer_is_true_and_near_and_no_bound_passes_a_true_one(alone, text, seed):
    model = gridlang.loads(study(seed, text, periods=3))
    reduced, general = model.solve(jobs=1), model.solve(decompose="blocks", jobs=1, gap=0.01)
    size = abs(general.objective)
    assert reduced.ac_check.passed and reduced.methods[0] == "reduced space"
    assert reduced.objective <= general.objective + 2e-3 * size
    assert reduced.bound is None or reduced.bound <= general.objective + 1e-5 * size


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thorough(every=3)
def test_steps_in_each_period_are_those_of_brute_force(alone, seed):
    def losses(first, second):
        fixed = f"Load more at {{a}} {{{{ p = 0 kW, q = {-first} kvar }}}}\n"
        fixed += f"Load other at {{b}} {{{{ p = 0 kW, q = {-second} kvar }}}}"
        return gridlang.loads(study(seed, fixed)).power_flow()["line.loss"].sum("instance").values

    best = np.min([losses(*pair) for pair in itertools.product((0, 150, 300, 450), repeat=2)], axis=0).sum()
    banks = "CapacitorBank bank at {a}, {b} {{ step = 150 kvar, steps = 3 }}"
    result = gridlang.loads(study(seed, banks + LOSSES)).solve(gap=1e-5, jobs=1)
    assert result.status == "optimal" and "branch and bound" in result.methods
    assert result.bound <= best * (1 + 1e-7) and result.objective == pytest.approx(best, rel=1e-5)


def test_sizes_in_steps_are_those_of_benders(alone):
    text = "SVG svg at {a}, {b} {{ rating = choose 0 kvar .. 900 kvar by 150 kvar }}\n"
    model = gridlang.loads(study(1, text + "minimize sum(line.loss) + 0.02 * sum(svg.rating) in kW"))
    reduced, general = model.solve(jobs=1), model.solve(decompose="benders", gap=1e-5, jobs=1)
    assert reduced.methods[0] == "reduced space" and reduced.bound <= general.objective * (1 + 1e-6)
    assert reduced.objective == pytest.approx(general.objective, rel=1e-3)


def test_hosting_capacity_is_proved_by_its_tightest_hours(alone):
    text = SUNNY + "rating = choose 0 MVA .. 20 MVA }}\nmaximize sum(pv.rating) in MVA"
    model = gridlang.loads(study(0, text, periods=24))
    reduced, general = model.solve(jobs=1), model.solve(decompose="blocks", jobs=1)
    assert reduced.status == general.status == "optimal" and reduced.bound >= general.objective * (1 - 1e-5)
    assert reduced.objective == pytest.approx(general.objective, rel=1e-3)


def test_the_general_methods_close_what_the_reduced_one_leaves():
    text = SUNNY + "rating = 4 MVA, curtailable = true }}\nminimize sum(pv.curtailed * dt) in kWh"
    result = gridlang.loads(study(0, text)).solve(jobs=1)
    assert result.status == "optimal" and result.objective > 0
    assert {"reduced space", "spatial branch and bound"} <= set(result.methods)


def test_switches_fall_back_to_the_general_methods():
    text = "Line tie between (2, {b}) {{ r = 1 ohm, x = 1 ohm, in_service = false, switchable = true }}\n"
    model = gridlang.loads(study(0, text + "set line {{ switchable = true }}" + LOSSES, periods=2))
    result = model.solve(jobs=1)
    assert "reduced space" not in result.methods
    assert result.objective == pytest.approx(model.solve(decompose="none").objective, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (SUNNY + "rating = 6 MVA }}", "overvoltage"),
        (
            "set bus {{ vmin = 0.995 pu }}\nStorage battery at {a} {{ power = 50 kW, capacity = 1 MWh }}",
            "undervoltage",
        ),
    ],
)
def test_a_model_too_large_for_remedies_says_what_breaks(monkeypatch, text, kind):
    model = gridlang.loads(study(0, text + LOSSES))
    assert "only in smaller models" not in "".join(model.solve(jobs=1).notes)
    monkeypatch.setattr(policy, "WRITABLE_STAGE", 0)
    result = model.solve(jobs=1)
    assert result.status == "infeasible" and result.conflicts[0].limit.startswith(f"{kind} at bus[")


def test_a_first_bound_for_all_points_closes_what_the_relaxation_leaves(alone):
    # The cheap hours cost less than their share of the gap.
    text = "SVG svg at {a} {{ rating = 10 kvar }}\nPV pv at {b} {{ rating = 12 MVA, profile = shine }}\n"
    text += "set bus {{ vmax = 1.5 pu }}\nseries shine = [0.07, 0.08, 1]\nminimize voltage_deviation(bus)"
    model = gridlang.loads(study(0, text, periods=3))
    result, general = model.solve(jobs=1), model.solve(decompose="none", gap=1e-5)
    assert model.solve(relaxed=True, decompose="none").objective < 0.9 * result.bound
    assert result.status == "optimal" and result.bound <= general.objective * (1 + 1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "var n: integer in 0 .. 3\nvar m: integer in 0 .. 3\nconstraint 2 * n + 2 * m == 3",
        "device Meter at bus {{\nvar y in 0 .. 0.5\nconstraint y == bus.v2^2\n}}\nMeter meter at {a}",
    ],
    ids=["no whole numbers fit", "a range is passed"],
)
def test_a_last_iterate_that_is_no_solution_is_not_called_feasible(monkeypatch, text):
    """As in a model that is too large for the general methods to take over."""
    monkeypatch.setattr(policy, "WRITABLE_STAGE", 0)
    monkeypatch.setattr(policy, "_MOST_TO_WRITE_OUT", 0)
    result = gridlang.loads(study(0, text + LOSSES)).solve(jobs=1)
    assert result.status in ("unverified", "infeasible") and not result.ac_check.passed
