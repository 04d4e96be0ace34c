"""The path of a solve: compile each step, solve it, check it, and pass its decisions on."""

import contextlib
import functools
import itertools
import time
from collections.abc import Iterator, Mapping

from attrs import evolve, frozen

from gridlang.backend import BackendError
from gridlang.diagnostics import GridError, Span, error
from gridlang.methods import policy
from gridlang.methods.multilevel.bilevel import Level
from gridlang.methods.multilevel.hierarchy import solve_levels
from gridlang.methods.multiobjective.picking import pick
from gridlang.methods.multiobjective.tradeoffs import TradeOffs
from gridlang.methods.runtime import Flag, Outcome, Run, named_backend_has
from gridlang.results import ResultRecord
from gridlang.semantics import Compiled, Decided, ScenarioSet, Sources
from gridlang.semantics.blame import blamed
from gridlang.semantics.namespace import DEFAULT_FORMULATION
from gridlang.studies.answer import Answer
from gridlang.studies.assembly import step_result, study_result
from gridlang.studies.failures import explained, without_failed_scenarios
from gridlang.studies.groups import Groups
from gridlang.studies.preparation import Prepared, Study
from gridlang.verification.check import Checker


def solve_study(
    study: Study, run: Run, plan: Mapping[str, Decided], last_scenarios: tuple[ScenarioSet | None] | None
) -> ResultRecord:
    """With a `plan`, only the last step is solved. `last_scenarios` holds a set that replaces that step's."""
    steps, fixed, results = study.steps[-1:] if plan else study.steps, dict(plan), list[ResultRecord]()
    for step in steps:
        is_last, began = step is steps[-1], time.monotonic()
        turn = run if is_last else run.share(policy.EARLIER_STAGE)
        turn = evolve(turn, deadline=evolve(turn.deadline, answered=Flag()))
        turn.with_progress(task="compiling").report()
        scenarios = last_scenarios[0] if is_last and last_scenarios else study.scenarios(step)
        task = f"stage {step.owner.name}" if len(steps) > 1 else "solving"
        result = solve_stage(
            _Stage(study, study.steps.index(step), dict(fixed)), scenarios, turn.with_progress(task=task)
        )
        if results and result.status == "stopped" and turn.stopped():
            break
        results.append(evolve(result, stages=(evolve(result.stages[0], seconds=time.monotonic() - began),)))
        if run.stopped() or (not result.stages[0].values and result.status not in ("optimal", "feasible")):
            break
        fixed |= plan_of(result)
    return study_result(results, len(results) == len(steps), run, time.monotonic() - run.deadline.began)


@frozen(eq=False)
class _Stage:
    """One step of a study, with what was decided before it."""

    study: Study
    position: int
    fixed: Mapping[str, Decided]

    def compile(self, scenarios: ScenarioSet | None) -> Prepared:
        if self.position == 0 and not self.fixed:
            return self.study.check_all(scenarios)
        return self.study.prepare(self.study.steps[self.position], scenarios, self.fixed)


def solve_stage(stage: _Stage, scenarios: ScenarioSet | None, run: Run) -> ResultRecord:
    """The path of a solve, from the compiled text to the record."""
    study, began, describe = (
        stage.study,
        time.monotonic(),
        functools.partial(step_result, stage.study.sources, run),
    )

    # Many scenarios that share nothing take this same path a group at a time.
    groups = scenarios and Groups(scenarios, stage.compile, solve_step, describe, run).solve(
        study.size(scenarios)
    )
    if groups:
        return groups

    # Bind the scenarios and the earlier decisions, and compile to the IR.
    prepared = stage.compile(scenarios)
    compiled = prepared.compiled
    if not (compiled.values or compiled.reports or compiled.objectives):
        place = Span(study.sources.main.file.source)
        raise error(place, "the model is empty", "'gridlang example' lists models to start from")

    # Reduce objectives and levels to single problems. `solve_problem` lowers, solves, checks and bounds each.
    try:
        answer = solve_step(prepared, run)
    except GridError as err:
        raise GridError(blamed(prepared.model, err.diagnostics)) from None
    if answer.outcome.valid:
        return describe(answer)

    # An approximation that has no solution says nothing of the real network.
    has_network = any("Bus" in family.kinds for family in compiled.families)
    if compiled.approximate and has_network and answer.outcome.status(run.gap) in ("infeasible", "unbounded"):
        return _without_approximation(stage, scenarios, answer, run)

    # Say which limits conflict, and save what can be saved of an earlier plan.
    def recompile(sources: Sources) -> Compiled:
        changed = study.with_sources(sources)
        return changed.prepare(changed.steps[stage.position], scenarios, stage.fixed).compiled

    answer = explained(evolve(answer, seconds=time.monotonic() - began), recompile, run)
    if stage.fixed and answer.conflicts:
        answer = evolve(answer, outcome=answer.outcome.noting("the earlier decisions were held as they are"))
    if stage.fixed and scenarios and answer.outcome.status(run.gap) == "infeasible":
        answer = without_failed_scenarios(
            answer, scenarios, lambda some, turn: solve_step(stage.compile(some), turn), run
        )
    return describe(answer)


def plan_of(result: ResultRecord) -> dict[str, Decided]:
    decided = {}
    for name in result.plan:
        quantity = result.stages[-1].values[name]
        data = quantity.data[..., 0] if "scenario" in quantity.dims else quantity.data
        labels = quantity.coords.get("instance")
        decided[name] = Decided(data.reshape(len(labels or "1"), -1).T, labels, quantity.unit)
    return decided


def _without_approximation(
    stage: _Stage, scenarios: ScenarioSet | None, answer: Answer, run: Run
) -> ResultRecord:
    said = f"the approximation '{answer.prepared.compiled.formulation}' is {answer.outcome.failure}"
    exact = evolve(stage, study=stage.study.with_formulation(DEFAULT_FORMULATION))
    has_cones = named_backend_has(run.options.backend, "cones", auto=True)
    with contextlib.suppress(GridError, BackendError):
        if not exact.compile(scenarios).compiled.approximate:
            result = solve_stage(
                exact, scenarios, run if has_cones else evolve(run.helper(), progress=run.progress)
            )
            note = f"{said}, so the model was solved as with '--formulation {DEFAULT_FORMULATION}'"
            return evolve(result, notes=(note, *result.notes))
    note = f"{said}, which the real network need not be; try '--formulation {DEFAULT_FORMULATION}'"
    return step_result(stage.study.sources, run, evolve(answer, outcome=Outcome().noting(note)))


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
