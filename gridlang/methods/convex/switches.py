"""The optimum of one program with switches: a tree over them, and solutions from its nodes."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.ir import Program, Provenance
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
        self._steps, self._tried = 0, set[bytes]()

    def go_on(self, work: float) -> None:
        """Until the gap is closed, only other integers keep it open, or the tree has done this much `work`."""
        tree, best = self._tree, self._best
        while tree.is_open and not (best.closed or self._run.stopped()) and tree.work < work:
            whole, self._steps = tree.step(), self._steps + 1
            if (near := tree.nearest if whole is None else whole) is not None and (
                whole is not None or not self._steps % _STEPS_A_ROUNDING
            ):
                self._try(near)
            best.prove(min(tree.bound, best.cost) if min(tree.bound, best.cost) < np.inf else None)

    def _try(self, near: Floats) -> None:
        program, x = self._program, np.full(self._program.width, np.nan)
        x[self._tree.columns] = near
        whole = self._rounding.nearest(x)
        if whole is not None and (key := whole[self._tree.columns].tobytes()) not in self._tried:
            self._tried.add(key)
            held = program.with_fixed(lasting_integers(program, self._provenance), whole)
            if self._best.offer(round_and_improve(self._provenance, held, None, self._run)):
                self._best.offer(round_and_improve(self._provenance, program, self._best.x, self._run))
