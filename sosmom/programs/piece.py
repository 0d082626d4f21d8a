"""One cone of a program: the sums of squares on a set, or dually the measures on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sosmom.algebra import terms as algebra
from sosmom.algebra.terms import Monomial, Terms
from sosmom.budget import OverBudget
from sosmom.claims.chart import Frame
from sosmom.claims.programs.equations import Affine
from sosmom.claims.programs.statement import Cone
from sosmom.claims.quadratics import is_even
from sosmom.errors import SosmomValueError
from sosmom.modeling.problem import Problem
from sosmom.presolve.frames import Frames
from sosmom.presolve.presolved import presolve
from sosmom.presolve.working import Working
from sosmom.relax.bases import choose_bases
from sosmom.relax.family import LARGEST_BASIS, least_order
from sosmom.relax.newton import HalfNewton
from sosmom.relax.plan import Plan
from sosmom.relax.quotient import reduce_bases
from sosmom.relax.schedule import check_order
from sosmom.relax.symmetry import Symmetry

_FAINTEST = 1e-12  # of a ray's moments beside its largest; below this they are noise


def scaled_set(support: Problem, guide: Terms, basis: str | None, rows: int = 0) -> Working:
    """The set in scaled variables. Where it has no bounds, `guide` suggests the scale.

    The last `rows` variables only number the rows of a matrix, and stay as they are.
    """
    problem = replace(support, sense="minimize", objective=guide)
    presolved = presolve(problem, strengthen=False, basis=basis)
    centre, scale = Frames(presolved).first()
    kept = len(centre) - rows
    return Working(presolved, Frame(centre[:kept] + (0,) * rows, scale[:kept] + (1,) * rows))


@dataclass(frozen=True)
class Piece:
    """The affine polynomial `parts`, in working variables, must be an SOS side of `plan`."""

    working: Working
    parts: Affine
    plan: Plan
    cone: Cone  # as posed; `parts` and `plan` may be reduced to a face of it


def stretched(working: Working, moments: Mapping[Monomial, float]) -> Working:
    """The set in variables that make the moments of a ray about as large as each other.

    A ray with a small fault rules out only solutions that are small where its moments are.
    """
    ring, (centres, scales) = working.ring, map(list, working.frame)
    diagonal = {m: value for m, value in moments.items() if is_even(m) and math.isfinite(value)}
    if ring.chebyshev or not working.size or (top := max(diagonal.values(), default=0)) <= 0:
        return working
    exponents = np.array([[*map(m.count, range(working.size))] for m in diagonal], dtype=float)
    logs = np.log2(np.maximum(np.array([*diagonal.values()]) / top, _FAINTEST))
    powers = np.rint(np.linalg.lstsq(exponents - exponents.mean(axis=0), logs, rcond=None)[0])
    for i, power in enumerate(powers.astype(int).tolist()):
        if i not in working.levels and (power < 0 or working.radius[i] == math.inf):
            scales[i] *= Fraction(2) ** power
    frame = Frame(tuple(centres), tuple(scales))
    return working if frame == working.frame else Working(working.presolved, frame)


def least_order_of(working: Working, degree: int) -> int:
    conditions = (*working.inequalities, *working.matrices, *working.equalities)
    return max((degree + 1) // 2, least_order(working) if conditions else 0)


def make_piece(
    working: Working, parts: Affine, order: int | None, rows: int = 0, for_atoms: bool = False
) -> Piece:
    """With `rows`, the polynomial is zᵀ·P(x)·z, and z are the last variables."""
    ring, size = working.ring, working.size - rows
    converted = {j: working.convert(terms) for j, terms in parts.items()}
    outline = algebra.outline(converted.values())
    least = least_order_of(working, algebra.degree(outline) - 2 * bool(rows))
    check_order("order", order, least)
    order = least if order is None else order
    conditions: Sequence[Any] = (*working.inequalities, *working.matrices)
    if rows and working.matrices:
        raise SosmomValueError("A matrix cannot be required nonnegative on a matrix inequality.")
    symmetry, newton = Symmetry(), None
    if not rows:
        invariant = [outline, *(g.terms for g in conditions)]
        symmetry = Symmetry.of(size, invariant, [h.terms for h in working.equalities])
        if not (conditions or working.equalities or working.levels or for_atoms):
            newton = HalfNewton(outline)
    clique = tuple(range(size))
    length = len(newton.monomials(clique, order)) if newton else ring.count(clique, order)
    if length * max(rows, 1) > LARGEST_BASIS:
        raise OverBudget(f"a matrix of size {length * max(rows, 1):,} or more")
    products = [(g,) for g in conditions]
    plan = choose_bases(
        ring, [clique], 2 * order, products, working.equalities, symmetry, True, newton
    )
    plan = reduce_bases(plan)
    if rows:
        z = range(size, working.size)
        pairs = list(combinations_with_replacement(z, 2))
        localizers = [
            replace(g, basis=tuple((*m, i) for m in g.basis for i in z)) for g in plan.localizers
        ]
        ideals = [
            replace(h, monomials=tuple(m + p for m in h.monomials for p in pairs))
            for h in plan.ideals
        ]
        plan = replace(
            plan, localizers=tuple(localizers), ideals=tuple(ideals), degree=2 * order + 2
        )
    return Piece(working, converted, plan, Cone(working.chart, parts, order, rows))
