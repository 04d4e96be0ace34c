"""A model's statements as equations: only those that apply to it, and only the definitions that they need."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from attrs import evolve, frozen

from gridlang.documentation import latex
from gridlang.documentation.formulas import Formulas
from gridlang.documentation.latex import BREAK
from gridlang.documentation.symbols import Symbol, every
from gridlang.documentation.terms import (
    LOGIC,
    NOT_FIRST,
    PRODUCT,
    RELATION,
    SUM,
    Instances,
    Place,
    Term,
    joined,
    ranging,
)
from gridlang.semantics import Context, Family, Value
from gridlang.semantics.devices import Part
from gridlang.syntax import tree as t


@frozen
class Equation:
    formula: str
    remark: str = ""
    """What it holds for, in math mode."""
    name: str = ""


class Equations:
    def __init__(self, model: Context) -> None:
        self._model, self.formulas = model, Formulas(model)
        self.families = [model.family(name, parts[0].use) for name, parts in model.names.families.items()]
        self.of: dict[Family | None, list[Equation]] = defaultdict(list)
        """Under None are the definitions of the top level."""

    def stated(self, statements: Iterable[t.Statement]) -> list[Equation]:
        """The objectives, constraints and reports of the top level or of a stage."""
        found: list[Equation] = []
        for statement in statements:
            if isinstance(statement, t.Goal):
                goals = rf",\; {BREAK}".join(
                    self.formulas.term(g.value, Place()).within(SUM) for g in statement.objectives
                )
                found.insert(0, Equation(rf"\{statement.keyword[:3]} \quad {goals}"))
            elif isinstance(statement, t.Constraint) and statement.keyword != "check":
                found.append(self._constraint(statement, Place(), []))
            elif isinstance(statement, t.Definition) and statement.value:
                value = self.formulas.term(statement.value.value, Place())
                found.append(_equation(Term(latex.words(statement.name.text)), "=", value))
        return found

    def complete(self) -> None:
        """State every device's constraints and decisions, then define each symbol that has been used."""
        for family in self.families:
            for part in family.device.parts:
                statement, guards = part.statement, self._guards(family, part)
                if guards is None:
                    continue
                if isinstance(statement, t.Variable):
                    self.formulas.symbols.member(_own(family), statement.name.text, Place())
                elif isinstance(statement, t.Constraint) and self._binds(family, statement):
                    self.of[family].append(self._constraint(statement, Place(_own(family)), guards))
        done: set[object] = set()
        symbols, functions = self.formulas.symbols.used, self.formulas.calls.functions
        while pending := [each for each in (*symbols.values(), *functions) if each not in done]:
            done.update(pending)
            for each in pending:
                if isinstance(each, t.Function):
                    self.of[None].append(self._function(each))
                elif isinstance(each, Symbol):
                    self.of[each.family] += (
                        self._member(each.family, each) if each.family else self._named(each)
                    )

    def _guards(self, family: Family, part: Part) -> list[t.Expression] | None:
        """The conditions that leave out some instance, or None if the part applies to none."""
        count, narrowing = len(family.labels), []
        for depth, (test, answer) in enumerate(part.guards, 1):
            scope = self._model.members.scope(family, evolve(part, guards=part.guards[:depth]), "")
            left = 0 if scope is None or scope.axis is None else len(scope.axis)
            if left < count:
                narrowing.append(test if answer else t.Operation(test.span, "not", (test,)))
            count = left
        return narrowing if count else None

    def _binds(self, family: Family, statement: t.Constraint) -> bool:
        """A check does not, nor does `... <= limit` where the limit is infinite for every instance."""
        node = statement.value
        limit = node.operands[1] if isinstance(node, t.Comparison) and node.operators == ("<=",) else None
        if isinstance(limit, t.Word) and limit.text in family.device.params:
            value = self._model.members.whole(family, limit.text)
            if isinstance(value, Value) and np.isposinf(value.affine.constant).all():
                return False
        return statement.keyword != "check"

    def _constraint(self, statement: t.Constraint, place: Place, guards: list[t.Expression]) -> Equation:
        body = self.formulas.term(statement.value, place)
        tests = [self.formulas.term(test, place) for test in (*guards, *filter(None, [statement.when]))]
        name = (statement.name.text if statement.name else "") + ", may be relaxed" * (
            statement.keyword == "relax"
        )
        return Equation(body.tex, _remark(body, tests), name.removeprefix(", "))

    def _function(self, function: t.Function) -> Equation:
        names = [word.text for word, _ in function.formals]
        formals = (
            latex.symbol(word.text) + (f" = {self.formulas.term(default, Place()).tex}" if default else "")
            for word, default in function.formals
        )
        head = Term(latex.words(function.name.text) + "(" + r",\, ".join(formals) + ")")
        return _equation(head, "=", self.formulas.term(function.value, Place(arguments=dict.fromkeys(names))))

    def _named(self, symbol: Symbol) -> list[Equation]:
        declared = self._model.names.definitions[symbol.name]
        left = self.formulas.symbols.named(declared.name, Place())
        if isinstance(declared, t.Variable):
            return self._domain(declared, left, Place(), [])
        assert isinstance(declared, t.Definition)
        is_data = declared.keyword == "param" and symbol.value and symbol.value.is_constant
        return self._given(left, declared.value.value, Place()) if declared.value and not is_data else []

    def _member(self, family: Family, symbol: Symbol) -> list[Equation]:
        place = Place(_own(family))
        left, found = self.formulas.symbols.member(_own(family), symbol.name, place), []
        keyword = family.device.keyword_of(symbol.name)
        if symbol.name.startswith("_") and symbol.is_settled_flag:
            return []
        if keyword is None and symbol.name in family.device.after_solving:
            return []
        if keyword == "total":
            return [_equation(left, "=", self._total(family, symbol.name))]
        if keyword in ("param", None):
            return self._assigned(family, symbol)
        for part in family.device.members[symbol.name]:
            statement, guards = part.statement, self._guards(family, part)
            if guards is not None:
                tests = [self.formulas.term(test, place) for test in guards]
                if isinstance(statement, t.Variable):
                    found += self._domain(statement, left, place, tests)
                elif isinstance(statement, t.Definition) and statement.value:
                    found.append(
                        _equation(left, "=", self.formulas.term(statement.value.value, place), tests)
                    )
        return found

    def _assigned(self, family: Family, symbol: Symbol) -> list[Equation]:
        """How a parameter follows from other things. Plain numbers are left to the table of symbols."""
        found = []
        for assignment in self._model.assignments.of(family):
            if assignment.name.text != symbol.name or not isinstance(assignment.value, t.Expression):
                continue
            own, place = _own(family), Place(_own(family), members_first=False)
            if isinstance(assignment.target, t.Set):
                driver = assignment.driver and self._model.family(assignment.driver, assignment.name.span)
                within = Place(every(driver)) if isinstance(driver, Family) else Place()
                target = self.formulas.read(assignment.target.target, within)
                own = target if isinstance(target, Instances) else own
                # In the value the instance is a given one, which no sum may run over.
                given = within.own or own
                place = Place(evolve(given, free=dict.fromkeys(given.free, "")), members_first=bool(driver))
            found += self._given(
                self.formulas.symbols.member(own, symbol.name, place), assignment.value, place
            )
        return found

    def _given(self, left: Term, value: t.Expression, place: Place) -> list[Equation]:
        nodes = list(t.walk(value))
        units = {node.unit for node in nodes if isinstance(node, t.Number)}
        names = [
            n for n in nodes if isinstance(n, t.Word) and n not in units and n.text not in ("true", "false")
        ]
        is_read = isinstance(value, t.Call) and value.function.text in ("csv", "excel")
        if is_read or not (names or isinstance(value, t.Choose)):
            return []
        return [
            _equation(left, r"\in" if isinstance(value, t.Choose) else "=", self.formulas.term(value, place))
        ]

    def _domain(self, variable: t.Variable, left: Term, place: Place, tests: list[Term]) -> list[Equation]:
        kind = {"binary": r"\{0, 1\}", "integer": r"\mathbb{Z}"}.get(
            variable.unit.text if variable.unit else ""
        )
        if variable.range is None:
            return [_equation(left, r"\in", Term(kind), tests)] if kind else []
        allowed = self.formulas.interval(variable.range, place)
        return [
            _equation(
                left, r"\in", evolve(allowed, tex=allowed.tex + (rf"\cap {kind}" if kind else "")), tests
            )
        ]

    def _total(self, family: Family, name: str) -> Term:
        """The sum of what the devices inject into an instance, less what they draw."""
        tex, parts = "", []
        for other in self.families:
            for part in other.device.parts:
                flow = part.statement
                if not isinstance(flow, t.Flow) or flow.total.text != name:
                    continue
                guards, (target, _) = self._guards(other, part), self._model.members.flow(other, part)
                if guards is None or target is None or target.family is not family:
                    continue
                place = Place(Instances(other, "j"))
                at = self.formulas.member(
                    Instances(other, "j"), flow.port.text if flow.port else next(iter(other.ports)), place
                )
                while isinstance(at, Instances) and at.family is not family:
                    at = self.formulas.member(at, next(iter(at.family.ports)), place)
                assert isinstance(at, Instances)
                limits = [rf"j \in {latex.words(other.name)}", f"{at.index} = i"]
                limits += [self.formulas.term(test, place).inner for test in guards]
                parts.append(self.formulas.term(flow.value, place))
                sign = "-" if flow.keyword == "draw" else "+" * bool(tex)
                stack = r" \\ {}".join(limits)
                tex += (
                    rf" {BREAK * bool(tex)}{sign} \sum_{{\substack{{{stack}}}}} {parts[-1].within(PRODUCT)}"
                )
        return joined(tex or "0", SUM, *parts)


def _own(family: Family) -> Instances:
    return Instances(family, "i", {"i": ""})


def _equation(left: Term, sign: str, right: Term, tests: Iterable[Term] = ()) -> Equation:
    whole = joined(f"{left.tex} {sign} {right.within(SUM)}", RELATION, right, left)
    return Equation(whole.tex, _remark(whole, list(tests)))


def _remark(body: Term, tests: list[Term]) -> str:
    named = {index: among for index, among in body.free.items() if among}
    condition = r" \land ".join(
        latex.fenced(test.tex) if test.binding == LOGIC else test.tex for test in tests
    )
    named |= {NOT_FIRST: ""} if NOT_FIRST in body.free else {}
    parts = [rf"\forall\, {ranging(named)}"] * bool(named) + [rf"\text{{if }} {condition}"] * bool(tests)
    return r",\; ".join(parts)
