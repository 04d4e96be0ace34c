"""Clarabel: an interior-point solver for continuous cone programs."""

import time
from typing import Any

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Sparse, ranges, sparse
from gridlang.backend import BackendError, Capabilities, Options, Solution, Status
from gridlang.ir import Batch, Program

from . import evidence, far_limits, outcomes
from .guard import INTERIOR_REACH, Guarded

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": "stopped",
    "MaxIterations": "stopped",
    "CallbackTerminated": "stopped",
}
_HALTS = {"MaxTime": outcomes.TIME_LIMIT, "CallbackTerminated": outcomes.ON_REQUEST}
# "Almost solved" counts as optimal, so it is held to far more than Clarabel's own 1e-4.
_ALWAYS = {"verbose": False, "presolve_enable": False, "reduced_tol_feas": 1e-6, "reduced_tol_gap_rel": 1e-5}
# Blocks come scaled. Without equilibration, a block's answer does not depend on the one solved before it.
_FAST = {"equilibrate_enable": False, "iterative_refinement_enable": False, "max_step_fraction": 0.98}
_SEE_MANUAL = "see Clarabel's documentation for its settings"
_BLOCK_WEIGHT = 0.5
"""On the cost. Most grids' blocks then start with better balanced duals, and save up to one iteration in ten."""
_CAREFUL: tuple[dict[str, Any], ...] = (
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-7},
)


class Clarabel(Guarded):
    name = "clarabel"
    capabilities = Capabilities(cones=True, quadratic=True, thread_safe=True, updates_in_place=True)

    def reach(self, program: Program) -> float:
        return INTERIOR_REACH

    def run(self, program: Program, options: Options) -> Solution:
        solution = _StandardForm(Batch.of_one(program)).solve_carefully(options)
        return solution if solution.bound is None else evolve(solution, bound=solution.bound + program.offset)

    def solve_batch(self, batch: Batch, options: Options) -> list[Solution]:
        """A block that gives no plain optimum at the first try is solved by itself."""
        began = time.monotonic()
        with np.errstate(all="ignore"):
            found = _solve_in_place(batch, options) if batch.pattern.width else [None] * len(batch)

        def settled(index: int, solution: Solution | None) -> Solution:
            if solution is None:
                again = self.run if options.rough else self.solve
                return again(
                    batch.program(index), evolve(options, time_limit=outcomes.time_left(options, began))
                )
            return (
                self.held_to_options(batch.program(index), solution, options)
                if options.settings
                else solution
            )

        return [settled(*each) for each in enumerate(found)]


