"""The master problem: the devices' own program, joined to a model of the network.

A unit is a part that nothing ties to the others. The open ones go to the solver together.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Bools, Floats, Ints, add_at, max_at, sparse
from gridlang.backend import Solution
from gridlang.ir import Batch, Program
from gridlang.ir.expansion import Expansion
from gridlang.methods.blocks import incidence
from gridlang.methods.reduced.structure import Reduction
from gridlang.methods.reduced.tangents import Iterate, Model, Tangent
from gridlang.methods.runtime import Run, backend_named, backend_options, free_backend
from gridlang.passes import Lowered, presolve

_PENALTY, _NOISE, _NO_PRICE = 1e3, 1e-6, 1e-7


class Master:
    """`x` and the duals are those of the last step. `chosen` are the controls that have room in some point."""

    def __init__(self, reduction: Reduction, expansion: Expansion, lowered: Lowered, start: Floats) -> None:
        self._offsets, self._lowered, self.units = _offsets(expansion, lowered), lowered, len(expansion.costs)
        whole, count = lowered.program.continuous(), len(reduction.decisions)
        place = np.full(len(lowered.problem.columns), -1)
        own = lowered.columns < len(place)
        place[lowered.columns[own]] = np.flatnonzero(own)
        self._decisions, self._outputs = place[expansion.columns[:count]], place[expansion.columns[count:]]
        controls = self._decisions[np.searchsorted(reduction.decisions, reduction.controls)]
        self._presolved = presolve(whole, kept=np.append(controls, self._outputs))
        self.infeasible, self.program = self._presolved.infeasible, self._presolved.program
        program, kept = self.program, np.flatnonzero(self._presolved.kept)
        place = np.full(whole.width, -1)
        place[kept] = np.arange(len(kept))
        self.chosen = np.flatnonzero((place[controls] >= 0).any(axis=1))
        self._all_controls, self._controls, self._free_outputs = (
            controls,
            place[controls[self.chosen]],
            place[self._outputs],
        )

        scenario = lowered.problem.provenance.operating_points(whole.column_tags)[0]
        self._whole_units = np.maximum(scenario, 0) * (self.units > 1)
        self.unit_of_point = np.arange(controls.shape[1]) * self.units // controls.shape[1]
        self.unit_of_column, (owner, column) = self._whole_units[kept], incidence(program)
        units = max_at(
            owner, self.unit_of_column[column], len(program.row_lower) + len(program.cones)
        ).astype(np.int64)
        self._row_units, self._cone_units = np.split(units, [len(program.row_lower)])
        # An output that only has a price needs no column: its price passes to the controls.
        is_alone = np.isinf(program.lower) & np.isinf(program.upper) & (program.quadratic == 0)
        is_alone[column] = False
        self._is_priced = np.append(is_alone, False)[self._free_outputs]

        x = np.full(whole.width, np.nan)
        x[self._decisions] = start / lowered.scale[self._decisions]
        self.x = np.clip(np.nan_to_num(x[kept]), program.lower, program.upper)
        self._rows, self._cones = np.zeros(len(program.row_lower)), np.zeros(len(program.cones.constant))
        self.is_elastic = False

    def decisions(self) -> Floats:
        return np.asarray((self._whole() * self._lowered.scale)[self._decisions])

    def first_prices(self, earlier: Floats) -> Floats:
        lowered = self._lowered
        own = lowered.program.cost[self._outputs] * lowered.cost_scale / lowered.scale[self._outputs]
        return np.where(self._is_priced | (earlier == 0), own, earlier)

    def strides(self, before: Floats) -> Floats:
        """The longest move of a control in each unit."""
        moves = np.append(np.abs(self.x - before), 0)[self._controls].max(axis=0, initial=0)
        return max_at(self.unit_of_point, moves, self.units)

    def room(self) -> Floats:
        """How far each chosen control can fall and rise."""
        program = self.program
        return np.array(
            [np.append(each, 0)[self._controls] for each in (self.x - program.lower, program.upper - self.x)]
        )

    def point(self, outputs: Floats) -> Floats:
        """The complete point of the master's problem, with these outputs."""
        x = self._whole()
        x[self._outputs] = np.nan_to_num(outputs) / self._lowered.scale[self._outputs]
        return self._lowered.point(x, rounded=False)

    def duals(self, tangent: Tangent, at: Iterate) -> tuple[Ints, Floats]:
        """Of the master's own rows, as `Lowered.duals` gives them."""
        original = self._presolved.original
        presolved = evolve(
            self._presolved, original=evolve(original, cost=original.cost + self._network_slopes(tangent, at))
        )
        return self._lowered.duals(
            presolved.restore(Solution("optimal", self.x, None, self._rows, self._cones))
        )

    def bounds(self, tangent: Tangent, at: Iterate) -> Floats:
        """The least of each unit's Lagrangian within the ranges. It holds however far off the duals are."""
        program, lowered, x, whole = self.program, self._lowered, self.x, self._whole()
        limits = np.where(self._rows > 0, program.row_lower, program.row_upper)
        rows = np.where(np.isfinite(limits), self._rows, 0)
        network = self._presolved.reduce(self._network_slopes(tangent, at))
        slopes = (
            program.cost
            + 2 * program.quadratic * x
            + network
            - rows @ program.rows
            - self._cones @ program.cones.matrix
        )
        reach = np.where(slopes > 0, x - program.lower, program.upper - x)
        reach = np.where(np.abs(slopes) < _NOISE, np.minimum(reach, 10 * (1 + np.abs(x))), reach)
        reach = np.where(
            program.quadratic > 0, np.minimum(reach, np.abs(slopes) / (2 * program.quadratic)), reach
        )
        falls = np.abs(slopes) * reach - np.where(program.quadratic > 0, program.quadratic * reach**2, 0)
        entries = self._cones * (program.cones.matrix @ x + program.cones.constant)
        costs = (lowered.program.cost + lowered.program.quadratic * whole) * whole
        least = (
            add_at(self._whole_units, costs, self.units)
            - add_at(self.unit_of_column, falls, self.units)
            - add_at(self._row_units, rows * (program.rows @ x - np.where(rows != 0, limits, 0)), self.units)
            - add_at(self._cone_units[program.cones.owners], entries, self.units)
        )
        claimed = (at.output_prices * (whole * lowered.scale)[self._outputs]).sum(axis=0)
        network = add_at(
            self.unit_of_point, np.where(tangent.is_bound, tangent.level - claimed, -np.inf), self.units
        )
        found = least * lowered.cost_scale + self._offsets + network
        return np.where(np.isnan(found), -np.inf, found)

    def step(
        self, model: Model, tangent: Tangent, at: Iterate, open_: Bools, radius: Floats, run: Run
    ) -> bool:
        """Solve for the open units, each within its radius, and write the new prices into `at`."""
        columns, rows, cones = (
            open_[each] for each in (self.unit_of_column, self._row_units, self._cone_units)
        )
        columns[self._free_outputs[self._is_priced]] = False
        program = self.program.part(np.flatnonzero(columns), np.flatnonzero(rows), np.flatnonzero(cones))
        place, points = np.append(np.cumsum(columns) - 1, -1), open_[self.unit_of_point]
        controls, here = place[self._controls], np.append(self.x, 0)[self._controls]
        cost_scale, sizes = self._lowered.cost_scale, self._lowered.scale[self._outputs]

        def over_controls(slopes: Floats, chosen: Bools) -> tuple[Array, Floats]:
            """A row for each chosen slot and point, and its value now."""
            slot, point = np.nonzero(chosen)
            weights, own = slopes[slot, :, point], controls[:, point].T
            used = (own >= 0) & (weights != 0)
            ends = np.append(0, np.cumsum(used.sum(axis=1)))
            matrix = sparse.csr_array((weights[used], own[used], ends), (len(slot), program.width))
            return matrix, (weights * here[:, point].T).sum(axis=1)

        slopes, is_tied = model.output_slopes / sizes[:, None], points & ~self._is_priced
        priced = over_controls(slopes, points & self._is_priced)[0]
        cost = program.cost + self.program.cost[self._free_outputs[points & self._is_priced]] @ priced
        lower, upper, own = program.lower.copy(), program.upper.copy(), (controls >= 0) & points
        reach = np.broadcast_to(radius[self.unit_of_point], own.shape)[own]
        lower[controls[own]] = np.maximum(lower[controls[own]], here[own] - reach)
        upper[controls[own]] = np.minimum(upper[controls[own]], here[own] + reach)

        ties, level = over_controls(slopes, is_tied)
        free = place[self._free_outputs[is_tied]]
        ties = (
            sparse.csr_array(
                (np.ones((free >= 0).sum()), (np.flatnonzero(free >= 0), free[free >= 0])), ties.shape
            )
            - ties
        )
        level = (
            (tangent.outputs / sizes)[is_tied]
            - level
            - np.where(free < 0, self._whole()[self._outputs[is_tied]], 0)
        )
        is_limit = (model.limits > 0) & points
        lengths = np.maximum(
            np.abs(model.limit_slopes).max(axis=1, initial=0), 1e-3 * np.abs(model.limit_values) + 1e-12
        )
        limits, ceiling = over_controls(model.limit_slopes / lengths[:, None], is_limit)
        ceiling -= (model.limit_values / lengths)[is_limit]
        lengths_of_bends = np.sqrt((model.bends**2).sum(axis=1))
        is_bent = (lengths_of_bends > 0) & points
        bends, centre = over_controls(model.bends / lengths_of_bends[:, None], is_bent)

        height, count = len(program.row_lower), len(centre)
        stiffness = model.stiffness[own] / cost_scale
        cost -= add_at(controls[own], stiffness * here[own], len(cost))
        quadratic = program.quadratic + add_at(controls[own], stiffness / 2, len(cost))
        program = evolve(program, cost=cost, quadratic=quadratic, lower=lower, upper=upper, offset=0.0)
        added = sparse.vstack([ties, limits, bends], format="csr")
        low, high = (
            np.concatenate([level, np.full(len(ceiling), -np.inf), centre]),
            np.concatenate([level, ceiling, centre]),
        )
        program = _with_slacks(
            program.with_rows(added, low, high, np.zeros(len(low), np.int64)),
            height + len(low) - count + np.arange(count),
            0.0,
            -np.inf,
        )
        program.quadratic[program.width - count :] = lengths_of_bends[is_bent] ** 2 / cost_scale / 2
        found = self._solve(
            program, height + np.arange(len(level)), height + len(level) + np.arange(len(ceiling)), run
        )
        if found.x is None or found.row_duals is None or found.cone_duals is None:
            return False

        self.x[columns] = np.clip(found.x[: len(lower)], lower, upper)
        self._rows[rows], tied, limited, _ = np.split(
            found.row_duals, np.cumsum([height, len(level), len(ceiling)])
        )
        # What an interior point leaves of a price of zero would spoil the bound, if it had the wrong sign.
        least = _NO_PRICE * np.abs(self.program.cost).max(initial=0)
        tied, limited = (np.where(np.abs(each) > least, each, 0) for each in (tied, limited))
        self._cones[cones[self.program.cones.owners]] = found.cone_duals
        at.output_prices[is_tied] = tied * cost_scale / sizes[is_tied]
        at.limits, old = model.limits, at.limit_prices
        at.limit_prices = np.zeros(model.limits.shape)
        at.limit_prices[: len(old), ~points] = old[:, ~points]
        at.limit_prices[is_limit] = np.maximum(-limited, 0) * cost_scale / lengths[is_limit]
        return True

    def _solve(self, program: Program, ties: Ints, limits: Ints, run: Run) -> Solution:
        """Once the network's limits cannot all be met, they may be passed at a steep price."""
        backend = backend_named(free_backend("SOCP"))
        run.log.backends[backend.name] = None
        options = evolve(backend_options(run), rough=True, progress=lambda *_: run.stopped())
        if not program.width:
            return Solution("optimal", np.empty(0), 0.0, np.zeros(len(program.row_lower)), np.empty(0))
        if not self.is_elastic:
            (found,) = backend.solve_batch(Batch.of_one(program), options)
            if found.status == "optimal" or run.stopped() or not len(ties) + len(limits):
                return found
            self.is_elastic = True
        price = _PENALTY * max(np.abs(program.cost).max(), 1)
        program = _with_slacks(_with_slacks(program, np.append(ties, limits), price, 0), ties, price, 0, 1)
        return backend.solve_batch(Batch.of_one(program), options)[0]

    def _whole(self) -> Floats:
        return np.asarray(self._presolved.restore(Solution("feasible", self.x)).x)

    def _network_slopes(self, tangent: Tangent, at: Iterate) -> Floats:
        """Of its part of the Lagrangian, by each column of the program before presolve."""
        scale = self._lowered.scale
        slopes = add_at(self._all_controls.ravel(), np.nan_to_num(tangent.slopes).ravel(), len(scale))
        slopes[self._outputs] = -at.output_prices
        return np.asarray(slopes * scale / self._lowered.cost_scale)


