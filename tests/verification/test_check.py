"""The AC check finds each way in which a solution can be untrue."""

import functools

import numpy as np
import pytest
from gridlang_backends.clarabel import Clarabel
from pytest import approx
from three_buses import FEEDER, LOSSES, compiled, on_feeder, over_day, state

from gridlang.backend import Options
from gridlang.passes.lowering import CONIC, lower
from gridlang.verification.check import Checker

DAY = (
    FEEDER
    + over_day((0.5, 1.0))
    + "SVC svc at 3 { qmin = -90 Mvar, qmax = 90 Mvar }\nconstraint svc.q == 0\n"
)
BETWEEN = "set bus { vmin = 0.8 pu }\nset load { profile = 3 }\n"


@functools.cache
def solution():
    lowered = lower(compiled(DAY + LOSSES).problem, CONIC)
    return lowered.point(Clarabel().solve(lowered.program, Options()).x)


def replay(limits="", member=None, change=0.0):
    """The day's true solution under other limits, or with the last entry of a member changed."""
    model = compiled(f"{DAY}{limits}\n{LOSSES}")
    x = model.problem.columns.start.copy()
    for name, value in original().values.items():
        if name in model.decisions:
            x[model.values[name].affine.columns] = solution()[value.affine.columns]
    if member:
        x[model.values[member].affine.columns[-1]] += change
    return Checker(model)(model.problem.complete(x))


@functools.cache
def original():
    return compiled(DAY + LOSSES)


def violation(check, kind):
    return next(found for found in check.violations if found.kind == kind)


def test_a_true_solution_passes():
    check = replay().summary
    assert (check.passed, check.violations) == (True, ())
    assert check.max_voltage_error_pu < 1e-7
    assert (check.min_voltage_pu, check.max_voltage_pu) == approx((state().voltages[2], 1))


@pytest.mark.parametrize(
    ("limits", "kind", "element", "period", "value"),
    [
        ("set bus { vmin = 0.97 pu }", "undervoltage", "bus[3]", 1, lambda: state().voltages[2]),
        ("set bus { vmax = 0.985 pu }", "overvoltage", "bus[2]", 0, lambda: state(level=0.5).voltages[1]),
        ("set line { rating = 1 MVA }", "overload", "line[1]", 1, lambda: abs(state().supply)),
        (
            "set line { max_current = 70 A }",
            "overcurrent",
            "line[1]",
            1,
            lambda: abs(state().supply) / 300**0.5,
        ),
        (
            "set line { max_angle = 0.15 deg }",
            "angle",
            "line[1]",
            1,
            lambda: -np.angle(1 - (1.2 + 0.8j) / 1e5 * state().supply.conjugate(), deg=True),
        ),
    ],
)
def test_a_broken_limit_is_told_with_its_place_time_and_size(limits, kind, element, period, value):
    found = replay(limits)
    broken = violation(found.summary, kind)
    assert not found.passed
    assert (broken.element, broken.period, broken.value) == (element, period, approx(value(), rel=1e-5))
    assert found.failed.tolist() == [[period == 0, period == 1]]


@pytest.mark.parametrize(("excess", "passes"), [(5e-5, True), (2e-4, False)])
def test_a_voltage_limit_holds_to_a_ten_thousandth(excess, passes):
    assert replay(f"set bus {{ vmin = {state().voltages[2] + excess} pu }}").passed == passes


@pytest.mark.parametrize(
    ("member", "change", "kind", "element"),
    [
        ("bus.v2", 1e-3, "voltage mismatch", "bus[3]"),
        ("grid.p", 1e-2, "power mismatch", "bus[1]"),
        ("svc.q", -80, "no power flow solution", "network"),
        ("svc.q", 1e-2, "constraint", "bus[3].reactive_balance"),
    ],
)
def test_a_falsified_value_is_found(member, change, kind, element):
    found = replay(member=member, change=change)
    assert (kind, element, 1) in [(each.kind, each.element, each.period) for each in found.summary.violations]
    assert found.failed.tolist() == [[False, True]]


def test_invented_losses_are_unverified():
    result = on_feeder("maximize sum(grid.p)", relaxed=True, status=["unverified"])
    assert violation(result.ac_check, "power mismatch").value == approx(
        result.objective - state().supply.real, rel=0.5
    )


def test_a_loose_equation_of_a_device_is_unverified():
    sop = "SoftOpenPoint sop between (2, 3) { rating = 500 kVA, loss_factor = 2 % }\n"
    result = on_feeder(
        sop + "constraint sop.p_to == 0 and sop.q_to == 0\nminimize sum(line.loss) - 9 * sum(sop.loss)",
        relaxed=True,
        status=["unverified"],
    )
    assert violation(result.ac_check, "relaxed equation").element.startswith("sop[1].apparent")


def test_a_load_on_an_opened_line_is_not_supplied():
    model = compiled(f"{FEEDER}set line {{ switchable = true }}\n{LOSSES}")
    x = model.problem.columns.start.copy()
    x[model.values["line.closed"].affine.columns[1]] = 0
    broken = violation(Checker(model)(model.problem.complete(x)).summary, "not supplied")
    assert (broken.element, broken.value) == ("bus[3]", approx(abs(500 + 250j)))


@pytest.mark.parametrize(
    ("limit", "kind"),
    [
        ("set bus { vmin = 0.885 pu }", "undervoltage"),
        ("set grid { pmax = 4 MW }", "source limit"),
        ("constraint grid.p <= 4 MW", "constraint"),
    ],
)
def test_an_approximation_must_keep_its_limits_in_the_true_flow(limit, kind):
    assert state(level=3).voltages[2] < 0.885 < state("lindistflow", level=3).voltages[2]
    result = on_feeder(f"{BETWEEN}{limit}\n{LOSSES}", "lindistflow", status=["unverified"])
    assert {found.kind for found in result.ac_check.violations} == {kind}


def test_under_an_approximation_a_device_answers_to_the_true_voltage():
    bank = "CapacitorBank bank at 3 { step = 300 kvar, steps = 2, constant_admittance = true }\n"
    result = on_feeder(BETWEEN + bank + LOSSES, "lindistflow")
    true = state(level=3, shunt=300j * result["bank.position"].item())
    assert result["bank.position"].item() > 0
    assert result.ac_check.min_voltage_pu == pytest.approx(true.voltages[2], abs=1e-7)


def test_an_approximation_need_not_agree_on_voltages():
    assert on_feeder(BETWEEN + LOSSES, "lindistflow").ac_check.max_voltage_error_pu > 1e-3
