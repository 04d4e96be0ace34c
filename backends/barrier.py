"""A primal-dual interior-point method with a filter line search, after Waechter and Biegler (2006).

Each inequality has a slack, so the variables `w` have only bounds, and the rows are the equations `c(w) = 0`.
"""

from collections.abc import Callable

import numpy as np

from gridlang.arrays import Floats, add_at
from gridlang.ir import Program

from .derivatives import Derivatives
from .kkt_system import KktSystem

_OPTIMAL, _ACCEPTABLE, _FEASIBLE = 1e-8, 1e-5, 2e-8
_COLD, _WARM = (0.1, 1e-2), (1e-4, 1e-4)
"""The first barrier weight, and how far the start is pushed inside its bounds."""
_ROOM, _LEAST_DUAL_WEIGHT, _DIVERGED = 1e-9, 1e-11, 1e13
_MOST_SHORT_STEPS, _MOST_RESTORATIONS, _ACCEPTABLE_STEPS = 10, 6, 8


class Barrier:
    def __init__(self, program: Program, start: Floats, is_warm: bool) -> None:
        self._model = model = Derivatives(program)
        rows, self._columns = model.jacobian_places
        is_limited = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        self._entries = is_limited[rows]
        self._kept, self._rows = np.unique(rows[self._entries], return_inverse=True)
        self._columns, self._all_rows = self._columns[self._entries], len(is_limited)
        low, high = program.row_lower[self._kept], program.row_upper[self._kept]
        self._slacked, self._level = np.flatnonzero(low < high), np.where(low < high, 0, high)
        self._n, self._m = len(model.free), len(self._kept)
        self._system = KktSystem(model.hessian_places, (self._rows, self._columns), self._n, self._m)

        self._mu, push = _WARM if is_warm else _COLD
        lower, upper = (
            np.append(own[model.free], of_rows[self._slacked])
            for own, of_rows in ((program.lower, low), (program.upper, high))
        )
        ends = np.array(
            [lower - _ROOM * np.maximum(1, abs(lower)), upper + _ROOM * np.maximum(1, abs(upper))]
        )
        self._side, self._bounded = np.nonzero(np.isfinite(ends))
        self._ends, self._signs = ends[self._side, self._bounded], 1.0 - 2 * self._side
        inside = np.minimum(
            push * np.maximum(1, abs(np.nan_to_num(ends, posinf=0, neginf=0))), push * (ends[1] - ends[0])
        )
        least, most = ends[0] + inside[0], ends[1] - inside[1]
        z = np.clip(start[model.free], least[: self._n], most[: self._n])
        self._w = np.clip(np.append(z, np.nan_to_num(model.rows(z)[self._kept][self._slacked])), least, most)
        steepest = np.nan_to_num(np.abs(model.gradient(z)).max(initial=0))
        self._gain = float(np.clip(steepest, 1, 100) / steepest) if steepest else 1.0
        self._lambda, self._shift = np.zeros(self._m), 0.0
        self._duals = np.minimum(self._mu / self._slack(self._w), 1) if is_warm else np.ones(len(self._ends))
        self._filter: list[tuple[float, float]] = []
        self.iterations = 0

    @property
    def x(self) -> Floats:
        return self._model.point(self._w[: self._n])

    @property
    def row_duals(self) -> Floats:
        return add_at(self._kept, -self._lambda / self._gain, self._all_rows)

    def run(self, most_iterations: int, stopped: Callable[[], bool]) -> str:
        """How it ended: `optimal`, `infeasible` (near this point), `diverged`, `undefined` or `stopped`."""
        short = restorations = acceptable = 0
        while self.iterations < most_iterations and not stopped():
            self.iterations += 1
            w, c, jacobian = self._w, self._residuals(self._w), self._jacobian()
            gradient = np.append(
                self._gain * self._model.gradient(w[: self._n]), np.zeros(len(self._slacked))
            )
            if not all(np.isfinite(each).all() for each in (c, jacobian, gradient)):
                return "undefined"
            if np.abs(w).max(initial=0) > _DIVERGED:
                return "diverged"
            pull, broken = self._transposed(jacobian, self._lambda), np.abs(c).max(initial=0)
            size = max(
                1, (np.abs(self._lambda).sum() + self._duals.sum()) / max(self._m + len(self._ends), 1) / 100
            )
            slope = np.abs(gradient + pull - self._spread(self._signs * self._duals)).max(initial=0) / size
            products = self._slack(w) * self._duals
            error = max(slope, products.max(initial=0) / size)
            acceptable = acceptable + 1 if error <= _ACCEPTABLE and broken <= _FEASIBLE else 0
            if acceptable >= _ACCEPTABLE_STEPS or (acceptable and error <= _OPTIMAL):
                return "optimal"
            while self._mu > _OPTIMAL / 10:
                if max(slope, broken, np.abs(products - self._mu).max(initial=0) / size) > 10 * self._mu:
                    break
                self._mu, self._filter = max(_OPTIMAL / 10, min(self._mu / 5, self._mu**1.5)), []
            length = self._step(c, jacobian, gradient, pull)
            short = short + 1 if length < 1e-2 else 0
            if not length or (short >= _MOST_SHORT_STEPS and broken > _FEASIBLE):
                if broken <= _FEASIBLE:
                    return "optimal" if acceptable else "stopped"
                restorations, short = restorations + 1, 0
                if restorations > _MOST_RESTORATIONS or not self._restore(stopped):
                    return "infeasible"
        return "stopped"

    def _step(self, c: Floats, jacobian: Floats, gradient: Floats, pull: Floats) -> float:
        """One Newton step, shortened until the filter takes it. Returns its length."""
        w, mu = self._w, self._mu
        multipliers = add_at(self._kept, self._lambda, self._all_rows)
        hessian = np.nan_to_num(
            self._model.hessian(w[: self._n], multipliers, self._gain), posinf=0, neginf=0
        )
        shift = 0.0
        while not (solve := self._factorised(hessian, jacobian, shift, _LEAST_DUAL_WEIGHT)):
            shift = shift * (8 if self._shift else 100) or max(
                self._shift / 3, 1e-10 if self._shift else 1e-4
            )
            if shift > 1e12:
                return 0.0
        self._shift = shift or self._shift
        gradient = gradient - self._spread(self._signs * mu / self._slack(w))
        step, turn = solve(gradient + pull, c)
        theta, phi, descent = np.abs(c).sum(), self._merit(w), float(gradient @ step)
        noise = 1e-14 * (abs(phi) + len(w))

        def takes(trial: Floats, length: float) -> bool:
            new_theta, new_phi = np.abs(self._residuals(trial)).sum(), self._merit(trial)
            if not np.isfinite(new_theta + new_phi) or new_theta > 1e4 * max(theta, 1):
                return False
            if any(new_theta >= one and new_phi >= other for one, other in self._filter):
                return False
            if theta <= 1e-4 and descent < 0 and length * (-descent) ** 2.3 > theta**1.1:
                return bool(new_phi <= phi + 1e-8 * length * descent + noise)
            if new_theta <= (1 - 1e-5) * theta or new_phi <= phi - 1e-8 * theta + noise:
                self._filter.append((max(theta, _FEASIBLE), phi + noise))
                return True
            return False

        length = longest = self._longest(step)
        while length > 1e-9 and not takes(w + length * step, length):
            if length == longest:
                # A second-order correction: the curvature of the equations may be all that spoils the full step.
                missed = np.nan_to_num(length * c + self._residuals(w + length * step))
                other, other_turn = solve(gradient + pull, missed)
                if takes(w + (reach := self._longest(other)) * other, length):
                    step, turn, length = other, other_turn, reach
                    break
            length /= 2
        if length <= 1e-9:
            return 0.0
        self._lambda = self._lambda + length * turn
        self._move(step, length, mu)
        return length

    def _restore(self, stopped: Callable[[], bool]) -> bool:
        """Seek feasibility alone, by damped Gauss-Newton steps on the squares of the equations."""
        c, flat = self._residuals(self._w), np.zeros(len(self._model.hessian_places[0]))
        first, mu = float(c @ c), float(c @ c) / max(len(self._ends), 1) / 10
        self._duals, least_mu = mu / self._slack(self._w), mu * 1e-5

        def merit(w: Floats) -> float:
            return float((self._residuals(w) ** 2).sum() / 2 - mu * np.log(self._slack(w)).sum())

        for _ in range(60):
            self.iterations += 1
            w, jacobian, before = self._w, self._jacobian(), float(c @ c)
            solve = self._factorised(flat, jacobian, 1e-3 * before**0.5 + 1e-9, 1.0)
            if not solve or stopped() or mu < least_mu:
                return False
            step = solve(-self._spread(self._signs * mu / self._slack(w)), c)[0]
            length, now = self._longest(step), merit(w)
            while length > 1e-6 and not merit(w + length * step) < now:
                length /= 2
            self._move(step, length, mu)
            c = self._residuals(self._w)
            if c @ c <= first / 25:
                self._lambda, self._filter = np.zeros(self._m), []
                self._mu = max(self._mu, min(float(np.abs(c).max()), _COLD[0]))
                self._duals = np.minimum(self._mu / self._slack(self._w), 1e3)
                return True
            mu /= 1 if c @ c < 0.9 * before else 4
        return False

    def _factorised(
        self, hessian: Floats, jacobian: Floats, shift: float, dual_weight: float
    ) -> Callable[[Floats, Floats], tuple[Floats, Floats]] | None:
        """A function from the Lagrangian's slope and the residuals to the steps in `w` and in the multipliers."""
        n, slacked = self._n, self._slacked
        weights = self._spread(self._duals / self._slack(self._w)) + shift
        dual = np.full(self._m, dual_weight)
        dual[slacked] += 1 / weights[n:]

        def solve(slope: Floats, c: Floats) -> tuple[Floats, Floats]:
            right = -np.append(slope[:n], c)
            right[n + slacked] -= slope[n:] / weights[n:]
            step = self._system.solve(right)
            return np.append(step[:n], (step[n + slacked] - slope[n:]) / weights[n:]), step[n:]

        return solve if self._system.factorise(hessian, jacobian, weights[:n] + 1e-12, dual) else None

    def _move(self, step: Floats, length: float, mu: float) -> None:
        slack, duals = self._slack(self._w), self._duals
        change = (mu - duals * self._signs * step[self._bounded]) / slack - duals
        self._w = self._w + length * step
        central = mu / self._slack(self._w)
        self._duals = np.clip(
            duals + self._to_boundary(duals, change) * change, central / 1e10, central * 1e10
        )

    def _longest(self, step: Floats) -> float:
        return self._to_boundary(self._slack(self._w), self._signs * step[self._bounded])

    def _to_boundary(self, values: Floats, change: Floats) -> float:
        return float(1 / max(1, (-change / values).max(initial=0) / max(0.99, 1 - self._mu)))

    def _slack(self, w: Floats) -> Floats:
        return np.asarray(np.maximum(self._signs * (w[self._bounded] - self._ends), 1e-18))

    def _spread(self, by_bound: Floats) -> Floats:
        return add_at(self._bounded, by_bound, len(self._w))

    def _merit(self, w: Floats) -> float:
        return float(
            self._gain * self._model.objective(w[: self._n]) - self._mu * np.log(self._slack(w)).sum()
        )

    def _residuals(self, w: Floats) -> Floats:
        c = self._model.rows(w[: self._n])[self._kept] - self._level
        c[self._slacked] -= w[self._n :]
        return np.asarray(c)

    def _jacobian(self) -> Floats:
        return self._model.jacobian(self._w[: self._n])[self._entries]

    def _transposed(self, jacobian: Floats, multipliers: Floats) -> Floats:
        own = add_at(self._columns, jacobian * multipliers[self._rows], self._n)
        return np.append(own, -multipliers[self._slacked])
