"""The numbers that users write, turned into exact rationals."""

from __future__ import annotations

import math
import sys
from decimal import Decimal
from fractions import Fraction
from numbers import Number, Rational
from typing import Any

import numpy as np

from sosmom.algebra.printing import format_number
from sosmom.algebra.terms import exact
from sosmom.algebra.variable import Variable
from sosmom.errors import SosmomTypeError, SosmomValueError

MAX_DECIMAL_EXPONENT = 5000


def is_sympy(value: Any) -> bool:
    """Whether a value is a SymPy expression, found without importing SymPy."""
    return hasattr(value, "free_symbols") and hasattr(value, "is_number")


def is_number(value: Any) -> bool:
    """Whether a value is a scalar number of any type, usable as a coefficient or not."""
    if isinstance(value, (int, float, Number, np.bool_)):
        return not isinstance(value, Variable)
    return is_sympy(value) and bool(value.is_number)


def infinite_sign(value: Any) -> int:
    """1 for +∞, −1 for −∞ and 0 for anything else."""
    if not is_number(value) or (isinstance(value, Decimal) and value.is_nan()):
        return 0
    return int(value == math.inf) - int(value == -math.inf)


def as_float(value: Any) -> float:
    """The nearest float, or an error that names the number."""
    try:
        return float(value)
    except OverflowError:
        raise SosmomValueError(
            f"The number {format_number(value, 6)} is beyond the range of floats. "
            "Rescale the model."
        ) from None


def rational(value: Any) -> int | Fraction:
    """A finite real number as an int or a Fraction. A float stands for the decimal it prints as."""
    if type(value) is int:
        return value
    if type(value) is Fraction and type(value.numerator) is type(value.denominator) is int:
        return value.numerator if value.denominator == 1 else value
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() and abs(value) < 1e15 else exact(value)
    if not is_number(value):
        raise SosmomTypeError(f"Expected a real number, but got {type(value).__name__}.")
    if isinstance(value, np.bool_):
        return int(value)
    if isinstance(value, Rational):
        return exact(Fraction(int(value.numerator), int(value.denominator)))
    if isinstance(value, np.floating) and np.isfinite(value):
        return exact(str(value))
    if isinstance(value, Decimal) and value.is_finite():
        if abs(value.adjusted()) > MAX_DECIMAL_EXPONENT:
            raise SosmomValueError(f"The number {value} is out of range. Rescale the model.")
        return exact(value)
    if is_sympy(value) and value.is_real:
        if sys.float_info.min <= abs(near := float(value)) < math.inf:
            return exact(near)
        return rational(Decimal(str(value.evalf(15)))) if value.is_nonzero else 0
    if isinstance(value, (complex, np.complexfloating)) or (is_sympy(value) and value.is_complex):
        raise SosmomValueError(
            f"The number {value} is complex, and must be real here. Take its real part."
        )
    raise SosmomValueError(
        f"The number {value} is not finite, and coefficients must be. Check the data for NaN and "
        "infinity; infinity is allowed only as a bound that says nothing, as in x <= inf."
    )
