"""The fixed point at which devices that follow the voltage agree with the power flow."""

import numpy as np

from gridlang.arrays import Floats

MOST_ROUNDS = 200
_REMEMBERED = 6


class Settling:
    """Anderson's mixing, for each operating point. Plain repetition swings ever wider under a steep Volt-VAR curve."""

    def __init__(self) -> None:
        self._given: list[Floats] = []
        self._misses: list[Floats] = []
        self._stride: Floats = np.ones((1, 1))

    def next(self, given: Floats, found: Floats) -> Floats:
        """The voltages to try next, by operating point and bus, after `given` has led to `found`."""
        given, miss = np.broadcast_to(given, found.shape), found - given
        if self._misses:
            # Past a corner, what was learnt misleads: go back halfway, forget it, and take shorter steps.
            is_worse = (np.abs(miss).max(axis=1) > np.abs(self._misses[-1]).max(axis=1))[:, None]
            self._stride = np.where(is_worse, np.maximum(self._stride / 2, 0.01), self._stride)
            self._given = [np.where(is_worse, self._given[-1], each) for each in self._given]
            self._misses = [np.where(is_worse, self._misses[-1], each) for each in self._misses]
        self._given, self._misses = (
            [*kept[-_REMEMBERED:], new] for kept, new in ((self._given, given), (self._misses, miss))
        )
        steps, changes = (np.diff(np.stack(each, axis=2), axis=2) for each in (self._given, self._misses))
        normal = changes.swapaxes(1, 2) @ changes
        normal += (
            np.eye(normal.shape[1]) * (1e-10 * np.trace(normal, axis1=1, axis2=2) + 1e-300)[:, None, None]
        )
        weights = np.linalg.solve(normal, changes.swapaxes(1, 2) @ miss[:, :, None])
        mixed = (
            given + self._stride * miss - ((steps + self._stride[:, :, None] * changes) @ weights)[:, :, 0]
        )
        return np.asarray(np.clip(mixed, found / 2, found * 2))
