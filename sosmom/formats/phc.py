"""The reader of PHCpack's format: a count, then that many polynomials, each ended by `;`."""

from __future__ import annotations

import re

from sosmom.algebra.terms import Terms, accumulate
from sosmom.formats.draft import Declaration, Draft, Row
from sosmom.formats.expression import shown
from sosmom.formats.files import error_at, unix_lines
from sosmom.formats.typed import TypedParser, plain
from sosmom.modeling.base import ModelBase

_HEADER = re.compile(r"\s*([0-9]{1,9})(?:[ \t]+([0-9]{1,9}))?[ \t]*(?:\n|\Z)")
_IMAGINARY = re.compile(r"\b[0-9]*([iI])\b")
_UNIT = -1  # the index of the imaginary unit, which sorts first in a monomial


def _real(terms: Terms) -> Terms | None:
    """The terms with i² = −1; None if an imaginary part is left."""
    if not any(_UNIT in monomial for monomial in terms):
        return terms
    parts: tuple[Terms, Terms] = {}, {}
    for monomial, coefficient in terms.items():
        count = monomial.count(_UNIT)
        accumulate(parts[count % 2], {monomial[count:]: coefficient}, (-1) ** (count // 2))
    return None if parts[1] else parts[0]


def _parse(text: str, source: str) -> tuple[list[str], list[Terms]]:
    """The names in order of first appearance, and the polynomials."""
    header = _HEADER.match(text)
    if header is None or not int(header[1]):
        message = "Expected the number of polynomials. Start with a line such as '3' or '3 4'."
        raise error_at(message, source, text, len(text) - len(text.lstrip()))
    index: dict[str, int] = {}
    parser = TypedParser(
        lambda name: _UNIT if name in ("i", "I") else index.setdefault(name, len(index)), source
    )
    count, start = int(header[1]), header.end()
    line, column = header[0].count("\n") + 1, 1
    polynomials: list[Terms] = []
    while len(polynomials) < count:
        end = text.find(";", start)
        if end < 0:
            message = (
                f"The first line counts {count} polynomials, but the file has {len(polynomials)}. "
                "End each with ';', or correct the count."
            )
            raise error_at(message, source, text, len(text.rstrip()))
        body, units = text[start:end], list(_IMAGINARY.finditer(text, start, end))
        joined = [unit for unit in units if len(unit[0]) > 1]  # as in 2i
        terms = None if joined else _real(parser.polynomial(body, line, column))
        if terms is None:
            unit = (joined or units)[0]
            message = (
                f"{unit[1]!r} is the imaginary unit, and complex coefficients are not supported. "
                "Write the real and imaginary parts as two polynomials, or rename the variable."
            )
            raise error_at(message, source, text, unit.start(1))
        polynomials.append(terms)
        line += body.count("\n")
        column = len(body) - body.rfind("\n") + 1 if "\n" in body else column + len(body) + 1
        start = end + 1
    if header[2] is None and len(index) > count:
        names = ", ".join(map(shown, list(index)[:12])) + ", ..." * (len(index) > 12)
        message = (
            f"The first line promises a square system of size {count}, but there are "
            f"{len(index)} unknowns: {names}. Correct the names, in which case matters, or "
            f"start with '{count} {len(index)}'."
        )
        raise error_at(message, source, text, header.start(1))
    if header[2] is not None and int(header[2]) != len(index):
        message = (
            f"The first line counts {header[2]} variables, but the polynomials have {len(index)}. "
            "Correct the count or the names, in which case matters."
        )
        raise error_at(message, source, text, header.start(2))
    return list(index), polynomials


def read_phc(text: str, source: str, model: ModelBase) -> None:
    """Add the equations of a PHCpack text to a model, which an error leaves as it was.

    Whatever follows the last counted polynomial is ignored. `source` names the file in errors.
    """
    names, polynomials = _parse(plain(unix_lines(text)), source)
    rows = [Row(terms, "==") for terms in polynomials]
    Draft([Declaration(name) for name in names], rows).fill(model)
