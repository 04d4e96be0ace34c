"""The IEEE 123-node feeder, as the package distopf carries it: a day of set points, and a year of power flows.

    python benchmarks/three_phase.py [day taps year]

Exits with 1 if OpenDSS does not confirm an answer of ours.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from phase_peers import FEEDER, INVERTERS, KVA, TAP, engine_of, quarter_hours, replay, year_of_load
from processes import GRIDLANG, HERE, MODELS, main, measured, ours

PEERS = HERE / "phase_peers.py"
DAY = f"""network "Master.dss"
time 96 periods of 15 min
series demand = csv("day.csv", "load")
series sun = csv("day.csv", "pv")
set load {{ profile = demand }}
set bus {{ vmin = 0.95 pu, vmax = 1.05 pu }}
PV pv at {", ".join(f'"{node}"' for node in INVERTERS)} {{ rating = {KVA} kVA, profile = sun, min_pf = 0 }}
minimize sum(line.loss * dt) + sum(transformer.loss * dt) in kWh
"""


def told(name, losses, low, high):
    print(f"  {name} in OpenDSS: {losses:.3f} kWh, {low:.4f} to {high:.4f} pu", flush=True)
    return losses, low > 0.95 - 1e-4 and high < 1.05 + 1e-4


def solved_and_replayed(controls):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "day.csv", quarter_hours(), delimiter=",", header="load,pv", comments="")
        (folder / "Master.dss").write_text("\n".join(FEEDER))
        (folder / "day.grid").write_text(DAY + controls)
        found = ours(folder / "day.grid", "--opendss", folder / "plan.dss")
        losses, holds = told("ours", *replay((folder / "plan.dss").read_text().splitlines()))
    return found, holds and abs(losses / found["objective"] - 1) < 1e-4


def day():
    """Both hold the taps, and choose the inverters' reactive power."""
    found, is_right = solved_and_replayed(
        f"set regulator {{ tap = 0 }}\nset regulator[reg1a] {{ tap = {TAP} }}"
    )
    text, seconds, memory = measured(sys.executable, PEERS, "distopf")
    print(
        f"  distopf   {seconds:7.1f} s {memory:6.0f} MB  ours is {seconds / found['seconds']:.1f} times as fast"
    )
    told("distopf's", *replay(json.loads(text.splitlines()[-1])))
    return is_right


def taps():
    controls = "set regulator { decided = true, max_travel = 8 }\nset capacitor { switched = true, max_switchings = 2 }"
    return solved_and_replayed(controls)[1]


def year(pairs=7):
    """With the file's regulator controls. The peer keeps nothing, and has its own default tolerance."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "Master.dss").write_text("\n".join(FEEDER))
        (model := Path(folder) / "year.grid").write_text(
            f"""network "Master.dss"
            time 8760 periods of 1 h
            series demand = csv("{MODELS / "year.csv"}", "residential")
            set load {{ profile = demand }}"""
        )
        command = GRIDLANG, "pf", model, "--json", "--keep", "grid.p"
        # The first run of a new installation compiles the kernel.
        found = json.loads(measured(*command)[0])
        peers = {
            "1e-4, keeping nothing": ("year", 1e-4),
            "1e-9, keeping all voltages": ("year", 1e-9, "keep"),
        }
        times = [
            [measured(*command)[1], *(measured(sys.executable, PEERS, *each)[1] for each in peers.values())]
            for _ in range(pairs)
        ]
    own, *theirs = np.transpose(times)
    print(f"  gridlang  {np.median(own):7.1f} s")
    for name, each in zip(peers, theirs, strict=True):
        print(
            f"  OpenDSS   {np.median(each):7.1f} s  to {name}: ours is {np.median(each / own):.2f} times as fast"
        )
    losses, voltages = year_of_load(engine_of(), 1e-9, keep=True)
    differences = found["losses_kw"] / np.mean(losses) - 1, found["min_voltage_pu"] - np.min(voltages)
    print(
        "  the mean losses differ by {:.1e} of themselves, the least voltage by {:.1e} pu".format(
            *differences
        )
    )
    return np.abs(differences).max() < 1e-5


if __name__ == "__main__":
    main({"day": day, "taps": taps, "year": year})
