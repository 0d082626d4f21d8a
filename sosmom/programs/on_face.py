"""Solves a program again within given ranges of its Gram matrices, where it has an interior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq_mat
from scipy.sparse import csr_array

from sosmom.context import Context
from sosmom.programs.linear import Vector, independent, to_floats
from sosmom.programs.rounding import Range, within
from sosmom.programs.standard import Iterate, Standard
from sosmom.programs.whitening import whitening
from sosmom.solvers import dispatch
from sosmom.solvers.sdp import Block, Sdp

_MOST_ENTRIES = 400_000  # of the matrix whose independent rows are found exactly


def _well_conditioned(rows: Sequence[Vector], width: int) -> np.ndarray:
    """The equations as columns, after one of zeros. One with tiny terms binds as much as any."""
    matrix = fmpq_mat(len(rows), width)
    for k, row in enumerate(rows):
        for j, value in row.items():
            matrix[k, j] = value
    values = np.linalg.svd(to_floats(matrix), compute_uv=False) if rows else np.ones(1)
    if values[-1] < 1e-6 * values[0] and (found := whitening(matrix * matrix.transpose())):
        matrix = found[1] * matrix
    return np.vstack([np.zeros(width), to_floats(matrix)]).T


def on_face(
    form: Standard, ranges: Sequence[Range], like: Iterate, context: Context
) -> tuple[Iterate, Iterate] | None:
    """The best SOS side there, and one deep inside. They keep the moments of `like`."""
    pairs = zip(form.blocks, ranges, strict=True)
    tables = [within(table, found[1]) if found else table for table, found in pairs]
    entries = [entry for table in tables if table for entry in table.entries]
    if None in tables or form.size * (len(entries) + len(form.free)) > _MOST_ENTRIES:
        return None
    rows: list[Vector] = [{} for _ in range(form.size)]
    for j, column in enumerate((*entries, *form.free, form.right)):
        for i, value in column.items():
            rows[i][j] = value
    data = _well_conditioned(
        [rows[i] for i in independent(rows)[0]], len(entries) + len(form.free) + 1
    )
    starts = np.cumsum([0, *(len(table.entries) for table in tables if table)]).tolist()
    blocks = [
        Block(t.pattern, start) for t, start in zip(tables, starts, strict=False) if t and t.entries
    ]
    found = []
    for aims in (True, False) if any(form.gain) else (False,):
        data[len(entries) : -1, 0] = [-float(g) * aims for g in form.gain]
        sdp = Sdp(
            data[-1],
            csr_array(data[: len(entries)]),
            (*blocks,),
            csr_array(data[len(entries) : -1]),
        )
        settings = replace(context.settings(1e-10), careful=True)
        answer = dispatch.solve(sdp, "moment", settings, context.threads)
        if answer.kind != "solution" or not all(np.isfinite(g).all() for g in answer.grams):
            return None
        own, grams = iter(answer.grams), []
        for each in ranges:
            gram = np.zeros((0, 0)) if each and not each[0] else next(own)
            grams.append((span := to_floats(each[1])).T @ gram @ span if each else gram)
        free = answer.multipliers if len(answer.multipliers) else np.zeros(len(form.free))
        found.append(Iterate("solution", free, grams, like.moments.astype(float), 1e-10))
    return found[0], found[-1]
