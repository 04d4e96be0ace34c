"""Each limit on a model refuses it within a cap on time and memory. Those on files are in readers/test_limits.py."""

import json
import os
import subprocess
import sys

import pytest

from gridlang.semantics import sources
from gridlang.semantics.instantiation import Instantiation
from gridlang.semantics.setting import Setting
from gridlang.semantics.size import check_size

pytest.importorskip("resource")

CHECK_UNDER_CAP = """
import json, resource, sys, time
from pathlib import Path
import gridlang, scipy.stats

resource.setrlimit(resource.RLIMIT_AS, (1_000_000_000,) * 2)
outcomes = {}
for folder in Path(sys.argv[1]).iterdir():
    start, message = time.process_time(), "solved"
    try:
        gridlang.load(folder / "main.grid").solve(jobs=1)
    except gridlang.GridError as fault:
        message = str(fault)
    outcomes[folder.name] = message, time.process_time() - start
print(json.dumps(outcomes))
"""

FEEDER = "network ieee33\n"
YEARS = FEEDER + "time 1000000 periods of 1 h\n"
MANY_BUSES = "bus 34 .. 1000 { nominal = 10 kV }\n"
GOAL = "\nminimize expect(sum(line.loss))\n"


def sampled(periods, count, draw="level ~ normal(sd = 5 %)", method="monte_carlo({})"):
    return (
        f"{FEEDER}time {periods} periods of 1 h\nparam level = 1\nset load {{ profile = level }}\n"
        f"scenarios s = {method.format(count)} {{ {draw} }}{GOAL}"
    )


def chain(count):
    return {f"{n}.grid": f'import "{n + 1}.grid"\n' for n in range(count)} | {f"{count}.grid": ""}


CASES = {
    "periods": ("time 10000000 periods of 1 h", "from 1 to 1,000,000"),
    "points": (sampled(100_000, 1000), "100,000 periods by 1,000 scenarios, over the limit of 20,000,000"),
    "points_by_draws": (sampled(10_000, 1000, "load.profile ~ normal(sd = 5 %)"), "20,000,000 values"),
    "size": (sampled(10_000, 2000) + MANY_BUSES, "over the limit of 10,000,000,000"),
    "size_by_periods": (
        YEARS + "bus 34 .. 20000 { nominal = 10 kV }" + GOAL,
        "over the limit of 10,000,000,000",
    ),
    "size_by_draws": (sampled(1_000_000, 2, "load.profile ~ normal(sd = 5 %)"), "20,000,000 values"),
    "size_by_variables": (
        "time 1000000 periods of 1 h\n" + "".join(f"var x{n}\n" for n in range(10_001)),
        "over the limit of 10,000,000,000",
    ),
    "written_out": (YEARS + "set line { switchable = true }" + GOAL, "over the limit of 30,000,000"),
    "memory": (
        YEARS + "Storage battery at 18 { power = 1 MW, capacity = 1 MWh }" + GOAL,
        "needs at least 3.0 GB",
    ),
    "memory_written_out": (
        FEEDER + "time 200000 periods of 1 h\nset line { switchable = true }" + GOAL,
        "GB of memory, and can have 1.0 GB",
    ),
    "scenarios": (sampled(1, 10**7), "100,000"),
    "scenario_values": (sampled(24, 50_000, "load.profile ~ normal(sd = 5 %)"), "20,000,000 values"),
    "product": (
        sampled(1, 1000) + "param other = 1\nscenarios t = monte_carlo(1000) { other ~ normal(sd = 5 %) }\n"
        "scenarios both = s * t\n",
        "1,000,000 scenarios",
    ),
    "reduce": (sampled(1, 6000) + "scenarios few = reduce(s, 5)\n", "the limit is 5,000"),
    "range": ("bus 1 .. 1000000000 { nominal = 10 kV }", "fewer than 1,000,000"),
    "recursion": ("function f(x) = f(x + 1)\nminimize f(1)", "more than 40 deep"),
    "calls": (
        "function f(n) = if n < 1 then 1 else f(n - 1) + f(n - 1)\nminimize f(30)",
        "10,000 function calls",
    ),
    "circle": ("let a = b\nlet b = a\nminimize a", "depends on itself"),
    "definitions": (
        "".join(f"let a{n} = a{n + 1} + 1\n" for n in range(500)) + "let a500 = 1\nminimize a0",
        "too long a chain",
    ),
    "device_circle": ("device A is B {}\ndevice B is A {}\n" + FEEDER + "A a at 2 {}", "itself"),
    "import_circle": (
        {"main.grid": 'import "a.grid"', "a.grid": 'import "b.grid"', "b.grid": 'import "a.grid"'},
        "go round in a circle",
    ),
    "import_depth": ({"main.grid": 'import "0.grid"'} | chain(40), "nest more than 32 deep"),
    "trade_off": (
        "var x in 0 .. 1\nobjective a = x\nobjective b = -x\nminimize a, b\n"
        "solve epsilon_constraint(b = 1 .. 5000)",
        "more than 1000 points",
    ),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    root = tmp_path_factory.mktemp("limits")
    for case, (content, _) in CASES.items():
        (root / case).mkdir()
        for name, text in (content if isinstance(content, dict) else {"main.grid": content}).items():
            (root / case / name).write_text(text)
    # Each BLAS thread reserves address space of its own.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CHECK_UNDER_CAP, root]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.parametrize("case", CASES)
def test_a_limit_is_named_under_the_cap(outcomes, case):
    message, seconds = outcomes[case]
    assert CASES[case][1] in message
    assert len(message) < 3000
    assert seconds < 30


@pytest.mark.parametrize(("buses", "points"), [(33, 24 * 1000), (1197, 35_136), (10_000, 8760)])
def test_real_studies_are_far_inside(tmp_path, buses, points):
    """Ten times as many operating points, with a bus, a line and a load at each node."""
    text = f"bus 1 .. {3 * buses} {{ nominal = 10 kV }}\ntime {10 * points} periods of 1 h"
    (tmp_path / "main.grid").write_text(text)
    model = Instantiation(sources.from_file(tmp_path / "main.grid", {}), Setting())
    assert check_size(model, None) == 30 * buses * points
