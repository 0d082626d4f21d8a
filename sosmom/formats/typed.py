"""Expressions as people type them: Unicode operators, superscripts and decimal commas."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from sosmom.algebra import remembered
from sosmom.formats.expression import Parser, shown
from sosmom.formats.files import undecoded

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
# One character for one, so that columns stay as they are.
_PLAIN = str.maketrans(
    {
        **{chr(ord(c) + 0xFEE0): c for c in "()*+,-./:;<=>[]^"},  # full-width forms
        **dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)),
        **dict.fromkeys("−–—‐‑‒", "-"),
        **dict.fromkeys("×·⋅∗∙", "*"),
        **dict.fromkeys("÷⁄∕", "/"),
        **dict.fromkeys("\u00a0\u2009\u202f\u3000\u200b\u2060\ufeff", " "),
    }
)
_SPELLINGS = {
    **dict.fromkeys(["≤", "≦", "⩽", "=<"], "<="),
    **dict.fromkeys(["≥", "≧", "⩾", "=>"], ">="),
    **dict.fromkeys(["⪰", "≽"], ">>"),
    **dict.fromkeys(["⪯", "≼"], "<<"),
    **dict.fromkeys(["≠", "~=", "<>"], "!="),
    "=": "==",
    "**": "^",
}
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_REST = rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|[{_RAISED}]+|\*\*|[<>=!~]=|[<>=][<>]|\S"
POINT_TOKEN = re.compile(f"{NAME}|{_REST}")
_COMMA_TOKEN = re.compile(f"{NAME}|[0-9]+,[0-9]+{_EXPONENT}|{_REST}")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")

Token = tuple[str, int]  # and its offset in the text


def plain(text: str) -> str:
    """The text with ASCII operators and composed accents."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN)


def is_numeral(token: str) -> bool:
    return "0" <= token[:1] <= "9" or (token[:1] == "." and token != ".")


class TypedParser(Parser):
    """Rewrites the tokens of a `plain` text into the strict syntax, and keeps their places."""

    _scaled = staticmethod(remembered.scale)
    _multiplied = staticmethod(remembered.multiply)
    _raised = staticmethod(remembered.power)

    def _split(self, text: str) -> list[str]:
        if fault := undecoded(text):
            raise self._error_at(*fault)
        tokens = list(self._scan(text))
        self._offsets = [offset for _, offset in tokens]
        return [token for token, _ in tokens]

    def _offset(self, at: int) -> int | None:
        return self._offsets[at] if at < len(self._offsets) else None

    def _pattern(self, text: str) -> re.Pattern[str]:
        """The tokens of a text: with decimal commas, unless its commas separate things."""
        return _COMMA_TOKEN

    def _scan(self, text: str) -> Iterator[Token]:
        for match in self._pattern(text).finditer(text):
            token, offset = match[0], match.start()
            if token[0] in _RAISED:
                exponent = token.translate(_LOWERED)
                if not re.fullmatch("[-+]?[0-9]+", exponent):
                    raise self._error_at("A raised exponent must be one integer, as in x².", offset)
                yield from ((part, offset) for part in ("^", *re.findall("[-+]|[0-9]+", exponent)))
            elif "," in token and token != ",":
                if _THOUSANDS.fullmatch(token):
                    raise self._error_at(
                        f"The comma in {shown(token)} may be a decimal comma or separate "
                        f"thousands. Write {token.replace(',', '.')} or {token.replace(',', '')}.",
                        offset,
                    )
                yield token.replace(",", "."), offset
            else:
                yield _SPELLINGS.get(token, token), offset

    def _expect(self, wanted: str) -> None:
        token, before = self._tokens[self._at], self._tokens[self._at - 1]
        if token != wanted and is_numeral(before) and (is_numeral(token) or token in ("'", "’")):
            raise self._error(
                "A number cannot have separators between its digits. Write 1234.5, or put an "
                "operator between two numbers."
            )
        if token == "," != wanted:
            raise self._error(
                "Unexpected comma. Write numbers as 1234.5, and each constraint by itself."
            )
        super()._expect(wanted)
