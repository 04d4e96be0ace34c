"""A model's errors and warnings, found without building rows: at once for a keystroke, and in full after a pause."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gridlang.diagnostics import Diagnostic, GridError
from gridlang.ir import Affine, ProblemBuilder, TemplateBuilder
from gridlang.lsp.reading import EditorSources, Reading
from gridlang.lsp.scenarios import KeptSets
from gridlang.methods import policy
from gridlang.methods.runtime import SolveOptions
from gridlang.semantics import Family, Instantiation, Objective, ScenarioSet, Scope, Setting, compiler
from gridlang.semantics.checks import check
from gridlang.semantics.lifting import is_template_error
from gridlang.semantics.members import measured
from gridlang.semantics.size import check_room, check_size, out_of_memory
from gridlang.studies.preparation import Study
from gridlang.studies.stages import Step, check_decided, decided_names
from gridlang.studies.strategy import read_strategy
from gridlang.syntax import tree as t


class _NoRows(ProblemBuilder):
    def add_rows(self, rows: object, wanted: object = True) -> None:
        """Rows serve only a solver."""

    def require(self, body: Affine, tags: object, *, equality: bool = False) -> None:
        """Likewise."""


class _NoRowsInTemplate(_NoRows, TemplateBuilder):
    pass


class Rowless(Instantiation):
    """It also stops as soon as its reading is cancelled."""

    def __init__(self, sources: EditorSources, setting: Setting) -> None:
        self._sources, self._reading = sources, sources.reading
        super().__init__(sources, setting)

    def _builder(self, setting: Setting) -> ProblemBuilder:
        return _NoRowsInTemplate(setting.probabilities) if setting.template else _NoRows()

    def with_setting(self, setting: Setting) -> Instantiation:
        return Rowless(self._sources, setting)

    def evaluate(self, node: t.Expression, scope: Scope) -> object:
        self._reading.go_on()
        return super().evaluate(node, scope)


def quick(reading: Reading) -> list[Diagnostic]:
    """What the model's own text leads to. The library's equations are evaluated only as far as that uses them."""
    return _gathered(reading, is_thorough=False)


def thorough(reading: Reading) -> list[Diagnostic]:
    """All that `gridlang check` finds, but for what is not convex: that is told from the rows."""
    return _gathered(reading, is_thorough=True)


def _gathered(reading: Reading, *, is_thorough: bool) -> list[Diagnostic]:
    sources, found = reading.sources(), list[Diagnostic]()
    if reading.root.source.library:
        return list(sources.main.errors)
    checks = None
    try:
        with np.errstate(all="ignore"):
            checks = _Checks(sources, renews=is_thorough)
            found += checks.whole() if is_thorough else checks.own_text()
    except GridError as err:
        found += err.diagnostics
    except MemoryError:
        found += out_of_memory().diagnostics
    # The compiler drops the warnings of a model that has errors.
    logs = [model.errors.diagnostics for model in checks.models] if checks else []
    return list(dict.fromkeys([*found, *(each for log in logs for each in log if each.severity != "error")]))


class _Checks(Study):
    def __init__(self, sources: EditorSources, *, renews: bool) -> None:
        self._sources, self._renews, self.models = sources, renews, list[Instantiation]()
        super().__init__(sources, None, 0)

    def scenarios(self, step: Step) -> ScenarioSet | None:
        """They are made from the outline, whose families are built already."""
        name, outline = step.scenarios, self._outline
        if name and name.text not in self._sets and name.text in outline.names.declared("scenarios"):
            from gridlang.uncertainty.outcomes import as_scenario_set
            from gridlang.uncertainty.sets import named_set

            check_size(outline, None)
            self._sets[name.text] = None
            outline.memo = KeptSets(outline, self._sources.reading, renews=self._renews)
            with outline.errors.reporting(span=name.span):
                outcomes = named_set(outline, name, self._seed)
                self._sets[name.text] = None if outcomes is None else as_scenario_set(outcomes)
        return super().scenarios(step)

    def _instantiation(self, setting: Setting) -> Instantiation:
        self.models.append(Rowless(self._sources, setting))
        return self.models[-1]

    def whole(self) -> Iterator[Diagnostic]:
        for prepared in self._each_step(None, network=True):
            yield from prepared.warnings

    def own_text(self) -> Iterator[Diagnostic]:
        for step in self.steps:
            model = self._model(step)
            if step is self.steps[0]:
                _check_definitions(model)
            _check_statements(model, step)
            model.errors.diagnostics += self._outline.errors.diagnostics
            try:
                model.errors.raise_any()
            except GridError as err:
                yield from (each for each in err.diagnostics if not is_template_error(GridError([each])))

    def _model(self, step: Step) -> Instantiation:
        scenarios: ScenarioSet | None = self.scenarios(step)
        if scenarios and len(scenarios.labels) > 2:
            scenarios = scenarios.take(np.arange(2))
        structure, shared = self.structure(scenarios), []
        is_template = "template" in policy.choose_methods(structure, SolveOptions())
        with self._outline.errors.reporting():
            shared = decided_names(_decided(step), self._outline)
        model = self._instantiation(Setting(None, scenarios, frozenset(shared), template=is_template))
        if not is_template:
            check_room(model, structure.size)
        return model


def _decided(step: Step) -> list[t.Expression]:
    return [node for part in step.parts for node in part.directives("decide")]


@contextlib.contextmanager
def _reporting(model: Instantiation, statement: t.Statement) -> Iterator[None]:
    """What is known only after solving is left to the thorough check."""
    with model.errors.reporting(span=statement.span), compiler._put_off("", []):
        yield


def _check_definitions(model: Instantiation) -> None:
    with model.errors.reporting():
        _ = model.clock, model.names.formulation
    for definition in model.names.definitions.values():
        with _reporting(model, definition):
            model.named(definition.name)
    for name, sources in model.names.families.items():
        with model.errors.reporting(span=sources[0].use):
            _check_family(model, model.family(name, sources[0].use))
    compiler._check_the_unused(model)
    for report in model.names.declared("report").values():
        _check_statement(model, report)


def _check_family(model: Instantiation, family: Family) -> None:
    """Its parameters with their checks, and the statements that the model itself gives its device."""
    model.assignments.check_names(family)
    device, given = family.device, model.assignments.of(family)
    written = [each.name.text for each in given if not each.name.span.source.library]
    needed = [name for name, param in device.params.items() if not param.value]
    for part in device.parts:
        statement = part.statement
        is_own = not statement.span.source.library
        with model.errors.reporting(family):
            if isinstance(statement, t.Constraint):
                is_check = statement.keyword == "check"
                if (is_own or (is_check and written)) and (
                    scope := model.members.scope(family, part, "check")
                ):
                    check(statement, scope) if is_check else compiler._apply(statement, scope, [])
            elif is_own and isinstance(statement, t.Flow):
                model.members.flow(family, part)
            elif is_own and isinstance(statement, t.Declaration) and statement.keyword != "report":
                model.members.whole(family, statement.name.text)
    for name in dict.fromkeys((*written, *needed)):
        if name in device.params or name in model.assignments.local_names(family):
            with model.errors.reporting(family):
                model.members.whole(family, name)


def _check_statements(model: Instantiation, step: Step) -> None:
    for statement in step.statements:
        _check_statement(model, statement)
    objectives: list[list[Objective]] = []
    for part in step.parts:
        objectives.append([])
        for goal in (each for each in part.statements if isinstance(each, t.Goal)):
            with model.errors.reporting(span=goal.span):
                objectives[-1] += [compiler._objective(model, goal, node) for node in goal.objectives]
    if model.errors.failed or any(each.severity == "error" for each in model.errors.diagnostics):
        return
    with model.errors.reporting():
        check_decided(_decided(step), model)
        is_ranked = False
        for part, own in zip(step.parts, objectives, strict=True):
            strategy = read_strategy(part, own or objectives[step.parts.index(step.owner)], model, is_ranked)
            is_ranked |= part is step.parts[0] and strategy.search is not None
            check_decided(strategy.searched, model)


def _check_statement(model: Instantiation, statement: t.Statement) -> None:
    if isinstance(statement, t.Constraint):
        with model.errors.reporting(span=statement.span):
            compiler._apply(statement, Scope(model, "constraint"), [])
    elif isinstance(statement, t.Definition) and statement.value:
        with _reporting(model, statement):
            measured(statement.value, Scope(model, statement.name.text))
