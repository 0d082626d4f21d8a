"""What every step of one solve shares: options, clock, random numbers, threads and the log."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sosmom.budget import Budget, OutOfTime, OverBudget
from sosmom.options import Options
from sosmom.relax.estimate import format_bytes
from sosmom.solvers.sdp import Settings
from sosmom.solvers.threads import Threads

_GRACE_SECONDS, _GRACE_SHARE = 0.3, 0.1


def _passed(deadline: float) -> bool:
    return time.monotonic() > deadline


class Context:
    def __init__(self, options: Options) -> None:
        self.options = options
        self._start = time.monotonic()
        self.deadline = self._start + options.seconds
        self.rng = np.random.default_rng(options.seed or 0)
        self.threads = Threads()
        self.closing = ExitStack()  # of what must not outlive `running`
        self.interrupted = False
        self.failure: Exception | None = None  # that ended `running`

    @property
    def over(self) -> bool:
        return self.interrupted or time.monotonic() > self.deadline

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within this, stages stop by the budget. It has a little more time than `over` allows,
        in which to check what the solver had reached. A limit, Ctrl-C or an overflow ends the
        block quietly, and `obstacle` says so.
        """
        grace = _GRACE_SECONDS + _GRACE_SHARE * self.options.seconds
        budget = Budget(self.deadline + grace, self.options.memory)
        try:
            with self.threads.single(), np.errstate(all="ignore"), budget.enforced(), self.closing:
                yield
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            self.interrupted = True
        except (MemoryError, OverflowError, np.linalg.LinAlgError) as error:
            self.failure = error.with_traceback(None)

    @property
    def obstacle(self) -> str:
        """What has stopped the solve, if anything, and what to do about it."""
        options = self.options
        if self.interrupted:
            return "It was interrupted."
        if isinstance(self.failure, OverBudget):
            limit = format_bytes(options.memory)
            return f"The memory_limit of {limit} is too low for {self.failure}."
        if isinstance(self.failure, MemoryError):
            return "Memory ran out; set memory_limit to what is free."
        if self.failure:
            return "The numbers left the range of floating point; rescale the model."
        if self.over:
            return (
                f"The time limit of {options.seconds:g} s was reached; raise time_limit to go on."
            )
        return ""

    @contextmanager
    def halved(self, wanted: bool = True) -> Iterator[None]:
        """Within this, the time is up when half of what is left has passed."""
        whole, self.deadline = self.deadline, self.halfway() if wanted else self.deadline
        try:
            yield
        finally:
            self.deadline = whole

    @contextmanager
    def changed(self, **options: Any) -> Iterator[None]:
        given, self.options = self.options, replace(self.options, **options)
        try:
            yield
        finally:
            self.options = given

    def without_tree(self) -> Context:
        """For solving one case, by the same clock."""
        inner = copy(self)
        inner.options = replace(self.options, branch=False, verbose=False)
        return inner

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def halfway(self) -> float:
        """A deadline for a step that should leave time for others."""
        return self.deadline - self.left / 2 if self.left < math.inf else math.inf

    def expiry(self, half: bool = False) -> Callable[[], bool]:
        """A test of whether the time, or half of what is left of it now, has passed."""
        return partial(_passed, self.halfway() if half else self.deadline)

    def settings(self, absolute: float) -> Settings:
        progress = self._progress if self.options.verbose else None
        memory = self.options.memory
        return Settings(
            absolute,
            deadline=self.deadline,
            memory=memory,
            solver=self.options.solver,
            progress=progress,
        )

    def log(self, text: str) -> None:
        if self.options.verbose:
            wipe = "\r\033[K" if sys.stderr.isatty() else ""
            print(f"{wipe}{self.elapsed:7.2f} s  {text}", file=sys.stderr)

    def _progress(self, text: str) -> None:
        if sys.stderr.isatty():
            print(f"\r\033[K{'':11}{text}", end="", file=sys.stderr, flush=True)
        else:
            self.log(f"  {text}")
