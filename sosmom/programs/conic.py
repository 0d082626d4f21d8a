"""Solves and checks the conic program behind both `SOSProgram` and `MomentProblem`.

    SOS side:     maximise gain·a  such that each piece's parts[None] + Σ a_j parts[j] is SOS.
    Moment side:  minimise Σ L(parts[None])  such that  Σ L(parts[j]) + gain_j = 0 for each j.

An affine function of a that must be nonnegative is a piece without variables.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from sosmom.algebra import terms as algebra
from sosmom.algebra.ring import Ring
from sosmom.algebra.terms import Monomial, Terms
from sosmom.context import Context
from sosmom.float_certificate.crosscheck import RESIDUAL
from sosmom.float_certificate.sides import Dual, Identity, Residual, clip
from sosmom.programs.piece import Affine, Piece
from sosmom.relax import estimate
from sosmom.relax.assemble import Assembly, Form, Part, assemble
from sosmom.relax.plan import Localizer, Plan
from sosmom.relax.prune import prune
from sosmom.result import Check
from sosmom.solvers import dispatch
from sosmom.solvers.sdp import Answer

IDENTITY = 1e-8  # the residual, on normalised data, up to which an SOS identity counts
_RAY = 1e-8  # and that of a ray, relative to its descent
_ACCURACY = 1e-10

Kind = Literal["solved", "SOS side only", "no SOS side", "no moment side", "failed"]


@dataclass(frozen=True)
class Solved:
    """One piece of a solution. Its identity, times `scale`, is the one for the user's data."""

    identity: Identity
    target: Terms
    dual: Dual
    residual: Residual
    scale: float
    moments: dict[Monomial, float]
    mass: float  # the user's moments are these times `mass`


@dataclass(frozen=True)
class Solution:
    kind: Kind
    unknowns: Mapping[Any, float] = field(default_factory=dict)
    pieces: Sequence[Solved] = ()
    check: Check | None = None
    unit: float = 1.0  # of the objective, in which the solver's accuracy is measured


def _sign_piece(signs: Sequence[Mapping[Any, Any]]) -> tuple[Affine, Plan]:
    """All the affine inequalities as one diagonal cone: monomial (k,) stands for number k."""
    parts: Affine = defaultdict(dict)
    for k, row in enumerate(signs):
        size = max(map(abs, row.values()), default=1)
        for j, value in row.items():
            parts[j][k,] = value / size
    blocks = tuple(Localizer({(k,): 1.0}, ((),), (k,)) for k in range(len(signs)))
    return dict(parts), Plan(Ring(), blocks, (), ((),), 0)


