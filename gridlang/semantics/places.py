"""Where a device stands in a model by phase: at a bus, or at some nodes, as in `"632.3.2"`. Node 0 is the earth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Ints, Label
from gridlang.diagnostics import Diagnostic, GridError, Span, listing
from gridlang.semantics import expressions
from gridlang.semantics.labels import find_labels
from gridlang.semantics.scope import Context, Family, Scope, Selection
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

_LAST_PHASE = 3


class Place(NamedTuple):
    label: Label
    bus: int
    nodes: tuple[int, ...]


def find_places(model: Context, buses: Family, labels: Sequence[Label], spans: Sequence[Span]) -> list[Place]:
    known, names, listed = set(map(str, buses.labels)), list[Label](), list[tuple[int, ...]]()
    for label in labels:
        name, nodes = str(label), tuple[int, ...]()
        while name not in known and (number := name.rpartition(".")[2]) != name and number.isdecimal():
            name, nodes = name.rpartition(".")[0], (int(number[:9]), *nodes)
        names.append(name if nodes else label)
        listed.append(nodes)
    index, present, errors = find_labels(buses, names, spans).tolist(), _nodes(model, buses.use), []
    for bus, nodes, span in zip(index, listed, spans, strict=True):
        name = str(buses.labels[bus])
        if lacking := [number for number in nodes if number and number not in present[bus]]:
            mend = f"it has {listing(f'{name}.{number}' for number in present[bus])}"
            errors.append(Diagnostic(span, f"bus {name} has no node {lacking[0]}", mend))
        elif nodes and not any(nodes):
            errors.append(Diagnostic(span, "node 0 is the earth", f'name a conductor too, as in "{name}.1"'))
    if errors:
        raise GridError(errors[:10])
    return [
        Place(".".join(map(str, (buses.labels[bus], *nodes))) if nodes else buses.labels[bus], bus, nodes)
        for bus, nodes in zip(index, listed, strict=True)
    ]


def by_instance(node: t.Expression, scope: Scope) -> Ints:
    """A whole number for each instance of the scope."""
    value = expressions.constant(node, scope)
    return np.asarray(value.over(value.frame.with_instances(scope.axis)).numbers[0, 0].round(), np.int64)


def phases_at(node: t.Call, scope: Scope) -> Value:
    """`_phases_at(port)`: how many phases the device has there."""
    return _counted(*_at_port(node, scope), less=1)


def node_at(node: t.Call, scope: Scope) -> Value:
    """`_node_at(port, k)`: the node of its phase k, and after the last phase the node that they return through."""
    return _picked(*_at_port(node, scope), node, scope)


def wires(node: t.Call, scope: Scope) -> Value:
    """`_wires(line)`: how many conductors it has, or 0 if its ends differ in that."""
    lists, own = _of_line(node, scope)
    return _counted([each[::2] for each in lists], own, less=0)


def wire_node(node: t.Call, scope: Scope) -> Value:
    """`_wire_node(line, k)`: the nodes of its conductors at the first end, and then at the second."""
    return _picked(*_of_line(node, scope), node, scope)


def _nodes(model: Context, span: Span) -> list[dict[int, int]]:
    """For each bus, the position of each of its node numbers in the family `node`, counted from 1."""

    def compute() -> list[dict[int, int]]:
        buses, index = (nodes := model.family("node", span)).ports["bus"]
        assert nodes.ordinals is not None
        found: list[dict[int, int]] = [{} for _ in buses.labels]
        for position, (bus, number) in enumerate(
            zip(index.tolist(), nodes.ordinals.tolist(), strict=True), 1
        ):
            found[bus][number] = position
        return found

    return model.memo.once(("nodes",), "node", None, None, compute)


_Lists = tuple[list[list[int]], Selection]
"""Positions of nodes for each instance of a family, and some of those instances."""


def _at_port(node: t.Call, scope: Scope) -> _Lists:
    own, port = _port(node.arguments[0].value, scope)
    family, model = own.family, scope.model

    def compute() -> list[list[int]]:
        (buses, index), present, found = family.ports[port], _nodes(model, node.span), []
        neutrals = by_instance(
            t.Word(node.span, "neutral"), Scope(model, "bus", buses.use, buses.select(own=True))
        )
        for bus, listed in zip(index.tolist(), family.nodes[port], strict=True):
            neutral = int(neutrals[bus])
            numbers = listed or sorted(
                each for each in present[bus] if each <= _LAST_PHASE and each != neutral
            )
            has_return = len(listed) in (2, 4) or (len(listed) > 2 and not 0 < listed[-1] <= _LAST_PHASE)
            numbers = [*numbers, *[0 if neutral in numbers else neutral] * (not has_return)]
            found.append([present[bus].get(number, 0) for number in numbers])
        return found

    return _once(scope, (family, port, "nodes"), compute), own


def _port(node: t.Expression, scope: Scope) -> tuple[Selection, str]:
    """The instances whose port an expression names, and that port."""
    if isinstance(node, t.Member):
        own = expressions.evaluate(node.owner, scope)
        assert isinstance(own, Selection)
        return own, node.name.text
    assert isinstance(node, t.Word) and scope.instances is not None
    return scope.instances, node.text


def _of_line(node: t.Call, scope: Scope) -> _Lists:
    """An end that lists no nodes takes those of the other. If neither does, the line has all that they share."""
    own = expressions.evaluate(node.arguments[0].value, scope)
    assert isinstance(own, Selection)

    def compute() -> list[list[int]]:
        present, found = _nodes(scope.model, node.span), []
        buses = (index.tolist() for _, index in own.family.ports.values())
        for start, end, first, second in zip(*buses, *own.family.nodes.values(), strict=True):
            shared = first or second or sorted(present[start].keys() & present[end].keys())
            ends = (start, first or shared), (end, second or shared)
            nodes = [present[bus].get(number, -bool(number)) for bus, numbers in ends for number in numbers]
            found.append(nodes * (len(ends[0][1]) == len(ends[1][1]) and -1 not in nodes))
        return found

    return _once(scope, (own.family, "wires"), compute), own


def _once(scope: Scope, key: tuple[object, ...], compute: Callable[[], list[list[int]]]) -> list[list[int]]:
    return scope.model.memo.once(key, "its nodes", None, None, compute)


def _counted(lists: list[list[int]], own: Selection, less: int) -> Value:
    counts = np.array([len(each) - less for each in lists], np.int64)
    return Value.of(counts[own.index], frame=Frame(instances=own.axis))


def _picked(lists: list[list[int]], own: Selection, node: t.Call, scope: Scope) -> Value:
    wanted = zip(own.index.tolist(), by_instance(node.arguments[1].value, scope).tolist(), strict=True)
    found = [lists[at][number - 1] if 0 < number <= len(lists[at]) else 0 for at, number in wanted]
    return Value.of(np.array(found, float), frame=Frame(instances=own.axis))
