"""Which of the network's limits the master is given, and their slopes. Operating points lie along the last axis."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Floats, Ints

_NEW_AT_ONCE, _NOISE = 6, 1e-9


@frozen(eq=False)
class LimitSlopes:
    """`of` gives the slopes of one limit in each point, and `rise` what a step of the controls adds to all limits.

    With few controls, `every` holds the slopes by limit, control and point.
    """

    of: Callable[[Ints], Floats]
    rise: Callable[[Floats], Floats]
    every: Floats | None = None

    @staticmethod
    def known(slopes: Floats) -> "LimitSlopes":
        return LimitSlopes(
            lambda rows: slopes[rows, :, np.arange(len(rows))].T,
            lambda step: np.einsum("lcp,cp->lp", slopes, step),
            slopes,
        )


def with_new_limits(
    limits: Ints, values: Floats, sizes: Floats, slopes: LimitSlopes, room: Floats, solved: Bools
) -> Ints:
    """Adds the broken ones, less those that mending a worse one mends; and the first that each control reaches.

    `limits` count from 1. `room` is how far each control can fall and rise.
    """
    points, noise = np.arange(len(solved)), _NOISE * sizes[:, None]

    def add(rows: Ints, wanted: Bools) -> None:
        nonlocal limits
        wanted = wanted & solved & (limits != rows + 1).all(axis=0)
        slot = (limits > 0).sum(axis=0)[wanted]
        limits = np.vstack([limits, np.zeros((int((slot == len(limits)).any()), len(points)), np.int64)])
        limits[slot, points[wanted]] = rows[wanted] + 1

    left = values.copy() if (values > noise).any() else values[:0]
    for _ in range(_NEW_AT_ONCE if len(left) else 0):
        worst = (left / noise).argmax(axis=0)
        if not (is_broken := (excess := left[worst, points]) > noise[worst, 0]).any():
            break
        add(worst, is_broken)
        movable = (own := slopes.of(worst)) * (np.where(own > 0, room[0], room[1]) > 0)
        length = np.sqrt((movable**2).sum(axis=0)) + noise[worst, 0]
        left += slopes.rise(movable * np.where(is_broken, -excess / length**2, 0))
        left[worst, points] = -np.inf
    if slopes.every is not None and len(values):
        for own, down, up in zip(slopes.every.swapaxes(0, 1), *room, strict=True):
            for reach in (-down, up):
                rise = own * np.clip(reach, -1e3, 1e3)
                if (passes := (rise > noise) & (values + rise > noise)).any():
                    add(np.where(passes, values / rise, -np.inf).argmax(axis=0), passes.any(axis=0))
    return limits
