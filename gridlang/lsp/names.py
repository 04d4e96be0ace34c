"""What a name means where it stands, by the compiler's rules of scope."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Hashable

from attrs import evolve, field, frozen

from gridlang.lsp import glossary
from gridlang.lsp.symbols import Instances, Symbol, Symbols, Table, described
from gridlang.semantics import calendar
from gridlang.semantics.added_members import ADDED
from gridlang.semantics.builtins import BUILTINS
from gridlang.semantics.expressions import CONSTANTS
from gridlang.syntax import tree as t

FUNCTIONS = described("builtin", glossary.FUNCTIONS, BUILTINS)
VALUES = described("constant", glossary.VALUES, (*CONSTANTS, *calendar.NAMES))
_SELF = described("constant", {"self": ("self", "The instance at hand.")})
_LATE = ("report", "constraint", "relax")
_DEEPEST = 40


@frozen(eq=False)
class Place:
    """As the compiler's `Scope`. In a field's value, the model's names come before the members."""

    instances: Instances | None = None
    members_first: bool = True
    arguments: Table = field(factory=dict)


class Names:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.passed: dict[Hashable, Instances] = {}
        """For a function's argument, the instances that a call gives it."""

    def visible(self, place: Place, *, in_library: bool) -> Table:
        own = {} if in_library else self.symbols.table("value")
        members = self.symbols.members(place.instances) if place.instances else {}
        early = {
            name: each
            for name, each in members.items()
            if each.kind not in _LATE
            and (name not in own or (place.members_first and not (name in ADDED and each.is_fixed)))
        }
        return ChainMap(*map(dict, (place.arguments, early, own, _SELF if members else {}, VALUES, members)))

    def find(self, word: t.Word, place: Place) -> Symbol | None:
        return self.visible(place, in_library=word.span.source.library).get(word.text)

    def function(self, word: t.Word) -> Symbol | None:
        return self.symbols.find("function", word) or FUNCTIONS.get(word.text)

    def arguments(self, function: Symbol | None) -> Table:
        """In their order."""
        if function is None:
            return {}
        if function.nodes and isinstance(node := function.nodes[0], t.Function):
            return self.formals(node)
        names = re.findall(r"\w+", function.signature.partition("(")[2])
        return {name: Symbol((function.key, name), "argument", name, owner=function.name) for name in names}

    def formals(self, function: t.Function) -> Table:
        owner, is_fixed = function.name.text, function.span.source.library
        return {
            word.text: Symbol(
                ("argument", owner, is_fixed, word.text),
                "argument",
                word.text,
                (word.span,),
                (default,) if default else (),
                is_fixed,
                owner,
            )
            for word, default in function.formals
        }

    def owner_place(self, select: t.Select, place: Place) -> Place:
        """In a device at `bus`, `bus[1]` can only mean the family."""
        is_family = isinstance(select.owner, t.Word) and self.symbols.family(select.owner.text)
        return evolve(place, members_first=False) if is_family else place

    def instances(self, node: t.Expression, place: Place, depth: int = 0) -> Instances | None:
        """None for a number, and where it cannot be told."""
        if depth > _DEEPEST:
            return None
        match node:
            case t.Word():
                return self._of_symbol(self.find(node, place), place.instances, depth)
            case t.Select():
                return self.instances(node.owner, self.owner_place(node, place), depth + 1)
            case t.Member():
                owner = self.instances(node.owner, place, depth + 1)
                return owner and self._of_symbol(
                    self.symbols.members(owner).get(node.name.text), owner, depth
                )
            case t.IfElse():
                # One side alone, or a recursion would take exponential time.
                return self.instances(node.then, place, depth + 1)
            case t.Call():
                return self._of_call(node, place, depth)
        return None

    def axis(self, node: t.Expression, place: Place, depth: int = 0) -> Instances | None:
        """The instances that a value or a selection is over, whose labels select from it."""
        if isinstance(node, t.Member):
            return self.axis(node.owner, place, depth + 1)
        symbol = self.find(node, place) if isinstance(node, t.Word) and depth < _DEEPEST else None
        alias = symbol.nodes[0] if symbol and symbol.nodes and not symbol.owner else None
        if isinstance(alias, t.Definition) and alias.value:
            return self.axis(alias.value.value, Place(), depth + 1)
        return self.instances(node, place)

    def _of_symbol(self, symbol: Symbol | None, owner: Instances | None, depth: int) -> Instances | None:
        if symbol is None:
            return None
        if symbol.kind == "family":
            return self.symbols.family(symbol.name)
        if symbol.kind == "argument":
            return self.passed.get(symbol.key)
        if symbol.kind == "port" or symbol in _SELF.values():
            return owner and (self.symbols.through(owner, symbol.name) if symbol.kind == "port" else owner)
        if symbol.nodes and isinstance(alias := symbol.nodes[0], t.Definition) and alias.value:
            return self.instances(alias.value.value, Place(owner if symbol.owner else None), depth + 1)
        return None

    def _of_call(self, call: t.Call, place: Place, depth: int) -> Instances | None:
        name, symbol = call.function.text, self.symbols.find("function", call.function)
        first = call.arguments[0].value if call.arguments else None
        if symbol and isinstance(function := symbol.nodes[0], t.Function):
            return self.instances(function.value, Place(arguments=self.formals(function)), depth + 1)
        if name == "_catalogue" and isinstance(first, t.Word):
            device = self.symbols.device(first)
            return Instances(device) if device else None
        if name == "all" and first:
            return self.instances(first, place, depth + 1)
        return place.instances if name == "parallel" else None
