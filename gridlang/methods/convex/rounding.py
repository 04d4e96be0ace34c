"""Good integer points from a continuous solution."""

import itertools
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints, add_at, sparse
from gridlang.backend import Solution
from gridlang.ir import Program, Provenance
from gridlang.methods.blocks import incidence, partition
from gridlang.methods.runtime import Run, solve_whole

_MOST_NODES = 50
_MOST_ATTEMPTS = 6
_DIVE_STEPS = 6


def lasting_integers(program: Program, provenance: Provenance) -> Bools:
    """Those that hold for all periods."""
    return program.integer & (provenance.operating_points(program.column_tags)[1] < 0)


class Rounding:
    """The nearest integers that keep the logic: the rows about integers and their helpers alone, such as a
    switching limit or radiality."""

    def __init__(self, program: Program, run: Run) -> None:
        self._program, self._run = program, run.helper().with_options(gap=0.05)
        integer = program.integer
        curved = program.quadratic != 0
        curved[program.cones.matrix.indices] = True
        for term in program.terms:
            curved[term.columns] = curved[term.matrix.indices] = True
        labels = partition(program, ~integer).columns
        logic = integer | ~np.isin(labels, labels[curved & ~integer])
        owner, column = incidence(program)
        physical = add_at(owner, ~logic[column], len(program.row_lower) + len(program.cones)) > 0
        self._columns = np.flatnonzero(logic)
        rows = np.flatnonzero(~physical[: len(program.row_lower)])
        self._logic = program.part(self._columns, rows, np.empty(0, np.int64))
        # A binary that only the logic uses has no meaning until the others are whole.
        self.matters = integer & (curved | (program.upper - program.lower > 1) | (program.cost != 0))
        self.matters[column[physical[owner] & integer[column]]] = True

    def restricts(self, columns: Ints) -> bool:
        """Whether the logic has a row about any of these columns."""
        return bool(np.isin(self._columns[self._logic.rows.indices], columns).any())

    def restricted(self, chosen: Bools) -> tuple[Program, Ints]:
        """The part of the logic that bears on the chosen columns, with no cost, and its columns."""
        logic, blocks = self._logic, partition(self._logic)
        part, columns = blocks.part(
            logic, np.isin(np.arange(blocks.count), blocks.columns[chosen[self._columns]])
        )
        return evolve(part, cost=np.zeros(part.width), quadratic=np.zeros(part.width)), self._columns[columns]

    def neighbours(self, columns: Ints, through: Bools, hops: int) -> list[Ints]:
        """For each column, the positions of those that the logic's rows link it to within so many hops."""
        pattern = self._logic.rows.astype(bool).astype(float)[:, np.flatnonzero(through[self._columns])]
        linked, places = pattern.T @ pattern, np.searchsorted(self._columns[through[self._columns]], columns)
        reach = linked[places]
        for _ in range(hops - 1):
            reach = reach @ linked
        reach = reach[:, places].tocsr()
        return [np.sort(reach.indices[a:b]).astype(np.int64) for a, b in itertools.pairwise(reach.indptr)]

    def nearest(
        self,
        x: Floats,
        within: Program | None = None,
        avoid: list[Floats] | None = None,
        *,
        everything: bool = False,
    ) -> Floats | None:
        """`x` with whole integers. NaN in `x` means no preference. `within` gives narrower bounds."""
        limits, own = within or self._program, self._columns
        logic = evolve(self._logic, lower=limits.lower[own], upper=limits.upper[own])
        chosen = np.flatnonzero(
            ((self._program.integer if everything else self.matters) & np.isfinite(x))[own]
        )
        target = np.clip(x[own], logic.lower, logic.upper)[chosen]
        binary = (logic.upper - logic.lower)[chosen] <= 1
        cost = np.zeros(logic.width)
        cost[chosen[binary]] = 1 - 2 * (target - logic.lower[chosen])[binary]
        offset = float(
            (target - logic.lower[chosen])[binary].sum() - cost @ np.where(cost != 0, logic.lower, 0)
        )

        # The distance of a wider integer lies over three lines: one on each side, and the chord between.
        wide, target = chosen[~binary], target[~binary]
        tags, count = logic.column_tags[wide], len(wide)
        logic = evolve(logic, cost=cost, quadratic=np.zeros(logic.width), offset=offset + 1)
        logic = logic.with_columns(np.full(count, 2.0), 0, np.inf, tags)
        fraction = target % 1
        for slope, at, height in (
            (1, target, 0),
            (-1, target, 0),
            (1 - 2 * fraction, target - fraction, fraction),
        ):
            data = np.append(np.broadcast_to(slope, count), -np.ones(count))
            index = (np.tile(np.arange(count), 2), np.append(wide, len(own) + np.arange(count)))
            logic = logic.with_rows(
                sparse.csr_array((data, index), (count, logic.width)), -np.inf, slope * at - height, tags
            )
        for failed in avoid or ():
            logic = _away_from(logic, chosen, failed[own][chosen], x[own][chosen])

        found = solve_whole(logic, self._run, nodes=_MOST_NODES)
        if found.status == "stopped":
            found = solve_whole(logic, self._run.with_options(gap=0.5))
        if found.x is None:
            return None
        whole = x.copy()
        whole[own] = np.where(self._program.integer[own], np.round(found.x[: len(own)]), x[own])
        return whole

    def complete(
        self, x: Floats, solve: Callable[[Program], Solution], within: Program | None = None
    ) -> Solution:
        """Round, fix and solve again. After a failure, round the other way."""
        program, failures = within or self._program, list[Floats]()
        for _ in range(_MOST_ATTEMPTS):
            whole = self.nearest(x, program, failures)
            if whole is None:
                break
            found = solve(
                evolve(
                    program.with_fixed(program.integer, whole),
                    start=np.where(np.isfinite(x), x, program.start),
                )
            )
            if found.x is not None or self._run.stopped():
                return found
            failures.append(whole)
        return Solution("stopped", message="no rounding of the integers was feasible")

    def dive(self, x: Floats, lasting: Bools, solve: Callable[[Program], Solution]) -> Solution:
        """Fix the `lasting` integers a few at a time, the surest first, and let the rest adjust in between."""
        program = self._program
        for step in range(_DIVE_STEPS):
            open_ = lasting & self.matters & (program.lower < program.upper)
            whole = self.nearest(np.where(lasting, x, np.nan), program) if open_.any() else None
            if whole is None:
                break
            # What rounds down to nothing shapes the rest most, so it goes first.
            distance = np.where(open_, np.abs(whole - x), np.inf)
            dropped = np.flatnonzero(open_ & (whole < x - 1e-3))
            surest = dropped[np.argsort(distance[dropped], kind="stable")][
                : -(-len(dropped) // (_DIVE_STEPS - step))
            ]
            fixing = open_ & (len(dropped) == 0 or step == _DIVE_STEPS - 1)
            fixing[surest] = True
            narrower = program.with_fixed(fixing, whole)
            found = solve(narrower.continuous())
            if found.x is None:
                break
            program, x = narrower, found.x
        return self.complete(x, solve, program)


def _away_from(logic: Program, columns: Ints, failed: Floats, wanted: Floats) -> Program:
    """Require that some of what `failed` rounded goes the other way."""
    signs = np.where(np.abs(wanted - failed) > 1e-6, np.sign(wanted - failed), 0)
    row = sparse.csr_array((signs, (np.zeros(len(columns), int), columns)), (1, logic.width))
    return logic.with_rows(
        row, signs @ failed + max(1, np.abs(wanted - failed).sum() // 1), np.inf, np.zeros(1, np.int64)
    )
