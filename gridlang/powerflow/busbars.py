"""Buses that ideal branches join, and which therefore have one voltage."""

import numpy as np

from gridlang.arrays import Bools, Complexes, Ints, sparse

_SAME = 1e-6
"""Set points this close, in pu, are one. Further apart they are a short circuit."""


def busbars(from_bus: Ints, to_bus: Ints, ideal: Bools, count: int) -> Ints:
    """For each bus, the number of its busbar."""
    if not ideal.any():
        return np.arange(count)
    graph = sparse.csc_array((np.ones(ideal.sum()), (from_bus[ideal], to_bus[ideal])), shape=(count, count))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1], np.int64)


def holders(busbar: Ints, slack: Bools, regulated: Bools, voltage: Complexes) -> tuple[Bools, Bools]:
    """The slack and regulated buses, less those whose voltage another bus of their busbar holds already.

    Nothing decides how such buses share a power, so they inject what they are given.
    """
    held = np.append(np.flatnonzero(slack), np.flatnonzero(regulated & ~slack))
    _, first, which = np.unique(busbar[held], return_index=True, return_inverse=True)
    own, leaders = voltage[:, held], voltage[:, held[first][which]]
    apart = np.where(slack[held], np.abs(own - leaders), np.abs(np.abs(own) - np.abs(leaders)))
    follows = np.zeros(len(slack), bool)
    follows[held] = (held != held[first][which]) & (apart <= _SAME).all(axis=0)
    return slack & ~follows, regulated & ~follows
