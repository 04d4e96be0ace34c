"""The large models of `years.py`, written into a folder."""

import shutil
from pathlib import Path

import numpy as np

YEAR = Path(__file__).parent / "year_battery"


def synthetic_case(folder, buses, seed=0):
    """A 20 kV tree in MATPOWER's format. It has feeders of 250 buses, whose voltage falls by about 6 %."""
    random, index = np.random.default_rng(seed), np.arange(buses)
    place = (index - 1) % 250
    back = np.where(random.random(buses) < 0.8, 1, 1 + random.integers(np.maximum(place, 1)))
    parent = np.where(place == 0, 0, index - back)
    load, r = random.uniform(0.005, 0.025, buses) * (index > 0), random.uniform(0.02, 0.1, buses)
    bus_rows = (
        f"{n + 1} {1 if n else 3} {load[n]:.4f} {load[n] / 3:.4f} 0 0 1 1 0 20 1 1.05 0.9;" for n in index
    )
    line_rows = (
        f"{parent[n] + 1} {n + 1} {r[n]:.4f} {0.7 * r[n]:.4f} 0 0 0 0 0 0 1 -360 360;" for n in index[1:]
    )
    lines = ["function mpc = feeder", "mpc.version = '2';", "mpc.baseMVA = 100;"]
    lines += ["mpc.bus = [", *bus_rows, "];", "mpc.branch = [", *line_rows, "];"]
    lines += ["mpc.gen = [", "1 0 0 1000 -1000 1 100 1 1000 -1000;", "];"]
    (case := folder / f"feeder{buses}.m").write_text("\n".join(lines) + "\n")
    return case


def following_demand(folder, case, periods=8760, more=""):
    """A case whose loads follow the year's demand, which repeats if there are more periods."""
    header, *rows = (YEAR / "year.csv").read_text().splitlines()
    (folder / f"{periods}.csv").write_text("\n".join([header, *(rows[n % 8760] for n in range(periods))]))
    if case.parent != folder:
        shutil.copy(case, folder)
    (model := folder / f"{case.stem}_{periods}.grid").write_text(
        f'network "{case.name}"\ntime {periods} periods of 1 h\n'
        f'series sun = csv("{periods}.csv", "sun")\n'
        f'set load {{ profile = csv("{periods}.csv", "demand") }}\n{more}'
    )
    return model


def with_inverters(folder, buses, periods):
    """Least losses by the reactive power of four PV plants."""
    more = """
        PV pv at 60, 120, 180, 240 { rating = 800 kVA, profile = sun, min_pf = 0.9 }
        minimize sum(line.loss * dt) in MWh
    """
    return following_demand(folder, synthetic_case(folder, buses), periods, more)


def battery(folder, periods):
    """The year's first hours, with the investment cut to their share."""
    text = (YEAR / "year_battery.grid").read_text().replace("8760", str(periods))
    lines = (YEAR / "year.csv").read_text().splitlines()
    (folder / "year.csv").write_text("\n".join(lines[: periods + 1]))
    (model := folder / "battery.grid").write_text(
        text.replace("minimize investment", f"minimize investment * {periods} / 8760")
    )
    return model


def curtailment(folder, code):
    """A SimBench grid with its own profiles, and twice its generation."""
    import pandapower
    import simbench

    net = simbench.get_simbench_net(code)
    loads, plants = net.profiles["load"], net.profiles["renewables"]
    plants = plants.join(net.profiles["powerplants"].drop(columns="time")).drop(columns="time")
    loads.drop(columns="time").join(plants.clip(lower=0)).to_csv(folder / "profiles.csv", index=False)
    lines = ['network "net.json"', f"time {len(loads)} periods of 15 min"]
    for table, settings in (
        ("load", 'p = p * csv("profiles.csv", "{0}_pload"), q = q * csv("profiles.csv", "{0}_qload")'),
        ("sgen", 'profile = 2 * csv("profiles.csv", "{0}")'),
    ):
        for profile, own in net[table].groupby("profile"):
            lines.append(f"set {table}[{', '.join(map(str, own.index))}] {{ {settings.format(profile)} }}")
    lines += ["set sgen { pmin = 0 kW }", "minimize sum((sgen.p_set - sgen.p) * dt) in MWh"]
    del net["profiles"]
    pandapower.to_json(net, str(folder / "net.json"))
    (model := folder / "curtailment.grid").write_text("\n".join(lines) + "\n")
    return model
