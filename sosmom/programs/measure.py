"""Measures: unknown ones on semialgebraic sets, and some that are known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from sosmom.algebra.array import PolyArray
from sosmom.algebra.computed import Computed
from sosmom.algebra.constraint import Constraint
from sosmom.algebra.defined import is_plain
from sosmom.algebra.exact_array import ExactArray
from sosmom.algebra.operations import cancelled
from sosmom.algebra.polynomial import Polynomial, as_polynomial, as_variable, is_scalar, scalars_in
from sosmom.algebra.printing import display
from sosmom.algebra.rational import ldl
from sosmom.algebra.scalars import rational
from sosmom.algebra.terms import Monomial, Terms, accumulate
from sosmom.algebra.variable import UNKNOWN, Variable, fresh_key
from sosmom.errors import SosmomTypeError, SosmomValueError
from sosmom.modeling.base import flatten_constraints
from sosmom.modeling.freeze import freeze
from sosmom.programs import known_measures as known
from sosmom.programs.sets import polynomial_constraints


class Moment(Variable):
    """The unknown ∫ monomial dμ."""

    measure: Measure
    monomial: Monomial

    def __reduce__(self) -> tuple[Any, ...]:
        return Moment, (int(self), self.name, UNKNOWN), self.__dict__


class _Combination:
    """Measures can be added, scaled and compared."""

    __array_ufunc__ = None
    variables: tuple[Variable, ...]

    def _terms(self) -> list[tuple[Any, Any]]:
        return [(1, self)]

    def _integral(self, polynomial: Polynomial) -> Any:
        return sum(weight * measure._integral(polynomial) for weight, measure in self._terms())

    def integral(self, integrand: Any = 1) -> Any:
        """∫ integrand: linear in the unknown moments, or for a known measure a number.

        A known measure also takes a program's unknowns, and gives a NumPy array for an array.
        """
        fixed = not any(isinstance(measure, Measure) for _, measure in self._terms())
        if not is_scalar(integrand):
            found = PolyArray.broadcast(self.integral, integrand)
            return ExactArray.of(found) if fixed and not found.variables else found
        polynomial = Polynomial(cancelled(as_polynomial(integrand).terms, anywhere=True))
        if not is_plain(polynomial.terms):
            raise SosmomValueError(
                f"Only real polynomials are integrated, not {str(polynomial)[:80]}."
            )
        other = set(polynomial.variables).difference(self.variables)
        if wrong := [v for v in other if not (fixed and v.domain == UNKNOWN)]:
            raise SosmomValueError(f"{min(wrong)!r} is not a variable of this measure.")
        return self._integral(polynomial)

    @property
    def mass(self) -> Any:
        return self.integral(1)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self
        if not isinstance(other, _Combination):
            raise SosmomTypeError("A measure combines only with measures. Use its .integral(f).")
        return _Sum(self._terms() + other._terms())

    def __mul__(self, factor: Any) -> _Sum:
        return _Sum([(rational(factor) * weight, measure) for weight, measure in self._terms()])

    def __truediv__(self, divisor: Any) -> _Sum:
        return self * (1 / Fraction(rational(divisor)))

    def __sub__(self, other: Any) -> Any:
        return self + other * -1

    def __eq__(self, other: Any) -> Any:
        return MeasureEquation(self - other)

    def __le__(self, other: Any) -> MeasureEquation:
        if not isinstance(other, _Combination):
            raise SosmomTypeError("Compare a measure with a measure, or its .mass with a number.")
        return MeasureEquation(self + _slack(other - self) - other)

    __radd__, __rmul__ = __add__, __mul__
    __hash__ = object.__hash__


class _Sum(_Combination):
    def __init__(self, terms: list[tuple[Any, Any]]) -> None:
        self._members = terms
        shared = set.intersection(*(set(measure.variables) for _, measure in terms))
        self.variables = tuple(sorted(shared))

    def _terms(self) -> list[tuple[Any, Any]]:
        return self._members


@dataclass(frozen=True, repr=False)
class MeasureEquation:
    """Two combinations of measures agree on every polynomial in the variables they share."""

    difference: Any = field(compare=False)
    key: int = field(default_factory=fresh_key)

    __bool__ = Constraint.__bool__

    def __repr__(self) -> str:
        return f"<MeasureEquation in {', '.join(map(repr, self.difference.variables))}>"


class Measure(_Combination):
    """An unknown nonnegative measure on the set where the `support` constraints hold.

    The bounds and domains of x restrict the support too.
    """

    def __init__(self, x: Any, support: Any = (), name: str = "mu") -> None:
        self.variables = _variables(x)
        self.name, self.key = name, fresh_key()
        self.support: Sequence[Constraint] = tuple(polynomial_constraints(support))
        self.problem = freeze("feasibility", None, self.support, self.variables)
        if other := set(self.problem.variables).difference(self.variables):
            raise SosmomValueError(f"The support has {min(other)!r}, but the measure does not.")
        self._moments: dict[Monomial, Moment] = {}

    def _integral(self, polynomial: Polynomial) -> Polynomial:
        for monomial in polynomial.terms:
            if monomial not in self._moments:
                label = display({monomial: 1}).replace("^", "_").replace("*", "_")
                moment = Moment(fresh_key(), f"{self.name}_{label}", UNKNOWN)
                moment.measure, moment.monomial = self, monomial  # type: ignore[attr-defined]
                self._moments[monomial] = moment  # type: ignore[assignment]
        return Polynomial({(self._moments[m],): c for m, c in polynomial.terms.items()})

    def __repr__(self) -> str:
        return f"<Measure {self.name} on {', '.join(map(repr, self.support or self.variables))}>"

    @staticmethod
    def lebesgue(x: Any, lower: Any, upper: Any) -> Any:
        """Lebesgue measure on the box lower ≤ x ≤ upper."""
        variables = _variables(x)
        low, high = (_each(end, len(variables)) for end in (lower, upper))
        if any(a >= b for a, b in zip(low, high, strict=True)):
            raise SosmomValueError("Each lower end of a box must be below its upper end.")
        v = PolyArray(variables)
        return _Known(variables, (v - low) * (high - v) >= 0, partial(known.on_box, low, high))

    @staticmethod
    def lebesgue_ball(x: Any, radius: Any = 1, centre: Any = 0) -> Any:
        """Lebesgue measure on a ball."""
        variables, radius = _variables(x), rational(radius)
        if radius <= 0:
            raise SosmomValueError("The radius must be positive.")
        centre = _each(centre, len(variables))
        inside = ((PolyArray(variables) - centre) ** 2).sum() <= radius**2
        return _Known(variables, inside, partial(known.on_ball, centre, radius))

    @staticmethod
    def dirac(x: Any, point: Any) -> Any:
        """The unit mass at a point."""
        point = _each(point, len(variables := _variables(x)))
        return _Known(variables, PolyArray(variables) == point, partial(known.at_point, point))

    @staticmethod
    def gaussian(x: Any, mean: Any = 0, covariance: Any = 1) -> Any:
        """The normal distribution. `covariance` is a matrix, its diagonal, or one variance."""
        size = len(variables := _variables(x))
        if np.ndim(covariance) == 2:
            matrix = [_each(row, size) for row in PolyArray.entries(covariance)]
        else:
            matrix = np.diag(np.array(_each(covariance, size), dtype=object)).tolist()
        if np.shape(covariance)[:2] not in ((), (1,), (size,), (size, size)) or (
            np.transpose(matrix).tolist() != matrix or ldl(matrix) is None
        ):
            raise SosmomValueError(
                f"The covariance must be a symmetric semidefinite {size}×{size} matrix."
            )
        return _Known(variables, (), partial(known.normal, _each(mean, size), matrix))


def _slack(difference: _Combination) -> Measure:
    """A measure that can equal the difference. It lives only where the positive terms do."""
    larger, shared = [m for weight, m in difference._terms() if weight > 0], difference.variables
    support = larger[0].support if len(larger) == 1 else ()
    support = [c for c in support if all({*p.variables} <= {*shared} for p in c.polynomials)]
    slack = Measure(shared, support, "slack")
    if not all(isinstance(measure, Measure) for measure in larger):
        # A known measure pays no heed to the bounds and domains of its variables.
        problem, stated = slack.problem, set(slack.support)
        slack.problem = replace(
            problem,
            variables=tuple(Variable(int(v), v.name) for v in problem.variables),
            nonnegative=tuple(row for row in problem.nonnegative if row.source in stated),
        )
    return slack


def _variables(x: Any) -> tuple[Variable, ...]:
    return tuple(as_variable(v) for v in scalars_in(x))


def _each(value: Any, count: int) -> list[Any]:
    entries = [rational(entry) for entry in np.ravel(PolyArray.entries(value))]
    if len(entries) not in (1, count):
        raise SosmomValueError(f"Give one number, or one for each of the {count} variables.")
    return entries * (count // len(entries))


class _Known(_Combination):
    def __init__(
        self, variables: tuple[Variable, ...], support: Any, integrals: known.Integrals
    ) -> None:
        self.variables, self.support = variables, tuple(flatten_constraints(support))
        self._integrals = integrals
        self._place: dict[int, int] = {v: k for k, v in enumerate(variables)}
        self._moments: dict[Monomial, Any] = {}

    def _integral(self, polynomial: Polynomial) -> Any:
        total: Terms = {}
        for monomial, c in polynomial.terms.items():
            own = tuple(sorted(self._place[v] for v in monomial if v in self._place))
            if own not in self._moments:
                self._moments[own] = rational(self._integrals(own))
            rest = tuple(v for v in monomial if v not in self._place)
            accumulate(total, {rest: c * self._moments[own]})
        if any(total):
            return Polynomial(total)
        return float(number) if type(number := total.get((), 0)) is Computed else number
