"""Proofs for a radial network: that no injection of some range is within the limits, or that every one is."""

import numpy as np

from gridlang.arrays import Bools, Floats, Ints
from gridlang.powerflow.intervals import Interval
from gridlang.powerflow.radial import Feeder, State

_MOST_ROUNDS, _NARROWINGS, _WIDER = 30, 6, 0.05
_FAR = 1e6
"""A square of current, in MVA^2, that no feeder carries."""


@np.errstate(all="ignore")
def is_excluded(feeder: Feeder, p: Interval, q: Interval) -> Bools:
    """For each column of demands, whether no solution of the equations with such demands is within the limits."""
    most2, found = _most_currents(feeder, p, q), np.zeros(p.low.shape[1], bool)
    open_ = np.flatnonzero((most2 < _FAR).all(axis=0))
    p, q, current2 = (each.columns(open_) for each in (p, q, Interval(0 * most2, most2)))
    v2 = Interval(*(np.broadcast_to(each, p.low.shape) for each in (feeder.allowed.low, feeder.allowed.high)))
    for _ in range(_NARROWINGS):
        if not len(open_):
            break
        state = feeder.step(p, q, v2, current2)
        v2, current2 = v2.within(state.v2), current2.within(state.current2)
        found[open_] = is_broken = _breaks_a_limit(feeder, State(v2, current2, state.p, state.q))
        rest = np.flatnonzero(~is_broken)
        open_, (p, q, v2, current2) = open_[rest], (each.columns(rest) for each in (p, q, v2, current2))
    return found


def _most_currents(feeder: Feeder, p: Interval, q: Interval) -> Floats:
    """Squared. A current depends only on those behind it, so a range that maps into itself holds all solutions."""
    v2, found, open_ = feeder.allowed, np.full(p.low.shape, _FAR), np.arange(p.low.shape[1])
    through = np.sqrt(np.minimum(feeder.currents2[1], feeder.ratings2 * v2.inverse().high))
    most, high = (through + np.abs(feeder.half_charging) * np.sqrt(v2.high)) ** 2, np.zeros(p.low.shape)
    for _ in range(_MOST_ROUNDS):
        mapped = np.minimum(
            feeder.currents(*feeder.powers(p, q, v2, Interval(0 * high, high)), v2).high, most
        )
        is_known = np.asarray((mapped <= high).all(axis=0))
        found[:, open_[is_known]] = mapped[:, is_known]
        if not len(rest := np.flatnonzero(~is_known & (mapped < _FAR).all(axis=0))):
            break
        open_, p, q = open_[rest], p.columns(rest), q.columns(rest)
        high = np.maximum(mapped * (1 + _WIDER), high)[:, rest]
    return found


def _breaks_a_limit(feeder: Feeder, state: State) -> Bools:
    v2, current2 = state.v2, state.current2
    broken = [v2.low > v2.high + 1e-12, current2.low > current2.high * (1 + 1e-9) + 1e-12]
    if np.isfinite(feeder.ratings2).any() or np.isfinite(feeder.currents2).any():
        for end in feeder.ends(state):
            most2 = np.minimum(end.rating2, end.current2 * end.v2.high)
            broken.append((end.p.squared() + end.q.squared()).low > most2 * (1 + 1e-9))
    for own, allowed in ((state.p, feeder.active), (state.q, feeder.reactive)):
        broken.append((own.low > allowed.high + 1e-12) | (own.high < allowed.low - 1e-12))
    return np.asarray(np.any(broken, axis=(0, 1)))


@np.errstate(all="ignore")
def is_safe(
    feeder: Feeder, buses: Ints, box: Interval, base: float, tolerance: float, most_boxes: int
) -> bool:
    """Whether every active injection in the box, at these buses, has a power flow that is within the limits.

    A limit holds if its enclosure does. Otherwise it is taken at the corner that its slopes point to, with what a
    slope of the other sign could add. Where that is too much, the box is halved.
    """
    places = np.zeros((len(feeder.rows), len(buses)))
    places[feeder.rows[buses], np.arange(len(buses))] = 1
    waiting = [box]
    for _ in range(most_boxes):
        box = waiting.pop()
        widths, split = box.high - box.low, int((box.high - box.low).argmax())
        state = _enclosed(feeder, box.each(lambda own: places @ own[:, None]))
        if state and not len(open_ := np.flatnonzero(_excess(feeder, state, base).high[:, 0] > tolerance)):
            split = -1
        elif state and (slopes := _slopes(feeder, state, places)):
            slope = _excess_slopes(feeder, state, slopes, base)
            slope = Interval(slope.low[open_], slope.high[open_])
            rises = slope.low + slope.high > 0
            corners, which = np.unique(np.where(rises, box.high, box.low), axis=0, return_inverse=True)
            if (there := _enclosed(feeder, Interval(*[places @ corners.T] * 2))) is None:
                return False
            reached = _excess(feeder, there, base).high[open_, which.ravel()]
            doubt = np.maximum(np.where(rises, -slope.low, slope.high), 0) * widths
            if (reached > tolerance).any():
                return False
            worst = (reached + doubt.sum(axis=1)).argmax()
            unsure = (slope.high - slope.low)[worst] * widths
            split = int(unsure.argmax()) if reached[worst] + doubt[worst].sum() > tolerance else -1
        if split >= 0:
            middle = np.arange(len(widths)) == split
            waiting += [
                Interval(box.low, box.high - middle * widths / 2),
                Interval(box.low + middle * widths / 2, box.high),
            ]
        if not waiting:
            return True
    return False


