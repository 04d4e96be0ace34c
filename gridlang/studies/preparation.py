"""One step of a study, compiled and ready for the methods."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from gridlang.arrays import Ints, join
from gridlang.diagnostics import Diagnostic, GridError, error
from gridlang.ir import Affine, Problem
from gridlang.methods import policy
from gridlang.methods.multilevel.bilevel import Level
from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.runtime import SolveOptions
from gridlang.semantics import Compiled, Context, Instantiation, Objective, Sources
from gridlang.semantics.compiler import compile_model
from gridlang.semantics.lifting import is_template_error
from gridlang.semantics.rebinding import rebound
from gridlang.semantics.setting import Decided, ScenarioSet, Setting
from gridlang.semantics.size import MOST_WRITTEN_OUT, check_size, size_and_points
from gridlang.studies.stages import Step, check_conditions, check_decided, decided_names, plan_steps
from gridlang.studies.strategy import Rolling, Strategy, read_rolling, read_strategy
from gridlang.verification.check import network_of
from gridlang.verification.topology import network_errors

_QUICK_TO_COMPILE = 50_000
"""A larger model is not compiled only to look for more errors."""


@frozen(eq=False)
class Prepared:
    """`plan` names the decisions that later steps take as given."""

    name: str
    compiled: Compiled
    levels: tuple[Level, ...]
    strategy: Strategy
    plan: tuple[str, ...]
    period_hours: float
    warnings: tuple[Diagnostic, ...]
    model: Instantiation
    step: Step

    @property
    def goals(self) -> tuple[Goal, ...]:
        return self.levels[0].goals


@frozen(eq=False)
class Kin:
    """What models share that differ only in params. `changeable` names those that are compiled as data.

    `starts` holds, by step, where the last solve ended. Only one that `is_variant` begins there.
    """

    changeable: frozenset[str] = frozenset()
    is_variant: bool = False
    templates: dict[object, tuple[Sources, Prepared]] = field(factory=dict)
    starts: dict[int, dict[object, Any]] = field(factory=dict)


class Study:
    """A model's steps. Each is compiled when its turn comes, with what was decided before it.

    What depends on no earlier decision is kept for later solves.
    """

    def __init__(self, sources: Sources, formulation: str | None, seed: int, kin: Kin | None = None) -> None:
        self.sources, self.formulation, self._seed, self.kin = sources, formulation, seed, kin or Kin()
        self._outline = self._instantiation(Setting(formulation))
        if self._outline.names.unusable:
            self._outline.errors.raise_any()
        self.steps = plan_steps(self._outline)
        self._sets: dict[str, ScenarioSet | None] = {}
        self._pairs: dict[ScenarioSet, ScenarioSet] = {}
        self._compiled: dict[tuple[Step, ScenarioSet | None, bool], Prepared] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self.sources, self.formulation, self._seed)

    def scenarios(self, step: Step) -> ScenarioSet | None:
        name = step.scenarios
        if name is None or (
            name.text == "forecast" and name.text not in self._outline.names.declared("scenarios")
        ):
            return None
        if name.text not in self._sets:
            from gridlang.uncertainty.sets import scenario_set

            size = check_size(self._outline, None)
            self._sets[name.text] = None
            try:
                self._sets[name.text] = scenario_set(
                    self.sources, name, self.formulation, self._seed, self._outline.errors.diagnostics
                )
            except GridError as err:
                self._outline.errors.report(err)
                if size > _QUICK_TO_COMPILE:
                    self._outline.errors.raise_any()
        return self._sets[name.text]

    def structure(
        self, scenarios: ScenarioSet | None, *, wants_template: bool = False
    ) -> policy.StageStructure:
        by_phase = self._outline.names.by_phase and scenarios is None
        return policy.StageStructure(*size_and_points(self._outline, scenarios), wants_template, by_phase)

    def families_of(self, device: str) -> list[str]:
        """Those of a library device, or of a kind of it."""
        names, found = self._outline.names, []
        for name, sources in names.families.items():
            with contextlib.suppress(GridError):
                found += [name] * names.device(sources[0].device).is_library(device)
        return found

    def rolling(self, window: object, step: object) -> Rolling | None:
        """The model's rolling horizon, with the caller's lengths in place of its own."""
        return read_rolling(self.steps, {"window": window, "step": step}, self._outline)

    @property
    def exact_formulation(self) -> str:
        return self._outline.names.exact_formulation

    def with_sources(self, sources: Sources) -> Study:
        return Study(sources, self.formulation, self._seed)

    def with_formulation(self, formulation: str) -> Study:
        return Study(self.sources, formulation, self._seed)

    def check_text(self) -> list[Prepared]:
        """Find every error that needs neither a solver nor a working network, on two scenarios a step."""
        return self._each_step(None, network=False)

    def check_all(self, first: ScenarioSet | None, *, written_out: bool = False) -> Prepared:
        """Compile the first step, and the others on two scenarios each, to find every error before any solve."""
        return self._each_step((first,), network=True, written_out=written_out)[0]

    def _each_step(
        self, first: tuple[ScenarioSet | None] | None, *, network: bool, written_out: bool = False
    ) -> list[Prepared]:
        errors: list[GridError] = []
        prepared: list[Prepared] = []
        for step, scenarios in [(step, self.scenarios(step)) for step in self.steps]:
            check_size(self._outline, scenarios)
            if first and step is self.steps[0]:
                scenarios = first[0]
            elif scenarios and len(scenarios.labels) > 2:
                scenarios = self._pairs.setdefault(scenarios, scenarios.take(np.arange(2)))
            try:
                prepared.append(
                    self.prepare(
                        step, scenarios, {}, network=network, written_out=written_out and not prepared
                    )
                )
            except GridError as err:
                errors.append(err)
        if errors:
            raise GridError(dict.fromkeys(found for err in errors for found in err.diagnostics))
        return prepared

    def prepare(
        self,
        step: Step,
        scenarios: ScenarioSet | None,
        fixed: Mapping[str, Decided],
        *,
        network: bool = True,
        written_out: bool = False,
        wants_template: bool = False,
    ) -> Prepared:
        """A large step is compiled as a template, unless it is to be `written_out`."""
        is_own = scenarios in (None, *self._sets.values(), *self._pairs.values())
        is_kept = is_own and not fixed and not self._outline.errors.failed
        structure = self.structure(scenarios, wants_template=wants_template)
        is_template = not written_out and "template" in policy.choose_methods(structure, SolveOptions())
        prepared = self._compiled.get((step, scenarios, is_template)) if is_kept else None
        prepared = prepared or (
            self._template(step, scenarios, fixed, structure.size) if is_template else None
        )
        prepared = prepared or self.compile(step, Setting(self.formulation, scenarios, fixed=fixed))
        if is_kept:
            self._compiled[step, scenarios, is_template] = prepared
        found = network_errors(network_of(prepared.compiled)) if network else []
        if any(each.severity == "error" for each in found):
            prepared.model.errors.diagnostics += found
            prepared.model.errors.raise_any()
        if network and any(level.goals for level in prepared.levels[1:]):
            from gridlang.methods.multilevel.follower import integer_warnings

            found += integer_warnings(prepared.compiled.problem, prepared.levels)
        return evolve(prepared, warnings=(*prepared.warnings, *found))

    def _template(
        self, step: Step, scenarios: ScenarioSet | None, fixed: Mapping[str, Decided], size: int
    ) -> Prepared | None:
        """None if it must be written out, to compile or to have its errors told by period and scenario."""
        key = (self.steps.index(step), self.formulation, len(scenarios.labels) if scenarios else 0)
        setting = Setting(self.formulation, scenarios, fixed=fixed, template=True)
        known = None if fixed or self._outline.errors.failed else self.kin.templates.get(key)
        if known and (
            compiled := rebound(known[0], known[1].model, known[1].compiled, self.sources, scenarios)
        ):
            return evolve(known[1], compiled=compiled)
        for changeable in dict.fromkeys((self.kin.changeable, frozenset[str]())):
            try:
                prepared = self.compile(step, evolve(setting, changeable=changeable))
            except GridError as err:
                if not changeable and size > (
                    MOST_WRITTEN_OUT if is_template_error(err) else policy.QUICK_TO_WRITE_OUT
                ):
                    raise
            else:
                self.kin.templates.update({} if fixed else {key: (self.sources, prepared)})
                return prepared
        return None

    def _instantiation(self, setting: Setting) -> Instantiation:
        return Instantiation(self.sources, setting)

    def compile(self, step: Step, setting: Setting) -> Prepared:
        fixed = setting.fixed
        decide = [node for part in step.parts for node in part.directives("decide")]
        shared: list[str] = []
        with self._outline.errors.reporting():
            shared = decided_names(decide, self._outline)
        model = self._instantiation(evolve(setting, shared=frozenset(shared)))
        model.errors.diagnostics += self._outline.errors.diagnostics
        model.errors.failed |= self._outline.errors.failed
        compiled = compile_model(model, step.statements)
        strategies: list[Strategy] = []
        levels: list[Level] = []
        with model.errors.reporting():
            check_conditions(step, self._outline, model)
            check_decided(decide, model)
            strategies, levels = _levels(step, compiled, model)
            if compiled.late_reports:
                from gridlang.studies.late_reports import check_late_reports

                check_late_reports(model, compiled, step.statements)
        for name in fixed.keys() - compiled.decisions.keys():
            message = f"the plan holds '{name}', which is no decision of this model"
            model.errors.report(error(None, message, "use a plan made for this model"))
        model.errors.raise_any()
        leading = [node for part in step.parts if not part.leader for node in part.directives("decide")]
        named = decided_names(leading, model)
        plan = [
            name for name, chosen in compiled.decisions.items() if (chosen or name in named or name in fixed)
        ]
        return Prepared(
            step.owner.name if step.owner.span or len(step.parts) == 1 else step.parts[0].name,
            compiled,
            tuple(levels),
            strategies[step.parts.index(step.owner)],
            tuple(name for name in plan if name in compiled.values),
            model.clock[1],
            tuple(dict.fromkeys(model.errors.diagnostics)),
            model,
            step,
        )


def decision_columns(problem: Problem, names: Sequence[str]) -> Ints:
    provenance = problem.provenance
    named = np.array([origin.name in names for origin in provenance.origins])
    return np.flatnonzero(named[provenance.origin_index(problem.columns.tags)] & problem.variables)


def _goal(objective: Objective, position: int, count: int) -> Goal:
    unit, name = objective.value.shown_in, objective.name
    name = f"objective {position + 1}" if name == "objective" and count > 1 else name
    return Goal(
        name, objective.cost, objective.tag, -unit.scale if objective.maximised else unit.scale, unit.text
    )


def _levels(step: Step, compiled: Compiled, model: Context) -> tuple[list[Strategy], list[Level]]:
    """Stages that are solved jointly form one level, unless one of them is searched."""
    problem, pending = compiled.problem, list(compiled.objectives)
    own = [[pending.pop(0) for _ in range(part.objectives)] for part in step.parts]
    leading = own[step.parts.index(step.owner)]
    if step.owner.leader:
        raise error(
            step.parts[0].span, "a leader needs an objective", "add 'minimize ...' to it, or at the top level"
        )
    strategies: list[Strategy] = []
    for part, objectives in zip(step.parts, own, strict=True):
        strategies.append(
            read_strategy(part, objectives or leading, model, bool(strategies and strategies[0].search))
        )
    goals = tuple(_goal(objective, position, len(leading)) for position, objective in enumerate(leading))
    nothing = Goal("", Affine.of_constant(0), problem.objective_tag, 1.0, "")
    taken = [name for part in step.parts for name in decided_names(part.directives("decide"), model)]
    names = [name for name, chosen in compiled.decisions.items() if chosen and name not in taken]
    levels: list[Level] = []
    spans = []
    for index, (part, strategy, objectives) in enumerate(zip(step.parts, strategies, own, strict=True)):
        check_decided(strategy.searched, model)
        names += decided_names(part.directives("decide"), model)
        spans += [statement.span for statement in part.statements]
        is_followed = index + 1 < len(step.parts) and step.parts[index + 1].leader
        is_last = index + 1 == len(step.parts)
        if strategy.search or part.leader or is_followed or (is_last and (not levels or names)):
            rows = [
                s.tags
                for s in compiled.constraints
                if len(s.tags) and problem.provenance.element(int(s.tags[0])).origin.span in spans
            ]
            pursued = (_goal(objectives[0], 0, 1),) if part.leader else () if levels else goals or (nothing,)
            # A trade-off limits an objective by a row that has its tag.
            rows.append(np.array([goal.tag for goal in pursued], np.int64))
            searched = decided_names(strategy.searched, model) or names
            columns, method = decision_columns(problem, searched), strategy.reformulation
            levels.append(
                Level(part.name, part.span, pursued, columns, join(rows, np.int64), strategy.search, method)
            )
            if is_followed and (others := [name for name in names if name not in searched]):
                levels.append(Level(part.name, part.span, (), decision_columns(problem, others)))
            names, spans = [], []
    return strategies, levels
