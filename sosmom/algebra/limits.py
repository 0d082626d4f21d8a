"""How large the Python API lets a model grow, and the errors for going beyond that."""

from __future__ import annotations

import math
from collections.abc import Iterable

from sosmom.algebra.printing import format_number
from sosmom.errors import SosmomValueError

MAX_DEGREE = 10_000_000
MAX_DIGITS = 10_000_000  # of a coefficient that a power or a product makes
MAX_NEW = 10_000_000  # variables or monomials from one call
MAX_ENTRIES = 30_000_000  # of an array
# Both are for one operation, and count a term by its `weight`.
MAX_TERMS = 30_000_000
MAX_PRODUCTS = 200_000_000

_COUNTLESS = 10**18


def weight(degree: float, bits: float = 0) -> float:
    """The time and memory that a term takes, in units of a small one."""
    return 1 + degree / 16 + bits / 2000


def choices(kinds: int, count: int) -> int:
    """The monomials of degree at most `count` in `kinds` variables, or a number past all limits."""
    total, larger = 1, max(kinds, count)
    for k in range(1, min(kinds, count) + 1):
        if (total := total * (larger + k) // k) > _COUNTLESS:
            return _COUNTLESS
    return total


def _shown(number: int) -> str:
    return f"{number:,}" if number < _COUNTLESS else format_number(number, 3)


def require_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise SosmomValueError(
            f"The degree {_shown(degree)} is above the limit of {MAX_DEGREE:,}. "
            "Check the exponents."
        )


def require_bits(bits: float) -> None:
    if bits * math.log10(2) > MAX_DIGITS:
        raise SosmomValueError(
            f"A coefficient would be longer than the limit of {MAX_DIGITS:,} digits. "
            "Check the exponents, or rescale the model."
        )


def require_shape(shape: Iterable[int], limit: int = MAX_ENTRIES, what: str = "entries") -> None:
    if (size := math.prod(max(1, int(n)) for n in shape)) > limit:
        raise SosmomValueError(
            f"An array of {_shown(size)} {what} is above the limit of {limit:,}. Check the shapes."
        )


def fits(products: float, terms: float) -> bool:
    return products <= MAX_PRODUCTS and terms <= MAX_TERMS


def require_fit(products: float, terms: float, what: str) -> None:
    if not fits(products, terms):
        raise SosmomValueError(
            f"This {what} is too large to multiply out: the limits are {MAX_TERMS:,} terms and "
            f"{MAX_PRODUCTS:,} products of terms, and long terms count several times. Give a "
            "bracket a variable of its own, defined by an equality."
        )


def require_monomials(variables: int, least: int, most: int) -> None:
    """For the list of all monomials with degrees from `least` to `most`, in some variables."""
    require_degree(most)
    count = size = 0.0
    for degree in range(most, least - 1, -1):
        count += (new := choices(variables - 1, degree))
        size += new * weight(degree)
        if count > MAX_NEW or size > MAX_TERMS:
            raise SosmomValueError(
                f"The monomials of degree up to {most:,} in {variables:,} variables are above the "
                f"limit of {MAX_NEW:,}, or fewer if they are long. Lower the degree."
            )
