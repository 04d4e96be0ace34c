"""Solving a program's independent blocks, those of like pattern together."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Array, Bools, Floats, Ints, Sparse, add_at
from gridlang.backend import Options, Solution
from gridlang.ir.batch import Batch
from gridlang.ir.program import Cones, Program
from gridlang.methods.backends import backend_named
from gridlang.methods.executor import Executor
from gridlang.methods.partition import Partition
from gridlang.methods.run import Run
from gridlang.methods.screening import solve_screened

_COLUMNS_A_TASK = 20_000


@frozen(eq=False)
class BlockSolutions:
    """`statuses` and `bounds` are by block. The rest is zero where a block has no solution."""

    statuses: Array
    bounds: Floats
    x: Floats
    row_duals: Floats
    cone_duals: Floats


@frozen(eq=False)
class _Group:
    """Blocks of one pattern, and for each where its columns, rows, cone entries and stored numbers stand."""

    blocks: Ints
    pattern: Program
    columns: Ints
    rows: Ints
    entries: Ints
    row_data: Ints
    cone_data: Ints

    def batch(self, program: Program, chosen: Array) -> Batch:
        columns, rows = self.columns[chosen], self.rows[chosen]
        return Batch(
            self.pattern,
            program.cost[columns],
            program.quadratic[columns],
            program.lower[columns],
            program.upper[columns],
            program.rows.data[self.row_data[chosen]],
            program.row_lower[rows],
            program.row_upper[rows],
            program.cones.matrix.data[self.cone_data[chosen]],
            program.cones.constant[self.entries[chosen]],
        )


class Blocks:
    """The layout of a program's blocks. It serves any program that differs from this one only in its numbers."""

    def __init__(self, program: Program, blocks: Partition) -> None:
        self.partition = blocks
        self._groups = list(_groups(program, blocks))

    def values(self, program: Program, x: Floats) -> Floats:
        inside = self.partition.columns >= 0
        return add_at(
            self.partition.columns[inside],
            ((program.cost + program.quadratic * x) * x)[inside],
            self.partition.count,
        )

    def digests(self, program: Program) -> list[bytes]:
        """Equal for blocks that are the same problem."""
        digests = [b""] * self.partition.count
        for group in self._groups:
            pattern = group.pattern
            shape = (
                pattern.rows.indices,
                pattern.rows.indptr,
                pattern.cones.matrix.indices,
                pattern.cones.matrix.indptr,
            )
            prefix = b"".join(
                array.tobytes() for array in (*shape, pattern.cones.sizes, pattern.cones.rotated)
            )
            numbers = np.hstack(group.batch(program, np.arange(len(group.blocks))).arrays)
            for block, row in zip(group.blocks, numbers, strict=True):
                digests[block] = hashlib.blake2b(prefix + row.tobytes(), digest_size=16).digest()
        return digests

    def solve(
        self, program: Program, run: Run, wanted: Bools | None = None, *, screened: bool = False
    ) -> BlockSolutions:
        """Solve the wanted blocks as continuous programs, and identical ones only once."""
        name = "clarabel" if run.backend == "auto" else run.backend
        run.ledger.backends[name] = None
        distinct, places = [], []
        for group in self._groups:
            chosen = np.arange(len(group.blocks)) if wanted is None else np.flatnonzero(wanted[group.blocks])
            if len(chosen):
                first, copies = _distinct(group.batch(program, chosen))
                distinct.append((group, chosen[first]))
                places.append((group, chosen, copies))

        def solve_some(version: Program, rows: list[Ints]) -> list[list[Solution]]:
            some = [(group, own[index]) for (group, own), index in zip(distinct, rows, strict=True)]
            return _solve_in_pieces(name, version, some, run)

        with run.executor.in_solver():
            answers = (
                solve_screened(program, [group.columns[own] for group, own in distinct], solve_some)
                if screened
                else _solve_in_pieces(name, program, distinct, run)
            )
        count = self.partition.count
        sizes = (program.width, len(program.row_lower), len(program.cones.constant))
        result = BlockSolutions(
            np.full(count, "stopped", "U10"), np.full(count, -np.inf), *map(np.zeros, sizes)
        )
        for (group, chosen, copies), solutions in zip(places, answers, strict=True):
            for position, copy in zip(chosen.tolist(), copies.tolist(), strict=True):
                _record(result, group, position, solutions[copy])
        return result


