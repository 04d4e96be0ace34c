"""The members of families, each evaluated once for all its instances and only when it is needed."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints
from gridlang.diagnostics import GridError, Span, error, listing, suggest
from gridlang.semantics import expressions
from gridlang.semantics.devices import Guards, Part
from gridlang.semantics.parameters import for_instances, in_unit, merge
from gridlang.semantics.scope import Context, Family, Scope, Selection
from gridlang.semantics.solved import solved_value, too_early
from gridlang.semantics.values import Axis, Frame, Objects, Value
from gridlang.semantics.variables import declare
from gridlang.syntax import tree as t


class Members:
    def __init__(self, model: Context) -> None:
        self._model = model

    def names(self, family: Family) -> list[str]:
        device = family.device
        return [
            *family.ports,
            *device.references,
            *device.members,
            *self._model.assignments.local_names(family),
        ]

    def declares(self, family: str, name: str) -> bool:
        try:
            return name in self._model.names.device(self._model.names.families[family][0].device).members
        except GridError:
            return False

    def of(self, instances: Selection, word: t.Word, scope: Scope) -> object:
        """`instances.word`. Asked of a whole family, a member that only some have is over just those."""
        family, name = instances.family, word.text
        if name in family.ports or name in family.device.references:
            return self.followed(instances, name)
        is_late = name not in self.names(family)
        if is_late and name not in family.device.after_solving:
            every = (*self.names(family), *family.device.after_solving)
            public = [known for known in every if not known.startswith("_")]
            message = f"{family.device.name} '{family.name}' has no member '{name}'"
            raise error(word.span, message, suggest(name, public, f"it has {listing(public, 30)}"))
        earlier = scope.earlier
        if is_late:
            value: Value | Objects = self._after_solving(family, word)
        elif earlier and earlier.family == family.name and name in (earlier.names or family.device.params):
            value = self._model.assignments.value(family, name, earlier.count)
        else:
            value = self.whole(family, name, word)
        axis, wanted = value.frame.instances if isinstance(value, Value) else value.instances, instances.axis
        assert axis is not None
        positions = axis.positions(Axis(axis.family, axis.family_labels, instances.index))
        if (positions < 0).any():
            if wanted is None or wanted.own:
                label = instances.labels[int(np.argmin(positions))]
                raise error(
                    word.span,
                    f"{family.name}[{label}] has no '{name}'",
                    "it exists only under an 'if' that this instance does not meet",
                )
            positions, wanted = positions[positions >= 0], wanted.take(positions >= 0)
        return value.pick(positions, wanted)

    def followed(self, instances: Selection, name: str) -> Selection:
        """Where a port or a reference leads."""
        if name in (family := instances.family).ports:
            return instances.port(name)
        node, scope = (
            family.device.references[name],
            Scope(self._model, name, family.use, family.select(own=True)),
        )
        found = self._model.memo.once(
            (family, node), name, node, family, lambda: expressions.evaluate(node, scope)
        )
        assert isinstance(found, Selection)
        return Selection(found.family, found.index[instances.index], instances.axis)

    def whole(self, family: Family, name: str, asked_at: t.Node | None = None) -> Value | Objects:
        def compute() -> Value | Objects:
            keyword = family.device.keyword_of(name)
            if found := solved_value(self._model, f"{family.name}.{name}", family):
                return found
            if keyword in ("param", None):
                return self._model.assignments.final(family, name)
            return self._total(family, name) if keyword == "total" else self._defined(family, name)

        return self._model.memo.once((family, name), f"{family.name}.{name}", asked_at, family, compute)

    def _after_solving(self, family: Family, word: t.Word) -> Value:
        """A device's report, or the shadow price of one of its constraints."""
        name, statement = f"{family.name}.{word.text}", family.device.after_solving[word.text]
        if self._model.setting.solved is None:
            raise too_early(name, word.span)
        if found := solved_value(self._model, name, family):
            return found
        if not (isinstance(statement, t.Definition) and statement.value):
            raise error(
                word.span,
                f"there is no price for '{name}'",
                "name a constraint that the model has, and solve it",
            )
        own, axis = family.select(own=True), family.select().axis
        assert axis is not None
        value = measured(statement.value, Scope(self._model, name, word.span, own))
        return value.over(value.frame.with_instances(axis))

    def flows_into(self, name: str, span: Span) -> Iterator[tuple[Family, Part]]:
        for other, sources in self._model.names.families.items():
            for part in self._model.names.device(sources[0].device).flows.get(name, ()):
                yield self._model.family(other, span), part

    def scope(self, family: Family, part: Part, name: str) -> Scope | None:
        """The scope of the instances that a part applies to. None where the library's text applies to none."""
        index = self._meeting(family, part.guards)
        if not len(index) and part.statement.span.source.library:
            return None
        return Scope(
            self._model,
            f"{family.name}.{name}",
            family.use,
            family.select(index, own=True),
            physics=part.physics,
        )

    def _meeting(self, family: Family, guards: Guards) -> Ints:
        if not guards:
            return np.arange(len(family.labels))
        condition, answer = guards[-1]
        index = self._meeting(family, guards[:-1])
        if not len(index) and condition.span.source.library:
            return index
        scope = Scope(self._model, family.name, family.use, family.select(index, own=True))
        holds = self._model.memo.once(
            (family, condition),
            condition.span.text,
            condition,
            family,
            lambda: expressions.holds_for_instances(condition, scope),
        )
        return np.asarray(index[holds == answer])

    def _defined(self, family: Family, name: str) -> Value | Objects:
        pieces: list[tuple[Ints, Value | Objects]] = []
        for part in family.device.members[name]:
            scope, statement = self.scope(family, part, name), part.statement
            if scope is None or scope.axis is None:
                continue
            if isinstance(statement, t.Variable):
                value = declare(statement, scope)
            else:
                assert isinstance(statement, t.Definition) and statement.value
                value = measured(statement.value, scope)
            pieces.append((scope.axis.index, for_instances(value, scope.axis, statement.span)))
        index = np.sort(np.concatenate([np.empty(0, np.int64), *(at for at, _ in pieces)]))
        axis = family.select(index).axis
        assert axis is not None
        scope = Scope(self._model, f"{family.name}.{name}", family.use)
        return merge(
            [(np.searchsorted(index, at), piece) for at, piece in pieces],
            axis,
            family.device.members[name][0].statement.span,
            scope,
        )

    def _total(self, family: Family, name: str) -> Value:
        """The sum of what every device injects into this member, less what it draws."""
        declared, axis = family.device.members[name][0].statement, family.select().axis
        assert isinstance(declared, t.Definition) and axis is not None
        word = declared.unit or t.Word(declared.span, "1")
        total = in_unit(Value.of(np.zeros(len(axis)), None, Frame(instances=axis)), word, name, declared)
        errors: list[GridError] = []
        for other, parts in self._model.names.families.items():
            try:
                device = self._model.names.device(parts[0].device)
                for part in device.flows.get(name, ()):
                    target, value = self.flow(self._model.family(other, declared.span), part)
                    if target is not None and target.family is family:
                        algebra = Scope(self._model, name).at(part.statement)
                        total = algebra.add(total, value.added_into(target.index, axis))
            except GridError as err:
                errors.append(err)
        if errors:
            raise GridError(diagnostic for err in errors for diagnostic in err.diagnostics)
        return evolve(total, affine=total.affine.merged())

    def flow(self, family: Family, part: Part) -> tuple[Selection | None, Value]:
        """Where a `draw` or `inject` goes, and how much it injects there."""
        statement = part.statement
        assert isinstance(statement, t.Flow)

        def compute() -> tuple[Selection | None, Value]:
            scope = self.scope(family, part, statement.total.text)
            if scope is None or scope.instances is None or scope.axis is None:
                return None, Value.of(0)
            port = statement.port.text if statement.port else ""
            is_reference = port in family.device.references
            target = (
                self.followed(scope.instances, port) if is_reference else _target(scope.instances, statement)
            )
            declared = target.family.device.members[statement.total.text][0].statement
            assert isinstance(declared, t.Definition)
            word = declared.unit or t.Word(declared.span, "1")
            value = in_unit(
                expressions.number(statement.value, scope), word, f"'{statement.total.text}'", statement.value
            )
            if value.undefined:
                raise error(
                    statement.value.span,
                    "this has no value in the first period",
                    "give 'prev' one: 'prev(x, 0)'",
                )
            spread = for_instances(
                value if statement.keyword == "inject" else scope.at(statement).negate(value),
                scope.axis,
                statement.span,
            )
            assert isinstance(spread, Value)
            return target, spread

        return self._model.memo.once((family, part), statement.span.text, statement, family, compute)


