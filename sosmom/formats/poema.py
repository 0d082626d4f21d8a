"""POEMA JSON, the format of the POEMA database of polynomial problems.

The format has no domains, bounds or fractions. Domains and bounds are written as the ordinary
constraints that they stand for, marked by the key "sosmom". A fraction is written as its nearest
float, with the exact value under "exact". The reader checks both against what others would read.
"""

from __future__ import annotations

import json
import math
import re
import sys
import unicodedata
from fractions import Fraction
from typing import Any

from sosmom.algebra.printing import format_number
from sosmom.algebra.terms import (
    Monomial,
    Terms,
    accumulate,
    add,
    constant,
    highest_first,
    powers,
    product,
)
from sosmom.algebra.variable import Bound
from sosmom.errors import ParseError, SosmomValueError
from sosmom.formats.draft import Declaration, Draft, Row
from sosmom.formats.expression import (
    MAX_DEGREE,
    MAX_DIGITS,
    MAX_WORK,
    WORK_PER_CHARACTER,
    Parser,
    shown,
)
from sosmom.formats.files import undecoded, unix_lines
from sosmom.formats.json_text import JsonText, Numeral, Path
from sosmom.formats.typed import plain
from sosmom.modeling.base import ModelBase
from sosmom.modeling.problem import Sense

MAX_VARIABLES = 1_000_000
MAX_VALUES = 201  # of an integer variable, whose domain is a polynomial of that degree

_SETS = {"=0": "==", "==0": "==", "<=0": "<=", "≤0": "<=", ">=0": ">=", "≥0": ">="}
_SENSES: dict[str, Sense] = {
    **dict.fromkeys(["inf", "min", "minimize", "minimise"], "minimize"),
    **dict.fromkeys(["sup", "max", "maximize", "maximise"], "maximize"),
}
_REAL_TYPES = re.compile(r"(?:u|big)?int(?:eger)?\d*|(?:big)?float\d*|rational(?:\{\w+\})?|real")
# Keys that describe, and cannot change a model. Any object may have them.
_NOTES = frozenset(
    "author authors comment comments date description doc license name note notes reference "
    "references remark remarks source title url uuid version".split()
)
_PROBLEM = _NOTES | {"type", "nvar", "variables", "objective", "constraints"}
_OBJECTIVE = _NOTES | {"set", "polynomial"}
_CONSTRAINT = _OBJECTIVE | {"sosmom"}
_POLYNOMIAL = _NOTES | {"coeftype", "terms", "exact"}
_TERM = "[3, [2, 1], [1, 4]] for 3*x1^2*x4"


def _domain(variable: Declaration, i: int) -> Terms | None:
    """The polynomial whose roots are a discrete variable's values; None if they are too many."""
    values: Any = (0, 1) if variable.domain == "binary" else (-1, 1)
    if variable.domain == "integer":
        if variable.lower is None or variable.upper is None:
            return None
        first, last = math.ceil(variable.lower), math.floor(variable.upper)
        if last - first >= MAX_VALUES or max(abs(first), abs(last)) > 2**53:
            return None
        values = range(first, last + 1)
    return product(add({(i,): 1}, constant(-value)) for value in values)


