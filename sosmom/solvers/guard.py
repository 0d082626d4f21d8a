"""Keeps the prints, warnings and exceptions of an outside solver from the user."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sosmom.solvers.process import no_output, no_warnings
from sosmom.solvers.sdp import Answer, Settings


def seconds_left(settings: Settings) -> float:
    """Never zero, which solvers read as no limit."""
    return max(settings.deadline - time.monotonic(), 1e-3)


def guarded(run: Callable[[], Answer], settings: Settings) -> Answer:
    try:
        with no_output(), no_warnings(), np.errstate(all="ignore"):
            answer = run()
    except KeyboardInterrupt:
        return Answer("failed", stopped="interrupt")
    except Exception as error:
        answer = Answer("failed", detail=f"{type(error).__name__}: {error}")
    if not answer.stopped and time.monotonic() > settings.deadline:
        return replace(answer, stopped="time")
    return answer