def _solve_in_pieces(
    name: str, program: Program, requests: list[tuple[_Group, Ints]], run: Run
) -> list[list[Solution]]:
    tasks, owners = [], []
    for owner, (group, chosen) in enumerate(requests):
        if count := len(chosen):
            by_size = count * group.pattern.width // _COLUMNS_A_TASK
            pieces = min(max(by_size, min(run.executor.workers, count // 2), 1), count)
            tasks += [(group, part) for part in np.array_split(chosen, pieces)]
            owners += [owner] * pieces
    solutions: list[list[Solution]] = [[] for _ in requests]
    for owner, (_, part), answer in zip(owners, tasks, _solve_tasks(name, program, tasks, run), strict=True):
        solutions[owner] += answer or [Solution("stopped")] * len(part)
    return solutions


def _solve_tasks(
    name: str, program: Program, tasks: list[tuple[_Group, Ints]], run: Run
) -> list[list[Solution] | None]:
    """Clarabel works outside Python's global lock, so threads serve, and each gathers its own numbers."""
    options = evolve(run.options(), threads=1, progress=None)
    if run.executor.remote:
        sent = [(name, group.batch(program, part), options) for group, part in tasks]
        return run.executor.map(_solve_batch, sent, stopped=run.report)
    options = evolve(options, progress=lambda *_: run.stopped())

    def solve(group: _Group, part: Ints) -> list[Solution]:
        return _solve_batch(name, group.batch(program, part), options)

    executor = run.executor if name == "clarabel" else Executor()
    return executor.map(solve, tasks, threads=True, stopped=run.report)


def _solve_batch(name: str, batch: Batch, options: Options) -> list[Solution]:
    return backend_named(name).solve_batch(batch, options)


def _record(result: BlockSolutions, group: _Group, position: int, solution: Solution) -> None:
    block = group.blocks[position]
    result.statuses[block] = solution.status
    if solution.x is not None:
        result.x[group.columns[position]] = solution.x
        result.bounds[block] = -np.inf if solution.bound is None else solution.bound
        result.row_duals[group.rows[position]] = np.nan if solution.row_duals is None else solution.row_duals
        result.cone_duals[group.entries[position]] = (
            np.nan if solution.cone_duals is None else solution.cone_duals
        )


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


def _groups(program: Program, blocks: Partition) -> Iterator[_Group]:
    rows, cones = program.rows, program.cones
    entry_blocks = blocks.cones[cones.owners]
    stored = (
        np.repeat(blocks.rows, np.diff(rows.indptr)),
        np.repeat(entry_blocks, np.diff(cones.matrix.indptr)),
    )
    members = [
        _Members(labels, blocks.count)
        for labels in (blocks.columns, blocks.rows, entry_blocks, *stored, blocks.cones)
    ]
    place = members[0].places(program.width)
    column_kind = (program.lower > -np.inf) + np.int32(2) * (program.upper < np.inf)
    row_kind = (
        (program.row_lower > -np.inf)
        + 2 * (program.row_upper < np.inf)
        + 4 * (program.row_lower == program.row_upper)
    )
    features: tuple[Array, ...] = (
        column_kind,
        row_kind + 8 * np.diff(rows.indptr),
        np.diff(cones.matrix.indptr),
        place[rows.indices],
        place[cones.matrix.indices],
        2 * cones.sizes + cones.rotated,
    )
    for alike in _same_rows(np.column_stack([each.counts for each in members])):
        indices = [each.of(alike) for each in members]
        shapes = np.hstack(
            [feature.astype(np.int32)[index] for feature, index in zip(features, indices, strict=True)]
        )
        for same in _same_rows(shapes):
            columns, own_rows, entries, row_data, cone_data, own_cones = (index[same] for index in indices)
            own, limits, kinds = columns[0], own_rows[0], own_cones[0]
            pattern = Program(
                program.cost[own],
                program.quadratic[own],
                0.0,
                program.lower[own],
                program.upper[own],
                np.zeros(len(own), bool),
                program.start[own],
                program.column_tags[own],
                _local(rows, limits, row_data[0], place, len(own)),
                program.row_lower[limits],
                program.row_upper[limits],
                program.row_tags[limits],
                Cones(
                    _local(cones.matrix, entries[0], cone_data[0], place, len(own)),
                    cones.constant[entries[0]],
                    cones.sizes[kinds],
                    cones.rotated[kinds],
                    cones.tags[kinds],
                ),
            )
            yield _Group(alike[same], pattern, columns, own_rows, entries, row_data, cone_data)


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
