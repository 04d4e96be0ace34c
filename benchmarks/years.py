"""Whole years and large feeders, as whole processes beside their peers.

    python benchmarks/years.py [NAME ...]

Exits with 1 if an answer is wrong. Every run is capped at 8 GB of address space, and cvxpy at 20.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import year_inputs as inputs
from processes import CASES, GRIDLANG, HERE, MODELS, main, measured, ours

AGAIN = """
import json, sys, time, numpy, gridlang
began = time.perf_counter()
model = gridlang.load(sys.argv[1])
first, middle = model.solve(), time.perf_counter()
price = numpy.loadtxt(sys.argv[2], delimiter=",", skiprows=1, usecols=2)
seconds = [middle - began]
for spread in (0, 0.1):
    began, noise = time.perf_counter(), numpy.random.default_rng(0).normal(1.05, spread, len(price))
    second = model.with_params({"price": price * noise}).solve()
    assert second.status == "optimal" and second.objective > 1.01 * first.objective
    seconds.append(time.perf_counter() - began)
print(json.dumps(seconds))
"""


def beside_cvxpy(model, flags, peer, tolerance, pairs=1):
    ratios, agrees = [], True
    for _ in range(pairs):
        found = ours(model, *flags)
        text, seconds, memory = measured(sys.executable, HERE / "by_hand.py", *peer, gigabytes=20)
        objective = json.loads(text)["objective"]
        print(f"  by hand   {seconds:7.1f} s {memory:6.0f} MB  {objective:.8g}")
        ratios.append(seconds / found["seconds"])
        agrees &= found["status"] == "optimal" and abs(found["objective"] / objective - 1) <= tolerance
    print_ratios(ratios)
    return agrees


def print_ratios(ratios):
    print(
        f"  {statistics.median(ratios):.1f} times as fast; pairs from {min(ratios):.1f} to {max(ratios):.1f}"
    )


def flows(folder, case, pairs):
    model = inputs.following_demand(folder, case)
    runs = {
        "gridlang": (GRIDLANG, "pf", model, "--json", "--keep", "gen.p"),
        "peer": (sys.executable, HERE / "flow_peer.py", case, folder / "8760.csv"),
    }
    lowest, times = [], []
    for name, command in [*runs.items()] * pairs:
        text, seconds, memory = measured(*command)
        lowest.append(json.loads(text)["min_voltage_pu"])
        times.append(seconds)
        print(f"  {name:9} {seconds:7.1f} s {memory:6.0f} MB  lowest voltage {lowest[-1]:.6f} pu")
    print_ratios([peer / own for own, peer in zip(times[::2], times[1::2], strict=True)])
    return max(lowest) - min(lowest) < 1e-6


def curtailment(folder):
    # In a process of its own, as a child's peak memory starts from its parent's.
    write = f"import pathlib, year_inputs; year_inputs.curtailment(pathlib.Path({str(folder)!r}), '1-MV-rural--0-sw')"
    measured(sys.executable, "-c", f"import sys; sys.path.insert(0, {str(HERE)!r}); {write}")
    return ours(folder / "curtailment.grid", "--keep", "grid.p")["ac_check"]["passed"]


def solving_again(_):
    year = inputs.YEAR
    first, *later = json.loads(
        measured(sys.executable, "-c", AGAIN, year / "year_battery.grid", year / "year.csv")[0]
    )
    print(f"  first solve {first:.1f} s")
    for what, seconds in zip(("5 % higher", "also changed hour by hour"), later, strict=True):
        print(f"  prices {what}: {seconds:.1f} s, {seconds / first:.2f} of the first")
    return True


def scaling(what, small, large):
    """The models are made when their turn comes, since they may share files."""
    found = [ours(make(), "--keep", "pv.q") for make in (small, large)]
    print(f"  ten times the {what}: {found[1]['seconds'] / found[0]['seconds']:.1f} times the time")
    return all(each["status"] == "optimal" for each in found)


def sampled(count, pairs):
    flags = ("--set", f"samples={count}", "--keep", "pv.q")
    # The peer draws its own samples.
    return beside_cvxpy(MODELS / "scenarios.grid", flags, ("scenarios", count), 0.01, pairs)


BENCHMARKS = {
    "battery": lambda _: beside_cvxpy(
        inputs.YEAR / "year_battery.grid", ("--keep", "battery"), ("year_battery",), 1e-3
    ),
    "scenarios": lambda _: sampled(100, pairs=5),
    "scenarios_1000": lambda _: sampled(1000, pairs=1),
    "pf_case1197": lambda folder: flows(folder, CASES / "case1197.m", pairs=5),
    "pf_10000": lambda folder: flows(folder, inputs.synthetic_case(folder, 10_000), pairs=1),
    "curtailment": curtailment,
    "again": solving_again,
    "tied_periods": lambda folder: scaling(
        "periods", lambda: inputs.battery(folder, 876), lambda: inputs.battery(folder, 8760)
    ),
    "periods": lambda folder: scaling(
        "periods",
        lambda: inputs.with_inverters(folder, 250, 3504),
        lambda: inputs.with_inverters(folder, 250, 35_040),
    ),
    "buses": lambda folder: scaling(
        "buses",
        lambda: inputs.with_inverters(folder, 250, 8760),
        lambda: inputs.with_inverters(folder, 2500, 8760),
    ),
}


def in_folder(benchmark):
    with tempfile.TemporaryDirectory() as folder:
        return benchmark(Path(folder))


if __name__ == "__main__":
    main(BENCHMARKS, in_folder)
