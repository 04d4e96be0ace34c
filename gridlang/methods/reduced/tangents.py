"""The network at given controls: its state, the tangent of its Lagrangian, and a quadratic model of it.

Every array here has the operating points along its last axis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np
from attrs import define, evolve

from gridlang.arrays import Array, Bools, Floats, Ints, sparse
from gridlang.ir import Affine, Template, functions
from gridlang.methods.reduced.curvature import ZERO
from gridlang.methods.reduced.jacobian import Factored
from gridlang.methods.reduced.limits import LimitSlopes, with_new_limits
from gridlang.methods.reduced.structure import Reduction

FEW_CONTROLS, _MOST_ALWAYS_CURVED = 8, 32
_MOST_BENDS = 32
"""Each is a dense row of the master. Of the weaker ones, only the diagonal is kept."""
_NOISE, _FLAT = 1e-9, 1e-9


@define(eq=False)
class ByPoint:
    """Arrays whose first axis differs from one set of points to another are padded with zeros."""

    def take(self, points: Array | slice) -> Self:
        return evolve(self, **{name: array[..., points] for name, array in self._arrays().items()})

    def put(self, points: Array | slice, other: Self) -> None:
        for name, new in other._arrays().items():
            old = getattr(self, name)
            if old.ndim > 1 and len(old) < len(new):
                setattr(self, name, old := _padded(old, len(new)))
            old[..., points] = _padded(new, len(old)) if old.ndim > 1 else new

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        def join(arrays: list[Array]) -> Array:
            height = max(map(len, arrays))
            return np.concatenate(
                [_padded(each, height) if each.ndim > 1 else each for each in arrays], axis=-1
            )

        return (
            parts[0]
            if len(parts) == 1
            else cls(*(join([getattr(each, name) for each in parts]) for name in parts[0]._arrays()))
        )

    def _arrays(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)


def _padded(array: Array, height: int) -> Array:
    more = np.zeros((height - len(array), *array.shape[1:]), array.dtype)
    return np.concatenate([array, more]) if len(more) else array


@define(eq=False)
class Iterate(ByPoint):
    """`limits` are the positions, counted from 1, of those that the master has been given. `states` may be empty."""

    decisions: Floats
    states: Floats
    output_prices: Floats
    limits: Ints
    limit_prices: Floats


@define(eq=False)
class Tangent(ByPoint):
    """The Lagrangian is `prices @ outputs + prices @ limits`. Its `level` and `slopes` are a bound where `is_bound`.

    `violation` is that of the worst limit, as a share of its terms. `gain` is what the cost owes to all violations.
    """

    converged: Bools
    states: Floats
    outputs: Floats
    violation: Floats
    gain: Floats
    level: Floats
    slopes: Floats
    is_bound: Bools
    is_tight: Bools
    """Whether the bound counts the limits, and so can close the gap."""
    is_inexact: Bools
    """Whether a cone is pushed towards its false side, so that no convex relaxation can close it."""


@define(eq=False)
class Model(ByPoint):
    """In the chosen controls, over their typical sizes.

    The Lagrangian curves by `((bends @ step)**2 + stiffness @ step**2) / 2`.
    """

    output_slopes: Floats
    bends: Floats
    stiffness: Floats
    limits: Ints
    limit_values: Floats
    limit_slopes: Floats


class Network:
    """Some operating points, solved for the decisions of an iterate."""

    def __init__(self, reduction: Reduction, part: Template, at: Iterate) -> None:
        self._reduction, self._jacobian, self._at = reduction, reduction.jacobian, at
        self._scale = part.problem.columns.scale
        self.x = part.data() if len(at.states) else part.start()
        self.x[reduction.decisions] = at.decisions
        if len(at.states):
            self.x[reduction.states] = at.states
        self.converged, factored = self._jacobian.settle(self.x)
        self._factored: Factored = factored
        self._limits = self._limit_values()

    def tangent(self, *, keeps_states: bool) -> tuple[Tangent, Floats]:
        """Also returns the multipliers of the atoms and the equations."""
        at, outputs = self._at, self._reduction.outputs.at(self.x)
        multipliers, slopes, is_wrong = self._adjoint(at.limit_prices)
        is_tight = np.asarray(~is_wrong.any(axis=0))
        is_inexact = np.asarray(is_wrong[self._reduction.in_cones].any(axis=0))
        level, is_bound = (at.output_prices * outputs).sum(axis=0), is_tight
        priced = at.limit_prices * np.where(at.limit_prices > 0, self._of_limits(self._limits, at.limits), 0)
        if (at.limit_prices[:, ~is_tight] > 0).any():
            # Without its limits, the point may still have a bound, though a weak one.
            _, slopes, is_wrong = self._adjoint(at.limit_prices * is_tight)
            is_bound = np.asarray(~is_wrong.any(axis=0))
        states = self.x[self._reduction.states[: None if keeps_states else 0]]
        violation = np.where(self.converged, self._violations().max(axis=0, initial=0), np.inf)
        is_bound, level = is_bound & self.converged, level + priced.sum(axis=0) * is_tight
        return Tangent(
            self.converged,
            states,
            np.array(outputs),
            violation,
            np.maximum(priced, 0).sum(axis=0),
            level,
            slopes,
            is_bound,
            is_tight,
            is_inexact,
        ), multipliers

    def model(self, multipliers: Floats, chosen: Ints, room: Floats) -> Model:
        """`room` is how far each chosen control can fall and rise."""
        reduction, jacobian, count = self._reduction, self._jacobian, self.x.shape[1]
        scale, body = self._scale[jacobian.controls[chosen], None], reduction.limits.body
        slopes, bends = self._slopes_on_demand(body, chosen), np.zeros((0, len(chosen), count))
        is_curved = multipliers.any() and (len(chosen) <= _MOST_ALWAYS_CURVED or self._at.output_prices.any())
        # A solve with the factors gives all slopes by one control, or those of one function by all controls.
        if len(chosen) and (is_curved or len(chosen) <= max(FEW_CONTROLS, len(reduction.outputs))):
            moves = jacobian.sensitivities(self._factored, chosen)
            moves *= scale

            def slopes_of(affine: Affine) -> Floats:
                found = jacobian.over_own_columns(affine) @ moves.reshape(len(moves), -1)
                return np.asarray(found).reshape(len(affine), *moves.shape[1:])

            outputs, bends = (
                slopes_of(reduction.outputs),
                self._bends(-multipliers, slopes_of) if is_curved else bends,
            )
            slopes = LimitSlopes.known(slopes_of(body)) if len(chosen) <= FEW_CONTROLS else slopes
        else:
            own = self._slopes_on_demand(reduction.outputs, chosen).of
            outputs = np.array([own(np.full(count, row)) for row in range(len(reduction.outputs))])
        sizes = body.magnitude(self._scale)
        limits = with_new_limits(self._at.limits, self._limits, sizes, slopes, room, self.converged)
        return Model(
            outputs.reshape(len(reduction.outputs), *bends.shape[1:]),
            bends[:_MOST_BENDS],
            (bends[_MOST_BENDS:] ** 2).sum(axis=0),
            limits,
            self._of_limits(self._limits, limits),
            np.array([slopes.of(rows - 1) for rows in limits]).reshape(len(limits), *bends.shape[1:]),
        )

    def _slopes_on_demand(self, affine: Affine, chosen: Ints) -> LimitSlopes:
        jacobian, matrix = self._jacobian, self._jacobian.over_own_columns(affine)
        scale = self._scale[jacobian.controls[chosen], None]

        def rise(step: Floats) -> Floats:
            whole = np.zeros((len(jacobian.controls), step.shape[1]))
            whole[chosen] = step * scale
            return np.asarray(matrix @ jacobian.response(self._factored, whole))

        return LimitSlopes(
            lambda rows: jacobian.adjoint(self._factored, matrix[rows].T.toarray("C"))[1][chosen] * scale,
            rise,
        )

    def _limit_values(self) -> Floats:
        limits = self._reduction.limits
        values = np.array(limits.body.at(self.x))
        return values if limits.when is None else np.where(limits.when.at(self.x) > 0.5, values, -np.inf)

    def _violations(self) -> Floats:
        least = 1e-2 * self._scale * np.isin(np.arange(len(self._scale)), self._jacobian.unknowns)
        return self._reduction.limits.miss(self.x, np.zeros(len(least), bool), least)

    @staticmethod
    def _of_limits(values: Floats, limits: Ints) -> Floats:
        return np.take_along_axis(values, limits - 1, axis=0)

    def _adjoint(self, limit_prices: Floats) -> tuple[Floats, Floats, Bools]:
        """The multipliers, the slopes by the controls, and the atoms whose weights spoil the bound."""
        reduction, jacobian, at = self._reduction, self._jacobian, self._at
        slopes = jacobian.over_own_columns(reduction.outputs).T @ at.output_prices
        if limit_prices.any():
            slot, point = np.nonzero(limit_prices)
            prices = sparse.csr_array(
                (limit_prices[slot, point], (at.limits[slot, point] - 1, point)), self._limits.shape
            )
            slopes += (jacobian.over_own_columns(reduction.limits.body).T @ prices).toarray()
        if not slopes.any():
            return (
                slopes[: len(jacobian.unknowns)],
                slopes[len(jacobian.unknowns) :],
                np.zeros((jacobian.atom_count, slopes.shape[1]), bool),
            )
        scale = self._scale[np.append(jacobian.unknowns, jacobian.controls)]
        noise = _NOISE * (scale @ np.abs(slopes))
        multipliers, slopes = jacobian.adjoint(self._factored, slopes)
        weights, signs = (
            multipliers[: jacobian.atom_count] * -scale[: jacobian.atom_count, None],
            reduction.signs,
        )
        wrong = np.where(signs[:, None] == ZERO, np.abs(weights), -signs[:, None] * weights)
        return multipliers, slopes, ~(wrong <= noise)

    def _bends(self, weights: Floats, slopes_of: Callable[[Affine], Floats]) -> Floats:
        """A root of the convex part of the Hessian."""
        lefts, rights, first = [], [], 0
        for atom in self._jacobian.atoms:
            own, first = slice(first, first + len(atom.columns)), first + len(atom.columns)
            kept = weights[own].any(axis=1) & (self._reduction.signs[own] != 0)
            if not kept.any():
                continue
            u, moves = (
                atom.by_argument(atom.arguments.at(self.x)),
                atom.by_argument(slopes_of(atom.arguments)),
            )
            weight = weights[own]
            if not kept.all():
                atom, weight, u, moves = atom.take(kept), weight[kept], u[:, kept], moves[:, kept]
            if atom.function == "norm":
                length = np.maximum(self.x[atom.columns], 1e-6 * self._scale[atom.columns, None])
                along = (moves * (u / length)[:, :, None]).sum(axis=0)
                lefts += [*(moves * (weight / length)[:, None]), along * (-weight / length)[:, None]]
                rights += [*moves, along]
            else:
                gain = functions.curvature(atom.function, u, atom.parameter) * len(u) * weight
                lefts.append(moves[0] * np.where(np.isfinite(gain), gain, 0)[:, None])
                rights.append(moves[-1])
        if not lefts:
            return np.zeros((0, *slopes_of(self._reduction.outputs).shape[1:]))
        if lefts[0].shape[1] <= FEW_CONTROLS:
            hessian = sum(np.einsum("aip,ajp->pij", *pair) for pair in zip(lefts, rights, strict=True))
        else:
            left, right = (
                np.ascontiguousarray(np.concatenate(side).transpose(2, 0, 1)) for side in (lefts, rights)
            )
            hessian = left.transpose(0, 2, 1) @ right
        hessian = np.where(np.isfinite(hessian), hessian, 0)
        values, vectors = np.linalg.eigh((hessian + hessian.transpose(0, 2, 1)) / 2)
        values = np.where(values > _FLAT * np.abs(values).max(axis=1, keepdims=True), values, 0)[:, ::-1]
        bends = (vectors[:, :, ::-1] * np.sqrt(values)[:, None]).T
        return np.ascontiguousarray(bends[: int((values > 0).sum(axis=1).max())])
