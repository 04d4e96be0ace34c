"""Benders decomposition: a master over the integers and shared columns, and cuts from the blocks."""

import contextlib
import itertools

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats
from gridlang.backend import Solution
from gridlang.gap import relative_gap
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks import solve_continuous, solve_fixed
from gridlang.methods.convex.benders_partition import BendersPartition, benders_partition, operating_points
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.cuts import Ended, Subproblems
from gridlang.methods.convex.master import master_frame, solve_around_master
from gridlang.methods.runtime import Run, solve_whole
from gridlang.passes import presolve

_SOLVED_DIRECTLY = 40_000
"""Up to this many columns, one solve of the continuous relaxation is quicker than finding it by cuts."""
_CHEAP_ROUND = 20_000
_SEED_RADII = (0.05, 0.1, 0.2, 0.4, 1.0)
_INWARD = 1e-4
_MOST_STALLS, _MOST_POLISHES = 3, 3
_FIRST_NODES, _MORE_NODES = 200, 4
_WIDE_BOX = 1e4


class Unsuitable(Exception):
    """Cuts make no headway on this program, which is better solved whole."""


class Benders:
    def __init__(self, program: Program, split: BendersPartition, run: Run, best: BestSolution) -> None:
        self._program, self._split, self._run, self._best = program, split, run, best
        self._allotted = run
        self._master = np.flatnonzero(split.master)
        self._blocks = Subproblems(program, split, run.quiet())
        self._links = self._master[self._blocks.link_columns]
        self._frame = master_frame(program, split)
        self._centre: Floats | None = None
        self._latest: Floats | None = None
        self._random = np.random.default_rng(run.options.seed)
        lower, upper = program.lower[self._links], program.upper[self._links]
        self._boxed = np.isfinite(lower) & np.isfinite(upper)
        self._lower, self._upper = np.where(self._boxed, lower, 0), np.where(self._boxed, upper, 0)

    def solve(self, *, quick: bool = False) -> Solution:
        """With `quick`, stop at the first solution, even if that takes more than this run's share of the time."""
        self._run = self._allotted
        if quick and self._best.x is None:
            self._run = evolve(self._run, deadline=self._run.deadline.within(np.inf))
        self._blocks.run = self._run.quiet()
        self._run.log.methods["Benders decomposition"] = None
        try:
            if self._centre is None:
                self._centre = self._relaxation()
                self._seed(self._centre)
            if self._program.has_integers:
                self._branch(quick)
        except Ended as end:
            if end.args[0] == "infeasible" and self._best.x is None:
                return Solution("infeasible")
            if end.args[0] != "stopped":
                raise Unsuitable from None
        return self._best.solution()

    def relax(self, tolerance: float) -> Solution:
        """Prove a bound on the continuous relaxation. Of the point, only the master's columns have meaning."""
        x = np.zeros(self._program.width)
        try:
            x[self._master] = self._cutting_planes(tolerance)
        except Unsuitable:
            return Solution("stopped")
        except Ended as end:
            if end.args[0] == "infeasible" or self._latest is None:
                return Solution("infeasible" if end.args[0] == "infeasible" else "stopped")
            x[self._master] = self._latest
        return Solution("feasible", x)

    def _relaxation(self) -> Floats:
        """Cuts that bring the master's own relaxation up to the program's. Returns the links there."""
        if self._program.has_integers and self._program.width <= _SOLVED_DIRECTLY:
            found = solve_continuous(self._program, self._run.quiet())
            if found.x is None:
                raise Ended(found.status)
            self._best.prove(found.bound)
            self._cut_near(found.x[self._links])
            return np.asarray(found.x[self._links])
        if self._program.has_integers:
            return np.asarray(self._cutting_planes(self._run.gap / 2)[self._blocks.link_columns])
        y = self._cutting_planes(min(self._run.gap, 1e-4) / 2)
        self._offer(y, self._split.master)
        if not self._best.closed:
            raise Unsuitable
        return np.asarray(y[self._blocks.link_columns])

    def _cutting_planes(self, tolerance: float) -> Floats:
        """Each trial lies between the master's answer and the best point so far, which damps the swings."""
        program, links = self._program, self._blocks.link_columns
        start = np.clip(program.start, program.lower, program.upper) if self._best.x is None else self._best.x
        self._latest = start[self._master]
        self._cut_near(start[self._links])
        centre, least, stalls = None, np.inf, 0
        while True:
            master = self._master_program().continuous()
            found = self._solve_master(master, 0.0, None)
            assert found.x is not None
            self._best.prove(found.bound)
            y, promised = found.x[: len(self._master)], master.value(found.x)
            if stalls > _MOST_STALLS or relative_gap(least, found.bound) <= tolerance:
                return y if centre is None else centre
            trial = y if centre is None or stalls else (y + centre) / 2
            costs = self._blocks.evaluate(trial[links] if stalls > 1 else self._inward(trial[links]))
            if np.isfinite(costs).all() and (value := self._value_at(trial)) < least:
                centre, least, self._latest = trial, value, trial
            stalls = 0 if relative_gap(self._value_at(y), promised) > tolerance / 100 else stalls + 1

    def _seed(self, centre: Floats) -> None:
        """Blocks are far cheaper than a master, so give it the shape of each before it branches."""
        is_worthwhile = self._program.has_integers and self._blocks.width <= _CHEAP_ROUND
        if is_worthwhile and self._blocks.fewest_cuts < 2 * len(_SEED_RADII):
            for radius in _SEED_RADII:
                step = radius * (self._upper - self._lower) * self._random.uniform(-1, 1, len(centre))
                for sign in (1, -1):
                    self._cut_near(self._clipped(centre + sign * step))

    def _branch(self, quick: bool) -> None:
        best, seen, nodes = self._best, dict[bytes, int](), _FIRST_NODES
        for rounds in itertools.count():
            if best.closed or (quick and best.x is not None):
                break
            if not quick and policy.gives_up_cuts(self._program, rounds, best.gap, self._run.options):
                raise Unsuitable
            # Far from the optimum the cuts are too coarse to deserve an exact master.
            gap = max(0.6 * self._run.gap, min(best.gap / 3, 0.01)) / 4 ** max(seen.values(), default=0)
            master = self._master_program()
            found = self._solve_master(master, gap, self._start(master), nodes)
            best.prove(found.bound)
            y = self._whole_numbers(found)
            links = y[self._blocks.link_columns]
            key = np.round(links, 7).tobytes()
            if found.status == "optimal":
                seen[key] = seen.get(key, -1) + 1
            else:
                nodes *= _MORE_NODES
            if seen.get(key):
                self._blocks.evaluate(links)
            self._try(y)
            if not best.closed and seen.get(key, 0) > _MOST_STALLS:
                raise Unsuitable
            if not quick:
                self._polish(y)

    def _whole_numbers(self, found: Solution) -> Floats:
        assert found.x is not None
        y = found.x[: len(self._master)]
        return np.where(self._program.integer[self._master], np.round(y), y)

    def _try(self, y: Floats) -> None:
        links, whole = y[self._blocks.link_columns], self._program.integer[self._links]
        self._cut_near(links)
        if not whole.all() or self._value_at(y) < self._best.cost:
            self._offer(y, self._program.integer)
        if not self._best.closed and self._blocks.width <= _CHEAP_ROUND:
            step = self._random.integers(-1, 2, len(links)) * whole
            for sign in (1, -1):
                self._cut_near(self._clipped(links + sign * step))

    def _polish(self, y: Floats) -> None:
        """The binaries are what makes a master slow. With them held, the wider integers are soon settled."""
        frame = self._frame
        binary = frame.integer & (frame.upper - frame.lower <= 1)
        if not binary.any() or (binary == frame.integer).all():
            return
        point = np.append(y, np.zeros(self._blocks.count))
        for _ in range(_MOST_POLISHES):
            if self._best.closed or self._run.stopped():
                break
            master = self._master_program().with_fixed(binary, point)
            found = solve_whole(
                master, self._run.helper().with_options(gap=self._run.gap / 20), nodes=_FIRST_NODES
            )
            if found.x is None or relative_gap(self._best.cost, master.value(found.x)) < self._run.gap / 20:
                break
            self._try(self._whole_numbers(found))

    def _offer(self, y: Floats, fixed: Bools) -> None:
        """Fix some of the master's columns, solve for all the rest, and cut at the result too."""
        x = np.zeros(self._program.width)
        x[self._master] = y
        finish = self._run.finishing(self._best.x is None)
        if self._split.pricing.nnz and self._program.width > _SOLVED_DIRECTLY:
            found = solve_around_master(self._program, self._split, x, finish)
        else:
            found = solve_fixed(self._program, fixed, x, finish)
        if found.x is not None:
            self._best.offer(found)
            if not self._best.closed:
                self._cut_near(found.x[self._links])

    def _clipped(self, links: Floats) -> Floats:
        return np.where(self._boxed, np.clip(links, self._lower, self._upper), links)

    def _inward(self, links: Floats) -> Floats:
        """On a bound a block has many tangents, most of them weak. Just inside it has the strongest."""
        return np.where(self._boxed, links + _INWARD * ((self._lower + self._upper) / 2 - links), links)

    def _cut_near(self, links: Floats) -> None:
        self._blocks.evaluate(self._inward(links))

    def _master_program(self) -> Program:
        matrix, limits = self._blocks.cuts(len(self._master))
        return self._frame.with_rows(matrix, -np.inf, limits, np.zeros(len(limits), np.int64))

    def _solve_master(
        self, master: Program, gap: float, start: Floats | None, nodes: int | None = None
    ) -> Solution:
        best = self._best

        def watch(bound: float | None, _: float | None) -> bool:
            best.prove(bound)
            return best.closed or self._run.stopped()

        run = self._run.helper().with_options(gap=gap)
        found = solve_whole(master, run, start, watch if master.has_integers else None, nodes)
        if found.status == "stopped" and nodes and not best.closed and not run.stopped():
            found = solve_whole(master, run, start, watch)
        if found.status == "unbounded":
            # Too few cuts. A point in a wide box gives more, and proves nothing.
            boxed = np.arange(master.width) < len(self._master)
            lower = np.where(boxed, np.maximum(master.lower, -_WIDE_BOX), master.lower)
            upper = np.where(boxed, np.minimum(master.upper, _WIDE_BOX), master.upper)
            found = evolve(solve_whole(evolve(master, lower=lower, upper=upper), run), bound=None)
            if found.status == "infeasible":
                raise Unsuitable
        if found.x is None:
            raise Ended("stopped" if best.closed else found.status)
        return found

    def _thetas(self, y: Floats) -> Floats:
        """What the cuts say of each block's cost."""
        matrix, limits = self._blocks.cuts(len(y))
        excess = matrix[:, : len(y)] @ y - limits
        blocks = matrix[:, len(y) :].tocoo()
        thetas = np.full(self._blocks.count, -np.inf)
        np.maximum.at(thetas, blocks.col, excess[blocks.row])
        excess[blocks.row] = 0
        return thetas if excess.max(initial=0) <= 1e-7 else np.full(len(thetas), np.inf)

    def _value_at(self, y: Floats) -> float:
        """The master's objective with the links held at `y`, as the cuts have it."""
        thetas = self._thetas(y)
        if not np.isfinite(thetas).all():
            return np.inf
        point = np.append(y, thetas)
        if not self._split.pricing.nnz:
            return self._frame.value(point)
        held = np.append(self._program.integer[self._master], np.ones(len(thetas), bool))
        held[self._blocks.link_columns] = True
        found = solve_whole(self._frame.continuous().with_fixed(held, point), self._run.helper())
        return np.inf if found.x is None else self._frame.value(found.x)

    def _start(self, master: Program) -> Floats | None:
        if self._best.x is None:
            return None
        y = self._best.x[self._master]
        thetas = self._thetas(y)
        return np.append(y, np.where(np.isfinite(thetas), thetas, np.nan))


def improve_by_cuts(
    program: Program, provenance: Provenance, start: Floats | None, run: Run, *, by_period: bool
) -> Solution:
    """`start` is a solution. If the cuts stall, their best will do."""
    reduced = presolve(program)
    split = benders_partition(
        reduced.program, operating_points(reduced.program, provenance, by_period=by_period)
    )
    best = BestSolution(reduced.program, run)
    best.offer(Solution("feasible", reduced.reduce(start)))
    if split and split.master.any() and not reduced.infeasible:
        with contextlib.suppress(Unsuitable):
            Benders(reduced.program, split, run, best).solve()
    return reduced.restore(best.solution())
