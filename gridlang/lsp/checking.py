"""A model's errors and warnings, found without building rows: at once for a keystroke, and in full after a pause."""

import functools
from collections.abc import Callable, Iterable, Iterator, Set

import numpy as np

from gridlang.diagnostics import Diagnostic, GridError, Span
from gridlang.ir import Affine, ProblemBuilder, TemplateBuilder
from gridlang.lsp import own_text
from gridlang.lsp.reading import EditorSources, Reading
from gridlang.lsp.scenarios import KeptSets
from gridlang.methods import policy
from gridlang.methods.runtime import SolveOptions
from gridlang.semantics import Instantiation, ScenarioSet, Scope, Setting
from gridlang.semantics.lifting import is_template_error
from gridlang.semantics.size import check_room, check_size, out_of_memory
from gridlang.studies.preparation import Study
from gridlang.studies.stages import Step, decided_names
from gridlang.syntax import tree as t

_Early = Callable[[list[Diagnostic]], None]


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


def quick(
    reading: Reading, edited: Set[tuple[str, int]] = frozenset(), early: _Early = lambda _: None
) -> list[Diagnostic]:
    """What the model's own text leads to. The library's equations are evaluated only as far as that uses them.

    The `edited` lines, each with its file's name, are checked first. `early` is given the first errors at once.
    """
    if errors := reading.sources().main.errors:
        early(list(errors))
    return _gathered(reading, lambda checks: checks.own_text(edited, None if errors else early), renews=False)


def thorough(reading: Reading) -> list[Diagnostic]:
    """What `gridlang check` finds, but for what is told from the rows, such as a term that is not convex."""
    return _gathered(reading, _Checks.whole, renews=True)


def _gathered(
    reading: Reading, run: Callable[["_Checks"], Iterable[Diagnostic]], *, renews: bool
) -> list[Diagnostic]:
    sources, found = reading.sources(), list[Diagnostic]()
    if reading.root.source.library:
        return list(sources.main.errors)
    checks = None
    try:
        with np.errstate(all="ignore"):
            checks = _Checks(sources, renews=renews)
            found += run(checks)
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

    def own_text(self, edited: Set[tuple[str, int]], early: _Early | None) -> list[Diagnostic]:
        def is_edited(span: Span) -> bool:
            return any(
                name == span.source.name and span.line <= line <= span.end_line for name, line in edited
            )

        models = {step: self._model(step) for step in self.steps}
        tasks = [*own_text.of_definitions(models[self.steps[0]])]
        tasks += [task for step, model in models.items() for task in own_text.of_step(model, step)]
        for step, model in models.items():
            # These come last, unless they are what is being written.
            lines = [
                node.span
                for part in step.parts
                for word in ("solve", "pick")
                for node in part.directives(word)
            ]
            if any(map(is_edited, lines)):
                tasks.append(own_text.Task(lines, functools.partial(own_text.check_strategies, model, step)))
        for task in sorted(tasks, key=lambda each: not any(map(is_edited, each.spans))):
            if early and (found := self._errors()):
                early(found)
                early = None
            task.run()
        for step, model in models.items() if not self._errors() else ():
            own_text.check_strategies(model, step)
        return self._errors()

    def _errors(self) -> list[Diagnostic]:
        found: list[Diagnostic] = []
        for model in self.models:
            try:
                model.errors.raise_any()
            except GridError as err:
                found += [each for each in err.diagnostics if not is_template_error(GridError([each]))]
        return found

    def _model(self, step: Step) -> Instantiation:
        scenarios: ScenarioSet | None = self.scenarios(step)
        if scenarios and len(scenarios.labels) > 2:
            scenarios = scenarios.take(np.arange(2))
        structure, shared = self.structure(scenarios), []
        is_template = "template" in policy.choose_methods(structure, SolveOptions())
        with self._outline.errors.reporting():
            shared = decided_names(own_text.decided(step), self._outline)
        model = self._instantiation(Setting(None, scenarios, frozenset(shared), template=is_template))
        if not is_template:
            check_room(model, structure.size)
        return model
