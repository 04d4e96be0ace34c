"""Cones as smooth terms and rows, so that a non-linear or a global solver can hold them tight."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Sparse, add_at, sparse
from gridlang.backend import Solution
from gridlang.ir import Program, SmoothTerm
from gridlang.ir.builder import NO_PARAMETER
from gridlang.passes.smoothing import INVERSE, SQUARE

_ROUNDING = 5e-7


def with_reversed_cones(program: Program, tight: Bools) -> Program:
    """Each tight cone stays, and gets the opposite inequality too."""
    own = evolve(program, cones=program.cones.take(np.flatnonzero(tight)))
    wide, squares = _squares(own)
    wide, products = _products(wide, np.ones(len(wide.cones), bool))
    rows = _widened(squares, wide) - products
    wide = wide.with_rows(rows, 0, np.inf, own.cones.tags)
    return evolve(wide, cones=evolve(program.cones, matrix=_widened(program.cones.matrix, wide)))


class SmoothCones:
    """`program` has no cones. One whose limit may shrink to zero is `(sum(u^2) + e^2) / (t + e) <= t + e`, as in
    `smoothing.norm_ceiling`."""

    def __init__(self, original: Program, tight: Bools) -> None:
        self._original, cones = original, original.cones
        counts, first = np.diff(cones.matrix.indptr), cones.starts
        self._pointed = pointed = ~cones.rotated & (counts[first] > 0)
        wide, squares = _squares(original)
        wide, products = _products(wide, ~pointed)
        heads, limits = wide.cones.matrix[first[pointed]], cones.constant[first[pointed]] + _ROUNDING
        wide, inverses = _with_term(wide, "power", INVERSE, heads, limits, cones.tags[pointed])
        factors = sparse.vstack([_widened(squares[pointed], wide), inverses], format="csr")
        constants = np.repeat([_ROUNDING**2, 0], len(limits))
        wide, quotients = _with_term(wide, "product", NO_PARAMETER, factors, constants, cones.tags[pointed])
        body = [
            _widened(squares[~pointed], wide) - _widened(products, wide),
            quotients - _widened(heads, wide),
        ]
        self._order = order = np.argsort(pointed, kind="stable")
        level = np.append(np.zeros((~pointed).sum()), limits)
        wide = wide.with_rows(
            sparse.vstack(body), np.where(tight[order], level, -np.inf), level, cones.tags[order]
        )

        # Beside a positive factor, the equation keeps the other from being negative. A bound would only slow it.
        factor = np.append(first, first[cones.rotated] + 1)
        partner = np.append(first + cones.rotated, first[cones.rotated])
        with np.errstate(invalid="ignore"):
            least = (
                cones.matrix.maximum(0) @ original.lower
                + cones.matrix.minimum(0) @ original.upper
                + cones.constant
            )
        implied = (least[partner] > 0) & (factor != partner)
        alone = cones.matrix[factor[implied & (counts[factor] == 1) & (cones.constant[factor] == 0)]]
        freed, lower = alone.indices[alone.data > 0], wide.lower.copy()
        lower[freed[lower[freed] == 0]] = -np.inf
        signed = factor[~implied & ~(least[factor] >= 0)]
        wide = wide.with_rows(
            wide.cones.matrix[signed], -cones.constant[signed], np.inf, cones.tags[cones.owners[signed]]
        )
        self.program = evolve(wide, lower=lower, cones=wide.cones.take(order[:0]))

    def start(self, x: Floats) -> Floats:
        return np.append(x, np.zeros(self.program.width - len(x)))

    def restore(self, found: Solution) -> Solution:
        """A cone's dual is its row's multiplier times that row's gradient in the entries."""
        if found.x is None:
            return found
        x, cones, height = (
            found.x[: self._original.width],
            self._original.cones,
            len(self._original.row_lower),
        )
        if found.row_duals is None:
            return evolve(found, x=x, cone_duals=None)
        u, first = cones.matrix @ x + cones.constant, cones.starts
        second, gradient = first + cones.rotated, 2 * u
        gradient[first] = gradient[second] = 0
        gradient[first] -= u[second]
        gradient[second] -= u[first]
        multipliers = add_at(self._order, found.row_duals[height:][: len(cones)], len(cones))
        multipliers /= np.where(self._pointed, u[first] + _ROUNDING, 1)
        return evolve(
            found, x=x, row_duals=found.row_duals[:height], cone_duals=multipliers[cones.owners] * gradient
        )


def _squares(program: Program) -> tuple[Program, Sparse]:
    """With a column for the square of each entry of a tail, and the rows that add those up by cone."""
    cones = program.cones
    tails, owners = np.flatnonzero(cones.tails), cones.owners[cones.tails]
    wide, squares = _with_term(
        program, "power", SQUARE, cones.matrix[tails], cones.constant[tails], cones.tags[owners]
    )
    adding = sparse.csr_array(
        (np.ones(len(tails)), (owners, np.arange(len(tails)))), (len(cones), len(tails))
    )
    return wide, adding @ squares


def _products(program: Program, chosen: Bools) -> tuple[Program, Sparse]:
    cones = program.cones
    heads = np.append(cones.starts[chosen], (cones.starts + cones.rotated)[chosen])
    return _with_term(
        program, "product", NO_PARAMETER, cones.matrix[heads], cones.constant[heads], cones.tags[chosen]
    )


def _with_term(
    program: Program, function: str, parameter: Floats, matrix: Sparse, constant: Floats, tags: np.ndarray
) -> tuple[Program, Sparse]:
    """The wider program, and a row for each new column."""
    count, first = len(tags), program.width
    if count:
        program = program.with_columns(np.zeros(count), -np.inf, np.inf, tags)
        term = SmoothTerm(
            function, parameter, first + np.arange(count), _widened(matrix, program), constant, np.ones(count)
        )
        program = evolve(program, terms=(*program.terms, term))
    return program, sparse.eye_array(count, program.width, k=first, format="csr")


def _widened(matrix: Sparse, program: Program) -> Sparse:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], program.width))
