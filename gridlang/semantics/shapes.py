"""`loadshape`: a shape of an OpenDSS feeder as a series."""

import numpy as np

from gridlang.diagnostics import error
from gridlang.semantics import expressions
from gridlang.semantics.calls import bind
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Data, Value
from gridlang.syntax import tree as t
from gridlang.units import PLAIN


def loadshape(node: t.Call, scope: Scope) -> Value:
    """Its mean in each period, or 1 in a model with no time. One of over a day takes the `yearly` shape, if given."""
    arguments, model = bind(node, ["name"], ["yearly", "reactive", "base"]), scope.model
    if model.names.imported is None or (shapes := model.names.imported.shapes) is None:
        raise error(
            node.span,
            "the model has no load shapes",
            "name an OpenDSS feeder, as in 'network \"Master.dss\"'",
        )
    calendar = model.calendar
    if not calendar.periods:
        return Value.of(1)
    is_long = "yearly" in arguments and calendar.periods * calendar.hours > 24 + 1e-9
    name = expressions.text(arguments["yearly" if is_long else "name"], scope)
    is_reactive = "reactive" in arguments and expressions.holds(arguments["reactive"], scope)
    first = 0.0
    if start := calendar.start and calendar.start.replace(tzinfo=None):
        first = (start - start.min.replace(year=start.year)).total_seconds() / 3600
    means = shapes(name, is_reactive, node.span).means(
        first + calendar.hours * np.arange(calendar.periods + 1)
    )
    if "base" in arguments:
        means = means / (expressions.plain_number(arguments["base"], scope, "the base") or 1)
    return model.over_time(Data(means, PLAIN, None, f"the load shape '{name}'"), node.span)
