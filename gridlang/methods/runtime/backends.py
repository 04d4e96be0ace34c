"""Finding the backends, choosing a free one, and handing it a program."""

import functools
import math
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points

from attrs import evolve

from gridlang.arrays import Floats
from gridlang.backend import Backend, BackendError, Options, Solution
from gridlang.diagnostics import listing, suggest
from gridlang.ir import Program
from gridlang.methods.runtime.run import Run

_FREE = {
    "LP": "highs",
    "MILP": "highs",
    "QP": "clarabel",
    "SOCP": "clarabel",
    "MIQP": "scip",
    "MISOCP": "scip",
}
BUILT_IN_NONLINEAR = "newton"
SET_UP, _NODES_A_SEARCH = 100, 20
"""For a budget of work: the columns that a solve's set-up is worth, and the nodes of a search that ends by itself."""


@functools.cache
def _registered() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="gridlang.backends")}


@functools.cache
def backend_named(name: str) -> Backend:
    known = _registered()
    if name not in known:
        raise BackendError(
            f"unknown backend '{name}'", suggest(name, known, f"use auto, {listing(sorted(known))}")
        )
    backend: Backend = known[name].load()()
    return backend


def free_backend(problem_class: str) -> str:
    return _FREE.get(problem_class) or ("ipopt" if backend_named("ipopt").available() else BUILT_IN_NONLINEAR)


def named_backend_has(choice: str, capability: str, *, auto: bool) -> bool:
    """Whether the backend that the user names has it. `auto` is the answer if none is named."""
    return auto if choice == "auto" else bool(getattr(backend_named(choice).capabilities, capability))


def backend_for(program: Program, choice: str) -> Backend:
    """The user's choice if it takes the program, or under `auto` a free one that does."""
    free = "scip" if len(program.exclusive) else free_backend(program.problem_class)
    backend = backend_named(free if choice == "auto" else choice)
    if what := backend.capabilities._lacks(program):
        raise BackendError(
            f"backend '{backend.name}' does not take {what}, and this model is of class {program.problem_class}",
            f"use '--backend {free}' or '--backend auto'",
        )
    return backend


def backend_options(run: Run) -> Options:
    given = run.options
    # The free solvers gain little from threads, and their answers can depend on how many there are.
    threads = 1 if run.executor.remote or given.backend == "auto" else run.executor.workers
    return Options(given.gap, run.deadline.remaining, threads, given.seed, given.solver, given.solver_options)


def solve_whole(
    program: Program,
    run: Run,
    start: Floats | None = None,
    watch: Callable[[float | None, float | None], bool] | None = None,
    nodes: int | None = None,
    interior: bool = True,
) -> Solution:
    backend = backend_for(program, run.options.backend)
    run.log.backends[backend.name] = None
    if run.stopped():
        return Solution("stopped")
    is_search = program.needs_branching or bool(program.terms and backend.capabilities.global_search)
    if (budget := run.deadline.budget) and budget.until < 0 and is_search:
        nodes = int(min(nodes or math.inf, max(budget.left / program.width, _NODES_A_SEARCH)))
    options = evolve(
        backend_options(run),
        warm_start=start,
        progress=watch or run.report,
        node_limit=nodes,
        interior=interior,
    )
    solution = backend.solve(program, options)
    searched = nodes if nodes and solution.status in ("feasible", "stopped") else _NODES_A_SEARCH
    run.deadline.charge((program.width + SET_UP) * (searched if is_search else 1 + 3 * bool(program.terms)))
    run.deadline.interrupted.raised |= solution.message == "interrupted"
    return solution
