"""The network at given controls: its state, the tangent of its Lagrangian, and a quadratic model of it.

Every array here has the operating points along its last axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from attrs import define, evolve

from gridlang.arrays import Array, Bools, Floats, Ints, sparse
from gridlang.ir import Template, functions
from gridlang.methods.reduced.curvature import ZERO
from gridlang.methods.reduced.jacobian import Factored
from gridlang.methods.reduced.structure import Reduction

FEW_CONTROLS, _MOST_ALWAYS_CURVED = 8, 32
_NEW_LIMITS, _NOISE, _FLAT = 6, 1e-9, 1e-9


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

    `violation` is that of the worst limit, as a share of its terms.
    """

    converged: Bools
    states: Floats
    outputs: Floats
    violation: Floats
    level: Floats
    slopes: Floats
    is_bound: Bools
    is_tight: Bools
    """Whether the bound counts the limits, and so can close the gap."""
    is_inexact: Bools
    """Whether a cone is pushed towards its false side, so that no convex relaxation can close it."""


@define(eq=False)
class Model(ByPoint):
    """In the chosen controls, over their typical sizes. The Lagrangian curves by `(bends @ step)**2 / 2`."""

    output_slopes: Floats
    bends: Floats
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
        is_tight, is_inexact = ~is_wrong.any(axis=0), is_wrong[self._reduction.signs != ZERO].any(axis=0)
        level, is_bound = (at.output_prices * outputs).sum(axis=0), is_tight
        priced = (
            at.limit_prices * np.where(at.limit_prices > 0, self._of_limits(self._limits, at.limits), 0)
        ).sum(axis=0)
        if (at.limit_prices[:, ~is_tight] > 0).any():
            # Without its limits, the point may still have a bound, though a weak one.
            _, slopes, is_wrong = self._adjoint(at.limit_prices * is_tight)
            is_bound = ~is_wrong.any(axis=0)
        states = self.x[self._reduction.states[: None if keeps_states else 0]]
        violation = np.where(self.converged, self._violations().max(axis=0, initial=0), np.inf)
        is_bound, level = is_bound & self.converged, level + priced * is_tight
        return Tangent(
            self.converged,
            states,
            np.array(outputs),
            violation,
            level,
            slopes,
            is_bound,
            is_tight,
            is_inexact,
        ), multipliers

    def model(self, multipliers: Floats, chosen: Ints, room: Floats) -> Model:
        """`room` is how far each chosen control can fall and rise."""
        reduction, jacobian = self._reduction, self._jacobian
        moves = jacobian.sensitivities(self._factored, chosen)
        moves *= self._scale[jacobian.controls[chosen], None]
        flat = moves.reshape(len(moves), -1)

        def slopes_of(affine: Any) -> Floats:
            return np.asarray(jacobian.over_own_columns(affine) @ flat).reshape(len(affine), *moves.shape[1:])

        slopes = slopes_of(reduction.limits.body)
        limits = self._with_new_limits(slopes, room)
        is_curved = len(chosen) and (len(chosen) <= _MOST_ALWAYS_CURVED or self._at.output_prices.any())
        return Model(
            slopes_of(reduction.outputs),
            self._bends(-multipliers, slopes_of) if is_curved and multipliers.any() else moves[:0],
            limits,
            self._of_limits(self._limits, limits),
            np.take_along_axis(slopes, limits[:, None] - 1, axis=0),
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

    def _with_new_limits(self, slopes: Floats, room: Floats) -> Ints:
        """The broken ones, less those that mending a worse one mends; and the first that each control reaches."""
        limits, points = self._at.limits, np.arange(self.x.shape[1])

        def add(rows: Ints, wanted: Bools) -> None:
            nonlocal limits
            wanted = wanted & self.converged & (limits != rows + 1).all(axis=0)
            slot = (limits > 0).sum(axis=0)[wanted]
            limits = _padded(limits, max(len(limits), slot.max(initial=-1) + 1)).copy()
            limits[slot, points[wanted]] = rows[wanted] + 1

        noise = _NOISE * self._reduction.limits.body.magnitude(self._scale)[:, None]
        if (self._limits > noise).any():
            movable = slopes * (np.where(slopes > 0, room[0], room[1]) > 0)
            values, lengths = self._limits.copy(), np.sqrt(np.einsum("lcp,lcp->lp", movable, movable)) + noise
            for _ in range(_NEW_LIMITS):
                worst = ((values - noise) / lengths).argmax(axis=0)
                excess, length = values[worst, points], lengths[worst, points]
                if not (is_broken := excess > noise[worst, 0]).any():
                    break
                add(worst, is_broken)
                step = movable[worst, :, points].T * np.where(is_broken, -excess / length**2, 0)
                values += np.einsum("lcp,cp->lp", slopes, step)
                values[worst, points] = -np.inf
        for control in range(slopes.shape[1] if slopes.shape[1] <= FEW_CONTROLS and len(slopes) else 0):
            for reach in (-room[0, control], room[1, control]):
                rise = slopes[:, control] * np.clip(reach, -1e3, 1e3)
                if (passes := (rise > noise) & (self._limits + rise > noise)).any():
                    add(np.where(passes, self._limits / rise, -np.inf).argmax(axis=0), passes.any(axis=0))
        return limits

    def _bends(self, weights: Floats, slopes_of: Any) -> Floats:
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