def _solve_in_place(batch: Batch, options: Options) -> list[Solution | None]:
    deadline = time.monotonic() + options.time_limit
    reach = np.inf if options.rough else INTERIOR_REACH
    form = _StandardForm(
        batch if options.rough else far_limits.with_idle_cones(batch, reach), _BLOCK_WEIGHT, reach
    )
    solver = form.solver(_FAST, options)
    changing = {name: data for name, data in form.data.items() if (data != data[0]).any()}
    x, z = np.zeros(form.data["q"].shape), np.zeros(form.data["b"].shape)
    bounds, others = np.zeros(len(batch)), dict[int, Solution | None]()
    # This loop does as little as it can in Python, so that other threads get on meanwhile.
    for index in range(len(batch)):
        if time.monotonic() > deadline or (options.progress and options.progress(None, None)):
            others[index] = Solution("stopped")
            continue
        if index and changing:
            solver.update(**{name: data[index].tolist() for name, data in changing.items()})
        said = str((found := solver.solve()).status)
        if options.rough and said == "PrimalInfeasible":
            others[index] = Solution("infeasible")
        elif said == "Solved" or (options.rough and said == "AlmostSolved"):
            x[index], z[index], bounds[index] = found.x, found.z, min(found.obj_val, found.obj_val_dual)
        else:
            others[index] = None
    doubtful = np.abs(x).max(axis=1) > reach
    doubtful |= evidence.overlooked_costs(batch.cost, batch.lower, batch.upper, x)
    others = dict.fromkeys(np.flatnonzero(doubtful).tolist()) | others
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
    """`A x + s = b`, with `s` zero, then non-negative, then in second-order cones.

    A limit that lies beyond `reach` in one program is `0 <= 1` there, so its answer does not depend on the others.
    """

    def __init__(self, batch: Batch, weight: float = 1.0, reach: float = np.inf) -> None:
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
        a, a_rows = (gathering @ stored.T).T, self._a[0][0]
        if reach < np.inf:
            row_sizes = far_limits.run_sums(np.abs(batch.row_data), program.rows.indptr)
            sizes = np.hstack([row_sizes, np.ones((len(batch), width))])[:, limited]
            far = np.zeros(limits.shape, bool)
            far[:, self._counts[0] : count] = (limits[:, :count] > reach * sizes)[:, self._counts[0] :]
            if far.any():
                a, limits = np.where(far[:, a_rows], 0.0, a), np.where(far, 1.0, limits)
        self.data: dict[str, Floats] = {
            "P": 2 * weight * batch.quadratic[:, squared],
            "q": weight * batch.cost,
            "A": a,
            "b": limits,
        }

    def solver(self, choices: dict[str, Any], options: Options) -> Any:
        """For the first program."""
        import clarabel

        def matrix(name: str, layout: Any) -> Sparse:
            return sparse.csc_matrix((self.data[name][0].copy(), *layout[0]), shape=layout[1])

        settings = clarabel.DefaultSettings()
        limits = {"time_limit": float(options.time_limit), "max_threads": options.threads}
        for name, value in {**_ALWAYS, **limits, **choices, **options.settings}.items():
            try:
                setattr(settings, name, value)
            except (AttributeError, TypeError, ValueError, OverflowError):
                raise BackendError(
                    f"Clarabel cannot take the option {name} = {value!r}", _SEE_MANUAL
                ) from None
        cones = [clarabel.ZeroConeT(self._counts[0]), clarabel.NonnegativeConeT(sum(self._counts[1:]))]
        cones += map(clarabel.SecondOrderConeT, self._program.cones.sizes.tolist())
        cost, limit = self.data["q"][0].tolist(), self.data["b"][0].tolist()
        try:
            return clarabel.DefaultSolver(
                matrix("P", self._p), cost, matrix("A", self._a), limit, cones, settings
            )
        except Exception as error:  # Clarabel raises the base class.
            if not options.settings:
                raise
            message = f"Clarabel cannot take the options {dict(options.settings)}: {error}"
            raise BackendError(message, _SEE_MANUAL) from None

    def solve_carefully(self, options: Options) -> Solution:
        """Try other settings after a numerical failure."""
        began = time.monotonic()

        def attempt(choices: dict[str, Any], **changes: list[float]) -> tuple[str, Solution]:
            solver = self.solver(choices, evolve(options, time_limit=outcomes.time_left(options, began)))
            if changes:
                solver.update(**changes)
            if progress := options.progress:
                solver.set_termination_callback(lambda _: bool(progress(None, None)))
            found = solver.solve()
            return str(found.status), self._read(found, options.rough)

        for choices in _CAREFUL:
            said, solution = attempt(choices)
            if solution.status != "error":
                break
        if "Infeasible" in said and solution.status != "infeasible":
            # A ray alone does not show that there is a point for it to start from.
            _, other = attempt({}, q=[0.0] * self._program.width)
            if other.status != "optimal":
                return other
        return solution

    def _read(self, found: Any, rough: bool) -> Solution:
        said = str(found.status)
        if (
            rough
            and said in ("InsufficientProgress", "NumericalError", "MaxIterations")
            and np.isfinite(found.x + found.z).all()
        ):
            last = self.optima(np.array([found.x]), np.zeros(1), np.array([found.z]))[0]
            return evolve(last, status="feasible", bound=None)
        if (status := _STATUSES.get(said, "error")) != "optimal":
            return Solution(status, message=_HALTS.get(said, f"Clarabel ended with {said}"))
        bound = min(found.obj_val, found.obj_val_dual)
        return self.optima(np.array([found.x]), np.array([bound]), np.array([found.z]))[0]

    def optima(self, x: Floats, bounds: Floats, z: Floats) -> list[Solution]:
        """A solution for each row of the arguments."""
        height = self._program.rows.shape[0]
        duals, bounds = (self._mixing.T @ z.T).T / self._weight, bounds / self._weight
        cone_duals = -duals[:, height + self._program.width :]
        parts = zip(x, bounds.tolist(), -duals[:, :height], cone_duals, strict=True)
        return [Solution("optimal", *each) for each in parts]
