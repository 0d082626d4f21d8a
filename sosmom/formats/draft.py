"""A model as plain data: what every reader produces and every writer consumes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from sosmom.algebra.array import PolyArray
from sosmom.algebra.constraint import Constraint, MatrixConstraint
from sosmom.algebra.defined import definitions, is_plain, renamed
from sosmom.algebra.polynomial import Polynomial
from sosmom.algebra.printing import whole_names
from sosmom.algebra.remembered import scale
from sosmom.algebra.terms import Terms, constant, degree, exact
from sosmom.algebra.variable import Bound, Part, Variable, fresh_key
from sosmom.errors import SosmomValueError
from sosmom.formats.expression import MAX_DEGREE, MAX_DIGITS
from sosmom.modeling.base import ModelBase
from sosmom.modeling.problem import Sense


@dataclass
class Declaration:
    """A complex variable has two: its real part has the domain "complex", then "imaginary"."""

    name: str
    domain: str = "real"
    lower: Bound = None
    upper: Bound = None

    def tighten(self, lower: Bound, upper: Bound) -> None:
        if lower is not None:
            self.lower = lower if self.lower is None else max(self.lower, lower)
        if upper is not None:
            self.upper = upper if self.upper is None else min(self.upper, upper)


@dataclass
class Row:
    """``terms <= 0``, ``>= 0`` or ``== 0``; or, with ``>>``, a `matrix` that is semidefinite."""

    terms: Terms
    relation: str
    name: str | None = None
    matrix: list[list[Terms]] = field(default_factory=list)

    def as_bound(self) -> tuple[int, Bound, Bound] | None:
        """The variable and its lower and upper bound, if that is all this row says."""
        monomials = [m for m in self.terms if m]
        if len(monomials) != 1 or len(monomials[0]) != 1 or not is_plain(monomials):
            return None
        slope, equal = self.terms[monomials[0]], self.relation == "=="
        value = exact(Fraction(-self.terms.get((), 0), slope))
        below = (self.relation == ">=") == (slope > 0)
        lower, upper = (value if equal or side else None for side in (below, not below))
        return monomials[0][0], lower, upper


@dataclass
class Draft:
    """Terms are over positions in `variables`."""

    variables: list[Declaration] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    sense: Sense = "feasibility"
    objective: Terms = field(default_factory=dict)

    @property
    def empty(self) -> bool:
        return not (self.variables or self.rows) and self.sense == "feasibility"

    @classmethod
    def of(cls, model: ModelBase) -> Draft:
        """A model with the names that it prints. It refuses what no reader would take back."""
        problem = model._freeze()
        rows: dict[Any, list[Row]] = defaultdict(list)
        for matrix in problem.matrices:
            rows[matrix.source].append(Row({}, ">>", matrix=list(map(list, matrix.entries))))
        for relation, given in (("==", problem.zero), (">=", problem.nonnegative)):
            for each in given:
                rows[each.source].append(Row(each.terms, relation))
        draft = cls([], [], problem.sense, problem.objective)
        for name, v in zip(whole_names(problem.variables), problem.variables, strict=True):
            domain = ("complex", "imaginary")[v % 2] if isinstance(v, Part) else v.domain
            draft.variables.append(Declaration(name, domain, v.lower, v.upper))
        for constraint in model.constraints:
            for row in rows[constraint]:
                flip = constraint.flipped and row.relation == ">="
                row = Row(scale(row.terms, -1), "<=") if flip else row
                draft.rows.append(replace(row, name=constraint.name))
        if draft.empty:
            raise SosmomValueError("The model is empty. Give it an objective or a constraint.")
        inner = definitions(m for terms in draft._polynomials() for m in terms)
        if any(each.function == "logdet" for each in inner):
            raise SosmomValueError("logdet has no polynomial form, and no file holds it.")
        for terms in (*draft._polynomials(), *(t for each in inner for t in each.arguments)):
            parts = (part for c in terms.values() for part in (c.numerator, c.denominator))
            bits = max((part.bit_length() for part in parts), default=0)
            if degree(terms) > MAX_DEGREE or bits * 0.30103 >= MAX_DIGITS:
                raise SosmomValueError(
                    f"A file holds degrees up to {MAX_DEGREE} and numbers of up to {MAX_DIGITS} "
                    "digits. Rescale the model, or pickle it."
                )
        return draft

    @property
    def is_polynomial(self) -> bool:
        real = all(variable.domain != "complex" for variable in self.variables)
        return real and all(map(is_plain, self._polynomials()))

    def _polynomials(self) -> Iterator[Terms]:
        yield self.objective
        for row in self.rows:
            yield from (row.terms, *(entry for line in row.matrix for entry in line))
        for variable in self.variables:
            yield from (constant(variable.lower), constant(variable.upper))

    def fill(self, model: ModelBase) -> None:
        """Add everything to a model, with new variables."""
        key = fresh_key()
        parts = {"complex": 0, "imaginary": -1}
        variables = [
            Part(key + 2 * i + parts[d.domain], d.name)
            if d.domain in parts
            else Variable(key + 2 * i, d.name, d.domain, d.lower, d.upper)
            for i, d in enumerate(self.variables)
        ]
        by_position = dict(enumerate(variables))

        def polynomial(terms: Terms) -> Polynomial:
            return Polynomial(renamed(terms, by_position))

        def constraint(row: Row) -> Constraint:
            if row.relation == ">>":
                matrix = PolyArray([list(map(polynomial, line)) for line in row.matrix])
                return MatrixConstraint(matrix, ">>", row.name)
            if row.relation == "<=":
                return Constraint(polynomial(scale(row.terms, -1)), ">=", row.name, flipped=True)
            return Constraint(
                polynomial(row.terms), "==" if row.relation == "==" else ">=", row.name
            )

        model.declare(variables)
        if self.sense != "feasibility":
            objective = polynomial(self.objective)
            (model.minimize if self.sense == "minimize" else model.maximize)(objective)
        model.subject_to(map(constraint, self.rows))
