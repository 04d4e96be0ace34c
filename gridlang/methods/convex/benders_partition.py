"""Splitting a coupled program into a master and blocks, by the period and scenario of each column."""

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at, max_at, sparse
from gridlang.ir import Program, Provenance
from gridlang.methods.blocks import Partition, incidence, partition

_TRIVIAL_BLOCK = 3


@frozen(eq=False)
class BendersPartition:
    """Block `b` minimises its share of `cost` and `quadratic`, and that minimum counts `weights[b]` times in the
    objective and `pricing[row, b]` times in a row of the master, as under a CVaR or a limit on a cost."""

    blocks: Partition
    cost: Floats
    quadratic: Floats
    weights: Floats
    pricing: Sparse

    @property
    def master(self) -> Bools:
        return np.asarray(self.blocks.columns < 0)

    def links(self, program: Program) -> Bools:
        """The master's columns that stand in a block's rows or cones."""
        (owner, column), linked = incidence(program), np.zeros(program.width, bool)
        linked[column[np.append(self.blocks.rows, self.blocks.cones)[owner] >= 0]] = True
        return linked & self.master


def operating_points(program: Program, provenance: Provenance, *, by_period: bool) -> Ints:
    """Each column's scenario, or scenario and period, as one number. It is -1 for a column that several share."""
    scenario, period = provenance.operating_points(program.column_tags)
    points, shared = np.zeros(program.width, np.int64), np.zeros(program.width, bool)
    for axis in (scenario, period) if by_period else (scenario,):
        if (axis >= 0).any():
            points, shared = points * (axis.max() + 1) + axis, shared | (axis < 0)
    return np.where(shared, -1, points)


def benders_partition(program: Program, points: Ints) -> BendersPartition | None:
    """Integers and shared columns go to the master, and so does whatever ties one operating point to another."""
    owner, column = incidence(program)
    height, total = len(program.row_lower), len(program.row_lower) + len(program.cones)
    local = (points >= 0) & ~program.integer
    while local.any():
        inside = local[column]
        least, most = np.full(total, np.iinfo(np.int64).max), np.full(total, -1)
        np.minimum.at(least, owner[inside], points[column[inside]])
        np.maximum.at(most, owner[inside], points[column[inside]])
        ties = most > least
        blocks = partition(program, local, ~ties[:height])
        sizes = np.bincount(blocks.columns[local], minlength=blocks.count)
        mixed = add_at(owner, ~inside, total) > 0
        split, priced = _priced(
            program, blocks, (ties | mixed)[:height] & (most[:height] >= 0), ties[:height]
        )
        ties[:height] &= ~priced
        leaving = np.zeros(program.width, bool)
        leaving[column[inside & ties[owner]]] = True
        if not leaving.any():
            has_cones = np.bincount(blocks.cones[blocks.cones >= 0], minlength=blocks.count) > 0
            curved = has_cones | (add_at(blocks.columns[local], program.quadratic[local], blocks.count) > 0)
            linear = ~curved & ((sizes <= _TRIVIAL_BLOCK) | curved.any())
            leaving = local & linear[blocks.columns]
        if not leaving.any():
            return split
        local &= ~leaving
    return None


def _priced(
    program: Program, blocks: Partition, candidates: Bools, ties: Bools
) -> tuple[BendersPartition, Bools]:
    """Find the rows that limit from above nothing of a block but its cost."""
    local, count = blocks.columns >= 0, blocks.count
    label = np.where(local, blocks.columns, count)
    size = max_at(label, np.abs(program.cost) + program.quadratic, count + 1)
    weights = size[:count].copy()
    divisor = np.where(size > 0, size, 1)[label]
    cost, quadratic = (np.where(local, array / divisor, 0) for array in (program.cost, program.quadratic))

    rows = np.flatnonzero(candidates & (program.row_lower == -np.inf))
    entries = program.rows[rows].tocoo()
    inside = local[entries.col]
    row, column, value = entries.row[inside], entries.col[inside], entries.data[inside]
    pairs, pair = np.unique(row.astype(np.int64) * count + label[column], return_inverse=True)
    pair_row, pair_block = np.divmod(pairs, count)

    # A block with no cost of its own takes as its cost its share of the first row that ties it to others.
    costless = np.flatnonzero((weights[pair_block] == 0) & ties[rows][pair_row])
    adopted = np.isin(pair, costless[np.unique(pair_block[costless], return_index=True)[1]])
    largest = max_at(label[column[adopted]], np.abs(value[adopted]), count + 1)
    cost[column[adopted]] = value[adopted] / largest[label[column[adopted]]]

    length = add_at(label, cost**2, count + 1)[pair_block]
    along = add_at(pair, value * cost[column], len(pairs))
    parallel = (along > 0) & (along**2 >= (1 - 1e-12) * length * add_at(pair, value**2, len(pairs)))
    parallel &= add_at(label, quadratic, count + 1)[pair_block] == 0
    # A short row on one costed column, such as a limit on it, is part of that block's own problem.
    wide = ties[rows] | (np.bincount(row, minlength=len(rows)) > _TRIVIAL_BLOCK)
    good = wide & (add_at(pair_row, ~parallel, len(rows)) == 0)
    priced = np.zeros(len(candidates), bool)
    priced[rows[good]] = True
    kept = good[pair_row]
    pricing = sparse.csr_array(
        (along[kept] / length[kept], (rows[pair_row[kept]], pair_block[kept])), (len(candidates), count)
    )
    own = Partition(count, blocks.columns, np.where(priced, -1, blocks.rows), blocks.cones)
    return BendersPartition(own, cost, quadratic, weights, pricing), priced
