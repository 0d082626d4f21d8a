"""Quotients, rational powers and functions in model files.

call := name "(" sum ("," sum)* ")"       where the name is no variable's
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, ClassVar

from sosmom.algebra import defined, operations
from sosmom.algebra import terms as sparse
from sosmom.algebra.terms import Terms
from sosmom.errors import ParseError, SosmomValueError
from sosmom.formats.draft import Draft
from sosmom.formats.expression import MAX_DEGREE, Names, shown
from sosmom.formats.typed import TypedParser


def _p_norm(p: Terms, *entries: Terms) -> Terms:
    if any(p):
        raise SosmomValueError("The first argument of pnorm is a number, as in pnorm(3, x, y).")
    return operations.norm(entries, p.get((), 0))


def _as_terms(value: Any) -> Terms:
    if isinstance(value, dict):
        return value
    return {value: 1} if isinstance(value, tuple) else sparse.constant(value)


OF_ONE: Mapping[str, Callable[..., Terms]] = {
    "sqrt": lambda terms: operations.raised(terms, Fraction(1, 2)),
    "abs": operations.absolute,
    "sin": lambda terms: operations.wave("sin", terms),
    "cos": lambda terms: operations.wave("cos", terms),
    "re": lambda terms: defined.real_and_imaginary(terms)[0],
    "im": lambda terms: defined.real_and_imaginary(terms)[1],
    "conj": operations.conjugate,
}
OF_MANY: Mapping[str, Callable[..., Terms]] = {
    **dict.fromkeys(("max", "maximum"), lambda *all: operations.extreme("max", all)),
    **dict.fromkeys(("min", "minimum"), lambda *all: operations.extreme("min", all)),
    "norm": lambda *entries: operations.norm(entries, 2),
    "pnorm": _p_norm,
}


class AlgebraicParser(TypedParser):
    _functions: ClassVar[Mapping[str, Callable[..., Terms]]] = {**OF_ONE, **OF_MANY}

    def __init__(self, index_of_name: Names, source: str) -> None:
        super().__init__(index_of_name, source)
        self._angles: dict[int, ParseError] = {}  # what to say if one is also used otherwise

    def _made(self, at: int, operation: Callable[..., Any], *arguments: Any) -> Any:
        """The result of an operation, or its error with a place."""
        try:
            return operation(*arguments)
        except SosmomValueError as error:
            raise self._error(str(error), at) from None

    def _settled(self, terms: Terms) -> Any:
        """A factor, as a number if it is one."""
        return terms if any(terms) else terms.get((), 0)

    def _named(self, depth: int) -> Any:
        at, name = self._at, self._tokens[self._at]
        call = name.lower() in self._functions and self._tokens[at + 1] == "("
        if not call or name in self._known:
            return super()._named(depth)
        arguments: list[Terms] = []
        self._at += 1
        while not arguments or self._tokens[self._at] == ",":
            self._at += 1
            arguments.append(defined.reduced(self._sum(depth + 2)))
        self._expect(")")
        if len(arguments) > 1 and name.lower() in OF_ONE:
            raise self._error(f"{shown(name)} takes one argument. Use decimal points in it.", at)
        if name.lower() in ("abs", "norm", "pnorm"):
            self._charge(sum(len(terms) ** 2 for terms in arguments) / 10, 0, 0, at)
        result = self._made(at, self._functions[name.lower()], *arguments)
        for i in sparse.support(arguments[0]) if name.lower() in ("sin", "cos") else ():
            if i not in self._angles:
                self._angles[i] = self._error(
                    f"A variable of this {name} also occurs outside sin and cos, and so it has no "
                    "polynomial form. An angle may have bounds, and no other use.",
                    at,
                )
        return self._settled(result)

    def _undeclared(self, token: str) -> str:
        if self._tokens[self._at + 1] != "(":
            return super()._undeclared(token)
        return (
            f"{shown(token)} is a function with no polynomial form, or is not declared. "
            f"The functions are {', '.join(self._functions)}."
        )

    def _divide(self, top: Terms, divisor: Terms, at: int) -> Terms:
        self._charge(len(top) * len(divisor), sparse.degree(top), 0, at)
        return self._made(at, operations.quotient, defined.reduced(top), defined.reduced(divisor))

    def _power(self, base: Any, exponent: Any, at: int) -> Any:
        if not isinstance(exponent, (int, Fraction)):
            raise self._error("A variable exponent has no polynomial form. Use a number.", at)
        terms = _as_terms(base)
        if isinstance(exponent, int) and (exponent >= 0 or not any(terms)):
            return super()._power(base, exponent, at)
        if (size := math.ceil(max(exponent, -exponent))) > MAX_DEGREE:
            raise self._error(f"The degree is above {MAX_DEGREE}. Check the exponents.", at)
        self._charge(
            1,
            0,
            0 if any(terms) else size * max(n.bit_length() for n in base.as_integer_ratio()),
            at,
        )
        if isinstance(exponent, int):
            return super()._power(self._divide({(): 1}, terms, at), -exponent, at)
        return self._fractional(terms, exponent, at)

    def _fractional(self, base: Terms, exponent: Fraction, at: int) -> Any:
        self._made(at, operations.checked_exponent, exponent)
        return self._settled(self._made(at, operations.raised, defined.reduced(base), exponent))

    def require_angles_alone(self, draft: Draft) -> None:
        inequalities = [row.terms for row in draft.rows if row.relation in ("<=", ">=")]
        others = [draft.objective, *(row.terms for row in draft.rows if row.relation == "==")]
        others += [entry for row in draft.rows for line in row.matrix for entry in line]
        if self._angles and (found := defined.mixed_angle(others, inequalities)) is not None:
            raise self._angles[found]
