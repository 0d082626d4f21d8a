"""The assembler: plans become the sparse data of one SDP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sosmom.algebra.terms import Monomial, Terms, graded
from sosmom.budget import checkpoint
from sosmom.relax.plan import Plan
from sosmom.solvers.sdp import Answer, Block, Sdp


class Form(NamedTuple):
    """constant + Σ L_k(parts[k]), where L_k is the functional of plan k."""

    parts: dict[int, Terms]
    constant: float = 0.0


class Part(NamedTuple):
    """What a solver's answer says about one plan."""

    moments: dict[Monomial, float]
    grams: list[np.ndarray]  # one for each localizer
    multipliers: list[Terms]  # one for each ideal


@dataclass(frozen=True)
class Assembly:
    sdp: Sdp
    plans: tuple[Plan, ...]
    columns: tuple[dict[Monomial, int], ...]

    def read(self, answer: Answer) -> tuple[list[Part], np.ndarray]:
        """The answer plan by plan, and the multipliers of the extra equalities."""
        parts, block, row = [], 0, 0
        y, free = answer.moments.tolist(), answer.multipliers.tolist()
        for plan, columns in zip(self.plans, self.columns, strict=True):
            multipliers = []
            for ideal in plan.ideals:
                values = free[row : row + len(ideal.monomials)]
                multipliers.append(dict(zip(ideal.monomials, values, strict=False)))
                row += len(ideal.monomials)
            grams = list(answer.grams[block : block + len(plan.localizers)])
            block += len(plan.localizers)
            parts.append(Part({m: y[k] for m, k in columns.items() if y}, grams, multipliers))
        return parts, answer.multipliers[row:]


class _Rows:
    """Collects sparse rows over columns that are numbered as they first appear."""

    def __init__(self, columns: list[dict[Monomial, int]], counter: list[int]) -> None:
        self._columns, self._counter = columns, counter
        self._indices: list[int] = []
        self._data: list[float] = []
        self._ends = [0]

    def __len__(self) -> int:
        return len(self._ends) - 1

    def extend(self, plan: int, terms: Terms) -> None:
        checkpoint()
        columns = self._columns[plan]
        for monomial in terms:
            column = columns.get(monomial)
            if column is None:
                column = columns[monomial] = self._counter[0]
                self._counter[0] += 1
            self._indices.append(column)
        self._data.extend(terms.values())

    def add(self, plan: int, terms: Terms) -> None:
        self.extend(plan, terms)
        self._ends.append(len(self._data))

    def add_form(self, form: Form) -> None:
        for plan, terms in form.parts.items():
            self.extend(plan, terms)
        if form.constant:
            self._indices.append(0)
            self._data.append(form.constant)
        self._ends.append(len(self._data))

    def matrix(self, renumber: np.ndarray) -> csr_array:
        data = np.array(self._data, dtype=float)
        matrix = csr_array(
            (data, renumber[self._indices], self._ends), shape=(len(self), len(renumber))
        )
        matrix.sum_duplicates()
        return matrix


def assemble(
    plans: Sequence[Plan], cost: Form, equalities: Sequence[Form] = (), unit_mass: bool = False
) -> Assembly:
    """With `unit_mass`, the first plan's L(1) is the constant 1 and no unknown."""
    columns: list[dict[Monomial, int]] = [{} for _ in plans]
    if unit_mass:
        columns[0][()] = 0
    counter = [1]
    forms, zero, objective = (_Rows(columns, counter) for _ in range(3))
    blocks = []
    patterns: dict[bytes, np.ndarray] = {}
    for k, plan in enumerate(plans):
        ring = plan.ring
        tables: dict[tuple[Monomial, ...], tuple[np.ndarray, list[Terms]]] = {}
        for localizer in plan.localizers:
            if localizer.basis not in tables:
                pattern, products = ring.table(localizer.basis)
                tables[localizer.basis] = patterns.setdefault(pattern.tobytes(), pattern), products
            pattern, products = tables[localizer.basis]
            blocks.append(Block(pattern, len(forms)))
            for entry in localizer.entries(ring, products):
                forms.add(k, entry)
        for ideal in plan.ideals:
            for monomial in ideal.monomials:
                zero.add(k, ring.multiply(ideal.terms, {monomial: 1}))
    for form in equalities:
        zero.add_form(form)
    objective.add_form(cost)

    renumber, following = np.zeros(counter[0], dtype=np.intp), 1
    for table in columns:
        for monomial in sorted(table, key=graded):
            if table[monomial]:
                renumber[table[monomial]] = table[monomial] = following
                following += 1
    vector = objective.matrix(renumber).toarray().ravel()
    sdp = Sdp(vector, forms.matrix(renumber), tuple(blocks), zero.matrix(renumber))
    return Assembly(sdp, tuple(plans), tuple(columns))
