"""Rounds either side of an iterate to rationals that meet the linear equations exactly.

That stays in the cone if the matrices are definite. Singular ones are rounded within their
ranges, which must then have bases of simple fractions (Peyrl and Parrilo).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from sosmom.algebra.rational import to_flint
from sosmom.programs.linear import (
    Vector,
    add_to,
    correction,
    simple_range,
    to_decimal,
    to_exact,
    to_floats,
)
from sosmom.programs.standard import Iterate, Standard, Table

Range = tuple[list[int], fmpq_mat] | None  # pivots and spanning rows; None for the whole space

# The least pivot and the error of a range, as powers of the noise. The deeper a program lies in
# the boundary of its cone, the fewer of the solver's digits are right.
_CUTS = ((0.7, 0.5), (0.5, 0.35), (0.35, 0.22), (0.25, 0.13))
_MOST_PRODUCTS = 300_000
_NOISE = 1e-11  # of the largest free number
_DIGITS = 14  # so that a float prints as the same number, also after a simple equation


class SosSide(NamedTuple):
    free: list[fmpq]
    grams: list[fmpq_mat]
    ranges: Sequence[Range]


def ranges_of(matrices: Sequence[np.ndarray], noise: Any) -> Iterator[list[Range]]:
    """Guesses of the ranges of singular matrices."""
    largest = max([1, *(matrix.diagonal().max() for matrix in matrices)])
    tried: list[list[Range]] = [[None] * len(matrices)]
    for least, error in ([noise ** type(noise)(power) for power in cut] for cut in _CUTS):
        guess: list[Range] = []
        for matrix in matrices:
            if (found := simple_range(matrix, least * largest, error)) is None:
                break
            guess.append(None if len(found[0]) == len(matrix) else found)
        if len(guess) == len(matrices) and guess not in tried:
            tried.append(guess)
            yield guess


def moment_matrices(form: Standard, iterate: Iterate) -> list[np.ndarray]:
    number: Any = to_decimal if iterate.precise else float
    y, zero = iterate.moments, iterate.noise * 0
    return [
        np.array([sum((number(c) * y[i] for i, c in e.items()), zero) for e in entries])[pattern]
        for pattern, entries in form.blocks
    ]


def _sparse(rows: fmpq_mat) -> list[Vector]:
    return [{j: c for j, c in enumerate(row) if c} for row in rows.tolist()]


def _form(table: Table, left: Vector, right: Vector) -> Vector:
    total: Vector = {}
    for i, a in left.items():
        for j, b in right.items():
            add_to(total, table.entries[table.pattern[i, j]], a * b)
    return {i: c for i, c in total.items() if c}


def within(table: Table, span: fmpq_mat) -> Table | None:
    rows, pattern = _sparse(span), np.zeros((span.nrows(),) * 2, dtype=int)
    entries: list[Vector] = []
    if sum(map(len, rows)) ** 2 > _MOST_PRODUCTS:
        return None
    for i, j in combinations_with_replacement(range(len(rows)), 2):
        pattern[i, j] = pattern[j, i] = len(entries)
        entries.append(_form(table, rows[i], rows[j]))
    return Table(pattern, entries)


def _plainly_indefinite(matrix: np.ndarray) -> bool:
    """Floating point turns most failures away before exact arithmetic must."""
    diagonal = matrix.diagonal()
    if len(matrix) <= 1:
        return bool((matrix < 0).any())
    if (diagonal < 0).any():
        return True
    unit = np.where(diagonal > 0, diagonal, 1) ** -0.5
    scaled = np.nan_to_num(matrix * unit * unit[:, None])
    return np.linalg.eigvalsh(scaled)[0] < -1e-13


class SosRounder:
    def __init__(self, form: Standard, ranges: Sequence[Range] | None = None) -> None:
        self._form, self._ranges = form, ranges or [None] * len(form.blocks)
        pairs = zip(form.blocks, self._ranges, strict=True)
        self._tables = [within(table, found[1]) if found else table for table, found in pairs]

    def __call__(self, iterate: Iterate, tidy: bool = True) -> SosSide | None:
        """To be `tidy` is to keep the user's unknowns short and free of noise, where it can."""
        form, lacking = self._form, dict(self._form.right)
        free = iterate.free
        if not iterate.precise:
            least = (_NOISE if tidy else 1e-14) * np.abs(free).max(initial=0)
            free = np.where(np.abs(free) > least, free, 0.0)
        values = [to_exact(value) for value in free.tolist()]
        for k, unit in enumerate(form.units if tidy else (), len(values) - len(form.units)):
            if 1e-200 < unit < 1e200 and 1e-100 < abs(free[k]) < 1e100:
                values[k] = to_flint(Fraction(f"{float(free[k]) * float(unit):.{_DIGITS}g}") / unit)
        columns, rooms = (
            list(form.free),
            [max(1.0 if value or not tidy else 1e-6, abs(float(value))) for value in free],
        )
        for column, value in zip(columns, values, strict=True):
            add_to(lacking, column, -value)
        grams: list[fmpq_mat] = []
        places: list[tuple[int, ...]] = []
        for table, gram, found in zip(self._tables, iterate.grams, self._ranges, strict=True):
            if table is None:
                return None
            gram = gram[np.ix_(found[0], found[0])] if found else gram
            if len(gram) == 1:  # there may be very many
                add_to(lacking, table.entries[0], -(value := to_exact(gram.item())))
                places.append((len(grams), 0, 0))
                columns += table.entries
                rooms.append(abs(float(value)))
                grams.append(fmpq_mat([[value]]))
                continue
            gram, flat = (gram + gram.T) / 2, table.pattern.ravel()
            exact, sums = [*map(to_exact, gram.ravel().tolist())], [fmpq(0)] * len(table.entries)
            for k, value in zip(flat.tolist(), exact, strict=True):
                sums[k] += value
            sizes = np.sqrt(np.abs(gram.diagonal().astype(float)))
            room = np.outer(sizes, sizes).ravel()
            order = np.argsort(-room, kind="stable")
            roomiest = order[np.unique(flat[order], return_index=True)[1]].tolist()
            for entry, total, at in zip(table.entries, sums, roomiest, strict=True):
                add_to(lacking, entry, -total)
                places.append((len(grams), *divmod(at, len(gram))))
            columns += table.entries
            rooms += room[roomiest].tolist()
            grams.append(fmpq_mat(*gram.shape, exact))
        changes = _absorb(columns, rooms, lacking, len(values))
        if changes is None:
            return None
        for j, change in changes.items():
            if j < len(values):
                values[j] += change
            else:
                block, a, b = places[j - len(values)]
                grams[block][a, b] += change / 2
                grams[block][b, a] += change / 2
        for matrix in grams:
            if _plainly_indefinite(to_floats(matrix)):
                return None
        return SosSide(values, grams, self._ranges)


