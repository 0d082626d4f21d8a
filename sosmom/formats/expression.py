"""A parser for polynomial expressions. Text is never evaluated.

    sum      := product (("+" | "-") product)*
    product  := factor (("*" | "/") factor)*
    factor   := ("+" | "-")* (number | name | "(" sum ")") (("^" | "**") factor)?

This is the strict syntax of certificates. `typed` widens it to what people type in model files.
The limits below keep time and memory linear in the size of the input.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import Any

from sosmom.algebra import terms as sparse
from sosmom.algebra.limits import weight
from sosmom.algebra.remembered import as_combination
from sosmom.algebra.scalars import MAX_DECIMAL_EXPONENT
from sosmom.algebra.terms import Terms
from sosmom.errors import ParseError

MAX_DEPTH = 200  # brackets and exponents inside one another
MAX_DEGREE = 1000
MAX_DIGITS = 20_000  # of a numerator or a denominator
# Multiplying out brackets may take this many products of small terms, and more for longer input.
MAX_WORK = 3_000_000
WORK_PER_CHARACTER = 20

_MAX_BITS = math.ceil(MAX_DIGITS * math.log2(10))
_TOKEN = re.compile(r"[^\W\d]\w*|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\*\*|[<>=!]=|\S")
_POWER = ("^", "**")
_RELATIONS = ("<=", ">=", "==", "=")
_END = ""

Names = Mapping[str, int] | Callable[[str], int | None]


def _bits(number: int | Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _effort(degree: int, bits: float) -> float:
    """The cost of making one term, in units of a small one."""
    return 1 + degree / 16 + (bits / 1000) ** 2


def _height(terms: Terms) -> float:
    """The bits that a multiplication by these terms can add to a coefficient."""
    denominator = 1
    for divisor in {c.denominator for c in terms.values()}:
        denominator = math.lcm(denominator, divisor)
        if denominator.bit_length() > _MAX_BITS:
            return math.inf
    size = sum(abs(c.numerator) * (denominator // c.denominator) for c in terms.values())
    return math.log2(max(size, denominator))


def shown(token: str) -> str:
    """A piece of the input for a message: quoted, escaped and short."""
    if token == _END:
        return "the end of the expression"
    return repr(token if len(token) <= 40 else token[:37] + "...")


def _function(name: str) -> str:
    return f"{shown(name)} is a function, and not a polynomial. Use only + - * / and ^."


class Parser:
    """Parses the expressions of one file, which share one allowance of work.

    `index_of_name` is a mapping or a function. A name that it lacks, by None or by KeyError,
    is an error. `room` caps what powers and products may allocate, in small terms.
    """

    # The arithmetic, which the parsers of models replace by one that remembers squares.
    _scaled = staticmethod(sparse.scale)
    _multiplied = staticmethod(sparse.multiply)
    _raised = staticmethod(sparse.power)

    def __init__(
        self, index_of_name: Names, source: str = "<text>", room: float = math.inf
    ) -> None:
        self._lookup = index_of_name.get if isinstance(index_of_name, Mapping) else index_of_name
        self._known: Iterable[str] = index_of_name if isinstance(index_of_name, Mapping) else ()
        self._source = source
        self._work: float = MAX_WORK
        self._room = room
        self._start("", 1, 1)

    def polynomial(self, text: str, line: int = 1, column: int = 1) -> Terms:
        """One expression. `line` and `column` say where in the file its text starts."""
        self._start(text, line, column)
        terms = self._sum(0)
        if self._tokens[self._at] in _RELATIONS:
            raise self._error("Expected a polynomial, not a relation. State it by itself.")
        self._expect(_END)
        return terms

    def _start(self, text: str, line: int, column: int) -> None:
        self._text, self._line, self._column = text, line, column
        self._tokens: list[str] = [*self._split(text), _END]
        self._at = 0
        self._work += WORK_PER_CHARACTER * len(text)

    def _split(self, text: str) -> list[str]:
        return _TOKEN.findall(text)

    def _offset(self, at: int) -> int | None:
        """Where a token starts in the text; None for the end."""
        match = next(islice(_TOKEN.finditer(self._text), at, None), None)
        return match.start() if match else None

    def _error(self, message: str, at: int | None = None) -> ParseError:
        """An error at a token, by default the current one."""
        return self._error_at(message, self._offset(self._at if at is None else at))

    def _error_at(self, message: str, offset: int | None) -> ParseError:
        before = self._text.rstrip() if offset is None else self._text[:offset]
        breaks = before.count("\n")
        column = len(before) - before.rfind("\n") if breaks else self._column + len(before)
        return ParseError(message, self._source, self._line + breaks, column)

    def _expect(self, wanted: str) -> None:
        token = self._tokens[self._at]
        if token == wanted:
            self._at += 1
        elif token in ("<", ">", "!="):
            raise self._error(f"{token} is not supported. Use <=, >= or ==, with a margin.")
        elif token == "(" and self._tokens[self._at - 1].isidentifier():
            raise self._error(_function(self._tokens[self._at - 1]), self._at - 1)
        elif token == "(" or token[:1].isalnum():
            raise self._error(f"An operator is missing before {shown(token)}. Write 2*x for 2x.")
        elif wanted == ")":
            raise self._error(f"Expected ')', but found {shown(token)}. Close the bracket.")
        else:
            raise self._error(f"Unexpected {shown(token)}. Remove it; the operators are + - * / ^.")

    def _charge(self, work: float, degree: int, bits: float, at: int) -> None:
        """Refuse an operation before it starts if it, or its result, is beyond the limits."""
        if degree > MAX_DEGREE:
            raise self._error(f"The degree is above {MAX_DEGREE}. Check the exponents.", at)
        if bits > _MAX_BITS:
            raise self._error(f"A number would have over {MAX_DIGITS} digits. Rescale it.", at)
        self._work -= work * _effort(degree, bits)
        self._room -= work * weight(degree, bits)
        if self._work < 0 or self._room < 0:
            raise self._error(
                "This is too large to multiply out. Give a bracket a variable of its own, "
                "defined by an equality.",
                at,
            )

    def _sum(self, depth: int) -> Terms:
        total: Terms = {}
        summands: list[tuple[int, Terms]] = []
        while True:
            start = self._at
            summands.append((1, summand := self._product(depth)))
            for monomial, value in summand.items():
                if monomial in total:
                    value += total.pop(monomial)
                    self._charge(1, 0, _bits(value), start)
                if value:
                    total[monomial] = value.numerator if value.denominator == 1 else value
            if self._tokens[self._at] not in ("+", "-"):  # the next factor takes the sign
                return as_combination(total, summands)

    def _product(self, depth: int) -> Terms:
        """Numbers and variables go straight into one term; only brackets are multiplied out."""
        tokens, start = self._tokens, self._at
        numerator = denominator = 1
        indices: list[int] = []
        brackets: Terms | None = None
        dividing = False
        while True:
            at = self._at
            factor = self._factor(depth)
            if dividing and not isinstance(factor, (int, Fraction)):
                top = {tuple(sorted(indices)): 1}
                top = top if brackets is None else self._multiply(brackets, top, at)
                divisor = {factor: 1} if isinstance(factor, tuple) else factor
                brackets, indices = self._divide(top, divisor, at), []
            elif dividing:
                assert isinstance(factor, (int, Fraction))
                if not factor:
                    raise self._error("Division by zero. Check the denominator.", at)
                numerator *= factor.denominator
                denominator *= factor.numerator
            elif isinstance(factor, tuple):
                indices += factor
            elif isinstance(factor, dict):
                brackets = factor if brackets is None else self._multiply(brackets, factor, at)
            else:
                numerator *= factor.numerator
                denominator *= factor.denominator
            bits = max(numerator.bit_length(), denominator.bit_length())
            if bits > 1000 or len(indices) > MAX_DEGREE:
                self._charge(1, len(indices), bits, at)
            if tokens[self._at] not in ("*", "/"):
                break
            dividing = tokens[self._at] == "/"
            self._at += 1
        value = numerator if denominator == 1 else Fraction(numerator, denominator)
        term: Terms = {tuple(sorted(indices)): value}
        if brackets is None:
            return term
        return brackets if term == {(): 1} else self._multiply(brackets, term, start)

    def _divide(self, top: Terms, divisor: Terms, at: int) -> Terms:
        raise self._error("Only numbers can divide. Multiply through instead.", at)

    def _factor(self, depth: int) -> int | Fraction | sparse.Monomial | Terms:
        """A number, a monomial or, failing those, terms."""
        if depth > MAX_DEPTH:
            raise self._error(f"The nesting is over {MAX_DEPTH} deep. Remove needless brackets.")
        tokens = self._tokens
        negative = False
        while (token := tokens[self._at]) in ("+", "-"):
            negative ^= token == "-"
            self._at += 1
        value: Any
        if token == "(":
            self._at += 1
            value = self._sum(depth + 1)
            self._expect(")")
            if value.keys() <= {()}:
                value = value.get((), 0)
        elif "0" <= token[:1] <= "9" or (token[:1] == "." and token != "."):
            value = self._number(token)
            self._at += 1
        else:
            value = self._named(depth)
        if tokens[self._at] in _POWER:
            self._at += 1
            at = self._at
            value = self._power(value, self._factor(depth + 1), at)
        if not negative:
            return value
        if isinstance(value, tuple):
            return {value: -1}
        return self._scaled(value, -1) if isinstance(value, dict) else -value

    def _named(self, depth: int) -> Any:
        """The factor that starts with a name."""
        index = self._index(self._tokens[self._at])
        self._at += 1
        return (index,)

    def _number(self, token: str) -> int | Fraction:
        if len(token) < 600 and token.isdigit():  # int() may refuse longer strings
            return int(token)
        digits, _, exponent = token.lower().partition("e")
        size = exponent.lstrip("+-0")
        if len(digits) > MAX_DIGITS or len(size) > 9 or int(size or 0) > MAX_DECIMAL_EXPONENT:
            raise self._error(
                f"The number {shown(token)} is beyond {MAX_DIGITS} digits or an exponent of "
                f"±{MAX_DECIMAL_EXPONENT}. Rescale or round it."
            )
        return sparse.exact(Decimal(token))

    def _index(self, token: str) -> int:
        if not token.isidentifier():
            raise self._error(
                f"Expected a number, a variable or '(', but found {shown(token)}. "
                "Complete the expression; write powers as x^2."
            )
        try:
            index = self._lookup(token)
        except KeyError:
            index = None
        if index is not None:
            return index
        raise self._error(self._undeclared(token))

    def _undeclared(self, token: str) -> str:
        if self._tokens[self._at + 1] == "(":
            return _function(token)
        close = difflib.get_close_matches(token[:40], list(islice(self._known, 2000)), 1, 0.5)
        close = [name for name in self._known if name.lower() == token.lower()] or close
        remedy = f"Did you mean {shown(close[0])}? If not, declare" if close else "Declare"
        return f"{shown(token)} is not a declared variable. {remedy} it before use."

    def _multiply(self, a: Terms, b: Terms, at: int) -> Terms:
        degree = sparse.degree(a) + sparse.degree(b)
        bits = sum(max(map(_bits, terms.values()), default=0) for terms in (a, b))
        if min(len(a), len(b)) > 1:  # terms may merge, and their denominators then multiply
            self._charge(len(a) * len(b), degree, _height(a) + _height(b), at)
        else:
            self._charge(len(a) * len(b), degree, bits, at)
        return self._multiplied(a, b)

    def _power(self, base: Any, exponent: Any, at: int) -> Any:
        constant = isinstance(base, (int, Fraction))
        if not isinstance(exponent, int) or (exponent < 0 and not constant):
            raise self._error(
                "An exponent must be a nonnegative integer. For a root or a reciprocal, "
                "add a variable and an equality that defines it.",
                at,
            )
        if constant:
            if not base and exponent < 0:
                raise self._error("Division by zero. Check the base of this power.", at)
            growth = math.log2(max(abs(base.numerator), base.denominator))
            self._charge(1, 0, growth * min(abs(exponent), _MAX_BITS + 1), at)
            return sparse.exact(Fraction(base) ** exponent)
        if not exponent:
            return 1
        if isinstance(base, tuple):
            if exponent > 16:
                self._charge(1, exponent, 0, at)
            return base * exponent
        degree = sparse.degree(base)
        if exponent == 2:  # the common case, which needs no counting
            self._charge(len(base) * (len(base) + 1), 2 * degree, 2 * _height(base), at)
            return self._raised(base, 2)
        self._charge(0, degree * exponent, 0, at)
        n, variables, height = len(base), len(sparse.support(base)), _height(base)
        for k in range(exponent):  # the k-th power has at most `count` terms
            count = min(math.comb(n + k - 1, k), math.comb(variables + degree * k, variables))
            self._charge(n * count, degree * (k + 1), height * (k + 1), at)
        return self._raised(base, exponent)
