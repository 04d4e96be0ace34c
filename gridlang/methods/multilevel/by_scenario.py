"""A search over decisions that differ by scenario, done for each scenario on its own."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.ir import Affine, Problem
from gridlang.methods.blocks import ties_scenarios
from gridlang.methods.multilevel.bilevel import Level
from gridlang.methods.multilevel.nested import Search
from gridlang.methods.pipeline.solving import solve_problem
from gridlang.methods.runtime import Flag, Outcome, PlainVerdict, Run, map_tasks

_RANKING_GAP = 0.01


def separate_costs(problem: Problem, level: Level) -> Affine | None:
    """A sum with a part for each scenario, if the objective rises with each part and nothing else ties them."""
    scenario = problem.provenance.operating_points(problem.columns.tags)[0]
    cost = problem.objective.merged()
    for atom in reversed(problem.atoms):
        chosen = np.isin(cost.columns, atom.columns) & (scenario[cost.columns] < 0)
        if chosen.any() and (scenario[atom.arguments.columns] >= 0).any():
            if atom.function not in ("cvar", "max") or (cost.weights[chosen] < 0).any():
                return None
            sums = atom.arguments.scatter(
                np.arange(len(atom.arguments)) % len(atom.columns), len(atom.columns)
            )
            cost = cost.substitute(
                chosen, sums.take(np.searchsorted(atom.columns, cost.columns[chosen]))
            ).merged()
    own = np.unique(scenario[level.columns])
    return cost if len(own) > 1 and own[0] >= 0 and not ties_scenarios(problem) else None


def search_each_scenario(problem: Problem, cost: Affine, level: Level, run: Run) -> Floats | None:
    """The values found for the level's columns."""
    scenario = problem.provenance.operating_points(problem.columns.tags)[0][level.columns]
    trial = run.with_options(relaxed=True, gap=max(run.gap, _RANKING_GAP), checkpoint=None)
    tasks = [
        (problem, cost, evolve(level, columns=level.columns[scenario == each]), each)
        for each in np.unique(scenario).tolist()
    ]
    values = np.zeros(len(level.columns))
    for task, found in zip(tasks, map_tasks(_search_one, tasks, trial), strict=True):
        if found is None:
            return None
        values[scenario == task[-1]] = found
    return values


def _search_one(problem: Problem, cost: Affine, level: Level, index: int, run: Run) -> Floats | None:
    columns, provenance = problem.columns, problem.provenance
    scenario = provenance.operating_points(columns.tags)[0]
    others = (scenario >= 0) & (scenario != index)
    for atom in problem.atoms:
        others[atom.columns] = False
    start = np.clip(columns.start, columns.lower, columns.upper)
    rows = (each.take(provenance.operating_points(each.tags)[0] == index) for each in problem.constraints)
    own = evolve(
        problem.with_fixed(np.flatnonzero(others), start[others]),
        constraints=tuple(each for each in rows if len(each.tags)),
        objective=cost.with_terms(scenario[cost.columns] == index).with_constant(np.zeros(1)),
    )
    assert level.search is not None
    point = (
        Search(own, evolve(level, goals=()), level.search, _solve_unchecked, run).solve([start], None).point
    )
    return None if point is None else point[level.columns]


def _solve_unchecked(problem: Problem, run: Run, start: Floats | None) -> Outcome:
    """One scenario cannot be checked apart from the rest. The whole solution is, afterwards."""
    run = evolve(run, deadline=evolve(run.deadline, answered=Flag(run.deadline.answered.raised)))
    return solve_problem(problem, run, lambda x, _: PlainVerdict(np.zeros((1, 1), bool), x), start)
