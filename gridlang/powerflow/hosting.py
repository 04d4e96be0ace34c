"""The most that can be injected at each of many buses in turn: found by power flows, and proved on a radial network."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Complexes, Floats, Ints
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.powerflow.intervals import Interval
from gridlang.powerflow.margins import Limits, grid_at
from gridlang.powerflow.proofs import is_excluded
from gridlang.powerflow.radial import Feeder, feeder_of

_REACHED, _NARROW, _FIRST_STEP = 1e-7, 1e-7, 1e-4
_MOST_STEPS, _MOST_INTERVALS, _MOST_FAILURES, _MOST_PASSES = 80, 60, 10, 30
_NUMBERS_AT_ONCE = 400_000


@frozen(eq=False)
class Hosting:
    """A plant of size `s` adds `s * slope` to the injection at its bus, at each operating point of the grid."""

    grid: Grid
    limits: Limits
    slope: Complexes
    low: float
    high: float
    base: float

    def flow(self, sites: Ints, sizes: Floats, points: Ints) -> tuple[Grid, Flow, dict[str, Floats]]:
        grid = grid_at(self.grid, points if len(self.slope) > 1 else points[:1])
        injection = np.broadcast_to(grid.injection, (len(sites), len(grid.slack))).copy(order="F")
        injection[np.arange(len(sites)), sites] += sizes * self.slope[points]
        flow = run_power_flow(grid := evolve(grid, injection=injection), len(grid.slack) * len(self.slope))
        with np.errstate(all="ignore"):
            return grid, flow, self.limits.at(points).excess(grid, flow, self.base)

    def capacities(self, sites: Ints) -> tuple[Floats, Ints]:
        """And the operating point that limits each. NaN where the least size already breaks a limit."""
        sizes, points = np.full(len(sites), self.high), np.full(len(sites), np.abs(self.slope).argmax())
        open_ = np.arange(len(sites))
        for _ in range(_MOST_PASSES):
            sizes[open_] = self._searched(sites[open_], sizes[open_], points[open_])
            if len(self.slope) == 1 or not len(open_ := open_[np.isfinite(sizes[open_])]):
                return sizes, points
            worst = np.array([self._by_point(sites[at], sizes[at]) for at in open_])
            is_broken = worst.max(axis=1) > _REACHED
            points[open_[is_broken]], open_ = worst.argmax(axis=1)[is_broken], open_[is_broken]
            if not len(open_):
                break
        sizes[open_] = np.nan
        return sizes, points

    def bounds(self, sites: Ints, sizes: Floats, points: Ints) -> Floats:
        """`sizes` where it is proved that none from there up is within the limits, and elsewhere the greatest size."""
        found = np.full(len(sites), self.high)
        for point in np.unique(points).tolist():
            own, at = np.flatnonzero((points == point) & (sizes < self.high)), np.array([point])
            if len(own) and (feeder := feeder_of(grid_at(self.grid, at), self.limits.at(at))):
                is_proved = self._excluded(feeder, feeder.rows[sites[own]], sizes[own], self.slope[point])
                found[own[is_proved]] = sizes[own[is_proved]]
        return found

    def _excess(self, sites: Ints, sizes: Floats, points: Ints) -> Floats:
        return np.hstack(list(self.flow(sites, sizes, points)[2].values()))

    def _by_point(self, site: int, size: float) -> Floats:
        every = np.arange(len(self.slope))
        parts = np.array_split(every, -(-len(every) * len(self.grid.slack) // _NUMBERS_AT_ONCE))
        worst = [
            self._excess(np.full(len(own), site), np.full(len(own), size), own).max(axis=1) for own in parts
        ]
        return np.asarray(np.nan_to_num(np.concatenate(worst), nan=np.inf))

    @np.errstate(all="ignore")
    def _searched(self, sites: Ints, most: Floats, points: Ints) -> Floats:
        """Each step goes to where the first limit's secant crosses zero, or halves the bracket if that leaves it."""
        low, high = np.full(len(sites), self.low), np.full(len(sites), np.inf)
        before = self._excess(sites, last := low.copy(), points)
        low[~(before.max(axis=1) <= _REACHED)] = np.nan
        open_ = np.flatnonzero(low < most)
        before, last = before[open_], last[open_]
        size = np.minimum(last + _FIRST_STEP * self.base / np.abs(self.slope).max(), most[open_])
        for step in range(_MOST_STEPS):
            if not len(open_):
                break
            excess = self._excess(sites[open_], size, points[open_])
            worst = excess.max(axis=1)
            holds = worst <= _REACHED
            low[open_[holds]], high[open_[~holds]] = size[holds], size[~holds]
            slopes = (excess - before) / (size - last)[:, None]
            crossing = size + np.where(slopes > 1e-9, -excess / slopes, np.inf).min(axis=1)
            below, above = low[open_], high[open_]
            is_reached = (
                holds & (worst >= -_REACHED) & (np.abs(crossing - size) <= 100 * _NARROW * np.abs(size))
            )
            goes_on = ~(is_reached | (below >= most[open_]) | (above - below <= _NARROW * np.abs(below)))
            is_inside = (below < crossing) & (crossing < above) & (step < _MOST_STEPS // 2)
            following = np.minimum(np.where(is_inside, crossing, (below + above) / 2), most[open_])
            is_solved = np.isfinite(worst)
            before, last = (
                np.where(is_solved[:, None], excess, before)[goes_on],
                np.where(is_solved, size, last)[goes_on],
            )
            open_, size = open_[goes_on], following[goes_on]
        return low

    def _excluded(self, feeder: Feeder, rows: Ints, sizes: Floats, slope: complex) -> Bools:
        """One interval after another, each wider than the last unless it has failed."""
        starts, widths, failures = sizes.copy(), 2e-2 * np.abs(sizes) + 1e-12, np.zeros(len(sizes))
        for _ in range(_MOST_INTERVALS):
            if not len(open_ := np.flatnonzero((starts < self.high) & (failures < _MOST_FAILURES))):
                break
            ends = np.minimum((begins := starts[open_]) + widths[open_], self.high)
            here = np.arange(len(feeder.rows))[:, None] == rows[open_]
            added = Interval(here * begins, here * ends)
            p, q = (
                Interval(own, own) - added.times(np.array(gain))
                for own, gain in ((feeder.demand.real, slope.real), (feeder.demand.imag, slope.imag))
            )
            holds = is_excluded(feeder, p, q)
            starts[open_[holds]] = ends[holds]
            widths[open_] = (ends - begins) * np.where(holds, 8 / (1 + 2 * failures[open_]) + 1, 1 / 6)
            failures[open_] += ~holds
        return starts >= self.high
