"""Linear algebra for rounding: on floats or decimals alike, and exactly."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from sosmom.programs.elimination import Elimination
from sosmom.programs.elimination import Vector as Vector
from sosmom.solvers.equalities import pivoted

_MOST_ROWS = 200  # beyond this, sparse rows are eliminated first
_MOST_ENTRIES = 1_500_000  # of a matrix that is factored in floating point
_MOST_EXACT = 150_000  # and of one that is solved exactly


def to_exact(value: Any) -> fmpq:
    return fmpq(*value.as_integer_ratio())


def to_floats(matrix: fmpq_mat) -> np.ndarray:
    return np.array([*map(float, matrix.entries())]).reshape(matrix.nrows(), matrix.ncols())


def to_decimal(value: Any) -> Decimal:
    return Decimal(int(value.numerator)) / int(value.denominator)


def simplest(value: Any, error: Any) -> Fraction:
    """The first convergent of the continued fraction that is within `error` of the value."""
    exact, error = Fraction(value), Fraction(error)
    if abs(exact) <= error:
        return Fraction(0)
    (top, bottom), (p, q), (r, s) = exact.as_integer_ratio(), (1, 0), (0, 1)
    while True:
        whole, (top, bottom) = top // bottom, (bottom, top % bottom)
        (p, q), (r, s) = (whole * p + r, whole * q + s), (p, q)
        if abs(Fraction(p, q) - exact) <= error:
            return Fraction(p, q)


def simple_range(matrix: np.ndarray, least: Any, error: Any) -> tuple[list[int], fmpq_mat] | None:
    """Pivots, and rows of simple fractions, unit there, that span a semidefinite matrix's range.

    Pivots below `least` count as zero. None if no short fractions are within `error`.
    """
    rest, rows, pivots = matrix.copy(), matrix[:0], []
    while rest[(k := int(np.argmax(rest.diagonal()))), k] > least and k not in pivots:
        row = rest[k] / rest[k, k]
        rest = rest - np.outer(rest[k], row)
        rows = np.vstack([rows - np.outer(rows[:, k], row), row])
        pivots.append(k)
    entries: list[fmpq] = []
    for row in rows.tolist():
        near = [simplest(value, error) if abs(value) > error else Fraction(0) for value in row]
        if math.lcm(*(c.denominator for c in near)) * Fraction(error) > 1:
            return None
        entries += map(to_exact, near)
    return pivots, fmpq_mat(len(pivots), len(matrix), entries)


def add_to(total: Vector, vector: Mapping[int, fmpq], factor: Any) -> None:
    for i, value in vector.items():
        total[i] = total.get(i, 0) + value * factor


def independent(columns: Sequence[Vector]) -> tuple[list[int], fmpq_mat]:
    """The first columns that span all, and the reduced row echelon form."""
    rows = {i: k for k, i in enumerate({i for column in columns for i in column})}
    matrix = fmpq_mat(len(rows), len(columns))
    for j, column in enumerate(columns):
        for i, value in column.items():
            matrix[rows[i], j] = value
    reduced, rank = matrix.rref()
    pivots, j = [], 0
    for row in range(rank):
        while not reduced[row, j]:
            j += 1
        pivots.append(j)
    return pivots, reduced


def combination(columns: Sequence[Vector], target: Vector) -> Vector | None:
    """Weights with Σ weight·column = target. Earlier columns are preferred."""
    pivots, reduced = independent([*columns, target])
    if len(columns) in pivots:
        return None
    return {j: reduced[row, len(columns)] for row, j in enumerate(pivots)}


def correction(columns: Sequence[Vector], rooms: Sequence[float], target: Vector) -> Vector | None:
    """Exact weights with Σ weight·column = target, each small beside its column's room."""
    if not any(target.values()):
        return {}
    if len({i for column in columns for i in column}) <= _MOST_ROWS:
        return _dense_correction(columns, rooms, target)
    system = Elimination(columns, rooms, target)
    weights = _dense_correction(system.columns, rooms, system.target)
    return None if weights is None else system.completed(weights)


def _dense_correction(
    columns: Sequence[Vector], rooms: Sequence[float], target: Vector
) -> Vector | None:
    if not any(target.values()):
        return {}
    used = [j for j, column in enumerate(columns) if column]
    rows = {i: k for k, i in enumerate({i for j in used for i in columns[j]})}
    if len(rows) * len(used) > _MOST_ENTRIES:
        return None
    matrix = np.zeros((len(rows), len(used)))
    for place, j in enumerate(used):
        for i, value in columns[j].items():
            matrix[rows[i], place] = float(value) * rooms[j]
    matrix /= np.abs(matrix).max(axis=1, initial=1e-300)[:, None]
    best, others, _ = pivoted(np.nan_to_num(matrix))
    for order in (best, np.concatenate([best, others]))[: 1 + (len(best) < len(rows))]:
        chosen = [used[place] for place in order]
        if len(rows) * len(chosen) > _MOST_EXACT:
            break
        if (weights := combination([columns[j] for j in chosen], target)) is not None:
            return {chosen[place]: weight for place, weight in weights.items()}
    return None


class Factors:
    """LU factors, with row pivoting, of a square matrix of decimals."""

    def __init__(self, matrix: np.ndarray) -> None:
        lu, order = matrix.copy(), np.arange(len(matrix))
        for k in range(len(lu)):
            best = k + int(np.argmax(np.abs(lu[k:, k])))
            lu[[k, best]], order[[k, best]] = lu[[best, k]], order[[best, k]]
            below, right = (k + 1 + np.flatnonzero(v) for v in (lu[k + 1 :, k], lu[k, k + 1 :]))
            lu[below, k] /= lu[k, k]
            lu[np.ix_(below, right)] -= np.outer(lu[below, k], lu[k, right])
        self._lu, self._order = lu, order

    def solve(self, right: np.ndarray) -> np.ndarray:
        lu, x = self._lu, right[self._order]
        for k in range(1, len(x)):
            x[k] -= lu[k, :k] @ x[:k]
        for k in reversed(range(len(x))):
            x[k] = (x[k] - lu[k, k + 1 :] @ x[k + 1 :]) / lu[k, k]
        return x
