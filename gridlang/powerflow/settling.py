"""The fixed point at which devices that follow the voltage agree with the power flow."""

import numpy as np

from gridlang.arrays import Complexes, Floats

MOST_ROUNDS = 300
_REMEMBERED, _MOST_TRIES, _NEAR = 8, 12, 0.5


class Settling:
    """Anderson's mixing, for each operating point. Plain repetition swings ever wider under a steep Volt-VAR curve.

    A step that overshoots, so that the miss points back along it, is cut down by bisection.
    """

    def __init__(self) -> None:
        self._given: list[Floats] = []
        self._misses: list[Floats] = []
        self._base = self._step = self._pull = self._low = self._high = self._tries = np.zeros((1, 1))

    def next(self, given: Floats, found: Floats) -> Floats:
        """The voltages to try next, by operating point and bus, after `given` has led to `found`."""
        given, miss = np.broadcast_to(given, found.shape), found - given
        pull, share = _dot(miss, self._step), np.where(self._tries > 0, (self._low + self._high) / 2, 1)
        is_off = np.where(self._tries > 0, np.abs(pull), -pull) > _NEAR * self._pull
        searches = is_off & (self._tries < _MOST_TRIES)
        self._low = np.where(searches, np.where(pull > 0, share, self._low), 0)
        self._high = np.where(searches, np.where(pull > 0, self._high, share), 1)
        # Past a corner, what was learnt before it misleads.
        self._given, self._misses = (
            [*(np.where(self._tries > 0, kept[-1], each) for each in kept[-_REMEMBERED:]), new]
            for kept, new in ((self._given, given), (self._misses, miss))
        )
        step = np.clip(self._mixed(miss), -given / 2, given)
        self._base, self._step = np.where(searches, self._base, given), np.where(searches, self._step, step)
        self._pull, self._tries = (
            np.where(searches, self._pull, _dot(miss, step)),
            searches * (self._tries + 1),
        )
        return np.asarray(self._base + np.where(searches, (self._low + self._high) / 2, 1) * self._step)

    def _mixed(self, miss: Floats) -> Floats:
        steps, changes = (np.diff(np.stack(each, axis=2), axis=2) for each in (self._given, self._misses))
        normal = changes.swapaxes(1, 2) @ changes
        normal += np.eye(normal.shape[1]) * (1e-9 * np.einsum("pii->pi", normal) + 1e-300)[:, None]
        weights = np.linalg.solve(normal, changes.swapaxes(1, 2) @ miss[:, :, None])
        step = miss - ((steps + changes) @ weights)[:, :, 0]
        return np.where(_dot(miss, step) > 0, step, miss)


class PhasorSettling:
    """The same for complex voltages."""

    _OFFSET = 4
    """It makes both parts positive, as `Settling` needs."""

    def __init__(self) -> None:
        self._parts = Settling()

    def next(self, given: Complexes, found: Complexes) -> Complexes:
        parts = (np.hstack([each.real, each.imag]) + self._OFFSET for each in (given, found))
        real, imaginary = np.split(self._parts.next(*parts) - self._OFFSET, 2, axis=1)
        return np.asarray(real + 1j * imaginary)


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray((one * other).sum(axis=1, keepdims=True))
