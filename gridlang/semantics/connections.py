"""Functions of how devices with two ends join the buses."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Ints, join, sparse
from gridlang.diagnostics import error
from gridlang.ir import Affine
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import holds_for_instances, known
from gridlang.semantics.lifting import lifted, on_real_axes
from gridlang.semantics.scope import Family, Scope, Selection
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t


def parallel(node: t.Call, scope: Scope) -> Selection:
    """Of the instances between the same two buses that meet the condition, the first. Any other is its own."""
    condition, own = bind(node, ["condition"])["condition"], _two_ended(node, scope)
    meeting = np.flatnonzero(holds_for_instances(condition, scope.within(own.family.select())))
    leader = np.arange(len(own.family.labels))
    leader[meeting] = _leaders(own.family, meeting)
    return evolve(own, index=leader[own.index])


def parallel_before(node: t.Call, scope: Scope) -> Value:
    """The sum of `x` over the earlier instances between the same two buses."""
    argument, own = bind(node, ["x"])["x"], _two_ended(node, scope)
    every = scope.within(own.family.select())
    assert every.axis is not None
    value = known(argument, every)
    value = value.over(value.frame.with_instances(every.axis))
    leaders = _leaders(own.family, np.arange(len(every.axis)))
    shared = np.flatnonzero(np.bincount(leaders)[leaders] > 1)
    later, earlier = np.nonzero((leaders[shared, None] == leaders[shared]) & (shared[:, None] > shared))
    total = value.pick(shared[earlier], every.axis.take(shared[earlier])).added_into(
        shared[later], every.axis
    )
    return total.pick(own.index, own.axis)


def connected_sum(node: t.Call, scope: Scope) -> Value:
    """The sum of `x` over the buses that are joined to this one, by the devices that inject into the total `joins`."""
    arguments, own, model = bind(node, ["x", "joins"]), scope.instances, scope.model
    name = arguments["joins"].text if isinstance(arguments["joins"], t.Word) else ""
    if own is None or own.family.name != "bus" or own.family.device.keyword_of(name) != "total":
        raise error(node.span, "'connected_sum' needs a total of a bus", "use it inside 'extend Bus { ... }'")
    size, builder = len(own.family.labels), model.output.builder
    amounts = on_real_axes(known(arguments["x"], scope.within(own.family.select())), builder)
    ends: list[Ints] = []
    closed: list[Bools] = []
    for family, part in model.members.flows_into(name, node.span):
        target, value = model.members.flow(family, part)
        if target is not None and len(family.ports) == 2 and value.frame.instances is not None:
            ends.append(np.array([index[value.frame.instances.index] for _, index in family.ports.values()]))
            closed.append(on_real_axes(value, builder) > 0)
    shape = np.broadcast_shapes(amounts.shape[:2], *(each.shape[:2] for each in closed))
    start, end = (join([each[side] for each in ends], np.int64) for side in (0, 1))
    states = np.concatenate(
        [np.zeros((*shape, 1), bool), *(np.broadcast_to(each, (*shape, each.shape[2])) for each in closed)], 2
    ).reshape(shape[0] * shape[1], -1)
    _, firsts, which = np.unique(np.packbits(states, axis=1), axis=0, return_index=True, return_inverse=True)
    parts = np.array([_parts(start[each], end[each], size) for each in states[firsts, 1:]])[which.ravel()]
    parts += size * np.arange(len(parts))[:, None]
    sums = np.bincount(parts.ravel(), np.broadcast_to(amounts, (*shape, size)).ravel())[parts]
    scenarios = model.setting.scenarios
    frame = Frame(
        scenarios.labels if scenarios and shape[0] > 1 else None, shape[1] if shape[1] > 1 else None, own.axis
    )
    return lifted(Value(Affine.of_constant(sums[:, own.index]), frame=frame), builder)


def _parts(start: Ints, end: Ints, size: int) -> Ints:
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1], np.int64)


def _two_ended(node: t.Call, scope: Scope) -> Selection:
    if scope.instances is None or len(scope.instances.family.ports) != 2:
        mend = "use it inside 'device Name between from, to { ... }'"
        raise error(node.span, f"'{node.function.text}' needs a device with two ends", mend)
    return scope.instances


def _leaders(family: Family, among: Ints) -> Ints:
    ends = np.sort([index[among] for _, index in family.ports.values()], axis=0)
    _, firsts, groups = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    return np.asarray(among[firsts][groups.ravel()])
