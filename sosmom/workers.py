"""Runs numbered tasks in parallel, so that one that kills its worker takes no other with it."""

from __future__ import annotations

import signal
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from queue import SimpleQueue
from typing import Any

import loky

Tasks = Mapping[int, Callable[[], Any]]
Finished = Callable[[int, Any], None]  # gets a task's number, and its value or its exception

_ONE_THREAD = (
    "BLIS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def outcome(future: Future[Any]) -> Any:
    """Its value, or its exception."""
    try:
        return future.result()
    except Exception as error:
        return error


def on_executor(executor: Executor, tasks: Tasks, finished: Finished) -> None:
    """Tasks that were lost because the executor broke are not reported."""
    suspects = []

    def first_time(k: int, value: Any) -> None:
        # Dask blames a death on every task that the worker held. Each gets a try on its own.
        if type(value).__name__ == "KilledWorker":
            suspects.append(k)
        else:
            finished(k, value)

    _together(executor, tasks, first_time)
    for k in suspects:
        _together(executor, {k: tasks[k]}, finished)


def _together(executor: Executor, tasks: Tasks, finished: Finished) -> None:
    futures: dict[Future[Any], int] = {}
    # Unlike `wait`, callbacks also tell of futures that someone else has cancelled.
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        for k, task in tasks.items():
            try:
                future = executor.submit(task)
            except BrokenExecutor:
                break
            except Exception as error:
                finished(k, error)
            else:
                futures[future] = k
                future.add_done_callback(done.put)
        while futures:
            future = done.get()
            k = futures.pop(future)
            if not isinstance(value := outcome(future), BrokenExecutor):
                finished(k, value)
    finally:
        for future in futures:
            future.cancel()


def _process() -> Any:
    """A pool of one: a death breaks a whole pool, and does not say which task caused it.

    loky starts a fresh interpreter, which neither inherits BLAS threads nor runs `__main__`.
    """
    return loky.ProcessPoolExecutor(
        max_workers=1,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # Ctrl-C is for the parent
        env=dict.fromkeys(_ONE_THREAD, "1"),
    )


class Pool:
    """Local processes. None outlives the `with` block."""

    def __init__(self, count: int) -> None:
        self._processes = [_process() for _ in range(count)]
        self._latest: list[Future[Any] | None] = [None] * count

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: Any) -> None:
        for process, future in zip(self._processes, self._latest, strict=True):
            process.shutdown(kill_workers=future is not None and not future.done())

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        """To a process that is free. There must be one."""
        place = [future is None or future.done() for future in self._latest].index(True)
        try:
            future = self._processes[place].submit(task)
        except BrokenExecutor:  # it died in an earlier task, or since
            self._processes[place].shutdown()
            self._processes[place] = _process()
            future = self._processes[place].submit(task)
        self._latest[place] = future
        return future


def locally(tasks: Tasks, finished: Finished, jobs: int | None = None) -> None:
    """On at most `jobs` processes, by default one for each core."""
    count, waiting = min(len(tasks), jobs or loky.cpu_count()), deque(tasks)
    running: dict[Future[Any], int] = {}
    with Pool(count) as pool:
        while waiting or running:
            while waiting and len(running) < count:
                k = waiting.popleft()
                running[pool.submit(tasks[k])] = k
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                finished(running.pop(future), outcome(future))


def as_executor(executor: Any) -> Executor | None:
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor


def capacity(executor: Any) -> int:
    """How many tasks to give it at once: one for each of Dask's workers, or for each core."""
    return max(len(executor.nthreads()), 1) if hasattr(executor, "nthreads") else loky.cpu_count()
