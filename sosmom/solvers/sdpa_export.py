"""A relaxation as an SDPA sparse file whose optimal value is its bound."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from sosmom.solvers.cone import Cone
from sosmom.solvers.equalities import independent_rows
from sosmom.solvers.sdp import Block, Sdp
from sosmom.solvers.sdpa_file import sdpa_text
from sosmom.solvers.substitution import MOST_DENSE, Substitution


def _substituted(cone: Cone, equalities: sp.csr_array) -> tuple[Sdp, sp.csr_array]:
    """Opposite rows leave no interior, and solvers stall on them. So solve the equalities."""
    count = equalities.shape[0]
    if (
        0 < count * cone.sdp.unknowns <= MOST_DENSE
        and independent_rows(equalities).contradiction is None
    ):
        right = -equalities[:, [0]].toarray().ravel()
        substitution = Substitution(cone, sp.csr_array(equalities[:, 1:]), right)
        if not substitution.unbounded:
            return substitution.sdp, substitution.sdp.equalities
    return cone.sdp, equalities


def _with_constant(sdp: Sdp, equalities: sp.csr_array) -> tuple[Sdp, sp.csr_array]:
    """The objective's constant c as a last unknown t with cost 1 and t − c ≥ 0."""

    def widened(matrix: sp.csr_array) -> sp.csr_array:
        shape = matrix.shape[0], matrix.shape[1] + 1
        return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)

    row = np.zeros((1, len(sdp.cost) + 1))
    row[0, [0, -1]] = -sdp.cost[0], 1
    forms = sp.csr_array(sp.vstack([widened(sdp.forms), sp.csr_array(row)]))
    block = Block(np.zeros((1, 1), dtype=np.intp), sdp.forms.shape[0])
    cost, rows = np.concatenate([[0.0], sdp.cost[1:], [1.0]]), widened(equalities)
    return Sdp(cost, forms, (*sdp.blocks, block), rows), rows


def write_sdpa(cone: Cone, equalities: sp.csr_array, comment: str) -> str:
    """The format has neither equalities nor a constant in the objective; both are rewritten."""
    sdp, rows = _substituted(cone, equalities)
    if sdp.cost[0] or not sdp.unknowns:
        sdp, rows = _with_constant(sdp, rows)
    return sdpa_text(Cone(sdp), rows, comment)