def measured(node: t.Measured, scope: Scope) -> Value:
    value = expressions.number(node.value, scope)
    return in_unit(value, node.unit, "with this 'in', the value", node.value) if node.unit else value


def _target(instances: Selection, statement: t.Flow) -> Selection:
    """Follow ports until an instance has the total: from a device on a load, to the load, to its bus."""
    name, ports = statement.total.text, instances.family.ports
    if statement.port and statement.port.text not in ports:
        raise error(
            statement.port.span,
            f"there is no port '{statement.port.text}'",
            suggest(statement.port.text, ports, f"use one of {listing(ports)}"),
        )
    if not statement.port and len(ports) != 1:
        mend = f"add 'at {next(iter(ports))}'" if ports else "declare the device 'at bus'"
        raise error(statement.span, f"this does not say at which bus to {statement.keyword}", mend)
    target, seen = instances.port(statement.port.text if statement.port else next(iter(ports))), list[str]()
    while target.family.device.keyword_of(name) != "total":
        seen += [
            member
            for member in target.family.device.members
            if target.family.device.keyword_of(member) == "total"
        ]
        if len(target.family.ports) != 1:
            raise error(
                statement.total.span,
                f"cannot {statement.keyword} '{name}' here",
                suggest(name, seen, "use 'active' or 'reactive'"),
            )
        target = target.port(next(iter(target.family.ports)))
    return target
