"""Proposes what the kernel needs to isolate minimisers: interpolants, and multipliers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import nnls

from sosmom.algebra import terms as algebra
from sosmom.algebra.terms import Terms
from sosmom.claims.arithmetic import Evaluation
from sosmom.claims.chart import Chart
from sosmom.claims.identities import Identity
from sosmom.claims.isolation import Isolation, Minimiser
from sosmom.claims.kinds import Point
from sosmom.claims.points import Feasible
from sosmom.claims.premises import Origin
from sosmom.presolve.working import Working
from sosmom.recover import newton
from sosmom.recover.evaluate import Evaluator
from sosmom.recover.refine import MOST_VARIABLES

_MOST_PRODUCTS = 2000  # points times variables
_ZERO = 1e-40  # the distance of a refined point from an active constraint


def _interpolants(identity: Identity, places: np.ndarray) -> list[Terms] | None:
    """Polynomials of low degree, each 1 at one point and 0 at the others, that add up to 1."""
    if len(places) == 1:
        return [{(): 1}]
    chart, blocks = identity.squares.chart, identity.squares.blocks
    held = {m for block in blocks if not block.factors for m in block.basis}
    usable = [
        m
        for m in sorted(held, key=algebra.graded)
        if all(held.issuperset(chart.ring.multiply({m: 1}, {(k,): 1})) for k in range(chart.size))
    ]
    values = Evaluator([{m: 1} for m in usable], chart.size, chart.ring.chebyshev).values_at(places)
    for count in np.cumsum(list(Counter(map(len, usable)).values())):
        if np.linalg.matrix_rank(values[:count], 1e-6) == len(places):
            rows = np.linalg.pinv(values[:count]).tolist()
            found = [{m: Fraction(c) for m, c in zip(usable, r, strict=False) if c} for r in rows]
            found[0] = {(): Fraction(1)}
            for other in found[1:]:
                algebra.accumulate(found[0], other, -1)
            return found
    return None


def _multipliers(chart: Chart, x: Sequence[Any]) -> dict[Any, Fraction]:
    """Those of the optimality conditions, to many digits."""
    problem, ring = chart.problem, chart.ring
    real = [k for k in range(chart.size) if k not in chart.levels]
    at = Evaluation([chart.to_working(k, x[i]) for k, i in enumerate(chart.premises.free)])
    origins = [Origin("zero", j) for j in range(len(problem.zero))]
    rows: dict[Any, Terms] = {origin: chart.zero(origin) for origin in origins}
    rows |= {k: chart.stated(k) for k in range(len(problem.nonnegative))}
    slopes = {}
    for key, terms in rows.items() if real else ():
        plain = ring.to_monomials(terms)
        if terms and abs(at.value(plain)) <= _ZERO * max(map(abs, terms.values())):
            slopes[key] = at.gradient(plain)
    if not slopes:
        return {}
    matrix, sizes = newton.scaled_matrix(list(slopes.values()), dict.fromkeys(real, 1.0))
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    pull = at.gradient(ring.to_monomials(chart.cost))
    right = np.array([float(pull.get(k, 0)) for k in real])
    free = np.array([isinstance(key, Origin) for key in slopes])
    both = nnls(np.vstack([matrix, -matrix[free]]).T, right)[0]
    weights = both[: len(free)]
    weights[free] -= both[len(free) :]
    height = np.abs(right).max() or 1.0
    used = np.flatnonzero(free | (weights > 1e-12 * height))
    keys = [list(slopes)[j] for j in used]
    columns: newton.Rows = [{j: slopes[key].get(k, 0) for j, key in enumerate(keys)} for k in real]
    limit = newton.iterate(
        lambda z: [
            sum(z[j] * c for j, c in row.items() if c) - pull.get(k, 0)
            for k, row in zip(real, columns, strict=True)
        ],
        lambda z: columns,
        [Fraction(w) for w in (weights / sizes)[used].tolist()],
        dict(enumerate((height / sizes[used]).tolist())),
        bits=150,
    )
    return dict(zip(keys, limit.z, strict=True))


def isolation(working: Working, identity: Identity, points: Sequence[Point]) -> Isolation | None:
    real = working.size - len(working.levels)
    if real > MOST_VARIABLES or len(points) * working.size > _MOST_PRODUCTS:
        return None
    if not all(isinstance(point.evidence, Feasible) for point in points):
        return None
    try:
        interpolants = _interpolants(identity, np.array([working.from_point(p.x) for p in points]))
        minimisers = [
            Minimiser(point.evidence, interpolant, _multipliers(working.chart, point.x))
            for point, interpolant in zip(points, interpolants or (), strict=False)
        ]
    except (OverflowError, RuntimeError, ValueError):  # from the least-squares solvers
        return None
    return Isolation(identity, minimisers) if minimisers else None
