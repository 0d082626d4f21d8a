"""The integrals of monomials for the measures that are known."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from sosmom.algebra import terms as algebra
from sosmom.algebra.scalars import rational
from sosmom.algebra.terms import Monomial, is_even, powers

Integrals = Callable[[Monomial], Any]  # of a monomial in the measure's variables, by their places


def on_box(lower: Sequence[Any], upper: Sequence[Any], monomial: Monomial) -> Any:
    exponents = (monomial.count(i) + 1 for i in range(len(lower)))
    return math.prod(
        Fraction(b**e - a**e, e) for a, b, e in zip(lower, upper, exponents, strict=True)
    )


def on_ball(centre: Sequence[Any], radius: Any, monomial: Monomial) -> Any:
    """π is rounded to a float."""
    size, mean = len(centre), Fraction(0)
    shifted = (algebra.add({(i,): radius}, algebra.constant(centre[i])) for i in monomial)
    for m, value in algebra.product(shifted).items():
        if is_even(m):
            top = math.prod(math.prod(range(1, e, 2)) for _, e in powers(m))
            mean += value * Fraction(top, math.prod(range(size + 2, size + len(m) + 1, 2)))
    volume = math.prod(2 * rational(math.pi) / k for k in range(size, 1, -2)) * (1 + size % 2)
    return mean * radius**size * volume


def at_point(point: Sequence[Any], monomial: Monomial) -> Any:
    return math.prod(point[i] for i in monomial)


def normal(mean: Sequence[Any], covariance: Sequence[Sequence[Any]], monomial: Monomial) -> Any:
    """E[x_i·f] = mean_i·E[f] + Σ covariance_ij·E[∂f/∂x_j], by Stein's lemma."""

    @cache
    def expected(m: Monomial) -> Any:
        if not m:
            return 1
        i, rest = m[0], m[1:]
        slopes = algebra.partial_derivatives({rest: 1})
        spread = sum(
            covariance[i][j] * c * expected(k)
            for j, terms in slopes.items()
            if covariance[i][j]
            for k, c in terms.items()
        )
        return spread + (mean[i] and mean[i] * expected(rest))

    return expected(monomial)
