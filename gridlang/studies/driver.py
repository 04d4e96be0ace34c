"""The path of a solve: compile one step, solve it, check it, and make its record."""

import contextlib
import functools
import itertools
import time
from collections.abc import Iterator, Mapping

import numpy as np
from attrs import evolve, frozen

from gridlang.backend import BackendError
from gridlang.diagnostics import GridError, Span, error
from gridlang.methods import policy
from gridlang.methods.multilevel.bilevel import Level
from gridlang.methods.multiobjective.goals import Solver, weighted_goal
from gridlang.methods.multiobjective.picking import pick
from gridlang.methods.multiobjective.tradeoffs import TradeOffs
from gridlang.methods.runtime import Outcome, Run, named_backend_has
from gridlang.results import ResultRecord
from gridlang.semantics import Compiled, Decided, ScenarioSet, Sources
from gridlang.semantics.blame import blamed
from gridlang.studies.answer import Answer
from gridlang.studies.assembly import step_result
from gridlang.studies.failures import explained, known_failures, needs_explaining, without_failed_scenarios
from gridlang.studies.large.solving import TemplateSolver
from gridlang.studies.outages import has_outages
from gridlang.studies.preparation import Prepared, Study
from gridlang.studies.quantities import as_decided
from gridlang.studies.ranking import plan_ranking
from gridlang.studies.strategy import Strategy
from gridlang.verification.check import Checker


@frozen(eq=False)
class Turn:
    """One step of a study, with what was decided before it. One that `judges` a plan only operates it."""

    study: Study
    position: int
    fixed: Mapping[str, Decided]
    judges: bool = False

    def compile(
        self, scenarios: ScenarioSet | None, *, written_out: bool, wants_template: bool = False
    ) -> Prepared:
        if self.position == 0 and not self.fixed and not wants_template:
            return self.study.check_all(scenarios, written_out=written_out)
        step, wants_template = self.study.steps[self.position], wants_template or self.judges
        prepared = self.study.prepare(
            step, scenarios, self.fixed, written_out=written_out, wants_template=wants_template
        )
        return _operation_alone(prepared) if self.judges else prepared

    def solve(self, scenarios: ScenarioSet | None, run: Run, *, written_out: bool = False) -> Answer:
        # Bind the scenarios and the earlier decisions, and compile to the IR: for one operating point of many.
        structure, is_free = self.study.structure(scenarios, wants_template=self.judges), not written_out
        written_out |= "written out" in policy.choose_methods(structure, run.options)
        prepared = self.compile(scenarios, written_out=written_out)
        compiled = prepared.compiled
        if not (compiled.values or compiled.reports or compiled.objectives):
            place = Span(self.study.sources.main.file.source)
            raise error(place, "the model is empty", "'gridlang example' lists models to start from")

        if is_free and scenarios and policy.solves_outages_apart(run.options) and has_outages(compiled):
            from gridlang.studies.large.contingencies import solve_apart

            small = (
                prepared
                if compiled.template
                else self.compile(scenarios, written_out=False, wants_template=True)
            )
            if answer := solve_apart(small, scenarios, run):
                return answer

        # Reduce objectives and levels to single problems, each of which is solved, checked and bounded.
        if is_free and written_out and _has_meshed_plan(prepared, run):
            small = self.compile(scenarios, written_out=False, wants_template=True)
            solver = self._template_solver(small, run) if small.compiled.template else None
            if solver and (planned := _traded_off(small, solver, run)).outcome.valid:
                return planned
        if not compiled.template:
            return self.solve_written_out(prepared, scenarios, run)
        solver = self._template_solver(prepared, run)
        return _traded_off(prepared, solver, run) if solver else self.solve(scenarios, run, written_out=True)

    def solve_written_out(self, prepared: Prepared, scenarios: ScenarioSet | None, run: Run) -> Answer:
        return _traded_off(prepared, self._level_solver(prepared, scenarios, run), run)

    def _template_solver(self, prepared: Prepared, run: Run) -> Solver | None:
        compiled, kin, tradeoff = prepared.compiled, self.study.kin, prepared.strategy.tradeoff
        starts = kin.starts[self.position] = kin.starts.get(self.position, {}) if kin.is_variant else {}
        solver = TemplateSolver(
            compiled,
            {} if self.judges else starts,
            finds_all=bool(self.fixed and compiled.operating_points.scenarios),
        )
        goal = prepared.goals[0]
        if self.judges and tradeoff and tradeoff.name == "weighted":
            goal, tradeoff = weighted_goal(prepared.goals, tradeoff.numbers["weights"]), None
        cut = functools.partial(solver.cut, goal.pursued(compiled.problem), run)
        template = compiled.template
        assert template is not None
        is_local = compiled.by_phase and not (compiled.approximate or compiled.operating_points.scenarios)
        structure = policy.TemplateStructure(
            compiled.size,
            is_single_level=len(prepared.levels) == 1 and not prepared.levels[0].search,
            is_separable=lambda: not tradeoff and cut().unit != "whole",
            is_reducible=lambda: cut().reduction is not None,
            is_plain=lambda: (
                not tradeoff
                and (template.integers <= policy.FEW_INTEGERS or is_local or cut().is_meshed_plan)
            ),
        )
        return solver if "template" in policy.choose_methods(structure, run.options) else None

    def _operated(self, scenarios: ScenarioSet | None, plan: Mapping[str, Decided], run: Run) -> Answer:
        return evolve(self, fixed={**self.fixed, **plan}, judges=True).solve(scenarios, run)

    def _level_solver(self, prepared: Prepared, scenarios: ScenarioSet | None, run: Run) -> Solver:
        from gridlang.methods.multilevel.hierarchy import solve_levels

        # A trade-off leaves one objective. Without one, a search ranks the several itself.
        first = evolve(prepared.levels[0], goals=prepared.goals[: 0 if prepared.strategy.tradeoff else None])
        if first.search:
            first = evolve(
                first, ranking=plan_ranking(prepared, functools.partial(self._operated, scenarios), run)
            )
        return functools.partial(solve_levels, (first, *_later_levels(prepared)), Checker(prepared.compiled))


