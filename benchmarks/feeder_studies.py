"""Thirteen kinds of study on synthetic feeders with much PV, on which the cone relaxation is mostly false."""

import numpy as np

DAY = """
time 12 periods of 2 h
series sun = [0, 0, 0.05, 0.35, 0.75, 0.95, 0.9, 0.6, 0.2, 0, 0, 0]
series demand = [0.35, 0.3, 0.35, 0.5, 0.45, 0.4, 0.4, 0.45, 0.65, 0.9, 0.8, 0.5]
set load {{ profile = demand }}
"""
LIGHT = "set load {{ profile = 0.3 }}\n"
HOST = "maximize sum(pv.rating) in kVA"
CURTAILED = "PV pv at {sites} {{ rating = {sunny} kVA, min_pf = 0.95, curtailable = true, profile = "
KINDS = {
    "hosting": LIGHT + "PV pv at {sites} {{ rating = choose 0 kVA .. {huge} kVA }}\n" + HOST,
    "hosting, thermal": LIGHT
    + "set line {{ max_current = {amperes} A }}\n"
    + "PV pv at {sites} {{ rating = choose 0 kVA .. {huge} kVA, profile = 0.9, min_pf = 0.95 }}\n"
    + HOST,
    "hosting, scenarios": """param level = 0.5
        param sun = 0.8
        scenarios weather {{
          a {{ level = 0.3, sun = 0.9 }}, b {{ level = 0.6, sun = 1 }}, c {{ level = 0.2, sun = 0.7 }}
        }}
        set load {{ profile = level }}
        PV pv at {sites} {{ rating = choose 0 kVA .. {huge} kVA, profile = sun }}
        """
    + HOST,
    "curtailment": DAY + CURTAILED + "sun }}\nminimize sum(pv.curtailed * dt) in kWh",
    "curtailment, meshed": LIGHT
    + "Line tie between ({first}, {last}) {{ r = {ohms} ohm, x = {ohms} ohm }}\n"
    + CURTAILED
    + "1 }}\nminimize sum(pv.curtailed) in kW",
    "zero export": DAY
    + "set grid {{ pmin = 0 kW }}\n"
    + CURTAILED
    + "sun }}\nminimize sum(pv.curtailed * dt) + sum(line.loss * dt) in kWh",
    "fair share": DAY
    + """PV pv at {sites} {{ rating = {sunny} kVA, profile = sun, curtailable = true }}
        var share in 0 .. 1
        constraint pv.p == share * pv.available
        maximize sum(pv.p * dt) in kWh""",
    "negative price": DAY
    + """series price = [0.08, 0.07, 0.09, 0.06, 0.01, -0.03, -0.05, 0.02, 0.12, 0.2, 0.15, 0.1] in EUR/kWh
        PV pv at {sites} {{ rating = {fitting} kVA / 2, profile = sun, curtailable = true }}
        Storage battery at {first} {{ power = {fitting} kW / 3, capacity = power * 4 h, efficiency = 95 % }}
        minimize sum(price * grid.p * dt) in EUR""",
    "storage sizing": DAY
    + """PV pv at {sites} {{ rating = 1.4 * {fitting} kVA, profile = sun }}
        Storage battery at {sites} {{ power = choose 0 kW .. {sunny} kW, capacity = power * 4 h, efficiency = 95 % }}
        minimize sum(battery.power) in kW""",
    "reactor sizing": LIGHT
    + """PV pv at {sites} {{ rating = 1.15 * {fitting} kVA }}
        SVG svg at {sites} {{ rating = choose 0 kvar .. 8 * {step} kvar by {step} kvar }}
        minimize sum(svg.rating) in kvar""",
    "tap and flat voltage": DAY
    + """PV pv at {sites} {{ rating = 0.8 * {fitting} kVA, profile = sun, min_pf = 0.95 }}
        TapChanger tap on grid {{ step = 1.25 %, max_position = 2, max_switchings = 2 }}
        minimize voltage_deviation(bus)""",
    "soft open point": LIGHT
    + """PV pv at {sites} {{ rating = {sunny} kVA, curtailable = true }}
        SoftOpenPoint sop between ({last}, 2) {{ rating = {fitting} kVA / 2, loss_factor = 2 % }}
        minimize sum(pv.curtailed) + sum(line.loss) + sum(sop.loss) in kW""",
    "too much sun": LIGHT + "PV pv at {sites} {{ rating = {sunny} kVA }}\nminimize sum(line.loss) in kW",
}


def study(kind: str, seed: int, most_buses: int = 70) -> str:
    """Even seeds give a 20 kV feeder and odd ones a 400 V feeder. At full load the voltage falls by about 6 %."""
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    count, (kv, kw, ratio) = (
        int(random.integers(most_buses // 4, most_buses)),
        ((20, 100, 0.8), (0.4, 3, 0.35))[seed % 2],
    )
    parents = [0, *(bus - 1 if random.random() < 0.8 else random.integers(bus) for bus in range(1, count))]
    path = np.zeros((count, count))
    for bus in range(1, count):
        path[bus] = path[parents[bus]] + (np.arange(count) == bus)
    load, r = kw * random.uniform(0.3, 1.7, count), random.uniform(0.1, 1, count)
    r *= 0.06 * 1e3 * kv**2 / (path @ (r * (1 + ratio / 3) * (load @ path))).max()
    x, rise = r * ratio * random.uniform(0.7, 1.3, count), (path * r) @ path.T / (1e3 * kv**2)
    far = np.argsort(-np.diag(rise))[: max(count // 2, 5)]
    far = far[far > 1]
    sites = np.sort(
        random.choice(far, min(random.integers(2, 6) if count > 12 else 2, len(far)), replace=False)
    )
    fitting = ((0.05 + 0.3 * rise @ load) / np.maximum(rise[:, sites].sum(axis=1), 1e-12)).min()
    figures = {
        "fitting": fitting,
        "sunny": 1.8 * fitting,
        "huge": 3 * load.sum(),
        "step": fitting / 6,
        "ohms": 2 * r.mean(),
    }
    figures["amperes"] = 0.8 * len(sites) * fitting / (3**0.5 * kv)
    lines = (f"| {parents[bus] + 1} | {bus + 1} | {r[bus]:.3g} | {x[bus]:.3g} |" for bus in range(1, count))
    loads = (f"| {bus + 1} | {load[bus]:.3g} | {load[bus] / 3:.3g} |" for bus in range(1, count))
    places = {"sites": ", ".join(map(str, sites + 1)), "first": sites[0] + 1, "last": sites[-1] + 1}
    return "\n".join(
        [
            f"bus 1 .. {count} {{ nominal = {kv} kV, vmax = 1.05 pu }}\nSubstation grid at 1",
            *("Line line {\n| from | to | r [ohm] | x [ohm] |", *lines, "}"),
            *("Load load {\n| bus | p [kW] | q [kvar] |", *loads, "}"),
            KINDS[kind].format(
                **places, **{name: f"{float(f'{value:.3g}'):g}" for name, value in figures.items()}
            ),
        ]
    )
