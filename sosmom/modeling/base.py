"""The part of a model that collects an objective and constraints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from sosmom.algebra.array import PolyArray
from sosmom.algebra.constraint import Constraint, ConstraintArray
from sosmom.algebra.polynomial import Polynomial, as_polynomial, as_variable, scalars_in
from sosmom.algebra.printing import display, distinct_names
from sosmom.algebra.quotient import Quotient
from sosmom.algebra.variable import Variable
from sosmom.errors import SosmomKeyError, SosmomTypeError
from sosmom.modeling import typeset
from sosmom.modeling.freeze import bound_constraints, freeze, parts_of, variables_of
from sosmom.modeling.graph import variable_constraint_graph
from sosmom.modeling.problem import Problem, Sense

if TYPE_CHECKING:
    import networkx


def flatten_constraints(value: Any) -> Iterator[Constraint]:
    """The constraints in arrays and nested iterables. True adds none, and False is 0 >= 1."""
    if isinstance(value, Constraint):
        yield value
    elif isinstance(value, (bool, np.bool_)):
        if not value:
            yield Constraint(as_polynomial(-1), ">=")
    elif isinstance(value, (ConstraintArray, np.ndarray)):
        yield from flatten_constraints(value.flat)
    elif isinstance(value, Iterable) and not isinstance(value, (str, bytes, Mapping, PolyArray)):
        for part in value:
            yield from flatten_constraints(part)
    else:
        raise SosmomTypeError(
            f"Expected a constraint, but got {type(value).__name__}. "
            "Compare polynomials with <=, >= or ==, as in m.subject_to(x >= 0)."
        )


def _as_objective(value: Any) -> Polynomial | Quotient:
    return value if isinstance(value, Quotient) else as_polynomial(value)


class ModelBase:
    """An objective and constraints. With no objective it is a system to solve."""

    def __init__(self) -> None:
        self._sense: Sense = "feasibility"
        self._objective: Polynomial | Quotient | None = None
        self._constraints: dict[Constraint, None] = {}
        self._declared: set[Variable] = set()

    def minimize(self, objective: Any) -> None:
        """Minimise a polynomial or a quotient of two, in place of any earlier objective."""
        self._objective, self._sense = _as_objective(objective), "minimize"

    def maximize(self, objective: Any) -> None:
        """Maximise a polynomial or a quotient of two, in place of any earlier objective."""
        self._objective, self._sense = _as_objective(objective), "maximize"

    def subject_to(self, *constraints: Any) -> list[Constraint]:
        """Add constraints, or arrays or iterables of them, and return them as a flat list.

        After an error none has been added. A constraint that the model has is not added again.
        """
        flat = list(flatten_constraints(constraints))
        self._constraints.update(dict.fromkeys(flat))
        return flat

    def declare(self, *variables: Any) -> None:
        """Make variables part of the model even if nothing in it uses them."""
        self._declared |= {
            v if isinstance(v, Variable) else as_variable(v) for v in scalars_in(variables)
        }

    @property
    def sense(self) -> Sense:
        return self._sense

    @property
    def objective(self) -> Polynomial | Quotient | None:
        return self._objective

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The constraints in the order given, without the variables' own bounds."""
        return tuple(self._constraints)

    @property
    def variables(self) -> PolyArray:
        """The vector of the model's variables, in the order of their creation."""
        return PolyArray(self._variables())

    def variable(self, name: str) -> Polynomial:
        """The variable that the model prints under this name."""
        variables = self._variables()
        names = distinct_names(variables)
        if name not in names:
            raise SosmomKeyError(f"The model has no variable {name!r}. See its .variables.")
        return as_polynomial(variables[names.index(name)])

    def graph(self) -> networkx.Graph:
        """The bipartite NetworkX graph of variable names, constraints and "(objective)"."""
        return variable_constraint_graph(self._freeze())

    def _variables(self) -> tuple[Variable, ...]:
        polynomials = [p for c in self._constraints for p in c.polynomials]
        return variables_of(polynomials + parts_of(self._objective), self._declared)

    def _freeze(self) -> Problem:
        return freeze(self._sense, self._objective, self._constraints, self._declared)

    def __str__(self) -> str:
        variables = self._variables()
        name_of = dict(zip(variables, distinct_names(variables), strict=True)).__getitem__
        lines = [
            " ".join(["variables" if domain == "real" else domain, *map(name_of, run)])
            for domain, run in groupby(variables, key=lambda v: v.domain)
        ]
        if self._objective is not None:
            parts = [display(p.terms, name_of) for p in parts_of(self._objective)]
            lines.append(
                f"{self._sense} " + (parts[0] if len(parts) == 1 else "({})/({})".format(*parts))
            )
        lines += [c.format(name_of) for c in self._constraints if not c.vacuous]
        lines += [c.format(name_of) for v in variables for c in bound_constraints(v)]
        return "\n".join(lines)

    def _repr_latex_(self) -> str | None:
        return typeset.model(self._sense, self._objective, self.constraints, self._variables())

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self._sense}, {len(self._variables())} variables, "
            f"{len(self._constraints)} constraints>"
        )
