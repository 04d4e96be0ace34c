"""The everyday studies, as whole processes.

    python benchmarks/everyday.py [examples hosting unrated outages screening]

Exits with 1 if an answer fails its check, or disagrees with the peer's.
"""

import json
import os
import re
import shlex
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandapower
from pandapower.converter.pypower import from_ppc
from processes import GRIDLANG, MODELS, main, measured
from year_inputs import synthetic_case

EXAMPLES = """conservation_voltage volt_var hosting_map outages restoration rolling_horizon ev_charging heat_pump
    reinforcement envelopes nodal_prices pq_area sweep meter_data chance_limits diesel peak_tariff"""
SAMPLED = 20
"""The peer does this many of the cases, and its time is scaled up to all."""


def run(*arguments):
    text, seconds, _ = measured(GRIDLANG, *arguments, "--json")
    return json.loads(text), seconds


def examples():
    passed = []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in EXAMPLES.split():
            command = measured(GRIDLANG, "example", name)[0].decode().partition("Now run: gridlang ")[2]
            found, seconds = run(*shlex.split(command))
            rows = found.get("rows", [found])
            statuses = {row.get("status") or ("converged" if row["converged"] else "failed") for row in rows}
            print(f"  {name:22} {seconds:5.1f} s  {', '.join(statuses)}", flush=True)
            passed.append(statuses <= {"optimal", "feasible", "converged"})
        os.chdir(MODELS)
    return all(passed)


def as_net(case):
    """pandapower numbers its buses as the case does."""
    blocks = re.findall(r"mpc\.(\w+) = \[(.*?)\]", case.read_text().replace(";", ""), re.DOTALL)
    return from_ppc(
        {"baseMVA": 100, **{name: np.loadtxt(rows.splitlines(), ndmin=2) for name, rows in blocks}}
    )


def by_bisection(net, bus, amperes):
    """To 0.1 %, in kW."""
    net.sgen["bus"], low, high = bus, 0.0, 20.0
    while high - low > 1e-3 * high:
        net.sgen["p_mw"] = middle = (low + high) / 2
        try:
            pandapower.runpp(net, init="flat", lightsim2grid=False)
            holds = net.res_bus.vm_pu.between(0.9, 1.05).all() and 1e3 * net.res_line.i_ka.max() <= amperes
        except pandapower.LoadflowNotConverged:
            holds = False
        low, high = (middle, high) if holds else (low, middle)
    return 1e3 * low


def hosting(amperes=400):
    with tempfile.TemporaryDirectory() as folder:
        case = synthetic_case(Path(folder), 1000)
        (model := Path(folder) / "map.grid").write_text(
            f"""network "{case.name}"
            param site: integer = 2
            set bus[1] {{ vmin = 1, vmax = 1 }}
            set line {{ max_current = {amperes} * 1 A }}
            PV pv at site {{ rating = choose 0 MVA .. 20 MVA }}
            maximize sum(pv.rating) in kW"""
        )
        found, seconds = run("study", model, "--vary", "site=2..1000")
        rows, net = found["rows"], as_net(case)
    pandapower.create_sgen(net, 1, 0)
    pandapower.runpp(net)  # Numba compiles here.
    some, began = np.linspace(0, len(rows) - 1, SAMPLED).astype(int), time.perf_counter()
    sizes = [by_bisection(net, at + 2, amperes) for at in some]
    peer = (time.perf_counter() - began) * len(rows) / SAMPLED
    proved = sum(row["status"] == "optimal" for row in rows)
    print(f"  gridlang {seconds:.1f} s, {proved} proved; pandapower {peer:.0f} s; {peer / seconds:.0f} times")
    return np.allclose([rows[at]["objective [kW]"] for at in some], sizes, rtol=1.1e-3)


def unrated():
    return hosting(np.inf)


def outages():
    with tempfile.TemporaryDirectory() as folder:
        text = (MODELS / "reconfigure.grid").read_text().replace("sum(line.loss)", "expect(sum(line.loss))")
        (model := Path(folder) / "all.grid").write_text(text + "scenarios fault = outages(line)\n")
        found, seconds = run("solve", model)
    statuses = [row["status"] for row in found["outages"]]
    print(
        f"  {seconds:.1f} s: {statuses.count('optimal')} optimal, {statuses.count('infeasible')} infeasible"
    )
    return set(statuses) == {"optimal", "infeasible"}


def screening():
    """The least load shed for each outage of 1000 buses, beside one power flow of pandapower for each."""
    with tempfile.TemporaryDirectory() as folder:
        case = synthetic_case(Path(folder), 1000)
        (model := Path(folder) / "n1.grid").write_text(
            f'network "{case.name}"\nset bus {{ may_be_dead = true }}\nscenarios fault = outages(line)\n'
            "LoadShedding shed on load { price = 1 USD/kWh }\nminimize expect(sum(shed.shed)) in kW\n"
        )
        began = time.perf_counter()
        text = measured(GRIDLANG, "solve", model, "--json", most_bytes=1 << 22)[0]
        seconds, net = time.perf_counter() - began, as_net(case)
    rows = json.JSONDecoder().raw_decode(text.decode().partition('"outages":')[2])[0]
    pandapower.runpp(net)
    some, began, lost = np.linspace(0, len(rows) - 1, SAMPLED).astype(int), time.perf_counter(), []
    for at in some:
        net.line["in_service"] = net.line.index != at
        pandapower.runpp(net)
        lost.append(1e3 * (net.load.p_mw.sum() - net.res_load.p_mw.sum()))
    peer = (time.perf_counter() - began) * len(rows) / SAMPLED
    print(
        f"  gridlang {seconds:.1f} s for {len(rows)} outages; pandapower {peer:.1f} s; {peer / seconds:.1f} times"
    )
    return np.allclose([rows[at]["unserved_kw"] for at in some], lost)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main({each.__name__: each for each in (examples, hosting, unrated, outages, screening)})
