"""What a scenario can change: a param, a series, or a parameter of some instances."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints
from gridlang.diagnostics import error, suggest
from gridlang.semantics import Context, Scope, Selection, bare_numbers, expressions
from gridlang.semantics.definitions import in_stated_unit
from gridlang.semantics.parameters import conform, in_unit
from gridlang.semantics.values import Data, Frame, Value, common_frame
from gridlang.syntax import tree as t


@frozen(eq=False)
class Target:
    """`whole` is the forecast of the parameter `name`, and `positions` are the instances that change."""

    name: str
    node: t.Expression
    whole: Value
    positions: Ints
    declared: t.Definition | None
    scope: Scope

    @property
    def text(self) -> str:
        return self.node.span.text if self.node.span.end_line else self.name

    @property
    def forecast(self) -> Floats:
        return self.whole.numbers[:, :, self.positions]

    @property
    def periods(self) -> int:
        """Over how many periods it can vary. A single param stays a single number."""
        timed = self.scope.instances is not None or self.whole.frame.periods
        return (self.scope.model.clock[0] or 1) if timed else 1

    def fit(self, found: object, node: t.Expression) -> Floats:
        """A new value as `[1, period, instance]`, checked as the declaration checks its own."""
        declared, scope = self.declared, self.scope
        if isinstance(found, expressions.Sequence):
            found = expressions.as_data(found, node)
        if declared and (declared.keyword == "series" or (declared.value and declared.value.unit)):
            found = in_stated_unit(found, declared, node, scope)
        elif declared and (declared.unit or scope.instances):
            found = conform(found, declared, node, scope)
        elif declared and declared.value:
            bare_numbers.warn(node, bare_numbers.written_unit(declared.value.value), scope)
        return self.spread(self.in_own_unit(expressions.as_value(found, node, scope), node), node)

    def fit_each(self, data: Data, node: t.Expression) -> Floats:
        """Check any number of single values at once, by laying them along the scenario axis."""
        value = Value.of(data.numbers, data.dimension, Frame(tuple(range(data.numbers.size))))
        return self.fit(evolve(value, unit=data.unit), node)[:, 0, 0]

    def in_own_unit(self, value: Value, node: t.Expression) -> Value:
        if self.whole.dimension is None and value.dimension:
            mend = f"give its forecast a unit too, as in '0 {value.shown_in.text}'"
            raise error(node.span, f"this has a unit, but '{self.name}' has none", mend)
        return in_unit(value, t.Word(node.span, self.whole.shown_in.text or "1"), f"'{self.name}'", node)

    def spread(self, value: Value, node: t.Node) -> Floats:
        """The numbers, with an instance axis that matches `positions` or has length 1."""
        if not value.is_constant or value.undefined:
            mend = "use only parameters here, with a value in every period"
            raise error(node.span, "a scenario's values must be known before solving", mend)
        if value.frame.instances is None:
            return value.numbers
        axis = self.whole.frame.instances
        if axis is None:
            raise error(
                node.span,
                f"'{self.name}' has no instances, but this varies by {value.frame.instances.family}",
                "select one instance, or reduce them with 'sum(... over instance)'",
            )
        wanted = Frame(instances=evolve(axis.take(self.positions), own=True))
        return value.over(common_frame([wanted, value.frame], node.span)).numbers


def find_target(model: Context, node: t.Expression) -> Target:
    if isinstance(node, t.Word):
        return _top_level(model, node)
    if isinstance(node, t.Member):
        return _member(model, node)
    raise error(
        node.span,
        "a scenario changes a param, a series or a family's parameter",
        "write for example 'level', 'load.profile' or 'load[3].p'",
    )


def _top_level(model: Context, word: t.Word) -> Target:
    name, definitions = word.text, model.names.definitions
    declared = definitions.get(name)
    if declared is None:
        known = [key for key, found in definitions.items() if found.keyword in ("param", "series")]
        owners = [family for family in model.names.families if model.members.declares(family, name)]
        mend = suggest(name, known, f"declare it with its forecast, as in 'param {name} = 1'")
        if name in model.names.families:
            mend = f"name one of its parameters, as in '{name}.PARAMETER'"
        elif owners:
            mend = f"did you mean '{owners[0]}.{name}'?"
        raise error(word.span, f"the model has no param or series '{name}'", mend)
    if not isinstance(declared, t.Definition) or declared.keyword not in ("param", "series"):
        message = f"'{name}' is declared with '{declared.keyword}', so a scenario cannot change it"
        raise error(word.span, message, "declare it as a 'param' or 'series', or change what it depends on")
    whole = _known(model.named(word), name, word)
    return Target(name, word, whole, np.arange(whole.frame.shape[2]), declared, Scope(model, name))


def _member(model: Context, node: t.Member) -> Target:
    scope = Scope(model, "scenarios", members_first=False)
    owner, member = expressions.evaluate(node.owner, scope), node.name.text
    if not isinstance(owner, Selection):
        raise error(node.owner.span, "this is not a family", "put a family's name before the '.'")
    family = owner.family
    name = f"{family.name}.{member}"
    if family.device.keyword_of(member) not in ("param", None) or member in family.ports:
        mend = f"change one of its parameters: {', '.join(family.device.params)}"
        raise error(node.name.span, f"'{member}' is not a parameter of a {family.device.name}", mend)
    scope = evolve(scope, name=name).within(family.select(np.array(list(dict.fromkeys(owner.index)), int)))
    assert scope.instances and scope.axis is not None
    model.members.of(scope.instances, node.name, scope)  # Refuses a name that these instances lack.
    whole = _known(model.members.whole(family, member), name, node)
    assert whole.frame.instances is not None
    positions = whole.frame.instances.positions(scope.axis)
    return Target(name, node, whole, positions, family.device.params.get(member), scope)


def _known(found: object, name: str, node: t.Node) -> Value:
    if not isinstance(found, Value):
        raise error(node.span, f"'{name}' is not a number", "let the scenarios change a number")
    if not found.is_constant:
        message = f"'{name}' is a decision, so a scenario cannot change it"
        raise error(node.span, message, "change a param that it is multiplied by")
    return found
