"""A plan on scenarios that it was not made for, and a reduced set that grows by those in which the plan fails."""

import time

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, add_at
from gridlang.diagnostics import error
from gridlang.methods import policy
from gridlang.methods.runtime import Flag, Run, SolveLog, WarmStartCache
from gridlang.results import AcCheck, OutOfSample, Quantity, ResultRecord
from gridlang.semantics import ScenarioSet
from gridlang.studies.assembly import step_result
from gridlang.studies.driver import Turn, plan_of, record_of
from gridlang.studies.failures import known_failures, without_failed_scenarios
from gridlang.studies.large.solving import Schedule
from gridlang.verification.check import Replay

_MOST_ROUNDS, _CLOSE_ENOUGH, _MOST_ADDED = 8, 0.01, 25


def judged(turn: Turn, scenarios: ScenarioSet, run: Run) -> tuple[OutOfSample, Floats]:
    """Also returns each scenario's cost: infinite where the plan fails, and zero where the costs cannot be parted."""
    began, turn = time.monotonic(), evolve(turn, judges=True)
    run = evolve(run, deadline=evolve(run.deadline, answered=Flag()), log=SolveLog(), cache=WarmStartCache())
    run = run.with_options(wants_bound=False, takes_first=True, checkpoint=None)
    run = run.with_progress(task="judging the plan")
    answer = first = turn.solve(scenarios, run)
    if answer.outcome.status(run.gap) == "infeasible":
        answer = without_failed_scenarios(answer, scenarios, known_failures(answer), turn.solve, run)
    stage, verdict = step_result(turn.study.sources, run, answer).stages[0], answer.outcome.verdict
    failing, unsolved = set(stage.failed_scenarios), set(answer.failed)
    failed, costs = (
        np.array([label in failing for label in scenarios.labels]),
        np.zeros(len(scenarios.labels)),
    )
    if isinstance(verdict, Schedule) and verdict.scenario_costs is not None:
        costs[[label not in unsolved for label in scenarios.labels]] = verdict.scenario_costs
    broken = first.outcome.verdict.summary.violations if isinstance(first.outcome.verdict, Replay) else ()
    has_point = answer.outcome.point is not None
    found = OutOfSample(
        status="feasible" if stage.status == "optimal" else stage.status,
        scenarios=len(scenarios.labels),
        objective=answer.goal.shown(answer.outcome.cost) if has_point and answer.goal.name else None,
        unit=stage.unit,
        failed_scenarios=stage.failed_scenarios,
        failed_share=float(scenarios.probabilities @ failed),
        ac_check=evolve(stage.ac_check if has_point else AcCheck(), violations=broken),
        reports={
            name: Quantity(each.dims, each.coords, each.data, each.unit)
            for name, each in stage.reports.items()
            if "time" not in each.dims
        },
        seconds=time.monotonic() - began,
    )
    return found, np.where(failed, np.inf, costs)


def solve_refining(turn: Turn, scenarios: ScenarioSet | None, run: Run) -> ResultRecord:
    """Until the plan holds in all of the source, and costs there what it was taken to. Only that plan is proved."""
    assert scenarios is not None and scenarios.source is not None and scenarios.heirs is not None
    source, began, best = scenarios.source, time.monotonic(), None
    place = {label: at for at, label in enumerate(source.labels)}
    proxies = np.array([place[label] for label in scenarios.labels])[scenarios.heirs]
    for count in range(1, _MOST_ROUNDS + 1):
        kept, share = np.unique(proxies), run.share(policy.REFINING_ROUND).doing(f"round {count}")
        some = evolve(
            source.take(kept), probabilities=add_at(proxies, source.probabilities, len(place))[kept]
        )
        answer = turn.solve(some, evolve(share, deadline=evolve(share.deadline, portion=0, answered=Flag())))
        if not answer.outcome.valid:
            return best if best and run.stopped() else record_of(turn, some, answer, run, began)
        best, after = _tried(turn, step_result(turn.study.sources, run, answer), source, proxies, run)
        may_prove = not (best.status == "optimal" or answer.outcome.heuristic or run.stopped())
        if (
            (after == proxies).all()
            and may_prove
            and (answer := turn.solve(some, run.share(policy.BEFORE_JUDGING))).outcome.valid
        ):
            proved = step_result(turn.study.sources, run, answer)
            if all(
                np.allclose(each.numbers, plan_of(best)[name].numbers)
                for name, each in plan_of(proved).items()
            ):
                best = evolve(proved, out_of_sample=best.out_of_sample)
            else:
                best, after = _tried(turn, proved, source, proxies, run)
        if (is_settled := (after == proxies).all()) or run.stopped():
            break
        proxies = after
    assert best is not None
    first = len(scenarios.labels)
    notes = [f"{len(kept) - first} of the {len(place)} scenarios joined the first {first}"]
    notes += [f"after {count} rounds the plan has not settled, as more were still to join"] * (not is_settled)
    return evolve(best, notes=(*best.notes, *notes))


def _tried(
    turn: Turn, result: ResultRecord, source: ScenarioSet, proxies: Ints, run: Run
) -> tuple[ResultRecord, Ints]:
    """With its judgement; and for each of the source's scenarios, the one that is to stand for it from now on."""
    if not result.plan:
        raise error(
            None, "'refine' needs a plan to try", "give the model a 'choose', or a stage with 'decide'"
        )
    found, costs = judged(evolve(turn, fixed={**turn.fixed, **plan_of(result)}), source, run)
    result, proxies, taken = evolve(result, out_of_sample=found), proxies.copy(), result.stages[0].objective
    is_apart, tolerance = proxies != np.arange(len(costs)), max(run.gap, _CLOSE_ENOUGH)
    if len(failed := np.flatnonzero(np.isinf(costs) & is_apart)):
        failed = failed[:: -(-len(failed) // _MOST_ADDED)]
        proxies[failed] = failed
    elif (
        taken is not None
        and found.objective is not None
        and abs(found.objective - taken) > tolerance * abs(taken)
    ):
        costs = np.where(np.isinf(costs), 0, costs)
        for _ in range(_MOST_ADDED):
            misses = source.probabilities * np.abs(costs - costs[proxies])
            if misses.sum() <= tolerance / 10 * abs(source.probabilities @ costs):
                break
            # The worst joins, and takes over those of its proxy's scenarios whose cost is nearer to its own.
            worst = misses.argmax()
            is_nearer = np.abs(costs - costs[worst]) < np.abs(costs - costs[proxies])
            proxies[(proxies == proxies[worst]) & is_nearer] = worst
    return result, proxies