def _enclosed(feeder: Feeder, injected: Interval) -> State | None:
    """Ranges that the equations map into themselves, and which therefore hold a solution for each injection."""
    p = Interval(feeder.demand.real, feeder.demand.real) - injected
    q = Interval(*[np.broadcast_to(feeder.demand.imag, p.low.shape)] * 2)
    v2, current2 = Interval(feeder.source, feeder.source), Interval(*[np.zeros(p.low.shape)] * 2)
    for _ in range(2 * _MOST_ROUNDS):
        state = feeder.step(p, q, v2, current2)
        if not (state.v2.low > 0.1).all():
            return None
        if (v2.holds(state.v2) & current2.holds(state.current2)).all():
            for _ in range(_NARROWINGS):
                state = feeder.step(p, q, state.v2, state.current2)
            return state
        v2, current2 = state.v2.widened(_WIDER), state.current2.widened(_WIDER)
        v2, current2 = (
            Interval(each.low - 1e-7 * abs(each.low), each.high + 1e-7 * abs(each.high))
            for each in (v2, current2)
        )
    return None


def _slopes(feeder: Feeder, state: State, places: Floats) -> State | None:
    """The derivatives by each injection, throughout the box."""
    zero = Interval(*[np.zeros(places.shape)] * 2)
    v2 = current2 = zero
    for _ in range(2 * _MOST_ROUNDS):
        p, q = feeder.powers(Interval(-places, -places), zero, v2, current2)
        twice = state.p * p + state.q * q
        own = (twice + twice - state.current2 * v2) * state.v2.inverse()
        found = State(zero - feeder.drops(p, q, own), own, p, q)
        if (v2.holds(found.v2) & current2.holds(own)).all():
            return found
        v2, current2 = found.v2.widened(_WIDER), own.widened(_WIDER)
    return None


def _excess(feeder: Feeder, state: State, base: float) -> Interval:
    """A row for each limit, on the scale of the AC check. One that is absent is far under zero."""
    squares = [end.p.squared() + end.q.squared() for end in feeder.ends(state)]
    terms, levels = _terms(feeder, state, squares, base)
    return Interval(terms.low - levels, terms.high - levels)


def _excess_slopes(feeder: Feeder, state: State, slopes: State, base: float) -> Interval:
    halves = [
        end.p * own.p + end.q * own.q
        for end, own in zip(feeder.ends(state), feeder.ends(slopes), strict=True)
    ]
    return _terms(feeder, slopes, [each + each for each in halves], base)[0]


def _terms(feeder: Feeder, state: State, squares: list[Interval], base: float) -> tuple[Interval, Floats]:
    """Each limit as a linear function of the state and of the squares of the ends' powers, and its level."""
    rows: list[tuple[Interval, Floats]] = []
    for own, allowed, size in (
        (state.v2, feeder.allowed, 2.0),
        (state.p, feeder.active, base),
        (state.q, feeder.reactive, base),
    ):
        rows += [
            (own.times(np.array(sign / size)), sign * end / size)
            for sign, end in ((1, allowed.high), (-1, allowed.low))
        ]
    for end, square in zip(feeder.ends(state), squares, strict=True):
        rows.append((square.times(0.5 / end.rating2), np.full(end.rating2.shape, 0.5)))
        rows.append(
            (square.times(0.5 / end.current2) - end.v2.times(np.array(0.5)), np.zeros(end.current2.shape))
        )
    ends = (np.vstack([getattr(own, side) for own, _ in rows]) for side in ("low", "high"))
    return Interval(*ends), np.vstack([level for _, level in rows])
