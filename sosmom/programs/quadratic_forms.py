"""Quadratics in a program's unknowns, as exact matrices."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq_mat
from scipy.cluster.hierarchy import DisjointSet

from sosmom.algebra.rational import to_flint
from sosmom.algebra.terms import Terms, support
from sosmom.programs.linear import to_floats


def components(quadratic: Terms) -> list[Terms]:
    """Parts of a quadratic form that share no unknown."""
    joined = DisjointSet(support(quadratic))
    for monomial in quadratic:
        joined.merge(*monomial)
    parts: dict[int, Terms] = {}
    for monomial, c in quadratic.items():
        parts.setdefault(joined[monomial[0]], {})[monomial] = c
    return list(parts.values())


def form_of(terms: Terms, unknowns: Sequence[int], with_one: bool = False) -> fmpq_mat:
    """The symmetric matrix over the unknowns, and then perhaps the constant 1."""
    place, size = {j: k for k, j in enumerate(unknowns)}, len(unknowns) + with_one
    form = fmpq_mat(size, size)
    for monomial, c in terms.items():
        i, j = (*map(place.__getitem__, monomial), size - 1, size - 1)[:2]
        form[i, j] += to_flint(Fraction(c)) / 2
        form[j, i] += to_flint(Fraction(c)) / 2
    return form


def nearly_least(form: fmpq_mat, linear: Sequence[Any]) -> list[Fraction]:
    """A point near the minimiser of aᵀ·form·a + linear·a, about which nothing large cancels."""
    matrix = to_floats(form)
    unit = np.abs(matrix.diagonal()).clip(1e-300) ** -0.5
    scaled = np.nan_to_num(matrix * unit * unit[:, None])
    found = np.linalg.lstsq(scaled, np.array(linear, dtype=float) * unit / -2, rcond=1e-12)[0]
    return [Fraction(f"{c:.9g}") for c in np.nan_to_num(found * unit, posinf=0, neginf=0)]
