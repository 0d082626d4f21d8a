"""What SOS programs and moment problems share: the objective, options and certificates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sosmom.algebra import terms as algebra
from sosmom.algebra.polynomial import as_polynomial
from sosmom.context import Context
from sosmom.errors import SosmomTypeError
from sosmom.float_certificate import repair
from sosmom.float_certificate.certificate import Certificate
from sosmom.float_certificate.crosscheck import Proof
from sosmom.float_certificate.sides import Dual
from sosmom.float_certificate.translate import Claim
from sosmom.options import Options
from sosmom.presolve.working import Working
from sosmom.programs.affine import Row, number
from sosmom.programs.conic import IDENTITY, Solved
from sosmom.recover.functional import Functional
from sosmom.recover.moments import Moments

OPTIONS = ("side", "solver", "basis", "tol", "time_limit", "memory_limit", "seed", "verbose")


class LinearObjective:
    """An optional objective that is affine in the unknowns."""

    _REMEDY = ""

    def __init__(self) -> None:
        self._objective: Row | None = None
        self._sign = 1  # −1 when maximising

    def _number(self, value: Any, what: str) -> Row:
        return number(as_polynomial(value), what, self._REMEDY)

    def minimize(self, objective: Any) -> None:
        """Minimise an affine function of the unknowns, in place of any earlier objective."""
        self._objective, self._sign = self._number(objective, "The objective"), 1

    def maximize(self, objective: Any) -> None:
        """Maximise an affine function of the unknowns, in place of any earlier objective."""
        self._objective, self._sign = self._number(objective, "The objective"), -1


def open_context(given: dict[str, Any], *more: str) -> Context:
    options = Options.parse(given)
    if other := [name for name in given if name not in (*OPTIONS, *more)]:
        raise SosmomTypeError(
            f"{other[0]} is an option of Model.solve only. "
            f"Here there are: {', '.join((*more, *OPTIONS))}."
        )
    return Context(options)


def why_failed(context: Context) -> str:
    if context.over:
        return "It was interrupted." if context.interrupted else "The time limit was reached."
    return (
        "The solver's answer did not pass the cross-check. The program may be on the edge of "
        "feasibility, or its optimum not attained: try a margin, bounds or other degrees."
    )


def certificate_of(working: Working, solved: Solved) -> Certificate:
    """The identity of one piece, as the certificate that its polynomial is at least 0."""
    exact = {m: algebra.exact(float(f"{c * solved.scale:.15g}")) for m, c in solved.target.items()}
    problem = replace(working.problem, objective=working.to_user(exact))
    own = Working(replace(working.presolved, problem=problem), working.frame)
    factor, dual, radius = solved.scale / float(own.cost.scale), solved.dual, own.radius.tolist()
    charge, absorbed = repair.on_box(solved.residual, radius), False
    if charge > 100 * IDENTITY and (
        paid := repair.absorb(solved.identity, solved.target, dual, radius)
    ):
        charge, dual, absorbed = paid
    dual = Dual(
        [factor * g for g in dual.grams], [algebra.scale(q, factor) for q in dual.multipliers]
    )
    value = -float(own.offset / own.cost.scale)
    safe = charge <= 100 * IDENTITY
    proof = Proof(
        solved.identity.plan, dual, value, value - (factor * charge if safe else 0), safe, absorbed
    )
    return Certificate(Claim(own, proof, 0, 0.0, 0.0), None)


def functional_of(solved: Solved) -> Functional:
    return Functional(solved.identity.plan, solved.moments, 1e-9)


def moments_of(working: Working, solved: Solved) -> Moments:
    return Moments(working, functional_of(solved), solved.mass)
