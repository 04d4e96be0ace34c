"""The convex relaxation of a program over a box, and which entries' ranges are to blame for its error.

For a tight cone `u @ u = a b`, both McCormick planes under `a b` must stay under the secants of `u @ u`. That forbids
invented current, with an error that shrinks as the square of the ranges. Terms get their envelopes.
"""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at, join, max_at, ranges, sparse
from gridlang.backend import Solution
from gridlang.ir import Cones, Program, functions
from gridlang.methods.spatial.propagation import Propagator
from gridlang.passes.envelopes import envelope

_HUGE, _STEEP = 1e7, 1e4


@frozen(eq=False)
class Relaxation:
    """Its cuts are the last rows of `program`. Each serves a tight cone, or after those a term's column."""

    program: Program
    owners: Ints
    gains: Floats


def room_for(gap: float) -> float:
    return float(np.clip(gap / 1e4, 1e-9, 1e-7))


class Cuts:
    """`room` is left in every cut, so that narrow ranges still have an interior."""

    def __init__(self, program: Program, tight: Bools, propagator: Propagator, room: float) -> None:
        self._program, self._propagator, self._room, cones = program, propagator, room, program.cones
        self._a, self._b = cones.starts[tight], (cones.starts + cones.rotated)[tight]
        sizes = (cones.sizes - 1 - cones.rotated)[tight]
        self._u, self._owner = ranges(self._b + 1, sizes), np.repeat(np.arange(len(sizes)), sizes)
        self._tags = np.append(cones.tags[tight], program.column_tags)
        self._values = sparse.vstack([sparse.eye_array(program.width), propagator.matrix], format="csr")
        self._constant = np.append(np.zeros(program.width), propagator.constant)

        rows = np.flatnonzero(_binding_rows(program))
        self._base = evolve(program, terms=()).part(np.arange(program.width), rows, np.arange(len(cones)))
        self._needed = program.cost != 0
        self._needed[np.append(self._base.rows.indices, cones.matrix.indices)] = True
        for term in reversed(program.terms):
            self._needed[term.matrix[np.resize(self._needed[term.columns], len(term.constant))].indices] = (
                True
            )
        reach = max_at(program.rows.indices, np.abs(program.rows.data), program.width)
        reach = abs(cones.matrix).sign() @ reach
        self._reach = np.fmin(
            *(np.where(reach[head] > 0, reach[head], np.nan) for head in (self._a, self._b))
        )

    def relax(self, box: Floats, imposed: Bools) -> Relaxation:
        """Only the `imposed` ranges become rows. The cuts all but imply the rest, which would slow the solver."""
        with np.errstate(all="ignore"):
            parts = [*self._cone_cuts(box), *self._term_cuts(box), *self._range_cuts(box, imposed)]
        firsts = np.cumsum([0, *(len(part[3]) for part in parts)])
        row = join([part[0] + first for part, first in zip(parts, firsts, strict=False)], np.int64)
        place, weight, limit, owner = (np.concatenate([part[k] for part in parts]) for k in range(1, 5))
        size = np.maximum(max_at(row, np.nan_to_num(np.abs(weight), nan=np.inf), len(limit)), 1)
        kept = (size < _STEEP) & (np.abs(limit) < _STEEP * size)
        own, gains = kept[row], 1 / size[kept]
        places = ((np.cumsum(kept) - 1)[row[own]], place[own])
        mixing = sparse.csr_array((weight[own] / size[row[own]], places), (len(gains), len(self._constant)))
        limit = limit[kept] * gains - mixing @ self._constant + self._room
        whole, width = self._program.integer, self._program.width
        program = evolve(
            self._base,
            lower=np.where(whole, box[0, :width], self._base.lower),
            upper=np.where(whole, box[1, :width], self._base.upper),
            cones=self._with_plain_cones(box),
        )
        program = program.with_rows(mixing @ self._values, -np.inf, limit, self._tags[owner[kept]])
        return Relaxation(program, owner[kept], gains)

    def blame(self, relaxation: Relaxation, box: Floats, found: Solution) -> tuple[Floats, Floats]:
        """For each entry: the cost that its range hides, by the duals, and how far it lets the rows be wrong."""
        assert found.x is not None
        program, propagator, count = self._program, self._propagator, len(self._a)
        value, (low, high) = propagator.matrix @ found.x + propagator.constant, box[:, propagator.entries]
        duals = np.zeros(len(relaxation.program.row_lower)) if found.row_duals is None else found.row_duals
        duals = np.nan_to_num(np.abs(duals[len(self._base.row_lower) :])) * relaxation.gains
        prices = add_at(relaxation.owners, duals, count + program.width)
        a, b, u, owner, blame = self._a, self._b, self._u, self._owner, np.zeros((2, len(value)))
        if found.cone_duals is not None and len(extra := found.cone_duals[len(program.cones.constant) :]):
            prices[self._plain(box)] += np.nan_to_num(extra[::3])

        error = np.maximum(value[a] * value[b] - add_at(owner, value[u] ** 2, count) - 3 * self._room, 0)
        width = np.minimum(high - low, _HUGE)
        secant = np.maximum(np.minimum(value - low, _HUGE) * np.minimum(high - value, _HUGE), 0)[u]
        firm, spread = np.where(low[a] > low[b], a, b), width[u] ** 2 + 1e-30
        under = (
            np.minimum(
                np.minimum(value - low, _HUGE)[a] * np.minimum(value - low, _HUGE)[b],
                np.minimum(high - value, _HUGE)[a] * np.minimum(high - value, _HUGE)[b],
            ).clip(0)
            * (a != b)
            * np.isfinite(high[a] * high[b])
        )
        shares = secant + (under[owner] / 2 + 1e-30) * spread / add_at(owner, spread, count)[owner]
        total = add_at(owner, shares, count) + under / 2
        harm = error * np.array([prices[:count], np.nan_to_num(self._reach, nan=1.0)])
        blame[:, u], blame[:, firm] = harm[:, owner] * shares / total[owner], harm * under / 2 / total

        passed = np.zeros((2, program.width))
        for term, arguments in reversed(list(zip(program.terms, propagator.arguments, strict=True))):
            own, inputs = term.columns, arguments.reshape(-1, len(term.columns))
            with np.errstate(all="ignore"):
                true = term.gain * functions.value(term.function, value[inputs], term.parameter)
            error = np.nan_to_num(np.abs(true - found.x[own]), nan=1.0, posinf=1.0) * self._needed[own]
            is_open = (width[inputs] >= _HUGE).any(axis=0) | ~np.isfinite(box[:, own]).all(axis=0)
            harm = (
                np.maximum(error - 3 * self._room, 0) * np.array([prices[count + own], is_open])
                + passed[:, own]
            )
            is_wide = (width[inputs] > self._room) + 1e-9
            blame[:, arguments] = np.tile(harm, len(inputs)) * (is_wide / is_wide.sum(axis=0)).ravel()
            inner = abs(term.matrix[:, program.decisions :]).sign()
            passed[:, program.decisions :] += blame[:, arguments] @ inner
            blame[:, arguments[np.diff(inner.indptr) > 0]] = 0
        blame[:, width < 10 * self._room] = 0
        return blame[0], blame[1]

    def _secants(self, box: Floats) -> tuple[Floats, Floats]:
        low, high = box[:, self._program.width + self._u]
        return low + high, -add_at(self._owner, low * high, len(self._a))

    def _cone_cuts(self, box: Floats) -> list[tuple[Ints, Ints, Floats, Floats, Ints]]:
        """Each part is `weights @ values[places] <= limits`, as rows, places, weights, limits and owners."""
        a, b, u = (self._program.width + each for each in (self._a, self._b, self._u))
        (slopes, level), cones = self._secants(box), np.arange(len(a))
        rows, places = np.concatenate([cones, cones, self._owner]), np.concatenate([a, b, u])
        return [
            (rows, places, np.concatenate([end[b], end[a], -slopes]), level + end[a] * end[b], cones)
            for end in np.maximum(box, 0)
        ]

    def _plain(self, box: Floats) -> Ints:
        with np.errstate(invalid="ignore"):
            return np.flatnonzero((self._a == self._b) & (np.abs(self._secants(box)[1]) < _HUGE))

    def _with_plain_cones(self, box: Floats) -> Cones:
        """In a plain cone the head's square is convex as it is, and stays under the secants."""
        cones, plain, width = self._base.cones, self._plain(box), self._program.width
        if not len(plain):
            return cones
        with np.errstate(invalid="ignore"):
            (slopes, level), own = self._secants(box), np.isin(self._owner, plain)
        rows = np.append(3 * np.searchsorted(plain, self._owner[own]), 3 * np.arange(len(plain)) + 2)
        places, weights = (
            width + np.append(self._u[own], self._a[plain]),
            np.append(slopes[own], np.ones(len(plain))),
        )
        mixing = sparse.csr_array((weights, (rows, places)), (3 * len(plain), len(self._constant)))
        constant = np.column_stack(
            [level[plain] + self._room, np.ones(len(plain)), np.zeros(len(plain))]
        ).ravel()
        return cones.with_more(
            mixing @ self._values,
            constant + mixing @ self._constant,
            np.full(len(plain), 3),
            True,
            self._tags[plain],
        )

    def _term_cuts(self, box: Floats) -> list[tuple[Ints, Ints, Floats, Floats, Ints]]:
        parts, width = [], self._program.width
        for term, arguments in zip(self._program.terms, self._propagator.arguments, strict=True):
            needed = self._needed[term.columns]
            inputs, own = width + arguments.reshape(-1, len(needed))[:, needed], term.columns[needed]
            low, high = box[:, inputs]
            slopes, least, most = envelope(term.function, low, high, term.parameter)
            samples = (slopes[:, None] * np.array([low, (low + high) / 2, high])).sum(axis=2)
            for sign, limits in ((1, most), (-1, -least)):
                # Of a curve's planes, only those that are the closest somewhere.
                closest = np.nan_to_num(sign * samples + limits[:, None], nan=np.inf, posinf=np.inf).argmin(
                    axis=0
                )
                is_kept = (closest == np.arange(len(limits))[:, None, None]).any(axis=1) | (len(inputs) > 1)
                plane, element = np.nonzero(is_kept & np.isfinite(limits))
                places = np.vstack([own[element], inputs[:, element]]).ravel()
                weights = (
                    sign * np.vstack([1 / term.gain[needed][element], -slopes[plane, :, element].T]).ravel()
                )
                rows = np.resize(np.arange(len(plane)), len(places))
                parts.append((rows, places, weights, limits[plane, element], len(self._a) + own[element]))
        return parts

    def _range_cuts(self, box: Floats, imposed: Bools) -> list[tuple[Ints, Ints, Floats, Floats, Ints]]:
        places = np.flatnonzero(imposed)
        rows, owners = (
            np.arange(len(places)),
            len(self._a) + self._values.indices[self._values.indptr[places]],
        )
        return [
            (rows, places, np.full(len(places), sign), sign * box[side, places], owners)
            for side, sign in enumerate((-1.0, 1.0))
        ]


def _binding_rows(program: Program) -> Bools:
    """All but the equations that free columns can always meet, as angles do on a line that is in no loop."""
    is_free = np.isinf(program.lower) & np.isinf(program.upper) & (program.cost == 0)
    others = (
        program.rows[program.row_lower < program.row_upper],
        program.cones.matrix,
        *(t.matrix for t in program.terms),
    )
    is_free[join([matrix.indices for matrix in others], np.int64)] = is_free[program.decisions :] = False
    free: Sparse = program.rows[:, np.flatnonzero(is_free)]
    if not free.nnz:
        return np.ones(len(program.row_lower), bool)
    # A row can bind only if it has a part in some sum of rows that the free columns drop out of.
    trial = np.random.default_rng(0).uniform(1, 2, free.shape[0])
    normal = sparse.linalg.splu(sparse.csc_matrix(free.T @ free + 1e-12 * sparse.eye_array(free.shape[1])))
    return np.asarray(np.abs(trial - free @ normal.solve(free.T @ trial)) > 1e-6)
