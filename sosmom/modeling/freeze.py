"""From the user's polynomials to a `Problem` over numbered variables, and back."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Any

from sosmom.algebra.constraint import Constraint, MatrixConstraint
from sosmom.algebra.polynomial import Polynomial, as_polynomial, as_variable, scalars_in
from sosmom.algebra.printing import distinct_names
from sosmom.algebra.quotient import Quotient
from sosmom.algebra.remembered import even_powers
from sosmom.algebra.scalars import rational
from sosmom.algebra.squares import EvenPower
from sosmom.algebra.terms import Terms, support
from sosmom.algebra.variable import UNKNOWN, Variable
from sosmom.errors import SosmomKeyError, SosmomValueError
from sosmom.modeling.problem import MatrixRow, Problem, Row, Sense


def variables_of(polynomials: Iterable[Polynomial], declared: Any = ()) -> tuple[Variable, ...]:
    """The variables that occur or are declared, in the order of their creation."""
    found: set[Any] = {v for p in polynomials for monomial in p.terms for v in monomial}
    return tuple(sorted(found.union(map(as_variable, scalars_in(declared)))))


def parts_of(objective: Any) -> list[Polynomial]:
    """The objective, or its numerator and denominator. No objective is 0."""
    if isinstance(objective, Quotient):
        return [objective.numerator, objective.denominator]
    return [as_polynomial(0 if objective is None else objective)]


def bound_constraints(variable: Variable) -> Iterator[Constraint]:
    """The finite bounds of a variable. Their keys are the same at every call."""
    x = as_polynomial(variable)
    whole = variable.domain == "integer"
    if variable.lower is not None:
        lower = math.ceil(variable.lower) if whole else variable.lower
        yield Constraint(x - lower, ">=", key=-2 * variable)
    if variable.upper is not None:
        upper = math.floor(variable.upper) if whole else variable.upper
        yield Constraint(upper - x, ">=", flipped=True, key=-2 * variable - 1)


def freeze(
    sense: Sense, objective: Any, constraints: Iterable[Constraint], declared: Any = ()
) -> Problem:
    """The problem that a model states. `objective` is None where there is none."""
    goals = parts_of(objective)
    rows = [c for c in dict.fromkeys(constraints) if not c.vacuous]
    variables = variables_of([*goals, *(p for c in rows for p in c.polynomials)], declared)
    for variable in variables:
        if variable.domain == UNKNOWN:
            raise SosmomValueError(
                f"{variable!r} is an unknown of an SOS program or a moment problem, and cannot "
                "be used here. Put its value in, as r[...] gives it."
            )
    rows += [c for variable in variables for c in bound_constraints(variable)]
    position: dict[int, int] = {variable: i for i, variable in enumerate(variables)}
    number = position.__getitem__

    def renumber(terms: Terms) -> Terms:
        return {
            tuple(map(number, m)): c if type(c) is int else rational(c)
            for m, c in terms.items()
            if c
        }

    def squares(p: Polynomial) -> tuple[EvenPower, ...]:
        found = even_powers(p.terms, renumber)  # but for those with a variable that cancelled
        return tuple(
            each if type(each.weight) is int else EvenPower(rational(each.weight), *each[1:])
            for each in found
        )

    def scalar_rows(relation: str) -> tuple[Row, ...]:
        chosen = (c for c in rows if c.relation == relation)
        return tuple(Row(renumber(c.polynomial.terms), c, squares(c.polynomial)) for c in chosen)

    return Problem(
        variables=variables,
        names=distinct_names(variables),
        sense=sense,
        objective=renumber(goals[0].terms),
        nonnegative=scalar_rows(">="),
        zero=scalar_rows("=="),
        matrices=tuple(
            MatrixRow(tuple(tuple(renumber(p.terms) for p in row) for row in c.polynomial), c)
            for c in rows
            if isinstance(c, MatrixConstraint)
        ),
        denominator=renumber(goals[1].terms) if len(goals) > 1 else None,
        squares=squares(goals[0]) if len(goals) == 1 else (),
    )


def localize(problem: Problem, polynomial: Any) -> Terms:
    """A user's polynomial over the variable numbers of a problem that `freeze` made."""
    terms = as_polynomial(polynomial).terms
    position = {}
    for variable in support(terms):
        i = position[variable] = bisect_left(problem.variables, variable)
        if i == len(problem.variables) or problem.variables[i] != variable:
            raise SosmomKeyError(
                f"The variable {variable!r} is not in this model. Use the variables that the "
                "model was built from, or add this one with declare() and solve again."
            )
    return {tuple(map(position.__getitem__, m)): c for m, c in terms.items()}


def globalize(problem: Problem, terms: Terms) -> Polynomial:
    """Terms over a problem's variable numbers as a polynomial in the user's variables."""
    variable = problem.variables.__getitem__
    return Polynomial({tuple(map(variable, m)): c for m, c in terms.items() if c})
