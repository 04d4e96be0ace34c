"""Errors of a network by phase that need no solver to be found."""

import numpy as np

from gridlang.arrays import sparse
from gridlang.diagnostics import Diagnostic, listing
from gridlang.verification.phases.network import PhaseNetwork


def phase_errors(network: PhaseNetwork) -> list[Diagnostic]:
    """For a missing source, and for nodes that nothing joins to one."""
    buses, nodes = network.buses[0], network.nodes[0]
    if not network.sources:
        return [
            Diagnostic(
                buses.spans[0], "the network has no source", f"add 'Substation grid at {buses.labels[0]}'"
            )
        ]
    size, count = len(nodes.labels), len(network.terminal_nodes)
    is_used = (network.terminal_nodes >= 0) & (network.fixed(network.terminals, "_is_live") > 0)
    touches = sparse.csr_array(
        (np.ones(is_used.sum()), (np.flatnonzero(is_used), network.terminal_nodes[is_used])), (count, size)
    )
    conductors = abs(network.turns) @ touches
    parts = sparse.csgraph.connected_components(conductors.T @ conductors, directed=False)[1]
    held = network.terminal_nodes[is_used & (network.terminal_owners >= len(network.from_bus))]
    is_lacking = ~np.isin(parts, parts[held]) & (network.fixed(network.nodes, "_is_neutral") == 0)
    is_bare = ~np.isin(np.arange(size), np.concatenate([network.terminal_nodes, *network.leg_nodes]))
    if not len(cut_off := np.flatnonzero(is_lacking | is_bare)):
        return []
    names = listing(nodes.labels[at] for at in cut_off)
    message = f"no closed line leads from a source to {'node' if len(cut_off) == 1 else 'nodes'} {names}"
    return [
        Diagnostic(nodes.spans[cut_off[0]], message, "add or close a line, or give the bus fewer 'nodes'")
    ]