def _rounded(value: Any) -> float | None:
    """The nearest float, unless the value is beyond their range."""
    inside = not value or sys.float_info.min <= abs(value) <= sys.float_info.max
    return float(value) if inside else None


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.json = JsonText(text, source)
        self.numbers = Parser({}, source)
        self.work = MAX_WORK + WORK_PER_CHARACTER * len(text)
        self.draft = Draft()

    def word(self, value: Any, path: Path, example: str) -> str:
        text = unicodedata.normalize("NFKC", self.name(value, path, example))
        return "".join(text.lower().split())

    def name(self, value: Any, path: Path, example: str) -> str:
        if fault := undecoded(self.json.typed(value, str, path, example)):
            raise self.json.error(fault[0], path)
        return value

    def number(self, value: Any, path: Path) -> int | Fraction:
        """A JSON number, or a string that holds a number or a fraction."""
        if isinstance(value, dict) and "im" in value:
            message = "Complex coefficients are not supported. Split real and imaginary parts."
            raise self.json.error(message, path)
        if not isinstance(value, str):
            raise self.json.error("Expected a number. Write one such as -1.5.", path)
        if len(value) < 19 and value.isascii() and value.removeprefix("-").isdigit():
            return int(value)
        try:
            return self.numbers.polynomial(plain(value).replace("//", "/")).get((), 0)
        except ParseError as error:
            limit = "digits" in error.message
            message = f"{shown(value)} is not a finite real number. Write one such as -1.5."
            raise self.json.error(error.message if limit else message, path) from None

    def whole(self, value: Any, path: Path, least: int, most: int, what: str) -> int:
        number = self.number(value, path)
        if not isinstance(number, int) or not least <= number <= most:
            message = f"{what} must be an integer from {least} to {most}. Correct {shown(value)}."
            raise self.json.error(message, path)
        return number

    def monomial(self, term: list[Any], path: Path) -> Monomial:
        size = len(self.draft.variables)
        if len(term) == 1:
            return ()
        exponents, *given = (
            self.json.typed(part, list, (*path, k), _TERM) for k, part in enumerate(term[1:], 1)
        )
        if len(exponents) != (len(given[0]) if given else size) and (exponents or given):
            message = f"Expected one exponent for each variable. Write the term as in {_TERM}."
            raise self.json.error(message, path)
        indices: list[int] = []
        for k, exponent in enumerate(exponents):
            i = self.whole(given[0][k], (*path, 2, k), 1, size, "An index") - 1 if given else k
            indices += [i] * self.whole(exponent, (*path, 1, k), 0, MAX_DEGREE, "An exponent")
            if len(indices) > MAX_DEGREE:
                message = f"The degree is above {MAX_DEGREE}. Check the exponents."
                raise self.json.error(message, path)
        self.charge(len(indices), path)
        return tuple(sorted(indices))

    def charge(self, work: int, path: Path) -> None:
        self.work -= work
        if self.work < 0:
            raise self.json.error("The degrees are too high for so many terms. Lower them.", path)

    def polynomial(self, holder: dict[str, Any], path: Path) -> Terms:
        path = (*path, "polynomial")
        data = self.json.typed(holder.get("polynomial"), dict, path, '{"terms": [[1, [2], [1]]]}')
        self.json.require_known(data, _POLYNOMIAL, path)
        kind = self.word(data.get("coeftype", "Float64"), (*path, "coeftype"), '"Float64"')
        if not _REAL_TYPES.fullmatch(kind):
            raise self.json.error(
                f"Coefficients of type {shown(data['coeftype'])} are not supported: they must be "
                "real, not complex or modular. Use Int64 or Float64.",
                (*path, "coeftype"),
            )
        listed = self.json.typed(data.get("terms"), list, (*path, "terms"), "[[1, [2], [1]]]")
        exact = self.json.typed(data.get("exact", {}), dict, (*path, "exact"), '{"0": "1/3"}')
        if exact and (stray := exact.keys() - map(str, range(len(listed)))):
            message = f"The key {shown(min(stray))} is not the place of a term. Count from 0."
            raise self.json.error(message, (*path, "exact"))
        terms: Terms = {}
        for k, term in enumerate(listed):
            at = (*path, "terms", k)
            if not 1 <= len(self.json.typed(term, list, at, _TERM)) <= 3:
                raise self.json.error(f"A term has one to three parts. Write it as in {_TERM}.", at)
            value = self.number(term[0], (*at, 0))
            if str(k) in exact:
                near, value = value, self.number(exact[str(k)], (*path, "exact", str(k)))
                if _rounded(near) is None or _rounded(near) != _rounded(value):
                    message = 'This differs from its value under "exact". Remove that entry.'
                    raise self.json.error(message, (*at, 0))
            monomial = self.monomial(term, at)
            accumulate(terms, {monomial: value})
            if terms.get(monomial, 0).denominator.bit_length() > 4 * MAX_DIGITS:
                message = f"A number would have over {MAX_DIGITS} digits. Round the coefficients."
                raise self.json.error(message, at)
        return terms

    def variables(self, data: dict[str, Any]) -> None:
        names = data.get("variables")
        if names is not None:
            listed = self.json.typed(names, list, ("variables",), '["x", "y"]')
            names = [self.name(n, ("variables", k), '"x"').strip() for k, n in enumerate(listed)]
        if "nvar" in data or names is None:
            count = self.whole(data.get("nvar"), ("nvar",), 0, MAX_VARIABLES, "nvar")
            names = [f"x{k + 1}" for k in range(count)] if names is None else names
            if count != len(names):
                message = f"This is {count}, but {len(names)} variables are named. Correct one."
                raise self.json.error(message, ("nvar",))
        seen = set()
        for k, name in enumerate(names):
            if name in seen or not name:
                message = f"{shown(name or ' ')} is empty or taken. Name each variable differently."
                raise self.json.error(message, ("variables", k))
            seen.add(name)
        self.draft.variables = [Declaration(name) for name in names]

    def end(self, value: Any, infinity: str, path: Path) -> Bound:
        word = value.strip().lower().removeprefix("+") if isinstance(value, str) else ""
        return None if word in (infinity, infinity + "inity") else self.number(value, path)

    def constraint(self, data: dict[str, Any], path: Path) -> list[Row]:
        self.json.require_known(data, _CONSTRAINT, path)
        terms, given, at = self.polynomial(data, path), data.get("set"), (*path, "set")
        name = data.get("name")
        if name is not None:
            name = str(name) if isinstance(name, Numeral) else name
            name = self.name(name, (*path, "name"), '"budget"')
        if isinstance(given, list) and len(given) == 2:
            ends = self.end(given[0], "-inf", (*at, 0)), self.end(given[1], "inf", (*at, 1))
            sides = ["=="] if ends[0] == ends[1] else [">=", "<="]
            rows = [
                Row(add(terms, constant(end), -1), side, name)
                for end, side in zip(ends, sides, strict=False)
                if end is not None
            ]
            for k, row in enumerate(rows if name and len(rows) > 1 else ()):
                row.name = f"{name}[{k}]"
            return rows
        example = '"=0", "<=0", ">=0" or [0, 1]'
        if (relation := _SETS.get(self.word(given, at, example))) is None:
            raise self.json.error(f"The set {shown(str(given))} is unknown. Use {example}.", at)
        return [Row(terms, relation, name)]

    def marked(self, rows: list[Row], mark: Any, path: Path) -> None:
        """Turn a constraint back into the bound or the domain that it was written for."""
        mark = self.json.typed(mark, dict, path, '{"role": "binary", "variable": 1}')
        self.json.require_known(mark, ("role", "variable"), path)
        variables, role = self.draft.variables, self.word(mark.get("role"), path, '"bound"')
        i = self.whole(mark.get("variable"), path, 1, len(variables), "The variable") - 1
        variable, row = variables[i], rows[0] if len(rows) == 1 else Row({}, "")
        if role == "bound" and (bound := row.as_bound()) and bound[0] == i:
            variable.tighten(*bound[1:])
            return
        if role in ("binary", "spin", "integer") and variable.domain == "real":
            variable.domain = role
            if row.relation == "==" and row.terms == _domain(variable, i):
                return
        message = f"The constraint does not have the role {shown(role)}. Remove this key."
        raise self.json.error(message, path)

    def read(self) -> Draft:
        text, draft = self.json, self.draft
        data = text.typed(text.data, dict, (), '{"type": "polynomial", "nvar": 2, ...}')
        if data.get("format") == "sosmom-certificate":
            raise text.error("This is a certificate, not a model. Use sosmom verify.", ())
        kind = self.word(data.get("type", "polynomial"), ("type",), '"polynomial"')
        if kind != "polynomial":
            message = f'The type {shown(kind)} is not supported. Use a "polynomial" problem.'
            raise text.error(message, ("type",))
        text.require_known(data, _PROBLEM, ())
        self.variables(data)
        self.objective(data.get("objective"))
        listed = [] if data.get("constraints") is None else data["constraints"]
        for k, item in enumerate(text.typed(listed, list, ("constraints",), '[{"set": ...}]')):
            path = ("constraints", k)
            rows = self.constraint(text.typed(item, dict, path, '{"set": ">=0", ...}'), path)
            if "sosmom" in item:
                self.marked(rows, item["sosmom"], (*path, "sosmom"))
            else:
                draft.rows += rows
        if draft.empty:
            raise text.error("The file holds no model. Add an objective or constraints.", ())
        return draft

    def objective(self, data: Any) -> None:
        path, at = ("objective",), ("objective", "set")
        if data is None or not self.json.typed(data, dict, path, '{"set": "inf", ...}'):
            return
        self.json.require_known(data, _OBJECTIVE, path)
        if (sense := _SENSES.get(self.word(data.get("set"), at, '"inf"'))) is None:
            raise self.json.error(f'{shown(data["set"])} is unknown. Use "inf" or "sup".', at)
        self.draft.sense, self.draft.objective = sense, self.polynomial(data, path)


