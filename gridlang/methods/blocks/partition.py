"""The connected parts of a program."""

from __future__ import annotations

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Floats, Ints, sparse
from gridlang.ir import Program, SmoothTerm


@frozen(eq=False)
class Partition:
    """The block of each column, row and cone, or -1 for one that is in none."""

    count: int
    columns: Ints
    rows: Ints
    cones: Ints

    def part(self, program: Program, chosen: Bools, rest: Floats | None = None) -> tuple[Program, Ints]:
        """The chosen blocks as one program, and its columns."""
        chosen = np.append(chosen, False)
        columns, rows, cones = (
            np.flatnonzero(chosen[labels]) for labels in (self.columns, self.rows, self.cones)
        )
        return program.part(columns, rows, cones, rest), columns

    def packed(self, labels: Ints) -> Partition:
        """With the blocks that have the same label as one. The last label is for what is in no block."""
        kept, block = np.unique(labels, return_inverse=True)
        return Partition(len(kept), block[self.columns], block[self.rows], block[self.cones])


def incidence(program: Program) -> tuple[Ints, Ints]:
    """The constraint and the column of every entry. Cones are numbered after the rows."""
    rows, cones = program.rows, program.cones
    height = rows.shape[0]
    owners = [
        np.repeat(np.arange(height), np.diff(rows.indptr)),
        np.repeat(height + cones.owners, np.diff(cones.matrix.indptr)),
    ]
    return np.concatenate(owners), np.concatenate([rows.indices, cones.matrix.indices]).astype(np.int64)


def partition(program: Program, columns: Bools | None = None, rows: Bools | None = None) -> Partition:
    """The connected components, among the given columns and rows or among all."""
    height, width = program.rows.shape
    columns = np.ones(width, bool) if columns is None else columns
    owner, column = incidence(program)
    count = height + len(program.cones)
    for first, second in [program.exclusive.T] * bool(len(program.exclusive)) + list(
        map(_ties, program.terms)
    ):
        owner = np.append(owner, count + np.arange(2 * len(first)) // 2)
        column, count = np.append(column, np.column_stack([first, second])), count + len(first)
    keep = columns[column]
    if rows is not None:
        keep &= np.append(rows, np.ones(count - height, bool))[owner]
    if not keep.all():
        owner, column = owner[keep], column[keep]
    leader = np.full(count, -1)
    leader[owner] = column
    # A graph of the columns and then the constraints, whose entries are in order already.
    ends = np.cumsum(np.bincount(width + 1 + owner, minlength=width + 1 + len(leader)))
    graph = sparse.csr_array((np.ones(len(column)), column, ends), (len(ends) - 1,) * 2)
    labels = np.full(width + 1, -1)
    found, labels[:-1][columns] = np.unique(
        sparse.csgraph.connected_components(graph, directed=False)[1][:width][columns], return_inverse=True
    )
    return Partition(
        len(found), labels[:-1], labels[leader[:height]], labels[leader[height:][: len(program.cones)]]
    )


def _ties(term: SmoothTerm) -> Ints:
    """Each defined column beside each column of its arguments."""
    entries = term.matrix.tocoo()
    return np.array([term.columns[entries.row % len(term.columns)], entries.col])
