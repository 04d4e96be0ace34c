"""Splitting a program into its blocks, those of like pattern together, and joining their solutions."""

import hashlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from attrs import define, evolve, frozen

from gridlang.arrays import Array, Bools, Floats, Ints, Sparse
from gridlang.backend import Solution, Status
from gridlang.ir import Batch, Cones, Program
from gridlang.methods.blocks.partition import Partition

_WORST_FIRST: tuple[Status, ...] = ("infeasible", "error", "stopped", "unbounded", "feasible", "optimal")


@define(eq=False)
class BlockSolutions:
    """`statuses` and `bounds` are by block. The rest is zero where a block has no solution."""

    statuses: Array
    bounds: Floats
    x: Floats
    row_duals: Floats
    cone_duals: Floats
    message: str = ""

    def joined(self, program: Program) -> Solution:
        status = next(each for each in _WORST_FIRST if each in (*self.statuses, "optimal"))
        if status not in ("optimal", "feasible"):
            return Solution(status, message=self.message)
        bound = program.offset + float(self.bounds.sum())
        return Solution(
            status, self.x, bound if np.isfinite(bound) else None, self.row_duals, self.cone_duals
        )


@frozen(eq=False)
class Group:
    """Blocks of one pattern, and for each where its columns, rows, cone entries and stored numbers stand.

    `terms` holds for each term its place in the program, and where its numbers, arguments and elements stand.
    """

    blocks: Ints
    pattern: Program
    columns: Ints
    rows: Ints
    entries: Ints
    row_data: Ints
    cone_data: Ints
    terms: list[tuple[int, Ints, Ints, Ints]]

    def digests(self, program: Program, chosen: Array) -> list[bytes]:
        pattern = self.pattern
        matrices, cones = (pattern.rows, pattern.cones.matrix), pattern.cones
        shape = [array for matrix in matrices for array in (matrix.indices, matrix.indptr)]
        prefix = b"".join(array.tobytes() for array in (*shape, cones.sizes, cones.rotated, pattern.integer))
        numbers = np.hstack(self.batch(program, chosen).arrays)
        return [hashlib.blake2b(prefix + row.tobytes(), digest_size=16).digest() for row in numbers]

    def batch(self, program: Program, chosen: Array) -> Batch:
        columns, rows = self.columns[chosen], self.rows[chosen]
        arrays = [each[columns] for each in (program.cost, program.quadratic, program.lower, program.upper)]
        arrays += [program.rows.data[self.row_data[chosen]], program.row_lower[rows], program.row_upper[rows]]
        arrays += [
            program.cones.matrix.data[self.cone_data[chosen]],
            program.cones.constant[self.entries[chosen]],
        ]
        for index, stored, arguments, elements in self.terms:
            term = program.terms[index]
            arrays += [
                term.matrix.data[stored[chosen]],
                term.constant[arguments[chosen]],
                term.gain[elements[chosen]],
            ]
        return Batch.of_arrays(self.pattern, arrays)


Requests: TypeAlias = list[tuple[Group, Ints]]
"""Groups, each with the positions of some of its blocks."""
BlockSolver: TypeAlias = Callable[[Program, Requests], list[list[Solution]]]


class Blocks:
    """The layout of a program's blocks. It serves any program that differs from this one only in its numbers."""

    def __init__(self, program: Program, blocks: Partition) -> None:
        self.partition = blocks
        self._groups = list(_groups(program, blocks))

    def digests(self, program: Program) -> list[bytes]:
        """Equal for blocks that are the same problem."""
        digests = [b""] * self.partition.count
        for group in self._groups:
            for block, digest in zip(
                group.blocks, group.digests(program, np.arange(len(group.blocks))), strict=True
            ):
                digests[block] = digest
        return digests

    def solve(
        self,
        program: Program,
        solver: BlockSolver,
        wanted: Bools | None = None,
        into: BlockSolutions | None = None,
    ) -> BlockSolutions:
        """Solve the wanted blocks, and identical ones only once."""
        distinct, places = [], []
        for group in self._groups:
            chosen = np.arange(len(group.blocks)) if wanted is None else np.flatnonzero(wanted[group.blocks])
            if len(chosen):
                first, copies = _distinct(group.batch(program, chosen))
                distinct.append((group, chosen[first]))
                places.append((group, chosen, copies))
        answers, count = solver(program, distinct), self.partition.count
        sizes = (program.width, len(program.row_lower), len(program.cones.constant))
        result = into or BlockSolutions(
            np.full(count, "stopped", "U10"),
            np.full(count, -np.inf),
            *(np.zeros(size) for size in sizes),  # type: ignore[arg-type]
        )
        for (group, chosen, copies), solutions in zip(places, answers, strict=True):
            for position, copy in zip(chosen.tolist(), copies.tolist(), strict=True):
                _record(result, group, position, solutions[copy])
        return result


def _record(result: BlockSolutions, group: Group, position: int, found: Solution) -> None:
    block = group.blocks[position]
    result.statuses[block] = found.status
    if found.x is None:
        result.message = result.message or found.message
        return
    result.x[group.columns[position]] = found.x
    result.bounds[block] = -np.inf if found.bound is None else found.bound
    result.row_duals[group.rows[position]] = np.nan if found.row_duals is None else found.row_duals
    result.cone_duals[group.entries[position]] = np.nan if found.cone_duals is None else found.cone_duals


