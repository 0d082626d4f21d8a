"""The objective and the feasible set of a problem in one or two variables, at sample points.

Polynomials are evaluated exactly and rounded afterwards: in floating point, one of high degree
or far from the origin would be drawn as noise.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy

from sosmom.algebra import calculus
from sosmom.algebra.defined import definitions, is_plain
from sosmom.algebra.terms import Terms
from sosmom.errors import SosmomValueError
from sosmom.modeling.problem import Problem

Point = Sequence[Any]  # for each variable a number or an array; they broadcast

_MOST_VALUES = 120  # of an integer variable, that are drawn


def _integers(coordinate: Any) -> tuple[np.ndarray, int]:
    """Floats as whole numbers over one denominator."""
    ratios = [c.as_integer_ratio() for c in np.ravel(coordinate).astype(float).tolist()]
    unit = max((q for _, q in ratios), default=1)
    whole = np.array([p * (unit // q) for p, q in ratios], dtype=object)
    return whole.reshape(np.shape(coordinate) or 1), unit


def evaluate(terms: Terms, point: Point) -> np.ndarray:
    """Other expressions than polynomials are in floats, and NaN where they are not defined."""
    if not is_plain(terms):
        arrays = np.broadcast_arrays(*(np.atleast_1d(c).astype(float) for c in point))
        return calculus.values(terms, dict(enumerate(arrays))) + 0 * arrays[0]
    (xs, x_unit), (ys, y_unit) = map(_integers, [*point, 0][:2])
    common = math.lcm(*(c.denominator for c in terms.values()))
    x_top, y_top = (max((m.count(i) for m in terms), default=0) for i in (0, 1))
    rows: dict[int, Any] = defaultdict(int)
    for monomial, c in terms.items():
        i, j = monomial.count(0), monomial.count(1)
        rows[j] = rows[j] + int(c * common) * x_unit ** (x_top - i) * xs**i
    total = np.zeros(np.broadcast_shapes(xs.shape, ys.shape), dtype=object)
    for j, row in rows.items():
        total = total + row * (ys**j * y_unit ** (y_top - j))
    try:
        return (total / (common * x_unit**x_top * y_unit**y_top)).astype(float)
    except OverflowError:
        raise SosmomValueError("The values are too large to draw. Give narrower limits.") from None


def _size(terms: Terms, point: Point) -> Any:
    """What an error in the last digits of the point is measured against."""
    return evaluate({m: abs(c) for m, c in terms.items()}, [np.abs(c) for c in point])


class Sampler:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._symbols = sympy.symbols("x y")

    @cached_property
    def _equalities(self) -> list[Any]:
        """Without repeated factors, so that they change sign where they vanish."""
        return [
            sympy.Poly.from_dict(
                {(m.count(0), m.count(1)): sympy.Rational(c) for m, c in row.terms.items()},
                *self._symbols,
            ).sqf_part()
            for row in self.problem.zero
            if row.terms and is_plain(row.terms)
        ]

    @cached_property
    def curves(self) -> list[Terms]:
        return [
            {(0,) * i + (1,) * j: Fraction(c.p, c.q) for (i, j), c in h.terms()}
            for h in self._equalities
        ] + [row.terms for row in self.problem.zero if not is_plain(row.terms)]

    def discrete(self, i: int) -> bool:
        return self.problem.values(i) is not None

    def axis(self, i: int, ends: np.ndarray, count: int) -> np.ndarray:
        """Where to sample variable i: evenly, or at its values, thinned if they are many."""
        values, (low, high) = self.problem.values(i), ends
        if values is None:
            return np.linspace(low, high, count)
        if isinstance(values, range):
            values = range(max(values.start, math.ceil(low)), min(values.stop, int(high) + 1))
            values = values[:: 1 + len(values) // _MOST_VALUES]
        return np.array([value for value in values if low <= value <= high], dtype=float)

    def denominator(self, point: Point) -> np.ndarray:
        """It changes sign at the objective's poles."""
        total = evaluate({(): 1}, point)
        for each in definitions(self.problem.objective):
            if each.function == "divide":
                total = total * np.sign(evaluate(each.arguments[1], point))
        return total

    def objective(self, point: Point) -> np.ndarray:
        """NaN at a pole."""
        return evaluate(self.problem.objective, point)

    def margins(self, point: Point, slack: float = 0.0) -> list[np.ndarray]:
        """For each inequality its value, and for each matrix its least eigenvalue."""
        found = [
            evaluate(row.terms, point) + (slack and slack * _size(row.terms, point))
            for row in self.problem.nonnegative
        ]
        for each in definitions(m for terms in self.problem.expressions for m in terms):
            found += [evaluate(each.arguments[0], point)] if each.function == "power" else []
        found = [
            np.where(np.isnan(g), -np.abs(np.nan_to_num(g)).max(initial=0) - 1, g) for g in found
        ]
        for matrix in self.problem.matrices:
            entries = np.array([[evaluate(t, point) for t in row] for row in matrix.entries])
            values = np.linalg.eigvalsh(np.moveaxis(np.nan_to_num(entries), (0, 1), (-2, -1)))
            found.append(values[..., 0] + max(slack, 1e-14) * np.abs(values).max(axis=-1))
        return found

    def inside(self, point: Point, slack: float = 0.0) -> np.ndarray:
        """Where the inequalities hold."""
        everywhere = evaluate({}, point) == 0
        return reduce(np.logical_and, (g >= 0 for g in self.margins(point, slack)), everywhere)

    def feasible(self, point: Point) -> np.ndarray:
        """Where all constraints hold exactly."""
        zeros = (evaluate(h, point) == 0 for h in self.curves)
        return reduce(np.logical_and, zeros, self.inside(point))

    def crossings(self, i: int, samples: np.ndarray, other: int) -> np.ndarray | None:
        """Where the equalities that are not polynomial change sign, if there are any."""
        point = [samples, other] if i == 0 else [other, samples]
        if not (curves := [h for h in self.curves if not is_plain(h)]):
            return None
        signs = [np.sign(evaluate(h, point)) for h in curves]
        changes = np.all([s[1:] * s[:-1] <= 0 for s in signs], axis=0)
        return samples[1:][changes & self.inside(point)[1:]]

    def roots(self, i: int, other: int = 0) -> np.ndarray | None:
        """The feasible values of variable i when the other is fixed, if equalities pin it."""
        cuts = [h.eval(self._symbols[1 - i], other) for h in self._equalities]
        if all(cut.is_zero for cut in cuts):
            return None
        common = reduce(sympy.gcd, cuts)
        found = np.array([float(root.evalf(20)) for root in common.sqf_part().real_roots()])
        point = [found, other] if i == 0 else [other, found]
        return found[self.inside(point, slack=1e-14)]
