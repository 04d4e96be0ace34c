"""Small integer studies on which the first method to be tried makes no headway."""

import pytest

import gridlang

REINFORCEMENT = """
network ieee33
time 3 periods of 5 years
series growth = 1.02^(5 * (period + 1))
series discount = 1.06^(-5 * period)
set load { profile = growth }
device Recable on line: Line {
  var kind: integer in 0 .. 2
  constraint stays: kind >= prev(kind)
  let value = piecewise(kind, [(0, 0 kUSD), (1, 50 kUSD), (2, 80 kUSD)])
  let spent = value - prev(value, 0 kUSD)
  set line {
    r = line.r * piecewise(kind, [(0, 1), (1, 0.6), (2, 0.3)])
    max_current = piecewise(kind, [(0, 200 A), (1, 300 A), (2, 450 A)])
  }
}
Recable new on line[1 .. 5] {}
minimize sum(discount * new.spent) + sum(discount * line.loss * dt) * 0.3 * 0.05 USD/kWh in kUSD
"""
RESTORATION = """
network ieee33
set line { switchable = true }
set line[2] { in_service = false, switchable = false }
set line[33, 35] { switchable = false }
set bus[14] { reference = true }
Generator dg at 14 { pmax = 600 kW, qmin = -400 kvar, qmax = 400 kvar }
device Breaker on load: Load {
  param priority: USD/kWh = 1 USD/kWh
  var off: binary
  let cost = priority * off * load.demand
  inject active off * load.demand
  inject reactive off * load.reactive_demand
}
Breaker drop on load {}
set drop[8, 14] { priority = 100 USD/kWh }
minimize sum(drop.cost * dt) in USD
"""


@pytest.mark.parametrize(("text", "gap", "best"), [(REINFORCEMENT, 0.1, 503.576), (RESTORATION, 0.005, 2665)])
@pytest.mark.thorough(every=2)
def test_the_best_known_plan_is_found(text, gap, best):
    result = gridlang.loads(text).solve(gap=gap, jobs=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-5))
