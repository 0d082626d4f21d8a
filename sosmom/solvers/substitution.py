"""An SDP with its equalities solved and substituted, and the way back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sosmom.solvers.cone import Cone
from sosmom.solvers.equalities import NullSpace
from sosmom.solvers.sdp import Answer, Sdp

# Opposite rows have no interior, which costs digits. So equalities are substituted, unless
# their matrix has more entries than this. A system that keeps dependent rows is larger.
MOST_DENSE = 1e7

_NOISE = 1e-13  # what is left where terms of size 1 cancel


def _cleaned(matrix: sp.csr_array) -> sp.csr_array:
    matrix.data[np.abs(matrix.data) < _NOISE] = 0
    matrix.eliminate_zeros()
    return matrix


class Substitution:
    """(1, y) = map @ (1, t), where t are the unknowns of `sdp`. Each occurs in some block."""

    def __init__(self, cone: Cone, equalities: sp.csr_array, right: np.ndarray) -> None:
        """The rows of ``equalities @ y = right`` must be independent."""
        self._cone, self._space = cone, NullSpace(equalities)
        whole, space = cone.sdp, self._space
        basic = _cleaned(
            sp.csr_array(np.column_stack([space.particular(right)[space.basic], space.lift]))
        )
        stacked = sp.csr_array(sp.vstack([sp.eye_array(len(space.free) + 1), basic]))
        places = np.concatenate([[0], space.free + 1, space.basic + 1])
        full = stacked[np.argsort(places)]
        forms, cost = _cleaned(sp.csr_array(whole.forms @ full)), whole.cost @ full
        seen = np.zeros(len(cost), dtype=bool)
        seen[0] = seen[forms.indices] = True
        self.unbounded = bool(np.any(np.abs(cost[~seen]) > _NOISE))
        """Whether the cost falls along a direction that no block limits."""
        self._map = full[:, seen]
        none = sp.csr_array((0, int(seen.sum())))
        self.sdp = Sdp(cost[seen], sp.csr_array(forms[:, seen]), whole.blocks, none)

    def back(self, answer: Answer) -> Answer:
        if answer.kind not in ("solution", "infeasible"):
            return answer
        cone = self._cone
        grams = np.concatenate([answer.grams[k].ravel() for k in cone.order])
        if answer.kind == "infeasible":
            return replace(answer, multipliers=self._space.multipliers(-cone.adjoint(grams)))
        multipliers = self._space.multipliers(cone.sdp.cost[1:] - cone.adjoint(grams))
        return replace(answer, moments=self._map @ answer.moments, multipliers=multipliers)
