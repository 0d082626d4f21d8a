"""Which KKT solver suits a program."""

from __future__ import annotations

from sosmom.solvers.equalities import may_depend
from sosmom.solvers.kkt import DenseKkt, Kkt, QrKkt
from sosmom.solvers.lowering import Lowering
from sosmom.solvers.schur import Schur
from sosmom.solvers.sdp import Settings
from sosmom.solvers.sparse_kkt import SparseKkt, is_sparse
from sosmom.solvers.threads import Threads

_QR_WORK = 2e10


def choose_kkt(lowering: Lowering, settings: Settings, threads: Threads) -> Kkt:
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
