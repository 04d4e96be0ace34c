"""Device types: a declaration, its parent's, and what formulations and `extend` add to them."""

import functools
from collections.abc import Iterator
from typing import TypeAlias

from attrs import frozen

from gridlang.diagnostics import Diagnostic, GridError, Span, error
from gridlang.semantics.added_members import ADDED, aside, stepped_aside
from gridlang.syntax import tree as t

Guards: TypeAlias = tuple[tuple[t.Expression, bool], ...]
"""The conditions of the enclosing `if` blocks, and the answer that each must give."""

_MEMBERS = ("param", "var", "let", "total")
_IN_DEVICE = (*_MEMBERS, "constraint", "relax", "check", "draw", "inject", "keep", "set", "doc", "report")


@frozen(eq=False)
class Part:
    """One statement of a device. `physics` marks those that a formulation added."""

    statement: t.Statement
    guards: Guards = ()
    physics: bool = False


@frozen(eq=False)
class DeviceType:
    """`lineage` runs from the device's own declaration up to the one that gives it its ports."""

    lineage: tuple[t.Device, ...]
    parts: tuple[Part, ...]
    members: dict[str, list[Part]]

    @property
    def name(self) -> str:
        return self.lineage[0].name.text

    @property
    def attachment(self) -> str:
        return self.lineage[-1].attachment

    @property
    def ports(self) -> tuple[str, ...]:
        return tuple(port.text for port in self.lineage[-1].ports)

    @functools.cached_property
    def params(self) -> dict[str, t.Definition]:
        firsts = (parts[0].statement for parts in self.members.values())
        return {s.name.text: s for s in firsts if isinstance(s, t.Definition) and s.keyword == "param"}

    @functools.cached_property
    def flows(self) -> dict[str, list[Part]]:
        """Its `draw` and `inject` statements, by their totals."""
        found: dict[str, list[Part]] = {}
        for part in self.parts:
            if isinstance(part.statement, t.Flow):
                found.setdefault(part.statement.total.text, []).append(part)
        return found

    @functools.cached_property
    def after_solving(self) -> dict[str, t.Statement]:
        """Its reports and named constraints. A member of the same name hides one."""
        every = (part.statement for part in self.parts if part.statement.keyword in ("report", "constraint"))
        return {name.text: each for each in every if (name := getattr(each, "name", None))}

    @functools.cached_property
    def made_of(self) -> dict[str, Part]:
        """The families of parts that each instance brings, which only the library's devices have."""
        return {
            part.statement.name.text.removeprefix(aside("", {""})): part
            for part in self.parts
            if isinstance(part.statement, t.Family)
        }

    @functools.cached_property
    def references(self) -> dict[str, t.Expression]:
        """Its members that lead to an instance of another family, as ports do."""
        found = (part.statement for part in self.parts if isinstance(part.statement, t.Definition))
        return {each.name.text: each.value.value for each in found if each.value and _is_reference(each)}

    def has_gained(self, name: str) -> bool:
        """Whether this is a member that the library has added since the first release."""
        return name in ADDED and name in self.members and self.members[name][0].statement.span.source.library

    def keyword_of(self, name: str) -> str | None:
        return self.members[name][0].statement.keyword if name in self.members else None

    @property
    def is_connected(self) -> bool:
        """By phase, whether its ports lead to connections. A branch knows its nodes itself."""
        return self.attachment in ("at", "between") and not (
            self.is_library("Branch") or self.is_library("Connection")
        )

    def is_library(self, name: str) -> bool:
        return any(d.name.text == name and d.span.source.library for d in self.lineage)


def build_device(
    lineage: tuple[t.Device, ...],
    extensions: list[tuple[t.Device, bool]],
    taken: frozenset[str] = frozenset(),
) -> DeviceType:
    bodies = [*((device, False) for device in reversed(lineage)), *extensions]
    parts: list[Part] = []
    members: dict[str, list[Part]] = {}
    errors = []
    ports = [port.text for port in lineage[-1].ports]
    for device, physics in bodies:
        body = stepped_aside(device.body, taken) if taken and device.span.source.library else device.body
        own = list(_flatten(body, (), physics))
        if (
            device.span.source.library
            and device.attachment == "is"
            and _name(device) == _name(device, "base")
        ):
            # The library's device by phase restates some of its balanced namesake.
            restated = {_name(part.statement) for part in own if part.statement.keyword != "param"} - {""}
            parts = [part for part in parts if _name(part.statement) not in restated]
            members = {name: forms for name, forms in members.items() if name not in restated}
        for part in own:
            statement = part.statement
            parts.append(part)
            if statement.span.source.library and (
                isinstance(statement, t.Family) or _is_reference(statement)
            ):
                continue
            if statement.keyword not in _IN_DEVICE or (
                part.guards and statement.keyword in ("param", "total", "report")
            ):
                where = "under 'if'" if statement.keyword in _IN_DEVICE else "inside a device"
                errors.append(
                    Diagnostic(statement.span, f"'{statement.keyword}' cannot stand {where}", "move it out")
                )
            elif isinstance(statement, t.Declaration) and statement.keyword != "report":
                rivals = members.setdefault(statement.name.text, [])
                if device.attachment == "is" and statement.keyword == "param" == (
                    rivals and rivals[0].statement.keyword
                ):
                    rivals.clear()
                clash = next((rival for rival in rivals if not _exclusive(rival.guards, part.guards)), None)
                if clash or statement.name.text in ports:
                    errors.append(
                        defined_twice(statement.name, (clash.statement if clash else lineage[-1]).span)
                    )
                rivals.append(part)
    if errors:
        raise GridError(errors)
    return DeviceType(lineage, tuple(parts), members)


def defined_twice(name: t.Word, first: Span) -> Diagnostic:
    return Diagnostic(
        name.span,
        f"'{name.text}' is already defined",
        "give one of them another name",
        (("first here", first),),
    )


def extensions_of(formulation: t.Formulation) -> list[t.Device]:
    for statement in formulation.body or ():
        if statement.keyword not in ("extend", "doc"):
            mend = "put it inside 'extend Bus { ... }' or 'extend Line { ... }'"
            raise error(statement.span, f"'{statement.keyword}' cannot stand directly in a formulation", mend)
    return [statement for statement in formulation.body or () if isinstance(statement, t.Device)]


def _name(statement: t.Statement, field: str = "name") -> str:
    word: t.Word | None = getattr(statement, field, None)
    return word.text if word else ""


def _is_reference(statement: t.Statement) -> bool:
    value = statement.value.value if isinstance(statement, t.Definition) and statement.value else None
    return isinstance(value, t.Call) and value.span.source.library and value.function.text == "_part"


def _flatten(body: tuple[t.Statement, ...], guards: Guards, physics: bool) -> Iterator[Part]:
    for statement in body:
        if isinstance(statement, t.Conditional):
            yield from _flatten(statement.then, (*guards, (statement.condition, True)), physics)
            yield from _flatten(statement.otherwise, (*guards, (statement.condition, False)), physics)
        else:
            yield Part(statement, guards, physics)


def _exclusive(a: Guards, b: Guards) -> bool:
    return any((condition, not answer) in b for condition, answer in a)
