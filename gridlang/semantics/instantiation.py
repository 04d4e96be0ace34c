"""One compilation of a model: its top-level names, each evaluated once."""

from __future__ import annotations

import functools

from attrs import evolve

from gridlang.diagnostics import Span, error
from gridlang.ir import ProblemBuilder, TemplateBuilder
from gridlang.semantics import evaluator, expressions, past
from gridlang.semantics.assignments import Assignments
from gridlang.semantics.blame import blamed
from gridlang.semantics.calendar import Calendar, read_calendar
from gridlang.semantics.compiled import Output
from gridlang.semantics.definitions import define, overriding_sets
from gridlang.semantics.errors import ErrorLog, Memo
from gridlang.semantics.families import build_family
from gridlang.semantics.lifting import lifted
from gridlang.semantics.members import Members
from gridlang.semantics.namespace import Namespace
from gridlang.semantics.scope import Family, Scope
from gridlang.semantics.setting import Setting
from gridlang.semantics.solved import solved_value
from gridlang.semantics.sources import Sources
from gridlang.semantics.values import Data, Frame, Value
from gridlang.syntax import tree as t

MOST_CALLS = 10_000


class Instantiation:
    """It joins the parts of a `Context`, and keeps no state of its own but the count of calls."""

    def __init__(self, sources: Sources, setting: Setting) -> None:
        self.setting, self.output, self.memo = setting, Output(self._builder(setting)), Memo()
        self.errors = ErrorLog(functools.partial(blamed, self))
        self.members, self.assignments = Members(self), Assignments(self)
        self.sets: list[t.Set] = []
        self._calls = 0
        self.names = Namespace(sources, self.errors.diagnostics)
        self.names.formulation_override = setting.formulation
        self.names.collect(self._decide)
        self.names.add_implied()
        self.sets = self.names.of_kind(t.Set)
        with self.errors.reporting():
            self.sets += overriding_sets(self.names)

    def _builder(self, setting: Setting) -> ProblemBuilder:
        return TemplateBuilder(setting.probabilities) if setting.template else ProblemBuilder()

    def evaluate(self, node: t.Expression, scope: Scope) -> object:
        return evaluator.evaluate(node, scope)

    def with_setting(self, setting: Setting) -> Instantiation:
        return Instantiation(self.names.sources, setting)

    def count_call(self, span: Span) -> None:
        self._calls += 1
        if self._calls > MOST_CALLS:
            raise error(
                span, f"the model makes more than {MOST_CALLS:,} function calls", "use less recursion"
            )

    def named(self, word: t.Word) -> object:
        name = word.text
        if name in self.names.families:
            return self.family(name, word.span).select()
        return self.memo.once(
            name,
            name,
            word,
            None,
            lambda: solved_value(self, name) or define(self.names.definitions[name], Scope(self, name)),
        )

    def family(self, name: str, span: Span) -> Family:
        if name not in self.names.families:
            raise error(
                span, "the model has no buses", "add 'network ieee33', or 'bus 1, 2, 3 { nominal = 10 kV }'"
            )
        sources = self.names.families[name]
        return self.memo.once(
            name, name, t.Node(span), None, lambda: build_family(Scope(self, name, sources[0].use), sources)
        )

    @property
    def calendar(self) -> Calendar:
        def compute() -> Calendar:
            if not (statements := self.names.of_kind(t.Directive, "time")):
                return Calendar()
            scope = Scope(self, "time")
            found = past.read_once(statements[0], scope, lambda: read_calendar(statements[0], scope))
            if isinstance(self.output.builder, TemplateBuilder):
                self.output.builder.periods = found.periods or 1
            return found

        return self.memo.once(("clock",), "time", None, None, compute)

    @property
    def clock(self) -> tuple[int | None, float]:
        """The number of periods, if the model has time, and their length in hours. A window has only its own."""
        calendar, window = self.calendar, self.setting.window
        return window.count if window else calendar.periods, calendar.hours

    @property
    def points(self) -> Frame:
        """The frame of a value that differs at each operating point."""
        labels, periods = self.setting.scenarios.labels if self.setting.scenarios else None, self.clock[0]
        return (
            Frame(labels and labels[:1], periods and 1) if self.setting.template else Frame(labels, periods)
        )

    def over_time(self, data: Data, span: Span) -> Value:
        periods, count = self.calendar.periods, len(data.numbers)
        if count != (periods or 1):
            has = f"{periods} periods" if periods else "no 'time' statement"
            raise error(
                span,
                f"{data.name} has {count} values, but the model has {has}",
                f"give one value a period, or write 'time {count} periods of 1 h'",
            )
        value = evolve(
            Value.of(data.numbers, data.dimension, Frame(None, periods, data.instances)), unit=data.unit
        )
        return lifted(self._in_window(value), self.output.builder)

    def _in_window(self, value: Value) -> Value:
        window = self.setting.window
        return (
            value.in_periods(slice(window.first, window.first + window.count))
            if window and value.frame.periods
            else value
        )

    def in_scenarios(self, name: str, value: Value) -> Value:
        """A parameter's value with the scenarios' overrides applied."""
        for override in self.setting.scenarios.overrides if self.setting.scenarios else ():
            if override.target == name:
                algebra = Scope(self, name).at(t.Node(Span(self.names.sources.main.file.source)))
                _ = self.clock  # A template's builder learns its periods from this.
                gain, offset = (
                    lifted(self._in_window(each), algebra.builder)
                    for each in (override.gain, override.offset)
                )
                unit, value = value.unit, algebra.add(algebra.multiply(value, gain), offset)
                value = evolve(value, unit=unit)
        return value

    def _decide(self, condition: t.Expression) -> bool:
        for word in t.walk(condition):
            if isinstance(word, t.Word) and word.text in self.names.families:
                raise error(
                    word.span,
                    "an 'if' around statements can test only params",
                    "use a condition in a selection: 'set load[p > 100 kW] { ... }'",
                )
        return expressions.holds(condition, Scope(self, "if"))
