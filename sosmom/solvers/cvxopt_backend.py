"""Runs a lowering through PICOS on CVXOPT, with the structured KKT solver."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import cvxopt.solvers
import numpy as np

from sosmom.solvers.kkt import Kkt
from sosmom.solvers.kkt_choice import choose_kkt
from sosmom.solvers.lowering import Lowering, view
from sosmom.solvers.process import no_warnings
from sosmom.solvers.sdp import LOOSEST, Answer, Settings
from sosmom.solvers.threads import Threads

PICOS_BLOCKS = 64  # PICOS restacks its matrices for every block, which is slow past this many
_OPTIONS = threading.Lock()
_MOST_ITERATIONS = {False: 50, True: 100}  # by `Settings.careful`
_STUCK = 1.003  # if the scaling changes by less in three iterations
# By `Settings.careful`. Asked for more, CVXOPT tends to pass its best iterate and wander off.
_TIGHTEST = {False: 1e-9, True: 1e-10}


class _KktSolver:
    """CVXOPT's `kktsolver`. It has no time limit, but returns its iterate when this fails."""

    def __init__(self, lowering: Lowering, kkt: Kkt, settings: Settings) -> None:
        self._lowering, self._kkt, self._settings = lowering, kkt, settings
        self.loan = ExitStack()  # of the global options, until CVXOPT is under way
        self.stopped: Any = ""
        self._sizes: list[float] = []  # of the scalings so far

    def __call__(self, w: dict[str, Any]) -> Callable[..., None]:
        self.loan.close()
        if self._settings.progress:
            self._settings.progress(f"iteration {len(self._sizes)}")
        if time.monotonic() > self._settings.deadline:
            self.stopped = "time"
            raise ArithmeticError("the time is up")
        scaling = self._lowering.scaling(w)
        self._sizes.append(float(sum(np.abs(part).sum() for part in (scaling[0], *scaling[1]))))
        if len(last := self._sizes[-4:]) == 4 and max(last) < _STUCK * min(last):
            raise ArithmeticError("the steps have become tiny")
        try:
            solve = self._kkt.factor(scaling)
        except KeyboardInterrupt:
            self.stopped = "interrupt"
            raise ArithmeticError("it was interrupted") from None
        return lambda x, y, z: self._lowering.solve(solve, scaling, x, y, z)


@contextmanager
def _lent_options() -> Iterator[None]:
    """PICOS passes its options through CVXOPT's global ones."""
    with _OPTIONS:
        saved = dict(cvxopt.solvers.options)
        try:
            yield
        finally:
            cvxopt.solvers.options.clear()
            cvxopt.solvers.options.update(saved)


def _options(lowering: Lowering, settings: Settings) -> dict[str, Any]:
    wanted = max(settings.absolute, settings.relative * abs(settings.offset + lowering.cost[0]))
    error = max(min(wanted, LOOSEST), tightest := _TIGHTEST[settings.careful])
    residual = error / np.sqrt(len(lowering.cost)) / max(1, np.linalg.norm(lowering.cost[1:]))
    return {
        "abstol": error,
        "reltol": max(min(settings.relative, LOOSEST) / 10, tightest),
        "feastol": max(10 * float(residual), tightest),
        "maxiters": _MOST_ITERATIONS[settings.careful],
    }


def _through_picos(lowering: Lowering, kkt: _KktSolver, options: dict[str, Any]) -> Any:
    problem = lowering.to_picos()
    with kkt.loan:
        kkt.loan.enter_context(_lent_options())
        solution = problem.solve(
            solver="cvxopt",
            cvxopt_kktsolver=lambda w: kkt(w),  # PICOS takes only plain functions
            cvxopt_kktreg=None,
            dualize=False,
            primals=False,
            duals=False,
            apply_solution=False,
            verbosity=-1,
            max_iterations=options["maxiters"],
            abs_ipm_opt_tol=options["abstol"],
            rel_ipm_opt_tol=options["reltol"],
            rel_prim_fsb_tol=options["feastol"],
            rel_dual_fsb_tol=options["feastol"],
        )
    return solution.info["cvxopt_sol"]


def _run(lowering: Lowering, kkt: _KktSolver, settings: Settings) -> Answer:
    options = _options(lowering, settings)
    # PICOS has no option for the extra refinement steps of a careful solve.
    if settings.careful or len(lowering.cone.sizes) > PICOS_BLOCKS:
        options.update(show_progress=False, refinement=3 * settings.careful)
        found = cvxopt.solvers.conelp(*lowering.to_conelp(), kktsolver=kkt, options=options)
    else:
        found = _through_picos(lowering, kkt, options)
    rays = {"primal infeasible": "infeasible", "dual infeasible": "unbounded"}
    if lowering.side == "sos":
        rays = dict(zip(rays, reversed(rays.values()), strict=True))
    sizes = lowering.sizes
    vectors = (np.zeros(n) if found[key] is None else view(found[key]) for key, n in sizes.items())
    answer = lowering.answer(rays.get(found["status"], "solution"), *lowering.iterate(*vectors))
    return replace(answer, iterations=found["iterations"], stopped=kkt.stopped)


def solve(lowering: Lowering, settings: Settings, threads: Threads) -> Answer:
    kkt = None
    try:
        with no_warnings(), np.errstate(all="ignore"):
            kkt = _KktSolver(lowering, choose_kkt(lowering, settings, threads), settings)
            return _run(lowering, kkt, settings)
    except KeyboardInterrupt:
        return Answer("failed", stopped="interrupt")
    except Exception as error:
        detail = f"{type(error).__name__}: {error}"
        return Answer("failed", stopped=kkt.stopped if kkt else "", detail=detail)
