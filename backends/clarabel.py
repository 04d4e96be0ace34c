"""Clarabel: an interior-point solver for continuous cone programs."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Sparse, ranges
from gridlang.backend import Backend, BackendError, Capabilities, Options, Solution, Status
from gridlang.ir.batch import Batch
from gridlang.ir.program import Program

from . import outcomes
from .far_limits import without_far_limits

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": "stopped",
    "MaxIterations": "stopped",
    "CallbackTerminated": "stopped",
}
# "Almost solved" counts as optimal, so it is held to far more than Clarabel's own 1e-4.
_ALWAYS = {"verbose": False, "presolve_enable": False, "reduced_tol_feas": 1e-6, "reduced_tol_gap_rel": 1e-5}
# Blocks come scaled. Without equilibration, a block's answer does not depend on the one solved before it.
_FAST = {"equilibrate_enable": False, "iterative_refinement_enable": False, "max_step_fraction": 0.98}
_BLOCK_WEIGHT = 0.5
"""On the cost. Most grids' blocks then start with better balanced duals, and save up to one iteration in ten."""
_CAREFUL: tuple[dict[str, Any], ...] = (
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-7},
)


class Clarabel(Backend):
    name = "clarabel"
    capabilities = Capabilities(cones=True, quadratic=True)

    def solve(self, program: Program, options: Options) -> Solution:
        outcomes.require_fit(self, program)
        solution = without_far_limits(_solve_alone, Batch.of_one(program), options)[0]
        return solution if solution.bound is None else evolve(solution, bound=solution.bound + program.offset)

    def solve_batch(self, batch: Batch, options: Options) -> list[Solution]:
        return without_far_limits(_solve_in_place, batch, options)


def _solve_alone(batch: Batch, options: Options) -> list[Solution]:
    return [_StandardForm(batch).solve_carefully(0, options)]


def _solve_in_place(batch: Batch, options: Options) -> list[Solution]:
    form, deadline = _StandardForm(batch, _BLOCK_WEIGHT), time.monotonic() + options.time_limit
    solver = form.solver(0, _FAST, options)
    changing = {name: data for name, data in form.data.items() if (data != data[0]).any()}
    x, z = np.zeros(form.data["q"].shape), np.zeros(form.data["b"].shape)
    bounds, others = np.zeros(len(batch)), dict[int, Solution]()
    # This loop does as little as it can in Python, so that other threads get on meanwhile.
    for index in range(len(batch)):
        if time.monotonic() > deadline or (options.progress and options.progress(None, None)):
            others[index] = Solution("stopped")
            continue
        if index and changing:
            solver.update(**{name: data[index].tolist() for name, data in changing.items()})
        if str((found := solver.solve()).status) == "Solved":
            x[index], z[index], bounds[index] = found.x, found.z, min(found.obj_val, found.obj_val_dual)
        else:
            others[index] = form.solve_carefully(index, options)
    return [others.get(index, optimum) for index, optimum in enumerate(form.optima(x, bounds, z))]


def _needed_lower(batch: Batch) -> Floats:
    """A column that is a factor of a rotated cone needs no row to keep it from being negative."""
    cones, lower = batch.pattern.cones, batch.lower.copy()
    factors = np.append(cones.starts[cones.rotated], cones.starts[cones.rotated] + 1)
    factors = factors[np.diff(cones.matrix.indptr)[factors] == 1]
    stored = cones.matrix.indptr[factors]
    columns = cones.matrix.indices[stored]
    implied = (
        (batch.cone_data[:, stored] > 0) & (batch.cone_constant[:, factors] == 0) & (lower[:, columns] <= 0)
    )
    lower[:, columns[(implied & (batch.upper[:, columns] > 0)).all(axis=0)]] = -np.inf
    return lower


