"""What every method of one run shares."""

from __future__ import annotations

from typing import Any

from attrs import define, evolve, field, frozen

from gridlang.arrays import Floats
from gridlang.methods.runtime.deadline import Deadline
from gridlang.methods.runtime.executor import Executor
from gridlang.methods.runtime.options import SolveOptions
from gridlang.methods.runtime.progress import Reporter


@define(eq=False)
class SolveLog:
    """The backends and methods that were used, in order."""

    backends: dict[str, None] = field(factory=dict)
    methods: dict[str, None] = field(factory=dict)
    out_of_work: bool = False
    """Whether a proof has ended at its budget."""

    def add_names(self, other: SolveLog) -> None:
        self.backends |= other.backends
        self.methods |= other.methods


@define(eq=False)
class WarmStartCache:
    cuts: dict[bytes, Any] = field(factory=dict)
    """Benders cuts by the digest of their block, for any later program that has the same block."""
    rounded: dict[bytes, Any] = field(factory=dict)
    """Likewise, the solutions of scenarios whose integers were rounded."""
    weights: dict[object, Floats] = field(factory=dict)
    penalties: dict[bytes, tuple[Floats, Floats]] = field(factory=dict)
    """A repair's slopes and point, for any later program that has the same cost and cones."""


@frozen(eq=False)
class Run:
    options: SolveOptions = field(factory=SolveOptions)
    deadline: Deadline = field(factory=Deadline)
    progress: Reporter = field(factory=Reporter)
    executor: Executor = field(factory=Executor)
    log: SolveLog = field(factory=SolveLog)
    cache: WarmStartCache = field(factory=WarmStartCache)

    @property
    def gap(self) -> float:
        return self.options.gap

    def stopped(self) -> bool:
        return not self.deadline.remaining or self.deadline.cancelled

    def report(self, bound: float | None = None, cost: float | None = None) -> bool:
        """Tell the listener, and return whether to stop."""
        self.progress.report(bound, cost)
        return self.stopped()

    def with_options(self, **changes: Any) -> Run:
        return evolve(self, options=evolve(self.options, **changes))

    def with_progress(self, **changes: Any) -> Run:
        return evolve(self, progress=evolve(self.progress, **changes))

    def doing(self, task: str) -> Run:
        return self.with_progress(task=f"{self.progress.task}, {task}")

    def share(self, fraction: float) -> Run:
        """The same run with a part of the time that is left."""
        deadline = self.deadline.within(self.deadline.remaining * fraction) if fraction < 1 else self.deadline
        return evolve(self, deadline=evolve(deadline, portion=deadline.portion * fraction))

    def finishing(self, when: bool = True) -> Run:
        return evolve(self, deadline=evolve(self.deadline, finishing=when))

    def quiet(self) -> Run:
        """For a program whose figures say nothing of the user's objective."""
        return self.with_progress(scale=None) if self.progress.checked else self.with_progress(shown=None)

    def helper(self) -> Run:
        """For a side problem, such as a master or a rounding, which the user's solver options do not fit."""
        return self.with_options(backend="auto", solver=None, solver_options={}).quiet()
