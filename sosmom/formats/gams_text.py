"""The text of a GAMS file: comments, directives, statements and expressions."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from sosmom.algebra import calculus
from sosmom.algebra.defined import Defined, beneath
from sosmom.algebra.printing import format_number
from sosmom.algebra.terms import Terms, exact
from sosmom.errors import ParseError
from sosmom.formats.algebraic import OF_MANY, OF_ONE, AlgebraicParser
from sosmom.formats.expression import shown
from sosmom.formats.files import undecoded
from sosmom.formats.typed import POINT_TOKEN, Token, plain

# Directives that cannot change the model. The conditions are those that GAMS Convert writes.
_SWITCH = (
    r"(?:(?:on|off)(?:listing|digit|symxref|symlist|uellist|uelxref|upper|empty|inline|dollar"
    r"|include)|eject|single|double)"
)
_HARMLESS = re.compile(
    rf"\$ ?(?:{_SWITCH} \$?)*(?:{_SWITCH}|(?:s?title|hidden)\b.*|label \w+"
    r"|if not set (\w+) \$set \1 \1"
    r"|if set nostart \$goto modeldef"
    r"|if not '%gams\.u1%' ?== ?'' \$include '?%gams\.u1%'?)"
)
_QUOTED = r"""(?:"[^"\n]*"|'[^'\n]*')"""
DECLARATION = re.compile(r"(?:(\w+)\s+)?(variable|equation)s?\b", re.I)
# In a declaration only the first character of an explanation can open a quotation.
_ENTRY = re.compile(rf"""[\s,]*[^\s,;"']*[^\S\n]*(?:({_QUOTED})[^\S\n]*|(["'])|[^,;\n]*)""")
_QUOTED_OR_END = re.compile(rf"(?<!\w){_QUOTED}|;")
_TAKES_TEXT = re.compile(r"(?:models?|display|options?)\b", re.I)
_SPACE = re.compile(r"\s*")


class Statement(NamedTuple):
    text: str
    source: str
    line: int
    column: int

    def place(self, offset: int) -> tuple[int, int]:
        if breaks := self.text.count("\n", 0, offset):
            return self.line + breaks, offset - self.text.rfind("\n", 0, offset)
        return self.line, self.column + offset

    def error(self, message: str, offset: int = 0) -> ParseError:
        message, offset = undecoded(self.text) or (message, offset)
        return ParseError(message, self.source, *self.place(offset))


def _code(text: str, source: str) -> Iterator[str]:
    """Each line, with comments and directives blanked."""
    opened = 0
    for number, line in enumerate(text.split("\n"), start=1):
        directive = " ".join(line.lower().split()) if line.lstrip().startswith("$") else ""
        if opened:
            opened = 0 if directive.startswith("$offtext") else opened
        elif directive.startswith("$ontext"):
            opened = number
        elif directive and not _HARMLESS.fullmatch(directive):
            raise ParseError(
                f"The directive {shown(line.strip())} is not supported. Remove it, or write a "
                "scalar model with GAMS's solver Convert.",
                source,
                number,
                1,
            )
        elif not directive and not line.startswith("*"):
            yield plain(line)
            continue
        yield ""
    if opened:
        raise ParseError("This $ontext is never closed. Add $offtext.", source, opened, 1)


def _extent(code: Statement, start: int) -> tuple[int, list[tuple[int, int]]]:
    """Where the statement at `start` ends, and the spans of the quoted text that explains it."""
    text, quoted = code.text, []
    if head := DECLARATION.match(text, start):
        at = head.end()
        while text[at : at + 1] not in ("", ";"):
            entry = _ENTRY.match(text, at)
            assert entry is not None
            at = entry.end()
            if entry[2]:
                message = "This quotation is never closed. Close it on its line."
                raise ParseError(message, code.source, *code.place(at - 1))
            if entry[1]:
                quoted.append(entry.span(1))
                if text[at : at + 1] not in ",;\n/":
                    message = "A ',' or a ';' is missing before this. Add it."
                    raise ParseError(message, code.source, *code.place(at))
        return at, quoted
    explained = _TAKES_TEXT.match(text, start)
    for found in _QUOTED_OR_END.finditer(text, start):
        if found[0] == ";":
            return found.start(), quoted
        if explained:
            quoted.append(found.span())
    return len(text), quoted


