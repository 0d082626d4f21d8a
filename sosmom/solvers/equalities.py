"""Linear equalities on the moments: which rows matter, and the space that they leave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

_FEW_UNKNOWNS, _MOST_WORK = 5000, 3e10  # of a pivoted QR, which cannot be stopped
_RANK = 1e-10  # pivots below this, relative to the largest, count as zero


class Rows(NamedTuple):
    kept: np.ndarray  # independent rows that imply the others
    contradiction: np.ndarray | None  # ν with rowsᵀν = −e₀, if the rows have no solution


def pivoted(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Independent columns, the others, and the X with others = independent @ X."""
    if not matrix.size:
        return np.arange(0), np.arange(matrix.shape[1]), np.zeros((0, matrix.shape[1]))
    r, order = la.qr(matrix, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(np.diag(r))
    rank = int(np.sum(pivots > _RANK * pivots.max(initial=0)))
    x = np.zeros((0, len(order)))
    if rank:
        x = la.solve_triangular(r[:rank, :rank], r[:rank, rank:], check_finite=False)
    return order[:rank], order[rank:], x


def may_depend(rows: int, unknowns: int) -> bool:
    """Whether a system is too large for `independent_rows` to thin it out."""
    return unknowns > _FEW_UNKNOWNS and rows**2 * unknowns > _MOST_WORK


def independent_rows(equalities: csr_array) -> Rows:
    """Drop the rows that others imply. Column 0 is the constant."""
    count = equalities.shape[0]
    if not count:
        return Rows(np.zeros(0, dtype=int), None)
    linear = csr_array(equalities[:, 1:])
    constant = equalities[:, [0]].toarray().ravel()
    _, labels = connected_components(abs(linear) @ abs(linear).T, directed=False)
    order = np.argsort(labels, kind="stable")
    kept, contradiction = [], None
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(rows) == 1 and linear.indptr[rows[0] + 1] > linear.indptr[rows[0]]:
            kept.append(rows)
            continue
        part = linear[rows]
        if may_depend(len(rows), linear.shape[1]):
            kept.append(rows)  # the sparse KKT solver copes with dependent rows
            continue
        basic, others, x = pivoted(part[:, np.unique(part.indices)].toarray().T)
        x[np.abs(x) < 1e-14 * np.abs(x).max(axis=0, initial=0)] = 0
        basic, others = rows[basic], rows[others]
        kept.append(basic)
        excess = constant[others] - constant[basic] @ x
        doubt = np.abs(excess) / (1 + np.abs(constant[basic]) @ np.abs(x))
        if contradiction is None and doubt.max(initial=0) > 1e-7:
            worst = int(np.argmax(doubt))
            contradiction = np.zeros(count)
            contradiction[others[worst]] = -1 / excess[worst]
            contradiction[basic] = x[:, worst] / excess[worst]
            kept.append(others[[worst]])
    return Rows(np.sort(np.concatenate(kept)), contradiction)


class NullSpace:
    """Solves independent equalities for some of the moments: y[basic] = lift @ y[free]."""

    def __init__(self, equalities: csr_array) -> None:
        dense = equalities.toarray()
        count = len(dense)
        _, order = la.qr(dense, mode="r", pivoting=True, check_finite=False)
        self.basic, self.free = order[:count], np.sort(order[count:])
        self._lu = la.lu_factor(dense[:, self.basic], check_finite=False)
        self.lift = -la.lu_solve(self._lu, dense[:, self.free], check_finite=False)

    def particular(self, right: np.ndarray) -> np.ndarray:
        y = np.zeros(len(self.basic) + len(self.free))
        y[self.basic] = la.lu_solve(self._lu, right, check_finite=False)
        return y

    def multipliers(self, gradient: np.ndarray) -> np.ndarray:
        return la.lu_solve(self._lu, gradient[self.basic], trans=1, check_finite=False)

    def expand(self, free: np.ndarray) -> np.ndarray:
        y = np.empty(len(self.basic) + len(self.free))
        y[self.free], y[self.basic] = free, self.lift @ free
        return y

    def restrict(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `expand`, on a vector or on each column of a matrix."""
        result = rows[self.free]
        result += self.lift.T @ rows[self.basic]
        return result
