"""Giving each of many tasks a core and its share of the time."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from attrs import evolve

from gridlang.methods.runtime.executor import Executor
from gridlang.methods.runtime.progress import Reporter
from gridlang.methods.runtime.run import Run, SolveLog, WarmStartCache


def map_tasks(
    function: Callable[..., Any],
    tasks: list[tuple[Any, ...]],
    run: Run,
    *,
    parallel: bool = True,
    shared_time: bool = True,
) -> list[Any]:
    """`function(*task, run)` for every task. None stands for a task that was cut off.

    A task that may run elsewhere starts with an empty cache, so the answer is the same with any number of jobs.
    """
    alone, executor = evolve(run, executor=Executor(), progress=Reporter()), run.executor
    if not executor.remote and (not parallel or min(executor.workers, len(tasks)) <= 1):
        # A lone task has all the cores to itself.
        results, alone = [], evolve(alone, executor=executor) if parallel and len(tasks) == 1 else alone
        for left, task in zip(range(len(tasks), 0, -1), tasks, strict=True):
            turn = evolve(alone, cache=WarmStartCache()) if parallel else alone
            results.append(
                None if run.report() else function(*task, turn.share(1 / left if shared_time else 1))
            )
        return results
    sent = _to_send(run)
    seconds = run.deadline.remaining / (-(-len(tasks) // executor.workers) if shared_time else 1)
    # Workers keep the deadline themselves, and so hand back their best.
    answers = executor.map(
        _in_worker,
        [(function, task, sent, seconds) for task in tasks],
        stopped=lambda: run.report() and run.deadline.cancelled,
    )
    for _, log in filter(None, answers):
        run.log.add_names(log)
    return [answer and answer[0] for answer in answers]


def stream_tasks(function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], run: Run) -> Iterator[Any]:
    """`function(*task, run)` for each task in turn, for work mostly outside Python. It ends early when cut off."""
    executor, tasks = run.executor, itertools.takewhile(lambda _: not run.stopped(), tasks)
    if not executor.remote:
        alone = evolve(run, executor=Executor(), progress=Reporter())
        yield from executor.stream(
            function, ((*task, evolve(alone, cache=WarmStartCache())) for task in tasks)
        )
        return
    sent = _to_send(run)
    for found, log in executor.stream(_in_worker, ((function, task, sent, math.inf) for task in tasks)):
        run.log.add_names(log)
        yield found


def _to_send(run: Run) -> Run:
    """Another machine has another monotonic clock, so the deadline travels as a date."""
    return Run(run.options, run.deadline.shifted(time.time() - time.monotonic()))


def _in_worker(
    function: Callable[..., Any], task: tuple[Any, ...], sent: Run, seconds: float
) -> tuple[Any, SolveLog]:
    deadline = sent.deadline.shifted(time.monotonic() - time.time())
    run = Run(sent.options, deadline.within(min(seconds, deadline.remaining)))
    return function(*task, run), run.log
