"""What every method of one run shares: the user's options, the clock, the workers and the account of what was done."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from attrs import define, evolve, field, frozen

from gridlang.arrays import Floats
from gridlang.backend import Options, Solution
from gridlang.ir.program import Program
from gridlang.methods.backends import backend_for
from gridlang.methods.executor import Executor

DECOMPOSITIONS = ("auto", "none", "blocks", "benders")
_NODE_LIMIT = {"highs": "mip_max_nodes", "scip": "limits/nodes"}
# Restarts and strong branching pay only in a long search.
_BRIEF: dict[str, dict[str, object]] = {
    "highs": {"mip_allow_restart": False, "mip_pscost_minreliable": 0},
    "scip": {},
}


@frozen
class Progress:
    """The bound and the best objective so far are in the user's unit."""

    task: str
    bound: float | None = None
    objective: float | None = None
    gap: float | None = None


@define(eq=False)
class Ledger:
    """The part of a run that changes."""

    interrupted: bool = False
    backends: dict[str, None] = field(factory=dict)
    methods: dict[str, None] = field(factory=dict)
    cuts: dict[bytes, Any] = field(factory=dict)
    """Benders cuts by the digest of their block, for any later program that has the same block."""
    prices: dict[object, Floats] = field(factory=dict)
    penalties: dict[bytes, tuple[Floats, Floats]] = field(factory=dict)
    """A repair's weights and point, for any later program that has the same cost and cones."""

    @contextlib.contextmanager
    def set_aside(self) -> Iterator[None]:
        """Work with no memory, as another process would, so that the answer is the same with any number of jobs."""
        kept = self.cuts, self.prices, self.penalties
        self.cuts, self.prices, self.penalties = {}, {}, {}
        try:
            yield
        finally:
            self.cuts, self.prices, self.penalties = kept


