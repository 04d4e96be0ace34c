"""A family as a catalogue: its entries by name, and its columns as curves over their numbers."""

import numpy as np

from gridlang.diagnostics import error
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import constant, evaluate
from gridlang.semantics.families import unused_family
from gridlang.semantics.labels import find_labels
from gridlang.semantics.scope import Scope, Selection
from gridlang.semantics.values import Curve, Objects
from gridlang.syntax import tree as t


def catalogue(node: t.Call, scope: Scope) -> Selection:
    """The family of a device, which has no instances if the model declares none. With `entry`, those of that name."""
    arguments, model = bind(node, ["device"], ["entry"]), scope.model
    if not isinstance(word := arguments["device"], t.Word):
        raise error(word.span, "this is not the name of a device", "write for example 'catalogue(LineType)'")
    wanted = model.names.require("device", word)
    found = [
        (name, sources[0].use)
        for name, sources in model.names.families.items()
        if wanted in model.names.device(sources[0].device).lineage
    ]
    for name, use in found[1:]:
        raise error(use, f"'{name}' is a second catalogue of {word.text}", f"add its rows to '{found[0][0]}'")
    family = model.family(*found[0]) if found else unused_family(scope, model.names.device(word))
    if "entry" not in arguments:
        return family.select()
    names = evaluate(arguments["entry"], scope)
    if not isinstance(names, Objects) or any(isinstance(each, Curve) for each in names.items):
        raise error(arguments["entry"].span, "this must be a text", "put it in double quotes")
    spans, own = [node.span] * len(names.items), scope.instances
    if own and names.instances is not None and isinstance(param := arguments["entry"], t.Word):
        known = set(map(str, family.labels))
        spans = [
            node.span if str(name) in known else model.assignments.place_of(own.family, {param.text}, at)
            for name, at in zip(names.items, own.index.tolist(), strict=True)
        ]
    return Selection(family, find_labels(family, [str(each) for each in names.items], spans), names.instances)


def numbered(node: t.Call, scope: Scope) -> Objects:
    """A curve that is 0 at 0, and has the value of the first instance at 1, of the second at 2, and so on."""
    value = constant(bind(node, ["x"])["x"], scope)
    if value.frame.periods or value.frame.scenarios or not np.isfinite(value.numbers).all():
        mend = "give every entry of the catalogue one finite value for it"
        raise error(node.span, f"'{node.arguments[0].value.span.text}' is missing or varies", mend)
    ys = np.append(0, value.numbers.ravel() if value.frame.size else 0)
    return Objects((Curve(np.arange(len(ys), dtype=float), ys, (), value.dimension),))
