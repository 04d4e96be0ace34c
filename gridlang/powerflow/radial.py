"""The branch flow equations of a radial network, for intervals of injections.

Arrays have a row for each bus, which also stands for the branch that feeds it, and a column for each case. Rows are in
depth-first order, so what lies behind a bus is a run of rows. All is referred to the source's side of the ratios.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import frozen

from gridlang.arrays import Array, Floats, Ints, Sparse, sparse
from gridlang.powerflow.flow import Grid
from gridlang.powerflow.intervals import Interval
from gridlang.powerflow.margins import Limits


class State(NamedTuple):
    """The squares of voltages and currents, and the power that arrives through each series impedance."""

    v2: Interval
    current2: Interval
    p: Interval
    q: Interval


class End(NamedTuple):
    """The power at one end of each branch. Its square must stay under `rating2`, and under `current2` times `v2`."""

    p: Interval
    q: Interval
    v2: Interval
    rating2: Floats
    current2: Floats


@frozen(eq=False)
class Feeder:
    """A source is fed by a branch of no impedance, which has its substation's limits. `rows` is each bus's row."""

    rows: Ints
    parents: Ints
    lasts: Ints
    leaving: Sparse
    impedance: Array
    half_charging: Array
    shunt: Array
    demand: Array
    source: Floats
    allowed: Interval
    active: Interval
    reactive: Interval
    ratings2: Floats
    currents2: Floats
    """At the near and at the far end."""

    def behind(self, values: Interval) -> Interval:
        """The sum over each bus and all that it feeds."""
        return values.each(lambda own: (total := own.cumsum(axis=0))[self.lasts] - total + own)

    def on_the_way(self, values: Interval) -> Interval:
        """The sum over each bus and all that feed it."""
        return values.each(lambda own: np.asarray((own - self.leaving @ own).cumsum(axis=0)))

    def powers(self, p: Interval, q: Interval, v2: Interval, current2: Interval) -> tuple[Interval, Interval]:
        """For these demands. The same sums hold for their derivatives."""
        found = []
        for demand, series, shunt in (
            (p, self.impedance.real, self.shunt.real),
            (q, self.impedance.imag, -self.shunt.imag),
        ):
            loss = current2.times(series)
            total = self.behind((demand + v2.times(shunt) if shunt.any() else demand) + loss)
            found.append(Interval(total.low - loss.low, total.high - loss.high))
        return found[0], found[1]

    def drops(self, p: Interval, q: Interval, current2: Interval) -> Interval:
        z = self.impedance
        return self.on_the_way(p.times(2 * z.real) + q.times(2 * z.imag) + current2.times(np.abs(z) ** 2))

    @staticmethod
    def currents(p: Interval, q: Interval, v2: Interval) -> Interval:
        apparent, inverse = p.squared() + q.squared(), v2.inverse()
        return Interval(apparent.low * inverse.low, apparent.high * inverse.high)

    def step(self, p: Interval, q: Interval, v2: Interval, current2: Interval) -> State:
        """What the equations make of these voltages and currents."""
        p, q = self.powers(p, q, v2, current2)
        current2 = self.currents(p, q, v2)
        return State(Interval(self.source, self.source) - self.drops(p, q, current2), current2, p, q)

    def ends(self, state: State) -> tuple[End, End]:
        """The near ends and the far ones. For derivatives, it gives theirs."""
        z, y, near = self.impedance, self.half_charging, state.v2.each(lambda own: own[self.parents])
        p, q = state.p + state.current2.times(z.real), state.q + state.current2.times(z.imag)
        return (
            End(p + near.times(y.real), q - near.times(y.imag), near, self.ratings2, self.currents2[0]),
            End(
                state.p - state.v2.times(y.real),
                state.q + state.v2.times(y.imag),
                state.v2,
                self.ratings2,
                self.currents2[1],
            ),
        )


def feeder_of(grid: Grid, limits: Limits) -> Feeder | None:
    """For one operating point. None unless each bus hangs on one source by one path, and only the sources regulate."""
    size, closed, sources = len(grid.slack), np.flatnonzero(grid.closed[0]), np.flatnonzero(grid.slack)
    if len(closed) != size - len(sources) or grid.regulated.any() or (grid.balancing != grid.slack).any():
        return None
    start, end = (
        np.append(grid.from_bus[closed], sources),
        np.append(grid.to_bus[closed], [size] * len(sources)),
    )
    graph = sparse.csr_array((np.ones(size), (start, end)), shape=(size + 1, size + 1))
    order, above = sparse.csgraph.depth_first_order(graph, size, directed=False)
    if len(order := order[1:]) < size:
        return None
    rows, is_source = np.argsort(order), grid.slack[order]
    parents = np.where(is_source, np.arange(size), np.append(rows, 0)[above[order]])
    is_outward = above[grid.to_bus[closed]] == grid.from_bus[closed]
    fed = rows[np.where(is_outward, grid.to_bus[closed], grid.from_bus[closed])]

    def by_row(values: Array, otherwise: complex | Array = 0) -> Array:
        found = np.zeros(size, np.result_type(values, otherwise)) + otherwise
        found[fed] = values
        return np.asarray(found)

    # A bus's true square of voltage is `gain` times the referred one. The impedance is on the side of `to`.
    gain = by_row(np.abs(grid.tap[0, closed]) ** np.where(is_outward, -2, 2), 1)
    lasts, root = np.arange(size), np.arange(size)
    for row in np.flatnonzero(~is_source).tolist():
        gain[row], root[row] = gain[row] * gain[parents[row]], root[parents[row]]
    for row in np.flatnonzero(~is_source)[::-1].tolist():
        lasts[parents[row]] = max(lasts[parents[row]], lasts[row])
    level = gain[rows[grid.to_bus[closed]]]
    half = by_row(grid.charging[0, closed] / 2 * level)
    shunt = grid.shunt[0, order] * gain + half
    np.add.at(shunt, parents, half)
    ends = [
        own[0, closed] ** 2 * gain[rows[side[closed]]]
        for own, side in ((limits.from_current, grid.from_bus), (limits.to_current, grid.to_bus))
    ]
    inside = np.flatnonzero(lasts < size - 1)

    def column(values: Array) -> Array:
        return values[:, None]

    return Feeder(
        rows,
        parents,
        lasts,
        sparse.csr_array((np.ones(len(inside)), (lasts[inside] + 1, inside)), shape=(size, size)),
        column(by_row(grid.impedance[0, closed] / level)),
        column(half),
        column(shunt),
        column(-grid.injection[0, order]),
        column(np.abs(grid.voltage[0, order][root]) ** 2),
        Interval(*(column(np.minimum(own[0, order], 10) ** 2 / gain) for own in (limits.vmin, limits.vmax))),
        Interval(column(limits.pmin[0, order]), column(limits.pmax[0, order])),
        Interval(column(limits.qmin[0, order]), column(limits.qmax[0, order])),
        column(by_row(limits.rating[0, closed], limits.source_rating[0, order]) ** 2),
        np.array([column(by_row(np.where(is_outward, *pair), np.inf)) for pair in (ends, ends[::-1])]),
    )
