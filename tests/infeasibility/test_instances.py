"""A remedy names only the instances at fault, says how many periods it covers, and tightens nothing."""

import pytest

import gridlang

CARS = """time 6 periods of 1 h
device Car {{
  param hours: h
  param need: kWh
  param share = 1
  var p: kW in 0 kW .. 10 kW * (hour < hours)
  constraint full: {}
}}
Car car {{
  | name | hours [h] | need [kWh] |
  | 1    | 6         | {}         |
  | 2    | 4         | {}         |
  | 3    | 2         | {}         |
}}
minimize sum(car.p * dt) in kWh
"""
EXACT, AT_LEAST = "sum(p * dt) == need", "sum(p * dt) >= need"


def remedies(text):
    """The result, and the settings of each remedy that is made of settings. Each of those solves the model."""
    result, found = gridlang.loads(text).solve(jobs=1), []
    assert result.status == "infeasible"
    for number in {each.remedy for each in result.conflicts}:
        parts = [each for each in result.conflicts if each.remedy == number]
        if all(each.setting for each in parts):
            found.append({name: value for each in parts for name, value in each.setting.items()})
            assert gridlang.loads(text, found[-1]).solve(jobs=1).status == "optimal"
    return result, found


@pytest.mark.parametrize("constraint", [EXACT, AT_LEAST])
@pytest.mark.parametrize("needs", [(25, 15, 32), (32, 32, 32)])
def test_only_the_car_that_cannot_charge_is_named(constraint, needs):
    result, settings = remedies(CARS.format(constraint, *needs))
    assert {each.instances for each in result.conflicts} == {(3,)}
    assert settings == [{"car[3].need": "20 kWh"}]
    assert not any("more" in note for note in result.notes)
    assert any("needs to rise by" in note and "for car[3] in 6 periods" in note for note in result.notes)


def test_instances_with_other_values_get_a_value_each():
    result, settings = remedies(CARS.format(EXACT, 10, 45, 32))
    assert settings == [{"car[2].need": "40 kWh", "car[3].need": "20 kWh"}]
    places = [(each.remedy, each.line) for each in result.conflicts if not each.setting]
    assert len(places) == len(set(places)), "a remedy edits a text once"


def test_one_param_that_several_instances_break_gets_the_furthest_value():
    text = """param most = 5 kW
device Pump {
  param spare: kW
  param need: kW
  var p: kW
  constraint p == 8 kW + spare
  constraint p <= 0 * spare + most
}
Pump pump {
  | name | spare [kW] | need [kW] |
  | 1    | 4          | 0         |
  | 2    | 1          | 0         |
}
minimize sum(pump.p)
"""
    assert {"most": "12 kW"} in remedies(text)[1]


def test_a_remedy_counts_its_periods_and_scenarios():
    text = """time 4 periods of 1 h
series demand = [1, 7, 2, 9] in kW
param gain = 1
param most = 5 kW
scenarios s {
  low 50 % { gain = 1 }
  high 50 % { gain = 2 }
}
var p: kW
constraint p == gain * demand
constraint p <= most
minimize expect(sum(p))
"""
    advice = (
        "most needs to be at or over 18 kW in 2 periods and 2 scenarios, most in period 3 in scenario high"
    )
    assert any(advice in note for note in gridlang.loads(text).solve(jobs=1).notes)


def test_a_param_is_found_behind_a_let_with_branches():
    text = """device Pump {
  param power: kW = 5 kW
  param twin: bool
  if twin { let most = 2 * power } else { let most = power }
  var p: kW
  constraint p == 12 kW
  constraint p <= most
}
Pump pump {
  | name | twin  |
  | 1    | true  |
  | 2    | false |
}
minimize sum(pump.p)
"""
    assert {"pump[2, 1].power": "12 kW"} in remedies(text)[1]
