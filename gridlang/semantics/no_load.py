"""The voltages of a network by phase when no current flows. Solvers start there, and `lindistflow` is linear about them."""

import numpy as np

from gridlang.arrays import Complexes, Floats, join, sparse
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
    voltage = model.memo.once(("no load",), "the voltage with no load", node, None, lambda: _solved(model, nodes))
    part = (np.real, np.imag, np.angle)[expressions.whole_number(node.arguments[0].value, scope, "this", 0, 2)]
    return Value.of(part(voltage[scope.instances.index]), frame=Frame(instances=scope.axis))


def _solved(model: Context, nodes: Family) -> Complexes:
    """No conductor has a voltage across it. Where that leaves a choice, the nodes stay as near the earth as they can."""
    from scipy.sparse.linalg import splu

    def usual(family: str, name: str) -> Floats:
        value = model.members.whole(model.family(family, nodes.use), aside(name, model.names.taken))
        assert isinstance(value, Value)
        if not value.is_constant:
            builder = model.output.builder
            middle = (builder.end(value.affine, 0) + builder.end(value.affine, 1)) * 0.5
            return np.asarray(on_real_axes(value.with_entries(middle, value.frame), builder).mean(axis=(0, 1)))
        return np.asarray(value.numbers.mean(axis=(0, 1)))

    rows, columns, turns, driving, first = [], [], [], [], 0
    for owner in (name.removesuffix("._links") for name in model.names.families if name.endswith("._links")):
        links, terminals, conductors = (f"{owner}._{each}" for each in ("links", "terminals", "conductors"))
        if len(model.family(links, nodes.use).labels):
            terminal = usual(links, "terminal").astype(np.int64) - 1
            rows.append(first + usual(links, "conductor").astype(np.int64) - 1)
            columns.append(usual(terminals, "node").astype(np.int64)[terminal])
            turns.append(usual(links, "turns") * usual(terminals, "_usual_gain")[terminal])
            driving.append(usual(conductors, "driving_re") + 1j * usual(conductors, "driving_im"))
            first += len(driving[-1])
    size, places = len(nodes.labels), (join(rows, np.int64), join(columns, np.int64))
    across = sparse.csr_array((join(turns), places), (first, size + 1))[:, 1:]
    system = sparse.block_array(
        [[sparse.diags_array(usual(nodes.name, "_anchor")), across.T], [across, -_FIRMNESS * sparse.eye_array(first)]]
    )
    right = np.append(np.zeros(size), -join(driving))
    if not size or not np.isfinite(system.data).all() or not np.isfinite(right).all():
        return np.zeros(size, complex)
    found = splu(system.tocsc()).solve(np.column_stack([right.real, right.imag]))[:size]
    return np.asarray(found[:, 0] + 1j * found[:, 1])
