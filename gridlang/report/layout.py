"""Where to draw each bus: a single-line diagram for a feeder, and even line lengths for a meshed network."""

import numpy as np
from attrs import frozen
from scipy.sparse import csgraph, csr_array

from gridlang.arrays import Bools, Floats, Ints

_BUSES_PER_LOOP = 12
"""A network with fewer loops than that still reads best as a tree with ties."""
_PIVOTS, _MOST_FOR_STRESS, _STRESS_WORK = 50, 1500, 4e7
_MESHED_LINE_LENGTH = 1.9


@frozen(eq=False)
class Layout:
    """`places` is an (x, y) for each bus, with neighbours about 1 apart.

    In a tree, `parents` gives the bus that feeds each, and -1 for a root. A meshed network has none.
    """

    places: Floats
    parents: Ints | None


def lay_out(count: int, ends: Ints, closed: Bools, sources: tuple[int, ...]) -> Layout:
    """`ends` has a row for each line. Only the closed lines shape the picture."""
    pairs = np.unique(np.sort(ends[closed], axis=1), axis=0).astype(np.int32)
    graph = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    islands, island_of = csgraph.connected_components(graph, directed=False)
    if (len(pairs) - count + islands) * _BUSES_PER_LOOP > count:
        return Layout(_MESHED_LINE_LENGTH * _meshed(graph), None)
    roots = {island_of[bus]: bus for bus in (*reversed(range(count)), *reversed(sources))}
    places, parents, top = np.zeros((count, 2)), np.full(count, -1), 0.0
    for root in sorted(roots.values()):
        order, found = csgraph.breadth_first_order(graph, root, directed=False)
        parents[order[1:]] = found[order[1:]]
        branch = _Tree(order.tolist(), parents).branch(root)
        places[branch.buses] = branch.places + np.array([0, top + branch.reach[1].max()])
        top += branch.reach.max(axis=1).sum() + 1
    return Layout(places, parents)


@frozen(eq=False)
class _Branch:
    """`reach` tells for each column how far the branch extends on the positive and on the negative side."""

    buses: list[int]
    places: Floats
    reach: Floats


class _Tree:
    def __init__(self, order: list[int], parents: Ints) -> None:
        self._children: dict[int, list[int]] = {bus: [] for bus in order}
        self._length = dict.fromkeys(order, 1)
        for bus in reversed(order[1:]):
            parent = int(parents[bus])
            self._children[parent].append(bus)
            self._length[parent] = max(self._length[parent], self._length[bus] + 1)
        for children in self._children.values():
            children.sort(key=lambda bus: (-self._length[bus], bus))

    def branch(self, first: int) -> _Branch:
        """The longest path runs straight. Laterals are stacked beside it from the far end, so none crosses."""
        trunk = [first]
        while self._children[trunk[-1]]:
            trunk.append(self._children[trunk[-1]][0])
        buses, reach = list(trunk), np.zeros((2, len(trunk)))
        places = [np.column_stack([np.arange(len(trunk)), np.zeros(len(trunk))])]
        for column in reversed(range(len(trunk))):
            for child in reversed(self._children[trunk[column]][1:]):
                lateral = self.branch(child)
                span = slice(column + 1, column + 1 + self._length[child])
                # Each lateral turns its flatter side to the trunk.
                inner = int(lateral.reach[1].sum() <= lateral.reach[0].sum())
                offsets = (reach[:, span] + lateral.reach[inner]).max(axis=1) + 1
                side = int(offsets[1] <= offsets[0])
                reach[side, span] = offsets[side] + lateral.reach[1 - inner]
                reach[side, column] = max(reach[side, column], offsets[side])
                outward = lateral.places[:, 1] * (1 if inner else -1) + offsets[side]
                places.append(np.column_stack([lateral.places[:, 0] + column + 1, outward * (1 - 2 * side)]))
                buses += lateral.buses
        return _Branch(buses, np.concatenate(places), reach)


def _meshed(graph: csr_array) -> Floats:
    """Classical scaling on a few pivots, then stress majorisation as far as the size allows."""
    count = graph.shape[0]
    pivots = np.linspace(0, count - 1, min(count, _PIVOTS)).astype(int)
    hops = _hops(graph, pivots)
    squares = hops**2 - (hops**2).mean(axis=0)
    places = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)[2][:2].T
    places *= hops.mean() / np.linalg.norm(places[pivots, None] - places, axis=2).mean()
    # Buses at the same distances from all pivots would stay on one spot.
    points = places @ [1, 1j] + 0.3 * np.exp(2.4j * np.arange(count))
    if count <= _MOST_FOR_STRESS:
        hops = _hops(graph, np.arange(count))
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        pushes, totals = weights * hops, weights.sum(axis=1)
        for _ in range(min(400, int(_STRESS_WORK / count**2))):
            apart = points[:, None] - points
            aims = weights @ points + (pushes / np.maximum(np.abs(apart), 1e-9) * apart).sum(axis=1)
            points += 0.9 * (aims / totals - points)
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle((points**2).sum()))  # The long side lies flat.
    return np.column_stack([points.real, points.imag])


def _hops(graph: csr_array, starts: Ints) -> Floats:
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=starts)
    return np.asarray(np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1))
