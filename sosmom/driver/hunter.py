"""Looks for feasible points: from seeded starts, from moments, and from the certificate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from sosmom.context import Context
from sosmom.modeling.problem import Problem
from sosmom.recover import atoms as extraction
from sosmom.recover.atoms import Atoms
from sosmom.recover.functional import Functional
from sosmom.recover.local import Local
from sosmom.recover.pool import EXTRACTED, Point, Pool

_NEAR = 1e-2  # polishing moves a sound atom by less than this


class Hunter:
    def __init__(self, context: Context, problem: Problem) -> None:
        self._context, self.refines = context, context.options.refine
        self._system = problem.sense == "feasibility"
        self.pool = Pool(problem)
        # With refine=False, local search still tests claims, but its points are not reported.
        self.searched = self.pool if self.refines else Pool(problem)

    def polish(self, local: Local, starts: Iterable[np.ndarray], origin: str) -> list[Point | None]:
        points = []
        for start in starts:
            if self._context.over:
                break
            u = local.polish(start)
            points.append(None if u is None else self.searched.add(local, u, origin))
        return points

    def seeded(self, local: Local, spreads: Iterable[float]) -> None:
        """One start for each spread: anywhere in the box, and that far along other axes."""
        rng, (low, high) = self._context.rng, local.working.box
        boxed = np.isfinite(low) & np.isfinite(high)

        def starts() -> Iterator[np.ndarray]:
            for spread in spreads:
                u = spread * rng.standard_normal(len(low))
                if spread > 10:
                    u = np.sign(u) * spread ** rng.uniform(-0.5, 1, len(low))
                if spread:
                    u[boxed] = rng.uniform(low[boxed], high[boxed])
                yield u

        self.polish(local, starts(), "local search from a seeded start")

    def search_widely(self, local: Local, count: int) -> None:
        """Starts at many distances. A system needs only one success."""
        for k in range(count):
            if self._system and self.pool.points and not self._context.options.all_solutions:
                return
            self.seeded(local, [(1, 3, 30, 1e3, 1e5)[k % 5]])

    def sample(self, local: Local, functional: Functional, first: int, last: int) -> None:
        """Number 0 is the mean of the moments, and the others are random."""
        if self.refines:
            starts = extraction.samples(functional, local.working.size, self._context.rng)
            mean = next(starts)
            if not first:
                self.polish(local, [mean], "local search from the mean of the moments")
            origin = "local search from a sample of the moments"
            self.polish(local, islice(starts, last - max(first, 1)), origin)

    def take(self, local: Local, atoms: Atoms, origin: str) -> list[Point] | None:
        """Add the atoms that check out. Return their points if each gave its own."""
        points = []
        for atom in atoms.points:
            if self._context.over:
                return None
            u = local.round(atom.copy())
            polished = local.polish(u, walk=False)
            point = None
            close = polished is not None and np.all(
                np.abs(polished - atom) <= _NEAR * (1 + np.abs(atom))
            )
            if polished is not None and self.refines:
                point = self.pool.add(local, polished, origin)
            elif polished is not None and close and local.feasible(u, EXTRACTED, 1.0):
                point = self.pool.add(local, polished, origin, u)
            points.append(point if close else None)
        found = [point for point in points if point is not None]
        return found if len(set(found)) == len(points) else None

    def isolated(self, local: Local, points: list[Point], ceiling: float) -> bool:
        """Whether search near the points finds no other as good. Ranks cannot see a near twin."""
        working, rng = local.working, self._context.rng
        if len(working.levels) == working.size:
            return True
        known = working.from_point(np.array([point.polished for point in points]))
        for u in known[:16]:
            step = rng.standard_normal(working.size)
            for start in (u + 3e-3 * step, u - 3e-3 * step):
                other = local.polish(start, walk=False)
                if other is not None and (point := self.searched.add(local, other, "local search")):
                    apart = np.abs(known - working.from_point(point.x)).max(axis=1).min()
                    if point.cost <= ceiling and apart > (1e-7 if self.refines else 1e-5):
                        return False
        return not self._context.over

    @property
    def lowest(self) -> float:
        """The least cost seen at any feasible point."""
        return min((p.cost for p in self.pool.points + self.searched.points), default=math.inf)
