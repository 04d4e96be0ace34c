"""The pipeline: compile each step, solve it, check it, and pass its decisions on."""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Iterator, Mapping

from attrs import evolve

from gridlang.backend import BackendError
from gridlang.diagnostics import GridError, Span, error
from gridlang.methods.backends import backend_named
from gridlang.methods.goals import Level
from gridlang.methods.hierarchy import solve_levels
from gridlang.methods.outcome import Outcome
from gridlang.methods.picking import pick
from gridlang.methods.run import Run
from gridlang.methods.tradeoffs import TradeOffs
from gridlang.results.result import Result
from gridlang.semantics.blame import blamed
from gridlang.semantics.compiled import Compiled
from gridlang.semantics.namespace import DEFAULT_FORMULATION
from gridlang.semantics.setting import Decided, ScenarioSet
from gridlang.semantics.sources import Sources
from gridlang.studies.answer import Answer
from gridlang.studies.assembly import step_result, study_result
from gridlang.studies.failures import explained, without_failed_scenarios
from gridlang.studies.groups import Groups
from gridlang.studies.preparation import Prepared, Study
from gridlang.studies.stages import Step
from gridlang.verification.check import Checker

_NO_SOLUTION = ("infeasible", "unbounded")
_EARLIER_SHARE = 0.7
"""Of the time that is left. A step with its decisions fixed is mostly quick."""


def solve_study(
    study: Study,
    run: Run,
    plan: Mapping[str, Decided],
    last_scenarios: tuple[ScenarioSet | None] | None,
    began: float,
) -> Result:
    """With a `plan`, only the last step is solved. `last_scenarios` holds a set that replaces that step's."""
    steps, fixed, results = study.steps[-1:] if plan else study.steps, dict(plan), list[Result]()
    for step in steps:
        is_last, step_began = step is steps[-1], time.monotonic()
        task = f"stage {step.owner.name}" if len(steps) > 1 else "solving"
        turn = evolve(run if is_last else run.share(_EARLIER_SHARE), task=task)
        evolve(turn, task="compiling").report()
        scenarios = last_scenarios[0] if is_last and last_scenarios else study.scenarios(step)
        result = _result_of(study, step, scenarios, dict(fixed), turn)
        results.append(
            evolve(result, stages=(evolve(result.stages[0], seconds=time.monotonic() - step_began),))
        )
        if not result.stages[0].values and result.status not in ("optimal", "feasible"):
            break
        if run.stopped() and not is_last:
            break
        fixed |= plan_of(result)
    return study_result(results, len(results) == len(steps), run, time.monotonic() - began)


def plan_of(result: Result) -> dict[str, Decided]:
    decided = {}
    for name in result.plan:
        quantity = result.stages[-1].values[name]
        data = quantity.data[..., 0] if "scenario" in quantity.dims else quantity.data
        labels = quantity.coords.get("instance")
        decided[name] = Decided(data.reshape(len(labels or "1"), -1).T, labels, quantity.unit)
    return decided


def _result_of(
    study: Study, step: Step, scenarios: ScenarioSet | None, fixed: Mapping[str, Decided], run: Run
) -> Result:
    began, describe = time.monotonic(), functools.partial(step_result, study.sources, run)

    def prepare(some: ScenarioSet | None) -> Prepared:
        return (
            study.check_all(some)
            if step is study.steps[0] and not fixed
            else study.prepare(step, some, fixed)
        )

    if scenarios and (
        result := Groups(scenarios, prepare, solve_step, describe, run).solve(study.size(scenarios))
    ):
        return result
    prepared = prepare(scenarios)
    if not (prepared.compiled.values or prepared.compiled.reports or prepared.compiled.objectives):
        place = Span(study.sources.main.file.source)
        raise error(place, "the model is empty", "'gridlang example' lists models to start from")
    try:
        answer = solve_step(prepared, run)
    except GridError as fault:
        raise GridError(blamed(prepared.model, fault.diagnostics)) from None
    has_network = any("Bus" in family.kinds for family in prepared.compiled.families)
    if prepared.compiled.approximate and has_network and answer.outcome.status(run.gap) in _NO_SOLUTION:
        return _without_approximation(study, step, scenarios, fixed, answer, run)
    if not answer.outcome.valid:
        answer = _after_failure(
            study, step, scenarios, fixed, evolve(answer, seconds=time.monotonic() - began), run
        )
    return describe(answer)


def _without_approximation(
    study: Study,
    step: Step,
    scenarios: ScenarioSet | None,
    fixed: Mapping[str, Decided],
    answer: Answer,
    run: Run,
) -> Result:
    """An approximation that has no solution says nothing of the real network, so the exact equations are solved."""
    said = f"the approximation '{answer.prepared.compiled.formulation}' is {answer.outcome.failure}"
    exact = study.with_formulation(DEFAULT_FORMULATION)
    has_cones = run.backend == "auto" or backend_named(run.backend).capabilities.cones
    try:
        own = exact.steps[study.steps.index(step)]
        if not exact.prepare(own, scenarios, fixed).compiled.approximate:
            turn = run if has_cones else evolve(run.helper(), shown=run.shown)
            result = _result_of(exact, own, scenarios, fixed, turn)
            note = f"{said}, so the model was solved as with '--formulation {DEFAULT_FORMULATION}'"
            return evolve(result, notes=(note, *result.notes))
    except (GridError, BackendError):
        pass
    note = f"{said}, which the real network need not be; try '--formulation {DEFAULT_FORMULATION}'"
    return step_result(study.sources, run, evolve(answer, outcome=Outcome().noting(note)))


def solve_step(prepared: Prepared, run: Run) -> Answer:
    compiled, strategy = prepared.compiled, prepared.strategy
    # A trade-off leaves one objective. Without one, a search ranks the several itself.
    first = evolve(prepared.levels[0], goals=prepared.goals[: 0 if strategy.tradeoff else None])
    solver = functools.partial(solve_levels, (first, *_later_levels(prepared)), Checker(compiled))
    points = TradeOffs(compiled.problem, prepared.goals, run, solver).points(strategy.tradeoff)
    has_front = strategy.tradeoff is not None and strategy.tradeoff.name in ("sweep", "epsilon_constraint")
    front = pick(points, prepared.goals, strategy.pick) if has_front else None
    point = front.points[front.picked] if front else points[-1]
    return Answer(prepared, point.outcome, point.goal, front)


def _later_levels(prepared: Prepared) -> Iterator[Level]:
    compiled = prepared.compiled
    problem = compiled.problem
    for earlier, level in itertools.pairwise(prepared.levels):
        problem = problem.without_rows(earlier.rows)
        yield evolve(level, verify=Checker(evolve(compiled, problem=problem))) if level.goals else level


def _after_failure(
    study: Study,
    step: Step,
    scenarios: ScenarioSet | None,
    fixed: Mapping[str, Decided],
    answer: Answer,
    run: Run,
) -> Answer:
    def recompile(sources: Sources) -> Compiled:
        changed = study.with_sources(sources)
        return changed.prepare(changed.steps[study.steps.index(step)], scenarios, fixed).compiled

    answer = explained(answer, recompile, run)
    if fixed and answer.conflicts:
        answer = evolve(answer, outcome=answer.outcome.noting("the earlier decisions were held as they are"))
    if fixed and scenarios and answer.outcome.point is None and answer.outcome.failure == "infeasible":
        return without_failed_scenarios(
            answer, scenarios, lambda some, turn: solve_step(study.prepare(step, some, fixed), turn), run
        )
    return answer