class _StandardForm:
    """`A x + s = b`, with `s` zero, then non-negative, then in second-order cones."""

    def __init__(self, batch: Batch, weight: float = 1.0) -> None:
        from scipy import sparse

        self._program = program = batch.pattern
        self._weight = weight
        height, width = program.rows.shape
        lower, upper = (
            np.hstack([batch.row_lower, _needed_lower(batch)]),
            np.hstack([batch.row_upper, batch.upper]),
        )
        equal = (lower == upper).all(axis=0)
        sides = [
            np.flatnonzero(side)
            for side in (equal, ~equal & (upper[0] < np.inf), ~equal & (lower[0] > -np.inf))
        ]
        self._counts = [len(side) for side in sides]
        limited, signs = np.concatenate(sides), np.repeat([1.0, 1.0, -1.0], self._counts)
        turned, entries, weights = program.cones.unrotation_entries()
        count, cone_matrix = len(limited), program.cones.matrix
        total = count + cone_matrix.shape[0]

        # A and b are this mixture of the rows, the columns' bounds and the cones' entries, stacked.
        places = (np.append(np.arange(count), count + turned), np.append(limited, height + width + entries))
        self._mixing = mixing = sparse.csc_array(
            (np.append(signs, -weights), places), (total, height + width + cone_matrix.shape[0])
        )
        constants = np.hstack([np.zeros((len(batch), height + width)), batch.cone_constant])
        cone_limits = -(mixing @ constants.T)[count:].T
        limits = np.hstack([upper[:, sides[0]], upper[:, sides[1]], -lower[:, sides[2]], cone_limits])

        # Following each stored entry through the mixing gives A's data for the whole batch.
        lengths = np.concatenate(
            [np.diff(program.rows.indptr), np.ones(width, int), np.diff(cone_matrix.indptr)]
        )
        rows = np.repeat(np.arange(len(lengths)), lengths)
        columns = np.concatenate([program.rows.indices, np.arange(width), cone_matrix.indices])
        uses = np.diff(mixing.indptr)[rows]
        source, mixed = np.repeat(np.arange(len(rows)), uses), ranges(mixing.indptr[rows], uses)
        cells, slot = np.unique(columns[source] * total + mixing.indices[mixed], return_inverse=True)
        gathering = sparse.csr_array((mixing.data[mixed], (slot, source)), (len(cells), len(rows)))
        stored = np.hstack([batch.row_data, np.ones((len(batch), width)), batch.cone_data])
        self._a = (
            (cells % max(total, 1), np.searchsorted(cells, np.arange(width + 1) * total)),
            (total, width),
        )
        squared = batch.quadratic.any(axis=0)
        self._p = (np.flatnonzero(squared), np.append(0, np.cumsum(squared))), (width, width)
        self.data: dict[str, Floats] = {
            "P": 2 * weight * batch.quadratic[:, squared],
            "q": weight * batch.cost,
            "A": (gathering @ stored.T).T,
            "b": limits,
        }

    def solver(self, index: int, choices: dict[str, Any], options: Options) -> Any:
        import clarabel
        from scipy import sparse

        def matrix(name: str, layout: Any) -> Sparse:
            return sparse.csc_matrix((self.data[name][index].copy(), *layout[0]), shape=layout[1])

        settings = clarabel.DefaultSettings()
        limits = {"time_limit": float(options.time_limit), "max_threads": options.threads}
        for name, value in {**_ALWAYS, **limits, **choices, **options.settings}.items():
            try:
                setattr(settings, name, value)
            except (AttributeError, TypeError, ValueError, OverflowError):
                mend = "see Clarabel's documentation for its settings"
                raise BackendError(f"Clarabel cannot take the option {name} = {value!r}", mend) from None
        cones = [clarabel.ZeroConeT(self._counts[0]), clarabel.NonnegativeConeT(sum(self._counts[1:]))]
        cones += map(clarabel.SecondOrderConeT, self._program.cones.sizes.tolist())
        cost, limit = self.data["q"][index].tolist(), self.data["b"][index].tolist()
        return clarabel.DefaultSolver(
            matrix("P", self._p), cost, matrix("A", self._a), limit, cones, settings
        )

    def solve_carefully(self, index: int, options: Options) -> Solution:
        """Try other settings after a numerical failure."""
        if not self._program.width:
            return self._without_columns(index)
        for choices in _CAREFUL:
            solver = self.solver(index, choices, options)
            if progress := options.progress:
                solver.set_termination_callback(lambda _, ask=progress: bool(ask(None, None)))
            solution = self.read(solver.solve())
            if solution.status != "error":
                break
        if solution.status == "unbounded":
            # A ray alone does not show that there is a point for it to start from.
            solver = self.solver(index, {}, options)
            solver.update(q=[0.0] * self._program.width)
            if (other := self.read(solver.solve())).status != "optimal":
                return other
        return solution

    def read(self, found: Any) -> Solution:
        status = _STATUSES.get(str(found.status), "error")
        if status != "optimal":
            return Solution(status, message=f"Clarabel ended with {found.status}")
        bound = min(found.obj_val, found.obj_val_dual)
        return self.optima(np.array([found.x]), np.array([bound]), np.array([found.z]))[0]

    def optima(self, x: Floats, bounds: Floats, z: Floats) -> list[Solution]:
        """A solution for each row of the arguments."""
        height = self._program.rows.shape[0]
        duals, bounds = (self._mixing.T @ z.T).T / self._weight, bounds / self._weight
        cone_duals = -duals[:, height + self._program.width :]
        parts = zip(x, bounds.tolist(), -duals[:, :height], cone_duals, strict=True)
        return [Solution("optimal", *each) for each in parts]

    def _without_columns(self, index: int) -> Solution:
        zero, positive, tails = np.split(self.data["b"][index], [self._counts[0], sum(self._counts)])
        cones = self._program.cones
        heads = tails[cones.starts]
        norms = np.sqrt(np.maximum(np.bincount(cones.owners, tails**2, len(cones)) - heads**2, 0))
        if max(np.abs(zero).max(initial=0), -positive.min(initial=0), (norms - heads).max(initial=0)) > 1e-8:
            return Solution("infeasible")
        return self.optima(np.empty((1, 0)), np.zeros(1), np.zeros((1, len(self.data["b"][index]))))[0]
