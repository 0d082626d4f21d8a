"""Polynomials whose coefficients are affine in a program's unknowns."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sosmom.algebra.array import PolyArray
from sosmom.algebra.limits import require_monomials
from sosmom.algebra.polynomial import Polynomial, as_polynomial, as_variable, is_scalar, scalars_in
from sosmom.algebra.scalars import rational
from sosmom.algebra.variable import UNKNOWN
from sosmom.claims.programs.equations import Affine, Row, coefficients
from sosmom.errors import SosmomKeyError, SosmomValueError


def monomials(x: Any, degree: int, min_degree: int = 0) -> PolyArray:
    """The vector of all monomials in x with degrees from `min_degree` to `degree`."""
    if not isinstance(degree, (int, np.integer)) or degree < 0:
        raise SosmomValueError(f"The degree must be a nonnegative integer, not {degree!r}.")
    variables = sorted({as_variable(v) for v in scalars_in(x)})
    least = max(0, math.ceil(min_degree))
    most = int(degree) if variables else 0
    require_monomials(len(variables), least, most)
    found = (m for d in range(least, most + 1) for m in combinations_with_replacement(variables, d))
    return PolyArray([Polynomial({m: 1}) for m in found])


def split(polynomial: Polynomial) -> Affine:
    """The polynomial that each unknown multiplies."""
    parts: Affine = defaultdict(dict)
    for monomial, coefficient in polynomial.terms.items():
        variables: Any = monomial
        unknowns = [v for v in variables if v.domain == UNKNOWN]
        if len(unknowns) > 1:
            names = " and ".join(dict.fromkeys(map(repr, unknowns)))
            raise SosmomValueError(
                f"The expression is not affine in {names}: it has the product "
                f"{'*'.join(map(repr, unknowns))}. Fix one factor, and alternate or bisect on it."
            )
        rest = tuple(v for v in variables if v.domain != UNKNOWN) if unknowns else monomial
        parts[unknowns[0] if unknowns else None][rest] = rational(coefficient)
    return dict(parts)


def number(polynomial: Polynomial, what: str, remedy: str) -> Row:
    rows = coefficients(split(polynomial))
    if any(rows):
        raise SosmomValueError(f"{what} still depends on {max(rows)[0]!r}. {remedy}")
    return rows.get((), {})


def put_in(values: Mapping[Any, float], expression: Any) -> Any:
    """An expression with the unknowns' values: numbers if no variable is left."""
    if not is_scalar(expression):
        entries = PolyArray.entries(expression)
        flat = [put_in(values, entry) for entry in entries.flat]
        symbolic = any(isinstance(entry, Polynomial) for entry in flat)
        return (PolyArray(flat) if symbolic else np.array(flat)).reshape(entries.shape)
    total: dict[Any, float] = defaultdict(float)
    for monomial, value in as_polynomial(expression).terms.items():
        variables: Any = monomial
        for v in variables:
            if v.domain == UNKNOWN and v not in values:
                raise SosmomKeyError(f"This result has no value for {v!r}. Check its status.")
            value = value * values.get(v, 1.0)
        total[tuple(v for v in variables if v.domain != UNKNOWN)] += float(value)
    return Polynomial({m: c for m, c in total.items() if c}) if any(total) else total[()]
