"""Quotients, roots, absolute values and the like, of terms.

No simplification here makes an expression defined where it was not, but that 0·f and 0/f are 0.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from sosmom.algebra import remembered
from sosmom.algebra import terms as sparse
from sosmom.algebra.defined import (
    Defined,
    alone,
    as_complex,
    definitions,
    is_plain,
    is_real,
    leading,
    real_and_imaginary,
    reduced,
)
from sosmom.algebra.expansion import require_power, require_product
from sosmom.algebra.long_sums import sum_of_squares
from sosmom.algebra.printing import format_number
from sosmom.algebra.terms import ONE, Monomial, Terms, exact, highest_first, is_even
from sosmom.errors import SosmomValueError

MAX_ROOT = 100  # the denominator of an exponent


def _new(function: str, arguments: Sequence[Terms], exponent: Any = None, times: Any = 1) -> Terms:
    return {(Defined(function, arguments, exponent),): exact(times)}


def product(a: Terms, b: Terms) -> Terms:
    require_product(a, b)
    return reduced(remembered.multiply(a, b))


def require_real(terms: Terms, what: str) -> Terms:
    real, imaginary = real_and_imaginary(terms)
    if imaginary:
        raise SosmomValueError(
            f"{what} is complex, and must be real. Take its real part, or its absolute value."
        )
    return real


def conjugate(terms: Terms) -> Terms:
    real, imaginary = real_and_imaginary(terms)
    return as_complex(real, sparse.scale(imaginary, -1))


def _has_one_sign(terms: Terms) -> bool:
    """Whether a polynomial plainly has no zero."""
    first = terms.get((), 0)
    return is_plain(terms) and all(c * first > 0 and is_even(m) for m, c in terms.items())


def exact_quotient(top: Terms, bottom: Terms) -> Terms | None:
    """None if the division leaves a remainder."""
    head = min(bottom, key=highest_first)
    rest, waiting, total = dict(top), sorted(map(highest_first, top)), {}
    while waiting:
        if (monomial := heapq.heappop(waiting)[1]) not in rest:
            continue
        factors = list(monomial)
        for i in head:
            if i not in factors:
                return None
            factors.remove(i)
        total[tuple(factors)] = share = rest.pop(monomial) / Fraction(bottom[head])
        step = sparse.multiply({tuple(factors): share}, bottom)
        step.pop(monomial, None)
        sparse.accumulate(rest, step, -1)
        for m in step:
            heapq.heappush(waiting, highest_first(m))
    return total


def quotient(top: Terms, bottom: Terms) -> Terms:
    if not bottom:
        raise SosmomValueError("Division of a polynomial by zero. Check the data.")
    if not (top and any(bottom)):
        return top and remembered.scale(top, Fraction(1) / bottom[()])
    if not is_real(bottom):
        return quotient(product(top, conjugate(bottom)), sum_of_squares(real_and_imaginary(bottom)))
    if not is_real(top):
        return as_complex(*(quotient(part, bottom) for part in real_and_imaginary(top)))
    if _has_one_sign(bottom) and (whole := exact_quotient(top, bottom)) is not None:
        return whole
    if len(top) > 1 and leading(top) < 0:
        return sparse.scale(quotient(remembered.scale(top, -1), bottom), -1)
    above, below = (exact(*terms.values()) if len(terms) == 1 else 1 for terms in (top, bottom))
    parts = [dict.fromkeys(terms, 1) if len(terms) == 1 else terms for terms in (top, bottom)]
    return _new("divide", parts, times=Fraction(above, below))


def cancelled(terms: Terms, anywhere: bool = False) -> Terms:
    """With p for q·(p/q), where q has no zero. `anywhere`, that is not asked."""
    for each in reversed(definitions(terms)):
        if each.function != "divide" or not (anywhere or _has_one_sign(each.arguments[1])):
            continue
        by_power: dict[int, Terms] = defaultdict(dict)
        for m, c in terms.items():
            by_power[m.count(each)][tuple(i for i in m if i != each)] = c
        (top, bottom), changed = each.arguments, False
        for k in range(max(by_power, default=0), 0, -1):
            if by_power[k] and (rest := exact_quotient(by_power[k], bottom)) is not None:
                sparse.accumulate(by_power[k - 1], product(rest, top))
                by_power[k], changed = {}, True
        if changed:
            parts = by_power.items()
            terms = {tuple(sorted(m + (each,) * k)): c for k, t in parts for m, c in t.items()}
    return terms


def as_fraction(terms: Terms) -> tuple[Terms, Terms]:
    """A numerator and a denominator with no quotient among their factors."""
    found = [i for i in sparse.support(terms) if isinstance(i, Defined) and i.function == "divide"]
    if not found:
        return terms, ONE
    divisor = found[-1].arguments[1]
    group = {each for each in found if each.arguments[1] == divisor}
    most = max(sum(i in group for i in m) for m in terms)
    total: Terms = {}
    for m, c in terms.items():
        tops = [i.arguments[0] for i in m if isinstance(i, Defined) and i in group]
        term: Terms = {tuple(i for i in m if i not in group): c}
        for factor in (*tops, *[divisor] * (most - len(tops))):
            term = product(term, factor)
        sparse.accumulate(total, term)
    (a, b), (c, d) = as_fraction(total), as_fraction(raised(divisor, most))
    return product(a, d), product(b, c)


def checked_exponent(value: Any) -> int | Fraction:
    """A float stands for the simple fraction that it is nearest to, as 1/3 is."""
    exponent = exact(value)
    if (
        isinstance(value, float)
        and float(near := Fraction(value).limit_denominator(MAX_ROOT)) == value
    ):
        exponent = exact(near)
    if exponent.denominator > MAX_ROOT:
        raise SosmomValueError(
            f"The exponent {format_number(exponent, 16)} has a denominator above the limit of "
            f"{MAX_ROOT}. Write it as a simple fraction, such as 2/7."
        )
    return exponent


def whole_root(number: int, degree: int) -> int:
    """The greatest integer whose power is at most the number."""
    if number < 2 or degree == 2:
        return math.isqrt(number)
    root = 1 << -(-number.bit_length() // degree)
    while (lower := ((degree - 1) * root + number // root ** (degree - 1)) // degree) < root:
        root = lower
    return root


def rational_root(number: Any, degree: int) -> Fraction | None:
    root = Fraction(*(whole_root(part, degree) for part in number.as_integer_ratio()))
    return root if root**degree == number else None


def raised(base: Terms, exponent: Any) -> Terms:
    if exponent < 0:
        whole = exponent.denominator == 1
        return (
            raised(quotient(ONE, base), -exponent)
            if whole
            else quotient(ONE, raised(base, -exponent))
        )
    if exponent.denominator == 1:
        found = alone(base) if exponent and exponent % 2 == 0 else None
        if found and found[1].function in ("abs", "norm") and found[1].exponent in (None, 2):
            square = remembered.scale(sum_of_squares(found[1].arguments), found[0] ** 2)
            return raised(square, exponent // 2)
        require_power(base, int(exponent))
        return reduced(remembered.power(base, int(exponent)))
    base = require_real(base, "The base of a fractional power")
    if not any(base):
        if (number := exact(base.get((), 0))) < 0:
            raise SosmomValueError(f"The number {format_number(number, 6)} has no real root.")
        if (root := rational_root(number, exponent.denominator)) is not None:
            return raised(sparse.constant(exact(root)), exponent.numerator)
    return _new("power", [base], exponent)


def absolute(terms: Terms) -> Terms:
    if not is_real(terms):
        return norm([terms], 2)
    if not any(terms):
        return {m: abs(c) for m, c in terms.items()}
    if len(terms) == 1:
        return _new("abs", [dict.fromkeys(terms, 1)], times=abs(*terms.values()))
    return _new("abs", [terms if leading(terms) > 0 else remembered.scale(terms, -1)])


def extreme(function: str, arguments: Sequence[Terms]) -> Terms:
    """`function` is "max" or "min"."""
    distinct: dict[frozenset[tuple[Monomial, Any]], Terms] = {}
    for terms in (require_real(t, f"An argument of {function}imum") for t in arguments):
        found = alone(terms)
        nested = found and found[0] == 1 and found[1].function == function
        for each in found[1].arguments if found and nested else [terms]:
            distinct[frozenset(each.items())] = each
    if not distinct:
        raise SosmomValueError(f"The {function}imum of no values is not defined.")
    kept = [terms for terms in distinct.values() if any(terms)]
    if numbers := [terms.get((), 0) for terms in distinct.values() if not any(terms)]:
        kept.append(sparse.constant((max if function == "max" else min)(numbers)))
    return kept[0] if len(kept) == 1 else _new(function, kept)


def norm(entries: Sequence[Terms], p: Any) -> Terms:
    if p == 1:
        parts = [absolute(terms) for terms in entries]
        return sparse.combination((1, terms) for terms in parts)
    if p == math.inf:
        return extreme("max", [absolute(terms) for terms in entries] or [{}])
    if (p := checked_exponent(p)) < 1:
        raise SosmomValueError(f"A norm needs p >= 1, not {p}. Write the powers out.")
    if p == 2:
        kept = [part for terms in entries for part in real_and_imaginary(terms) if part]
    else:
        kept = [terms if is_real(terms) else absolute(terms) for terms in entries if terms]
    if len(kept) < 2:
        return absolute(kept[0]) if kept else {}
    if p == 2 and not any(map(any, kept)):
        return raised(sum_of_squares(kept), Fraction(1, 2))
    return _new("norm", kept, p)


def wave(function: str, angle: Terms) -> Terms:
    """`function` is "sin" or "cos"."""
    if not is_plain(angle) or any(m and (len(m) > 1 or c != int(c)) for m, c in angle.items()):
        raise SosmomValueError(
            f"{function} has a polynomial form only for integer combinations of variables, plus a "
            f"number, as in {function}(2*a - b). Make the angle itself the variable."
        )
    if not angle:
        return sparse.constant(int(function == "cos"))
    sign = 1 if leading(angle) > 0 else -1
    return _new(function, [sparse.scale(angle, sign)], times=sign if function == "sin" else 1)


def applied(function: str, arguments: Sequence[Terms], exponent: Any = None) -> Terms:
    """Any function that a `Defined` variable can have."""
    if function == "divide":
        return quotient(*arguments)
    if function == "power":
        return raised(arguments[0], exponent)
    if function == "abs":
        return absolute(*arguments)
    if function == "norm":
        return norm(arguments, exponent)
    if function in ("sin", "cos"):
        return wave(function, *arguments)
    return _new(function, arguments) if function == "logdet" else extreme(function, arguments)
