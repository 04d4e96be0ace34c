"""Scenarios of outages that share no decision: each is screened by power flow, and solved alone if it must be."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints
from gridlang.gap import relative_gap
from gridlang.ir import LOWER, UPPER, Affine, Template, functions
from gridlang.ir.windows import points_at_once, windows
from gridlang.methods import policy
from gridlang.methods.reduced.separation import cost_of_one_point, separated
from gridlang.methods.runtime import Flag, Outcome, Run, map_tasks, stream_tasks
from gridlang.results import Outage
from gridlang.semantics import Compiled, ScenarioSet
from gridlang.studies.answer import Answer
from gridlang.studies.large.checking import check
from gridlang.studies.large.given import judge, sheet_of
from gridlang.studies.large.parts import Part, Piece
from gridlang.studies.large.written_out import write_out
from gridlang.studies.preparation import Prepared
from gridlang.verification.check import Checker
from gridlang.verification.view import NetworkView

_TASKS_A_WORKER, _SHARE_OF_BUDGET = 16, 0.2


@frozen(eq=False)
class _Solved:
    """One scenario. Its numbers are by period, and its duals are as if no other could happen."""

    status: str
    cost: float = np.inf
    bound: float = -np.inf
    variables: Floats | None = None
    duals: Floats | None = None


def solve_apart(prepared: Prepared, scenarios: ScenarioSet, run: Run) -> Answer | None:
    """None if something ties the scenarios together."""
    compiled, goal = prepared.compiled, prepared.goals[0]
    if (
        compiled.template is None
        or prepared.strategy.tradeoff
        or prepared.levels[1:]
        or prepared.levels[0].search
    ):
        return None
    whole = compiled.template.with_problem(goal.pursued(compiled.problem))
    unit, template = separated(whole, by_periods=False)
    if unit != "scenario":
        return None
    run.log.methods["screening by power flow"] = None
    light = evolve(compiled, values={}, reports={}, outcomes={})
    # Prices come only from a solver.
    screens = not compiled.late_reports and not compiled.approximate
    found = _at_their_starts(light.over(template), run) if screens else {}
    if len(rest := np.setdiff1d(np.arange(template.shape[0]), list(found))):
        count = min(len(rest), _TASKS_A_WORKER * run.executor.workers)
        shares = [rest[first::count] for first in range(count)]
        tasks = [(light.over(template.part(some)), some, screens) for some in shares]
        is_worth_it = len(rest) * template.shape[1] * template.width > policy.WORTH_A_PROCESS / 2
        answers = map_tasks(_solve_each, tasks, run.doing(f"{len(rest)} outages"), parallel=is_worth_it)
        for some, own in zip(shares, answers, strict=True):
            found |= dict(zip(some.tolist(), own or [_Solved("stopped")] * len(some), strict=True))
    return _gathered(prepared, whole, [found[at] for at in range(len(found))], scenarios, run)


def _at_their_starts(compiled: Compiled, run: Run) -> dict[int, _Solved]:
    """Those in which nothing needs doing: the power flow is within the limits, and no choice could cost less."""
    template = compiled.template
    assert template is not None
    if (cost := cost_of_one_point(template)) is None or NetworkView(compiled).is_reconfigurable:
        return {}
    cut = windows(template.shape, points_at_once(template.width))
    tasks = ((compiled.over(template.part(each.scenarios, each.periods)), cost) for each in cut)
    if len(found := list(run.progress.counted(stream_tasks(_at_start, tasks, run), len(cut)))) < len(cut):
        return {}
    numbers, periods = np.hstack([variables for variables, _ in found]), template.shape[1]
    costs, bounds = np.hstack([figures for _, figures in found]).reshape(2, *template.shape).mean(axis=2)
    is_least = np.array([relative_gap(*pair) <= run.gap for pair in zip(costs, bounds, strict=True)])
    checked = is_least.any() and check(compiled, sheet_of(numbers, template), np.arange(template.count), run)
    is_done: Bools = (
        is_least & ~checked.failed.reshape(template.shape).any(axis=1) if checked else is_least & False
    )
    return {
        at: _Solved(
            "optimal", costs[at], min(bounds[at], costs[at]), numbers[:, at * periods : (at + 1) * periods]
        )
        for at in np.flatnonzero(is_done).tolist()
    }


@np.errstate(all="ignore")
def _at_start(compiled: Compiled, cost: Affine, _: Run) -> tuple[Floats, Floats]:
    """The variables of the power flow; and its cost, over the least that the ranges allow."""
    template = compiled.template
    assert template is not None
    x = template.problem.complete(template.start())
    x = Checker(compiled).true_point(x)
    return x[template.variables], np.vstack([cost.at(x), _least(cost, template)])


def _least(cost: Affine, template: Template) -> Floats:
    """At each operating point, by the variables' ranges there."""
    low, own = template.data(), template.variables
    high = low.copy()
    low[own], high[own] = template.end(low, LOWER, own), template.end(high, UPPER, own)

    def ends(affine: Affine) -> tuple[Floats, Floats]:
        rising, falling = (
            affine.with_terms(affine.weights > 0),
            affine.with_terms(affine.weights < 0) - affine.constant,
        )
        return rising.at(low) + falling.at(high), rising.at(high) + falling.at(low)

    needed = template.needed_by(cost)
    for atom in (each for each in template.problem.atoms if needed[each.columns].any()):
        least, most = (side.reshape(atom.arity, -1) for side in ends(atom.arguments))
        low[atom.columns], high[atom.columns] = (
            side.reshape(len(atom.columns), -1)
            for side in functions.interval(atom.function, least, most, atom.parameter)
        )
    return np.nan_to_num(ends(cost)[0], nan=-np.inf, neginf=-np.inf)


