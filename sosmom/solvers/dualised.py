"""An SDP with its sides exchanged, and the way back.

Where most moments stand for one matrix entry alone, as in a fit with a few unknowns and many small
constraints, the SOS side has far fewer variables, and no dense equalities.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sosmom.algebra.ring import symmetric
from sosmom.solvers.sdp import Answer, Block, Sdp

_FEWEST = 200  # moments, below which either way is quick


class Dualised:
    """The new unknowns are ν, and those entries of the Gram matrices that ν does not fix."""

    def __init__(self, sdp: Sdp) -> None:
        self._whole, blocks, forms, twice, count = sdp, [], [np.zeros(0, int)], [np.zeros(0)], 0
        shapes = {}
        for block in sdp.blocks:
            if (size := len(block.pattern)) not in shapes:
                upper = np.triu_indices(size)
                shapes[size] = (
                    upper,
                    symmetric(size, np.arange(len(upper[0]))),
                    2.0 - (upper[0] == upper[1]),
                )
            upper, pattern, weights = shapes[size]
            blocks.append(Block(pattern, count))
            forms.append(block.pattern[upper] + block.start)
            twice.append(weights)
            count += len(weights)
        self._blocks, self._twice = tuple(blocks), np.concatenate(twice)
        # Entry e adds entries[e] to the coefficients, which are the columns.
        self._entries = sp.csr_array(sp.diags_array(self._twice) @ sdp.forms[np.concatenate(forms)])
        touched = np.bincount(self._entries.indices, minlength=len(sdp.cost))
        single = np.flatnonzero(np.diff(self._entries.indptr) == 1)
        places = self._entries.indptr[single]
        alone = (touched[self._entries.indices[places]] == 1) & (self._entries.indices[places] > 0)
        self._fixed, self._own = single[alone], self._entries.indices[places[alone]]
        self._factors = self._entries.data[places[alone]]
        self._loose = np.setdiff1d(np.arange(count), self._fixed)
        self._others = np.setdiff1d(np.arange(1, len(sdp.cost)), self._own)

    @property
    def is_smaller(self) -> bool:
        moments, new = self._whole.unknowns, self._whole.equalities.shape[0] + len(self._loose)
        return _FEWEST < moments < 2 * len(self._own) and new < moments

    @property
    def sdp(self) -> Sdp:
        whole, free = self._whole, self._whole.equalities.shape[0]
        # Each coefficient's equation, over (1, ν, the loose entries).
        rows = sp.csr_array(
            sp.vstack(
                [sp.csr_array(-whole.cost[None]), whole.equalities, self._entries[self._loose]]
            ).T
        )
        fixed = sp.diags_array(-1 / self._factors) @ rows[self._own]
        loose = sp.eye_array(len(self._loose), rows.shape[1], k=1 + free)
        forms = sp.csr_array(sp.vstack([fixed, loose]))[
            np.argsort(np.append(self._fixed, self._loose))
        ]
        cost = rows[[0]].toarray().ravel()
        return Sdp(cost, sp.csr_array(forms), self._blocks, sp.csr_array(rows[self._others]))

    def back(self, sdp: Sdp, answer: Answer) -> Answer:
        kinds: dict[str, Any] = {
            "solution": "solution",
            "infeasible": "unbounded",
            "unbounded": "infeasible",
        }
        if answer.kind == "failed" or (answer.kind == "unbounded" and not len(answer.moments)):
            return replace(answer, kind="failed")
        y = answer.moments if len(answer.moments) else np.zeros(len(sdp.cost))
        values, duals = sdp.forms @ y, np.zeros(len(self._twice))
        grams = [values[block.pattern + block.start] for block in self._blocks]
        for block, matrix in zip(self._blocks, answer.grams, strict=False):
            duals[block.pattern + block.start] = matrix
        moments = np.zeros(len(self._whole.cost))
        moments[0], moments[self._own] = y[0], (duals * self._twice)[self._fixed] / self._factors
        if len(answer.multipliers):
            moments[self._others] = -answer.multipliers
        multipliers = y[1 : 1 + self._whole.equalities.shape[0]]
        kind = kinds[answer.kind]
        return replace(
            answer, kind=kind, moments=moments, grams=grams, multipliers=multipliers, earlier=None
        )
