"""Columns that are longer than the model's horizon, and arithmetic on them."""

from attrs import evolve

from gridlang.semantics import Context, Data, Instantiation, Scope, expressions
from gridlang.semantics.calendar import Calendar
from gridlang.syntax import tree as t
from gridlang.uncertainty.targets import Target


class _OverHistory(Instantiation):
    """The model with as many periods as its history has, so that whole columns can be combined."""

    def __init__(self, model: Context, steps: int) -> None:
        self._calendar = evolve(model.calendar, periods=steps)
        super().__init__(model.names.sources, model.setting)

    @property
    def calendar(self) -> Calendar:
        return self._calendar


def sources_of(target: Target, node: t.Expression) -> list[tuple[t.Node, object]]:
    """The files' columns and the model's names in an expression, with their values."""
    model = target.scope.model
    return [
        (part, expressions.evaluate(part, Scope(model, target.name)))
        for part in t.walk(node)
        if (isinstance(part, t.Call) and part.function.text in ("csv", "excel"))
        or (isinstance(part, t.Word) and part.text in model.names.definitions)
    ]


def long_column(target: Target, node: t.Expression) -> Data | None:
    """None if the expression gives a column for each instance."""
    model, sources = target.scope.model, sources_of(target, node)
    steps = next((len(data.numbers) for _, data in sources if isinstance(data, Data)), 0)
    is_source = any(part is node for part, _ in sources)
    if not steps or is_source or not isinstance(node, t.Operation | t.IfElse | t.Call):
        return expressions.as_data(expressions.evaluate(node, Scope(model, target.name)), node)
    value = expressions.constant(node, Scope(_OverHistory(model, steps), target.name))
    if value.frame.instances is not None:
        return None
    return Data(value.affine.constant, value.dimension, value.unit, target.name)
