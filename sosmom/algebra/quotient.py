"""Quotients of polynomials, which a model can have as its objective."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NoReturn

from sosmom.algebra import typeset
from sosmom.algebra.scalars import as_float, rational
from sosmom.errors import SosmomTypeError

if TYPE_CHECKING:
    from sosmom.algebra.polynomial import Polynomial


def _parts(value: Any) -> tuple[Any, Any]:
    return (value.numerator, value.denominator) if isinstance(value, Quotient) else (value, 1)


class Quotient:
    """What ``p / q`` gives when q is not constant. Common factors are not cancelled."""

    __array_ufunc__ = None

    def __init__(self, numerator: Polynomial, denominator: Polynomial) -> None:
        self.numerator, self.denominator = numerator, denominator

    def __add__(self, other: Any) -> Any:
        top, bottom = _parts(other)
        if self.denominator.equals(bottom):
            return (self.numerator + top) / bottom
        return (self.numerator * bottom + top * self.denominator) / (self.denominator * bottom)

    def __mul__(self, other: Any) -> Any:
        top, bottom = _parts(other)
        return (self.numerator * top) / (self.denominator * bottom)

    def __truediv__(self, other: Any) -> Any:
        top, bottom = _parts(other)
        return (self.numerator * bottom) / (self.denominator * top)

    def __rtruediv__(self, other: Any) -> Any:
        return (self.denominator * other) / self.numerator

    def __neg__(self) -> Quotient:
        return Quotient(-self.numerator, self.denominator)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __pow__(self, exponent: Any) -> Any:
        return self.numerator**exponent / self.denominator**exponent

    __radd__, __rmul__ = __add__, __mul__

    def __ge__(self, other: Any) -> NoReturn:
        raise SosmomTypeError(
            "A quotient can be an objective, but not a constraint. Multiply through by the "
            "denominator, or for p/q add a variable t with t*q == p."
        )

    __le__ = __lt__ = __gt__ = __eq__ = __ge__
    __hash__ = object.__hash__

    def subs(self, images: Mapping[Any, Any]) -> Any:
        return self.numerator.subs(images) / self.denominator.subs(images)

    def evaluate(self, values: Mapping[Any, Any]) -> float:
        top, bottom = self.numerator(values), self.denominator(values)
        try:
            return top / bottom
        except OverflowError:
            return as_float(Fraction(rational(top), rational(bottom)))

    __call__ = evaluate

    def __repr__(self) -> str:
        return f"({self.numerator})/({self.denominator})"

    def _repr_latex_(self) -> str:
        return typeset.displayed(typeset.quotient(_parts(self)))
