"""That some points are all the minimisers there are.

At a minimiser, the squares of an identity are tiny. So is any combination of their roots, such
as (u − aⱼ)·ℓⱼ(u), where ℓⱼ interpolates between the points aⱼ. The ℓⱼ add up to 1, so u is in a
small box around some aⱼ. There the cost is at least a strongly convex function, the Lagrangian
plus squares of the active constraints, and that leaves no room but rounding.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

from flint import arb, arb_mat

from sosmom.algebra import terms as algebra
from sosmom.algebra.terms import Terms
from sosmom.claims.arithmetic import Box, Evaluation, above, ball, exact_numbers, is_definite
from sosmom.claims.chart import Chart
from sosmom.claims.identities import Identity, least_on_box
from sosmom.claims.kinds import Claim, Complete, Point, require
from sosmom.claims.points import Feasible
from sosmom.claims.premises import Origin
from sosmom.claims.tolerances import ROUNDING
from sosmom.modeling.problem import Problem

_CONVEXITY = Fraction(1, 2**36)  # what is asked for, relative to the cost's coefficients


class Minimiser(NamedTuple):
    """`multipliers` are of inequalities, by number, and of equalities, by origin."""

    point: Feasible
    interpolant: Terms
    multipliers: Mapping[int | Origin, Fraction]


def _curvature(terms: Terms, box: Sequence[arb], place: Mapping[int, int]) -> dict[Any, arb]:
    """Half the Hessian on a box, in the variables that have a place."""
    half: dict[Any, arb] = defaultdict(arb)
    for monomial, coefficient in terms.items():
        size = ball(coefficient) / 2 if len(monomial) > 1 else None
        for s, t in combinations(range(len(monomial)), 2):
            if monomial[s] in place and monomial[t] in place:
                value = size
                for i in monomial[:s] + monomial[s + 1 : t] + monomial[t + 1 :]:
                    value = value * box[i]
                half[place[monomial[s]], place[monomial[t]]] += value
                half[place[monomial[t]], place[monomial[s]]] += value
    return half


def _norm(values: Any) -> arb:
    return sum((abs(v).upper() ** 2 for v in values), arb(0)).upper().sqrt().upper()


def _reach(
    chart: Chart, a: list[Any], radii: list[arb], multipliers: Mapping[Any, Any], ceiling: Any
) -> Fraction:
    """How far from a, within the radii, a feasible point can be that costs at most `ceiling`."""
    for k in chart.levels:
        require(radii[k] < ball(chart.step(k)), "a discrete variable is not fixed")
    place = {k: j for j, k in enumerate(k for k in range(chart.size) if k not in chart.levels)}
    if not place:
        return Fraction(0)
    box = [ball(a[k]) + (radii[k] * arb(0, 1) if k in place else 0) for k in range(chart.size)]
    at, lagrangian = Evaluation(a), dict(chart.ring.to_monomials(chart.cost))
    unit = max((abs(c) for m, c in lagrangian.items() if m), default=1)
    widths = [radii[k] for k in place]
    loss, spill, rows = ball(unit * _CONVEXITY), arb(0), []
    for key, weight in multipliers.items():
        equal = isinstance(key, Origin)
        require(equal or (weight >= 0 and chart.premises.nonnegative(key)), "a sign is wrong")
        terms = chart.ring.to_monomials(chart.zero(key) if equal else chart.stated(key))
        algebra.accumulate(lagrangian, terms, -weight)
        # On the box, g = g(a) + v·d + e with |e| ≤ bend·‖d‖, so 4g² ≥ 2(v·d)² − 8g(a)² − 8e².
        value, gradient = abs(ball(at.value(terms))), at.gradient(terms)
        slopes = [ball(gradient.get(k, 0)) for k in place]
        leaning = [arb(0)] * len(place)
        for (i, j), entry in _curvature(terms, box, place).items():
            leaning[i] += abs(entry) * widths[j]
        bend = _norm(leaning)
        top = value + sum((abs(v) + e) * w for v, e, w in zip(slopes, leaning, widths, strict=True))
        # Where 0 ≤ g ≤ top, weight·g is at least stiffness·g². For an equality any will do.
        stiffness = ((ball(unit) / _norm(slopes) if equal else ball(weight)) / top).lower()
        if stiffness.is_finite() and stiffness > 0:
            rows.append([v * (stiffness / 2).sqrt() for v in slopes])
            loss, spill = loss + 2 * stiffness * bend * bend, spill + 2 * stiffness * value * value
    matrix = arb_mat(rows).transpose() * arb_mat(rows) if rows else arb_mat(len(place), len(place))
    for (i, j), entry in _curvature(lagrangian, box, place).items():
        matrix[i, j] += entry.mid()
        matrix[i, i] -= entry.rad()
    for i in range(len(place)):
        matrix[i, i] -= loss
    require(is_definite(matrix), "the cost is not shown to be convex there")
    slope = _norm(ball(v) for k, v in at.gradient(lagrangian).items() if k in place)
    room, convexity = ball(max(ceiling - at.value(lagrangian), 0)) + spill, ball(unit * _CONVEXITY)
    return above(slope / convexity + (room / convexity).upper().sqrt())


@dataclass(frozen=True, eq=False)
class Isolation:
    identity: Identity
    minimisers: Sequence[Minimiser]

    def _sizes(self, polynomials: Sequence[Terms], slack: Fraction) -> list[arb]:
        """Upper bounds on |p|: by Cauchy and Schwarz within each block, and else on the box."""
        squares, box = self.identity.squares, self.identity.box()
        blocks = [b for b in squares.blocks if not b.factors and b.matrix is None and b.weight]
        holders = defaultdict(list)
        for k, block in enumerate(blocks):
            for monomial in block.basis:
                holders[monomial].append(k)
        parts: dict[int, dict[int, Terms]] = defaultdict(lambda: defaultdict(dict))
        sizes = []
        for j, terms in enumerate(polynomials):
            shared = set.intersection(*(set(holders[m]) for m in terms)) if terms else set()
            outside = {m: c for m, c in terms.items() if not holders[m]}
            for monomial in terms.keys() - outside.keys():
                parts[min(shared or holders[monomial])][j][monomial] = terms[monomial]
            both = (outside, algebra.scale(outside, -1))
            sizes.append(ball(-min(least_on_box(t, squares.chart.ring, box) for t in both)))
        for k, members in parts.items():
            weight, _, basis, roots, _ = blocks[k]
            require(len(roots) == len(set(basis)) == len(basis), "the roots are not square")
            right = arb_mat([[ball(t.get(m, 0)) for t in members.values()] for m in basis])
            columns = arb_mat(roots.T.tolist()).solve(right, True).transpose().tolist()
            for j, column in zip(members, columns, strict=True):
                sizes[j] += _norm(column) * ball(slack / weight).upper().sqrt()
        require(all(size.is_finite() for size in sizes), "the roots are singular")
        return sizes

    def check(self, problem: Problem) -> list[Claim]:
        chart, count = self.identity.squares.chart, len(self.minimisers)
        require(chart.problem is problem and count, "it is about another problem")
        points = [Feasible.check(minimiser.point, problem)[0] for minimiser in self.minimisers]
        ceiling = min(point.high for point in points)
        centres = [
            [chart.to_working(k, point.x[i]) for k, i in enumerate(chart.premises.free)]
            for point in points
        ]
        total: Terms = {}
        products = []
        for a, (_, interpolant, multipliers) in zip(centres, self.minimisers, strict=True):
            exact_numbers([*interpolant.values(), *multipliers.values()])
            algebra.accumulate(total, interpolant)
            offsets = (algebra.constant(-x) | {(k,): 1} for k, x in enumerate(a))
            products += [chart.ring.multiply(offset, interpolant) for offset in offsets]
        require(total == {(): 1}, "the interpolants do not add up to 1")
        sizes = iter(self._sizes(products, self.identity.slack(ceiling)))
        for point, a, minimiser in zip(points, centres, self.minimisers, strict=True):
            radii = [(count * next(sizes)).upper() for _ in a]
            reach = _reach(chart, a, radii, minimiser.multipliers, ceiling)
            box = Box(a, [0 if k in chart.levels else reach for k in range(chart.size)])
            for i, x in enumerate(point.x):
                low, high = box.enclose(chart.images[i])
                require(max(high - x, x - low) <= ROUNDING * max(1, abs(x)), "room is left")
        return [Complete(tuple(points))]


@dataclass(frozen=True, eq=False)
class FlatMoments:
    """The atoms of a flat moment matrix. Ranks are numerical, so the list is not proved."""

    points: tuple[Point, ...]

    def check(self, problem: Problem) -> list[Claim]:
        return [Complete(self.points, proved=False)]
