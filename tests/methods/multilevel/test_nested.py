import signal
from pathlib import Path

import numpy as np
import pytest
from search_models import CAPACITORS, FEEDER, study

import gridlang
from gridlang.metaheuristics.ranking import grey_target, non_dominated
from gridlang.methods.multilevel.candidates import candidates_of
from gridlang.methods.runtime.progress import Progress
from gridlang.methods.runtime.run import Run
from gridlang.studies.preparation import Study

SWARM, LDBAS = "swarm(particles = 6, iterations = 6)", "ldbas(beetles = 3, iterations = 5)"
ENDLESS = "swarm(particles = 4, iterations = 1000000)"
FEW_BANKS = CAPACITORS.replace("0 .. 5", "0 .. 2").replace("150 kvar", "300 kvar")


def staged(devices: str, *stages: str) -> gridlang.Model:
    return gridlang.loads(FEEDER + devices + "\n".join(stages))


def answer(result: gridlang.Result) -> tuple[object, ...]:
    return result.objective, result.stages[0].history, [result.values[n].data.tolist() for n in result.plan]


def interrupt_at(count: int):
    """A listener that presses Ctrl-C at a search's so-manieth report of a best objective."""
    reports = []

    def listen(progress: Progress) -> None:
        if progress.objective is not None:
            reports.append(progress)
            if len(reports) == count:
                signal.raise_signal(signal.SIGINT)

    return listen


@pytest.mark.parametrize("name", ["soft open points", "reconfiguration"])
@pytest.mark.thorough(every=2)
def test_the_exact_method_and_the_searches_meet_the_enumerated_optimum(name: str) -> None:
    optimum, exact = study(name, "enumerate").solve(jobs=1), study(name, "auto").solve(jobs=1, gap=1e-6)
    assert optimum.status == exact.status == "optimal"
    assert exact.objective == pytest.approx(optimum.objective, rel=1e-6)
    for method in (SWARM, LDBAS):
        results = [study(name, method).solve(jobs=1, seed=seed) for seed in range(3)]
        assert sum(result.objective <= 1.01 * optimum.objective for result in results) >= 2
        for result in results:
            assert result.status == "feasible" and result.ac_check.passed
            assert 0.98 * optimum.objective < result.bound <= optimum.objective * (1 + 1e-7)


def test_the_seed_decides_the_answer_and_the_jobs_do_not() -> None:
    model = study("capacitors", "swarm(particles = 4, iterations = 3)")
    first = model.solve(jobs=1, seed=1)
    assert answer(model.solve(jobs=2, seed=1)) == answer(first) != answer(model.solve(jobs=1, seed=2))


def test_progress_and_history_fall_to_the_answer_and_no_candidate_is_solved_twice() -> None:
    reports: list[Progress] = []
    result = staged(
        FEW_BANKS, "stage plan { decide bank.steps\n maximize -losses - outlay in CNY\n solve swarm }"
    ).solve(jobs=1, progress=reports.append)
    history = [row[0] for row in result.stages[0].history]
    assert len(history) == 15 and history == sorted(history) and history[-1] == result.objective
    shown = [report for report in reports if report.objective is not None]
    assert "particle swarm" in shown[-1].task
    assert (shown[-1].objective, shown[-1].bound) == pytest.approx((result.objective, result.bound))
    # One report follows each solve, and one each of the 16 populations of 15.
    assert len(shown) <= 27 + 16


def test_every_candidate_for_a_topology_is_a_spanning_tree() -> None:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    outline = Study(study("reconfiguration", SWARM)._sources, None, 0)
    prepared = outline.prepare(outline.steps[0], None, {})
    candidates = candidates_of(prepared.compiled.problem, prepared.levels[0], Run())
    ends = np.array([(1, 2), (2, 3), (3, 4), (4, 5), (1, 6), (6, 7), (5, 7), (3, 6)]) - 1
    trees = {tuple(candidates.from_cube(point)) for point in np.random.default_rng(0).random((20, 8))}
    assert len(trees) > 8
    for closed in np.array(list(trees), bool):
        assert closed.sum() == 6
        assert connected_components(coo_array((np.ones(6), ends[closed].T), (7, 7)))[0] == 1


def test_several_objectives_end_at_the_grey_target_of_all_plans() -> None:
    fixed = "\n".join(
        f"param n{bus} = 0\nCapacitorBank b{bus} at {bus} {{ step = 300 kvar, steps = n{bus}, switched = false }}"
        for bus in (3, 5, 7)
    )
    table = staged(fixed + "\nminimize sum(line.loss) * 4000 CNY/kW in CNY").study(
        {f"n{bus}": [0, 1, 2] for bus in (3, 5, 7)}, jobs=1
    )
    costs = np.array(
        [[r.objective, 9000 * sum(c.values())] for c, r in zip(table.cases, table.results, strict=True)]
    )
    front, picks = costs[non_dominated(costs)], set()
    for weights in ([0.9, 0.1], [0.1, 0.9]):
        search = f"ldbas(beetles = 8, iterations = 5, weights = {weights})"
        stage = f"stage plan {{ decide bank.steps\n minimize losses, outlay\n solve {search} }}"
        result = staged(FEW_BANKS, stage).solve(jobs=1)
        found = tuple(float(each.data) for each in result.stages[0].objectives.values())
        assert found == pytest.approx(front[grey_target(front, np.array(weights)).argmin()], rel=1e-5)
        assert result.stages[0].history[-1] == pytest.approx(found) and result.status == "feasible"
        picks.add(found[1])
    assert len(picks) == 2


