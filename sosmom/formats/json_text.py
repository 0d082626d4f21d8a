"""JSON whose numbers stay as they were written, and whose values can be traced to their lines."""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Collection
from typing import Any

from sosmom.errors import ParseError
from sosmom.formats.expression import shown
from sosmom.formats.files import error_at, undecoded

Path = tuple[str | int, ...]
_GAP = re.compile(r"[\s,:]*")


class Numeral(str):
    """The text of a JSON number."""


def _key(text: str) -> str:
    return text.strip().lower()


class _Repeated(dict[str, Any]):
    """An object that has `key` twice."""

    key = ""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if _key(key) in data:
            repeated = _Repeated()
            repeated.key = key
            return repeated
        data[_key(key)] = value
    return data


class JsonText:
    """Keys are trimmed and in lower case."""

    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = text, source
        self._decoder = json.JSONDecoder(
            object_pairs_hook=_object,
            parse_float=Numeral,
            parse_int=Numeral,
            parse_constant=Numeral,
            strict=False,
        )
        try:
            self.data = self._decoder.decode(text)
        except json.JSONDecodeError as error:
            message = (
                f"This is not valid JSON ({error.msg}). Look for a cut-off end, extra text, a "
                'stray or decimal comma, or quotes other than ".'
            )
            # In some code pages the second byte of a character is a backslash.
            if fault := undecoded(text[text.rfind("\n", 0, error.pos) + 1 : error.pos][-100:]):
                message = fault[0]
            raise error_at(message, source, text, error.pos) from None
        except RecursionError:
            message = "The nesting is far too deep for a model. Check the brackets."
            raise ParseError(message, source, 1, 1) from None

    def typed(self, value: Any, kind: type, path: Path, example: str) -> Any:
        """The value at `path`, if it is a `kind`."""
        if isinstance(value, _Repeated):
            raise self.error(f"The key {shown(value.key)} occurs twice. Keep one.", path)
        if type(value) is not kind:
            fault = "is missing" if value is None else "has the wrong type"
            raise self.error(f"This value {fault}. Write it as in {example}.", path)
        return value

    def require_known(self, data: dict[str, Any], known: Collection[str], path: Path) -> None:
        """Refuse any other key, since it may say something about the model."""
        for key in data:
            if key not in known:
                close = difflib.get_close_matches(key[:40], set(known) - set(data), 1, 0.75)
                remedy = (
                    f'Write "{close[0]}".'
                    if close
                    else 'State what it says in the constraints, or move it under "doc".'
                )
                raise self.error(f"The key {shown(key)} is unknown. {remedy}", path)

    def error(self, message: str, path: Path) -> ParseError:
        """An error at a value or, if that is missing, at what should hold it."""
        at = self._skip(0)
        for step in path:
            if (inner := self._member(at, step)) is None:
                break
            at = inner
        where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
        prefix = f"In {where.lstrip('.')}: " if path else ""
        return error_at(prefix + message, self._source, self._text, at)

    def _skip(self, at: int) -> int:
        gap = _GAP.match(self._text, at)
        assert gap is not None
        return gap.end()

    def _member(self, at: int, step: str | int) -> int | None:
        text, keyed = self._text, isinstance(step, str)
        if text[at] != ("{" if keyed else "["):
            return None
        at, count = self._skip(at + 1), 0
        while text[at] not in "]}":
            here: str | int = count
            if keyed:
                key, end = self._decoder.raw_decode(text, at)
                here, at = _key(key), self._skip(end)
            if here == step:
                return at
            try:
                at, count = self._skip(self._decoder.raw_decode(text, at)[1]), count + 1
            except RecursionError:
                break
        return None
