"""Values, substitution and derivatives of terms that may hold defined variables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from sosmom.algebra import operations
from sosmom.algebra import terms as sparse
from sosmom.algebra.defined import Defined, definitions, is_plain, real_and_imaginary, reduced
from sosmom.algebra.operations import product, quotient
from sosmom.algebra.printing import display
from sosmom.algebra.terms import Terms
from sosmom.errors import SosmomValueError

_ROOT_BITS = 200


def substituted(terms: Terms, images: Mapping[int, Terms]) -> Terms:
    known = dict(images)
    for each in definitions(terms):
        if each not in known:
            arguments = [reduced(sparse.Substitution(known)(t)) for t in each.arguments]
            if arguments != list(each.arguments):
                known[each] = operations.applied(each.function, arguments, each.exponent)
    return reduced(sparse.Substitution(known)(terms))


def _inner_slope(each: Defined, slopes: list[Terms]) -> Terms:
    own: Terms = {(each,): 1}
    first, *rest = each.arguments
    if each.function == "divide":
        top = sparse.add(product(slopes[0], rest[0]), product(first, slopes[1]), -1)
        return quotient(top, product(rest[0], rest[0]))
    if each.function == "power":
        lower = operations.raised(first, each.exponent - 1)
        return sparse.scale(product(lower, slopes[0]), each.exponent)
    if each.function == "sin":
        return product(operations.wave("cos", first), slopes[0])
    if each.function == "cos":
        return sparse.scale(product(operations.wave("sin", first), slopes[0]), -1)
    if each.function == "abs" or each.exponent == 2:
        return quotient(reduce(sparse.add, map(product, each.arguments, slopes)), own)
    raise SosmomValueError(f"The derivative of {display(own)} has no closed form here.")


def derivative(terms: Terms, variable: int) -> Terms:
    slopes: dict[int, Terms] = {}

    def chain(outer: Terms) -> Terms:
        total = sparse.derivative(outer, variable)
        for i in slopes.keys() & sparse.support(outer) if slopes else ():
            sparse.accumulate(total, product(sparse.derivative(outer, i), slopes[i]))
        return total

    for each in definitions(terms):
        if any(inner := [chain(t) for t in each.arguments]):
            slopes[each] = _inner_slope(each, inner)
    return chain(terms)


def _power(base: Any, exponent: Any, bits: int) -> Any:
    exact = (
        not isinstance(base, float) and base >= 0 and exponent.denominator <= operations.MAX_ROOT
    )
    if exact and (root := operations.rational_root(base, exponent.denominator)) is not None:
        return root**exponent.numerator
    if exact and bits:
        size = base.numerator.bit_length() - base.denominator.bit_length()
        unit = Fraction(2) ** (size // (degree := exponent.denominator) - bits)
        return (operations.whole_root(base // unit**degree, degree) * unit) ** exponent.numerator
    return float(base) ** float(exponent) if base >= 0 else math.nan


def _at_numbers(each: Defined, values: list[Any], bits: int) -> Any:
    """NaN where it is not defined."""
    function = each.function
    if function == "divide":
        top, bottom = values
        return (top if isinstance(top, float) else Fraction(top)) / bottom if bottom else math.nan
    if function == "power":
        return _power(values[0], each.exponent, bits)
    if function == "norm" and bits:
        total = sum(_power(abs(value), each.exponent, bits) for value in values)
        return _power(total, 1 / Fraction(each.exponent), bits)
    if function == "abs":
        return abs(values[0])
    if function in ("max", "min") and all(value == value for value in values):
        return (max if function == "max" else min)(values)
    return float(_at_arrays(each, [np.float64(value) for value in values]))


@np.errstate(all="ignore")
def _at_arrays(each: Defined, values: list[Any]) -> Any:
    function, stack = each.function, np.array(np.broadcast_arrays(*values), dtype=float)
    if function == "divide":
        return np.where(stack[1] == 0, np.nan, stack[0] / stack[1])
    if function == "power":
        return stack[0] ** float(each.exponent)
    if function == "norm":
        return np.linalg.norm(stack, float(each.exponent), axis=0)
    if function == "logdet":
        size = math.isqrt(len(stack))
        matrices = np.moveaxis(stack, 0, -1).reshape(*stack.shape[1:], size, size)
        return np.log(np.linalg.eigvalsh(matrices)).sum(axis=-1)
    if function in ("max", "min"):
        return getattr(stack, function)(axis=0)
    return getattr(np, function)(stack[0])


def value(terms: Terms, point: Mapping[int, Any], forgiven: Any = 0) -> Any:
    """At numbers: exact where that is possible, complex if the terms are, NaN if undefined.

    The base of a root counts as 0 if it is negative by `forgiven` of its terms, or less. That is
    for results, whose irrational roots also get more digits than a float has.
    """
    if is_plain(terms):
        return sparse.evaluate(terms, point)
    known = dict(point)
    for each in definitions(terms):
        values = [sparse.evaluate(t, known) for t in each.arguments]
        if each.function == "power" and values[0] < 0:
            size = sum(abs(sparse.evaluate({m: c}, known)) for m, c in each.arguments[0].items())
            values[0] *= -values[0] > forgiven * size
        known[each] = _at_numbers(each, values, _ROOT_BITS if forgiven else 0)
    real, imaginary = real_and_imaginary(terms)
    total = sparse.evaluate(real, known)
    return complex(total, sparse.evaluate(imaginary, known)) if imaginary else total


def values(terms: Terms, points: Mapping[int, Any]) -> Any:
    """At arrays of floats that broadcast."""
    known = dict(points)
    for each in definitions(terms):
        inner = [sparse.evaluate(sparse.to_float(t), known) for t in each.arguments]
        known[each] = _at_arrays(each, inner)
    real, imaginary = (sparse.to_float(part) for part in real_and_imaginary(terms))
    total = sparse.evaluate(real, known)
    return total + 1j * sparse.evaluate(imaginary, known) if imaginary else total
