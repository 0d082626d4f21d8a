"""Matrix products of polynomials and numbers, in time proportional to the nonzero entries."""

from __future__ import annotations

from typing import Any

import numpy as np

from sosmom.algebra.polynomial import Polynomial, as_polynomial
from sosmom.algebra.remembered import Remembered, as_inner_product
from sosmom.algebra.terms import Terms
from sosmom.errors import SosmomValueError

_Rows = list[list[tuple[int, Terms]]]


def is_sparse(value: Any) -> bool:
    """Whether a value is a SciPy sparse matrix, found without importing SciPy."""
    return hasattr(value, "tocoo")


def _rows(matrix: Any) -> _Rows:
    """For each row, the column and terms of its nonzero entries."""
    if is_sparse(matrix):
        stored = matrix.tocoo()
        i, j, values = stored.row, stored.col, stored.data
    else:
        i, j = np.nonzero(np.ones(matrix.shape) if matrix.dtype.kind not in "biuf" else matrix)
        values = matrix[i, j]
    rows: _Rows = [[] for _ in range(matrix.shape[0])]
    for row, column, value in zip(i.tolist(), j.tolist(), values, strict=True):
        if terms := as_polynomial(value).terms:
            rows[row].append((column, terms))
    return rows


def matmul(a: Any, b: Any) -> np.ndarray:
    """``a @ b`` for NumPy or SciPy vectors and matrices, as an array of polynomials."""
    if a.ndim not in (1, 2) or b.ndim not in (1, 2) or a.shape[-1] != b.shape[0]:
        raise SosmomValueError(
            f"Shapes {a.shape} and {b.shape} do not fit @, which takes vectors and matrices with "
            "equal inner sizes. Transpose with .T, or use * to multiply entry by entry."
        )
    shape = a.shape[:-1] + b.shape[1:]
    left = a if a.ndim == 2 else a.reshape((1, a.shape[0]))
    right = b if b.ndim == 2 else b.reshape((b.shape[0], 1))
    result = np.empty((left.shape[0], right.shape[1]), dtype=object)
    left_rows, right_rows = _rows(left), _rows(right)
    squares = _may_hold_squares(left_rows, right_rows)
    for i, row in enumerate(left_rows):
        pairs: list[list[tuple[Terms, Terms]]] = [[] for _ in range(right.shape[1] * squares)]
        totals: list[Terms] = [{} for _ in range(right.shape[1])]
        for k, p in row:
            for j, q in right_rows[k]:
                _add_product(totals[j], p, q)
                if squares:
                    pairs[j].append((p, q))
        for j, total in enumerate(totals):
            terms = {m: c for m, c in total.items() if c}
            result[i, j] = Polynomial(as_inner_product(terms, pairs[j]) if squares else terms)
    return result.reshape(shape)


def _may_hold_squares(*factors: _Rows) -> bool:
    """Whether an entry has squares, or both factors have sums, which may meet their like."""
    return any(
        type(terms) is Remembered for rows in factors for row in rows for _, terms in row
    ) or all(any(len(terms) > 1 for row in rows for _, terms in row) for rows in factors)


def _add_product(total: Terms, p: Terms, q: Terms) -> None:
    for left, c in p.items():
        for right, d in q.items():
            monomial = tuple(sorted(left + right)) if left and right else left or right
            value = d if type(c) is int and c == 1 else c if type(d) is int and d == 1 else c * d
            total[monomial] = total[monomial] + value if monomial in total else value
