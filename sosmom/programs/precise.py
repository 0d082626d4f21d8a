"""An interior-point method in decimal arithmetic, for small programs that doubles cannot decide.

It follows the central path of the homogeneous self-dual embedding, with the HKM direction and
Mehrotra's corrector. Its precision grows with the length of the data, so no scaling is needed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from sosmom.programs.linear import Factors, Vector, combination, independent, to_decimal
from sosmom.programs.standard import Iterate, Standard, Table

MOST_DIGITS = 700
_STRIDE = Decimal("1e-14")  # an iterate is proposed each time that the gap falls by this
_ZERO, _ONE = Decimal(0), Decimal(1)


def digits_for(form: Standard) -> int:
    """Enough to see the effect of the data's last digit. About half of them reach the answer."""
    vectors = [form.right, *form.free, *(e for block in form.blocks for e in block.entries)]
    numbers = [*form.gain, *(c for vector in vectors for c in vector.values())]
    longest = max((c.height_bits() for c in numbers), default=0)
    return 100 + math.ceil(5 * longest * math.log10(2))


def work(form: Standard, digits: int) -> float:
    """About how many multiplications of short decimals one iteration is worth."""
    each = (form.size + len(form.free)) ** 3 / 3
    for pattern, entries in form.blocks:
        each += 2 * len(pattern) ** 4 + 25 * len(pattern) ** 3 + 2000
        each += sum(map(len, entries)) * (len(entries) + form.size)
    return each * (1 + (digits / 300) ** 2)


def _zeros(*shape: int) -> np.ndarray:
    return np.full(shape, _ZERO, dtype=object)


def _identity(size: int) -> np.ndarray:
    return _zeros(size, size) + np.eye(size, dtype=int).astype(object)


def _dense(vector: Vector, size: int) -> np.ndarray:
    result = _zeros(size)
    result[list(vector)] = [to_decimal(value) for value in vector.values()]
    return result


def _whitener(matrix: np.ndarray) -> np.ndarray:
    """W with W·matrix·Wᵀ = I."""
    rest, result = matrix.copy(), _identity(len(matrix))
    for k in range(len(matrix)):
        column = rest[k + 1 :, k] / rest[k, k]
        rest[k + 1 :, k + 1 :] -= np.outer(column, rest[k, k + 1 :])
        result[k + 1 :, : k + 1] -= np.outer(column, result[k, : k + 1])
        result[k] /= rest[k, k].sqrt()
    return result


class _Block:
    def __init__(self, table: Table) -> None:
        self.pattern, flat = table.pattern, table.pattern.ravel()
        self._terms = [
            (k, i, to_decimal(c)) for k, entry in enumerate(table.entries) for i, c in entry.items()
        ]
        self._order = np.argsort(flat, kind="stable")
        self._starts = np.searchsorted(flat[self._order], np.arange(len(table.entries)))
        self._places = [
            np.divmod(p, len(self.pattern)) for p in np.split(self._order, self._starts[1:])
        ]

    def _sums(self, matrix: np.ndarray) -> np.ndarray:
        return np.add.reduceat(matrix.ravel()[self._order], self._starts)

    def subtract_from(self, total: np.ndarray, matrix: np.ndarray) -> None:
        sums = self._sums(matrix)
        for k, i, c in self._terms:
            total[i] -= c * sums[k]

    def at(self, y: np.ndarray) -> np.ndarray:
        values = _zeros(len(self._starts))
        for k, i, c in self._terms:
            values[k] += c * y[i]
        return values[self.pattern]

    def subtract_schur(self, total: np.ndarray, x: np.ndarray, inverse: np.ndarray) -> None:
        inner = [self._sums(x[:, rows] @ inverse[columns]) for rows, columns in self._places]
        used = sorted({i for _, i, _ in self._terms})
        half = _zeros(len(total), len(inner))
        for k, i, c in self._terms:
            half[i] += inner[k] * c
        for k, i, c in self._terms:
            total[used, i] -= half[used, k] * c


class _State(NamedTuple):
    """A point of the embedding, or a step. `v` holds y, then f, then τ."""

    v: np.ndarray
    kappa: Decimal
    x: Sequence[np.ndarray]
    s: Sequence[np.ndarray]

    def moved(self, step: _State, length: Decimal) -> _State:
        x = [a + b * length for a, b in zip(self.x, step.x, strict=True)]
        s = [a + b * length for a, b in zip(self.s, step.s, strict=True)]
        return _State(self.v + step.v * length, self.kappa + step.kappa * length, x, s)

    def gap(self) -> Decimal:
        total = sum((x * s).sum() for x, s in zip(self.x, self.s, strict=True))
        return (total + self.v[-1] * self.kappa) / (1 + sum(map(len, self.x)))


