"""What multiplying out would cost, found first so that the impossible is refused at once."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from sosmom.algebra import terms as sparse
from sosmom.algebra.limits import (
    choices,
    fits,
    require_bits,
    require_degree,
    require_fit,
    weight,
)
from sosmom.algebra.terms import Monomial, Terms

_FEW = 64  # products of terms, which cost less to make than to estimate
_MOST_COUNTED = 10_000_000  # pairs of monomials that a recount may add up


class Cost(NamedTuple):
    """Upper bounds, with each term counted by its weight."""

    products: float
    terms: float


def bits(terms: Terms) -> float:
    """The length of the longest coefficient. Floats do not grow."""
    exact = (c for c in terms.values() if not isinstance(c, float))
    return math.log2(max((max(abs(c.numerator), c.denominator) for c in exact), default=1))


def require_product(a: Terms, b: Terms) -> None:
    degree = sparse.degree(a) + sparse.degree(b)
    require_degree(degree)
    if (pairs := len(a) * len(b)) > _FEW:
        require_bits(length := bits(a) + bits(b))
        each = weight(degree, length)
        if not fits(pairs * each, pairs * each):
            most = choices(len(sparse.support([*a, *b])), degree)
            require_fit(pairs * each, min(pairs, most) * each, "product")


def power_cost(terms: Terms, exponent: int) -> Cost:
    require_degree(degree := sparse.degree(terms) * exponent)
    if len(terms) > 1:
        return _chain_cost([terms], exponent)
    require_bits(length := bits(terms) * min(exponent, 10**18))
    return Cost(weight(degree, length), weight(degree, length))


def require_power(terms: Terms, exponent: int) -> None:
    if exponent == 2:
        require_product(terms, terms)
    else:
        require_fit(*power_cost(terms, exponent), "power")


def require_products(factors: Sequence[Terms]) -> None:
    require_fit(*_chain_cost(factors, 1), "product")


def _chain_cost(factors: Sequence[Terms], repeats: int) -> Cost:
    """Of multiplying factors one after another. Only a single factor may be repeated."""
    if not all(factors):
        return Cost(0, 0)
    variables = len(sparse.support(m for terms in factors for m in terms))
    sizes = [(len(t), sparse.degree(t), bits(t) + math.log2(len(t))) for t in factors]
    count, degree, length, products = 1, 0, 0.0, 0.0
    for k, (n, d, b) in enumerate(sizes if repeats == 1 else repeat(sizes[0], repeats), start=1):
        degree, length = degree + d, length + b
        products += count * n * weight(degree, length)
        count = min(count * n if repeats == 1 else choices(n - 1, k), choices(variables, degree))
        if not fits(products, count * weight(degree, length)):
            return _recount(factors, repeats) or Cost(math.inf, math.inf)
    require_degree(degree)
    require_bits(length)
    return Cost(products, count * weight(degree, length))


def _recount(factors: Sequence[Terms], repeats: int) -> Cost | None:
    """The cost from the monomials that really arise; None if it is too high, or slow to find.

    Formulas are far too high where terms merge, as in (1 + xy + x²y²)⁵⁰. Here a monomial is a sum
    of random words, one for each variable, so that NumPy can multiply and compare them.
    """
    draw = random.Random(0).getrandbits
    word = {i: draw(64) for i in sparse.support(m for terms in factors for m in terms)}
    found = np.zeros(1, dtype=np.uint64)
    counted, degree, length, products = 0, 0, 0.0, 0.0
    for terms in factors:
        keys = np.array([sum(map(word.__getitem__, m)) % 2**64 for m in terms], dtype=np.uint64)
        d, b = sparse.degree(terms), bits(terms) + math.log2(len(terms))
        for left in range(repeats, 0, -1):
            pairs = len(found) * len(keys)
            # No later step of a power has fewer terms than this one.
            least = pairs * left * weight(degree + d * (left + 1) / 2, length + b * (left + 1) / 2)
            if (counted := counted + pairs) > _MOST_COUNTED or not fits(products + least, 0):
                return None
            degree, length = degree + d, length + b
            products += pairs * weight(degree, length)
            sums = np.sort(np.add.outer(keys, found), axis=None)
            found = sums[np.append(True, sums[1:] != sums[:-1])]
    require_degree(degree)
    require_bits(length)
    return Cost(products, len(found) * weight(degree, length))


def require_substitution(polynomials: Iterable[Terms], images: Mapping[int, Terms]) -> None:
    """`Substitution` expands each beginning of each monomial once, and keeps it."""
    monomials = [m for terms in polynomials for m in terms]
    used = {i: images.get(i, {(i,): 1}) for i in sparse.support(monomials)}
    sizes = {
        i: (max(1, len(t)), sparse.degree(t), bits(t), len(sparse.support(t)))
        for i, t in used.items()
    }
    longest = sparse.degree(monomials)
    if 0 < longest <= 16:
        n, d, b, _ = map(max, zip(*sizes.values(), strict=True))
        crude = len(monomials) * longest * n**longest * weight(longest * max(d, 1), longest * b)
        if fits(crude, crude):
            return
    variables = len(sparse.support(m for terms in used.values() for m in terms))
    # Each beginning is kept as a key, whatever its image is.
    require_fit(0, longest * weight(longest / 2), "substitution")
    products = kept = 0.0
    previous: Monomial = ()
    # For each beginning: the terms of its earlier variables, of its last one and of all; the
    # exponent of the last; its degree; and the length of its numbers.
    path = [(1, 1, 1, 0, 0, 0.0)]
    for monomial in sorted(set(monomials)):
        differing = (k for k, i in enumerate(previous) if i != monomial[k])
        start = next(differing, len(previous))
        del path[start + 1 :]
        for k in range(start, len(monomial)):
            earlier, own, count, run, degree, length = path[-1]
            n, d, b, v = sizes[monomial[k]]
            same = k and monomial[k] == monomial[k - 1]
            earlier, run = (earlier, run + 1) if same else (earlier * own, 1)
            own = 1 if n == 1 else min(choices(n - 1, run), choices(v, d * run))
            degree, length, pairs = degree + d, length + b, count * n
            if (count := min(earlier * own, pairs)) > _FEW:
                count = min(count, choices(variables, degree))
            path.append((earlier, own, count, run, degree, length))
            products += pairs * weight(degree, length)
            kept += count * weight(degree, length) + k / 16
            require_fit(products, kept, "substitution")
            require_degree(degree)
        previous = monomial
