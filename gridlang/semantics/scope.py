"""Families of instances, and the context in which an expression is evaluated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from attrs import evolve, field, frozen

from gridlang.arrays import Array, Ints, Label
from gridlang.diagnostics import Span, error
from gridlang.semantics.algebra import Algebra
from gridlang.semantics.devices import DeviceType
from gridlang.semantics.setting import Setting
from gridlang.semantics.values import Axis, Data, Frame, Objects, Value, common_frame
from gridlang.syntax import tree as t

if TYPE_CHECKING:
    from gridlang.semantics import assignments, calendar, compiled, errors, members, namespace


@frozen(eq=False)
class Assignment:
    """A value for one parameter of some instances. Later assignments override earlier ones.

    `target` is the instances, or the `set` statement that selects them. `driver` is the family whose device holds
    that statement, if one does. `spans` has one place for each instance, or one for all.
    """

    name: t.Word
    target: Ints | t.Set
    value: t.Expression | Value | Objects
    spans: Sequence[Span]
    local: bool = False
    driver: str | None = None


@frozen(eq=False)
class Family:
    name: str
    device: DeviceType
    labels: tuple[Label, ...]
    by_bus: bool
    ports: Mapping[str, tuple[Family, Ints]]
    assignments: tuple[Assignment, ...]
    use: Span
    spans: Sequence[Span]
    """Where each instance was declared."""
    nodes: Mapping[str, Sequence[tuple[int, ...]]] = field(factory=dict)
    """By phase, the nodes that each instance lists at each port. None are listed where it stands at a whole bus."""
    ordinals: Ints | None = None
    """For parts, the number of each within its owner."""
    ignores_case: bool = False
    """Whether a label may be given in capitals, as OpenDSS allows."""

    def select(self, index: Array | None = None, *, own: bool = False) -> Selection:
        index = np.arange(len(self.labels)) if index is None else index
        return Selection(self, index, Axis(self.name, self.labels, index, self.by_bus, own))


@frozen(eq=False)
class Selection:
    """Instances of a family, one for each place on `axis`. Through a port, that is another family's axis."""

    family: Family
    index: Ints
    axis: Axis | None

    @property
    def labels(self) -> tuple[Label, ...]:
        return tuple(self.family.labels[i] for i in self.index)

    def take(self, positions: Array) -> Selection:
        return Selection(
            self.family, self.index[positions], None if self.axis is None else self.axis.take(positions)
        )

    def port(self, name: str) -> Selection:
        family, index = self.family.ports[name]
        return Selection(family, index[self.index], self.axis)


@frozen(eq=False)
class Varying:
    """One instance in each scenario and period: the one of `options` at the position that `choice` gives."""

    options: Selection
    choice: Value

    def of(self, found: object, span: Span) -> Value | Varying:
        """The chosen part of a member of the options."""
        if isinstance(found, Selection):
            return Varying(found, self.choice)
        if not isinstance(found, Value) or found.frame.shape[2] != len(self.options.index):
            mend = "name a number that each of the instances has"
            raise error(span, "this cannot be taken from an instance that varies by scenario or period", mend)
        whole = common_frame([found.frame, self.choice.frame], span)
        frame = whole.with_instances(None)
        chosen = self.choice.over(frame).numbers.astype(np.int64)
        return found.over(whole).gather(np.take_along_axis(whole.positions, chosen, axis=2), frame)


@frozen(eq=False)
class Earlier:
    """While an assignment is evaluated, these parameters still have the values from before it."""

    family: str
    names: frozenset[str] | None
    count: int


class Context(Protocol):
    """What the evaluation of an expression may ask of its model."""

    setting: Setting
    names: namespace.Namespace
    memo: errors.Memo
    errors: errors.ErrorLog
    output: compiled.Output
    members: members.Members
    assignments: assignments.Assignments
    sets: list[t.Set]

    @property
    def clock(self) -> tuple[int | None, float]: ...
    @property
    def calendar(self) -> calendar.Calendar: ...
    @property
    def points(self) -> Frame: ...
    def evaluate(self, node: t.Expression, scope: Scope) -> object: ...
    def named(self, word: t.Word) -> object: ...
    def family(self, name: str, span: Span) -> Family: ...
    def count_call(self, span: Span) -> None: ...
    def over_time(self, data: Data, span: Span) -> Value: ...
    def in_scenarios(self, name: str, value: Value) -> Value: ...
    def with_setting(self, setting: Setting) -> Context: ...


@frozen(eq=False)
class Scope:
    """`name` is what is being defined, and `use` the user's line that brought in library text."""

    model: Context
    name: str
    use: Span | None = None
    instances: Selection | None = None
    members_first: bool = True
    physics: bool = False
    arguments: Mapping[str, object] = field(factory=dict)
    earlier: Earlier | None = None
    depth: int = 0
    callers: tuple[Span, ...] = ()

    def at(self, node: t.Node) -> Algebra:
        return Algebra(self.model.output.builder, node.span, self.name, self.use, self.physics)

    def within(self, instances: Selection) -> Scope:
        axis = None if instances.axis is None else evolve(instances.axis, own=True)
        return evolve(self, instances=evolve(instances, axis=axis))

    @property
    def axis(self) -> Axis | None:
        return self.instances.axis if self.instances else None
