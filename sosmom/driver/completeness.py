"""Arguments that a list of solutions is whole, beyond the flatness of a moment matrix."""

from __future__ import annotations

import math
import time

import numpy as np

from sosmom.algebra import terms as algebra
from sosmom.context import Context
from sosmom.driver.hunter import Hunter
from sosmom.driver.record import Record
from sosmom.float_certificate.crosscheck import Proof
from sosmom.presolve.working import Working
from sosmom.recover.enumerate import near_optimal
from sosmom.recover.evaluate import Evaluator
from sosmom.recover.local import Local
from sosmom.recover.pool import Point, Pool


def nothing_far_away(working: Working, proof: Proof, points: list[Point]) -> bool:
    """Whether the certificate rules out solutions that are too far away for the moments to show.

    Such a solution has a weight below the solver's accuracy, but its vector of monomials still
    lies in the kernel of σ₀'s Gram matrix. So the known points must span that kernel.
    """
    loose = np.flatnonzero(working.radius > 1e2)
    if not len(loose):
        return True
    known = working.from_point(np.array([point.x for point in points]))
    seen: set[algebra.Monomial] = set()
    for localizer, gram in zip(proof.plan.localizers, proof.dual.grams, strict=True):
        if localizer.plain:
            seen.update(localizer.basis)
            values = np.linalg.eigvalsh(gram)
            vectors = Evaluator(
                [{m: 1} for m in localizer.basis], working.size, working.ring.chebyshev
            ).values_at(known)
            spanned = np.linalg.matrix_rank(vectors, 1e-6)
            if np.sum(values <= 1e-6 * max(1, values[-1])) > spanned:
                return False
    return () in seen and all((k,) in seen for k in loose)


def by_enumeration(
    context: Context, hunter: Hunter, local: Local, proof: Proof | None, record: Record
) -> None:
    """Record every point of a discrete problem that is as good as the best known, if it can."""
    working = local.working
    if len(working.levels) < working.size or working.denominator or proof is None or not proof.safe:
        return

    def ceiling() -> float:
        return float((record.ceiling - working.offset) / working.cost.scale)

    slack = ceiling() - proof.bound
    points = near_optimal(working, proof.plan, proof.dual.grams, slack, context.deadline)
    if points is None or not len(points):
        return
    costs = np.concatenate(
        [local.rows.values_at(part)[0] for part in np.array_split(points, 1 + len(points) // 4096)]
    )
    for listed, k in enumerate(np.argsort(costs, kind="stable")):
        if costs[k] > ceiling():
            break
        if context.over or listed > (20_000 if context.options.all_solutions else 1000):
            return
        hunter.pool.add(local, points[k], "enumeration guided by the certificate")
    record.exhausted, record.listed = not record.closed, record.leaders


def by_census(context: Context, hunter: Hunter, local: Local, margin: float) -> list[Point] | None:
    """All feasible roots of the equalities, or all critical points if there is no constraint.

    Costs within `margin` of each other count as equal.
    """
    from sosmom.census import real_roots

    working = local.working
    equations = [h.terms for h in working.equalities]
    equations += [{(k, k): 1, (): -1} for k in sorted(working.ring.spin)]
    if critical := working.problem.scalar and not (
        equations or working.inequalities or working.levels
    ):
        cost = working.ring.to_monomials(working.cost.terms)
        equations = [algebra.derivative(cost, k) for k in range(working.size)]
    else:
        equations = [working.ring.to_monomials(h) for h in equations]
    if len(equations) < working.size:
        return None
    deadline = (time.monotonic() + context.deadline) / 2  # leave time for the relaxations
    roots = real_roots(equations, working.size, context.options.seed or 0, deadline)
    if roots is None:
        return None
    pool = Pool(working.problem)
    for root in roots:
        u = local.round(root.copy())
        if np.any(np.abs(u - root) > 1e-6 * (1 + np.abs(root))) or not local.feasible(u, 1e-6, 1.0):
            continue  # it plainly breaks an inequality
        if pool.add(local, u, "a root of the equations", distinct=True) is None:
            return None
    # The census tells close roots apart, and no near miss from a root: its points replace all.
    # Only a point better than every critical one stays, to show that no minimum is attained.
    best = min((point.cost for point in pool.points), default=math.inf)
    others = [p for p in hunter.searched.points if critical and p.cost < best - margin]
    hunter.searched.points = pool.points + others
    return None if others else pool.points
