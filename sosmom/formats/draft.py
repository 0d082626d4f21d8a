"""A model as plain data: what every reader produces and every writer consumes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from sosmom.algebra.array import PolyArray
from sosmom.algebra.constraint import Constraint, MatrixConstraint
from sosmom.algebra.polynomial import Polynomial
from sosmom.algebra.quotient import Quotient
from sosmom.algebra.remembered import renamed, scale
from sosmom.algebra.terms import Terms, constant, degree, exact
from sosmom.algebra.variable import Bound, Variable, fresh_key
from sosmom.errors import SosmomValueError
from sosmom.formats.expression import MAX_DEGREE, MAX_DIGITS
from sosmom.modeling.base import ModelBase
from sosmom.modeling.problem import Sense


@dataclass
class Declaration:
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
        if len(monomials) != 1 or len(monomials[0]) != 1:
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
    denominator: Terms | None = None

    @property
    def empty(self) -> bool:
        return not (self.variables or self.rows) and self.sense == "feasibility"

    @classmethod
    def of(cls, model: ModelBase) -> Draft:
        """A model with the names that it prints. It refuses what no reader would take back."""
        problem = model._freeze()
        rows: dict[Any, Row] = {
            row.source: Row({}, ">>", matrix=list(map(list, row.entries)))
            for row in problem.matrices
        }
        rows |= {row.source: Row(row.terms, "==") for row in problem.zero}
        rows |= {row.source: Row(row.terms, ">=") for row in problem.nonnegative}
        draft = cls([], [], problem.sense, problem.objective, problem.denominator)
        for name, v in zip(problem.names, problem.variables, strict=True):
            draft.variables.append(Declaration(name, v.domain, v.lower, v.upper))
        for constraint in model.constraints:
            if row := rows.get(constraint):
                if constraint.flipped and row.relation == ">=":
                    row = Row(scale(row.terms, -1), "<=")
                row.name = constraint.name
                draft.rows.append(row)
        if draft.empty:
            raise SosmomValueError("The model is empty. Give it an objective or a constraint.")
        for terms in draft._polynomials():
            parts = (part for c in terms.values() for part in (c.numerator, c.denominator))
            bits = max((part.bit_length() for part in parts), default=0)
            if degree(terms) > MAX_DEGREE or bits * 0.30103 >= MAX_DIGITS:
                raise SosmomValueError(
                    f"A file holds degrees up to {MAX_DEGREE} and numbers of up to {MAX_DIGITS} "
                    "digits. Rescale the model, or pickle it."
                )
        return draft

    def _polynomials(self) -> Iterator[Terms]:
        yield from (self.objective, self.denominator or {})
        for row in self.rows:
            yield from (row.terms, *(entry for line in row.matrix for entry in line))
        for variable in self.variables:
            yield from (constant(variable.lower), constant(variable.upper))

    def fill(self, model: ModelBase) -> None:
        """Add everything to a model, with new variables."""
        key = fresh_key()
        variables = [
            Variable(key + i, d.name, d.domain, d.lower, d.upper)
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
            objective: Any = polynomial(self.objective)
            if self.denominator is not None:
                objective = Quotient(objective, polynomial(self.denominator))
            (model.minimize if self.sense == "minimize" else model.maximize)(objective)
        model.subject_to(map(constraint, self.rows))
