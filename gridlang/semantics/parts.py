"""The families that the library's devices bring with them in a model by phase: their parts, and their connections.

A device states parts as `Kind _name on _each(count) { ... }`. They are hosted by its instances, so that a bus
has nodes and a line has conductors, and the IR keeps its three axes.
"""

import re
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints, join, ranges
from gridlang.diagnostics import error
from gridlang.semantics import expressions
from gridlang.semantics.devices import DeviceType
from gridlang.semantics.namespace import implied_name
from gridlang.semantics.places import Place, by_instance
from gridlang.semantics.scope import Family, Scope, Selection
from gridlang.semantics.values import Frame, Objects, Value
from gridlang.syntax import tree as t

_NUMBERS = re.compile(r"[1-9][0-9]{0,5}(\.[1-9][0-9]{0,5})*")


def parts_of(scope: Scope, owner: Family, name: str, device: DeviceType) -> tuple[Family, t.Family]:
    """With no values yet, and the statement that gives those. The count may be a text that lists their numbers."""
    statement = owner.device.made_of[name].statement
    assert isinstance(statement, t.Family)
    call = statement.places[0]
    assert isinstance(call, t.Call)
    own, count = Scope(scope.model, owner.name, owner.use, owner.select(own=True)), call.arguments[0].value
    if isinstance(found := expressions.evaluate(count, own), Objects):
        listed = [_listed(own, owner, at, str(text), count.span.text) for at, text in enumerate(found.items)]
        counts, ordinals = np.array([len(each) for each in listed], np.int64), join(listed, np.int64)
    else:
        counts = by_instance(count, own)
        ordinals = ranges(np.ones_like(counts), counts)
    index = np.arange(len(counts)).repeat(counts)
    pairs = list(zip(index.tolist(), ordinals.tolist(), strict=True))
    labels = tuple(f"{owner.labels[at]}.{number}" for at, number in pairs)
    ports, spans = {device.ports[0]: (owner, index)}, [owner.spans[at] for at, _ in pairs]
    family = Family(scope.name, device, labels, owner.name == "bus", ports, (), owner.use, spans)
    return evolve(family, ordinals=ordinals, ignores_case=owner.ignores_case), statement


def _listed(scope: Scope, owner: Family, instance: int, text: str, param: str) -> Ints:
    if not _NUMBERS.fullmatch(text) or len(set(numbers := text.split("."))) < len(numbers):
        span = scope.model.assignments.place_of(owner, {param}, instance)
        message = f'the {param} of {owner.name} {owner.labels[instance]} are "{text}"'
        raise error(span, message, 'list different numbers from 1 up, as in "1.2.3" or "2"')
    return np.array(numbers, np.int64)


def ordinals_of(parts: Family) -> Family:
    """For parts that a reader has listed, owner by owner."""
    ((_, index),) = parts.ports.values()
    return evolve(parts, ordinals=np.arange(len(index)) - np.searchsorted(index, index) + 1)


def connections(scope: Scope, owner: Family | None, port: str, places: Sequence[Place]) -> Family:
    """One for each of the owner's instances, labelled by its place."""
    model = scope.model
    use = owner.use if owner else model.names.families["bus"][0].use
    device = model.names.device(t.Word(model.names.in_library, "Connection"))
    buses = model.family("bus", use), np.array([each.bus for each in places], np.int64)
    labels, nodes = tuple(each.label for each in places), {"bus": [each.nodes for each in places]}
    name, spans = implied_name(scope.name, port, is_port=True), owner.spans if owner else ()
    return Family(name, device, labels, True, {"bus": buses}, (), use, spans, nodes)


def ordinal(node: t.Call, scope: Scope) -> Value:
    assert scope.instances is not None and scope.instances.family.ordinals is not None
    return Value.of(scope.instances.family.ordinals[scope.instances.index], frame=Frame(instances=scope.axis))


def before(node: t.Call, scope: Scope) -> Value:
    """The sum of a count over the earlier instances."""
    assert scope.instances is not None
    counts = by_instance(node.arguments[0].value, scope.within(scope.instances.family.select()))
    return Value.of((np.cumsum(counts) - counts)[scope.instances.index], frame=Frame(instances=scope.axis))


def part(node: t.Call, scope: Scope) -> Selection:
    """`_part(name, number)`: of the parts of that name that this one's owners have, those so numbered from 1.

    The number 0 stands for none, and gives the first.
    """
    name, number = (
        expressions.text(node.arguments[0].value, scope),
        expressions.constant(node.arguments[1].value, scope),
    )
    owner = scope.instances.family.name.partition(".")[0] if scope.instances else ""
    family, axis = scope.model.family(implied_name(owner, name), node.span), number.frame.instances
    return Selection(family, np.maximum(number.numbers[0, 0].round().astype(np.int64) - 1, 0), axis)


def is_zero(node: t.Call, scope: Scope) -> Value:
    """Whether all arguments are zero in every period and scenario, whatever is decided."""
    assert scope.axis is not None
    is_other = np.zeros(len(scope.axis), bool)
    for argument in node.arguments:
        value = expressions.number(argument.value, scope)
        affine = value.spread(frame := value.frame.with_instances(scope.axis)).merged()
        is_other |= (
            ((affine.term_counts() > 0) | (affine.constant != 0)).reshape(frame.shape).any(axis=(0, 1))
        )
    return Value.of(~is_other, frame=Frame(instances=scope.axis))
