"""The blocks of a Benders decomposition, and the cuts that they give.

Each block works on its own copy `z` of the master's columns `y` and pays a penalty on `|z - y|`. That problem
always has an interior and bounded duals, and its value never passes the block's true cost, so its tangent is a
valid cut.
"""

import numpy as np
from attrs import Factory, define, evolve

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at, sparse
from gridlang.ir import Program
from gridlang.methods.blocks import Blocks, BlockSolutions, Partition, in_batches
from gridlang.methods.convex.benders_partition import BendersPartition
from gridlang.methods.runtime import Run

_FIRST_PENALTY, _LAST_PENALTY = 100.0, 1e7
_SAME_POINT = 1e-6


@define(eq=False)
class _Pool:
    """A block's cuts `cost * theta >= level + slopes @ y`, where `cost` is 0 for a cut on feasibility."""

    cuts: dict[bytes, tuple[float, float, Floats]] = Factory(dict)
    values: dict[bytes, float] = Factory(dict)
    penalty: float = _FIRST_PENALTY


class Ended(Exception):
    """A block or the master has no answer. The argument is its status."""


class Subproblems:
    def __init__(self, program: Program, split: BendersPartition, run: Run) -> None:
        self.run = run
        self.count = split.blocks.count
        self._program, labels, self.link_blocks, self.link_columns = _with_copies(program, split)
        self._blocks = Blocks(self._program, labels)
        links = len(self.link_blocks)
        self._rows = len(self._program.row_lower) - links + np.arange(links)
        self._slack = self._program.width - 2 * links + np.arange(2 * links).reshape(2, links)
        self._links_of = np.split(
            np.arange(links), np.cumsum(np.bincount(self.link_blocks, minlength=self.count))[:-1]
        )
        known = run.cache.cuts
        self._pools: list[_Pool] = [
            known.setdefault(key, _Pool()) for key in self._blocks.digests(self._program)
        ]

    @property
    def width(self) -> int:
        return self._program.width

    @property
    def fewest_cuts(self) -> int:
        return min(len(pool.cuts) for pool in self._pools)

    def evaluate(self, links: Floats) -> Floats:
        """Each block's cost at the given values of its links, or infinity. New points add cuts."""
        keys = [np.round(links[own], 9).tobytes() for own in self._links_of]
        wanted = np.array([key not in pool.values for key, pool in zip(keys, self._pools, strict=True)])
        while wanted.any():
            penalties = np.array([pool.penalty for pool in self._pools])
            found = self._solve(self._program, links, penalties, wanted)
            self._add_cuts(found, links, keys, wanted, 1.0)
            moved = wanted & (self._distances(found) > _SAME_POINT)
            for block in np.flatnonzero(wanted & ~moved):
                self._pools[block].values[keys[block]] = float(found.bounds[block])
            if not moved.any():
                break
            free = evolve(self._program, cost=np.zeros(self.width), quadratic=np.zeros(self.width))
            nearest = self._solve(free, links, np.ones(self.count), moved)
            beyond = moved & (nearest.bounds > _SAME_POINT / 10)
            self._add_cuts(nearest, links, keys, beyond, 0.0)
            wanted = moved & ~beyond & (penalties < _LAST_PENALTY)
            for block in np.flatnonzero(moved):
                if wanted[block]:
                    self._pools[block].penalty = penalties[block] * 10
                else:
                    self._pools[block].values[keys[block]] = (
                        np.inf if beyond[block] else float(found.bounds[block])
                    )
        return np.array([pool.values[key] for key, pool in zip(keys, self._pools, strict=True)])

    def cuts(self, masters: int) -> tuple[Sparse, Floats]:
        """Rows `matrix @ (y, theta) <= limits` for a master of that many columns."""
        data, indices, limits, lengths = [], [], [], []
        for block, (pool, own) in enumerate(zip(self._pools, self._links_of, strict=True)):
            costs, levels, slopes = (np.array(part) for part in zip(*pool.cuts.values(), strict=True))
            data.append(np.column_stack([slopes, -costs]).ravel())
            indices.append(np.tile(np.append(self.link_columns[own], masters + block), len(levels)))
            limits.append(-levels)
            lengths.append(np.full(len(levels), len(own) + 1))
        starts = np.append(0, np.cumsum(np.concatenate(lengths)))
        shape = (len(starts) - 1, masters + self.count)
        matrix = sparse.csr_array((np.concatenate(data), np.concatenate(indices), starts), shape)
        matrix.eliminate_zeros()
        return matrix, np.concatenate(limits)

    def _solve(self, base: Program, links: Floats, penalties: Floats, wanted: Bools) -> BlockSolutions:
        cost, lower, upper = base.cost.copy(), base.row_lower.copy(), base.row_upper.copy()
        cost[self._slack] = penalties[self.link_blocks]
        lower[self._rows] = upper[self._rows] = links
        program = evolve(base, cost=cost, row_lower=lower, row_upper=upper)
        found = self._blocks.solve(program, in_batches(self.run), wanted)
        statuses = set(found.statuses[wanted].tolist()) - {"optimal"}
        if statuses:
            raise Ended(next(s for s in ("infeasible", "stopped", *statuses) if s in statuses))
        return found

    def _distances(self, found: BlockSolutions) -> Floats:
        return add_at(self.link_blocks, np.abs(found.x[self._slack[0]] - found.x[self._slack[1]]), self.count)

    def _add_cuts(
        self, found: BlockSolutions, links: Floats, keys: list[bytes], blocks: Bools, cost: float
    ) -> None:
        slopes = found.row_duals[self._rows]
        levels = found.bounds - add_at(self.link_blocks, slopes * links, self.count)
        for block in np.flatnonzero(blocks):
            cut = (cost, float(levels[block]), slopes[self._links_of[block]])
            self._pools[block].cuts[keys[block] + bytes([int(cost)])] = cut