def _advance(blocks: Sequence[_Block], linear: np.ndarray, now: _State) -> _State:
    tau, kappa, mu = now.v[-1], now.kappa, now.gap()
    whiteners = [_whitener(matrix) for matrix in (*now.x, *now.s)]
    inverses = [w.T @ w for w in whiteners[len(blocks) :]]
    residual, system = -(linear @ now.v), linear.copy()
    residual[-1] += kappa
    system[-1, -1] += kappa / tau
    for block, x, inverse in zip(blocks, now.x, inverses, strict=True):
        block.subtract_from(residual, x)
        block.subtract_schur(system, x, inverse)
    slacks = [block.at(now.v) - s for block, s in zip(blocks, now.s, strict=True)]
    factors = Factors(system)

    def direction(sigma: Decimal, first: _State | None) -> _State:
        right, bases = residual * (1 - sigma), []
        for k, (block, x, inverse) in enumerate(zip(blocks, now.x, inverses, strict=True)):
            bases.append(-x)
            if first:
                bases[k] = bases[k] + inverse * (sigma * mu) - first.x[k] @ first.s[k] @ inverse
            block.subtract_from(right, bases[k] - x @ slacks[k] @ inverse * (1 - sigma))
        aim = (sigma * mu - (first.v[-1] * first.kappa if first else 0)) / tau - kappa
        right[-1] += aim
        v = factors.solve(right)
        ds = [block.at(v) + r * (1 - sigma) for block, r in zip(blocks, slacks, strict=True)]
        dx = [b - x @ d @ i for b, x, d, i in zip(bases, now.x, ds, inverses, strict=True)]
        return _State(v, aim - kappa / tau * v[-1], [(d + d.T) / 2 for d in dx], ds)

    def reach(step: _State) -> float:
        rates = [float(step.v[-1] / tau), float(step.kappa / kappa), -1e-9]
        for w, change in zip(whiteners, (*step.x, *step.s), strict=True):
            rates.append(np.linalg.eigvalsh((w @ change @ w.T).astype(float))[0])
        return -1 / min(rates)

    first = direction(_ZERO, None)
    step = direction(Decimal(max(1 - min(1, reach(first)), 0.1) ** 2), first)
    return now.moved(step, Decimal(min(1, 0.9 * reach(step))))


def _linear_ray(form: Standard) -> tuple[Iterate | None, list[int], list[int]]:
    """A ray that needs no cone, if there is one; else the independent rows and free columns."""
    columns = [*(entry for block in form.blocks for entry in block.entries), *form.free]
    rows: list[Vector] = [{} for _ in range(form.size)]
    for j, column in enumerate(columns):
        for i, value in column.items():
            rows[i][j] = value
    grams = [_zeros(*block.pattern.shape) for block in form.blocks]
    gains = [column | {-1: gain} for column, gain in zip(form.free, form.gain, strict=True)]
    if found := combination(gains, {-1: fmpq(1)}):
        return (
            Iterate("direction", _dense(found, len(gains)), grams, _zeros(form.size), _STRIDE**4),
            [],
            [],
        )
    costs = [row | {-1: form.right.get(i, fmpq(0))} for i, row in enumerate(rows)]
    if found := combination(costs, {-1: fmpq(-1)}):
        return (
            Iterate("separation", _zeros(len(gains)), grams, _dense(found, form.size), _STRIDE**4),
            [],
            [],
        )
    return None, independent(rows)[0], independent(form.free)[0]


def follow_path(form: Standard, digits: int, over: Callable[[], bool]) -> Iterator[Iterate]:
    """Ever more accurate iterates. The decimal context must have that many `digits`.

    `over` is asked before each iteration.
    """
    ray, rows, columns = _linear_ray(form)
    if ray:
        yield ray
        return
    place, size = {i: k for k, i in enumerate(rows)}, len(rows)

    def kept(vector: Vector) -> Vector:
        return {place[i]: value for i, value in vector.items() if i in place}

    blocks = [_Block(Table(pattern, [*map(kept, entries)])) for pattern, entries in form.blocks]
    linear = _zeros(size + len(columns) + 1, size + len(columns) + 1)
    linear[:size, -1] = linear[-1, :size] = -_dense(kept(form.right), size)
    for k, j in enumerate(columns, size):
        linear[:size, k] = linear[k, :size] = _dense(kept(form.free[j]), size)
        linear[-1, k], linear[k, -1] = to_decimal(form.gain[j]), -to_decimal(form.gain[j])
    start = [_identity(len(block.pattern)) for block in blocks]
    state = _State(_dense({len(linear) - 1: fmpq(1)}, len(linear)), _ONE, start, start)
    goal, end, earlier = _STRIDE, Decimal(10) ** -(2 * digits // 5), _ONE
    for _ in range(3 * digits):
        if over():
            return
        try:
            state = _advance(blocks, linear, state)
        except (ArithmeticError, np.linalg.LinAlgError):
            return
        if (mu := state.gap()) > goal:
            continue
        tau, y, f = state.v[-1], _zeros(form.size), _zeros(len(form.free))
        y[rows], f[columns] = state.v[:size], state.v[size:-1]
        gain, descent = linear[-1, size:] @ state.v[size:], linear[-1, :size] @ state.v[:size]
        kind: Any = "direction" if gain > descent else "separation"
        kind, unit = ("solution", tau) if tau > state.kappa else (kind, state.kappa)
        settled = mu <= end and unit > earlier / 100
        yield Iterate(kind, f / unit, [x / unit for x in state.x], y / unit, mu / unit**2, settled)
        if mu <= end:
            return
        goal, earlier = mu * _STRIDE, unit
