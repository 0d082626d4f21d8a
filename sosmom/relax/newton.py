"""Half the Newton polytope, for problems without constraints.

The squares in f − λ = Σ q² use only monomials in half the convex hull of f's exponents and 0.
A few supporting planes usually narrow the list enough for `prune` to do the rest. Where they
leave many monomials for few terms, linear programs find the polytope's own points. With
constraints none of this holds.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from sosmom.algebra.terms import Monomial, Terms, degree, graded, powers
from sosmom.budget import checkpoint

LONGEST = 6000
_MOST_PROGRAMS = 600


class HalfNewton:
    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._known: dict[tuple[int, ...], list[Monomial]] = {}
        self._degree = degree(terms) // 2
        self._highest: dict[int, int] = defaultdict(int)
        for monomial in terms:
            for i, e in powers(monomial):
                self._highest[i] = max(self._highest[i], e)
        self._height = max(map(self._weight, terms), default=0) / 2 + 1e-9

    def _weight(self, monomial: Monomial) -> float:
        return sum(1 / self._highest[i] for i in monomial)

    def monomials(self, variables: Sequence[int], most: int) -> list[Monomial]:
        """In graded order, up to degree `most`. It stops once there are over `LONGEST`."""
        key = tuple(variables)
        if key not in self._known:
            found = self._within_planes(variables)
            if len(found) > max(100, 2 * len(self._terms)):
                found = self._within_hull(variables) or found
            self._known[key] = found
        return [m for m in self._known[key] if len(m) <= most]

    def _within_hull(self, variables: Sequence[int]) -> list[Monomial] | None:
        """Fix one exponent after another, each within the range that the earlier ones leave."""
        from scipy.optimize import linprog

        points = np.array([[m.count(i) / 2 for m in ((), *self._terms)] for i in variables])
        whole = points[:, (points % 1 == 0).all(axis=0)].T
        needed = accumulate(2 * len(set(map(bytes, whole[:, :k]))) for k in range(len(variables)))
        if any(count > _MOST_PROGRAMS for count in needed):  # by the terms' own halves alone
            return None
        rows = np.vstack([np.ones(points.shape[1]), points])
        prefixes: list[tuple[int, ...]] = [()]
        budget = _MOST_PROGRAMS
        for k, exponents in enumerate(points):
            if (budget := budget - 2 * len(prefixes)) < 0:
                return None
            longer = []
            for prefix in prefixes:
                checkpoint()
                ends = [
                    linprog(s * exponents, A_eq=rows[: k + 1], b_eq=[1, *prefix]) for s in (1, -1)
                ]
                if any(end.status for end in ends):
                    return None
                low, high = math.ceil(ends[0].fun - 1e-6), math.floor(1e-6 - ends[1].fun)
                longer += [(*prefix, e) for e in range(low, high + 1)]
            prefixes = longer
        found = (
            tuple(i for i, e in zip(variables, p, strict=True) for _ in range(e)) for p in prefixes
        )
        return sorted(found, key=graded)

    def _within_planes(self, variables: Sequence[int]) -> list[Monomial]:
        found: list[Monomial] = [()]
        for monomial in found:
            if len(monomial) >= self._degree or len(found) > LONGEST:
                break
            for i in variables:
                if (
                    (not monomial or i >= monomial[-1])
                    and 2 * (monomial.count(i) + 1) <= self._highest[i]
                    and self._weight(longer := (*monomial, i)) <= self._height
                ):
                    found.append(longer)
        return found
