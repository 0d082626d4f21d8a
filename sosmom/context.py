"""What every step of one solve shares: options, clock, random numbers, threads and the log."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from sosmom.budget import Budget
from sosmom.options import Options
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
        self.interrupted = False

    @property
    def over(self) -> bool:
        return self.interrupted or time.monotonic() > self.deadline

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within this, stages stop by the budget. It has a little more time than `over` allows,
        in which to check what the solver had reached.
        """
        grace = _GRACE_SECONDS + _GRACE_SHARE * self.options.seconds
        budget = Budget(self.deadline + grace, self.options.memory)
        with self.threads.single(), np.errstate(all="ignore"), budget.enforced():
            yield

    @property
    def left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def halfway(self) -> float:
        """A deadline for a step that should leave time for others."""
        return self.deadline - self.left / 2 if self.left < math.inf else math.inf

    def expiry(self, half: bool = False) -> Callable[[], bool]:
        """A test of whether the time, or half of what is left of it now, has passed."""
        return partial(_passed, self.halfway() if half else self.deadline)

    def settings(self, absolute: float, relative: float = 0.0, offset: float = 0.0) -> Settings:
        progress = self._progress if self.options.verbose else None
        memory = self.options.memory
        return Settings(
            absolute,
            relative,
            offset,
            self.deadline,
            memory,
            self.options.solver,
            progress=progress,
        )

    def log(self, text: str) -> None:
        if self.options.verbose:
            wipe = "\r\033[K" if sys.stderr.isatty() else ""
            print(f"{wipe}{time.monotonic() - self._start:7.2f} s  {text}", file=sys.stderr)

    def _progress(self, text: str) -> None:
        if sys.stderr.isatty():
            print(f"\r\033[K{'':11}{text}", end="", file=sys.stderr, flush=True)
        else:
            self.log(f"  {text}")