def read_poema(text: str, source: str, model: ModelBase) -> None:
    """Add the problem in a POEMA text to a model, which an error leaves as it was."""
    _Reader(unix_lines(text), source).read().fill(model)


def _polynomial(terms: Terms) -> str:
    whole = all(c.denominator == 1 for c in terms.values())
    listed, exact = [], {}
    for k, monomial in enumerate(sorted(terms, key=highest_first)):
        number = format_number(value := terms[monomial])
        if not whole and _rounded(value) is None:
            raise SosmomValueError(
                f"The coefficient {format_number(value, 3)} is beyond the range of POEMA's "
                "floats. Rescale the model, or write a .pop file."
            )
        if "/" in number:
            exact[str(k)], number = number, repr(float(value))
        pairs = powers(monomial)
        factors = f", {[e for _, e in pairs]}, {[i + 1 for i, _ in pairs]}" if pairs else ""
        listed.append(f"[{number}{factors}]")
    large = any(abs(c) >= 2**63 for c in terms.values())
    kind = "Float64" if not whole else "BigInt" if large else "Int64"
    extra = f', "exact": {json.dumps(exact)}' if exact else ""
    return f'{{"coeftype": "{kind}", "terms": [{", ".join(listed)}]{extra}}}'


def _statement(kind: str, terms: Terms, **extra: Any) -> str:
    more = "".join(f', "{key}": {json.dumps(v)}' for key, v in extra.items() if v is not None)
    return f'{{"set": "{kind}", "polynomial": {_polynomial(terms)}{more}}}'


