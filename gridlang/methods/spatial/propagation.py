"""Ranges of a program's columns and entries that follow from its rows, its cones and a limit on its cost."""

import itertools

import numpy as np

from gridlang.arrays import Bools, Floats, Ints, join, ranges, sparse
from gridlang.ir import Program, functions
from gridlang.methods.spatial import kernel
from gridlang.methods.spatial.rotations import rotations

_TOLERANCE = 1e-7
"""The program's own limits are widened by this, as a solver widens them."""
_MOST_TERM_ROUNDS = 4


class Propagator:
    """A box holds the least and the greatest value of each column, then of each entry, then of some helpers.

    The entries are those of the cones, followed by the arguments of the terms.
    """

    def __init__(self, program: Program, tight: Bools) -> None:
        self._program, cones, width = program, program.cones, program.width
        self.matrix = sparse.vstack([cones.matrix, *(term.matrix for term in program.terms)], format="csr")
        self.constant = np.concatenate([cones.constant, *(term.constant for term in program.terms)])
        self.entries = slice(width, width + len(self.constant))
        ends = np.cumsum([len(cones.constant), *(len(term.constant) for term in program.terms)])
        self.arguments = [np.arange(first, last) for first, last in itertools.pairwise(ends)]

        turned = rotations(program, tight)
        constants, new_heads = np.append(self.constant, turned.constant), len(turned.factors)
        count, before_tails = len(constants), len(self.constant) + new_heads
        blocks = [
            [sparse.csr_array(program.cost[None]), None],
            [program.rows, None],
            [sparse.vstack([self.matrix, turned.matrix]), -sparse.eye_array(count)],
            [
                turned.rows,
                sparse.hstack([sparse.csr_array((len(turned.sources), before_tails)), turned.shares]),
            ],
        ]
        rows = sparse.block_array(blocks, format="csr")
        rows.eliminate_zeros()
        own = _widened(
            np.array([program.row_lower, program.row_upper]), program.row_lower < program.row_upper
        )
        self._limits = np.hstack([[[-np.inf], [np.inf]], own, [-constants] * 2, own[:, turned.sources]])

        # A quadric lists both factors, which are one entry in a plain cone, and then its tail.
        sizes = np.append(cones.sizes + ~cones.rotated, turned.sizes + 2)
        first, members = np.cumsum(sizes) - sizes, np.empty(sizes.sum(), np.int64)
        members[first] = np.append(cones.starts, len(self.constant) + np.arange(new_heads))
        members[first + 1] = np.append(cones.starts + cones.rotated, turned.factors)
        members[ranges(first + 2, sizes - 2)] = np.append(
            np.flatnonzero(cones.tails), np.arange(before_tails, count)
        )
        self._starts = np.append(rows.indptr, rows.nnz + np.cumsum(sizes)).astype(np.int64)
        self._columns = np.append(rows.indices, width + members).astype(np.int64)
        self._weights, self._tight = rows.data, np.append(tight, np.ones(new_heads, bool))
        order = np.argsort(self._columns, kind="stable")
        owners = np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))
        self._users = np.searchsorted(self._columns[order], np.arange(width + count + 1)), owners[order]
        self._integer = np.append(program.integer, np.zeros(count, bool))

    def widest(self) -> Floats:
        program, free = self._program, np.full(len(self._integer) - self._program.width, np.inf)
        is_open = ~program.integer & (program.lower < program.upper)
        return np.hstack([_widened(np.array([program.lower, program.upper]), is_open), [-free, free]])

    def narrow(self, box: Floats, cutoff: float, changed: Ints | None = None) -> bool:
        """In place. False if no point in the box costs `cutoff` or less."""
        program, (lower, upper) = self._program, box
        self._limits[1, 0] = cutoff - program.offset
        pending = np.arange(len(lower)) if changed is None else changed.astype(np.int64)
        system = (
            self._starts,
            self._columns,
            self._weights,
            self._limits,
            self._tight,
            self._users,
            self._integer,
        )
        for _ in range(_MOST_TERM_ROUNDS * (len(program.terms) + 1)):
            if not kernel.propagate(*system, pending, lower, upper):
                return False
            news = []
            for term, arguments in zip(program.terms, self.arguments, strict=True):
                low, high = box[:, program.width + arguments].reshape(2, -1, len(term.columns))
                with np.errstate(all="ignore"):
                    ends = term.gain * np.array(functions.interval(term.function, low, high, term.parameter))
                    ends, old = _widened(ends, True, 1e-10), box[:, term.columns]
                    box[:, term.columns] = new = np.array(
                        [np.fmax(old[0], ends[0]), np.fmin(old[1], ends[1])]
                    )
                    news.append(
                        term.columns[
                            (new != old).any(axis=0) & ~(np.ptp(new, axis=0) > 0.9 * np.ptp(old, axis=0))
                        ]
                    )
                if (new[0] > new[1] + _TOLERANCE).any():
                    return False
            if not len(pending := join(news, np.int64)):
                break
        return True


def _widened(ends: Floats, where: Bools | bool, share: float = _TOLERANCE) -> Floats:
    room = share * np.maximum(1, np.abs(np.nan_to_num(ends, posinf=0, neginf=0))) * where
    return np.asarray(ends + room * [[-1], [1]])
