"""Penalty weights on the slack of relaxed equations.

A cone `norm(u) <= t` should be tight. Its slack is at most `t - d @ u` for the unit vector `d` of the last
solution, which is linear, and zero where the cone is tight in that direction. Weighting it is therefore an exact
penalty: once the weight passes the equation's multiplier, repeated solves reach a local optimum of the true
problem, with no bias (the penalty convex-concave procedure). An equation that is no cone is replaced by its
tangent, with a weighted slack.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, add_at, join
from gridlang.ir import Affine, Program
from gridlang.passes import Lowered

_TIGHT_CONE = 1e-5


class ConePenalties:
    """`index` is the place of each relaxed cone among the program's."""

    def __init__(self, lowered: Lowered) -> None:
        program = lowered.program
        self.index = np.flatnonzero(np.isin(program.cones.tags, lowered.problem.relaxed_tags))
        self._cones = cones = program.cones.take(self.index)
        self._unrotation, self._heads, self._owners = cones.unrotation(), cones.starts, cones.owners
        self._heads_in_program = program.cones.starts[self.index]
        self.tags, self.weights = cones.tags, np.zeros(len(cones))
        first = self._heads[cones.rotated]
        unbounded = abs(cones.matrix) @ np.isinf(program.upper) > 0
        second = unbounded[first + 1] & ~unbounded[first]
        self._loose_factor, self._firm_factor = first + second, first + ~second
        self._may_run_away = unbounded[first] != unbounded[first + 1]

    def loose(self, x: Floats) -> Bools:
        u = self._unrotation @ self._entries(x)
        heads = u[self._heads]
        u[self._heads] = 0
        # Against its own size, a factor that has run far away would look tight.
        size = (self._unrotation @ self._anchor(x))[self._heads]
        return np.asarray(heads - self._norms(u) > _TIGHT_CONE * np.maximum(size, 1))

    def slopes(self, x: Floats) -> Floats:
        """The cost of each entry of each cone, for the directions at `x`."""
        u = self._unrotation @ self._anchor(x)
        u[self._heads] = 0
        direction = -u / np.maximum(self._norms(u), 1e-12)[self._owners]
        direction[self._heads] = 1
        return np.asarray(self._unrotation @ (direction * self.weights[self._owners]))

    def added_to(self, program: Program, slopes: Floats) -> Program:
        cost, offset = self._cones.matrix.T @ slopes, float(self._cones.constant @ slopes)
        return evolve(program, cost=program.cost + cost, offset=program.offset + offset)

    def paid(self, slopes: Floats, x: Floats) -> Floats:
        """What each cone's penalty comes to at `x`."""
        return add_at(self._owners, slopes * self._entries(x), len(self.weights))

    def needed(self, cone_duals: Floats) -> Floats:
        """A tight cone's dual is what its weight has to spare."""
        heads = self._heads_in_program
        second = cone_duals[np.minimum(heads + 1, len(cone_duals) - 1)]
        spare = cone_duals[heads] + np.where(self._cones.rotated, second, 0)
        return np.asarray(self.weights - spare)

    def _entries(self, x: Floats) -> Floats:
        return np.asarray(self._cones.matrix @ x + self._cones.constant)

    def _norms(self, u: Floats) -> Floats:
        return np.sqrt(add_at(self._owners, u**2, len(self.weights)))

    def _anchor(self, x: Floats) -> Floats:
        """The entries, with the slack of `u @ u <= a * b` taken out of a factor that has no limit.

        The direction at the loose point itself would hardly penalise that factor.
        """
        entries = self._entries(x)
        tails = entries.copy()
        tails[self._loose_factor] = tails[self._firm_factor] = 0
        firm = entries[self._firm_factor]
        chosen = self._may_run_away & (firm > 1e-6)
        entries[self._loose_factor[chosen]] = (
            self._norms(tails)[self._cones.rotated][chosen] ** 2 / firm[chosen]
        )
        return entries


class RowPenalties:
    """The relaxed equations that are no cones."""

    def __init__(self, lowered: Lowered, cones: ConePenalties) -> None:
        self._lowered, problem = lowered, lowered.problem
        rest = [c.take(~np.isin(c.tags, cones.tags)) for c in problem.constraints if c.relaxed]
        body = Affine.stack([c.body for c in rest])
        self._body = body * (1 / body.magnitude(problem.columns.scale))
        self.tags = join([c.tags for c in rest], np.int64)
        self.weights = np.zeros(len(self.tags))

    def residuals(self, x: Floats) -> Floats:
        if not len(self.tags):
            return np.empty(0)
        return np.nan_to_num(np.abs(self._body.at(self._lowered.point(x, rounded=False))), nan=1.0)

    def tangent(self, x: Floats) -> Affine:
        if not len(self.tags):
            return self._body
        lowered = self._lowered
        return lowered.in_program(lowered.problem.linearise(self._body, lowered.point(x, rounded=False)))

    def added_to(self, program: Program, x: Floats, margin: float) -> Program:
        """Two slack columns for each weighted row come last."""
        weighted = self.weights > 0
        if not weighted.any():
            return program
        tangent, tags = self.tangent(x).take(weighted), self.tags[weighted]
        slacks = program.width + np.arange(len(tags))
        program = program.with_columns(
            np.tile(margin * self.weights[weighted], 2), 0, np.inf, np.tile(tags, 2)
        )
        rows = tangent + Affine.of_columns(slacks) - Affine.of_columns(slacks + len(tags))
        return program.with_rows(rows.matrix(program.width), -rows.constant, -rows.constant, tags)

    def damped(self, program: Program, x: Floats, damping: Floats) -> Program:
        """Tangents hold only nearby, so where they overshoot, a step costs its square."""
        if not damping.any():
            return program
        slopes, columns = np.zeros(program.width), self.tangent(x).columns
        slopes[columns] = damping[columns]
        centre = np.append(x, np.zeros(program.width - len(x)))
        return evolve(program, cost=program.cost - 2 * slopes * centre, quadratic=program.quadratic + slopes)