@frozen(eq=False)
class Run:
    backend: str = "auto"
    solver: str | None = None
    solver_options: Mapping[str, object] = field(factory=dict)
    gap: float = 1e-3
    seed: int = 0
    relaxed: bool = False
    decompose: str = "auto"
    deadline: float = math.inf
    overtime: float = 0.0
    """How far the user's time limit lies beyond this share's deadline."""
    executor: Executor = field(factory=Executor)
    ledger: Ledger = field(factory=Ledger)
    listener: Callable[[Progress], None] | None = None
    task: str = "solving"
    shown: Callable[[float], float] | None = None
    """Turns the cost of the program in hand into the user's objective. None while it is not the user's."""
    checkpoint: Path | None = None
    wants_bound: bool = True
    """False for a search's candidate, whose own bound says nothing about the whole."""
    convex_only: bool = False
    """Whether `auto` must not fall back on Ipopt, which cannot run in two threads."""
    finishing: bool = False
    """Whether this is the short work that makes an incumbent an answer, which Ctrl-C does not stop."""

    @property
    def remaining(self) -> float:
        return max(self.deadline + self.overtime * self.finishing - time.monotonic(), 0.0)

    def stopped(self) -> bool:
        return not self.remaining or (self.ledger.interrupted and not self.finishing)

    def share(self, fraction: float) -> Run:
        """The same run with a part of the time that is left."""
        if self.deadline == math.inf:
            return self
        deadline = time.monotonic() + self.remaining * fraction
        return evolve(self, deadline=deadline, overtime=max(self.deadline + self.overtime - deadline, 0.0))

    def unshared(self) -> Run:
        """With all the time that the user has left, for work without which there is no answer at all."""
        return evolve(self, deadline=self.deadline + self.overtime, overtime=0.0)

    def quiet(self) -> Run:
        return evolve(self, shown=None)

    def scaled(self, factor: float) -> Run:
        shown = self.shown
        return evolve(self, shown=shown and (lambda cost: shown(cost * factor)))

    def report(self, bound: float | None = None, cost: float | None = None) -> bool:
        """Tell the listener, and return whether to stop."""
        if self.listener and self.shown:
            ends = [
                self.shown(end) if end is not None and math.isfinite(end) else None for end in (bound, cost)
            ]
            gap = (
                None
                if ends[0] is None or ends[1] is None
                else abs(ends[1] - ends[0]) / max(abs(ends[1]), 1e-10)
            )
            self.listener(Progress(self.task, ends[0], ends[1], gap))
        elif self.listener:
            self.listener(Progress(self.task))
        return self.stopped()

    def options(self, start: Floats | None = None) -> Options:
        # The free solvers gain little from threads, and their answers can depend on how many there are.
        threads = 1 if self.executor.remote or self.backend == "auto" else self.executor.workers
        return Options(
            self.gap, self.remaining, threads, self.seed, self.solver, self.solver_options, start, self.report
        )

    def solve_whole(
        self,
        program: Program,
        start: Floats | None = None,
        watch: Callable[[float | None, float | None], bool] | None = None,
        nodes: int | None = None,
    ) -> Solution:
        """`nodes` limits the search of a side problem."""
        backend = backend_for(program, self.backend)
        self.ledger.backends[backend.name] = None
        if self.stopped():
            return Solution("stopped")
        options = evolve(self.options(start), progress=watch or self.report)
        if nodes and program.has_integers:
            options = evolve(
                options, settings={**_BRIEF[backend.name], _NODE_LIMIT[backend.name]: min(nodes, 2**30)}
            )
        with self.executor.in_solver():
            solution = backend.solve(program, options)
        self.ledger.interrupted |= solution.message == "interrupted"
        return solution

    def helper(self) -> Run:
        """For a side problem, such as a master or a rounding, which the user's solver options do not fit."""
        return evolve(self, backend="auto", solver=None, solver_options={}, shown=None)

    def map(
        self,
        function: Callable[..., Any],
        tasks: list[tuple[Any, ...]],
        *,
        parallel: bool = True,
        shared_time: bool = True,
    ) -> list[Any]:
        """`function(*task, run)` for every task, each with one core. None stands for a task that was cut off."""
        alone = evolve(self, executor=Executor(), listener=None, shown=None)
        if not self.executor.remote and (not parallel or min(self.executor.workers, len(tasks)) <= 1):
            shares = (1 / left if shared_time else 1.0 for left in range(len(tasks), 0, -1))
            results = []
            for task, share in zip(tasks, shares, strict=True):
                with self.ledger.set_aside() if parallel else contextlib.nullcontext():
                    results.append(None if self.report() else function(*task, alone.share(share)))
            return results
        # Another machine has another monotonic clock, so the deadline travels as a date.
        sent, due = evolve(alone, ledger=Ledger()), time.time() + self.remaining
        rounds = -(-len(tasks) // self.executor.workers) if shared_time else 1
        answers = self.executor.map(
            _in_worker,
            [(function, task, sent, due, self.remaining / rounds) for task in tasks],
            stopped=self._cut_off,
        )
        for _, backends, methods in filter(None, answers):
            self.ledger.backends |= backends
            self.ledger.methods |= methods
        return [answer and answer[0] for answer in answers]

    def _cut_off(self) -> bool:
        """Workers keep the deadline themselves, and so hand back their best."""
        self.report()
        return self.ledger.interrupted and not self.finishing


def _in_worker(
    function: Callable[..., Any], task: tuple[Any, ...], run: Run, due: float, allowed: float
) -> Any:
    run = evolve(
        run, deadline=time.monotonic() + min(due - time.time(), allowed), overtime=0.0, ledger=Ledger()
    )
    return function(*task, run), run.ledger.backends, run.ledger.methods


def relative_gap(cost: float, bound: float | None) -> float:
    """Near zero, a difference within the solvers' own tolerance counts as none."""
    if bound is None or not math.isfinite(bound) or not math.isfinite(cost):
        return math.inf
    return 0.0 if cost - bound <= 1e-7 else (cost - bound) / max(abs(cost), 1e-10)
