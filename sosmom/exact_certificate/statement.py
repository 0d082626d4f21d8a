"""Whether a certificate is about a given model."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from sosmom.algebra.printing import format_terms
from sosmom.algebra.terms import Terms
from sosmom.claims.document import Document
from sosmom.claims.exact_proofs import zero_polynomials
from sosmom.errors import CertificateError
from sosmom.modeling.problem import Problem


def match(document: Document, problem: Problem) -> None:
    """Raise `CertificateError` unless the document is about this problem.

    Variables are matched by name. The order of constraints and their scaling do not matter.
    """

    def refuse(fault: str) -> CertificateError:
        return CertificateError(f"The proof is not about this model: {fault}.")

    if not problem.scalar:
        raise refuse("it has a matrix inequality or a rational objective")
    if different := sorted(set(document.variables) ^ set(problem.names)):
        raise refuse(f"only one of the two has the variable {different[0]}")
    position = {name: i for i, name in enumerate(problem.names)}

    def renamed(terms: Terms) -> Terms:
        return {
            tuple(sorted(position[document.variables[i]] for i in m)): c for m, c in terms.items()
        }

    for name in (document.variables[i] for i in document.integer):
        if problem.is_real(position[name]):
            raise refuse(f"only the proof takes {name} for an integer")
    if document.sense != "infeasible":
        if document.sense != problem.sense:
            raise refuse(f"its sense is {document.sense}")
        if renamed(document.objective) != problem.objective:
            raise refuse("the objective differs")
    for relation, stated, actual in (
        (">=", document.nonnegative, [row.terms for row in problem.nonnegative]),
        ("==", document.zero, zero_polynomials(problem)),
    ):
        ours = {_ray(t, relation): t for t in map(renamed, stated) if t}
        theirs = {_ray(t, relation): t for t in actual if t}
        for one, other, owner in ((ours, theirs, "proof"), (theirs, ours, "model")):
            for key, terms in one.items():
                if key not in other:
                    text = format_terms(terms, problem.names.__getitem__, 8)[:200]
                    raise refuse(f"only the {owner} has the constraint {text} {relation} 0")


def _ray(terms: Terms, relation: str) -> frozenset[Any]:
    first = Fraction(terms[min(terms)])
    return frozenset((m, c / (abs(first) if relation == ">=" else first)) for m, c in terms.items())
