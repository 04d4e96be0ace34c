"""Warnings for bare numbers, and errors inside the library that point at the user's own line."""

import pytest
from pytest import approx
from three_buses import FEEDER, LOSSES, refusal

import gridlang


def warnings(text, **params):
    return gridlang.loads(f"{text}\n{FEEDER}", params).check()[0].warnings


@pytest.mark.parametrize(
    ("text", "params", "mend"),
    [
        ("param angle = 30 deg", {"angle": 45}, "write '45 deg'"),
        ("param angle: deg = -45", {}, "write '-45 deg'"),
        ("param share = 5 %", {"share": "20"}, "write '20 %'"),
        ("set line { max_angle = 1 }", {}, "write '1 deg'"),
        ("param most = 1; set line { max_angle = most }", {}, "write '1 deg'"),
        ("LoadShedding shed on load { price = 1 EUR/kWh, max_share = 0.2 }", {}, "write '20 %'"),
        ("var a: deg in 0 .. 45", {}, "write '45 deg'"),
        ("var a: deg; constraint a <= 30", {}, "write '30 deg'"),
        ("param angle = 3 deg; scenarios s { a { angle = 5 }, b {} }", {}, "write '5 deg'"),
        ("Line link { r = 1 ohm, x = 1 ohm\n| from | to | shift |\n| 1 | 3 | 0.1 |\n}", {}, "'shift [deg]'"),
    ],
)
def test_a_bare_angle_or_percentage_gets_one_warning_with_its_mend(text, params, mend):
    (found,) = warnings(text, **params)
    assert "has no unit" in found and mend in found


@pytest.mark.parametrize("value", ["30 deg", "0.5 rad", "pi / 6", "inf", "0"])
def test_an_angle_that_is_plain_to_read_gets_none(value):
    assert warnings(f"set line {{ max_angle = {value} }}") == ()


def test_a_bare_angle_keeps_its_meaning():
    model = gridlang.loads("param angle = 30 deg\nreport shown = angle in deg", {"angle": 45})
    assert float(model.solve().reports["shown"]) == approx(2578.31)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["device D at bus {", "draw active 1 kW * bus.v", "}", "D d at 18 {}"], "bus.v"),
        (["", "set load[18] { profile = bus[3].v }"], "bus[3].v"),
        (["var on: binary", "set line[3] { in_service = on }"], "in_service = on"),
        (
            ["TapChanger tap on line[2] { step = 1 %, max_position = 2 }", "set bus { vmax = inf }"],
            "vmax = inf",
        ),
        (["", "set line[3] { r = choose 1 ohm .. 2 ohm }"], "choose"),
    ],
)
def test_an_error_inside_the_library_names_the_line_that_caused_it(lines, cause):
    rest = [
        "network ieee33",
        "report low = min(bus.v)",
        "constraint bus.v <= 1.05",
        "set line { x = 1.1 * x }",
    ]
    goal = LOSSES.replace("sum(line.loss)", "expect(sum(line.loss))")
    fault = refusal("\n".join([*lines, *rest, goal])).diagnostics[0]
    assert fault.line == 2 and cause in str(fault) and "in the library" in str(fault)


def test_a_root_that_is_not_convex_is_mended_by_its_square():
    text = FEEDER + "device D at bus { draw active 1 kW * bus.v }\nD d at 3 {}\n" + LOSSES
    assert "'(1 + bus.v2) / 2'" in refusal(text).diagnostics[0].mend


def test_a_missing_value_in_a_table_of_scenarios_is_called_one():
    text = "param level = 1\nscenarios s {\n| name | level |\n| a | NaN |\n| b | 2 |\n}\n"
    fault = refusal(text + FEEDER + "minimize expect(level)").diagnostics[0]
    assert fault.line == 4 and "missing value" in fault.message
