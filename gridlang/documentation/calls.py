"""Function calls as LaTeX: sums with their ranges, shifts in time, risk measures and users' functions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from attrs import evolve

from gridlang.documentation import latex, terms
from gridlang.documentation.latex import BREAK, fenced
from gridlang.documentation.symbols import every
from gridlang.ir.functions import TRANSCENDENTAL
from gridlang.syntax import tree as t

if TYPE_CHECKING:
    from gridlang.documentation.formulas import Formulas

_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}
_REDUCTIONS = {
    "sum": r"\sum",
    "count": r"\sum",
    "mean": r"\operatorname*{mean}",
    "max": r"\max",
    "min": r"\min",
}
_RISKS = {
    "expect": r"\mathbb{E}",
    "probability": r"\mathbb{P}",
    "worst": r"\max_{\omega}",
    "cvar": r"\operatorname{CVaR}",
    "quantile": r"\operatorname{VaR}",
    "value_at_risk": r"\operatorname{VaR}",
}
_POINTWISE = {*TRANSCENDENTAL, *_FENCES, "sqrt", "round", "norm"}
_DEEPEST_EXPANSION, _MOST_EXPANSIONS = 6, 500


class Calls:
    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas
        self._expansions = 0
        self.functions: dict[t.Function, None] = {}
        """Those that are called by name, and so need their definition."""

    def read(self, node: t.Call, place: terms.Place) -> terms.Term | terms.Instances:
        formulas, name = self._formulas, node.function.text
        function = formulas.model.names.find("function", node.function)
        if isinstance(function, t.Function):
            return self._defined(function, node, place)
        arguments = [argument.value for argument in node.arguments]
        if name in ("prev", "next", "first", "last") and arguments:
            return self._at_another_time(name, arguments, place)
        if name in _REDUCTIONS and len(arguments) == 1:
            return self._reduction(name, node.arguments[0], place)
        if name == "all" and isinstance(found := formulas.read(arguments[0], place), terms.Instances):
            return every(found.family, "j")
        if name == "parallel" and place.own:
            return evolve(place.own, index=f"{latex.words(name)}({place.own.index})")
        if name not in (*_RISKS, *_FENCES, "sqrt", "norm") or not arguments:
            return self.by_name(node, place)
        first, *rest = parts = [formulas.term(argument, place) for argument in arguments]
        if name in _RISKS:
            level = f"_{{{rest[0].inner}}}" if rest else ""
            body = first.tex if name == "probability" else first.within(terms.SUM)
            free = {index: among for index, among in first.free.items() if index != terms.SCENARIO}
            return terms.Term(_RISKS[name] + level + fenced(body, "[", "]"), terms.SCRIPTED, free)
        if name == "sqrt":
            return terms.joined(rf"\sqrt{{{first.inner}}}", terms.SCRIPTED, first)
        if name == "norm":
            return terms.joined(
                fenced(rf",\, {BREAK}".join(p.tex for p in parts), r"\|", r"\|") + "_2",
                terms.SCRIPTED,
                *parts,
            )
        return terms.joined(fenced(first.tex, *_FENCES[name]), terms.ATOM, first)

    def by_name(self, node: t.Call, place: terms.Place) -> terms.Term:
        parts = [self._formulas.term(argument.value, place) for argument in node.arguments]
        texts = (
            (f"{latex.words(argument.name.text)} = " if argument.name else "") + part.tex
            for argument, part in zip(node.arguments, parts, strict=True)
        )
        return terms.joined(
            latex.words(node.function.text) + fenced(rf",\, {BREAK}".join(texts)), terms.SCRIPTED, *parts
        )

    def _defined(
        self, function: t.Function, node: t.Call, place: terms.Place
    ) -> terms.Term | terms.Instances:
        """A function that works along an axis is written out, since only then can its indices be shown."""
        pointwise = not any(
            isinstance(part, t.Member | t.Select)
            or (
                isinstance(part, t.Call)
                and part.function.text not in _POINTWISE
                and not (part.function.text in ("max", "min") and len(part.arguments) > 1)
            )
            for part in t.walk(function.value)
        )
        if pointwise or place.depth >= _DEEPEST_EXPANSION or self._expansions >= _MOST_EXPANSIONS:
            self.functions[function] = None
            return self.by_name(node, place)
        self._expansions += 1
        given = {word.text: (default, terms.Place()) for word, default in function.formals if default}
        for (formal, _), argument in zip(function.formals, node.arguments, strict=False):
            given[(argument.name or formal).text] = (argument.value, place)
        return self._formulas.read(
            function.value, terms.Place(time=place.time, arguments=given, depth=place.depth + 1)
        )

    def _at_another_time(self, name: str, arguments: list[t.Expression], place: terms.Place) -> terms.Term:
        time = {"first": "0", "last": "T-1"}.get(name) or _shifted(place.time, 1 if name == "next" else -1)
        moved = self._formulas.term(arguments[0], evolve(place, time=time))
        if len(arguments) == 1:
            return evolve(moved, free={**moved.free, terms.NOT_FIRST: ""}) if name == "prev" else moved
        inside = f"{place.time} > 0" if name == "prev" else f"{place.time} < T-1"
        condition = terms.Term(inside, terms.RELATION, {terms.TIME: ""} if terms.TIME in place.time else {})
        return terms.cases(condition, moved, self._formulas.term(arguments[1], place))

    def _reduction(self, name: str, argument: t.Argument, place: terms.Place) -> terms.Term:
        over = argument.over.text if argument.over else ""
        in_time = over in ("", "time")
        found = self._formulas.read(argument.value, evolve(place, time=terms.TIME) if in_time else place)
        if isinstance(found, terms.Instances):
            return terms.Term(f"|{next(iter(found.free.values()), latex.words(found.family.name))}|")
        if name == "count" and found.binding > terms.RELATION:
            found = terms.joined(rf"{found.tex} \ne 0", terms.RELATION, found)
        # A device's own instance is free without a set, and is never reduced.
        bound = {i: among for i, among in found.free.items() if among and over != "time" and not argument.by}
        bound |= {terms.TIME: ""} if over == "time" or (in_time and terms.TIME in found.free) else {}
        if not bound:
            return evolve(found, tex=found.within(terms.SUM), binding=max(found.binding, terms.SUM))
        bound |= {terms.NOT_FIRST: ""} if terms.TIME in bound and terms.NOT_FIRST in found.free else {}
        limits = terms.ranging(bound)
        free = {index: among for index, among in found.free.items() if index not in bound}
        if argument.by:
            key = self._formulas.term(argument.by, evolve(place, time=terms.TIME))
            limits, free[terms.GROUP] = f"{limits} : {key.inner} = g", latex.words(argument.by.span.text)
        return terms.Term(
            f"{_REDUCTIONS[name]}_{{{limits}}} {found.within(terms.PRODUCT)}",
            terms.PRODUCT,
            free,
            open_ended=True,
        )


def _shifted(time: str, by: int) -> str:
    base = time[0] if time[0] in "tT" else ""
    offset = int(time[len(base) :] or 0) + by
    return f"{base}{offset:+d}" if base and offset else base or str(offset)
