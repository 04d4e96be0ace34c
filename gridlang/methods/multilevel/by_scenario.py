"""A search over decisions that differ by scenario, done for each scenario on its own."""

import math

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints
from gridlang.backend import Solution
from gridlang.ir import Affine, Problem, Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks import partition, ties_scenarios
from gridlang.methods.blocks.coarse import Coarse, coarsened
from gridlang.methods.blocks.continuous import solve_node
from gridlang.methods.local.nonlinear import solve_smooth
from gridlang.methods.multilevel.bilevel import Level
from gridlang.methods.multilevel.candidates import SEARCH_NAMES, Candidates, lowered_anyhow, open_columns
from gridlang.methods.multiobjective.goals import Method
from gridlang.methods.runtime import Run, map_tasks
from gridlang.passes import presolve

_CLOSE_RIVALS, _MOST_FINALISTS = 4, 20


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
    assert level.search is not None
    run.log.methods[SEARCH_NAMES[level.search.name]] = None
    own, lowered = open_columns(problem, level), lowered_anyhow(evolve(problem, objective=cost))
    places = lowered.in_program(Affine.of_columns(own)).columns
    if (reduced := presolve(lowered.program, kept=places)).infeasible:
        return None
    program, is_searched = reduced.program, np.isin(np.flatnonzero(reduced.kept), places)
    scenario, blocks = problem.provenance.operating_points(program.column_tags)[0], partition(program)
    labels = np.zeros(blocks.count + 1, np.int64)
    labels[blocks.columns] = np.maximum(scenario, 0)
    blocks = blocks.packed(labels)
    parts = [
        blocks.part(program, np.arange(blocks.count) == block)
        for block in np.unique(blocks.columns[is_searched])
    ]
    tasks = [(part, problem.provenance, np.flatnonzero(is_searched[at]), level.search) for part, at in parts]
    x = program.start.copy()
    for (_, at), found in zip(parts, map_tasks(_search_one, tasks, run), strict=True):
        if found is None:
            return None
        x[at[is_searched[at]]] = found
    return lowered.point(np.asarray(reduced.restore(Solution("feasible", x)).x))[level.columns]


def _search_one(
    program: Program, provenance: Provenance, columns: Ints, method: Method, run: Run
) -> Floats | None:
    """Candidates are ranked with the other integers relaxed, and on the mean period if they hold for all periods."""
    is_lasting = (provenance.operating_points(program.column_tags[columns])[1] < 0).all()
    whole, run = Coarse.unmerged(program), run.quiet()
    ranked, finer = (
        (is_lasting and coarsened(program, provenance, count)) or whole for count in (1, policy.FEW_PERIODS)
    )
    candidates = Candidates(columns, program.lower[columns], program.upper[columns], program.integer[columns])
    candidates.keep_logic(ranked.program, ranked.groups[columns[program.integer[columns]]], run)
    seen: dict[bytes, tuple[float, Floats]] = {}

    def cost(values: Floats, on: Coarse) -> float:
        held = on.program.with_ranges(on.groups[columns], values, values).continuous()
        x = (solve_smooth(provenance, held, None, run) if held.terms else solve_node(held, run.helper())).x
        return math.inf if x is None else held.value(x)

    def evaluate(batch: list[Floats | None]) -> Floats:
        for values in batch:
            if values is not None and values.tobytes() not in seen:
                seen[values.tobytes()] = cost(values, ranked), values
        return np.array([[math.inf if each is None else seen[each.tobytes()][0]] for each in batch])

    for _ in candidates.propose(method, evaluate, [program.start], np.ones(1), run.options.seed):
        if run.stopped():
            break
    best = [values for found, values in sorted(seen.values(), key=lambda each: each[0]) if found < math.inf]
    if ranked is whole:
        return next(iter(best), None)
    # Merged periods hide a peak, so the best is taken that has a solution in all of them.
    run = run.finishing()
    best[:_CLOSE_RIVALS] = sorted(best[:_CLOSE_RIVALS], key=lambda each: cost(each, finer))
    return next((each for each in best[:_MOST_FINALISTS] if cost(each, whole) < math.inf), None)
