"""A choice of bases: which monomials make which blocks. The assembler's input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sosmom.algebra.ring import Ring
from sosmom.algebra.terms import Monomial, Terms
from sosmom.relax.symmetry import Symmetry


@dataclass(frozen=True, eq=False)
class Localizer:
    """The block L(weight·b·b') over a basis. Its dual is weight times a sum of squares."""

    weight: Terms
    basis: tuple[Monomial, ...]
    factors: tuple[Any, ...] = ()  # the conditions whose product is the weight
    # For a matrix weight G, the basis element (~i, *m) stands for m in row i of G.
    matrix: tuple[tuple[Terms, ...], ...] = ()
    root: tuple[tuple[Monomial, int], ...] = ()  # a polynomial whose square is in the weight too

    @property
    def plain(self) -> bool:
        """Whether this is a moment matrix, whose dual is part of σ₀."""
        return not (self.factors or self.root)

    def entries(self, ring: Ring, products: list[Terms]) -> list[Terms]:
        """The polynomial behind each distinct entry, given the products of basis elements."""
        if self.plain:
            return products
        if self.matrix:
            rows = (next(iter(product))[:2] for product in products)
            return [
                ring.multiply(self.matrix[~i][~j], {m[2:]: c for m, c in product.items()})
                for (i, j), product in zip(rows, products, strict=True)
            ]
        return [self.weight if p == {(): 1} else ring.multiply(self.weight, p) for p in products]


@dataclass(frozen=True, eq=False)
class Ideal:
    """The rows L(terms·m) = 0 for m in `monomials`. Their dual is a free multiplier."""

    terms: Terms
    monomials: tuple[Monomial, ...]
    source: Any = None


@dataclass(frozen=True, eq=False)
class Plan:
    ring: Ring
    localizers: tuple[Localizer, ...]
    ideals: tuple[Ideal, ...]
    cliques: tuple[tuple[int, ...], ...]  # in running-intersection order
    degree: int
    symmetry: Symmetry = field(default_factory=Symmetry)
    by_terms: bool = False  # the blocks hold only some of each clique's moments
    raised: tuple[tuple[int, ...], ...] = ()  # groups of variables that have one order more
