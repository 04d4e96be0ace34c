"""The interface between gridlang and a solver. Backends register in the entry point group `gridlang.backends`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Literal, TypeAlias

from attrs import field, frozen

from gridlang.arrays import Floats
from gridlang.ir import Batch, Program

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "stopped", "error"]


@frozen
class Capabilities:
    """What a backend takes beyond a linear program. The passes rewrite or refuse the rest."""

    integers: bool = False
    cones: bool = False
    quadratic: bool = False
    """A convex quadratic objective, at least when there are no integers."""
    nonlinear: bool = False
    exclusive: bool = False
    """Pairs of columns of which one must be zero (SOS1)."""
    thread_safe: bool = False
    """Whether solves may run side by side in threads, and gain from it."""
    updates_in_place: bool = False
    """Whether `solve_batch` is much faster than one solve of all the blocks together."""
    global_search: bool = False
    """Whether it proves the optimum of a program that has `terms` beside its cones."""
    outer_approximation: bool = False
    """Whether it holds cones by their tangents, which is slow on a continuous program."""

    def _lacks(self, program: Program) -> str | None:
        lacking = {
            "non-linear terms": program.terms and not (self.nonlinear or self.global_search),
            "cones": len(program.cones) and not self.cones,
            "integer variables": program.has_integers and not self.integers,
            "a quadratic objective": program.quadratic.any() and not self.quadratic,
            "complementarity": len(program.exclusive) and not self.exclusive,
        }
        return next((what for what, is_lacking in lacking.items() if is_lacking), None)


@frozen(eq=False)
class Options:
    gap: float = 1e-3
    time_limit: float = math.inf
    threads: int = 1
    seed: int = 0
    solver: str | None = None
    """Which solver, for a backend that has several."""
    settings: Mapping[str, object] = field(factory=dict)
    """Passed to the solver under its own names."""
    warm_start: Floats | None = None
    progress: Callable[[float | None, float | None], bool] | None = None
    """Called now and then with the bound and the best objective. Returns True to stop the solver."""
    node_limit: int | None = None
    """For a short search that may end without a proof."""
    interior: bool = True
    """False if the program has no point strictly inside its limits, on which interior-point heuristics fail."""
    rough: bool = False
    """Whether the caller proves its own bounds from the duals, so that any last iterate is of use to it."""


@frozen(eq=False)
class Solution:
    """`optimal` means proved within the gap, and `bound` is proved too.

    Duals satisfy `gradient = rows.T @ row_duals + cones.matrix.T @ cone_duals` for columns off their bounds,
    so a row's dual is the objective's slope in the row's limit.
    """

    status: Status
    x: Floats | None = None
    bound: float | None = None
    row_duals: Floats | None = None
    cone_duals: Floats | None = None
    message: str = ""


class BackendError(Exception):
    """The solver cannot be used as asked: it is missing, unlicensed or given a bad option."""

    def __init__(self, message: str, mend: str) -> None:
        super().__init__(message, mend)
        self.message, self.mend = message, mend


class Backend(ABC):
    name: ClassVar[str]
    capabilities: ClassVar[Capabilities]

    @classmethod
    def available(cls) -> bool:
        """Whether the solver is installed. Cheap: it imports nothing."""
        return True

    @abstractmethod
    def solve(self, program: Program, options: Options) -> Solution:
        """Solve without printing. A failure is a status; only misuse raises `BackendError`."""

    def solve_batch(self, batch: Batch, options: Options) -> list[Solution]:
        """Solve programs of one pattern. A solver that can be updated in place overrides this."""
        return [self.solve(batch.program(index), options) for index in range(len(batch))]
