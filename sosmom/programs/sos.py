"""Sum-of-squares programs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sosmom.algebra import terms as algebra
from sosmom.algebra.array import PolyArray, PolyVar, symmetric_matrix
from sosmom.algebra.constraint import Constraint
from sosmom.algebra.limits import MAX_NEW, require_shape
from sosmom.algebra.polynomial import Polynomial, as_polynomial, is_scalar
from sosmom.algebra.variable import UNKNOWN, Variable, fresh_key
from sosmom.claims.programs.equations import Equations, Row, coefficients, value_of
from sosmom.claims.programs.separation import Contradiction
from sosmom.claims.programs.statement import Program
from sosmom.claims.status import Verdict, decide
from sosmom.claims.tolerances import FEASTOL, TOL
from sosmom.context import Context
from sosmom.errors import SosmomValueError
from sosmom.float_certificate.sides import Identity
from sosmom.modeling.base import flatten_constraints
from sosmom.modeling.freeze import freeze, localize
from sosmom.options import Basis, Options, Side
from sosmom.presolve.working import Working
from sosmom.programs import affine, common
from sosmom.programs.conic import Conic
from sosmom.programs.findings import Findings, claims_of
from sosmom.programs.piece import Piece, make_piece, scaled_set, stretched
from sosmom.programs.search import Search
from sosmom.programs.sos_result import ByRequirement, ProgramResult, Requirement
from sosmom.result import Status

_MOST_SCALINGS = 8
_NUMERICAL_IDENTITIES = (
    " Not proved: the identities hold only numerically, though a search found no point where a "
    "polynomial is negative beyond the error of the unknowns."
)
_TOO_LONG = "The coefficients seem to contradict each other, but that is too large to check."


class SOSProgram(common.LinearObjective):
    """Find polynomials, affine in some unknowns, that are sums of squares."""

    _REMEDY = "Evaluate it at a point, integrate it, or use require_nonnegative."

    def __init__(self) -> None:
        super().__init__()
        self._unknowns: dict[Variable, None] = {}
        self._requirements: list[Requirement] = []
        self._zero: list[Row] = []
        self._signs: list[Row] = []

    def __repr__(self) -> str:
        return (
            f"<SOSProgram: {len(self._unknowns)} unknowns, {len(self._requirements)} requirements>"
        )

    def vector(self, size: int, name: str | None = None) -> PolyArray:
        """A vector of unknown numbers."""
        require_shape([size], MAX_NEW, "unknowns")
        key, first = fresh_key(), 0 if name else len(self._unknowns)
        new = [Variable(key + k, f"{name or 'a'}{first + k + 1}", UNKNOWN) for k in range(size)]
        self._unknowns |= dict.fromkeys(new)
        return PolyArray(new)

    def scalar(self, name: str | None = None) -> Polynomial:
        """An unknown number."""
        unknown = Variable(fresh_key(), name or f"a{len(self._unknowns) + 1}", UNKNOWN)
        self._unknowns[unknown] = None
        return as_polynomial(unknown)

    def polynomial(
        self, x: Any, degree: int, min_degree: int = 0, name: str | None = None
    ) -> Polynomial:
        """A polynomial in x with unknown coefficients."""
        basis = affine.monomials(x, degree, min_degree)
        return as_polynomial(sum(self.vector(len(basis), name) * basis))

    def sos_polynomial(
        self, x: Any, degree: int, min_degree: int = 0, name: str | None = None
    ) -> Polynomial:
        """An unknown sum of squares in x."""
        self.require_sos(polynomial := self.polynomial(x, degree, min_degree, name))
        return polynomial

    def _own(self, parts: Mapping[Any, Any]) -> Any:
        for j in parts:
            if j is not None and j not in self._unknowns:
                raise SosmomValueError(f"{j!r} is an unknown of another program. Put its value in.")
        return parts

    def _number(self, value: Any, what: str) -> Row:
        return self._own(super()._number(value, what))

    def require_sos(self, expression: Any) -> Requirement:
        """Require a polynomial, or a symmetric matrix of them, to be a sum of squares.

        Bounds and domains of the variables play no part in this.
        """
        return self._require(expression, None, None)

    def require_nonnegative(
        self, expression: Any, on: Any = (), order: int | None = None
    ) -> Requirement:
        """Require a Putinar identity that shows a polynomial nonnegative, or a matrix semidefinite.

        It holds where the constraints `on`, and the variables' own bounds and domains, do. Its
        terms have degrees up to 2·order; by default the least that is possible.
        """
        Options(order=order)
        return self._require(expression, list(flatten_constraints(on)), order)

    def _require(
        self, expression: Any, on: list[Constraint] | None, order: int | None
    ) -> Requirement:
        rows = 0
        if is_scalar(expression) or np.size(expression) == 1:
            polynomial = as_polynomial(
                expression if is_scalar(expression) else PolyArray(expression)
            )
        else:
            matrix = symmetric_matrix(expression)
            z = PolyVar(rows := len(matrix), "z")
            polynomial = z @ matrix @ z
        parts = self._own(affine.split(polynomial))
        support = freeze(
            "feasibility",
            None,
            on or (),
            algebra.support(m for t in parts.values() for m in t) + ([*z] if rows else []),
        )
        if on is None:
            free = tuple(Variable(v, v.name) for v in support.variables)
            support = replace(support, variables=free, nonnegative=())
        parts = {j: localize(support, Polynomial(terms)) for j, terms in parts.items()}
        self._requirements.append(Requirement(fresh_key(), expression, support, parts, order, rows))
        return self._requirements[-1]

    def subject_to(self, *constraints: Any) -> None:
        """Add linear constraints on the unknowns, identities of polynomials, or ``G >> 0``."""
        zero: list[Row] = []
        signs, matrices = [], []
        for c in flatten_constraints(constraints):
            if c.relation == "==":
                zero += coefficients(self._own(affine.split(c.polynomial))).values()
                continue
            numbers = [self._number(p, "The inequality") for p in c.polynomials]
            if c.relation == ">=":
                signs += numbers
            else:
                matrices.append(c)
        self._zero += zero
        self._signs += signs
        for c in matrices:
            self.require_sos(c.polynomial)

    @common.explains_options
    def solve(
        self,
        *,
        side: Side = "moment",
        solver: str = "auto",
        basis: Basis | None = None,
        tol: float = TOL,
        feastol: float = FEASTOL,
        rigorous: bool = False,
        time_limit: float | None = None,
        memory_limit: float | None = None,
        seed: int | None = 0,
        verbose: bool = False,
    ) -> ProgramResult:
        """Solve the program as posed.

        The options are those of `Model.solve`, but there is no time limit by default. `feastol`
        limits the scaled residual of identities that are not proved.
        """
        options = {name: value for name, value in locals().items() if name != "self"}
        options["time_limit"] = math.inf if time_limit is None else time_limit
        context = Context(Options.parse(options))
        searches: list[Search] = []
        with context.running():
            if settled := self._search(searches, context):
                return settled
        if not searches:
            return ProgramResult(Status.UNKNOWN, common.why_failed(context))
        found = _furthest(searches).found
        if found.verdict.status not in (Status.OPTIMAL, Status.FEASIBLE):
            return self._without_values(found.verdict, context)
        with context.threads.single(), np.errstate(all="ignore"):
            result = self._with_values(found)
        if context.obstacle and not (found.verdict.closed and found.verdict.proved):
            return replace(result, message=f"{result.message} {context.obstacle}")
        return result

    def _scaled_set(self, requirement: Requirement, basis: str | None) -> Working:
        parts = requirement.parts
        degree = max((algebra.degree(t) for j, t in parts.items() if j is not None), default=-1)
        # The known part tells the scale only if it dominates.
        guide = parts.get(None, {}) if algebra.degree(parts.get(None, ())) > degree else {}
        return scaled_set(
            requirement.support, {} if requirement.rows else guide, basis, requirement.rows
        )

    def _search(self, searches: list[Search], context: Context) -> ProgramResult | None:
        """Add a search for each scaling that is tried. A result if none is needed."""
        sets = [self._scaled_set(r, context.options.basis) for r in self._requirements]
        for _ in range(_MOST_SCALINGS):
            search = self._prepare(sets, context)
            if isinstance(search, ProgramResult):
                return search
            searches.append(search)
            search.run(rescaled=len(searches) > 1)
            found = search.found
            if found.verdict.status != Status.UNKNOWN or not search.separation or context.over:
                break
            pieces = found.describe(search.separation).pieces
            earlier, sets = (
                sets,
                [stretched(w, p.moments) for w, p in zip(sets, pieces, strict=True)],
            )
            if sets == earlier:
                break
        if (last := _furthest(searches)).baffled:
            last.insist()
        return None

    def _prepare(self, sets: Sequence[Working], context: Context) -> Search | ProgramResult:
        """The search in these scalings, or the result if matching coefficients settles it."""
        pairs = zip(sets, self._requirements, strict=True)
        pieces = [make_piece(working, r.parts, r.order, r.rows) for working, r in pairs]
        cost = algebra.scale(self._objective or {}, self._sign)
        cones = [piece.cone for piece in pieces]
        program = Program(tuple(self._unknowns), cones, self._zero, self._signs, cost)
        kind = "system" if self._objective is None else "program"
        question = common.question_of(kind, context.options)
        equations = Equations()
        equations.add(self._zero)
        pieces = _reduce_faces(pieces, equations)
        if not equations.consistent:
            verdict = decide(claims_of(Contradiction(), program), question)
            if verdict.basis is None:
                return ProgramResult(verdict.status, _TOO_LONG)
            return self._without_values(verdict, context)
        gain: Row = algebra.scale(equations.reduce(cost), -1)
        gain.pop(None, None)
        conic = Conic(pieces, [equations.reduce(row) for row in self._signs], gain)
        return Search(Findings(program, conic, equations, question), context)

    def _without_values(self, verdict: Verdict, context: Context) -> ProgramResult:
        if verdict.basis is None:
            return ProgramResult(verdict.status, common.why_failed(context))
        message = f"{verdict.basis.reason}.{'' if verdict.proved else _NUMERICAL_IDENTITIES}"
        value = -self._sign * math.inf if verdict.status == Status.UNBOUNDED else None
        return ProgramResult(verdict.status, message, value, proved=verdict.proved)

    def _with_values(self, found: Findings) -> ProgramResult:
        verdict, solution = found.verdict, found.describe()
        assert verdict.best is not None
        values = dict(zip(self._unknowns, verdict.best.x, strict=True))
        value, check = None, replace(solution.check, safe=verdict.proved)
        if self._objective is not None:
            value = float(value_of(self._objective, {**values, None: 1}))
            moment_value = value - self._sign * (check.moment_value - check.sos_value)
            check = replace(check, moment_value=moment_value, sos_value=value)
        message = "The identities hold exactly." if verdict.best.proved else "Values were found."
        if verdict.bound and verdict.bound.proved:
            message += " Exact pseudo-moments show that the value is the best."
        elif verdict.bound:
            message += " Not proved: that the value is the best rests on numerical pseudo-moments."
        elif value is not None:
            message += " The value may not be the best."
        triples = list(zip(self._requirements, found.conic.pieces, solution.pieces, strict=True))
        return ProgramResult(
            verdict.status,
            message + ("" if verdict.best.proved else _NUMERICAL_IDENTITIES),
            value,
            ByRequirement({r: partial(common.certificate_of, p.working, s) for r, p, s in triples}),
            ByRequirement({r: partial(common.moments_of, p.working, s) for r, p, s in triples}),
            check,
            {j: float(a) for j, a in values.items()},
            verdict.proved,
        )


def _furthest(searches: Sequence[Search]) -> Search:
    return searches[0 if searches[-1].found.verdict.status == Status.UNKNOWN else -1]


def _reduce_faces(pieces: list[Piece], equations: Equations) -> list[Piece]:
    """Drop monomials that no square can use, and zero the coefficients that none can reach.

    Each step can enable the other. This is exact, and gives most programs an interior.
    """
    while True:
        pieces = [replace(piece, parts=equations.reduce_parts(piece.parts)) for piece in pieces]
        conic = Conic(pieces, [], {})
        conic.prune(lambda k, monomial: True)
        pieces = [replace(p, plan=plan) for p, plan in zip(pieces, conic.plans, strict=False)]
        rows = []
        for piece in pieces:
            reached = Identity(piece.plan).monomials()
            rows += [row for m, row in coefficients(piece.parts).items() if m not in reached]
        if not equations.add(rows) or not equations.consistent:
            return pieces