def _offsets(expansion: Expansion, lowered: Lowered) -> Floats:
    """Each unit's part of the program's constant, which holds that of each `(x - a)^2` too. Unknown, it is -inf."""
    costs, whole = expansion.costs.merged(), lowered.program.offset * lowered.cost_scale
    if len(costs) == 1:
        return np.array([whole])
    squares = np.zeros(len(lowered.problem.columns))
    for atom in lowered.problem.atoms:
        if atom.function == "power" and atom.parameter[0] == 2:
            u = atom.arguments
            is_direct = (u.term_counts() == 1) & u.all_terms(lowered.problem.variables[u.columns])
            squares[atom.columns] = u.constant**2 * is_direct
    offsets = costs.with_terms(costs.weights > 0).at(squares)
    is_all = abs(offsets.sum() - whole) <= 1e-9 * np.abs(offsets).sum() + 1e-12
    return offsets if is_all else np.full(len(costs), -np.inf)


def _with_slacks(program: Program, rows: Ints, cost: float, lower: float, sign: float = -1) -> Program:
    """A new column in each of these rows."""
    width, count = program.width, len(rows)
    program = program.with_columns(np.full(count, cost), lower, np.inf, np.zeros(count, np.int64))
    slacks = sparse.csr_array(
        (np.full(count, float(sign)), (rows, width + np.arange(count))), program.rows.shape
    )
    return evolve(program, rows=program.rows + slacks)
