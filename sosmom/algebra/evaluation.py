"""The values of polynomials at what a user gives: one point, or an array of points."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from sosmom.algebra import calculus
from sosmom.algebra import terms as sparse
from sosmom.algebra.computed import Computed
from sosmom.algebra.defined import beneath, is_plain
from sosmom.algebra.printing import display
from sosmom.algebra.scalars import as_float, rational
from sosmom.algebra.terms import Monomial, Terms
from sosmom.algebra.variable import UNKNOWN
from sosmom.errors import SosmomKeyError, SosmomValueError


def leaves_unknowns(terms: Terms, point: Mapping[int, Any]) -> bool:
    """Whether unknowns of a program have no value. Any other variable must have one."""
    missing = [v for v in beneath(terms) if v not in point]
    if others := [v for v in missing if v.domain != UNKNOWN]:
        raise SosmomKeyError(
            f"No value for the variable {others[0]!r}. Give one, or use subs to replace "
            "only some variables."
        )
    return bool(missing)


def at_point(terms: Terms, point: Mapping[int, Any]) -> Any:
    """A result's polynomial gives a float, unless some coordinate is a fraction."""
    try:
        found = calculus.value(terms, point)
    except OverflowError:  # a float met a number beyond its range; the value may yet be within it
        exact = {m: rational(c) for m, c in terms.items()}
        found = as_float(calculus.value(exact, {v: rational(point[v]) for v in beneath(exact)}))
    if not is_plain(terms) and math.isnan(abs(found)):
        raise SosmomValueError(f"{display(terms)[:200]} is not defined at this point.")
    if type(found) is Computed:
        exactly = any(isinstance(x, Fraction) for x in point.values())
        return Fraction(found) if exactly else as_float(found)
    return found


def in_unknowns(terms: Terms, points: Mapping[int, Sequence[Any]], count: int) -> list[Terms]:
    """What is left at each of so many points, exactly."""
    columns = {v: [rational(x) for x in column] for v, column in points.items()}
    if not is_plain(terms):
        images = ({v: sparse.constant(xs[k]) for v, xs in columns.items()} for k in range(count))
        return [calculus.substituted(terms, image) for image in images]
    powers: dict[Monomial, list[Any]] = {(): [1] * count}
    totals: list[Terms] = [{} for _ in range(count)]
    for monomial, c in terms.items():
        given = tuple(v for v in monomial if v in columns)
        for end, v in enumerate(given, 1):
            if given[:end] not in powers:
                pairs = zip(powers[given[: end - 1]], columns[v], strict=True)
                powers[given[:end]] = [a * b for a, b in pairs]
        rest = tuple(v for v in monomial if v not in columns)
        for total, x in zip(totals, powers[given], strict=True):
            sparse.accumulate(total, {rest: x}, c)
    return totals


def at_points(terms: Terms, points: Mapping[int, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """NaN where the expression is not defined."""
    return calculus.values(terms, {v: x.astype(float) for v, x in points.items()}) + np.zeros(shape)
