"""The native format: one statement a line."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from itertools import groupby

from sosmom.algebra.printing import KEYWORDS, format_number, format_terms, identifier
from sosmom.algebra.terms import Terms
from sosmom.errors import ParseError, SosmomValueError
from sosmom.formats.algebraic import OF_MANY, OF_ONE
from sosmom.formats.draft import Declaration, Draft, Row
from sosmom.formats.expression import shown
from sosmom.formats.files import undecoded, unix_lines
from sosmom.formats.statements import StatementParser
from sosmom.formats.typed import NAME, plain
from sosmom.modeling.base import ModelBase
from sosmom.modeling.problem import Sense

_DOMAINS = {
    **dict.fromkeys(["variables", "variable", "vars", "var", "real"], "real"),
    **dict.fromkeys(["binary", "binaries"], "binary"),
    **dict.fromkeys(["spin", "spins"], "spin"),
    **dict.fromkeys(["integer", "integers", "int"], "integer"),
    "complex": "complex",
}
_SENSES: dict[str, Sense] = {
    **dict.fromkeys(["minimize", "minimise", "min"], "minimize"),
    **dict.fromkeys(["maximize", "maximise", "max"], "maximize"),
}
_HEADING = re.compile(r"\s*(subject\s+to\b|such\s+that\b|s\.\s?t\b\.?|st\b)(?:\s*:)?", re.I)
_FIRST_WORD = re.compile(r"\s*(\w*)(\s*:)?")
_NOUN = re.compile(r"\s+variables(?=\s+\w)", re.I)  # as in "binary variables a b"
_QUOTED_LABEL = re.compile(r'\s*("(?:[^"\\]|\\.)*")\s*:')
_PLAIN_LABEL = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(?:\[[0-9,]+\])*")
_IN = re.compile(r"(?:(?<=\s)in|∈)\s*(?=\[)", re.I)
_RELATION = re.compile("[<>=≤≥≦≧⩽⩾⪰⪯≽≼]")
_NAMES = re.compile(r"[^\s,]+")


class _Reader:
    """Collects a file's statements. Variables are made last, once their bounds are known."""

    def __init__(self, source: str) -> None:
        self.source, self.line = source, 1
        self.index: dict[str, int] = {}
        self.places: list[tuple[int, int]] = []
        self.parser = StatementParser(self.index, source)
        self.draft = Draft()
        self.waiting: tuple[int, int] | None = None  # a "minimize" alone on its line

    def error(self, message: str, offset: int) -> ParseError:
        return ParseError(message, self.source, self.line, offset + 1)

    def read(self, text: str) -> None:
        """Take one line. Whatever is read off its front is blanked, which keeps the columns."""
        name = None
        if quoted := _QUOTED_LABEL.match(text):
            self.require_decoded(quoted[0])
            try:
                name = json.loads(quoted[1], strict=False)
            except ValueError:
                message = "This name has a broken escape. Write \\\\ for a backslash."
                raise self.error(message, quoted.start(1)) from None
            text = " " * quoted.end() + text[quoted.end() :]
        text = text.partition("#")[0]
        self.require_decoded(text)
        text = plain(text).rstrip().rstrip(";,")
        if (heading := _HEADING.match(text)) and heading[1] not in self.index:
            text = " " * heading.end() + text[heading.end() :]
        if name is not None:
            self.constraint(text, 0, name)
        elif text.strip():
            self.statement(text)

    def require_decoded(self, text: str) -> None:
        if fault := undecoded(text):
            raise self.error(*fault)

    def statement(self, text: str) -> None:
        first = _FIRST_WORD.match(text)
        assert first is not None
        word, end, related = first[1], first.end(), bool(_RELATION.search(text))
        call = text[end:].lstrip().startswith("(")  # as in max(x, y) <= 1
        keyword = "" if word in self.index or ((first[2] or call) and related) else word.lower()
        if keyword in _DOMAINS and not (related and ":" in text):
            noun = _NOUN.match(text, end)
            self.declaration(text, noun.end() if noun else end, _DOMAINS[keyword])
        elif keyword in _SENSES and not (related and ":" in text):
            if self.draft.sense != "feasibility":
                message = "This is a second objective. Keep one, or add them up."
                raise self.error(message, first.start(1))
            self.draft.sense, self.waiting = _SENSES[keyword], (self.line, first.start(1) + 1)
            if text[end:].strip():
                self.objective(text, end)
        elif self.waiting:
            self.objective(text, 0)
        elif ":" in text:
            label = text.rpartition(":")[0]
            self.require_name(label, keyword in _DOMAINS or keyword in _SENSES)
            self.constraint(text, len(label) + 1, label.strip() or None)
        elif within := _IN.search(text):
            self.bounds(text, 0, within)
        elif word.isidentifier() and word not in self.index and not related:
            message = f"Unknown statement {shown(word)}. Use one of {', '.join(sorted(KEYWORDS))}."
            raise self.error(message, first.start(1))
        else:
            self.constraint(text, 0, None)

    def require_name(self, label: str, after_keyword: bool) -> None:
        """Refuse a statement that would pass for the name of the constraint after it."""
        words = re.findall(NAME, label)[1:] if after_keyword else []
        if _RELATION.search(label) or _IN.search(label) or any(w in self.index for w in words):
            raise self.error(
                f"{shown(label.strip())} may be a statement, or the name of a constraint. Put "
                "each statement on a line of its own, or the name in double quotes.",
                len(label) - len(label.lstrip()),
            )

    def objective(self, text: str, start: int) -> None:
        self.draft.objective = self.parser.objective(text[start:], self.line, start + 1)
        self.waiting = None

    def declaration(self, text: str, start: int, domain: str) -> None:
        within = _IN.search(text, start)
        for match in _NAMES.finditer(text, start, within.start() if within else len(text)):
            self.declare(match[0], domain, match.start())
        if within:
            self.bounds(text, start, within)

    def declare(self, name: str, domain: str, offset: int) -> None:
        if identifier(name) != name or not re.fullmatch(NAME, name):
            raise self.error(
                f"{shown(name)} is not a valid name. Use letters, digits and _, with no digit "
                "first and no keyword; constraints go on lines of their own.",
                offset,
            )
        if name in self.index:
            line = self.places[self.index[name]][0]
            message = f"{shown(name)} is already declared on line {line}. Declare it once."
            raise self.error(message, offset)
        self.index[name] = len(self.places)
        if domain == "complex":
            self.parser.complex.add(len(self.places))
        for part in ("complex", "imaginary") if domain == "complex" else (domain,):
            self.places.append((self.line, offset + 1))
            self.draft.variables.append(Declaration(name, part))

    def bounds(self, text: str, start: int, within: re.Match[str]) -> None:
        interval = self.parser.interval(text[within.end() :], self.line, within.end() + 1)
        names = list(_NAMES.finditer(text, start, within.start()))
        if not names:
            raise self.error("An interval needs a variable. Write x in [0, 1].", within.start())
        for name in names:
            if name[0] not in self.index:
                raise self.error(
                    f"{shown(name[0])} is not a declared variable. Declare it first; to bound "
                    "an expression, write 0 <= x + y <= 1.",
                    name.start(),
                )
            if self.index[name[0]] in self.parser.complex:
                message = "A complex variable has no interval. Bound re(z), im(z) or abs(z)."
                raise self.error(message, name.start())
            self.draft.variables[self.index[name[0]]].tighten(*interval)

    def constraint(self, text: str, start: int, name: str | None) -> None:
        rows = self.parser.constraint(text[start:], self.line, start + 1)
        for i, row in enumerate(rows):
            row.name = f"{name}[{i}]" if name is not None and len(rows) > 1 else name
        self.draft.rows += rows

    def finish(self) -> Draft:
        draft = self.draft
        if self.waiting:
            message = "The objective is missing. Write it after this word."
            raise ParseError(message, self.source, *self.waiting)
        if draft.empty:
            message = "The file holds no model. Start with a line such as 'variables x y'."
            raise ParseError(message, self.source, 1, 1)
        self.parser.require_angles_alone(draft)
        # An integer without a whole interval takes its bounds from the constraints.
        loose = {
            i
            for i, variable in enumerate(draft.variables)
            if variable.domain == "integer" and None in (variable.lower, variable.upper)
        }
        rows, draft.rows = draft.rows, []
        for row in rows:
            if loose and (bound := row.as_bound()) and bound[0] in loose:
                draft.variables[bound[0]].tighten(*bound[1:])
                if row.name is None:
                    continue
            draft.rows.append(row)
        return draft


