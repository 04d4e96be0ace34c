"""One compilation of a model: its top-level names, each evaluated once, and the faults found so far."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar, cast

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints
from gridlang.diagnostics import Diagnostic, GridError, Span, at_user_line, error
from gridlang.ir.builder import ProblemBuilder
from gridlang.semantics import expressions, units
from gridlang.semantics.assignments import Assignments
from gridlang.semantics.blame import blamed
from gridlang.semantics.constraints import Limit
from gridlang.semantics.definitions import define, overriding_sets
from gridlang.semantics.families import build_family
from gridlang.semantics.members import Members
from gridlang.semantics.namespace import Namespace
from gridlang.semantics.scope import Family, Scope
from gridlang.semantics.setting import Setting
from gridlang.semantics.sources import Sources
from gridlang.semantics.values import Data, Frame, Value
from gridlang.syntax import tree as t

MOST_PERIODS = 1_000_000
MOST_CALLS = 10_000
_LONG_CHAIN = "this depends on too long a chain of definitions"
_T = TypeVar("_T")


class Instantiation:
    def __init__(self, sources: Sources, setting: Setting) -> None:
        self.setting = setting
        self.builder = ProblemBuilder()
        self.diagnostics: list[Diagnostic] = []
        self.variables: list[tuple[Ints, units.Dimension]] = []
        self.decisions: dict[str, bool] = {}
        """The name of each decision, and whether it is a `choose`."""
        self.outcomes: dict[str, Value] = {}
        """What `expect`, `cvar` and the like are applied to, by its text, where that is one number a scenario."""
        self.limits: list[Limit] = []
        self.members, self.assignments = Members(self), Assignments(self)
        self.sets: list[t.Set] = []
        self.failed = False
        self.reduces_data = False
        """Whether a constant has been made from several scenarios, of which the IR shows no trace."""
        self.refused: list[Family] = []
        """Families that fail a check. What their values then break in the library is not reported."""
        self._known: dict[Hashable, object] = {}
        self._open: dict[Hashable, str] = {}
        self._calls = 0

        self.names = Namespace(sources, self.diagnostics)
        self.names.formulation_override = setting.formulation
        self.names.collect(self._decide)
        self.sets = self.names.of_kind(t.Set)
        with self.reporting():
            self.sets += overriding_sets(self.names)

    def once(
        self,
        key: Hashable,
        name: str,
        asked_at: t.Node | None,
        family: Family | None,
        compute: Callable[[], _T],
    ) -> _T:
        """Remember a result, or its failure, so that a fault is found once however often its name is used."""
        if key in self._open:
            circle = " -> ".join([*list(self._open.values())[list(self._open).index(key) :], name])
            raise error(
                asked_at.span if asked_at else None,
                f"'{name}' depends on itself: {circle}",
                "break the circle, perhaps with a 'var' and a constraint",
            )
        if key not in self._known:
            self._open[key] = name
            try:
                self._known[key] = compute()
            except GridError as fault:
                self._known[key] = _tied_to(family, fault)
            finally:
                del self._open[key]
        found = self._known[key]
        if isinstance(found, GridError):
            raise GridError(found.diagnostics)
        return cast(_T, found)

    def release(self) -> None:
        """Let go of everything. The parts refer to each other, so they would otherwise wait for the collector."""
        vars(self).clear()

    def report(self, fault: GridError, family: Family | None = None) -> None:
        self.failed = True
        self.diagnostics += _tied_to(family, fault).diagnostics

    @contextlib.contextmanager
    def reporting(self, family: Family | None = None, span: Span | None = None) -> Iterator[None]:
        """Note a fault and carry on."""
        try:
            yield
        except GridError as fault:
            self.report(fault, family)
        except RecursionError:
            # Every later link of the chain would say the same.
            if not any(found.message == _LONG_CHAIN for found in self.diagnostics):
                place = span or (family.use if family else None)
                self.report(error(place, _LONG_CHAIN, "define each name before it is used"))

    def raise_faults(self) -> None:
        following = {f"in the library, for {_title(family)}" for family in self.refused}
        errors = [
            found
            for found in dict.fromkeys(self.diagnostics)
            if found.severity == "error" and not any(note in following for note, _ in found.notes)
        ]
        if errors or self.failed:
            errors = blamed(self, errors)
            files = list(dict.fromkeys(found.file for found in errors))
            raise GridError(
                sorted(
                    errors, key=lambda found: (files.index(found.file), found.line or 0, found.column or 0)
                )
            )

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
        return self.once(
            name, name, word, None, lambda: define(self.names.definitions[name], Scope(self, name))
        )

    def family(self, name: str, span: Span) -> Family:
        if name not in self.names.families:
            raise error(
                span, "the model has no buses", "add 'network ieee33', or 'bus 1, 2, 3 { nominal = 10 kV }'"
            )
        sources = self.names.families[name]
        return self.once(
            name, name, t.Node(span), None, lambda: build_family(Scope(self, name, sources[0].use), sources)
        )

    @property
    def clock(self) -> tuple[int | None, float]:
        """The number of periods, if the model has time, and their length in hours."""

        def compute() -> tuple[int | None, float]:
            for statement in self.names.of_kind(t.Directive, "time"):
                scope, (count, length) = Scope(self, "time"), statement.values
                periods = expressions.whole_number(count, scope, "the number of periods", 1, MOST_PERIODS)
                duration = expressions.scalar(length, scope)
                if duration.dimension != units.TIME or not 0 < duration.numbers.item() < np.inf:
                    raise error(
                        length.span,
                        "the length of a period must be a positive time",
                        "write for example '1 h' or '15 min'",
                    )
                return periods, float(duration.numbers.item())
            return None, 1.0

        return self.once(("clock",), "time", None, None, compute)

    @property
    def probabilities(self) -> Floats:
        return self.setting.scenarios.probabilities if self.setting.scenarios else np.ones(1)

    def over_time(self, data: Data, span: Span) -> Value:
        periods, count = self.clock[0], len(data.numbers)
        if count != (periods or 1):
            has = f"{periods} periods" if periods else "no 'time' statement"
            raise error(
                span,
                f"{data.name} has {count} values, but the model has {has}",
                f"give one value a period, or write 'time {count} periods of 1 h'",
            )
        return evolve(Value.of(data.numbers, data.dimension, Frame(periods=periods)), unit=data.unit)

    def in_scenarios(self, name: str, value: Value) -> Value:
        """A parameter's value with the scenarios' overrides applied."""
        for override in self.setting.scenarios.overrides if self.setting.scenarios else ():
            if override.target == name:
                algebra = Scope(self, name).at(t.Node(Span(self.names.sources.main.file.source)))
                unit, value = value.unit, algebra.add(algebra.multiply(value, override.gain), override.offset)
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
        return bool(expressions.holds_for_instances(condition, Scope(self, "if"))[0])


def _tied_to(family: Family | None, fault: GridError) -> GridError:
    if family is None:
        return fault
    return GridError(at_user_line(found, family.use, _title(family)) for found in fault.diagnostics)


def _title(family: Family) -> str:
    return f"{family.device.name} '{family.name}'"
