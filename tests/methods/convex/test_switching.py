"""Exchange search and the search by scenario, against enumeration of a small network's topologies."""

import itertools

import pytest

import gridlang
from gridlang.api.model import read
from gridlang.methods import policy
from gridlang.methods.convex import heuristics
from gridlang.methods.runtime.run import Run
from gridlang.passes.lowering import CONIC, lower
from gridlang.studies.preparation import Study

RING = """
bus 1 .. 7 { nominal = 10 kV }
Substation grid at 1
Line line between (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7), (7, 1) { r = 1 ohm, x = 1 ohm }
param tilt = 0
Load west at 2, 3, 4 { p = 500 kW * (1 + tilt) }
Load east at 5, 6, 7 { p = 500 kW * (1 - tilt) }
"""
SWITCHED = RING + "set line { switchable = true }\nset line[1] { in_service = false }\n"


def least_losses(tilt):
    flows = (
        gridlang.loads(f"{RING}set line[{k}] {{ in_service = false }}", {"tilt": tilt}) for k in range(1, 8)
    )
    return min(model.power_flow().losses_kw for model in flows)


@pytest.mark.parametrize(("vmin", "thorough"), list(itertools.product((0.8, 0.965), (False, True))))
def test_exchanges_reach_the_best_open_point_even_from_an_infeasible_one(
    vmin, thorough, tmp_path, monkeypatch
):
    monkeypatch.setattr(policy, "PROVABLE_INTEGERS", 0)
    (path := tmp_path / "ring.grid").write_text(
        f"{SWITCHED}set bus {{ vmin = {vmin} pu }}\nminimize sum(line.loss)"
    )
    problem = Study(read(path, {}), None, 0).check_all(None).compiled.problem
    lowered = lower(problem, CONIC)
    found = heuristics.Heuristics(lowered.program, problem.provenance, Run()).improve(
        lowered.program.start, thorough=thorough
    )
    assert 1e3 * problem.cost(lowered.point(found.x)) == pytest.approx(least_losses(0), rel=1e-5)


def test_each_scenario_is_searched_for_its_own_topology():
    result = gridlang.loads(
        f"{SWITCHED}scenarios ways {{ a {{ tilt = 0.9 }}, b {{ tilt = -0.9 }} }}\nlet losses = sum(line.loss) in kW\n"
        "stage switches { solve swarm(line.closed, particles = 6, iterations = 4) }\n"
        "minimize expect(losses) + cvar(losses, 30 %)"
    ).solve(jobs=1)
    closed = result["line.closed"]
    assert (result.status, (closed.sel(scenario="a") != closed.sel(scenario="b")).any()) == ("feasible", True)
    assert result["losses"].values == pytest.approx([least_losses(0.9), least_losses(-0.9)], rel=1e-5)
    assert result.bound <= result.objective
