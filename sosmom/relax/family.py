"""The relaxations of one scaled problem: what each holds, and what it will cost."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from sosmom.algebra import terms as algebra
from sosmom.algebra.terms import Terms
from sosmom.presolve.implied import Implied, Product
from sosmom.presolve.working import Condition, Working
from sosmom.relax import estimate
from sosmom.relax.bases import choose_bases, weight
from sosmom.relax.correlative import variable_cliques
from sosmom.relax.estimate import Estimate
from sosmom.relax.newton import LONGEST, HalfNewton
from sosmom.relax.plan import Localizer, Plan
from sosmom.relax.symmetry import Symmetry
from sosmom.relax.term_sparsity import split_by_terms

FEW_VARIABLES = 4  # up to here, a plain certificate matters more than a little speed
_INTEGER = "integer cuts"
_PRODUCT_ENTRIES = 2500
LARGEST_BASIS = 3000  # no plan is made with a longer one
_MOST_ENTRIES = 2e8


@dataclass(frozen=True)
class Spec:
    """Moments up to `degree`. With a `power`, the objective is multiplied by (1 + Σx²)^power."""

    degree: int
    power: int = 0
    whole: bool = False  # keep the monomials that only extraction needs
    by_cliques: bool = False
    loose: bool = False  # constraints do not widen the cliques; wide ones get a single row
    steps: int = 0  # of term sparsity
    raised: tuple[tuple[int, ...], ...] = ()  # groups of variables that have one order more

    @property
    def sparsity(self) -> str:
        return [["dense", "term"], ["correlative", "combined"]][self.by_cliques][self.steps > 0]

    def implies(self, other: Spec) -> bool:
        """Whether this spec's bound is at least the other's."""
        return (
            self.power == other.power
            and self.degree >= other.degree
            and self.by_cliques <= other.by_cliques
            and self.loose <= other.loose
            and not other.raised
            and (not self.steps or (self.steps >= other.steps > 0 and self.degree == other.degree))
        )

    @property
    def order(self) -> int:
        return self.degree // 2


def least_order(working: Working) -> int:
    """The equality of an integer variable joins when the order allows; it forces none."""
    equalities = [h for h in working.equalities if h.source.kind != "domain"]
    rows = [working.lowered.get(g.source, g) for g in working.inequalities]
    degrees = [c.degree for c in (working.cost, *rows, *working.matrices, *equalities)]
    degrees.append(working.denominator.degree if working.denominator else 0)
    return max(1, (max(degrees) + 1) // 2)


class Relaxations:
    def __init__(self, working: Working) -> None:
        self.working = working
        self.implied = Implied(working) if working.presolved.strengthen else None
        self._cliques: dict[tuple[int, bool], list[tuple[int, ...]]] = {}
        self._estimates: dict[tuple[Spec, bool], Estimate] = {}
        self._last: tuple[Spec, Plan] | None = None  # kept from its estimate for its solve

    @property
    def unconstrained(self) -> bool:
        working = self.working
        rows = working.inequalities or working.equalities or working.levels
        return working.problem.scalar and not rows

    @property
    def splits_exactly(self) -> bool:
        """Whether order 1 by cliques is as good as the dense one, or nearly: no cut joins two."""
        working = self.working
        linear = (c for c in (*working.inequalities, *working.equalities) if c.degree == 1)
        return not working.levels and all(len(c.variables) == 1 for c in linear)

    @cached_property
    def _theta(self) -> Terms:
        size = len(self.working.problem.variables)
        return self.working.convert({(): 1} | {(i, i): 1 for i in range(size)})

    def fraction(self, spec: Spec) -> tuple[Terms, Terms | None, float]:
        """The cost as numerator and denominator, and a positive lower bound on the latter."""
        cost = self.working.cost
        if bottom := self.working.denominator:
            return cost.floats, bottom.floats, self.working.problem.floor / float(bottom.scale)
        if not spec.power:
            return cost.floats, None, 1.0
        theta = algebra.power(self._theta, spec.power)
        size = max(map(abs, theta.values()))
        denominator = algebra.to_float({m: c / size for m, c in theta.items()})
        return self.working.ring.multiply(cost.floats, denominator), denominator, float(1 / size)

    def _rows(self, degree: int) -> list[Condition]:
        """The inequalities, with matrices in place of those whose degree is too high."""
        lowered = self.working.lowered
        rows = (
            lowered.get(g.source, g) if g.degree > degree else g for g in self.working.inequalities
        )
        return [*rows, *self.working.matrices]

    def _products(self, spec: Spec) -> list[Product]:
        """At an even degree, the square of a variable's bounds implies their own matrices."""
        products: list[Product] = [(g,) for g in self._rows(spec.degree)]
        if self.implied:
            products += self.implied.always + self.implied.squares
        if (
            not self.implied
            or spec.degree % 2
            or spec.degree < 4
            or self.working.size <= FEW_VARIABLES
        ):
            return products
        squared = [low.variables for low, _ in self.implied.squares]
        bounds = {
            (g,)
            for (g, *rest) in products
            if not (rest or g.matrix) and g.degree == 1 and len(g.variables) == 1
        }
        covered = {k for (k,) in squared}
        return [p for p in products if p not in bounds or p[0].variables[0] not in covered]

    def cliques(self, spec: Spec) -> list[tuple[int, ...]]:
        working, key = self.working, (spec.degree, spec.loose)
        if not spec.by_cliques:
            return [tuple(range(working.size))]
        if key not in self._cliques:
            rows = [c.terms for c in (*self._rows(spec.degree), *working.equalities)]
            cost = [terms for terms in self.fraction(spec)[:2] if terms]
            widest = 1 if spec.loose else None
            self._cliques[key] = variable_cliques(working.size, spec.degree, cost, rows, widest)
        return self._cliques[key]

    @cached_property
    def _half_newton(self) -> HalfNewton:
        return HalfNewton(self.working.cost.terms)

    def _newton(self, spec: Spec) -> HalfNewton | None:
        applies = self.unconstrained and self.working.cost.terms
        reduces = spec.steps or not self.working.plain
        return self._half_newton if applies and reduces and not (spec.power or spec.whole) else None

    def estimate(self, spec: Spec, closely: bool = False) -> Estimate:
        """From counts, ignoring symmetry and pruning; `closely`, from the plan if that is small.

        From counts, term sparsity is taken to cost only the search for its blocks.
        """
        if (spec, closely) not in self._estimates:
            self._estimates[spec, closely] = self._estimate(spec, closely)
        return self._estimates[spec, closely]

    @property
    def least_seconds(self) -> float:
        """Of the cheapest relaxation, before any planning."""
        specs = (Spec(2 * least_order(self.working), by_cliques=c) for c in (False, True))
        return min(self.estimate(spec).seconds for spec in specs)

    def _estimate(self, spec: Spec, closely: bool) -> Estimate:
        ring, cliques, newton = self.working.ring, self.cliques(spec), self._newton(spec)
        moments, fronts = estimate.count_moments(ring, cliques, spec.degree)
        sizes = [ring.count(clique, spec.degree // 2) for clique in cliques]
        if newton:
            sizes = [len(newton.monomials(c, spec.order)) for c in cliques]
            if max(sizes) > LONGEST:
                sizes = [ring.count(clique, self.working.cost.degree // 2) for clique in cliques]
            fronts = [
                min(front, size * (size + 1) // 2)
                for front, size in zip(fronts, sizes, strict=True)
            ]
            moments = min(moments, sum(fronts))
        blocks, rows = Counter(sizes), 0
        widest = {i: clique for clique in sorted(cliques, key=len) for i in clique}

        monomials = cache(ring.count)

        def count(variables: list[int], degree: int) -> int:
            home = widest[variables[0]] if variables else ()
            return (
                0 if degree < 0 else monomials(home, degree) if len(variables) <= len(home) else 1
            )

        for p in self._products(spec):
            blocks[
                count(p[0].variables, (spec.degree - sum(g.degree for g in p)) // 2)
                * (len(p[0].matrix) or 1)
            ] += 1
        rows = sum(count(h.variables, spec.degree - h.degree) for h in self.working.equalities)
        rough = estimate.from_sizes(moments, blocks, rows, fronts)
        entries = sum(size * size for size in sizes)
        if rough.largest > LARGEST_BASIS * (2 if spec.steps else 1) or entries > _MOST_ENTRIES:
            return rough
        if closely or spec.raised:
            if self._last is None or self._last[0] != spec:
                self._last = spec, self.plan(spec)
            return estimate.of_plan(self._last[1])
        if spec.steps:
            return estimate.from_sizes(
                sum(sizes), {2: sum(sizes) * spec.steps}, 0, [2] * sum(sizes)
            )
        return rough

    def plan(self, spec: Spec, cuts: Sequence[Product] = (), extra: Terms | None = None) -> Plan:
        """`extra` is a further polynomial whose moments the plan must hold."""
        if self._last and self._last[0] == spec and not cuts and not extra:
            return self._last[1]
        working = self.working
        ring, symmetry = working.ring, Symmetry()
        targets = [terms for terms in (*self.fraction(spec)[:2], extra) if terms]
        if not working.plain:
            invariant = targets + [weight(ring, p) for p in self._products(spec)]
            invariant += [{(i,): 1} for i in ring.binary]
            symmetry = Symmetry.of(working.size, invariant, [h.terms for h in working.equalities])
        # Cuts on one integer variable are few, and get whole localizing matrices.
        # So do products of two constraints, while the matrices are small.
        pairs = [cut for cut in cuts if len(cut) == 2]
        size = ring.count(range(working.size), max(0, spec.order - 1))
        single = [cut for cut in cuts if _kind(cut) == _INTEGER]
        single += pairs if spec.degree >= 4 and len(pairs) * size**2 <= _PRODUCT_ENTRIES else []
        plan = choose_bases(
            ring,
            self.cliques(spec),
            spec.degree,
            self._products(spec) + single,
            working.equalities,
            symmetry,
            full_ideal=working.presolved.strengthen,
            newton=None if extra else self._newton(spec),
        )
        if spec.steps:
            plan = split_by_terms(plan, targets, spec.steps)
        if spec.raised:
            plan = self._raise(plan, spec.raised)
        whole = set(single)
        rows = self.rows(plan, [cut for cut in cuts if cut not in whole])
        return replace(plan, localizers=(*plan.localizers, *rows))

    @staticmethod
    def rows(plan: Plan, cuts: Sequence[Product]) -> list[Localizer]:
        """Those of the cuts that the plan has the moments for, as single rows."""
        rows = (Localizer(weight(plan.ring, cut), ((),), cut) for cut in cuts)
        fitting = (g for g in rows if 0 < algebra.degree(g.weight) <= plan.degree)
        return [g for g in fitting if plan.symmetry.keeps(g.weight)]

    def _raise(self, plan: Plan, groups: tuple[tuple[int, ...], ...]) -> Plan:
        """Add the blocks of the next order within some groups of variables."""
        holders = defaultdict(list)
        for group in map(set, groups):
            for i in group:
                holders[i].append(group)

        def inside(conditions: Sequence[Condition]) -> bool:
            variables = {i for c in conditions for i in c.variables}
            return any(variables <= group for group in holders[min(variables, default=-1)])

        top = plan.degree + 2
        products = list(filter(inside, self._products(Spec(top))))
        equalities = [h for h in self.working.equalities if inside([h])]
        high = choose_bases(plan.ring, groups, top, products, equalities, plan.symmetry, True)
        taken = {*products, *equalities}
        return replace(
            plan,
            localizers=(*(g for g in plan.localizers if g.factors not in taken), *high.localizers),
            ideals=(*(h for h in plan.ideals if h.source not in taken), *high.ideals),
            raised=groups,
        )

    def describe(self, spec: Spec, cuts: Sequence[Product]) -> tuple[str, ...]:
        """What a spec adds to the paper's relaxation of its order."""
        counts = Counter(map(_kind, cuts))
        if self.implied:
            counts["squares of bounds"] = len(self.implied.squares)
            counts["derived bounds and integer cuts"] = len(self.implied.always)
        counts["convex constraints as matrices"] = sum(
            g.matrix != () for g in self._rows(spec.degree)
        ) - len(self.working.matrices)
        counts[f"cliques of order {spec.order + 1}"] = len(spec.raised)
        added = [f"{count} {kind}" for kind, count in counts.items() if count]
        if spec.degree % 2:
            added.append(f"moments of degree {spec.degree}")
        if spec.steps > 1:
            added.append(f"{spec.steps} steps of term sparsity")
        if spec.power:
            added.append(f"multiplier (1 + Σx²)^{spec.power}")
        return tuple(added)


def _kind(cut: tuple[Condition, ...]) -> str:
    if len(cut) > 1:
        return "products of constraints"
    names = {1: _INTEGER, 2: "triangle inequalities", 3: "triangle inequalities"}
    return names.get(len(cut[0].variables), "pentagonal inequalities")
