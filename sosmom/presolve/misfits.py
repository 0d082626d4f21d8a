"""Linear equalities that contradict the others only because their data was rounded to floats."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from sosmom.algebra import rational
from sosmom.algebra.terms import degree, support
from sosmom.modeling.problem import Problem

_MOST_ENTRIES = 40_000
_ROUNDING = 1e-13  # of rows whose largest number is 1


def rounded_misfits(problem: Problem) -> frozenset[int]:
    """Surplus rows, for the search to leave out. That only relaxes the problem.

    Points are still checked on all rows, and so are not proved.
    """
    rows = {j: row.terms for j, row in enumerate(problem.zero) if degree(row.terms) == 1}
    keys = [*((i,) for i in support(m for terms in rows.values() for m in terms)), ()]
    if len(rows) < 2 or len(rows) * len(keys) > _MOST_ENTRIES:
        return frozenset()
    sizes = {j: max(abs(c) for m, c in terms.items() if m) for j, terms in rows.items()}
    matrix = np.array([[float(t.get(m, 0) / sizes[j]) for m in keys] for j, t in rows.items()])
    triangle, order = la.qr(matrix[:, :-1].T, mode="r", pivoting=True)
    kept, surplus = np.split(order, [np.sum(np.abs(np.diag(triangle)) > _ROUNDING)])
    if not len(surplus):
        return frozenset()
    x = np.append(la.lstsq(matrix[kept, :-1], -matrix[kept, -1])[0], 1)
    if np.any(np.abs(matrix @ x) > _ROUNDING * (np.abs(matrix) @ np.abs(x))):
        return frozenset()
    if rational.solve(list(rows.values()), {(): 1}) is None:  # they hold together exactly
        return frozenset()
    return frozenset(list(rows)[k] for k in surplus)
