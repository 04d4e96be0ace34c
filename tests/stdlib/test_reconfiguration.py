"""Switchable lines against every spanning forest of small networks."""

import functools
import itertools

import networkx
import numpy as np
import pytest
from gridlang_backends.highs import Highs
from pytest import approx
from three_buses import LOSSES, compiled, new_net, run_pandapower, solve

import gridlang
from gridlang.backend import Options
from gridlang.passes.lowering import CONIC, lower

LINES = ((1, 2, 1 + 1j), (2, 3, 2 + 1j), (4, 3, 1 + 2j), (4, 5, 0.5 + 1j), (5, 3, 1 + 0.5j), (5, 1, 3 + 2j))
CASES = {
    "every bus loaded": ((300 + 100j, 200 + 150j, 500 + 100j, 400 + 300j), (1,)),
    "a loop of buses with no load": ((600 + 200j, 0, 0, 0), (1,)),
    "generation that could feed an island": ((600 + 200j, 300 + 100j, -700 - 200j, 400 + 100j), (1,)),
    "two substations": ((900 + 100j, 200 + 150j, 0, 400 + 300j), (1, 4)),
}


def network(loads, sources):
    lines = "\n".join(f"| {one} | {other} | {z.real} | {z.imag} |" for one, other, z in LINES)
    rows = "\n".join(f"| {bus} | {s.real} | {s.imag} |" for bus, s in enumerate(loads, 2))
    return f"""
    bus 1 .. 5 {{ nominal = 10 kV }}
    Substation grid at {", ".join(map(str, sources))} {{}}
    Line line {{\nswitchable = true\n| from | to | r [ohm] | x [ohm] |\n{lines}\n}}
    Load load {{\n| bus | p [kW] | q [kvar] |\n{rows}\n}}
    """


def radial_states(sources):
    for closed in itertools.product([0, 1], repeat=len(LINES)):
        graph = networkx.MultiGraph(
            [(0, bus) for bus in sources] + [e[:2] for e in itertools.compress(LINES, closed)]
        )
        if len(graph) == 6 and networkx.is_tree(graph):
            yield closed


@functools.cache
def losses_by_state(loads, sources):
    net, losses = new_net(5, LINES, dict(enumerate(loads, 2)), sources), {}
    for closed in radial_states(sources):
        net.line["in_service"] = np.array(closed, bool)
        losses[closed] = 1e3 * run_pandapower(net).res_line.pl_mw.sum()
    return losses


@pytest.mark.parametrize(
    ("case", "formulation"), [*((case, "socp") for case in CASES), ("two substations", "lindistflow")]
)
def test_the_best_radial_state_is_found(case, formulation):
    losses = losses_by_state(*CASES[case])
    result = solve(network(*CASES[case]) + LOSSES, formulation, gap=1e-5)
    found = losses[tuple(result["line.closed"].values)]
    assert result.objective == approx(found, rel=0.1 if formulation == "lindistflow" else 1e-4)
    assert found == approx(min(losses.values()), rel=0.02 if formulation == "lindistflow" else 1e-4)


def test_ipopt_rounds_to_a_radial_state_and_claims_no_more():
    case = CASES["generation that could feed an island"]
    result = solve(network(*case) + LOSSES, "ac", status=["feasible"])
    assert result.objective == approx(losses_by_state(*case)[tuple(result["line.closed"].values)], rel=1e-4)


@pytest.mark.parametrize("case", list(CASES)[1:])
def test_exactly_the_radial_states_are_allowed(case):
    loads, sources = CASES[case]
    model = compiled(network(loads, sources) + "minimize 0", "lindistflow")
    lowered, allowed = lower(model.problem, CONIC), set()
    switches = np.isin(lowered.columns, model.values["line.closed"].affine.columns)
    for closed in itertools.product([0, 1], repeat=len(LINES)):
        x = np.zeros(len(switches))
        x[switches] = closed
        if Highs().solve(lowered.program.with_fixed(switches, x), Options()).status == "optimal":
            allowed.add(closed)
    assert allowed == set(radial_states(sources))


def test_a_line_that_is_not_switchable_stays_as_built():
    loads, sources = CASES["every bus loaded"]
    fixed = "set line[2] { switchable = false, in_service = false }\nset line[3] { switchable = false }\n"
    best = min(loss for closed, loss in losses_by_state(loads, sources).items() if closed[1:3] == (0, 1))
    assert solve(network(loads, sources) + fixed + LOSSES).objective == approx(best, rel=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("formulation", ["socp", "lindistflow"])
def test_transformers_side_by_side_are_no_loop(formulation):
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, 1.02)
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_lines(
        net, [1, 2, 3], [2, 3, 1], [3, 4, 2], "NA2XS2Y 1x185 RM/25 12/20 kV", in_service=[True, True, False]
    )
    pp.create_loads(net, [2, 3], [2, 3], [0.5, 1])
    text = "set line { switchable = true }\nminimize sum(line.loss) + sum(trafo.loss) in kW"
    result = gridlang.loads(text, params={"network": net}).solve(formulation=formulation, jobs=1)
    assert (result.status, list(result["line.closed"].values)) == ("optimal", [1, 0, 1])
    assert result.objective == approx(43.8954, rel=1e-5 if formulation == "socp" else 0.02)


@pytest.mark.parametrize(
    ("fields", "most", "price"),
    [
        ("by_period = false", 0, 0),
        ("by_period = true", 2, 0),
        ("by_period = true, max_switchings = 1", 1, 0),
        ("by_period = true, switching_price = 4 USD", 2, 4),
    ],
)
def test_switching_by_period_keeps_its_limit_and_pays_its_price(fields, most, price):
    loads, levels = CASES["every bus loaded"][0], (4.0, 0.0, 4.0)
    costs = [
        losses_by_state((loads[0] * level, *loads[1:3], loads[3] * (4 - level)), (1,)) for level in levels
    ]
    totals = []
    for states in itertools.product(costs[0], repeat=3):
        changes = np.abs(np.diff(states, axis=0)).sum(axis=0)
        if changes.max() <= most:
            totals.append(sum(cost[s] for cost, s in zip(costs, states, strict=True)) + price * changes.sum())
    day = f"""
    time 3 periods of 1 h
    series level = {list(levels)}
    set load[2] {{ profile = level }}
    set load[5] {{ profile = 4 - level }}
    set bus {{ vmin = 0.7 pu }}
    set line {{ {fields} }}
    minimize sum(line.loss) * 1 USD/kW + sum(line.switching_cost)
    """
    assert solve(network(loads, (1,)) + day, gap=1e-5).objective == approx(min(totals), rel=1e-4)
