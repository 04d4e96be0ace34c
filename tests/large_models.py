"""Seeded studies on small synthetic feeders, to be solved both as templates and written out."""

import numpy as np

DEVICES = {
    "inverters": "PV pv at {a}, {b} {{ rating = 900 kVA, profile = sun, min_pf = 0.9 }}",
    "battery": "Storage battery at {a} {{ power = 300 kW, capacity = 900 kWh, efficiency = 95 % }}",
    "sizing": """Storage battery at {a} {{ power = choose 0 kW .. 1 MW, capacity = power * 3 h, efficiency = 95 % }}
        let fixed = sum(battery.power) * 0.1 EUR/kW""",
    "shedding": """set bus {{ vmin = 0.965 pu }}
        LoadShedding shed on load {{ price = 1 EUR/kWh }}
        let fixed = expect(sum((shed.cost + shed.cost^2 / (10 EUR/h)) * dt))""",
    "thermal": """set line {{ max_current = 45 A }}
        Generator engine at {a}, {b} {{ pmax = 2 MW, qmin = -1 Mvar, qmax = 1 Mvar }}
        let fixed = expect(sum((engine.p + engine.p^2 / 1 MW) * dt)) * 0.3 EUR/kWh""",
    "own device": """device Heater at bus {{
          var p: kW in 0 kW .. 400 kW
          constraint daily: sum(p * dt over time) >= 1.8 MWh
          draw active p
          draw reactive 0.2 * p
        }}
        Heater heater at {a}, {b}""",
    "soft open point": "SoftOpenPoint sop between ({a}, {b}) {{ rating = 500 kVA, loss_factor = 0.2 % }}",
}


def feeder(seed, periods=12, buses=12):
    """20 kV, with the series `sun` and `price`. Returns its text, and two buses."""
    random = np.random.default_rng(seed)

    def series(low, high):
        return np.round(random.uniform(low, high, periods), 3).tolist()

    lines = [
        f"| {bus - 1 if random.random() < 0.75 else random.integers(1, bus)} | {bus} |"
        f" {random.uniform(1, 3):.2f} | {random.uniform(1, 2):.2f} |"
        for bus in range(2, buses + 1)
    ]
    loads = [
        f"| {bus} | {random.uniform(80, 250):.0f} | {random.uniform(20, 90):.0f} |"
        for bus in range(2, buses + 1)
    ]
    text = [
        f"bus 1 .. {buses} {{ nominal = 20 kV }}\nSubstation grid at 1\ntime {periods} periods of 1 h",
        *("Line line {\n| from | to | r [ohm] | x [ohm] |", *lines, "}"),
        *("Load load {\n| bus | p [kW] | q [kvar] |", *loads, "}"),
        f"series sun = {series(0, 0.9)}\nseries price = {series(0.03, 0.2)} in EUR/kWh",
        f"param level = 1\nseries demand = {series(0.3, 1)}\nset load {{ profile = level * demand }}\n",
    ]
    return "\n".join(text), sorted(random.choice(np.arange(buses // 2, buses + 1), 2, replace=False))


def least_cost(kind, seed):
    """A third of the seeds have scenarios too."""
    text, (a, b) = feeder(seed)
    text += DEVICES[kind].format(a=a, b=b) + "\n"
    text += "scenarios s = monte_carlo(3) { level ~ normal(sd = 5 %) }\n" * (seed % 3 == 2)
    return f"{text}minimize {'fixed + ' * ('fixed' in text)}expect(sum(price * grid.p * dt)) in EUR\n"
