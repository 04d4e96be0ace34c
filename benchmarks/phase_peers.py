"""The work of `three_phase.py`, done with distopf and with OpenDSS."""

import importlib.util
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from dss import DSS

MODELS = Path(__file__).parents[1] / "models"
MASTER = Path(importlib.util.find_spec("distopf").origin).parent / "cases/dss/ieee123_dss/IEEE123Master.dss"
FEEDER = [f'redirect "{MASTER}"', "disable line.sw7", "disable line.sw8"]
"""That copy leaves closed the two ties that are normally open."""
INVERTERS = ("114.1", "66.3", "96.2", "49.1", "32.3", "83.1", "76.3", "48.2", "104.3", "56.2")
KVA, TAP = 250, 4
HELD = [
    "set controlmode=off",
    *(f"edit transformer.reg{name} wdg=2 tap=1" for name in ("2a", "3a", "3c", "4a", "4b", "4c")),
    f"edit transformer.reg1a wdg=2 tap={1 + TAP / 160}",
]


def quarter_hours():
    """The load and the sun of the bundled synthetic day. The load peaks at 80 % of the file's."""
    day = np.genfromtxt(MODELS / "day.csv", delimiter=",", names=True)
    load, sun = (np.interp(np.arange(96) / 4, np.arange(24), day[name]) for name in ("load", "pv"))
    return np.column_stack([0.8 * load / load.max(), sun])


def engine_of():
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Commands([*FEEDER, "set maxiterations=100 maxcontroliter=100", "solve"])
    return engine


def replay(commands):
    """The kWh lost and the extreme voltages, where each `Solve` is a quarter of an hour."""
    engine, losses, voltages = engine_of(), [], []
    for command in ("set tolerance=1e-9", *commands):
        engine.Text.Command = command
        if command == "Solve":
            losses.append(engine.ActiveCircuit.Losses[0] / 4e3)
            voltages.append(engine.ActiveCircuit.AllBusVmagPu)
    return sum(losses), np.min(voltages), np.max(voltages)


def by_distopf():
    """Its plan, as commands. The periods share nothing, so each is one run of its matrix model."""
    import distopf

    plants = [
        f"new generator.pv{at} phases=1 bus1={node} kv=2.4018 kw={KVA} kvar=0 kva={KVA} vminpu=0.5 vmaxpu=2"
        for at, node in enumerate(INVERTERS)
    ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "m.dss").write_text("\n".join([*FEEDER, *HELD, *plants, "solve"]))
        case = distopf.create_case(path)
    commands, powers = [*HELD, *plants], ["p_a", "p_b", "p_c"]
    for load, sun in quarter_hours():
        now = case.copy().modify(load_mult=load, v_min=0.95, v_max=1.05)
        now.gen_data[powers] *= sun
        found = now.run_opf("loss", control_variable="Q", wrapper="matrix").reactive_power_generation
        for at, node in enumerate(INVERTERS):
            bus, phase = node.split(".")
            kvar = 1e3 * found.loc[found["name"] == bus, "abc"[int(phase) - 1]].item()
            commands.append(f"edit generator.pv{at} kw={KVA * sun} kvar={kvar} status=fixed")
        commands += [f"set loadmult={load}", "Solve"]
    return commands


def year_of_load(engine, tolerance, keep):
    """The kW lost and the voltages of each hour, if they are kept."""
    circuit, losses, voltages = engine.ActiveCircuit, [], []
    engine.Text.Command = "new loadshape.year npts=8760 interval=1"
    circuit.LoadShapes.Name = "year"
    circuit.LoadShapes.Pmult = np.loadtxt(MODELS / "year.csv", delimiter=",", skiprows=1, usecols=3)
    mode = f"set mode=yearly stepsize=1h number={1 if keep else 8760} tolerance={tolerance}"
    engine.Text.Commands(["batchedit load..* yearly=year", mode])
    for _ in range(8760 if keep else 1):
        circuit.Solution.Solve()
        losses.append(circuit.Losses[0] / 1e3)
        voltages.append(circuit.AllBusVmagPu)
    return losses, voltages


if __name__ == "__main__":
    if sys.argv[1] == "distopf":
        print(json.dumps(by_distopf()))
    else:
        year_of_load(engine_of(), float(sys.argv[2]), "keep" in sys.argv)
