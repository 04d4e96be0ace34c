"""A typeset expression, and the place in a model from which one is read."""

from __future__ import annotations

from collections.abc import Mapping

from attrs import field, frozen

from gridlang.documentation import latex
from gridlang.semantics import Family
from gridlang.syntax import tree as t

LOGIC, RELATION, SUM, PRODUCT, SCRIPTED, ATOM = range(6)
"""How tightly a term binds."""
TIME, SCENARIO, GROUP = "t", r"\omega", "g"
NOT_FIRST = "t > 0"
"""Stands among the free indices of a term that has no value in the first period."""


@frozen
class Term:
    """`free` maps each index that is not summed over to the set that it runs through, if that needs saying."""

    tex: str
    binding: int = ATOM
    free: Mapping[str, str] = field(factory=dict)
    open_ended: bool = False
    """Whether it ends under a sum sign, which would take in a factor that follows."""

    def within(self, binding: int) -> str:
        """As an operand. A condition that is used as a number is 1 where it holds."""
        if binding >= SUM > self.binding:
            return r"\mathbf{1}" + latex.fenced(self.tex, "[", "]")
        return self.tex if self.binding >= binding else latex.fenced(self.tex)

    @property
    def inner(self) -> str:
        return latex.whole(self.tex)


def joined(tex: str, binding: int, *parts: Term) -> Term:
    return Term(tex, binding, {index: among for part in parts for index, among in part.free.items()})


def cases(condition: Term, then: Term, otherwise: Term) -> Term:
    first, second = (latex.whole(part.within(SUM)) for part in (then, otherwise))
    rows = rf"{first} & \text{{if }} {condition.inner} \\ {{}}{second} & \text{{otherwise}}"
    return joined(
        rf"\left\{{\begin{{array}}{{@{{}}ll@{{}}}} {rows} \end{{array}}\right\}}",
        SCRIPTED,
        condition,
        then,
        otherwise,
    )


def ranging(free: Mapping[str, str]) -> str:
    order = sorted(index for index in free if index != TIME or NOT_FIRST not in free)
    return r",\, ".join(rf"{index} \in {free[index]}" if free[index] else index for index in order)


@frozen(eq=False)
class Instances:
    """`index` picks one of the family, such as `i`, `14` or `from(i)`."""

    family: Family
    index: str
    free: Mapping[str, str] = field(factory=dict)


@frozen(eq=False)
class Place:
    """`own` is the instance of a device's text. `arguments` are those of the function being written out."""

    own: Instances | None = None
    members_first: bool = True
    time: str = TIME
    arguments: Mapping[str, tuple[t.Expression, Place] | None] = field(factory=dict)
    depth: int = 0
