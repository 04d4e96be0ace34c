"""Running tasks side by side: in threads, in processes, or on a Dask cluster."""

from __future__ import annotations

import collections
import concurrent.futures
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from gridlang.backend import BackendError

_T = TypeVar("_T")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Executor:
    """Pools start on first use, and `close` leaves nothing of them behind."""

    def __init__(self, jobs: int = 1, cluster: Any = None) -> None:
        self.jobs = jobs
        self._threads: concurrent.futures.Executor | None = None
        self._processes: Any = None
        self._owns_client = isinstance(cluster, str)
        self._client = _connect(cluster) if self._owns_client else cluster

    @property
    def remote(self) -> bool:
        return self._client is not None

    @property
    def workers(self) -> int:
        return max(1, sum(self._client.nthreads().values())) if self._client else self.jobs

    def map(
        self,
        function: Callable[..., _T],
        tasks: Sequence[tuple[Any, ...]],
        *,
        threads: bool = False,
        stopped: Callable[[], bool] = lambda: False,
    ) -> list[_T | None]:
        """The results in order, with None for tasks that `stopped` cut off.

        `threads` suits a function that spends its time in a solver, outside Python's global lock.
        """
        if not self._client and min(self.jobs, len(tasks)) <= 1:
            return [None if stopped() else function(*task) for task in tasks]
        return self._in_pool(function, tasks, threads, stopped)

    def stream(self, function: Callable[..., _T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[_T]:
        """The results in order, from threads or the cluster. Only a few tasks and results are in memory at once."""
        first = list(itertools.islice(tasks := iter(tasks), 2 * (self.jobs > 1)))
        tasks = itertools.chain(first, tasks)
        if not self._client and len(first) < 2:
            yield from itertools.starmap(function, tasks)
            return
        pool = self._client.get_executor(pure=False) if self._client else self._pool(threads=True)
        pending, most = collections.deque[concurrent.futures.Future[_T]](), 2 * self.workers
        try:
            for task in tasks:
                pending.append(pool.submit(function, *task))
                if len(pending) >= most:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def _in_pool(
        self,
        function: Callable[..., _T],
        tasks: Sequence[tuple[Any, ...]],
        threads: bool,
        stopped: Callable[[], bool],
    ) -> list[_T | None]:
        pool = self._client.get_executor(pure=False) if self._client else self._pool(threads)
        futures = [pool.submit(function, *task) for task in tasks]
        while concurrent.futures.wait(futures, timeout=0.05).not_done:
            if stopped():
                for future in futures:
                    future.cancel()
                break
        return [future.result() if future.done() and not future.cancelled() else None for future in futures]

    def close(self) -> None:
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        if self._processes:
            self._processes.shutdown(kill_workers=True)
        if self._owns_client:
            self._client.close()

    def _pool(self, threads: bool) -> Any:
        if threads:
            self._threads = self._threads or concurrent.futures.ThreadPoolExecutor(self.jobs)
            return self._threads
        # Unlike multiprocessing, loky never runs the caller's script again, so it needs no main guard.
        import loky

        self._processes = self._processes or loky.ProcessPoolExecutor(
            self.jobs, initializer=_ignore_interrupts, env=_ONE_THREAD
        )
        return self._processes


def _ignore_interrupts() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BackendError("a cluster needs Dask", "install it: pip install 'dask[distributed]'") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as err:
        mend = "start 'dask scheduler' there, and give its address as tcp://HOST:8786"
        raise BackendError(f"cannot reach a Dask scheduler at '{address}': {err}", mend) from None
