"""The reader of GAMS scalar models, as GAMS Convert writes them for GLOBALLib and MINLPLib."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from fractions import Fraction

from sosmom.algebra.defined import beneath, definitions, renamed
from sosmom.algebra.remembered import add, as_combination
from sosmom.algebra.terms import Terms, exact
from sosmom.algebra.variable import Bound
from sosmom.errors import ParseError
from sosmom.formats.draft import Declaration, Draft, Row
from sosmom.formats.expression import shown
from sosmom.formats.files import unix_lines
from sosmom.formats.gams_settings import require_options, require_setting
from sosmom.formats.gams_text import DECLARATION, GamsParser, Statement, statements
from sosmom.formats.typed import NAME
from sosmom.modeling.base import ModelBase

_KINDS: dict[str, tuple[str, Bound, Bound]] = {
    "free": ("real", None, None),
    "positive": ("real", 0, None),
    "nonnegative": ("real", 0, None),
    "negative": ("real", None, 0),
    "binary": ("binary", 0, 1),
    "integer": ("integer", 0, None),
    "semicont": ("real", 1, None),
    "semiint": ("integer", 1, None),
}
_RELATIONS = {"e": "==", "l": "<=", "g": ">=", "n": None}
_TYPES = {"lp", "nlp", "dnlp", "qcp", "mip", "minlp", "miqcp", "cns"}
_RELAXED_TYPES = {"rmip", "rminlp", "rmiqcp"}
_KEYWORDS = {*_KINDS, "variable", "variables", "equation", "equations", "model", "solve"}
_KEYWORDS |= {"sos1", "sos2"}  # kinds that are refused
_CONVERT = "Only scalar models are read: write one with GAMS's solver Convert."

_ENTRY = re.compile(r"[^\s,][^,\n]*")  # a name, and text that explains it
_DEFINITION = re.compile(rf"({NAME})\s*\.\.")
_RELATION = re.compile(r"=([a-z])=", re.I)
_ASSIGNMENT = re.compile(rf"({NAME})\s*\.\s*(\w+)\s*=")
_MODEL = re.compile(r"models?\s+(\w+)\b[^/]*/([^/]*)/", re.I)
_IGNORED = re.compile(r"(?:(options?)|display)\b", re.I)
# Signs that text which is skipped has run into the next statement.
_SWALLOWED = re.compile(r"\.\.|\.\s*[a-z]+\s*=|\b(?:variables?|equations?|options?|solve)\b", re.I)
_ATTRIBUTE = re.compile(rf"([-+]?)(?:inf|({NAME})\.(\w+))")
_INNER_SOLVE = re.compile(r"\bsolve\s+\w+\s+(?:us|min|max)", re.I)
_SOLVE = re.compile(r"solve\s+(\w+)\b", re.I)
_USING = re.compile(r"\s+us(?:ing|e)?\s+(%?\w+%?)", re.I)
_GOAL = re.compile(r"\s+(min|max)(?:imi[sz](?:ing|e))?\s+(\w+)", re.I)


@dataclass
class _Variable:
    name: str
    statement: Statement
    offset: int
    kind: str = "free"
    # Assignments override the bounds of the kind, wherever they stand.
    assigned: dict[str, Bound] = field(default_factory=dict)
    level: Bound = 0  # None after an assignment that could not be read

    def attribute(self, name: str) -> Bound | float:
        """The value of ``.lo``, ``.up`` or ``.l``; None if it is not known."""
        if name not in ("lo", "up"):
            return self.level if name == "l" else None
        _, lower, upper = _KINDS[self.kind]
        bound = self.assigned.get(name, lower if name == "lo" else upper)
        if (
            bound is None
            and name == "up"
            and _KINDS[self.kind][0] == "integer"
            and name not in self.assigned
        ):
            return None
        return bound if bound is not None else -math.inf if name == "lo" else math.inf

    def declaration(self, relaxed: bool) -> Declaration:
        domain, lower, upper = _KINDS[self.kind]
        lower, upper = self.assigned.get("lo", lower), self.assigned.get("up", upper)
        if self.kind.startswith("semi"):
            if lower is None or lower < 0 or (upper is not None and upper < lower):
                message = f"{shown(self.name)} is semicontinuous, and needs 0 <= .lo <= .up."
                raise self.statement.error(message, self.offset)
            lower = 0
        if relaxed or domain == "real":
            return Declaration(self.name, "real", lower, upper)
        if upper is None and "up" not in self.assigned:
            raise self.statement.error(
                f"{shown(self.name)} is an integer and needs both bounds, if only inf; GAMS's "
                f"default depends on its version. Add a line like {self.name[:40]}.up = 100;",
                self.offset,
            )
        if (
            domain == "binary"
            and lower is not None
            and upper is not None
            and lower >= 0
            and upper <= 1
        ):
            return Declaration(self.name, domain, lower or None, None if upper == 1 else upper)
        return Declaration(self.name, "integer", lower, upper)


class _Reader:
    """Names are looked up in lower case, and keep the case of their declaration."""

    def __init__(self, source: str) -> None:
        self.index: dict[str, int] = {}
        self.variables: list[_Variable] = []
        self.equations: dict[str, str] = {}
        self.rows: dict[str, Row | None] = {}  # None for =N=, which constrains nothing
        self.models: dict[str, list[str]] = {}
        # GAMS compiles every declaration before it runs the first assignment.
        self.assignments: list[tuple[Statement, re.Match[str]]] = []
        self.parser = GamsParser(self.index, source)

    def statement(self, statement: Statement) -> None:
        text = statement.text
        if match := _DEFINITION.match(text):
            self.define(statement, match)
        elif match := _ASSIGNMENT.match(text):
            self.assign(statement, match)
        elif match := DECLARATION.match(text):
            self.declare(statement, match)
        elif match := _MODEL.fullmatch(text):
            self.model(statement, match)
        elif match := _IGNORED.match(text):
            _require_end(statement, match.end())
            if match[1]:
                require_options(statement, match.end())
        else:
            raise statement.error(
                f"Cannot read the statement that starts with {shown(text.split()[0])}. Check "
                f"that each statement ends with ';'. {_CONVERT}"
            )

    def declare(self, statement: Statement, match: re.Match[str]) -> None:
        kind, equations = (match[1] or "").lower(), match[2].lower() == "equation"
        if kind and (equations or kind not in _KINDS):
            raise statement.error(
                f"The kind {shown(match[1])} is not supported. Use one of {', '.join(_KINDS)}."
            )
        for entry in _ENTRY.finditer(statement.text, match.end()):
            name = entry[0].split()[0]
            key = name.lower()
            if key in _KEYWORDS or ".." in entry[0]:
                raise statement.error("A ';' is missing before this. Add it.", entry.start())
            if not name.isidentifier() or re.search("[/=]", entry[0]):
                raise statement.error(
                    f"{shown(entry[0])} is not a plain name. {_CONVERT}", entry.start()
                )
            if key in (self.index if equations else self.equations):
                message = f"{shown(name)} names both a variable and an equation. Rename one."
                raise statement.error(message, entry.start())
            if equations:
                self.equations[key] = name
                continue
            if key not in self.index:
                self.index[key] = len(self.variables)
                self.variables.append(_Variable(name, statement, entry.start()))
            if kind:
                self.variables[self.index[key]].kind = kind

    def define(self, statement: Statement, match: re.Match[str]) -> None:
        key, text = match[1].lower(), statement.text
        if key not in self.equations or key in self.rows:
            fault = "is defined twice" if key in self.rows else "is not a declared equation"
            raise statement.error(
                f"{shown(match[1])} {fault}. List it under Equations, and define it once."
            )
        relations = list(_RELATION.finditer(text, match.end()))
        if len(relations) != 1 or relations[0][1].lower() not in _RELATIONS:
            raise statement.error(
                "An equation needs exactly one of =E=, =L= and =G=, and a ';' at its end.",
                relations[-1].start() if relations else match.end(),
            )
        (found,) = relations
        left = self.polynomial(statement, match.end(), found.start())
        terms = add(left, self.polynomial(statement, found.end(), len(text)), -1)
        relation = _RELATIONS[found[1].lower()]
        self.rows[key] = Row(terms, relation, self.equations[key]) if relation else None

    def polynomial(self, statement: Statement, start: int, end: int) -> Terms:
        return self.parser.polynomial(statement.text[start:end], *statement.place(start))

    def assign(self, statement: Statement, match: re.Match[str]) -> None:
        key, attribute = match[1].lower(), match[2].lower()
        _require_end(statement, match.end())
        if key in self.models:
            require_setting(statement, match[2], match.start(2))
        elif key in self.equations and attribute in ("l", "m", "scale"):
            return
        elif key not in self.index:
            raise statement.error(f"{shown(match[1])} is not a declared variable. Declare it.")
        elif attribute in ("lo", "up", "fx", "l", "prior"):
            self.assignments.append((statement, match))
        elif attribute not in ("m", "scale"):
            raise _unsupported(statement, match)

    def attribute(self, name: str, attribute: str) -> Bound | float:
        return self.variables[self.index[name]].attribute(attribute) if name in self.index else None

    def value(self, statement: Statement, start: int) -> int | Fraction | float:
        """The right side of an assignment. Only an infinity is a float."""
        text = statement.text[start:]
        if (word := "".join(text.lower().split())).removeprefix("+") == "eps":
            return 0
        if alone := _ATTRIBUTE.fullmatch(word):
            value = self.attribute(alone[2], alone[3]) if alone[2] else math.inf
            if isinstance(value, float):
                return -value if alone[1] == "-" else value
        terms = self.parser.assigned(text, *statement.place(start), self.attribute)
        if any(terms):
            raise statement.error("A bound must be a number. State this as an equation.", start)
        return terms.get((), 0)

    def run(self, statement: Statement, match: re.Match[str]) -> None:
        variable, attribute = self.variables[self.index[match[1].lower()]], match[2].lower()
        try:
            value = self.value(statement, match.end())
        except ParseError:
            if attribute != "l":
                raise
            value = math.inf  # a starting value matters only once a bound refers to it
        finite = None if isinstance(value, float) else value
        if attribute in ("l", "fx"):
            variable.level = finite
        if attribute == "prior" and finite is None:  # this would make the variable continuous
            raise _unsupported(statement, match)
        if attribute in ("lo", "up", "fx"):
            if finite is None and (attribute, value > 0) not in (("lo", False), ("up", True)):
                message = "No number meets this infinite bound. Check its sign."
                raise statement.error(message, match.end())
            sides = ("lo", "up") if attribute == "fx" else (attribute,)
            variable.assigned.update(dict.fromkeys(sides, finite))

    def after_solve(self, statement: Statement) -> None:
        """Reports may follow the Solve statement, but nothing that reaches back to its model."""
        if found := _SOLVE.match(statement.text) or _INNER_SOLVE.search(statement.text):
            raise statement.error("This is a second Solve statement. Keep one.", found.start())
        if (match := DECLARATION.match(statement.text)) and match[1]:
            for entry in _ENTRY.finditer(statement.text, match.end()):
                if (name := entry[0].split()[0]).lower() in self.index:
                    message = f"The kind of {shown(name)} is set after the Solve. Move this up."
                    raise statement.error(message, entry.start())

    def model(self, statement: Statement, match: re.Match[str]) -> None:
        keys: dict[str, None] = {}
        for entry in re.finditer(r"[^\s,]+", match[2]):
            if (key := entry[0].lower()) != "all" and key not in self.equations:
                raise statement.error(
                    f"{shown(entry[0])} is not a declared equation. List equations, or write all.",
                    match.start(2) + entry.start(),
                )
            keys[key] = None
        if self.models:
            raise statement.error("This is a second Model statement. Keep the one to solve.")
        self.models[match[1].lower()] = list(self.equations if "all" in keys else keys)

    def solve(self, statement: Statement, match: re.Match[str]) -> Draft:
        for assignment in self.assignments:
            self.run(*assignment)
        using, goal = (_clause(pattern, statement.text) for pattern in (_USING, _GOAL))
        kind = using[1].strip("%").lower() if using else ""
        clauses = sum(len(clause[0].split()) for clause in (match, using, goal) if clause)
        if not using or (not goal and kind != "cns") or clauses != len(statement.text.split()):
            raise statement.error("Expected 'Solve m using NLP minimizing objvar;'. Write it so.")
        if kind not in _TYPES | _RELAXED_TYPES:
            message = f"The model type {shown(using[1])} is not supported. Use NLP or MINLP."
            raise statement.error(message, using.start(1))
        if (keys := self.models.get(match[1].lower())) is None:
            message = f"{shown(match[1])} is not a model. Add 'Model m / all /;' before this."
            raise statement.error(message, match.start(1))
        if missing := [self.equations[key] for key in keys if key not in self.rows]:
            raise statement.error(f"The equation {shown(missing[0])} has no definition. Add one.")
        draft = Draft(rows=[row for key in keys if (row := self.rows[key])])
        for i in beneath(m for row in draft.rows for m in row.terms):
            variable = self.variables[i]
            semi = variable.kind.startswith("semi") and kind not in _RELAXED_TYPES
            if semi and (least := variable.attribute("lo")) > 0:  # type: ignore[operator]
                name = f"{variable.name} is 0 or at least its lower bound"
                draft.rows.append(Row({(i, i): 1, (i,): -least}, ">=", name))  # type: ignore[operator]
        if goal:
            if (target := self.index.get(goal[2].lower())) is None:
                message = f"{shown(goal[2])} is not a declared variable. Name the objective's."
                raise statement.error(message, goal.start(2))
            draft.sense = "minimize" if goal[1].lower() == "min" else "maximize"
            draft.objective = {(target,): 1}
            if self.variables[target].declaration(False) == Declaration(
                self.variables[target].name
            ):
                _eliminate(draft, target)
        self.parser.require_angles_alone(draft)
        return self.renumbered(draft, kind in _RELAXED_TYPES)

    def renumbered(self, draft: Draft, relaxed: bool) -> Draft:
        """As in GAMS, a variable that no equation of the model uses is no part of it."""
        used = beneath(
            m for terms in (draft.objective, *(r.terms for r in draft.rows)) for m in terms
        )
        position = {i: k for k, i in enumerate(used)}
        return Draft(
            [self.variables[i].declaration(relaxed) for i in used],
            [replace(row, terms=renamed(row.terms, position)) for row in draft.rows],
            draft.sense,
            renamed(draft.objective, position),
        )


def _unsupported(statement: Statement, assignment: re.Match[str]) -> ParseError:
    message = f"This use of {shown('.' + assignment[2])} is not supported. Use .lo, .up or .fx."
    return statement.error(message, assignment.start(2))


def _require_end(statement: Statement, start: int) -> None:
    if found := _SWALLOWED.search(statement.text, start):
        raise statement.error("A ';' is missing before this. Add it.", found.start())


def _clause(pattern: re.Pattern[str], text: str) -> re.Match[str] | None:
    """The first clause after ``solve m``, trying each gap between words once."""
    gaps = list(re.finditer(r"\s+", text))[1:]
    return next((found for gap in gaps if (found := pattern.match(text, gap.start()))), None)


def _eliminate(draft: Draft, target: int) -> None:
    """Replace a free objective variable by what it names, if one row alone decides its value."""
    uses = [(k, m) for k, row in enumerate(draft.rows) for m in row.terms if target in m]
    inner = definitions(m for row in draft.rows for m in row.terms)
    if len(uses) != 1 or uses[0][1] != (target,) or target in beneath([tuple(inner)]):
        return
    row = draft.rows[uses[0][0]]
    slope = row.terms[(target,)]
    from_below = (row.relation == ">=") == (slope > 0)
    if row.relation == "==" or from_below == (draft.sense == "minimize"):
        del draft.rows[uses[0][0]]
        rest = ((m, c) for m, c in row.terms.items() if m != (target,))
        draft.objective = as_combination(
            {m: exact(Fraction(-c, slope)) for m, c in rest},
            [(exact(Fraction(-1, slope)), row.terms), (1, draft.objective)],
        )


def read_gams(text: str, source: str, model: ModelBase) -> None:
    """Add the model of the Solve statement to `model`, which an error leaves as it was."""
    text, reader, draft = unix_lines(text), _Reader(source), None
    for statement in statements(text, source):
        if draft is not None:
            reader.after_solve(statement)
        elif match := _SOLVE.match(statement.text):
            draft = reader.solve(statement, match)
        else:
            reader.statement(statement)
    if draft is None:
        message = "There is no Solve statement. End with 'Solve m using NLP minimizing objvar;'."
        raise ParseError(message, source, text.rstrip().count("\n") + 1, 1)
    draft.fill(model)
