"""A search's candidates, ranked by operating each plan in reduced space. Only the winner is solved in full."""

import functools
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError
from gridlang.ir import Problem
from gridlang.methods import policy
from gridlang.methods.multilevel.bilevel import Ranking
from gridlang.methods.runtime import Run
from gridlang.semantics import Decided, Value
from gridlang.studies.answer import Answer
from gridlang.studies.preparation import Prepared, decision_columns
from gridlang.studies.quantities import as_decided, quantities
from gridlang.verification.view import NetworkView

_Operator: TypeAlias = Callable[[Mapping[str, Decided], Run], Answer]


def plan_ranking(prepared: Prepared, operate: _Operator, run: Run) -> Ranking | None:
    """None unless a swarm or beetles search the whole plan, and nothing but its operation follows."""
    compiled, (level, *later) = prepared.compiled, prepared.levels
    is_apt = (
        policy.ranks_in_reduced_space(compiled.operating_points.size, run.options)
        and level.search is not None
        and level.search.name != "enumerate"
        and not (prepared.strategy.tradeoff or any(each.goals or each.search for each in later))
        and np.array_equal(level.columns, decision_columns(compiled.problem, prepared.plan))
        and bool(len(level.columns))
        and not NetworkView(compiled).is_reconfigurable
    )
    plan = {name: compiled.values[name] for name in prepared.plan}
    return functools.partial(_costs, plan, operate, len(prepared.goals)) if is_apt else None


def _costs(plan: Mapping[str, Value], operate: _Operator, goals: int, problem: Problem, run: Run) -> Floats:
    """`problem` has the plan fixed. The costs are infinite where it has no true solution."""
    decided = {name: as_decided(each) for name, each in quantities(plan, problem.start_point()).items()}
    try:
        answer = operate(decided, run.quiet().with_options(wants_bound=False, takes_first=True))
    except GridError:
        return np.full(goals, np.inf)
    if answer.outcome.point is None or not answer.outcome.valid:
        return np.full(goals, np.inf)
    return np.array(
        [each.cost.at(answer.outcome.point)[0] for each in answer.prepared.compiled.objectives[:goals]]
    )
