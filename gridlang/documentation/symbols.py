"""The symbols of a model's equations, noted as they are first used."""

from attrs import frozen

from gridlang.diagnostics import GridError
from gridlang.documentation import latex
from gridlang.documentation.terms import GROUP, SCENARIO, SCRIPTED, TIME, Instances, Place, Term
from gridlang.semantics import Context, Family, Frame, Value
from gridlang.syntax import tree as t


@frozen(eq=False)
class Symbol:
    """A member of `family`, or with none a name of the top level. `value` is None for a curve, a table or a text."""

    family: Family | None
    name: str
    tex: str
    value: Value | None

    @property
    def is_settled_flag(self) -> bool:
        """Whether it is a plain 0 everywhere, or a plain 1, so that its value says all."""
        value = self.value
        if value is None or not value.is_constant or value.dimension:
            return False
        return {*value.affine.constant.tolist()} in ({0}, {1})

    @property
    def full_name(self) -> str:
        return f"{self.family.name}.{self.name}" if self.family else self.name


class Symbols:
    """The checked model tells which indices each has."""

    def __init__(self, model: Context) -> None:
        self._model = model
        self.used: dict[tuple[Family | None, str], Symbol] = {}

    def member(self, instances: Instances, name: str, place: Place) -> Term:
        family = instances.family
        if (family, name) not in self.used:
            tex = rf"{latex.symbol(name)}^{{{latex.words(family.name)}}}"
            try:
                found: object = self._model.members.whole(family, name)
            except GridError:  # Under an `if` that no instance meets, it need not have a value.
                found = None
            self.used[family, name] = Symbol(family, name, tex, found if isinstance(found, Value) else None)
        return self._indexed(self.used[family, name], instances, place)

    def named(self, word: t.Word, place: Place, instances: Instances | None = None) -> Term:
        if (None, word.text) not in self.used:
            found = self._model.named(word)
            value = found if isinstance(found, Value) else None
            self.used[None, word.text] = Symbol(None, word.text, latex.symbol(word.text), value)
        symbol = self.used[None, word.text]
        if instances is None and symbol.value and (axis := symbol.value.frame.instances) is not None:
            if axis.family not in self._model.names.families:
                term, among = self._indexed(symbol, None, place), latex.words(axis.family)
                return Term(f"{{{term.tex}}}_{{{GROUP}}}", SCRIPTED, {**term.free, GROUP: among})
            instances = place.own or every(self._model.family(axis.family, word.span))
        return self._indexed(symbol, instances, place)

    @staticmethod
    def _indexed(symbol: Symbol, instances: Instances | None, place: Place) -> Term:
        frame = symbol.value.frame if symbol.value else Frame()
        indices, free = ([instances.index], dict(instances.free)) if instances else ([], {})
        if frame.periods:
            indices.append(place.time)
            free |= {TIME: ""} if place.time.startswith(TIME) else {}
        if frame.scenarios:
            indices.append(SCENARIO)
            free[SCENARIO] = ""
        if not indices:
            return Term(symbol.tex)
        return Term(f"{symbol.tex}_{{{','.join(indices)}}}", SCRIPTED, free)


def every(family: Family, index: str = "i") -> Instances:
    return Instances(family, index, {index: latex.words(family.name)})
