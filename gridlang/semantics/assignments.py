"""Which assignment gives each instance its parameter: its declaration, a `set`, or a device that stands on it."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints
from gridlang.diagnostics import Diagnostic, GridError, Span, error, listing, suggest
from gridlang.semantics import bare_numbers, expressions
from gridlang.semantics.devices import DeviceType
from gridlang.semantics.families import field_assignments
from gridlang.semantics.labels import fixed_instances
from gridlang.semantics.parameters import conform, evaluate_given, for_instances, merge
from gridlang.semantics.scope import Assignment, Context, Earlier, Family, Scope, Selection
from gridlang.semantics.values import Axis, Frame, Objects, Value
from gridlang.syntax import tree as t


class Assignments:
    def __init__(self, model: Context) -> None:
        self._model = model
        self._lists: dict[Family, list[Assignment]] = {}

    def of(self, family: Family) -> list[Assignment]:
        if family not in self._lists:
            found = [*self._of_parts(family.device, family.name, on_self=True), *family.assignments]
            for statement in self._model.sets:
                if self.root(statement.target) == family.name:
                    found += self._fields(statement, None)
            self._lists[family] = found + self._driving(family)
        return self._lists[family]

    def local_names(self, family: Family) -> list[str]:
        return [assignment.name.text for assignment in self.of(family) if assignment.local]

    def root(self, node: t.Expression) -> str | None:
        """The family that a selection is from, told without evaluating it."""
        for _ in range(100):
            if isinstance(node, t.Select):
                node = node.owner
            elif isinstance(node, t.Word):
                alias = self._model.names.definitions.get(node.text)
                if not isinstance(alias, t.Definition) or not alias.value:
                    return node.text if node.text in self._model.names.families else None
                node = alias.value.value
        return None

    def check_names(self, family: Family) -> None:
        params, locals_ = family.device.params, self.local_names(family)
        for assignment in self.of(family):
            name, device = assignment.name, family.device
            keyword = device.keyword_of(name.text)
            if assignment.local and (keyword or name.text in family.ports):
                found = Diagnostic(
                    name.span,
                    f"a {device.name} already has a '{name.text}'",
                    "leave out 'let', or use another name",
                )
            elif keyword not in ("param", None):
                mend = f"to hold it, write 'constraint {family.name}.{name.text} == ...'"
                found = Diagnostic(
                    name.span, f"'{name.text}' is a result of a {device.name}, not a parameter", mend
                )
            elif keyword is None and name.text not in locals_:
                mend = suggest(name.text, params, f"it has {listing(params, 30)}")
                found = Diagnostic(name.span, f"{device.name} has no parameter '{name.text}'", mend)
            else:
                continue
            self._model.errors.report(
                GridError([found]),
                self._model.family(assignment.driver, name.span) if assignment.driver else family,
            )

    def final(self, family: Family, name: str) -> Value | Objects:
        value = self.value(family, name, len(self.of(family)))
        return self._model.in_scenarios(f"{family.name}.{name}", value) if isinstance(value, Value) else value

    def value(self, family: Family, name: str, count: int) -> Value | Objects:
        """The parameter after the first `count` assignments to the family."""
        open_, pieces = np.ones(len(family.labels), bool), []
        for position in reversed(range(count)):
            if self.of(family)[position].name.text == name:
                index, given = self.given(family, position)
                still = np.flatnonzero(open_[index])
                open_[index] = False
                if len(still):
                    pieces.append((index[still], given.pick(still, _axis(family, index[still]))))
        declared, scope = (
            family.device.params.get(name),
            Scope(self._model, f"{family.name}.{name}", family.use),
        )
        if declared and (open_.any() or not pieces):
            pieces.append(
                (np.flatnonzero(open_), self._default(family, declared, np.flatnonzero(open_), scope))
            )
        index = np.arange(len(open_)) if declared else np.flatnonzero(~open_)
        return merge(
            [(np.searchsorted(index, at), piece) for at, piece in pieces],
            _axis(family, index),
            family.use,
            scope,
        )

    def place_of(self, family: Family, names: set[str], instance: int) -> Span:
        """The last line that gave the instance one of these parameters."""
        for position, assignment in reversed(list(enumerate(self.of(family)))):
            if assignment.name.text in names:
                for row in np.flatnonzero(self.given(family, position)[0] == instance).tolist():
                    span = assignment.spans[row if len(assignment.spans) > 1 else 0]
                    if not span.source.library:
                        return span
        return family.spans[instance]

    def _fields(self, statement: t.Set, driver: str | None) -> list[Assignment]:
        try:
            for row in statement.fields.rows[:1]:
                raise error(
                    row[0].span if row else statement.span,
                    "'set' takes fields, not a table",
                    "write 'set family[label] { name = value }'",
                )
            return field_assignments(statement.fields, statement, driver)
        except GridError as err:
            self._model.errors.report(err)
            return []

    def _driving(self, family: Family) -> list[Assignment]:
        found = []
        for name, (source, *_) in self._model.names.families.items():
            content = source.content
            if (
                isinstance(content, t.Family)
                and content.placement == "on"
                and self.root(content.places[0]) == family.name
            ):
                try:
                    device = self._model.names.device(source.device)
                except GridError:
                    continue
                found += self._of_parts(device, name, on_self=False)
        return found

    def _of_parts(self, device: DeviceType, family: str, *, on_self: bool) -> list[Assignment]:
        """A device sets parameters of its host, or with `set self` its own, which any other value overrides."""
        sets = (part.statement for part in device.parts if isinstance(part.statement, t.Set))
        wanted = (
            each
            for each in sets
            if (isinstance(each.target, t.Word) and each.target.text == "self") == on_self
        )
        return [found for each in wanted for found in self._fields(each, family)]

    def given(self, family: Family, position: int) -> tuple[Ints, Value | Objects]:
        assignment = self.of(family)[position]
        name = assignment.name

        def compute() -> tuple[Ints, Value | Objects]:
            earlier = Earlier(family.name, frozenset([name.text]), position)
            scope = Scope(
                self._model, f"{family.name}.{name.text}", family.use, members_first=False, earlier=earlier
            )
            index, scope = self._place(family, position, scope)
            assert scope.axis is not None
            if assignment.driver and not len(index) and name.span.source.library:
                return index, Value.of(np.empty(0), None, Frame(instances=scope.axis))
            node = assignment.value if isinstance(assignment.value, t.Expression) else name
            found: object = assignment.value
            if isinstance(found, t.Expression):
                found = evaluate_given(found, scope)
            elif isinstance(found, Value):
                found = evolve(found, frame=Frame(instances=scope.axis))
            declared = family.device.params.get(name.text)
            if declared and isinstance(assignment.value, Value):
                bare_numbers.warn_of_column(assignment.value, name, declared, scope)
            value = (
                conform(found, declared, node, scope)
                if declared
                else expressions.as_value(found, node, scope)
            )
            return index, for_instances(value, scope.axis, node.span)

        owner = self._model.family(assignment.driver, name.span) if assignment.driver else family
        return self._model.memo.once((family, position), f"{family.name}.{name.text}", name, owner, compute)

    def _place(self, family: Family, position: int, scope: Scope) -> tuple[Ints, Scope]:
        """The instances that an assignment reaches, and the scope of its value."""
        assignment = self.of(family)[position]
        target = assignment.target
        if not isinstance(target, t.Set):
            return target, scope.within(family.select(target))
        if assignment.driver:
            driver = self._model.family(assignment.driver, target.span)
            part = next(part for part in driver.device.parts if part.statement is target)
            inner = self._model.members.scope(driver, part, assignment.name.text)
            if inner is None:
                return np.empty(0, np.int64), scope.within(family.select(np.empty(0, np.int64)))
            return _instances(target.target, inner).index, evolve(inner, earlier=scope.earlier)

        first = next(at for at, other in enumerate(self.of(family)) if other.target is target)
        before = evolve(scope, earlier=Earlier(family.name, None, first))
        index = _instances(target.target, before).index
        if isinstance(target.target, t.Word) and target.target.text == family.name:
            for part in family.device.parts:
                keep = part.statement
                if isinstance(keep, t.Keep) and assignment.name.text in [word.text for word in keep.names]:
                    index = index[
                        ~expressions.holds_for_instances(keep.condition, before.within(family.select(index)))
                    ]
        return index, scope.within(family.select(index))

    def _default(self, family: Family, declared: t.Definition, index: Ints, scope: Scope) -> Value | Objects:
        scope, name = scope.within(family.select(index)), declared.name.text
        assert scope.axis is not None
        kind = declared.unit.text if declared.unit else ""
        if declared.value:
            found = evaluate_given(declared.value.value, scope)
        elif len(index):
            if any(
                suggest(a.name.text, [name])
                for a in self.of(family)
                if a.name.text not in family.device.members
            ):
                raise GridError(())
            example = {"bool": "true", "text": '"..."', "integer": "1", "": "1"}.get(kind, f"1 {kind}")
            which = (
                f"'{family.name}'"
                if len(index) == len(family.labels)
                else f"{family.name}[{listing(scope.axis.labels)}]"
            )
            span = family.use if len(index) == len(family.labels) else family.spans[index[0]]
            raise error(span, f"{which} needs a value for '{name}'", f"add for example '{name} = {example}'")
        else:
            found = Objects(()) if kind == "text" or declared.curve_unit else Value.of(0, None)
        node = declared.value.value if declared.value else declared.name
        return for_instances(conform(found, declared, node, scope), scope.axis, node.span)


def _axis(family: Family, index: Ints) -> Axis:
    return Axis(family.name, family.labels, index, family.by_bus)


def _instances(node: t.Expression, scope: Scope) -> Selection:
    return fixed_instances(expressions.evaluate(node, scope), node, "set", "set load[10, 12] { ... }")
