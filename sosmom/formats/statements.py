"""The statements of `.pop` files: chains of relations, matrices and intervals.

    chain     := side (("<=" | ">=" | "==") side)+       a side is a sum, or an infinity
    matrices  := (matrix | "0") (">>" | "<<") (matrix | "0")
    interval  := "[" side "," side "]"

A `*` may be left out, as in ``2x``, where only one reading is possible.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, TypeVar

from sosmom.algebra.defined import IMAGINARY, as_complex, reduced
from sosmom.algebra.operations import require_real
from sosmom.algebra.remembered import add, scale
from sosmom.algebra.terms import Terms
from sosmom.algebra.variable import Bound
from sosmom.errors import ParseError
from sosmom.formats.algebraic import OF_MANY, AlgebraicParser
from sosmom.formats.draft import Row
from sosmom.formats.expression import shown
from sosmom.formats.typed import POINT_TOKEN, Token, is_numeral

_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}
_SCIENTIFIC = re.compile(r"([0-9.]+)([eE])([-+]?)([0-9]+)")
_LIST_CALL = re.compile(rf"\b({'|'.join(OF_MANY)})\s*\(", re.I)
_UNITS = ("i", "j", "I")
_Item = TypeVar("_Item")


class StatementParser(AlgebraicParser):
    def __init__(self, index_of_name: Mapping[str, int], source: str) -> None:
        self._names = index_of_name
        self.complex: set[int] = set()  # the real parts of complex variables
        self._omits_stars = False
        self._doubt: ParseError | None = None  # about 2e-1, in a file with the variable e
        super().__init__(index_of_name, source)

    def _pattern(self, text: str) -> re.Pattern[str]:
        lists = any(name not in self._names for name in _LIST_CALL.findall(text))
        return POINT_TOKEN if lists or "[" in text else super()._pattern(text)

    def _scan(self, text: str) -> Iterator[Token]:
        self._joints: list[int] = []  # offsets where one constraint might end and another begin
        before = ""
        for token, offset in super()._scan(text):
            number = is_numeral(token)
            if number and not token.isdigit():
                self._check_number(token, offset)
            if not number and before and self._multiplies(before, token):
                self._omits_stars = True
                if text[offset - 1].isspace():
                    self._joints.append(offset)
                yield "*", offset
            yield token, offset
            before = token
        if self._doubt and self._omits_stars:
            raise self._doubt

    def _multiplies(self, left: str, right: str) -> bool:
        if not (left == ")" or is_numeral(left) or left in self._names) and left not in _UNITS:
            return False
        return right == "(" or right.isidentifier()

    def _check_number(self, token: str, offset: int) -> None:
        if "," in self._text[offset : offset + len(token)]:
            self._joints.append(offset)
        match = _SCIENTIFIC.fullmatch(token)
        if match is None or match[1] == "1" or self._doubt:
            return
        letter, sign, exponent = match.groups()[1:]
        if (name := letter if sign else letter + exponent) in self._names:
            self._doubt = self._error_at(
                f"{shown(token)} may be one number, or a multiple of the variable {shown(name)}. "
                "Write a * before the variable, or the number with a power of ten, as in 2*10^-3.",
                offset,
            )
            if not sign:
                raise self._doubt

    def _start(self, text: str, line: int, column: int) -> None:
        super()._start(text, line, column)
        tokens, offsets = self._tokens, self._offsets
        dividing = [False]  # for each open bracket: whether the current factor is a divisor
        for at, token in enumerate(tokens[:-1]):
            if token == "(":
                dividing.append(False)
            elif token == ")" and len(dividing) > 1:
                dividing.pop()
            elif token == "*" and offsets[at : at + 2] == [offsets[at]] * 2:  # it was left out
                if dividing[-1]:
                    raise self._error(
                        "It is unclear whether this belongs to the denominator. "
                        "Write 1/2*x or 1/(2*x) for 1/2x.",
                        at,
                    )
                group = tokens[at + 1 : at + 4]
                if (
                    tokens[at - 1] in self._names
                    and group[::2] == ["(", ")"]
                    and group[1].isdigit()
                ):
                    raise self._error(
                        "This may be an index or a product. Write x1 or x*1 for x(1).", at
                    )
            elif token in ("*", "/", ",", *_MIRRORED) or (
                token in ("+", "-") and tokens[at - 1] not in ("/", "^", "+", "-")
            ):
                dividing[-1] = token == "/"

    def _undeclared(self, token: str) -> str:
        following = self._tokens[self._at + 1 : self._at + 4]
        if following[0] in ("(", "[") and token + following[1] in self._names:
            return f"Variables have no indices. Write {shown(token + following[1])}."
        if token in _UNITS and self._tokens[self._at - 1] == "*":
            return (
                f"{token!r} is not a declared variable, and is the imaginary unit only "
                "after a complex variable is declared. Declare one, or declare it."
            )
        if token.lower() in ("subject", "st") or [token, *following[:2]] == ["s", ".", "t"]:
            return "The constraints cannot share a line. Put each on a line of its own."
        if len(token) > 1 and all(letter in self._names for letter in token[:10]):
            product = "*".join(token[:10])
            return f"{shown(token)} is not a declared variable. Write a product as {product}."
        return super()._undeclared(token)

    def _named(self, depth: int) -> Any:
        name = self._tokens[self._at]
        if (i := self._names.get(name)) is not None and i in self.complex:
            self._at += 1
            return as_complex({(i,): 1}, {(i + 1,): 1})
        if self.complex and i is None and name in _UNITS:
            self._at += 1
            return {(IMAGINARY,): 1}
        return super()._named(depth)

    def _real(self, terms: Terms, what: str, at: int) -> Terms:
        return self._made(at, require_real, reduced(terms), what) if self.complex else terms

    def objective(self, text: str, line: int, column: int) -> Terms:
        return self._real(self.polynomial(text, line, column), "The objective", 0)

    def constraint(self, text: str, line: int, column: int) -> list[Row]:
        """The links of a chain such as ``0 <= x <= 2``, or one matrix inequality."""
        self._start(text, line, column)
        if self._tokens[0] == "[" or self._tokens[1:2] in ([">>"], ["<<"]):
            return [self._matrix_inequality()]
        sides, places = [self._side()], []
        while self._tokens[self._at] in _MIRRORED:
            places.append(self._at)
            self._at += 1
            sides.append(self._side())
        self._expect("")
        if not places:
            raise self._error("A constraint needs <=, >= or ==; an objective needs minimize.")
        self._check_joints(self._offsets[places[0]], self._offsets[places[-1]], sides[0])
        rows = []
        for (left, right), at in zip(pairwise(sides), places, strict=True):
            relation = self._tokens[at]
            if isinstance(left, float) or isinstance(right, float):
                a, b = (side if isinstance(side, float) else 0 for side in (left, right))
                if not ((relation == "<=" and a < b) or (relation == ">=" and a > b)):
                    raise self._error("No number meets this infinite bound. Check its sign.", at)
            elif any(right) and not any(left):  # 0 <= x is x >= 0
                rows.append(Row(add(right, left, -1), _MIRRORED[relation]))
            else:
                rows.append(Row(add(left, right, -1), relation))
            if rows and relation != "==" != rows[-1].relation:
                rows[-1].terms = self._real(rows[-1].terms, "A side of this inequality", at)
        return rows

    def _check_joints(self, first: int, last: int, opening: Terms | float) -> None:
        """Refuse ``x >= 0 y >= 0`` and ``x >= 0,5y >= 1``, which would pass for chains."""
        from_number = isinstance(opening, float) or not any(opening)
        for offset in self._joints:
            if first < offset < last and not (from_number and is_numeral(self._text[offset])):
                raise self._error_at(
                    "This may be one chain or two constraints. Put each constraint on a line of "
                    "its own; within a chain, write every * and use a decimal point.",
                    offset,
                )

    def _side(self, variables: bool = True) -> Terms | float:
        sign = self._tokens[self._at]
        at = self._at + (sign in ("+", "-"))
        word = self._tokens[at]
        if word.lower() in ("inf", "infinity", "∞") and not (variables and word in self._names):
            self._at = at + 1
            return -math.inf if sign == "-" else math.inf
        return self._sum(0)

    def _list(self, item: Callable[[], _Item]) -> list[_Item]:
        if self._tokens[self._at] != "[":
            raise self._error("Expected '['. Write a matrix by rows: [[a, b], [b, c]] >> 0.")
        items: list[_Item] = []
        while not items or self._tokens[self._at] == ",":
            self._at += 1
            items.append(item())
        if self._tokens[self._at] in ("", ";"):
            raise self._error("Expected ',' or ']'. Close the bracket on the same line.")
        self._expect("]")
        return items

    def _entry(self) -> Terms:
        at = self._at
        return self._real(self._sum(0), "This entry", at)

    def _matrix(self) -> list[list[Terms]] | None:
        """None stands for 0."""
        start = self._at
        if self._tokens[start] == "0":
            self._at += 1
            return None
        matrix = self._list(lambda: self._list(self._entry))
        if any(len(line) != len(matrix) for line in matrix):
            raise self._error(
                "The matrix is not square. Check its rows, and use decimal points in it.", start
            )
        return matrix

    def _matrix_inequality(self) -> Row:
        large, at = self._matrix(), self._at
        if self._tokens[at] not in (">>", "<<"):
            raise self._error("Expected >> or <<. For a semidefinite matrix write [[...]] >> 0.")
        self._at += 1
        small = self._matrix()
        self._expect("")
        if self._tokens[at] == "<<":
            large, small = small, large
        if large and small and len(large) == len(small):
            matrix = [
                [add(a, b, -1) for a, b in zip(*lines, strict=True)]
                for lines in zip(large, small, strict=True)
            ]
        elif bool(large) != bool(small):
            matrix = large or [[scale(entry, -1) for entry in line] for line in small or ()]
        else:
            raise self._error("Compare a matrix with 0, or with a matrix of its size.", at)
        for i, line in enumerate(matrix):
            for j in range(i):
                if line[j] != matrix[j][i]:
                    raise self._error(
                        f"The matrix is not symmetric. Make entry ({i + 1}, {j + 1}) equal to "
                        f"entry ({j + 1}, {i + 1}).",
                        0,
                    )
        return Row(matrix[0][0], ">=") if len(matrix) == 1 else Row({}, ">>", matrix=matrix)

    def interval(self, text: str, line: int, column: int) -> tuple[Bound, Bound]:
        self._start(text, line, column)
        ends = self._list(lambda: self._side(variables=False))
        self._expect("")
        if len(ends) != 2 or any(
            end != infinity if isinstance(end, float) else any(end)
            for end, infinity in zip(ends, (-math.inf, math.inf), strict=True)
        ):
            raise self._error(
                "An interval has two numbers, with decimal points. Write [-0.5, 1] or [0, inf].", 0
            )
        lower, upper = (None if isinstance(end, float) else end.get((), 0) for end in ends)
        return lower, upper
