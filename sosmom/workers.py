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


def _outcome(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


def on_executor(executor: Executor, tasks: Tasks, finished: Finished) -> None:
    """Tasks that were lost because the executor broke are not reported."""
    suspects = []

    def first_time(k: int, outcome: Any) -> None:
        # Dask blames a death on every task that the worker held. Each gets a try on its own.
        if type(outcome).__name__ == "KilledWorker":
            suspects.append(k)
        else:
            finished(k, outcome)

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
            if not isinstance(outcome := _outcome(future), BrokenExecutor):
                finished(k, outcome)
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
        self._idle = list(range(count))

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: Any) -> None:
        for place, process in enumerate(self._processes):
            process.shutdown(kill_workers=place not in self._idle)

    def run(self, tasks: Tasks, finished: Finished) -> None:
        waiting, processes, idle = deque(tasks), self._processes, self._idle
        running: dict[Future[Any], tuple[int, int]] = {}
        while waiting or running:
            while waiting and idle:
                k, place = waiting.popleft(), idle.pop()
                try:
                    future = processes[place].submit(tasks[k])
                except BrokenExecutor:  # it died in an earlier task, or since
                    processes[place].shutdown()
                    processes[place] = _process()
                    future = processes[place].submit(tasks[k])
                running[future] = k, place
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                k, place = running.pop(future)
                idle.append(place)
                finished(k, _outcome(future))


def locally(tasks: Tasks, finished: Finished, jobs: int | None = None) -> None:
    """On at most `jobs` processes, by default one for each core."""
    with Pool(min(len(tasks), jobs or loky.cpu_count())) as pool:
        pool.run(tasks, finished)


def as_executor(executor: Any) -> Executor | None:
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor


def capacity(executor: Any) -> int:
    """How many tasks to give it at once: one for each of Dask's workers, or for each core."""
    return max(len(executor.nthreads()), 1) if hasattr(executor, "nthreads") else loky.cpu_count()
