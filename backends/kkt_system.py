"""The linear system of an interior-point step: `[[H + diag(primal), J.T], [J, -diag(dual)]]`."""

from typing import Any

import numpy as np

from gridlang.arrays import Floats, Ints, add_at, sparse

_STATIC, _REFINEMENTS, _EXACT, _ENOUGH = 1e-8, 4, 1e-10, 1e-6


class KktSystem:
    """Its pattern is ordered once. Factors without pivoting are quick and show the inertia, and mostly exact."""

    def __init__(
        self, hessian: tuple[Ints, Ints], jacobian: tuple[Ints, Ints], width: int, height: int
    ) -> None:
        self._width, size = width, width + height
        rows = np.concatenate([np.arange(size), hessian[1], jacobian[1]])
        columns = np.concatenate([np.arange(size), hessian[0], width + jacobian[0]])
        keys, self._slots = np.unique(columns * size + rows, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), (size, size))
        self._lower, self._diagonal = self._upper.T, self._slots[:size]
        self._signs = np.repeat([1.0, -1.0], [width, height])
        self._factors: Any = None
        self._pivoted: Any = None

    def factorise(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> bool:
        """Whether the Hessian curves upwards wherever the linearised equations let a step go."""
        import qdldl

        data, self._pivoted = self._upper.data, None
        data[:] = add_at(self._slots, np.concatenate([primal, -dual, hessian, jacobian]), len(data))
        true = data[self._diagonal]
        data[self._diagonal] += _STATIC * self._signs
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except (ValueError, RuntimeError):
            return False
        finally:
            data[self._diagonal] = true
        pivots = self._factors.factors()[1]
        return bool((pivots > 0).sum() == self._width and np.isfinite(pivots).all() and pivots.all())

    def solve(self, right: Floats) -> Floats:
        diagonal, size = self._upper.data[self._diagonal], np.abs(right).max(initial=0)
        x, residual, least = np.zeros(len(right)), right, np.inf
        for _ in range(_REFINEMENTS * (self._pivoted is None)):
            trial = x + self._factors.solve(residual)
            residual = right - (self._upper @ trial + self._lower @ trial - diagonal * trial)
            if not (error := np.abs(residual).max(initial=0)) < least:
                break
            x, least = trial, error
            if least <= _EXACT * size:
                break
        if least <= _ENOUGH * size:
            return x
        try:
            whole = self._upper + self._lower - sparse.diags_array(diagonal)
            self._pivoted = self._pivoted or sparse.linalg.splu(sparse.csc_matrix(whole))
        except RuntimeError:
            return x
        return np.asarray(self._pivoted.solve(right))
