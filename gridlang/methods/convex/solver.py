"""Solving one convex program, with or without integers, by the methods that its structure suits."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from gridlang.arrays import Floats, Ints, add_at
from gridlang.backend import Solution
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks import Blocks, Partition, incidence, one_by_one, partition
from gridlang.methods.blocks.continuous import solve_continuous, solve_fixed, solve_presolved
from gridlang.methods.convex.benders import Benders, Unsuitable
from gridlang.methods.convex.benders_partition import BendersPartition, benders_partition, operating_points
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.heuristics import Heuristics, round_and_improve
from gridlang.methods.convex.recourse import solve_with_recourse
from gridlang.methods.convex.rounding import lasting_integers
from gridlang.methods.convex.switches import SwitchSearch
from gridlang.methods.runtime import Run, backend_for, solve_whole
from gridlang.passes import presolve

_INTEGERS_A_BLOCK = 48


class ConvexSolver:
    def __init__(self, program: Program, provenance: Provenance, run: Run) -> None:
        if run.options.decompose in ("auto", "none"):
            backend_for(program, run.options.backend)
        self._reduced = None if len(program.exclusive) else presolve(program)
        self._program = self._reduced.program if self._reduced else program
        self._provenance, self._run, self._best = provenance, run, BestSolution(self._program, run)
        self._splits: dict[bool, BendersPartition | None] = {}

    def solutions(self, start: Floats | None) -> Iterator[Solution]:
        """A good solution and a bound quickly, and then better ones until the gap is closed."""
        program, reduced = self._program, self._reduced
        if reduced and reduced.infeasible:
            yield Solution("infeasible")
            return
        structure = policy.ProgramStructure(
            program,
            lambda: self._integer_blocks.count - 1,
            lambda: float(np.bincount(partition(program).columns).max(initial=0) / max(program.width, 1)),
            self._scenario_integers,
            self._links,
        )
        methods: dict[str, Callable[[Floats | None], Iterator[Solution]]] = {
            "whole": self._whole,
            "independent blocks": self._apart,
            "rounding by scenario": self._by_scenario,
            "Benders": self._benders,
            "Benders by scenario": functools.partial(self._benders, by_period=False),
            "round and branch": self._round_and_branch,
        }
        for method in policy.choose_methods(structure, self._run.options):
            with contextlib.suppress(Unsuitable):
                for found in methods[method](reduced.reduce(start) if reduced else start):
                    yield reduced.restore(found) if reduced else found
                    if found.status != "feasible" or self._run.stopped():
                        break
                return

    def _whole(self, start: Floats | None) -> Iterator[Solution]:
        program, best, run = self._program, self._best, self._run
        found = solve_whole(program, run, start) if program.needs_branching else solve_presolved(program, run)
        if not program.needs_branching or (found.x is None and best.x is None):
            yield found
            return
        best.prove(found.bound)
        if found.x is not None and not len(program.exclusive):
            # Branch and bound holds cones only loosely, and gives no duals.
            exact = solve_fixed(program, program.integer, found.x, run.finishing())
            found = found if exact.x is None else exact
        best.offer(found)
        yield best.solution()

    def _by_scenario(self, _: Floats | None) -> Iterator[Solution]:
        for found in solve_with_recourse(self._program, self._provenance, self._run, self._best):
            if found.status == "stopped" and not self._run.stopped():
                raise Unsuitable
            yield found

    def _benders(self, start: Floats | None, by_period: bool = True) -> Iterator[Solution]:
        split = self._splits[by_period]
        assert split is not None
        benders = Benders(self._program, split, self._run, self._best)
        if self._program.has_integers:
            if start is not None:
                self._best.offer(self._heuristics.complete(start))
            yield benders.solve(quick=True)
        yield benders.solve()

    def _round_and_branch(self, start: Floats | None) -> Iterator[Solution]:
        program, best, heuristics = self._program, self._best, self._heuristics
        if start is not None and best.x is None:
            best.offer(heuristics.complete(start))
        first = round_and_improve(self._provenance, program, None, self._run)
        best.prove(first.bound)
        best.offer(first)
        if best.x is not None or first.status == "infeasible":
            yield first if best.x is None else best.solution()
        has_switches = len(heuristics.exchange.movable) > 0
        # Ties that are far apart have nothing to exchange with, but their lines' directions still suit a tree.
        lasting, search = lasting_integers(program, self._provenance), None
        has_directions = (
            lasting[program.integer].all() and self._provenance.is_private(program.column_tags[lasting]).any()
        )
        if (has_switches or has_directions) and policy.branches_itself(program, self._run.options):
            search = SwitchSearch(program, self._provenance, self._run, best)
            search.go_on(policy.FIRST_TREE_WORK)
        if best.x is not None and not best.closed:
            if has_switches and (built := heuristics.as_built().x) is not None:
                best.offer(heuristics.improve(built))
            best.offer(heuristics.improve(best.x, thorough=True))
            heuristics.step(best)
        if search:
            search.go_on(math.inf)
            self._run.log.out_of_work |= search.has_stalled
        is_over = best.closed or (search and search.has_stalled)
        yield from [best.solution()] if is_over else self._whole(best.x)

    def _apart(self, start: Floats | None) -> Iterator[Solution]:
        """Block 0 holds all that is continuous. Each other is held to the gap on its own share of the cost."""
        program, run, best, blocks = self._program, self._run, self._best, self._integer_blocks
        run.log.methods["independent blocks"] = None
        layout, first = Blocks(program, blocks), np.arange(blocks.count) == 0
        continuous = solve_continuous(blocks.part(program, first)[0], run.quiet())
        found = layout.solve(program, lambda *_: [[continuous]], first)
        share = program.value(found.x) / (blocks.count - 1)
        for solve in (solve_quickly, solve_program) * (continuous.x is not None):
            parallel = solve is solve_program or program.width > policy.WORTH_A_PROCESS
            solver = one_by_one(
                functools.partial(solve, self._provenance), start, run, share, parallel=parallel
            )
            joined = layout.solve(program, solver, ~first, copy.deepcopy(found)).joined(program)
            best.prove(joined.bound)
            best.offer(joined)
            yield joined if (start := best.x) is None else best.solution()
        if continuous.x is None:
            yield continuous

    @functools.cached_property
    def _heuristics(self) -> Heuristics:
        return Heuristics(self._program, self._provenance, self._run)

    @functools.cached_property
    def _integer_blocks(self) -> Partition:
        """Small ones are packed together, since a solver's set-up would outweigh them."""
        blocks = partition(self._program)
        integers = add_at(blocks.columns, self._program.integer, blocks.count)
        packs: Ints = np.zeros(blocks.count + 1, np.int64)
        count, held = 0, float(_INTEGERS_A_BLOCK)
        has_cones = np.isin(np.arange(blocks.count), blocks.cones)
        for block in np.flatnonzero((integers > 0) & has_cones):
            if held >= _INTEGERS_A_BLOCK:
                count, held = count + 1, 0.0
            packs[block], held = count, held + integers[block]
        packs[:-1][(integers > 0) & ~has_cones] = max(count, 1)
        return blocks.packed(packs)

    def _scenario_integers(self) -> int:
        scenario = operating_points(self._program, self._provenance, by_period=False)
        return int((self._program.integer & (scenario >= 0)).sum() * (scenario.max() > 0))

    def _links(self, by_period: bool) -> tuple[int, int, int]:
        program = self._program
        points = operating_points(program, self._provenance, by_period=by_period)
        self._splits[by_period] = split = benders_partition(program, points)
        if split is None:
            return 0, 0, 0
        owner, column = incidence(program)
        block = np.append(split.blocks.rows, split.blocks.cones)[owner]
        linked = (block >= 0) & split.master[column]
        block, column = np.divmod(np.unique(block[linked] * program.width + column[linked]), program.width)
        links, integers = (
            np.bincount(each).max(initial=0) for each in (block, block[program.integer[column]])
        )
        return split.blocks.count, int(links), int(integers)


def solve_program(provenance: Provenance, program: Program, start: Floats | None, run: Run) -> Solution:
    return list(ConvexSolver(program, provenance, run).solutions(start))[-1]


def solve_quickly(provenance: Provenance, program: Program, start: Floats | None, run: Run) -> Solution:
    return next(ConvexSolver(program, provenance, run).solutions(start))