@pytest.mark.parametrize(
    ("inner", "status"), [("enumerate", "optimal"), ("swarm(iterations = 2)", "feasible")]
)
def test_a_search_inside_a_search(inner: str, status: str) -> None:
    devices = """
    CapacitorBank near at 3 { step = 300 kvar, steps = choose 0 .. 3 by 1, switched = false }
    CapacitorBank far at 5  { step = 200 kvar, steps = 4 }
    minimize sum(line.loss) * 4000 CNY/kW + sum(near.steps) * 9000 CNY in CNY
    """
    result = staged(
        devices,
        "stage build { decide near.steps\n solve enumerate }",
        f"stage operate {{ decide far.position\n solve {inner} }}",
    ).solve(jobs=1)
    assert result.status == status
    assert result.objective == pytest.approx(staged(devices).solve(jobs=1, gap=1e-6).objective, rel=1e-6)
    assert {"'build'", "'operate'"} <= set(" ".join(result.notes).split())


def test_a_time_limit_ends_a_search_with_its_best() -> None:
    result = study("capacitors", ENDLESS).solve(jobs=1, time_limit=3)
    assert result.status == "feasible" and "the time limit was reached" in result.notes
    assert result.stages[0].history[-1] == (result.objective,)


def test_an_interrupted_enumeration_claims_no_optimum() -> None:
    result = study("capacitors", "enumerate").solve(jobs=1, progress=interrupt_at(5))
    assert result.status == "feasible" and result.bound < 439_801 < result.objective
    assert "enumeration tried 5 distinct candidates for 'plan'" in result.notes


@pytest.mark.parametrize(
    "method", ["swarm(particles = 4, iterations = 2)", "ldbas(beetles = 3, iterations = 1)"]
)
def test_a_resumed_search_ends_as_an_unbroken_one(method: str, tmp_path: Path) -> None:
    model, file = study("capacitors", method), tmp_path / "search.json"
    broken = model.solve(jobs=1, checkpoint=file, progress=interrupt_at(2))
    assert broken.status == "feasible" and "the run was interrupted" in broken.notes
    resumed, unbroken = model.solve(jobs=1, checkpoint=file), model.solve(jobs=1)
    assert "2 of them from the checkpoint" in resumed.notes[-1]
    assert answer(resumed) == answer(unbroken) == answer(model.solve(jobs=1, checkpoint=file))


def test_a_checkpoint_serves_only_its_own_problem(tmp_path: Path) -> None:
    stage = "stage plan { decide bank.steps\n minimize losses, outlay\n solve swarm(particles = 3, iterations = 1) }"
    file = tmp_path / "search.json"

    def recalls(devices: str) -> bool:
        return "checkpoint" in " ".join(staged(devices, stage).solve(jobs=1, checkpoint=file).notes)

    dearer = FEW_BANKS.replace("9000", "9500")
    assert [recalls(each) for each in (FEW_BANKS, dearer, FEW_BANKS, dearer)] == [False, False, True, True]


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path: Path) -> None:
    file = tmp_path / "notes.txt"
    file.write_text("mine")
    with pytest.raises(gridlang.GridError, match="is not a checkpoint"):
        study("capacitors", SWARM).solve(jobs=1, checkpoint=file)
    assert file.read_text() == "mine"


@pytest.mark.parametrize("method", ["enumerate", SWARM])
def test_no_candidate_fits_though_the_relaxation_does(method: str) -> None:
    stage = f"stage plan {{ decide bank.steps\n minimize losses\n solve {method} }}"
    rule = (
        "constraint sum(bank.steps) * 1 kW + sum(spare.q) == 2.5 kW\nSVG spare at 2 { rating = 0.1 kvar }\n"
    )
    assert staged(FEW_BANKS + rule, stage).solve(jobs=1).status == "infeasible"


def test_a_continuous_decision_is_searched_but_not_enumerated() -> None:
    devices = "SVG svg at 5 { rating = choose 0 kvar .. 2 Mvar }\n"
    stage = "stage plan {{ decide svg.rating\n minimize sum(line.loss) + 0.02 * sum(svg.rating) in kW\n solve {} }}"
    result = staged(devices, stage.format(SWARM)).solve(jobs=1)
    assert result.status == "feasible" and 0 <= result.gap < 0.01
    with pytest.raises(gridlang.GridError, match="endlessly many candidates"):
        staged(devices, stage.format("enumerate")).solve(jobs=1)
