"""The two ways to solve blocks: in batches that one solver is updated for, or each by a method of its own."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints
from gridlang.backend import Options, Solution
from gridlang.ir import Batch, Program
from gridlang.methods.blocks.layout import BlockSolver, Group, Requests
from gridlang.methods.runtime import (
    SET_UP,
    Executor,
    Run,
    backend_named,
    backend_options,
    free_backend,
    map_tasks,
)

_COLUMNS_A_TASK = 20_000


def in_batches(run: Run) -> BlockSolver:
    """For continuous blocks."""
    name = free_backend("SOCP") if run.options.backend == "auto" else run.options.backend
    run.log.backends[name] = None

    def solver(program: Program, requests: Requests) -> list[list[Solution]]:
        tasks, owners = [], []
        for owner, (group, chosen) in enumerate(requests):
            if count := len(chosen):
                by_size = count * group.pattern.width // _COLUMNS_A_TASK
                parts = min(max(by_size, min(run.executor.workers, count // 2), 1), count)
                tasks += [(group, part) for part in np.array_split(chosen, parts)]
                owners += [owner] * parts
                run.deadline.charge(count * group.pattern.width + SET_UP)
        solutions: list[list[Solution]] = [[] for _ in requests]
        for owner, (_, part), answer in zip(
            owners, tasks, _solve_tasks(name, program, tasks, run), strict=True
        ):
            solutions[owner] += answer or [Solution("stopped")] * len(part)
        return solutions

    return solver


def _solve_tasks(name: str, program: Program, tasks: Requests, run: Run) -> list[list[Solution] | None]:
    """In threads, each task gathers its own numbers."""
    options = evolve(backend_options(run), threads=1)
    if run.executor.remote:
        sent = [(name, group.batch(program, part), options) for group, part in tasks]
        return run.executor.map(_solve_batch, sent, stopped=run.report)
    options = evolve(options, progress=lambda *_: run.stopped())

    def solve(group: Group, part: Ints) -> list[Solution]:
        return _solve_batch(name, group.batch(program, part), options)

    executor = run.executor if backend_named(name).capabilities.thread_safe else Executor()
    return executor.map(solve, tasks, threads=True, stopped=run.report)


def _solve_batch(name: str, batch: Batch, options: Options) -> list[Solution]:
    return backend_named(name).solve_batch(batch, options)


def one_by_one(
    solve: Callable[[Program, Floats | None, Run], Solution],
    start: Floats | None,
    run: Run,
    offset: float = 0.0,
    known: dict[bytes, Solution] | None = None,
    **scheduling: bool,
) -> BlockSolver:
    """Each block is held to the gap on its cost plus `offset`, or one that costs next to nothing would never end.

    `known` keeps the solutions by digest, for when a lazy row has changed only some of the blocks.
    """

    def solver(program: Program, requests: Requests) -> list[list[Solution]]:
        tasks, keys, found = {}, list[list[bytes]](), dict(known or {})
        for group, chosen in requests:
            batch = group.batch(program, chosen)
            keys.append(
                group.digests(program, chosen)
                if known is not None
                else [b"%d/%d" % (len(keys), at) for at in chosen]
            )
            for index, (key, own) in enumerate(zip(keys[-1], group.columns[chosen], strict=True)):
                if key not in found:
                    block = evolve(
                        batch.program(index),
                        offset=offset,
                        start=program.start[own],
                        scale=program.scale[own],
                    )
                    tasks[key] = block, None if start is None else start[own]
        for key, answer in zip(tasks, map_tasks(solve, [*tasks.values()], run, **scheduling), strict=True):
            each = answer or Solution("stopped")
            found[key] = each if each.bound is None else evolve(each, bound=each.bound - offset)
            if known is not None and each.x is not None and not run.stopped():
                known[key] = found[key]
        return [[found[key] for key in own] for own in keys]

    return solver