def _absorb(
    columns: Sequence[Vector], rooms: Sequence[float], lacking: Vector, first_entry: int
) -> Vector | None:
    """Most rows have a Gram entry that touches no others but earlier ones of the same kind.

    Those are settled by substitution, after the few others are solved for.
    """
    ending: dict[int, list[int]] = {}
    for j in range(first_entry, len(columns)):
        if columns[j]:
            ending.setdefault(max(columns[j]), []).append(j)
    own: dict[int, int] = {}
    for i in sorted(ending):
        usable = [
            j
            for j in ending[i]
            if all(
                k == i or (k in own and abs(c) <= abs(columns[j][i])) for k, c in columns[j].items()
            )
        ]
        if usable:
            own[i] = max(usable, key=lambda j: (-len(columns[j]), rooms[j]))
    changes = correction(
        [{i: c for i, c in column.items() if i not in own} for column in columns],
        rooms,
        {i: c for i, c in lacking.items() if i not in own},
    )
    if changes is None:
        return None
    for j, change in changes.items():
        add_to(lacking, columns[j], -change)
    for i, j in reversed(own.items()):
        if lacking.get(i):
            changes[j] = lacking[i] / columns[j][i]
            add_to(lacking, columns[j], -changes[j])
    return changes


def _kernel_rows(table: Table, pivots: list[int], span: fmpq_mat) -> Iterator[Vector]:
    """The equations on the moments that keep a matrix's range within the span."""
    others = [k for k in range(len(table.pattern)) if k not in pivots]
    for place, k in enumerate(others):
        vector = {p: -span[r, k] for r, p in enumerate(pivots) if span[r, k]} | {k: fmpq(1)}
        yield from (_form(table, vector, {j: fmpq(1)}) for j in (*pivots, *others[place:]))


class MomentRounder:
    def __init__(self, form: Standard, ranges: Sequence[Range] = ()) -> None:
        pairs = zip(form.blocks, ranges, strict=False)
        rows = (row for table, found in pairs if found for row in _kernel_rows(table, *found))
        distinct = {tuple(sorted(row.items())): row for row in rows if row}
        self._form = form
        self._columns: list[Vector] = [{} for _ in range(form.size)]
        for j, row in enumerate([*form.free, *distinct.values()]):
            for i, value in row.items():
                self._columns[i][j] = value

    def __call__(self, iterate: Iterate) -> list[fmpq] | None:
        y = [to_exact(value) for value in iterate.moments.tolist()]
        lacking = dict(enumerate(self._form.gain))
        for column, value in zip(self._columns, y, strict=True):
            add_to(lacking, column, -value)
        sizes = np.abs(iterate.moments.astype(float))
        rooms = sizes + math.sqrt(iterate.noise) * sizes.max(initial=0) + 1e-200
        if (changes := correction(self._columns, rooms.tolist(), lacking)) is None:
            return None
        for i, change in changes.items():
            y[i] += change
        for pattern, entries in self._form.blocks:
            values = [float(sum(c * y[i] for i, c in entry.items())) for entry in entries]
            if _plainly_indefinite(np.array(values)[pattern]):
                return None
        return y