class Conic:
    def __init__(
        self, pieces: Sequence[Piece], signs: Sequence[Mapping[Any, Any]], gain: Mapping[Any, Any]
    ) -> None:
        sign_parts, sign_plan = _sign_piece(signs)
        self.plans = [*(piece.plan for piece in pieces), sign_plan]
        parts = [*(piece.parts for piece in pieces), sign_parts]
        self._unknowns = [j for j in {j: 0 for p in (*parts, gain) for j in p} if j is not None]
        # Scale each piece, each unknown and the objective so that their largest numbers are 1.
        sizes = [{j: float(max(map(abs, t.values()))) for j, t in p.items() if t} for p in parts]
        sizes.append({j: abs(float(value)) for j, value in gain.items() if value})
        rows, columns = [1.0] * len(sizes), dict.fromkeys([*self._unknowns, None], 1.0)
        for _ in range(3):
            rows = [max((s / columns[j] for j, s in row.items()), default=1.0) for row in sizes]
            largest: dict[Any, float] = {}
            for row, divisor in zip(sizes[:-1], rows, strict=False):
                largest |= {j: max(largest.get(j, 0), s / divisor) for j, s in row.items()}
            columns |= largest
        rows[-1] = max((s / columns[j] for j, s in sizes[-1].items()), default=1.0)
        self._rows, self._columns = rows, columns
        self._parts = [
            {j: {m: float(c) / (divisor * columns[j]) for m, c in t.items()} for j, t in p.items()}
            for p, divisor in zip(parts, rows, strict=False)
        ]
        self._gain = {j: float(gain.get(j, 0)) / (rows[-1] * columns[j]) for j in self._unknowns}

    def _assemble(self) -> Assembly:
        rows: dict[Any, dict[int, Terms]] = {j: {} for j in (None, *self._unknowns)}
        for k, parts in enumerate(self._parts):
            for j, terms in parts.items():
                rows[j][k] = terms
        equalities = [Form(rows[j], self._gain[j]) for j in self._unknowns]
        return assemble(self.plans, Form(rows[None]), equalities)

    def prune(self, droppable: Callable[[int, Monomial], bool]) -> bool:
        smaller = prune(self._assemble(), droppable)
        self.plans = smaller or self.plans
        return bool(smaller)

    def solve(self, context: Context) -> Solution:
        options, assembly = context.options, self._assemble()
        sdp = assembly.sdp
        each = [
            estimate.of_plan(plan, len(c))
            for plan, c in zip(self.plans, assembly.columns, strict=True)
        ]
        size = estimate.from_sizes(
            sdp.unknowns, {}, sdp.equalities.shape[0], [e.moments for e in each if e.moments]
        )
        if (needed := size.needs(options.solver) + sum(e.data for e in each)) > options.memory:
            raise MemoryError(
                f"{sdp.unknowns:,} moments, and needs about {estimate.format_bytes(needed)}"
            )
        identities = [Identity(plan) for plan in self.plans]

        def on_side(side: str) -> Solution:
            best = Solution("failed")
            for careful in (False, True):
                settings = replace(context.settings(_ACCURACY), careful=careful)
                answer = dispatch.solve(sdp, side, settings, context.threads)
                context.interrupted |= answer.stopped == "interrupt"
                solution = self._judge(assembly, identities, answer, options.tol)
                best = best if solution.kind == "failed" else solution
                if best.kind not in ("failed", "SOS side only") or context.over:
                    break
            return best

        if options.side != "both":
            return on_side(options.side)
        first, second = on_side("moment"), on_side("sos")
        if first.check and second.check and first.kind == second.kind == "solved":
            apart = abs(first.check.sos_value - second.check.sos_value)
            if apart <= 2 * options.tol * max(first.unit, abs(first.check.sos_value)):
                return replace(first, check=replace(first.check, lowering_gap=apart))
        return first if first.kind == second.kind != "solved" else Solution("failed")

    def _judge(
        self, assembly: Assembly, identities: list[Identity], answer: Answer, tol: float
    ) -> Solution:
        numbers = [answer.moments, answer.multipliers, *answer.grams]
        if answer.kind == "failed" or not all(np.isfinite(part).all() for part in numbers):
            return Solution("failed")
        if answer.kind == "unbounded" and not len(answer.moments):
            # A monomial of some target that no block can reach.
            return Solution("no SOS side" if self._unreachable(identities) else "failed")
        parts, extra = assembly.read(answer)
        if answer.kind == "unbounded":
            value, residual, eigenvalue = self._moment_side(identities, parts, 0.0)
            return Solution(
                "no SOS side" if max(residual, -eigenvalue) <= -value * _RAY else "failed"
            )
        ray = answer.kind == "infeasible"
        unknowns = dict(zip(self._unknowns, (-extra).tolist(), strict=True))
        value = sum(self._gain[j] * a for j, a in unknowns.items())
        pieces, sos_eigenvalue, sos_residual = [], math.inf, 0.0
        for k, (identity, part) in enumerate(zip(identities, parts, strict=True)):
            target: Terms = {}
            for j, terms in self._parts[k].items():
                algebra.accumulate(target, terms, unknowns.get(j, 0.0 if ray else 1.0))
            grams, least = clip(part.grams)
            dual = Dual(grams, part.multipliers)
            residual_terms = identity.residual(target, dual)
            sos_residual = max(sos_residual, *map(abs, residual_terms.terms.values()), 0.0)
            sos_eigenvalue = min(sos_eigenvalue, least if grams else math.inf)
            scale, mass = self._rows[k] * self._columns[None], self._rows[-1] / self._rows[k]
            pieces.append(Solved(identity, target, dual, residual_terms, scale, part.moments, mass))
        if ray:
            return Solution("no moment side" if sos_residual <= value * _RAY else "failed")
        moment_value, moment_residual, moment_eigenvalue = self._moment_side(identities, parts, 1.0)
        unit = self._rows[-1] * self._columns[None]
        passed = (
            sos_residual <= IDENTITY
            and max(moment_residual, -moment_eigenvalue) <= RESIDUAL
            and abs(moment_value - value) <= tol * max(abs(value), min(1, max(1 / unit, 1e-3)))
        )
        check = Check(
            moment_value * unit, value * unit, moment_residual, sos_residual,
            moment_eigenvalue, sos_eigenvalue, passed, safe=False,
        )  # fmt: skip
        kind: Kind = (
            "solved" if passed else "SOS side only" if sos_residual <= IDENTITY else "failed"
        )
        noise = 1e-14 * max(map(abs, unknowns.values()), default=0)
        unknowns = {j: a if abs(a) > noise else 0.0 for j, a in unknowns.items()}
        unknowns = {j: a * self._columns[None] / self._columns[j] for j, a in unknowns.items()}
        return Solution(kind, unknowns, pieces[:-1], check, unit)

    def _unreachable(self, identities: list[Identity]) -> bool:
        for identity, parts in zip(identities, self._parts, strict=True):
            reached = identity.monomials().union(*(t for j, t in parts.items() if j is not None))
            if not reached.issuperset(parts.get(None, ())):
                return True
        return False

    def _moment_side(
        self, identities: list[Identity], parts: list[Part], constant: float
    ) -> tuple[float, float, float]:
        """Its value, its largest residual and its least eigenvalue. A ray has `constant` 0."""
        sums: dict[Any, list[float]] = defaultdict(
            list, {j: [constant * g] for j, g in self._gain.items()}
        )
        residual, eigenvalue = 0.0, math.inf
        for identity, part, polynomials in zip(identities, parts, self._parts, strict=True):
            for j, terms in polynomials.items():
                sums[j] += [c * part.moments[m] for m, c in terms.items()]
            faults = identity.moment_faults(part.moments, relative=bool(constant))
            residual, eigenvalue = max(residual, faults[0]), min(eigenvalue, faults[1])
        value = sum(sums.pop(None, ()))
        for terms_of_row in sums.values():
            size = max(1.0, constant * sum(map(abs, terms_of_row)))
            residual = max(residual, abs(sum(terms_of_row)) / size)
        return value, residual, eigenvalue
