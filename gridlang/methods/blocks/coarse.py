"""A smaller relaxation of a program over many periods, in which like periods are merged into their mean.

The mean of points in a convex set lies in that set, so the mean of a solution solves the merged rows and cones at
the same cost (Jensen's inequality). A row that the means cannot express, such as a ramp limit, is left out.
"""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at, max_at, sparse
from gridlang.ir import Cones, Program, Provenance

_ROUNDS, _SAME = 20, 1e-9


@frozen(eq=False)
class Coarse:
    """Column `j` of the original is part of column `groups[j]`. A column with no period is a group of its own."""

    program: Program
    groups: Ints

    @staticmethod
    def unmerged(program: Program) -> "Coarse":
        return Coarse(program, np.arange(program.width))

    def of(self, values: Floats) -> Floats:
        """For the columns that have no period."""
        found = np.empty(self.program.width, values.dtype)
        found[self.groups] = values
        return found


class _Kinds:
    """An item has the same `kind` as its counterparts in the other periods."""

    def __init__(self, tags: Ints, provenance: Provenance) -> None:
        self.period = provenance.operating_points(tags)[1]
        strides = np.array([origin.axes.shape[2] for origin in provenance.origins])
        order, repeats = np.argsort(tags, kind="stable"), np.empty(len(tags), np.int64)
        repeats[order] = np.arange(len(tags)) - np.searchsorted(tags[order], tags[order])
        firsts = tags - np.maximum(self.period, 0) * strides[provenance.origin_index(tags)]
        self.kind = np.unique(firsts * (repeats.max(initial=0) + 1) + repeats, return_inverse=True)[1]

    def levelling(self, sizes: Floats) -> Floats:
        """The factors that give each item the greatest size of its kind."""
        most = max_at(self.kind, sizes, self.kind.max(initial=0) + 1)[self.kind]
        return np.divide(most, sizes, out=np.ones(len(sizes)), where=sizes > 0)

    def by_period(self, numbers: Floats, periods: int) -> Floats:
        table = np.zeros((max(periods, self.period.max(initial=0) + 1) + 1, self.kind.max(initial=0) + 1))
        table[self.period, self.kind] = numbers
        return table[:periods]

    def groups(self, clusters: Ints) -> tuple[Ints, Ints, Floats]:
        """The first item of each group, each item's group, and its share of that."""
        own = np.where(
            self.period < len(clusters), np.append(clusters, -1).take(self.period, mode="wrap"), -1
        )
        keys = self.kind * (len(clusters) + 1) + own + 1
        _, first, group, sizes = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        return first, group, 1 / sizes[group]


def coarsened(program: Program, provenance: Provenance, count: int) -> Coarse | None:
    """With about `count` periods. Those whose costs differ stay apart. None if that leaves over half of them."""
    cones, columns = program.cones, _Kinds(program.column_tags, provenance)
    if (
        (periods := int(columns.period.max(initial=0)) + 1) < 2 * count
        or program.terms
        or len(program.exclusive)
    ):
        return None
    rows, own_cones = _Kinds(program.row_tags, provenance), _Kinds(cones.tags, provenance)

    # Each column and row was scaled by itself, so counterparts are first brought to one scale.
    gains = columns.levelling(program.scale)
    cost, quadratic = program.cost * gains, program.quadratic * gains**2
    matrix, entries = (each @ sparse.diags_array(gains) for each in (program.rows, cones.matrix))
    row_gains = rows.levelling(_largest(matrix, columns.period >= 0))
    tails = _largest(entries, columns.period >= 0) * cones.tails
    cone_gains = own_cones.levelling(max_at(cones.owners, tails, len(cones)))

    prices = np.hstack([columns.by_period(each, periods) for each in (cost, quadratic)])
    prices = np.round(prices / np.maximum(np.abs(prices).max(axis=0), 1e-300), 10) + 0.0
    known = dict[bytes, int]()
    labels = np.array([known.setdefault(row.tobytes(), len(known)) for row in prices])
    demands = np.where(program.row_lower == program.row_upper, program.row_upper, 0) * row_gains
    if 2 * ((clusters := _clusters(rows.by_period(demands, periods), labels, count)).max() + 1) > periods:
        return None

    first, groups, shares = columns.groups(clusters)
    sums, means = _adding(groups, np.ones(len(groups))), _adding(groups, shares)
    first_rows, row_groups, row_shares = rows.groups(clusters)
    first_cones, cone_groups, cone_shares = own_cones.groups(clusters)
    sizes = max_at(cone_groups, cones.sizes, len(first_cones)).astype(np.int64)
    places = (np.cumsum(sizes) - sizes)[cone_groups] - cones.starts
    of_rows = _adding(row_groups, row_shares * row_gains)
    of_entries = _adding(
        places[cones.owners] + np.arange(len(tails)), (cone_shares * cone_gains)[cones.owners]
    )

    def merged(own: Sparse) -> tuple[Sparse, Bools]:
        """Over the groups' means, and which rows treat all of a group's columns alike."""
        result = sparse.csr_array(own @ sums.T)
        return result, abs(result @ means - own).sum(axis=1) <= _SAME * abs(own).sum(axis=1)

    (matrix, is_kept), (entries, is_exact) = merged(of_rows @ matrix), merged(of_entries @ entries)
    whole = Program(
        sums @ cost,
        sums @ quadratic,
        0.0,
        means @ (program.lower / gains),
        means @ (program.upper / gains),
        program.integer[first] & (columns.period[first] < 0),
        means @ (program.start / gains),
        program.column_tags[first],
        matrix,
        of_rows @ program.row_lower,
        of_rows @ program.row_upper,
        program.row_tags[first_rows],
        Cones(
            entries, of_entries @ cones.constant, sizes, cones.rotated[first_cones], cones.tags[first_cones]
        ),
    )
    is_cone = add_at(whole.cones.owners, ~is_exact, len(sizes)) == 0
    is_cone[cone_groups[cones.rotated != whole.cones.rotated[cone_groups]]] = False
    kept = whole.part(np.arange(whole.width), np.flatnonzero(is_kept), np.flatnonzero(is_cone))
    return Coarse(evolve(kept, offset=program.offset), groups)


def _adding(groups: Ints, weights: Floats) -> Sparse:
    shape = (groups.max(initial=-1) + 1, len(groups))
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))), shape)


def _largest(matrix: Sparse, among: Bools) -> Floats:
    found = matrix.tocoo()
    return max_at(found.row, np.abs(found.data) * among[found.col], matrix.shape[0])


def _clusters(data: Floats, labels: Ints, count: int) -> Ints:
    """Halve the widest cluster along its main axis until there are enough, and let k-means settle the borders."""
    first, data = labels, data[:, np.ptp(data, axis=0) > 0]

    def centres() -> Floats:
        return np.array([data[labels == each].mean(axis=0) for each in range(labels.max() + 1)])

    while labels.max() + 1 < count and data.size:
        away = data - centres()[labels]
        widest = labels == np.bincount(labels, (away**2).sum(axis=1)).argmax()
        side = away @ np.linalg.svd(away[widest], full_matrices=False)[2][0] > 1e-9
        if not (widest & side).any():
            break
        labels = np.where(widest & side, labels.max() + 1, labels)
        for _ in range(_ROUNDS):
            distances = ((data[:, None] - centres()) ** 2).sum(axis=2)
            is_apart = first[:, None] != first[np.unique(labels, return_index=True)[1]]
            moved = np.where(is_apart, np.inf, distances).argmin(axis=1)
            if (moved == labels).all() or len(np.unique(moved)) <= labels.max():
                break
            labels = moved
    return labels
