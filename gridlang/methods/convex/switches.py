"""The optimum of one program with switches: a tree over them, and solutions from its nodes."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.branching import LastingTree
from gridlang.methods.convex.heuristics import round_and_improve
from gridlang.methods.convex.rounding import Rounding, lasting_integers
from gridlang.methods.runtime import Run

_STEPS_A_ROUNDING = 10


class SwitchSearch:
    def __init__(self, program: Program, provenance: Provenance, run: Run, best: BestSolution) -> None:
        self._program, self._provenance, self._run, self._best = program, provenance, run, best
        run.log.methods["branch and bound"] = None
        self._tree, self._rounding = LastingTree(program, provenance, {}, run), Rounding(program, run)
        self._tree.learn()
        self._steps, self._tried, self._gap_before, self.has_stalled = 0, set[bytes](), np.inf, False
        self._plunges = np.count_nonzero(program.cost[self._tree.columns]) > policy.FEW_INTEGERS

    def go_on(self, work: float) -> None:
        """Until the gap is closed, only other integers keep it open, or the tree stalls or has done this `work`."""
        tree, best = self._tree, self._best
        while (
            tree.is_open and not (best.closed or self._run.stopped() or self.has_stalled) and tree.work < work
        ):
            self._steps += 1
            is_milestone = self._steps.bit_count() == 1
            # Rounding suits switches, but seldom fits whole loads into a limit.
            whole = tree.plunge(best.cost) if is_milestone and self._plunges else tree.step()
            if (near := tree.nearest if whole is None else whole) is not None and (
                whole is not None or not self._steps % _STEPS_A_ROUNDING
            ):
                self._try(near)
            best.prove(min(tree.bound, best.cost) if min(tree.bound, best.cost) < np.inf else None)
            if is_milestone and self._plunges:
                is_timed = self._run.deadline.limit < np.inf
                self.has_stalled = not is_timed and policy.gives_up_tree(
                    tree.work, self._gap_before, best.gap, self._run.gap
                )
                self._gap_before = best.gap

    def _try(self, near: Floats) -> None:
        program, x = self._program, np.full(self._program.width, np.nan)
        x[self._tree.columns] = near
        whole = self._rounding.nearest(x)
        if whole is not None and (key := whole[self._tree.columns].tobytes()) not in self._tried:
            self._tried.add(key)
            held = program.with_fixed(lasting_integers(program, self._provenance), whole)
            if self._best.offer(round_and_improve(self._provenance, held, None, self._run)):
                self._best.offer(round_and_improve(self._provenance, program, self._best.x, self._run))
