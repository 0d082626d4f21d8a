"""Watches interior-point iterates, keeps the best, and decides when to stop.

Near the limit of double precision the iteration often passes a good point and then wanders off.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sosmom.solvers.kkt import Triple
from sosmom.solvers.lowering import Lowering
from sosmom.solvers.sdp import LOOSEST, Answer, Settings

_RAY = 1e-9  # residual at which a ray is accepted at once
_WEAK_RAY = 1e-6  # and at which it is preferred to a poor solution, at the end
_MOST_ITERATIONS = 150


class Iterate(NamedTuple):
    """A point of the self-dual embedding. Divided by `tau`, it is nearly a solution."""

    parts: Triple  # the moments, the multipliers and the Gram matrices
    tau: float
    moment_value: float
    sos_value: float
    product: float  # of the two sides' matrices
    moment_residual: float
    sos_residual: float
    moment_ray: float  # the same residuals without the constant terms
    sos_ray: float


class Stopping:
    def __init__(self, lowering: Lowering, settings: Settings) -> None:
        self._lowering, self._settings = lowering, settings
        self._errors = {"solution": math.inf, "infeasible": math.inf, "unbounded": math.inf}
        self._best: dict[str, tuple[np.ndarray, ...]] = {}
        self._trail: list[tuple[float, tuple[np.ndarray, ...]]] = []
        self._iterations, self._idle, self._path = -1, 0, math.inf
        self._cost = max(1.0, float(np.linalg.norm(lowering.cost[1:])))
        self._constant = max(1.0, float(np.linalg.norm(lowering.cone.constant)))
        self.stopped: Any = ""

    def is_last(self, new: Iterate) -> bool:
        lowering, settings, best = self._lowering, self._settings, self._errors
        # The SOS residual is charged to the bound, term by term; the moments' is not.
        charge = new.sos_residual * math.sqrt(len(lowering.cost))
        apart = abs(new.moment_value - new.sos_value)
        error = max(new.product / new.tau, apart, 0.1 * new.moment_residual, charge) / new.tau
        self._iterations, self._idle = self._iterations + 1, self._idle + 1
        # On the way to a solution that is very large, the error can rise for a long time.
        if new.product < 0.1 * self._path and best["solution"] > 1e-4:
            self._idle, self._path = 0, new.product
        for kind, size, divisor in (
            ("solution", error * new.tau, new.tau),
            ("infeasible", new.sos_ray / self._cost, new.sos_value),
            ("unbounded", new.moment_ray / self._constant, -new.moment_value),
        ):
            if divisor > 0 and (value := size / divisor) < best[kind]:
                self._idle *= value >= 0.8 * best[kind]
                best[kind], self._best[kind] = value, tuple(part / divisor for part in new.parts)
                if kind == "solution":
                    self._trail = [*self._trail[-3:], (value, self._best[kind])]
        if settings.progress:
            settings.progress(f"iteration {self._iterations}, error {error:.1e}")
        value = new.sos_value / new.tau + lowering.cost[0]
        wanted = max(settings.absolute, settings.relative * abs(value + settings.offset))
        if time.monotonic() > settings.deadline:
            self.stopped = "time"
        return bool(
            self.stopped
            or error <= min(wanted, LOOSEST * max(1, abs(value)))
            or min(best["infeasible"], best["unbounded"]) <= _RAY
            or self._idle
            >= (3 if best["solution"] < 1e-6 else 5 if best["solution"] < 1e-4 else 12)
            or (best["solution"] < 1e-5 and error > 1e3 * best["solution"])
            or self._iterations >= _MOST_ITERATIONS
            or not math.isfinite(error)
        )

    def answer(self, detail: str = "") -> Answer:
        """The best that was seen."""
        kind = min(("infeasible", "unbounded"), key=self._errors.__getitem__)
        if self._errors[kind] > min(_WEAK_RAY, max(_RAY, self._errors["solution"])):
            kind = "solution"
        if kind not in self._best:
            return Answer("failed", stopped=self.stopped, detail=detail)
        answer = self._answer(kind, self._best[kind], detail)
        if kind == "solution":
            deeper = [parts for error, parts in self._trail if error > 10 * self._errors[kind]]
            if deeper:
                answer = replace(answer, earlier=self._answer(kind, deeper[-1], detail))
        return answer

    def _answer(self, kind: Any, parts: tuple[np.ndarray, ...], detail: str) -> Answer:
        answer = self._lowering.answer(kind, *parts)
        return replace(answer, iterations=self._iterations, stopped=self.stopped, detail=detail)
