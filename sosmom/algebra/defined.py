"""Values such as sqrt(p) or p/q, held as variables that know their definitions.

An expression is then a polynomial in plain and defined variables, and all arithmetic stays as it
is. A definition fixes its variable's key, so equal subexpressions are one variable.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from sosmom.algebra import remembered
from sosmom.algebra.terms import (
    Monomial,
    Terms,
    accumulate,
    exact,
    has_floats,
    highest_first,
    support,
)
from sosmom.algebra.variable import DEFINED, Variable

_FIRST = 1 << 480  # the keys of plain variables are below this


def _digest(text: str, size: int) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=size).digest(), "big")


class Defined(Variable):
    """`function` of real `arguments`. It sorts after every variable in those.

    "divide" has two arguments. "power" has one, which must not be negative, and an `exponent`,
    as "norm" has. The others are "abs", "max", "min", "sin", "cos" and "logdet".
    """

    function: str
    arguments: tuple[Terms, ...]
    exponent: Any
    place: tuple[int, int, int]  # its depth, and the oldest and newest plain variable in it

    def __new__(cls, function: str, arguments: Sequence[Terms], exponent: Any = None) -> Defined:
        given = tuple(
            {m: exact(c) for m, c in terms.items()} if has_floats(terms) else terms
            for terms in arguments
        )
        inner = support(m for terms in given for m in terms)
        places = [i.place if isinstance(i, Defined) else (0, i, i) for i in inner] or [(0, 0, 0)]
        depths, oldest, newest = zip(*places, strict=True)
        place = 1 + max(depths), min(oldest), max(newest)
        rank = {i: k for k, i in enumerate(inner)}
        shape = [
            sorted(
                ([rank[i] for i in m], hex(c.numerator), hex(c.denominator)) for m, c in t.items()
            )
            for t in given
        ]
        # The shape comes before the keys, which differ from run to run, so that the order does not.
        text = f"{function} {exponent} {shape}"
        key = ((place[0] << 160 | place[1]) << 160 | place[2]) << 32 | _digest(text, 4)
        key = key << 128 | _digest(text + " ".join(map(hex, inner)), 16)
        self: Any = super().__new__(cls, key, function, DEFINED)
        self.function, self.arguments, self.exponent, self.place = function, given, exponent, place
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Defined, (self.function, self.arguments, self.exponent)


IMAGINARY = Variable(1 << 640, "i", DEFINED)
"""The imaginary unit, which is the last factor of any term that has it."""


def is_plain(monomials: Iterable[Monomial]) -> bool:
    """Whether these are those of a real polynomial."""
    return not any(m[-1] >= _FIRST for m in monomials if m)


def is_real(monomials: Iterable[Monomial]) -> bool:
    return not any(m[-1] == IMAGINARY for m in monomials if m)


def reduced(terms: Terms) -> Terms:
    """With i² = −1."""
    for m in terms:
        if len(m) > 1 and m[-2] == IMAGINARY:
            break
    else:
        return terms
    total: Terms = {}
    for m, c in terms.items():
        pairs = m.count(IMAGINARY) // 2
        accumulate(total, {m[: len(m) - 2 * pairs]: -c if pairs % 2 else c})
    return total


def real_and_imaginary(terms: Terms) -> tuple[Terms, Terms]:
    if is_real(terms):
        return terms, {}
    terms = reduced(terms)
    imaginary = {m[:-1]: c for m, c in terms.items() if m[-1:] == (IMAGINARY,)}
    return {m: c for m, c in terms.items() if m[-1:] != (IMAGINARY,)}, imaginary


def as_complex(real: Terms, imaginary: Terms) -> Terms:
    return real | {(*m, IMAGINARY): c for m, c in imaginary.items()} if imaginary else real


def definitions(monomials: Iterable[Monomial]) -> list[Defined]:
    """The defined variables at any depth, each after those in its arguments."""
    found: dict[Defined, None] = {}

    def own(source: Iterable[Monomial]) -> list[Defined]:
        return [i for m in source if m and m[-1] >= _FIRST for i in m if isinstance(i, Defined)]

    waiting = [(each, False) for each in reversed(own(monomials))]
    while waiting:
        each, opened = waiting.pop()
        if opened:
            found[each] = None
        elif each not in found:
            inner = own(m for terms in each.arguments for m in terms)
            waiting += [(each, True), *((other, False) for other in reversed(inner))]
    return list(found)


def beneath(monomials: Iterable[Monomial]) -> list[Any]:
    """The plain variables at any depth, in order."""
    found = support(monomials)
    if not found or found[-1] < _FIRST:
        return found
    inner = (m for each in definitions([tuple(found)]) for t in each.arguments for m in t)
    return [i for i in support([tuple(found), *inner]) if i < _FIRST]


def alone(terms: Terms) -> tuple[Any, Defined] | None:
    """The coefficient and the defined variable, if the terms are no more than those."""
    if len(terms) == 1:
        ((m, c),) = terms.items()
        if len(m) == 1 and isinstance(m[0], Defined):
            return c, m[0]
    return None


def renamed(terms: Terms, names: Mapping[int, int]) -> Terms:
    """The same in other plain variables, which have the same order."""
    if is_plain(terms):
        return remembered.renamed(terms, names)
    known = {i: names[i] for i in beneath(terms)} | {IMAGINARY: IMAGINARY}
    for each in definitions(terms):
        arguments = [remembered.renamed(t, known, reordered=True) for t in each.arguments]
        known[each] = Defined(each.function, arguments, each.exponent)
    return remembered.renamed(terms, known, reordered=True)


def leading(terms: Terms) -> Fraction:
    """The coefficient that is printed first."""
    return Fraction(terms[min(terms, key=highest_first)])


def mixed_angle(others: Sequence[Terms], inequalities: Sequence[Terms]) -> int | None:
    """A variable that occurs in a sine or a cosine, and also elsewhere than in its bounds."""
    monomials = [m for terms in others for m in terms]
    for terms in inequalities:
        own = [m for m in terms if m]
        monomials += own if len(own) != 1 or len(own[0]) > 1 or own[0][0] >= _FIRST else ()
    angles: set[int] = set()
    for each in definitions(monomials):
        inner = [m for terms in each.arguments for m in terms]
        if each.function in ("sin", "cos"):
            angles.update(*inner)
        else:
            monomials += inner
    return min(angles.intersection(support(monomials)), default=None)
