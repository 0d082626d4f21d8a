"""The time and memory of the solve that is running, for any stage to stop by.

Exact arithmetic can blow up at any depth, so the budget is not passed down: it is set for the
duration of one solve, in that thread's context alone. Outside a solve, nothing is limited.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class OutOfTime(BaseException):
    """Ends a solve from wherever it is. Like Ctrl-C, no handler of errors may swallow it."""


class OverBudget(MemoryError):
    """A stage would need more than the memory limit. The message says for what."""


class Budget(NamedTuple):
    deadline: float = math.inf  # on the clock of time.monotonic
    memory: float = math.inf  # bytes

    @contextmanager
    def enforced(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Budget | None] = ContextVar("budget", default=None)


def checkpoint() -> None:
    if (budget := _CURRENT.get()) is not None and time.monotonic() > budget.deadline:
        raise OutOfTime


def reserve(size: float, what: str) -> None:
    """Call this before allocating about so many bytes."""
    checkpoint()
    if (budget := _CURRENT.get()) is not None and size > budget.memory:
        raise OverBudget(what)
