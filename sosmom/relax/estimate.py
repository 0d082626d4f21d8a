"""What a relaxation will cost, before it is built.

The rates are those of one core of a recent processor. They only rank relaxations and keep
hopeless ones from starting, and they are constants so that equal input gives equal output.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sosmom.algebra.ring import Ring
from sosmom.relax.plan import Plan

CHEAP = 0.15  # seconds of a relaxation that is worth solving only for more points
_ITERATIONS = 22
_FLOPS = 4e10
_HUGE = 10**60


class Estimate(NamedTuple):
    moments: int
    largest: int
    seconds: float
    schur: float  # bytes for the Schur complement
    data: float  # and for everything else
    fronts: Sequence[int] = ()  # as `from_sizes` takes them

    @property
    def memory(self) -> float:
        return self.schur + self.data

    def needs(self, solver: str) -> float:
        """The memory with that solver. A first-order one forms no Schur complement."""
        if solver == "scs":
            return 3 * self.data
        return (
            self.memory
            if solver in ("auto", "cvxopt")
            else max(self.memory, 8.0 * min(self.moments, _HUGE) ** 2)
        )

    def __str__(self) -> str:
        return (
            f"{self.moments:,} moments and a matrix of size {self.largest:,}, "
            f"which need about {format_bytes(self.memory)} of memory"
        )


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 1000 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"


def from_sizes(
    moments: int, blocks: Mapping[int, int], equalities: int = 0, fronts: Sequence[int] = ()
) -> Estimate:
    """`blocks` counts the blocks of each size.

    `fronts` are the sizes of the dense parts of a sparse Schur complement, if it is sparse.
    """
    m, p = float(min(moments, _HUGE)), float(min(equalities, _HUGE))
    free = max(m - p, m / 10)
    step = free**3 / 3 / _FLOPS + 1e-8 * m * m + 4 * min(m, p) * free * m / _FLOPS
    seconds, schur = _ITERATIONS * step + 40 * m * p * min(m, p) / _FLOPS, 24 * m * (m + p)
    widest = m
    if len(fronts) > 1:
        sizes = [float(min(front, _HUGE)) for front in fronts]
        step = sum(k**3 / 2 / _FLOPS + 4e-8 * k * k for k in sizes) * (2 if p else 1)
        if _ITERATIONS * step < seconds:
            seconds, schur = _ITERATIONS * step, 60 * sum(k * k for k in sizes)
        widest = max(sizes)
    step, entries = 1.5e-3, 0.0
    for size, count in blocks.items():
        n = float(min(size, _HUGE))
        entries += count * n * n
        work = 4e-9 * n**3 + 8e-10 * n * n * min(widest, n * n / 2)
        step += count * (2e-6 if n == 1 else (2e-4 if len(fronts) < 2 else 6e-5) + work)
    seconds += _ITERATIONS * step + 2e-6 * entries
    data = 400 * entries + 1000 * m
    return Estimate(moments, max(blocks, default=0), seconds, schur, data, fronts)


def count_moments(
    ring: Ring, cliques: Sequence[Sequence[int]], degree: int
) -> tuple[int, list[int]]:
    """In all, and in each clique."""
    seen: set[int] = set()
    total, each = 0, []
    for clique in cliques:
        each.append(ring.count(clique, degree))
        total += each[-1] - ring.count([i for i in clique if i in seen], degree)
        seen.update(clique)
    return total, each


def of_plan(plan: Plan, moments: int | None = None) -> Estimate:
    blocks = Counter(len(g.basis) for g in plan.localizers)
    equalities = sum(len(ideal.monomials) for ideal in plan.ideals)
    total, fronts = count_moments(plan.ring, plan.cliques, plan.degree)
    if plan.raised:
        more, larger = count_moments(plan.ring, plan.raised, plan.degree + 2)
        total, fronts = total + more, fronts + larger
    plain = [len(g.basis) * (len(g.basis) + 1) // 2 for g in plan.localizers if g.plain]
    if plan.by_terms:
        fronts = [len(g.weight) * len(g.basis) * (len(g.basis) + 1) // 2 for g in plan.localizers]
    if moments is None:
        classes = max(1, len(plain) // len(plan.cliques + plan.raised))
        moments = total if classes == 1 or plan.by_terms else min(total, 2 * total // classes)
        if plan.by_terms or (plan.degree % 2 == 0 and not equalities):
            moments = min(moments, sum(fronts) if plan.by_terms else sum(plain))
    if plan.by_terms:  # the more the blocks overlap, the less each one adds
        share = max(0.4, min(1.0, moments / max(sum(fronts), 1)) ** 0.5)
        fronts = [int(share * min(total, front)) for front in fronts]
    else:
        fronts = [front * moments // max(total, 1) for front in fronts]
    return from_sizes(moments, blocks, equalities, fronts)
