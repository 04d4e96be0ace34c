"""What the compiler takes as fixed may vary by scenario or period only where that is honoured."""

import pytest
from pytest import approx
from three_buses import FEEDER, on_feeder, refusal, solve, state

SVGS = "SVG svg at 2, 3 { rating = 200 kvar }\n"
OUT = "param out = 2\nscenarios outage { a { out = 2 }, b { out = 3 } }\n"
EXPECTED = "\nminimize expect(sum(line.loss)) in kW"


@pytest.mark.parametrize("member", ["svg[out].q", "svg.q[out]", "lost.q"])
def test_a_label_may_vary_by_scenario(member):
    result = on_feeder(f"{SVGS}{OUT}let lost = svg[out]\nconstraint {member} == 0 kvar{EXPECTED}")
    assert result.objective == approx((state(at_3=200j).loss + state(at_2=200j).loss) / 2, rel=1e-5)


def test_a_label_may_vary_by_period_and_lead_through_a_port():
    text = (
        "time 3 periods of 1 h\nseries out = [3, 2, 3]\nconstraint svg[out].q == 0\nreport v = svg[out].bus.v"
    )
    result = on_feeder(f"{SVGS}{text}{EXPECTED}")
    at_3, at_2 = state(at_2=200j).voltages[2], state(at_3=200j).voltages[1]
    assert result["v"].values.tolist() == approx([at_3, at_2, at_3])


def test_an_outage_by_scenario_on_the_33_bus_feeder():
    text = """network ieee33
    param out = 0
    SVG svg at 18, 30 { rating = 500 kvar }
    scenarios outage { a { out = 18 }, b { out = 30 } }
    constraint svg[out].q == 0 kvar"""
    assert solve(text + EXPECTED).objective == approx(173.442, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("set svg[out] { rating = 0 kvar }", "varies by scenario"),
        ("PV pv at out { rating = 1 MW }", "varies by scenario"),
        ("SoftOpenPoint sop between (1, out) { rating = 1 MW }", "varies by scenario"),
        ("FlexibleLoad fl on load[out] { min_pf = 0.9 }", "varies by scenario"),
        ("constraint svg[1 + 1, out].q == 0", "varies by scenario"),
        ("constraint svg[out .. 3].q == 0", "differs by"),
        ("set svg[bus == out] { rating = 0 kvar }", "varies by scenario"),
        ("time 4 periods of 1 h; series s = [out, out]", "varies by scenario"),
        ("let y = piecewise(1, [(out, out), (2 * out, 9)])", "varies by scenario"),
        ("time 2 periods of 1 h; series s = [2, 3]; PV pv at s { rating = 1 MW }", "varies by period"),
        ("if out > 2 { constraint svg.q == 0 }", "varies"),
        ("stage plan { if out > 2 { constraint svg.q == 0 } }", "varies"),
    ],
)
def test_elsewhere_it_is_refused(text, words):
    fault = refusal(f"{text}\n{FEEDER}{SVGS}{OUT}{EXPECTED}").diagnostics[0]
    assert fault.line == 1 and words in fault.message


@pytest.mark.parametrize(
    "text", ["if cut { constraint svg.q == 0 }", "stage s { if cut { constraint svg.q == 0 } }"]
)
def test_scenarios_that_all_turn_an_if_are_not_ignored(text):
    sets = "param cut = false\nscenarios all { a { cut = true }, b { cut = true } }"
    fault = refusal(f"{text}\n{FEEDER}{SVGS}{sets}{EXPECTED}").diagnostics[0]
    assert fault.line == 1 and "scenarios change" in fault.message


def test_a_recursion_may_end_on_a_parameter_that_differs_by_instance():
    text = """time 4 periods of 1 h
    function window(x, n) = if n <= 1 then x else x + window(prev(x, 0), n - 1)
    device Unit at bus {
      param min_up: integer = 3
      var on: binary
      constraint window(max(on - prev(on, 0), 0), min_up) <= on
    }
    Unit u at 2, 3 {}
    set u[2] { min_up = 2 }
    constraint first(u.on) == 1
    minimize sum(u.on)"""
    assert on_feeder(text)["u.on"].values.tolist() == [[1, 1, 0, 0], [1, 1, 1, 0]]