def statements(text: str, source: str) -> Iterator[Statement]:
    """Each statement without its ';', and with quoted explanations blanked."""
    code = Statement("\n".join(_code(text, source)), source, 1, 1)
    line, column, at = 1, 1, 0
    while at < len(code.text):
        gap = _SPACE.match(code.text, at)
        assert gap is not None
        end, quoted = _extent(code, gap.end())
        pieces = []
        for first, last in [*quoted, (end, end)]:
            pieces += [code.text[at:first], " " * (last - first)]
            at = last
        whole = Statement("".join(pieces), source, line, column)
        if body := whole.text.strip():
            yield Statement(body, source, *whole.place(len(gap[0])))
        (line, column), at = whole.place(len(whole.text) + 1), end + 1


class GamsParser(AlgebraicParser):
    """Names ignore case; ``sqr(a)`` becomes ``((a)^2)`` and ``power(a, n)`` ``((a)^(n))``."""

    _attribute: Callable[[str, str], Any] | None = None
    _functions: ClassVar[Mapping[str, Callable[..., Terms]]] = {
        **{name: OF_ONE[name] for name in ("sqrt", "abs", "sin", "cos")},
        **{name: OF_MANY[name] for name in ("max", "min")},
        "edist": OF_MANY["norm"],
    }

    def _settled(self, terms: Terms) -> Any:
        """As in GAMS, a function of numbers is a double."""
        if beneath(terms) or not any(terms):
            return super()._settled(terms)
        try:
            return exact(float(calculus.value(terms, {})))
        except (OverflowError, ValueError):
            raise self._error("This number is beyond the range of floats. Rescale it.") from None

    def _fractional(self, base: Terms, exponent: Fraction, at: int) -> Any:
        if base.keys() == {()} and base[()] > 0:
            return self._settled({(Defined("power", [base], exponent),): 1})
        return super()._fractional(base, exponent, at)

    def assigned(
        self, text: str, line: int, column: int, attribute: Callable[[str, str], Any]
    ) -> Terms:
        """The right side of an assignment. `attribute` gives ``x.lo`` a value, or else None."""
        self._attribute = attribute
        try:
            return self.polynomial(text, line, column)
        finally:
            self._attribute = None

    def _resolved(self, tokens: list[Token]) -> Iterator[Token]:
        """The tokens with each attribute replaced by its value in brackets."""
        k = 0
        while k < len(tokens):
            name, offset = tokens[k]
            after = [token for token, _ in tokens[k + 1 : k + 3]]
            if not (self._attribute and name.isidentifier() and after[:-1] == ["."]):
                yield name, offset
                k += 1
                continue
            value = self._attribute(name, after[1])
            if value is None or value in (math.inf, -math.inf):
                raise self._error_at(
                    f"{shown(f'{name}.{after[1]}')} has no finite value here. Write the number.",
                    offset,
                )
            top, bottom = map(format_number, (abs(value.numerator), value.denominator))
            parts = "(", "-" if value < 0 else "+", top, "/", bottom, ")"
            yield from ((part, offset) for part in parts)
            k += 3

    def _pattern(self, text: str) -> re.Pattern[str]:
        return POINT_TOKEN

    def _scan(self, text: str) -> Iterator[Token]:
        tokens = [(token.lower(), offset) for token, offset in super()._scan(text)]
        if self._attribute:
            tokens = list(self._resolved(tokens))
        opened = [""]  # for each open bracket, the function that it belongs to
        raised = [False]  # and whether the current factor in it already has an exponent
        for k, (token, offset) in enumerate(tokens):
            before = tokens[k - 1][0] if k else ""
            parts = [token]
            if token in ("(", "[", "{"):
                opened.append(before if before in ("sqr", "power") else "")
                raised.append(False)
                parts = ["(", "("] if opened[-1] else ["("]
            elif token in (")", "]", "}") and len(opened) > 1:
                raised.pop()
                if (function := opened.pop()) == "power":
                    raise self._error_at("power needs an exponent. Write power(x, 3).", offset)
                parts = {"sqr": [")", "^", "2", ")"], "exponent": [")", ")"], "": [")"]}[function]
            elif token == "," and opened[-1] == "power":
                opened[-1], raised[-1], parts = "exponent", False, [")", "^", "("]
            elif token in ("sqr", "power") and k + 1 < len(tokens) and tokens[k + 1][0] in "([{":
                parts = []
            elif token == "^":
                if raised[-1]:  # GAMS groups these from the left, and most people from the right
                    raise self._error_at("A power of a power is unclear. Add brackets.", offset)
                raised[-1] = True
            elif token in ("*", "/") or (token in ("+", "-") and before != "^"):
                raised[-1] = False
            yield from ((part, offset) for part in parts)
