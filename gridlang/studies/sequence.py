"""A study's steps in turn, each passing its decisions on."""

import functools
import time
from collections.abc import Callable

from attrs import evolve

from gridlang.diagnostics import error
from gridlang.methods import policy
from gridlang.methods.runtime import Flag, Run
from gridlang.results import ResultRecord
from gridlang.semantics import ScenarioSet
from gridlang.studies.assembly import day_fits, study_result
from gridlang.studies.driver import Turn, plan_of, solve_stage
from gridlang.studies.judging import judged, solve_refining
from gridlang.studies.preparation import Study
from gridlang.studies.strategy import Rolling


def solve_study(
    study: Study,
    run: Run,
    earlier: ResultRecord | None,
    last_scenarios: tuple[ScenarioSet | None] | None,
    trial: ScenarioSet | None = None,
    rolling: Rolling | None = None,
) -> ResultRecord:
    """With an `earlier` plan, only the last step is solved. `last_scenarios` holds a set that replaces that step's.

    The plan is then judged on the scenarios of the `trial`. If that is all that is asked, nothing is solved again.
    """
    plan = plan_of(earlier) if earlier else {}
    if earlier and trial and not last_scenarios:
        return evolve(earlier, out_of_sample=judged(Turn(study, len(study.steps) - 1, plan), trial, run)[0])
    steps, fixed, results = study.steps[-1:] if plan else study.steps, dict(plan), list[ResultRecord]()
    # Judging takes a share of the time, but none of the work for proofs.
    solving = (
        evolve(run, deadline=evolve(run.share(policy.BEFORE_JUDGING).deadline, portion=1.0)) if trial else run
    )
    for step in steps:
        is_last, began = step is steps[-1], time.monotonic()
        turn = solving if is_last else solving.share(policy.EARLIER_STAGE)
        turn = evolve(turn, deadline=evolve(turn.deadline, answered=Flag()))
        turn.with_progress(task="compiling").report()
        scenarios = last_scenarios[0] if is_last and last_scenarios else study.scenarios(step)
        turn = turn.with_progress(task=f"stage {step.owner.name}" if len(steps) > 1 else "solving")
        solve = _way(study, scenarios, rolling, refines=not plan)
        result = solve(Turn(study, study.steps.index(step), dict(fixed)), scenarios, turn)
        if results and result.status == "stopped" and turn.stopped():
            break
        stage = evolve(result.stages[0], seconds=time.monotonic() - began)
        results.append(evolve(result, stages=(stage,), typical_days=day_fits(scenarios)))
        if run.stopped() or (not stage.values and result.status not in ("optimal", "feasible")):
            break
        fixed |= plan_of(result)
    is_complete = len(results) == len(steps)
    if trial and is_complete and results[-1].status in ("optimal", "feasible"):
        found = judged(Turn(study, len(study.steps) - 1, fixed), trial, run)[0]
        results[-1] = evolve(results[-1], out_of_sample=found)
    return study_result(results, is_complete, run, time.monotonic() - run.deadline.began)


def _way(
    study: Study, scenarios: ScenarioSet | None, rolling: Rolling | None, *, refines: bool
) -> Callable[[Turn, ScenarioSet | None, Run], ResultRecord]:
    changed = [each.target for each in scenarios.overrides] if scenarios else []
    envelopes = [name for name in study.families_of("Envelope") if f"{name}.use" not in changed]
    if envelopes and rolling:
        raise error(
            None, "envelopes cannot be found in a rolling horizon", "solve each window as a model of its own"
        )
    if envelopes:
        from gridlang.studies.envelopes import solve_envelopes

        return functools.partial(solve_envelopes, envelopes)
    if rolling:
        from gridlang.studies.rolling import solve_rolling

        return functools.partial(solve_rolling, rolling)
    return solve_refining if scenarios and scenarios.source and refines else solve_stage