def solve_stage(
    stage: Turn, scenarios: ScenarioSet | None, run: Run, *, written_out: bool = False
) -> ResultRecord:
    """The path of a solve, from the text to the record."""
    began = time.monotonic()
    return record_of(stage, scenarios, stage.solve(scenarios, run, written_out=written_out), run, began)


def record_of(
    stage: Turn, scenarios: ScenarioSet | None, answer: Answer, run: Run, began: float
) -> ResultRecord:
    study = stage.study
    compiled, status = answer.prepared.compiled, answer.outcome.status(run.gap)
    if answer.outcome.valid:
        return step_result(study.sources, run, answer)

    # An approximation that has no solution says nothing of the real network.
    has_network = any("Bus" in family.kinds for family in compiled.families)
    if compiled.approximate and has_network and status in ("infeasible", "unbounded"):
        return _without_approximation(stage, scenarios, answer, run)

    # Say which limits conflict, and save what can be saved of an earlier plan.
    def recompile(sources: Sources) -> Compiled:
        changed = study.with_sources(sources)
        return changed.prepare(
            changed.steps[stage.position], scenarios, stage.fixed, written_out=True
        ).compiled

    known = known_failures(answer)
    if compiled.template and compiled.size <= policy.WRITABLE_STAGE and needs_explaining(answer, run):
        if status != "infeasible":
            return solve_stage(stage, scenarios, run, written_out=True)
        answer = Answer(
            (whole := stage.compile(scenarios, written_out=True)), Outcome(failure=status), whole.goals[0]
        )
    answer = explained(evolve(answer, seconds=time.monotonic() - began), recompile, run)
    if stage.fixed and answer.conflicts:
        answer = evolve(answer, outcome=answer.outcome.noting("the earlier decisions were held as they are"))
    if stage.fixed and scenarios and answer.outcome.status(run.gap) == "infeasible":
        answer = without_failed_scenarios(answer, scenarios, known, stage.solve, run)
    return step_result(study.sources, run, answer)


def plan_of(result: ResultRecord) -> dict[str, Decided]:
    return {name: as_decided(result.stages[-1].values[name]) for name in result.plan}


def _without_approximation(
    stage: Turn, scenarios: ScenarioSet | None, answer: Answer, run: Run
) -> ResultRecord:
    said = f"the approximation '{answer.prepared.compiled.formulation}' is {answer.outcome.failure}"
    name = stage.study.exact_formulation
    exact = evolve(stage, study=stage.study.with_formulation(name))
    can_solve = named_backend_has(
        run.options.backend, "nonlinear" if answer.prepared.compiled.by_phase else "cones", auto=True
    )
    with contextlib.suppress(GridError, BackendError):
        if not exact.compile(scenarios, written_out=False).compiled.approximate:
            result = solve_stage(
                exact, scenarios, run if can_solve else evolve(run.helper(), progress=run.progress)
            )
            note = f"{said}, so the model was solved as with '--formulation {name}'"
            return evolve(result, notes=(note, *result.notes))
    note = f"{said}, which the real network need not be; try '--formulation {name}'"
    return step_result(stage.study.sources, run, evolve(answer, outcome=Outcome().noting(note)))


def _operation_alone(prepared: Prepared) -> Prepared:
    """With the plan held, nothing is left to search, and only a follower's objective moves anything."""
    levels, compiled = prepared.levels, prepared.compiled
    follower = next((at for at, level in enumerate(levels) if at and level.goals), None)
    if follower is None:
        goals = prepared.goals[: None if prepared.strategy.tradeoff else 1]
        return evolve(prepared, levels=(evolve(levels[0], goals=goals, search=None),))
    problem = compiled.problem.without_rows(np.concatenate([level.rows for level in levels[:follower]]))
    compiled = evolve(
        compiled, problem=problem, template=compiled.template and compiled.template.with_problem(problem)
    )
    levels = (evolve(levels[follower], search=None, reformulation=None), *levels[follower + 1 :])
    return evolve(prepared, compiled=compiled, levels=levels, strategy=Strategy())


def _has_meshed_plan(prepared: Prepared, run: Run) -> bool:
    compiled, problem = prepared.compiled, prepared.compiled.problem
    integers = int((problem.columns.integer & problem.variables).sum())
    return (
        policy.plans_in_reduced_space(compiled.operating_points.size, integers, run.options)
        and len(prepared.levels) == 1
        and any(atom.function == "atan" for atom in problem.atoms)
        and bool(prepared.plan)
    )


def _traded_off(prepared: Prepared, solver: Solver, run: Run) -> Answer:
    strategy = prepared.strategy
    try:
        points = TradeOffs(prepared.compiled.problem, prepared.goals, run, solver).points(strategy.tradeoff)
    except GridError as err:
        raise GridError(blamed(prepared.model, err.diagnostics)) from None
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