def write_poema(model: ModelBase) -> str:
    """The text that `read_poema` turns into the same model."""
    draft = Draft.of(model)
    if not draft.is_polynomial or any(row.matrix for row in draft.rows):
        raise SosmomValueError(
            "POEMA JSON holds only real polynomials, and no matrix inequality. Write a .pop file."
        )
    sets = {"==": "=0", "<=": "<=0", ">=": ">=0"}
    rows = [_statement(sets[row.relation], row.terms, name=row.name) for row in draft.rows]
    for i, variable in enumerate(draft.variables):
        marked = [
            ("bound", kind, add({(i,): 1}, constant(-bound)))
            for kind, bound in ((">=0", variable.lower), ("<=0", variable.upper))
            if bound is not None
        ]
        if variable.domain != "real":
            if (domain := _domain(variable, i)) is None:
                raise SosmomValueError(
                    f"POEMA JSON has no integer variables, and the range of {variable.name} is "
                    f"too large for an equation: at most {MAX_VALUES} values. Write a .pop file."
                )
            marked.append((variable.domain, "=0", domain))
        for role, kind, terms in marked:
            rows.append(_statement(kind, terms, sosmom={"role": role, "variable": i + 1}))
    names = json.dumps([variable.name for variable in draft.variables], ensure_ascii=False)
    parts = ['"type": "polynomial"', f'"variables": {names}', f'"nvar": {len(draft.variables)}']
    if draft.sense != "feasibility":
        sense = "inf" if draft.sense == "minimize" else "sup"
        parts.append(f'"objective": {_statement(sense, draft.objective)}')
    parts.append('"constraints": [' + ",".join(f"\n    {row}" for row in rows) + "\n  ]")
    return "{\n  " + ",\n  ".join(parts) + "\n}\n"