def _with_copies(program: Program, split: BendersPartition) -> tuple[Program, Partition, Ints, Ints]:
    """The blocks' columns, then the copies, then two slacks for each; and each copy's block and master column."""
    labels, master = split.blocks, split.master
    rows, cones = np.flatnonzero(labels.rows >= 0), np.flatnonzero(labels.cones >= 0)
    own_cones, local = program.cones.take(cones), np.flatnonzero(~master)
    matrices = [program.rows[rows].tocoo(), own_cones.matrix.tocoo()]
    owners = [labels.rows[rows][matrices[0].row], labels.cones[cones][own_cones.owners][matrices[1].row]]
    keys = [owner * program.width + matrix.col for owner, matrix in zip(owners, matrices, strict=True)]
    links = np.unique(np.concatenate([key[master[m.col]] for key, m in zip(keys, matrices, strict=True)]))
    link_blocks, link_columns = np.divmod(links, program.width)
    count, position = len(links), np.cumsum(~master) - 1
    width = len(local) + 3 * count

    def renumbered(matrix: Sparse, key: Ints) -> Sparse:
        columns = np.where(master[matrix.col], len(local) + np.searchsorted(links, key), position[matrix.col])
        return sparse.csr_array((matrix.data, (matrix.row, columns)), (matrix.shape[0], width))

    def extended(values: Floats, copies: float, slacks: float) -> Floats:
        return np.concatenate([values[local], np.full(count, copies), np.full(2 * count, slacks)])

    one, tags = sparse.eye_array(count), program.column_tags[link_columns]
    ties = sparse.hstack([sparse.csr_array((count, len(local))), one, -one, one], format="csr")
    expanded = Program(
        cost=extended(split.cost, 0, 0),
        quadratic=extended(split.quadratic, 0, 0),
        offset=0.0,
        lower=extended(program.lower, -np.inf, 0),
        upper=extended(program.upper, np.inf, np.inf),
        integer=np.zeros(width, bool),
        start=np.zeros(width),
        column_tags=np.concatenate([program.column_tags[local], np.tile(tags, 3)]),
        rows=renumbered(matrices[0], keys[0]),
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        row_tags=program.row_tags[rows],
        cones=evolve(own_cones, matrix=renumbered(matrices[1], keys[1])),
        scale=extended(program.scale, 1, 1),
    ).with_rows(ties, 0, 0, tags)
    column_labels = np.concatenate([labels.columns[local], np.tile(link_blocks, 3)])
    blocks = Partition(
        labels.count, column_labels, np.append(labels.rows[rows], link_blocks), labels.cones[cones]
    )
    return expanded, blocks, link_blocks, (np.cumsum(master) - 1)[link_columns]
