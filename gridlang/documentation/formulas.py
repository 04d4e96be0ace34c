"""Expressions as LaTeX, with the indices that the language leaves unwritten."""

from attrs import evolve

from gridlang.documentation import latex
from gridlang.documentation.calls import Calls
from gridlang.documentation.latex import BREAK
from gridlang.documentation.symbols import Symbols, every
from gridlang.documentation.terms import (
    ATOM,
    LOGIC,
    PRODUCT,
    RELATION,
    SCRIPTED,
    SUM,
    TIME,
    Instances,
    Place,
    Term,
    cases,
    joined,
)
from gridlang.semantics import Context, calendar
from gridlang.syntax import tree as t

_RELATIONS = {"==": "=", "<=": r"\le", ">=": r"\ge", "!=": r"\ne", "<": "<", ">": ">"}
_CONSTANTS = {
    "inf": r"\infty",
    "pi": r"\pi",
    "dt": r"\Delta t",
    "true": r"\text{true}",
    "false": r"\text{false}",
}
_INFIX = {
    "+": ("+", SUM),
    "-": ("-", SUM),
    "*": (r"\cdot", PRODUCT),
    "and": (r"\land", LOGIC),
    "or": (r"\lor", LOGIC),
}
_MOST_ITEMS = 8


class Formulas:
    def __init__(self, model: Context) -> None:
        self.model, self.symbols, self.calls = model, Symbols(model), Calls(self)

    def term(self, node: t.Expression, place: Place) -> Term:
        found = self.read(node, place)
        return Term(found.index, ATOM, found.free) if isinstance(found, Instances) else found

    def read(self, node: t.Expression, place: Place) -> Term | Instances:
        match node:
            case t.Number():
                tex = latex.number(node.value, node.unit.text if node.unit else "")
                return Term(tex, PRODUCT if node.unit or "^" in tex else ATOM)
            case t.Word():
                return self._name(node, place)
            case t.String():
                return Term(rf"\text{{``{latex.text(node.text)}''}}")
            case t.Member():
                owner = self.read(node.owner, place)
                if isinstance(owner, Instances):
                    return self.member(owner, node.name.text, place)
                return joined(f"{owner.within(ATOM)}.{latex.symbol(node.name.text)}", SCRIPTED, owner)
            case t.Select():
                return self._select(node, place)
            case t.Call():
                return self.calls.read(node, place)
            case t.Operation():
                return self._operation(node, place)
            case t.Comparison():
                first, *rest = parts = [self.term(operand, place) for operand in node.operands]
                links = zip(node.operators, rest, strict=True)
                tex = "".join(f" {BREAK}{_RELATIONS[sign]} {part.within(SUM)}" for sign, part in links)
                return joined(first.within(SUM) + tex, RELATION, *parts)
            case t.IfElse():
                return cases(
                    *(self.term(part, place) for part in (node.condition, node.then, node.otherwise))
                )
            case t.Items():
                return self._listed(node.items, place, "(", ")")
        assert isinstance(node, t.Range | t.Choose)
        found = self.interval(node.range if isinstance(node, t.Choose) else node, place)
        if isinstance(node, t.Choose) and node.per and not node.span.source.library:
            return evolve(found, tex=rf"{found.tex} \text{{ per }} {self.term(node.per, place).tex}")
        return found

    def member(self, instances: Instances, name: str, place: Place) -> Term | Instances:
        if name in (family := instances.family).ports or name in family.device.references:
            index = f"{latex.words(name)}({instances.index})"
            return Instances(self.model.members.followed(family.select(), name).family, index, instances.free)
        return self.symbols.member(instances, name, place)

    def interval(self, node: t.Range, place: Place) -> Term:
        low, high = self.term(node.low, place), self.term(node.high, place)
        if node.step is None:
            return joined(latex.fenced(rf"{low.tex},\, {BREAK}{high.tex}", "[", "]"), ATOM, low, high)
        step = self.term(node.step, place)
        second = (
            step.tex
            if isinstance(node.low, t.Number) and not node.low.value
            else f"{low.tex} + {step.within(SUM)}"
        )
        return joined(
            latex.fenced(rf"{low.tex},\, {second}, \dots, {BREAK}{high.tex}", r"\{", r"\}"),
            ATOM,
            low,
            high,
            step,
        )

    def _name(self, word: t.Word, place: Place) -> Term | Instances:
        """In the compiler's order: arguments, members, the top level, constants."""
        name, names, own = word.text, self.model.names, place.own
        if name in place.arguments:
            given = place.arguments[name]
            return (
                self.read(given[0], evolve(given[1], time=place.time)) if given else Term(latex.symbol(name))
            )
        is_global = not word.span.source.library and (name in names.definitions or name in names.families)
        if own and (place.members_first or not is_global):
            if name in self.model.members.names(own.family):
                return self.member(own, name, place)
            if name == "self":
                return own
        if is_global and name in names.families:
            return every(self.model.family(name, word.span), "j" if own else "i")
        if is_global:
            alias = names.definitions[name]
            if self.model.assignments.root(word) and isinstance(alias, t.Definition) and alias.value:
                return self.read(alias.value.value, evolve(place, members_first=False, arguments={}))
            return self.symbols.named(word, place)
        if name in ("period", "hour"):
            period = Term(
                place.time, SUM if len(place.time) > 1 else ATOM, {TIME: ""} if TIME in place.time else {}
            )
            return (
                period if name == "period" else joined(rf"{period.within(ATOM)}\,\Delta t", PRODUCT, period)
            )
        if name in calendar.NAMES and name not in ("dt", "year") and self.model.clock[0]:
            return Term(
                f"{latex.words(name)}_{{{place.time}}}", SCRIPTED, {TIME: ""} if TIME in place.time else {}
            )
        if name == "dt" and self.model.clock[0] and TIME in place.time:
            return Term(_CONSTANTS[name], ATOM, {TIME: ""})
        return Term(_CONSTANTS.get(name) or latex.words(name))

    def _select(self, node: t.Select, place: Place) -> Term | Instances:
        names_family = isinstance(node.owner, t.Word) and node.owner.text in self.model.names.families
        owner = self.read(node.owner, evolve(place, members_first=False) if names_family else place)
        if isinstance(owner, Term):
            free = {index: among for index, among in owner.free.items() if index not in "ij"}
            index = next((index for index in owner.free if index in "ij"), "i")
            keys = self._listed(node.keys, place, r"\{", r"\}")
            if len(node.keys) == 1 and not isinstance(node.keys[0], t.Range | t.Comparison | t.Items):
                return Term(
                    rf"{owner.within(SCRIPTED)} \big|_{{{index} = {self.term(node.keys[0], place).inner}}}",
                    PRODUCT,
                    free,
                )
            return evolve(owner, free={**free, index: keys.inner})
        index = next(iter(owner.free), "i")
        first = self.term(node.keys[0], evolve(place, own=owner, members_first=False))
        if first.binding <= RELATION or index in first.free:
            among = rf"\{{{index} \in {owner.free.get(index, '')} : {first.inner}\}}"
        elif len(node.keys) == 1 and not isinstance(node.keys[0], t.Range | t.Items):
            return Instances(owner.family, first.inner)
        else:
            among = self._listed(node.keys, place, r"\{", r"\}").inner
        return evolve(owner, free={index: among})

    def _listed(self, items: tuple[t.Expression, ...], place: Place, left: str, right: str) -> Term:
        def item(node: t.Expression) -> Term:
            if isinstance(node, t.Range) and not node.step:
                low, high = self.term(node.low, place), self.term(node.high, place)
                return joined(rf"{low.tex}, \dots, {high.tex}", ATOM, low, high)
            return self.term(node, place)

        parts = [item(node) for node in items[:_MOST_ITEMS]]
        tex = rf",\, {BREAK}".join(part.tex for part in parts) + r", \dots" * (len(items) > _MOST_ITEMS)
        return joined(f"{left}{tex}{right}", ATOM, *parts)

    def _operation(self, node: t.Operation, place: Place) -> Term:
        if len(node.operands) == 1:
            only = self.term(node.operands[0], place)
            if node.operator == "not":
                return joined(rf"\lnot {_condition(only, SCRIPTED)}", RELATION, only)
            return joined(node.operator + only.within(PRODUCT), SUM, only)
        spine: list[t.Operation] = []  # By a loop, since a long sum is a deep tree.
        first: t.Expression = node
        while isinstance(first, t.Operation) and len(first.operands) == 2:
            spine.append(first)
            first = first.operands[0]
        left = self.term(first, place)
        for link in reversed(spine):
            left = _binary(link.operator, left, self.term(link.operands[1], place))
        return left


def _condition(term: Term, binding: int) -> str:
    return term.tex if term.binding >= binding else latex.fenced(term.tex)


def _binary(operator: str, left: Term, right: Term) -> Term:
    if operator == "/":
        above, below = (latex.whole(part.within(SUM)) for part in (left, right))
        return joined(rf"\frac{{{above}}}{{{below}}}", SCRIPTED, left, right)
    if operator == "^":
        return joined(f"{left.within(ATOM)}^{{{latex.whole(right.within(SUM))}}}", SCRIPTED, left, right)
    sign, binding = _INFIX[operator]
    if binding == LOGIC:
        return joined(
            f"{_condition(left, RELATION)} {BREAK}{sign} {_condition(right, RELATION)}", LOGIC, left, right
        )
    # A sum sign reaches to the end of its product, so one on the left must be closed.
    closed = latex.fenced(left.tex) if operator == "*" and left.open_ended else left.within(binding)
    product = joined(f"{closed} {BREAK}{sign} {right.within(PRODUCT)}", binding, left, right)
    return evolve(product, open_ended=operator == "*" and right.open_ended)