def read_pop(text: str, source: str, model: ModelBase, variables: Iterable[str] = ()) -> None:
    """Add the statements of a `.pop` text to a model, which an error leaves as it was.

    `source` names the file in error messages. `variables` are declared before the first line.
    """
    reader = _Reader(source)
    for name in variables:
        reader.declare(plain(name), "real", 0)
    for number, line in enumerate(unix_lines(text).split("\n"), start=1):
        reader.line = number
        reader.read(line)
    reader.finish().fill(model)


def _label(name: str | None) -> str:
    if name is None:
        return ""
    if _PLAIN_LABEL.fullmatch(name) and not _HEADING.match(name):
        return f"{name}: "
    return f"{json.dumps(name, ensure_ascii=not name.isprintable())}: "


def write_pop(model: ModelBase) -> str:
    """The text that `read_pop` turns into the same model."""
    draft = Draft.of(model)
    parts = {"complex": "re({})", "imaginary": "im({})"}
    names = [parts.get(v.domain, "{}").format(v.name) for v in draft.variables]

    def text(terms: Terms) -> str:
        return format_terms(terms, names.__getitem__)

    def relation(row: Row) -> str:
        if row.relation == ">>":
            return f"[[{'], ['.join(', '.join(map(text, line)) for line in row.matrix)}]] >> 0"
        left = dict(row.terms)
        right = format_number(-left.pop((), 0))
        return f"{text(left)} {row.relation} {right}"

    lines, declared = [], [v for v in draft.variables if v.domain != "imaginary"]
    for name in {v.name for v in declared}.intersection([*OF_ONE, *OF_MANY]):
        if f"{name}(" in str(model):
            raise SosmomValueError(f"In a file, {name} cannot be both a variable and a function.")
    for domain, run in groupby(declared, key=lambda variable: variable.domain):
        group = [variable.name for variable in run]
        separator = ", " if group[0].lower() == "variables" else " "
        lines.append(f"{'variables' if domain == 'real' else domain} {separator.join(group)}")
    if draft.sense != "feasibility":
        lines.append(f"{draft.sense} {text(draft.objective)}")
    lines += [_label(row.name) + relation(row) for row in draft.rows]
    for (lower, upper), run in groupby(draft.variables, key=lambda v: (v.lower, v.upper)):
        if (lower, upper) != (None, None):
            low = "-inf" if lower is None else format_number(lower)
            high = "inf" if upper is None else format_number(upper)
            lines.append(f"{', '.join(variable.name for variable in run)} in [{low}, {high}]")
    return "\n".join(lines) + "\n"
