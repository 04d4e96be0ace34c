"""The 33-bus feeder from pandapower's data, with a sweep power flow that shares nothing with gridlang."""

import functools
from typing import NamedTuple

import numpy as np

KV = 12.66


class Flow(NamedTuple):
    """In pu, kVA, kW and A, with the cases on the leading axes. Buses and lines count from 0."""

    v: np.ndarray
    supply: np.ndarray
    loss: np.ndarray
    current: np.ndarray


def new_net():
    from pandapower.networks import case33bw

    return case33bw()


@functools.cache
def data():
    """The lines' ends and ohms, and the load in kVA at each bus."""
    net, loads = new_net(), np.zeros(33, complex)
    loads[net.load.bus] = 1e3 * (net.load.p_mw + 1j * net.load.q_mvar)
    ohms = (net.line.r_ohm_per_km + 1j * net.line.x_ohm_per_km) * net.line.length_km
    return net.line[["from_bus", "to_bus"]].to_numpy(int), ohms.to_numpy(), loads


def paths(opened):
    """For each line and bus, whether the one feeds the other. None unless the rest is a tree over all buses."""
    ends, feeds, reached = data()[0], np.zeros((37, 33)), [0]
    for bus in reached:
        for line in np.flatnonzero((ends == bus).any(axis=1)):
            if line + 1 not in opened and (other := ends[line].sum() - bus) not in reached:
                feeds[:, other], feeds[line, other] = feeds[:, bus], 1
                reached.append(other)
    return feeds if len(reached) == 33 == 38 - len(opened) else None


_as_built = functools.cache(lambda: paths(range(33, 38)))


def flow(level=1.0, injected=None, *, feeds=None, ohms=None, drawn=None):
    """`injected` has kVA by bus label."""
    feeds, ohms = _as_built() if feeds is None else feeds, data()[1] if ohms is None else ohms
    drawn = np.multiply.outer(level, data()[2]) if drawn is None else drawn
    for bus, power in (injected or {}).items():
        drawn = drawn - np.multiply.outer(power, np.arange(33) == bus - 1)
    z, v = ohms / KV**2 / 1e3, np.ones(33, complex)
    with np.errstate(all="ignore"):
        for _ in range(30):
            current = (drawn / v).conj() @ feeds.T
            v, before = 1 - (z * current) @ feeds, v
    v = np.where(abs(v - before) < 1e-7, v, np.nan)
    lost = (z * abs(current) ** 2).sum(axis=-1)
    return Flow(abs(v), drawn.sum(axis=-1) + lost, lost.real, abs(current) / 3**0.5 / KV)


def hosting(bus, level, vmax, amperes):
    low, high = 0.0, 1e4
    for _ in range(30):
        found = flow(level, {bus: (middle := (low + high) / 2)})
        low, high = (
            (middle, high) if found.v.max() <= vmax and found.current.max() <= amperes else (low, middle)
        )
    return low
