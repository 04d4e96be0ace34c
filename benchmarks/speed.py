"""gridlang beside hand-written models, as whole processes one after the other.

    python benchmarks/speed.py [NAME ...]

Exits with 1 if two objectives disagree.
"""

import json
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from processes import CASES, GRIDLANG, HERE, MODELS, main, measured, ours

PEER_SECONDS = 240
COMPILE = """
import json, sys, time, scipy.sparse
from gridlang.api.model import read
from gridlang.studies.preparation import Study
study = Study(read(sys.argv[1], {"samples": int(sys.argv[2])}), None, 0)
scenarios, began = study.scenarios(study.steps[0]), time.perf_counter()
study.check_all(scenarios)
print(json.dumps({"seconds": time.perf_counter() - began}))
"""


def beside_peer(name, agree):
    found = ours(MODELS / f"{name}.grid")
    text, seconds, memory = measured(sys.executable, HERE / "by_hand.py", name, PEER_SECONDS)
    peer = json.loads(text.splitlines()[-1])
    seconds = seconds if peer["finished"] else PEER_SECONDS
    ending = "finished" if peer["finished"] else "not finished"
    print(f"  by hand   {seconds:7.1f} s {memory:6.0f} MB  {ending}, {peer['objective']}")
    print(
        f"  {seconds / found['seconds']:.1f} times as fast, in {found['memory'] / memory:.2f} of the memory"
    )
    return found["ac_check"]["passed"] and agree(found, peer)


def same(tolerance):
    """A peer that was cut off may be worse, but never under our bound."""

    def agree(found, peer):
        if peer["finished"]:
            return abs(found["objective"] / peer["objective"] - 1) <= tolerance
        return peer["objective"] is None or peer["objective"] >= found["bound"] * (1 - 1e-5)

    return agree


def false_answer_is_our_relaxations(_, peer):
    relaxed = ours(MODELS / "voltage.grid", "--relaxed")
    return not peer["finished"] or abs(peer["objective"] / relaxed["bound"] - 1) <= 3e-3


def first_stage_agrees(_, peer):
    """The peer's point is that of the relaxation, so compare it with ours before repair."""
    text = (MODELS / "day_ahead_reactive.grid").read_text().replace("calls = 1 .. 5", "calls = 3")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(MODELS / "summer_day.csv", folder)
        (model := Path(folder) / "point.grid").write_text(text)
        found = json.loads(measured(GRIDLANG, "solve", model, "--json", "--relaxed", "--set", "samples=1")[0])
    print(f"  our relaxed objective at the peer's point: {found['stages'][0]['objective']:.6g}")
    return same(3e-3)(found["stages"][0], peer)


def compiling():
    runs = {
        "gridlang, 2400 points": ("-c", COMPILE, MODELS / "scenarios.grid", 100),
        "gridlang, 24 000 points": ("-c", COMPILE, MODELS / "scenarios.grid", 1000),
        "cvxpy, 2400 points": (HERE / "by_hand.py", "canonicalise"),
        "Pyomo, 2400 points": (HERE / "by_hand.py", "pyomo"),
    }
    for name, arguments in runs.items():
        text, _, memory = measured(sys.executable, *arguments)
        print(f"  {name:24} {json.loads(text)['seconds']:6.2f} s {memory:6.0f} MB")
    return True


def start_up():
    commands = (
        (GRIDLANG, "check", MODELS / "three_bus.grid"),
        (sys.executable, "-c", "import numpy, scipy.sparse, lark"),
    )
    times = [[measured(*command)[1] for command in commands] for _ in range(11)]
    check, imports = (statistics.median(each) for each in zip(*times, strict=True))
    print(f"  check {check:.2f} s, imports {imports:.2f} s: {check / imports:.2f} times")
    return True


def on_case(case, text, *flags):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(CASES / f"{case}.m", folder)
        (model := Path(folder) / "model.grid").write_text(f'network "{case}.m"\n{text}')
        return ours(model, *flags)


def large_feeder():
    """Synthetic profiles, and PV of about half the peak load."""
    text = """
        time 96 periods of 15 min
        set gen { pmin = -100 MW }
        set bus[not reference] { vmin = 0.85 pu, vmax = 1.1 pu }
        set load { profile = 0.6 - 0.3 * cos(2 * pi * (hour - 3 h) / 24 h) }
        PV pv at 50 .. 1177 by 23 { rating = 15 kVA, profile = max(-cos(2 * pi * hour / 24 h), 0), min_pf = 0.9 }
        minimize sum(line.loss * dt) in kWh
    """
    return on_case("case1197", text)["ac_check"]["passed"]


def large_reconfiguration(case, published):
    text = """
        set gen { pmax = 100 MW, qmax = 100 Mvar }
        set bus[1] { vmin = 1 pu, vmax = 1 pu }
        set line { switchable = true }
        minimize sum(line.loss) in kW
    """
    found = on_case(case, text, "--time-limit", 120, "--gap", 1e-4)
    print(f"  {100 * (found['objective'] / published - 1):+.3f} % from the published {published} kW")
    return found["objective"] <= published * 1.0001


BENCHMARKS = {
    "start_up": start_up,
    "compiling": compiling,
    "losses": lambda: beside_peer("losses", same(2e-3)),
    "voltage": lambda: beside_peer("voltage", false_answer_is_our_relaxations),
    "reconfigure": lambda: beside_peer("reconfigure", same(2e-3)),
    "day_ahead_reactive": lambda: beside_peer("day_ahead_reactive", first_stage_agrees),
    "case1197": large_feeder,
    "case118zh": lambda: large_reconfiguration("case118zh", 869.73),
    "case136ma": lambda: large_reconfiguration("case136ma", 280.19),
}

if __name__ == "__main__":
    main(BENCHMARKS)