def _solve_each(compiled: Compiled, positions: Ints, screens: bool, run: Run) -> list[_Solved]:
    assert compiled.template is not None
    found, periods = [], np.arange(compiled.template.shape[1])
    for at, position in enumerate(positions.tolist()):
        # Two sets of moves often differ by less than the gap, and people act on the better one.
        turn = run.share(1 / (len(positions) - at)).with_options(gap=run.gap / 4)
        turn = evolve(turn, deadline=evolve(turn.deadline, answered=Flag(), portion=_SHARE_OF_BUDGET))
        one = evolve(compiled.template.part(np.array([at])), probabilities=np.ones(1))
        points, most = position * len(periods) + periods, points_at_once(one.width)
        part = Part(compiled.over(one), one, points, np.ones(1), most, 0, compiled.dual_tags, None, None)
        piece = Piece.empty(part)
        failure = (
            "stopped"
            if run.stopped()
            else write_out(part, piece, np.zeros(1, np.int64), turn, screens=screens)
        )
        if failure or np.isinf(cost := float(piece.costs[0])):
            found.append(_Solved("infeasible" if failure == "infeasible" else "stopped"))
            continue
        bound, duals = (
            min(float(piece.bounds[0]), cost),
            piece.duals.take(periods) if piece.has_duals[0] else None,
        )
        status = "optimal" if relative_gap(cost, bound) <= run.gap * (1 + 1e-6) else "feasible"
        found.append(_Solved(status, cost, bound, piece.variables.take(periods), duals))
    return found


def _gathered(
    prepared: Prepared, whole: Template, found: list[_Solved], scenarios: ScenarioSet, run: Run
) -> Answer:
    goal, compiled = prepared.goals[0], prepared.compiled

    def shown(cost: float) -> float | None:
        return goal.shown(cost) if np.isfinite(cost) and goal.name else None

    rows = tuple(
        Outage(label, each.status, shown(each.cost), shown(each.bound))
        for label, each in zip(scenarios.labels, found, strict=True)
    )
    failed = tuple(
        label for label, each in zip(scenarios.labels, found, strict=True) if each.variables is None
    )
    if not (solved := {at: each for at, each in enumerate(found) if each.variables is not None}):
        is_proved = any(each.status == "infeasible" for each in found)
        return Answer(prepared, Outcome(failure="infeasible" if is_proved else "stopped"), goal, apart=rows)
    some = scenarios.take(index := np.array(list(solved)))
    weights, own = some.probabilities, list(solved.values())
    compiled = evolve(
        compiled.over(evolve(whole.part(index), probabilities=weights)),
        operating_points=evolve(compiled.operating_points, scenarios=some.labels),
    )
    duals = [each.duals * weight for each, weight in zip(own, weights, strict=True) if each.duals is not None]
    costs, bounds = np.array([(each.cost, each.bound) for each in own]).T
    outcome = judge(
        compiled,
        np.hstack([each.variables for each in own if each.variables is not None]),
        np.hstack(duals) if len(duals) == len(own) else None,
        run,
        costs,
    )
    bound = float(weights @ bounds)
    outcome = evolve(outcome, cost=float(weights @ costs), bound=bound if np.isfinite(bound) else None)
    return Answer(
        evolve(prepared, compiled=compiled),
        outcome,
        goal,
        None,
        failed,
        scenarios if failed else None,
        apart=rows,
    )
