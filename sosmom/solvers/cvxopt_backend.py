"""Runs a lowering through PICOS on CVXOPT, with the structured KKT solver."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cvxopt.solvers
import numpy as np

from sosmom.solvers.equalities import may_depend
from sosmom.solvers.kkt import DenseKkt, Kkt, QrKkt
from sosmom.solvers.lowering import Lowering, view
from sosmom.solvers.many_blocks import conelp_for
from sosmom.solvers.monitor import Monitor, Stop
from sosmom.solvers.process import no_warnings
from sosmom.solvers.schur import Schur
from sosmom.solvers.sdp import Answer, Settings
from sosmom.solvers.sparse_kkt import SparseKkt, is_sparse
from sosmom.solvers.threads import Threads

# PICOS restacks its matrices for every block. Past this many, CVXOPT gets the data directly.
_PICOS_BLOCKS = 64
_NEVER = 1e-100  # a tolerance that leaves stopping to the monitor
_QR_WORK = 2e10
_OPTIONS = threading.Lock()

# The iteration starts at these multiples of the identity. A start that is large on the moment
# side makes the SOS residual fall ahead of the Gram matrices' least eigenvalues, so that the
# Gram matrices can absorb it.
_MOMENT_START, _GRAM_START = 10.0, 0.1


def _has_many_blocks(lowering: Lowering) -> bool:
    return len(lowering.cone.sizes) > _PICOS_BLOCKS


def _kkt(lowering: Lowering, settings: Settings, threads: Threads) -> Kkt:
    cone, equalities = lowering.cone, lowering.equalities
    free = cone.sdp.unknowns - equalities.shape[0]
    height = max(len(cone.half), cone.sdp.unknowns)
    if (
        settings.careful
        and 0 < free**2 * height < _QR_WORK
        and 32 * free * height < settings.memory
    ):
        return QrKkt(cone, equalities, threads)
    schur, size, rows = Schur(cone, min(threads.most, 4)), cone.sdp.unknowns, equalities.shape[0]
    if may_depend(rows, size) or (is_sparse(schur, size) and (rows < size / 2 or size > 3000)):
        return SparseKkt(cone, schur, equalities)
    return DenseKkt(cone, schur, equalities, threads)


def _kkt_function(
    lowering: Lowering, kkt: Kkt, monitor: Monitor, started: Callable[[], Any]
) -> Callable[..., Any]:
    starts = [_MOMENT_START, _GRAM_START]
    if lowering.side == "sos":
        starts.reverse()
    starts[0] *= -1  # CVXOPT negates the first

    def start(x: Any, y: Any, z: Any) -> None:
        view(x)[:], view(y)[:], view(z)[:] = 0, 0, starts.pop(0) * lowering.cone.identity

    def factor(w: dict[str, Any]) -> Callable[..., None]:
        started()  # CVXOPT has read its options
        if starts:  # PICOS passes no starting point on, but CVXOPT asks this function for one
            return start
        monitor.see(sys._getframe(1).f_locals)
        scaling = lowering.scaling(w)
        solve = kkt.factor(scaling)
        return lambda x, y, z: lowering.solve(solve, scaling, x, y, z)

    return factor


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


def _through_picos(lowering: Lowering, kkt: Callable[..., Any], loan: ExitStack) -> None:
    problem = lowering.to_picos()
    with loan:
        loan.enter_context(_lent_options())
        problem.solve(
            solver="cvxopt",
            cvxopt_kktsolver=kkt,
            cvxopt_kktreg=None,
            dualize=False,
            primals=None,
            duals=None,
            verbosity=-1,
            max_iterations=1000,
            abs_ipm_opt_tol=_NEVER,
            rel_ipm_opt_tol=_NEVER,
            rel_prim_fsb_tol=_NEVER,
            rel_dual_fsb_tol=_NEVER,
        )


def _directly(lowering: Lowering, kkt: Callable[..., Any], careful: bool) -> None:
    options = dict.fromkeys(("abstol", "reltol", "feastol"), _NEVER)
    options.update(show_progress=False, maxiters=1000, refinement=3 if careful else 0)
    conelp = (
        conelp_for(lowering.cone.scalars) if _has_many_blocks(lowering) else cvxopt.solvers.conelp
    )
    conelp(*lowering.to_conelp(), kktsolver=kkt, options=options)


def solve(lowering: Lowering, settings: Settings, threads: Threads) -> Answer:
    monitor = Monitor(lowering, settings)
    detail = ""
    try:
        with no_warnings(), np.errstate(all="ignore"):
            loan = ExitStack()
            kkt = _kkt_function(lowering, _kkt(lowering, settings, threads), monitor, loan.close)
            # PICOS has no option for the extra refinement steps of a careful solve.
            if settings.careful or _has_many_blocks(lowering):
                _directly(lowering, kkt, settings.careful)
            else:
                _through_picos(lowering, kkt, loan)
    except Stop:
        pass
    except KeyboardInterrupt:
        monitor.stopped = "interrupt"
    except Exception as error:  # whatever breaks, the iterates so far are still worth checking
        detail = f"{type(error).__name__}: {error}"
    return monitor.answer(detail)
