"""`upper` and `lower`: the range of a value over the days that each typical day stands for."""

import numpy as np
from attrs import evolve

from gridlang.diagnostics import error
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import constant, known
from gridlang.semantics.lifting import needs_all_points
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Value
from gridlang.syntax import tree as t


def envelope(node: t.Call, scope: Scope) -> Value:
    """The whole expression is evaluated on each day, as its parts need not peak on the same one."""
    argument, model = bind(node, ["x"])["x"], scope.model
    value, scenarios = known(argument, scope), model.setting.scenarios
    if (
        scenarios is None
        or scenarios.members is None
        or scenarios.owners is None
        or not value.frame.scenarios
    ):
        return value
    if model.setting.template:
        raise needs_all_points(node.span)
    for word in t.walk(argument):
        given = scope.arguments.get(word.text) if isinstance(word, t.Word) else None
        if given is not None and not (isinstance(given, Value) and given.frame.scenarios is None):
            message = f"'{node.function.text}' cannot look behind a function's argument"
            raise error(word.span, message, f"apply '{node.function.text}' where the function is called")
    setting = evolve(model.setting, scenarios=scenarios.members)
    days = model.memo.once(("members",), "members", None, None, lambda: model.with_setting(setting))
    instances = scope.instances
    if instances:
        instances = evolve(instances, family=days.family(instances.family.name, node.span))
    daily = constant(argument, evolve(scope, model=days, instances=instances))
    numbers = daily.over(evolve(value.frame, scenarios=scenarios.members.labels)).numbers
    # Starting from the typical day keeps it inside its envelope, even where the expression is not linear.
    extreme = value.numbers.copy()
    (np.maximum if node.function.text == "upper" else np.minimum).at(extreme, scenarios.owners, numbers)
    return evolve(value, affine=Value.of(extreme).affine)
