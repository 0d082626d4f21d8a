"""What SOS programs and moment problems share: the objective, options and certificates."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from sosmom.algebra import terms as algebra
from sosmom.algebra.polynomial import as_polynomial
from sosmom.claims.programs.equations import Row
from sosmom.claims.status import Question
from sosmom.claims.tolerances import IDENTITY
from sosmom.context import Context
from sosmom.errors import SosmomTypeError
from sosmom.float_certificate import repair
from sosmom.float_certificate.certificate import Certificate
from sosmom.float_certificate.crosscheck import Proof
from sosmom.float_certificate.sides import Dual
from sosmom.float_certificate.translate import Assertion
from sosmom.options import Options
from sosmom.presolve.working import Working
from sosmom.programs.affine import number
from sosmom.programs.conic import Solved
from sosmom.recover.functional import Functional
from sosmom.recover.moments import Moments

_Solve = TypeVar("_Solve", bound=Callable[..., Any])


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


def explains_options(solve: _Solve) -> _Solve:
    """Make a misspelt keyword, or one for models only, an error that says so."""
    parameters = inspect.signature(solve).parameters
    own = [name for name, p in parameters.items() if p.kind == p.KEYWORD_ONLY]

    @wraps(solve)
    def checked(*args: Any, **options: Any) -> Any:
        if other := {name: value for name, value in options.items() if name not in parameters}:
            Options.parse(other)
            raise SosmomTypeError(
                f"{next(iter(other))} is an option of Model.solve only. "
                f"Here there are: {', '.join(own)}."
            )
        return solve(*args, **options)

    return cast(_Solve, checked)


def question_of(kind: Any, options: Options) -> Question:
    return Question(kind, options.tol, options.feastol, bool(options.rigorous))


def why_failed(context: Context) -> str:
    if context.obstacle:
        return context.obstacle
    fault = "could not be proved" if context.options.rigorous else "did not pass the checks"
    return (
        f"The solver's answer {fault}. "
        "The program may be on the edge of "
        "feasibility, or its optimum not attained: try a margin, bounds or other degrees."
    )


def status_line(result: Any) -> str:
    return f"status   {result.status}{'' if result.proved else ' (not proved)'}\n"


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
    return Certificate(Assertion(own, proof, 0, 0.0, 0.0), None)


def functional_of(solved: Solved) -> Functional:
    return Functional(solved.identity.plan, solved.moments, 1e-9)


def moments_of(working: Working, solved: Solved) -> Moments:
    return Moments(working, functional_of(solved), solved.mass)
