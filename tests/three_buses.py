"""A synthetic feeder of three buses, and its power flow by pandapower or by the linear equations."""

import copy
import functools
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import gridlang
from gridlang.api.model import Model
from gridlang.diagnostics import Source
from gridlang.semantics.sources import from_source
from gridlang.studies.preparation import Study

FEEDER = """
bus 1, 2, 3 { nominal = 10 kV }
Substation grid at 1 {}
Line line {
  | from | to | r [ohm] | x [ohm] |
  | 1    | 2  | 1.2     | 0.8     |
  | 2    | 3  | 2.5     | 1.1     |
}
Load load {
  | bus | p [kW] | q [kvar] |
  | 2   | 800    | 300      |
  | 3   | 500    | 250      |
}
"""
IMPEDANCES, LOADS = np.array([1.2 + 0.8j, 2.5 + 1.1j]), np.array([800 + 300j, 500 + 250j])
LOSSES = "minimize sum(line.loss) in kW"

on_each_formulation = pytest.mark.parametrize("formulation", ["socp", "lindistflow", "ac"])
on_exact_formulations = pytest.mark.parametrize("formulation", ["socp", "ac"])


def in_turn(names, cases):
    """Cases that differ in the device alone, each on the next formulation."""
    turns = zip(itertools.cycle(["socp", "lindistflow", "ac"]), cases, strict=False)
    return pytest.mark.parametrize(("formulation", *names), [(turn, *case) for turn, case in turns], ids=str)


class State(NamedTuple):
    """In kW, kVA and pu."""

    loss: float
    supply: complex
    voltages: np.ndarray


def sources(text):
    return from_source(Source("<string>", text), Path(), {})


def compiled(text, formulation="socp"):
    study = Study(sources(text), formulation, 0)
    return study.check_all(study.scenarios(study.steps[0])).compiled


def solve(text, formulation="socp", *, status=("optimal", "feasible"), **options):
    # `loads` would compile the text once more, only to check it.
    result = Model(sources(text)).solve(formulation=formulation, **{"gap": 1e-6, "jobs": 1, **options})
    assert result.status in status, result
    return result


def on_feeder(text, formulation="socp", **options):
    return solve(FEEDER + text, formulation, **options)


def over_day(levels):
    return (
        f"time {len(levels)} periods of 1 h\nseries level = {list(levels)}\nset load {{ profile = level }}\n"
    )


def refusal(text):
    with pytest.raises(gridlang.GridError) as fault:
        Model(sources(text)).solve(backend="scip", jobs=1)
    return fault.value


def run_pandapower(net, **options):
    import pandapower

    pandapower.runpp(net, numba=False, tolerance_mva=1e-10, init="flat", trafo_model="pi", **options)
    return net


@functools.cache
def _empty_net():
    import pandapower

    return pandapower.create_empty_network(add_stdtypes=False)


def new_net(buses, lines, loads, slack=(1,)):
    """At 10 kV. `lines` are `(from, to, ohms)` and `loads` are kVA by bus."""
    import pandapower

    net = copy.deepcopy(_empty_net())
    pandapower.create_buses(net, buses, 10, index=range(1, buses + 1))
    for bus in slack:
        pandapower.create_ext_grid(net, bus)
    ones, others, ohms = map(np.array, zip(*lines, strict=True))
    pandapower.create_lines_from_parameters(net, ones, others, 1, ohms.real, ohms.imag, 0, 1)
    power = np.array(list(loads.values())) / 1e3
    pandapower.create_loads(net, list(loads), power.real, power.imag)
    return net


@functools.cache
def _net(source, shunt):
    import pandapower

    net = new_net(3, [(1, 2, IMPEDANCES[0]), (2, 3, IMPEDANCES[1])], {2: LOADS[0], 3: LOADS[1]})
    pandapower.create_shunt(net, 3, -shunt.imag / 1e3, -shunt.real / 1e3)
    net.ext_grid["vm_pu"] = source
    return net


def state(formulation="socp", *, at_2=0, at_3=0, level=1.0, source=1.0, shunt=0):
    """`at_2` and `at_3` are injected. `shunt` is what an admittance at bus 3 injects at 1 pu."""
    drawn = level * LOADS - np.array([at_2, at_3])
    return (_linear if formulation == "lindistflow" else _exact)(*drawn, source, complex(shunt))


@functools.cache
def _exact(second, third, source, shunt):
    net, drawn = _net(source, shunt), np.array([second, third]) / 1e3
    net.load["p_mw"], net.load["q_mvar"] = drawn.real, drawn.imag
    run_pandapower(net, recycle={"bus_pq": True, "gen": False, "trafo": False})
    supply = 1e3 * complex(*net.res_ext_grid.iloc[0])
    return State(1e3 * net.res_line.pl_mw.sum(), supply, net.res_bus.vm_pu.to_numpy().copy())


def _linear(second, third, source, shunt):
    squares, impedances = np.ones(3), IMPEDANCES / 1e5
    for _ in range(20):
        flows = np.array([second, 0]) + third - shunt * squares[2]
        squares = source**2 - np.cumsum([0, *(2 * (impedances * flows.conj()).real)])
    return State(impedances.real @ abs(flows) ** 2, flows[0], np.sqrt(squares))


def best_schedule(costs, positions, *, switchings=np.inf, travel=np.inf, move=np.inf):
    """The least total of `costs[period][position]` over every schedule within the limits."""
    totals = []
    for schedule in itertools.product(positions, repeat=len(costs)):
        moves = np.abs(np.diff(schedule))
        if np.count_nonzero(moves) <= switchings and moves.sum() <= travel and moves.max() <= move:
            totals.append(sum(cost[position] for cost, position in zip(costs, schedule, strict=True)))
    return min(totals)