def _distinct(batch: Batch) -> tuple[Ints, Ints]:
    """The first of each set of identical programs, and for every program which of those it equals."""
    differing, known = np.hstack([a[:, (a != a[0]).any(axis=0)] for a in batch.arrays]), dict[bytes, int]()
    copies = np.array([known.setdefault(row.tobytes(), len(known)) for row in differing])
    return np.unique(copies, return_index=True)[1], copies


class _Members:
    """Items in the order of their blocks."""

    def __init__(self, labels: Ints, count: int) -> None:
        order = np.argsort(labels, kind="stable")
        self._order = order[np.count_nonzero(labels < 0) :].astype(np.int32)
        self.counts = np.bincount(labels[labels >= 0], minlength=count)
        self._starts = np.cumsum(self.counts) - self.counts

    def of(self, blocks: Ints) -> Array:
        """For blocks that have equally many items: a row of items for each."""
        return np.asarray(self._order[self._starts[blocks][:, None] + np.arange(self.counts[blocks[0]])])

    def places(self, size: int) -> Array:
        """The position of each item within its block."""
        places = np.zeros(size, np.int32)
        places[self._order] = np.arange(len(self._order)) - np.repeat(self._starts, self.counts)
        return places


def _groups(program: Program, blocks: Partition) -> Iterator[Group]:
    rows, cones, pairs = program.rows, program.cones, program.exclusive.ravel()
    place = (columns := _Members(blocks.columns, blocks.count)).places(program.width)
    column_kind = (program.lower > -np.inf) + np.int32(2) * (program.upper < np.inf) + 4 * program.integer
    row_kind = (program.row_lower > -np.inf) + 2 * (program.row_upper < np.inf)
    row_kind += 4 * (program.row_lower == program.row_upper)

    def of_matrix(matrix: Sparse, labels: Ints, kind: Array | int = 0) -> list[tuple[Ints, Array]]:
        lengths = np.diff(matrix.indptr)
        return [(labels, kind + 8 * lengths), (np.repeat(labels, lengths), place[matrix.indices])]

    # For each kind of item, its block and what must agree between blocks of one pattern.
    items = [*of_matrix(rows, blocks.rows, row_kind), *of_matrix(cones.matrix, blocks.cones[cones.owners])]
    items += [(blocks.cones, 2 * cones.sizes + cones.rotated), (blocks.columns[pairs], place[pairs])]
    for term in program.terms:
        labels = blocks.columns[term.columns]
        items += [
            *of_matrix(term.matrix, np.resize(labels, len(term.constant))),
            (labels, place[term.columns]),
        ]
    members = [columns, *(_Members(labels, blocks.count) for labels, _ in items)]
    features = [each.astype(np.int32) for each in (column_kind, *(feature for _, feature in items))]
    for alike in _same_rows(np.column_stack([each.counts for each in members])):
        indices = [each.of(alike) for each in members]
        for same in _same_rows(
            np.hstack([each[index] for each, index in zip(features, indices, strict=True)])
        ):
            own, limits, row_data, entries, cone_data, kinds, paired, *rest = (
                index[same] for index in indices
            )
            terms = [(k, rest[3 * k + 1], rest[3 * k], rest[3 * k + 2]) for k in range(len(program.terms))]
            terms, first, width = [each for each in terms if each[3].size], own[0], own.shape[1]
            pattern = Program(
                program.cost[first],
                program.quadratic[first],
                0.0,
                program.lower[first],
                program.upper[first],
                program.integer[first],
                program.start[first],
                program.column_tags[first],
                _local(rows, limits[0], row_data[0], place, width),
                program.row_lower[limits[0]],
                program.row_upper[limits[0]],
                program.row_tags[limits[0]],
                Cones(
                    _local(cones.matrix, entries[0], cone_data[0], place, width),
                    cones.constant[entries[0]],
                    *(each[kinds[0]] for each in (cones.sizes, cones.rotated, cones.tags)),
                ),
                tuple(
                    evolve(
                        term := program.terms[k],
                        columns=place[term.columns[elements[0]]],
                        matrix=_local(term.matrix, arguments[0], stored[0], place, width),
                    )
                    for k, stored, arguments, elements in terms
                ),
                place[pairs[paired[0]]].reshape(-1, 2),
            )
            yield Group(alike[same], pattern, own, limits, entries, row_data, cone_data, terms)


def _local(matrix: Sparse, rows: Ints, stored: Ints, place: Array, width: int) -> Sparse:
    """A block's matrix, with its numbers stored in the same order as in the whole."""
    starts = np.append(0, np.cumsum(matrix.indptr[rows + 1] - matrix.indptr[rows]))
    return type(matrix)(
        (matrix.data[stored], place[matrix.indices[stored]], starts), shape=(len(rows), width)
    )


def _same_rows(table: Array) -> list[Ints]:
    found: dict[bytes, list[int]] = {}
    for position, row in enumerate(table):
        found.setdefault(row.tobytes(), []).append(position)
    return [np.array(positions) for positions in found.values()]
