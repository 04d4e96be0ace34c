"""Solving a problem level by level: by a search, for a follower's answer, or all at once."""

import contextlib
import functools
import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError
from gridlang.ir import Problem
from gridlang.methods import policy
from gridlang.methods.multilevel.alternation import alternate, can_alternate
from gridlang.methods.multilevel.bilevel import BilevelProblem, Level
from gridlang.methods.multilevel.by_scenario import search_each_scenario, separate_costs
from gridlang.methods.multilevel.follower import follower_program
from gridlang.methods.multilevel.high_point import high_point
from gridlang.methods.multilevel.kkt import named_kkt, possible_kkt
from gridlang.methods.multilevel.nested import Search
from gridlang.methods.multilevel.pattern_search import PatternSearch, most_trials
from gridlang.methods.multilevel.response import respond
from gridlang.methods.multiobjective.goals import Method
from gridlang.methods.pipeline.solving import solve_problem
from gridlang.methods.runtime import Outcome, Run, Verifier
from gridlang.methods.spatial.relaxation import relaxation_of

_MOST_NODES = 20_000


def solve_levels(
    levels: Sequence[Level], verify: Verifier, problem: Problem, run: Run, start: Floats | None
) -> Outcome:
    """The first level minimises the problem's objective."""
    bilevel = BilevelProblem(problem, levels[0], tuple(levels[1:]), verify, solve_levels)
    first, rest, own, columns = bilevel.leader, bilevel.followers, bilevel.open_columns, problem.columns
    separate = functools.cache(
        lambda: None if rest or len(first.goals) > 1 else separate_costs(problem, first)
    )
    named = functools.cache(lambda: named_kkt(bilevel))
    possible = functools.cache(lambda: possible_kkt(bilevel) if bilevel.is_simple else None)
    structure = policy.LevelStructure(
        is_searched=first.search is not None,
        is_followed=any(level.goals for level in rest),
        is_separable=lambda: separate() is not None,
        candidates=math.prod(
            np.where(columns.integer[own], columns.upper[own] - columns.lower[own] + 1, np.inf).tolist()
        ),
        trials=most_trials(bilevel),
        is_large=bilevel.is_large,
        names_kkt=lambda: named() is not None,
        kkt_pairs=lambda: kkt.conditions.pairs if (kkt := possible()) else math.inf,
    )
    methods = list(policy.choose_methods(structure, run.options))
    if methods == ["single level"]:
        return solve_problem(problem, run, verify, start)
    if methods == ["response"]:
        return respond(bilevel, run)
    if methods == ["search by scenario"] and (cost := separate()) is not None:
        values = search_each_scenario(problem, cost, first, run.share(policy.SEARCH_BY_SCENARIO))
        found = (
            Outcome()
            if values is None
            else solve_problem(problem.with_fixed(first.columns, values), run, verify)
        )
        bound = relaxation_of(problem, run).bound if run.options.wants_bound else None
        return evolve(found, bound=bound, heuristic=True, failure="stopped")

    bounding = run.share(policy.BOUND)
    relaxed = (
        high_point(problem, first.columns, bounding)
        if structure.is_followed
        else relaxation_of(problem, bounding)
    )
    if relaxed.failure == "infeasible":
        return relaxed
    best, seeds = Outcome(bound=relaxed.bound), [each for each in (relaxed.point, start) if each is not None]
    for method in methods:
        if method == "search" and first.search:
            # With its decisions fixed, the level is like any other: what remains is solved, or a follower answers.
            inner = (evolve(first, search=None), *rest)
            if rest and not rest[0].goals:
                inner = (evolve(rest[0], rows=np.append(first.rows, rest[0].rows)), *rest[1:])
            search = Search(problem, first, first.search, functools.partial(solve_levels, inner, verify), run)
            return search.solve(seeds[::-1], best.bound)
        if (
            method == "alternating KKT"
            and (kkt := named())
            and can_alternate(kkt.follower)
            and relaxed.point is not None
        ):
            best = kkt.alternate(relaxed.point, best, run)
            return best if best.valid else _tried(bilevel, seeds, best, run).noting(*best.notes)
        if method == "named KKT" and (kkt := named()) and bilevel.follower.reformulation:
            return kkt.solve(bilevel.follower.reformulation, _tried(bilevel, seeds, best, run), run)
        if method == "KKT" and (kkt := possible()):
            best = kkt.solve(Method("kkt"), best, run.share(policy.FIRST_ATTEMPT), _MOST_NODES)
            seeds = seeds if best.point is None else [best.point, *seeds]
        # The first seed often meets the bound, and then nothing else need be tried.
        elif (
            method == "enumeration"
            and (best := _tried(bilevel, seeds, best, run)).status(run.gap) != "optimal"
        ):
            each = functools.partial(solve_levels, levels, verify)
            search = Search(problem, evolve(first, goals=()), Method("enumerate"), each, run)
            best = search.solve([], best.bound).or_better(best)
        elif method == "pattern search":
            stride = functools.partial(_near_optimum, bilevel, relaxed.point, run)
            best = PatternSearch(bilevel, best, run).solve([seed[own] for seed in seeds], stride)
        if best.status(run.gap) in ("optimal", "infeasible", "unbounded"):
            break
    return best


def _near_optimum(bilevel: BilevelProblem, start: Floats | None, run: Run) -> Floats | None:
    """A local solution of the KKT form of the follower's relaxation. It takes long strides that a search would not."""
    with contextlib.suppress(GridError):
        follower = follower_program(bilevel.followers_problem(), bilevel.open_columns)
        if start is not None and can_alternate(follower):
            run.log.methods["KKT conditions"] = None
            return alternate(bilevel, follower, start, run.share(policy.BOUND).doing("KKT conditions"))[0]
    return None


def _tried(bilevel: BilevelProblem, seeds: list[Floats], best: Outcome, run: Run) -> Outcome:
    if not seeds or best.valid:
        return best
    answer = respond(bilevel.at(seeds[0][bilevel.open_columns]), run.share(policy.FIRST_ATTEMPT))
    return best.or_better(evolve(answer, bound=None))
