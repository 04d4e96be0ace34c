"""Vehicles, heat pumps, generators that stop, and lines from a catalogue."""

import itertools

import numpy as np
import pytest
from three_buses import FEEDER, LOSSES, on_feeder, refusal, solve, state

import gridlang

ONE_BUS = "bus 1 { nominal = 1 kV }\nSubstation grid at 1 {}\n"
CATALOGUE = """
LineType cable {
  | name  | r [ohm/km] | x [ohm/km] | b [uS/km] | max_current [A] | price [kUSD/km] |
  | thin  | 0.6        | 0.4        | 0         | 100             | 1               |
  | thick | 0.2        | 0.1        | 0         | 300             | 2               |
}
"""


@pytest.mark.parametrize(("arrival", "departure"), [(18, 7), (8.5, 17), (0, 24), (23, 1.5)])
def test_an_ev_fills_up_in_the_cheapest_hours_of_each_stay(arrival, departure):
    prices = np.random.default_rng(1).uniform(1, 2, 48).round(3)
    text = f"""time 48 periods of 1 h
        series price = {prices.tolist()} in USD/kWh
        EV car at 1 {{ power = 10 kW, arrival = {arrival} h, departure = {departure} h, energy = 18 kWh }}
        set car {{ efficiency = 90 % }}
        minimize sum(price * grid.p * dt)"""
    stays = (np.arange(arrival, arrival + ((departure - arrival) % 24 or 24), 0.5) + day for day in (0, 24))
    cheapest = sum(5 * np.sort(prices[each.astype(int) % 48])[:4].sum() for each in stays)
    assert solve(ONE_BUS + text).objective == pytest.approx(cheapest, rel=1e-6)


def test_a_power_flow_charges_an_ev_on_arrival():
    text = "time 6 periods of 4 h\nEV car at 1 { power = 5 kW, arrival = 18:00, departure = 08:00, energy = 40 kWh }\n"
    flow = gridlang.loads(ONE_BUS + text + "report p = car.p").power_flow()
    assert flow.reports["p"].data[0] == pytest.approx([2.5, 0, 0, 0, 2.5, 5])


@pytest.mark.parametrize(
    ("cools", "outside", "power"), [("false", -4, (24 * 2 - 6) / 4), ("true", 33, (10 * 2 + 6) / 4)]
)
def test_a_heat_pump_in_steady_weather_makes_up_for_the_loss(cools, outside, power):
    fields = (
        f"heat_loss = 2 kW/K, heat_capacity = 9 kWh/K, gains = 6 kW, cools = {cools}, outside = {outside} °C"
    )
    text = f"time 3 periods of 2 h\nHeatPump h at 1 {{ rating = 50 kW, cop = 4, {fields} }}\n"
    assert solve(ONE_BUS + text + "minimize mean(grid.p) in kW").objective == pytest.approx(power, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_generator_keeps_its_least_times(seed):
    random = np.random.default_rng(seed)
    prices, up, down, was = random.integers(0, 9, 9), *random.integers(1, 4, 2), seed % 2
    fields = f"min_up = {up / 2} h, min_down = {down / 2} h, was_running = {was}, start_cost = 0.4 USD"
    text = f"""time 9 periods of 30 min
        series price = {prices.tolist()} in USD/kWh
        Generator g at 1 {{ pmin = 1 kW, pmax = 2 kW, cost_linear = 4 USD/kWh, {fields} }}
        minimize sum((price * grid.p + g.cost) * dt)"""
    totals = []
    for on in itertools.product((0, 1), repeat=9):
        steps = np.diff(on, prepend=was)
        if all(len(set(on[at : at + (up if on[at] else down)])) == 1 for at in np.flatnonzero(steps)):
            totals.append(np.minimum(4 - prices, 2 * (4 - prices)) @ on / 2 + 0.4 * (steps > 0).sum())
    assert solve(ONE_BUS + text).objective == pytest.approx(min(totals), abs=1e-6)


def test_a_line_takes_its_values_from_its_type():
    text = FEEDER.replace("r [ohm] | x [ohm]", "type | length [km] | r [ohm] | x [ohm]")
    text = text.replace("1.2     | 0.8    ", "thin | 2 | |").replace(
        "2.5     | 1.1    ", "thick | 11 | 2.5 |"
    )
    result = solve(text + CATALOGUE + "report limit = line.max_current in A\n" + LOSSES)
    assert result.objective == pytest.approx(state().loss, rel=1e-6)
    assert result.reports["limit"].data.tolist() == pytest.approx([100, 300])
    assert "did you mean 'thick'" in str(refusal(text.replace("thick", "thik") + CATALOGUE))


@pytest.mark.parametrize(("limit", "choice"), [(90, 0), (70, 1)])
def test_a_reinforcement_is_built_only_if_a_limit_needs_it(limit, choice):
    text = f"set line[1] {{ length = 2 km, max_current = {limit} A }}\nReinforcement new on line[1] {{}}\n"
    result = on_feeder(CATALOGUE + text + "minimize sum(new.investment) + sum(line.loss) * 1 USD/kW in USD")
    assert (result["new.choice"].item(), result.objective) == (
        choice,
        pytest.approx(2e3 * choice + state().loss),
    )


def test_an_envelope_reaches_the_voltage_limits():
    text = "Envelope e at 3 { max_export = 9 MW, max_import = 9 MW }\nmaximize sum(e.export_limit + e.import_limit)"
    result = on_feeder(text, gap=1e-3)
    ends = (
        state(at_3=sign * result[f"e.{name}_limit"].item()) for sign, name in ((1, "export"), (-1, "import"))
    )
    assert [each.voltages[2] for each in ends] == pytest.approx([1.1, 0.9], abs=2e-4)


def test_a_forecast_is_what_happens_unless_the_horizon_rolls():
    text = "time 2 periods of 12 h\nreport seen = forecast(period, 7) + 10 * during(12:00, 13:00)"
    assert solve(text).reports["seen"].data.tolist() == [0, 11]
