"""The voltages of a network by phase when no current flows. Solvers and `lindistflow` start from them."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Complexes, Floats, Ints, Sparse, join, sparse
from gridlang.semantics import expressions
from gridlang.semantics.added_members import aside
from gridlang.semantics.lifting import on_real_axes
from gridlang.semantics.scope import Context, Family, Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

_FIRMNESS = 1e-12
"""How little the conductors give. They must, where the ratios around a loop do not agree."""


def no_load(node: t.Call, scope: Scope) -> Value:
    """`_no_load(k)` of a node: the real part, the imaginary part or the angle."""
    assert scope.instances is not None
    model, nodes = scope.model, scope.instances.family
    voltage = model.memo.once(
        ("no load",), "the voltage with no load", node, None, lambda: _solved(model, nodes)
    )
    part = (np.real, np.imag, np.angle)[
        expressions.whole_number(node.arguments[0].value, scope, "this", 0, 2)
    ]
    return Value.of(part(voltage[scope.instances.index]), frame=Frame(instances=scope.axis))


def if_unearthed(node: t.Call, scope: Scope) -> Value:
    """A node's current. But the first node of a section that no winding earths has the sum of the whole section's.

    That sum is next to nothing and yet fixes the section's voltage to earth, so it needs a row of its own size.
    """
    assert scope.instances is not None and scope.axis is not None
    model, nodes = scope.model, scope.instances.family
    firsts = model.memo.once(
        ("unearthed",), "the unearthed sections", node, None, lambda: _unearthed(model, nodes)
    )
    value = expressions.number(node.arguments[0].value, scope)
    others = np.flatnonzero((firsts >= 0) & (firsts != np.arange(len(firsts))))
    total = scope.at(node).add(
        value, value.pick(others, scope.axis.take(others)).added_into(firsts[others], scope.axis)
    )
    return evolve(total, affine=total.affine.merged())


def _unearthed(model: Context, nodes: Family) -> Ints:
    """For each node, the first of its section, or -1 if that is earthed."""
    turns, sides = _conductors(model, nodes)[:2]
    # A line's conductor joins its two nodes, and a winding those of one side.
    is_wire = sparse.diags_array(
        (np.diff(turns.indptr) == 2) & (np.abs(turns.sum(axis=1)) < 1e-9), dtype=float
    )
    joins = sparse.vstack([is_wire @ abs(turns), *((sides == side) * 1.0 for side in (1, 2, 3))])
    sections = sparse.csgraph.connected_components(joins.T @ joins, directed=False)[1]
    members = sparse.csr_array((np.ones(len(sections)), (np.arange(len(sections)), sections)))
    is_earthed = (abs(turns @ members) > 1e-9).sum(axis=0) > 0
    return np.where(is_earthed[sections], -1, np.unique(sections, return_index=True)[1][sections])


def _solved(model: Context, nodes: Family) -> Complexes:
    """No conductor has a voltage across it. Where that leaves a choice, the nodes stay near the earth."""
    from scipy.sparse.linalg import splu

    turns, _, driving = _conductors(model, nodes)
    anchors, size = sparse.diags_array(_usual(model, nodes, "_anchor")), len(nodes.labels)
    system = sparse.block_array([[anchors, turns.T], [turns, -_FIRMNESS * sparse.eye_array(len(driving))]])
    right = np.append(np.zeros(size), -driving)
    if not size or not np.isfinite(system.data).all() or not np.isfinite(right).all():
        return np.zeros(size, complex)
    found = splu(system.tocsc()).solve(np.column_stack([right.real, right.imag]))[:size]
    return np.asarray(found[:, 0] + 1j * found[:, 1])


def _conductors(model: Context, nodes: Family) -> tuple[Sparse, Sparse, Complexes]:
    """By conductor and node, the turns with their usual ratios, and the side; and the voltages that drive them."""

    def compute() -> tuple[Sparse, Sparse, Complexes]:
        rows, columns, turns, sides, driving, first = [], [], [], [], [], 0
        for owner in (
            name.removesuffix("._links") for name in model.names.families if name.endswith("._links")
        ):
            links, terminals, conductors = (
                model.family(f"{owner}._{each}", nodes.use) for each in ("links", "terminals", "conductors")
            )
            if len(links.labels):
                terminal = _usual(model, links, "terminal").astype(np.int64) - 1
                rows.append(first + _usual(model, links, "conductor").astype(np.int64) - 1)
                columns.append(_usual(model, terminals, "node").astype(np.int64)[terminal])
                turns.append(
                    _usual(model, links, "turns") * _usual(model, terminals, "_usual_gain")[terminal]
                )
                sides.append(_usual(model, terminals, "side")[terminal] * (turns[-1] != 0))
                driving.append(
                    _usual(model, conductors, "driving_re") + 1j * _usual(model, conductors, "driving_im")
                )
                first += len(conductors.labels)
        places, shape = (join(rows, np.int64), join(columns, np.int64)), (first, len(nodes.labels) + 1)
        weights, ends = (sparse.csr_array((join(each), places), shape)[:, 1:] for each in (turns, sides))
        return weights, ends, join(driving)

    return model.memo.once(("conductors",), "the conductors", None, None, compute)


def _usual(model: Context, family: Family, name: str) -> Floats:
    """By instance, the mean over the operating points of the middle of a member's range."""
    value, builder = model.members.whole(family, aside(name, model.names.taken)), model.output.builder
    assert isinstance(value, Value)
    if value.is_constant:
        return np.asarray(value.numbers.mean(axis=(0, 1)))
    middle = (builder.end(value.affine, 0) + builder.end(value.affine, 1)) * 0.5
    return np.asarray(on_real_axes(value.with_entries(middle, value.frame), builder).mean(axis=(0, 1)))
