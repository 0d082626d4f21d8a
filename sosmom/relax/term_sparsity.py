"""Term sparsity: blocks of monomials whose products matter (Wang, Magron and Lasserre).

Two basis monomials are joined if their product, times the weight, meets the current support.
Each step takes the cliques of a chordal extension as blocks, and adds their products to the
support. Monomials are compared by hashes, which multiply by adding. A collision could only
join more than is needed, and any choice of blocks gives a valid bound.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sosmom.algebra.terms import Monomial, Terms, support
from sosmom.budget import checkpoint, reserve
from sosmom.relax.chordal import cliques_of
from sosmom.relax.plan import Plan


class _Hashes:
    """A key has two words: real variables add in one, and discrete ones cancel in the other."""

    def __init__(self, plan: Plan) -> None:
        size = max(support(plan.cliques), default=0) + 1
        self._table = np.random.default_rng(0).integers(2**64, size=(2, size + 1), dtype=np.uint64)
        discrete = np.isin(np.arange(size + 1), list(plan.ring.discrete))
        self._table[0, discrete] = self._table[1, ~discrete] = self._table[:, -1] = 0

    def of(self, monomials: Iterable[Monomial]) -> np.ndarray:
        rows = list(monomials)
        width = max(map(len, rows), default=0)
        padded = np.array([m + (-1,) * (width - len(m)) for m in rows], dtype=int)
        real, spin = self._table[:, padded.reshape(len(rows), width)]
        return np.array([real.sum(axis=1), np.bitwise_xor.reduce(spin, axis=1)], dtype=np.uint64)


def _times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[0] + b[0], a[1] ^ b[1]])


def _weighted(weight: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """One row of single-word hashes for each term of the weight."""
    return _times(weight[:, :, None], keys[:, None, :]).sum(axis=0)


class _Support:
    def __init__(self, hashes: np.ndarray) -> None:
        self.hashes = np.unique(hashes)
        self._mask = np.uint64((64 << len(self.hashes).bit_length()) - 1)
        self._marks = np.zeros(int(self._mask) + 1, dtype=bool)
        self._marks[self.hashes & self._mask] = True

    def meets(self, hashes: np.ndarray) -> np.ndarray:
        """Which columns hold a known hash. Most fail on their low bits, without a search."""
        found = self._marks[hashes & self._mask]
        places = np.searchsorted(self.hashes, hashes[found]) % len(self.hashes)
        found[found] = self.hashes[places] == hashes[found]
        return found.any(axis=0)


def split_by_terms(plan: Plan, targets: Sequence[Terms], steps: int) -> Plan:
    """`targets` are the polynomials whose moments the relaxation is about."""
    widest = max((len(g.basis) ** 2 * (4 + len(g.weight)) for g in plan.localizers), default=0)
    reserve(16 * widest, "the search for blocks of terms")
    hashes = _Hashes(plan)
    bases = [hashes.of(m[1:] if g.matrix else m for m in g.basis) for g in plan.localizers]
    weights = [hashes.of(g.weight) for g in plan.localizers]
    rows = [_weighted(hashes.of(ideal.terms), hashes.of(ideal.monomials)) for ideal in plan.ideals]
    given = (*targets, *(g.weight for g in plan.localizers), *(h.terms for h in plan.ideals))
    found = [hashes.of({m for terms in given for m in terms}).sum(axis=0)]
    found += [
        _times(k, k).sum(axis=0) for g, k in zip(plan.localizers, bases, strict=True) if g.plain
    ]
    pairs = {size: np.triu_indices(size, 1) for size in {len(g.basis) for g in plan.localizers}}
    previous = -1
    for step in range(steps):
        known = _Support(np.concatenate(found))
        if len(known.hashes) == previous:
            break
        previous, found, blocks = len(known.hashes), [known.hashes], []
        for g, basis, weight in zip(plan.localizers, bases, weights, strict=True):
            checkpoint()
            first, second = pairs[size := basis.shape[1]]
            joined = known.meets(_weighted(weight, _times(basis[:, first], basis[:, second])))
            edges = zip(first[joined].tolist(), second[joined].tolist(), strict=True)
            blocks.append(
                [tuple(range(size))] if g.matrix or joined.all() else cliques_of(size, edges)
            )
            for block in blocks[-1] if step + 1 < steps else ():
                keys = basis[:, list(block)]
                products = _times(keys[:, :, None], keys[:, None, :]).reshape(2, -1)
                found.append(_weighted(weight, products).ravel())
        kept = [known.meets(row) for row in rows]
        found += [row[:, keep].ravel() for row, keep in zip(rows, kept, strict=True)]

    # Neighbouring cliques of variables give the same block many times, or parts of one.
    parts = [
        (g, frozenset(g.basis[k] for k in block), tuple(g.basis[k] for k in block))
        for g, own in zip(plan.localizers, blocks, strict=True)
        for block in own
    ]
    holders: dict[tuple[object, Monomial], list[frozenset[Monomial]]] = {}
    localizers = []
    for g, members, listed in sorted(parts, key=lambda part: -len(part[1])):
        checkpoint()
        if not any(members <= other for other in holders.get((g.factors, listed[-1]), ())):
            localizers.append(replace(g, basis=listed))
            for monomial in listed:
                holders.setdefault((g.factors, monomial), []).append(members)
    ideals = [
        replace(ideal, monomials=tuple(m for m, k in zip(ideal.monomials, keep, strict=True) if k))
        for ideal, keep in zip(plan.ideals, kept, strict=True)
    ]
    return replace(plan, localizers=tuple(localizers), ideals=tuple(ideals), by_terms=True)
