"""The verifier: multiplies a proof out in rational arithmetic, and compares.

To trust a certificate, this is what there is to read. It uses nothing that found the proof.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx

from sosmom.algebra.printing import format_terms
from sosmom.algebra.terms import Terms, accumulate, add, constant, degree, scale, support
from sosmom.claims.document import Combination, Document, Squares
from sosmom.errors import CertificateError

MAX_TERMS = 3_000_000  # in one product
MAX_WORK = 2_000_000_000  # products of two terms, each times the length of its numbers


class Expander:
    """Exact products, refused before they are made if they would be absurdly large."""

    def __init__(self) -> None:
        self._work = 0

    def _charge(self, work: int, terms: int = 0) -> None:
        self._work += work
        if self._work > MAX_WORK or terms > MAX_TERMS:
            raise CertificateError("The proof is too large to multiply out.")

    def product(self, factors: Sequence[Terms], squares: Sequence[tuple[Any, Terms]]) -> Terms:
        """(Π factors) · Σ weight·root², with FLINT's rationals as coefficients."""
        distinct = {id(terms): terms for terms in (*factors, *(root for _, root in squares))}
        variables = support(m for terms in distinct.values() for m in terms)
        place = {i: k for k, i in enumerate(variables)}
        ring = fmpq_mpoly_ctx.get(("x", len(variables) + 1))

        def load(terms: Terms) -> tuple[Any, int]:
            self._charge(len(terms) * (20 + len(variables)))
            dense: dict[tuple[int, ...], fmpq] = {}
            bits = 0
            for monomial, c in terms.items():
                exponents = [0] * ring.nvars()
                for i in monomial:
                    exponents[place[i]] += 1
                key = tuple(exponents)
                dense[key] = fmpq(c.numerator, c.denominator) + dense.get(key, 0)
                bits = max(bits, c.numerator.bit_length() + c.denominator.bit_length())
            return ring.from_dict(dense), 1 + bits // 64

        def times(a: Any, b: Any, words: int) -> Any:
            pairs, top = len(a) * len(b), max(0, int(a.total_degree() + b.total_degree()))
            most = pairs if pairs <= MAX_TERMS else min(pairs, math.comb(len(variables) + top, top))
            self._charge((pairs + 20) * words, most)
            return a * b

        parts, length = [], 1
        for weight, terms in squares:
            root, words = load(terms)
            parts.append(times(root, root, words) * fmpq(weight.numerator, weight.denominator))
            length = max(length, 2 * words)
        while len(parts) > 1:
            parts = [sum(parts[k + 1 : k + 2], parts[k]) for k in range(0, len(parts), 2)]
        if not parts:
            return {}
        total = parts[0]
        if sum(map(degree, factors)) + len(factors) > 4000:
            raise CertificateError("A product has too many factors, or too high a degree.")
        for terms in factors:
            factor, words = load(terms)
            total = times(total, factor, length := length + words)
        self._charge(len(total) * (20 + len(variables)))
        return {
            tuple(i for i, e in zip(variables, exponents, strict=False) if e for _ in range(e)): c
            for exponents, c in total.terms()
        }

    def expand(self, proof: Combination, nonnegative: Any, zero: Any) -> Terms:
        total: Terms = {}
        for factors, squares in proof.sos:
            accumulate(total, self.product([nonnegative[i] for i in factors], squares))
        for j, multiplier in proof.ideal:
            accumulate(total, self.product([zero[j], multiplier], [(1, {(): 1})]))
        return {m: Fraction(int(c.p), int(c.q)) for m, c in total.items()}


def verify(document: Document) -> None:
    """Raise `CertificateError`, naming the fault, unless the document proves what it states."""
    expander, known = Expander(), list(document.nonnegative)

    def check(name: str, claim: Terms, proof: Combination) -> None:
        for k, (factors, squares) in enumerate(proof.sos):
            for i in factors:
                if not 0 <= i < len(known):
                    raise CertificateError(
                        f"In {name}, sos[{k}] has the factor index {i}, but only the "
                        f"{len(known)} constraints and lemmas before it can be cited."
                    )
            if any(weight < 0 for weight, _ in squares):
                raise CertificateError(f"In {name}, sos[{k}] has a negative weight.")
        for j, _ in proof.ideal:
            if not 0 <= j < len(document.zero):
                raise CertificateError(f"In {name}, there is no equality with index {j}.")
        if difference := add(expander.expand(proof, known, document.zero), claim, -1):
            first = {m: difference[m] for m in sorted(difference)[:3]}
            shown = format_terms(first, document.variables.__getitem__, 3)
            raise CertificateError(
                f"The identity of {name} does not hold: its sides differ by {shown}"
                f"{' + …' if len(difference) > 3 else '.'}"
            )

    for k, (claim, proof) in enumerate(document.lemmas):
        check(f"lemma {k}", claim, proof)
        known.append(claim)
    if not 0 <= document.power <= 100:
        raise CertificateError("multiplier_power must be between 0 and 100.")
    target: Terms = {(): -1}
    if document.sense != "infeasible":
        sign = -1 if document.sense == "maximize" else 1
        gap = scale(add(document.objective, constant(-document.bound)), sign)
        theta = {(): 1} | {(i, i): 1 for i in range(len(document.variables))}
        product = Squares((0,) + (1,) * document.power, [(1, {(): 1})])
        target = expander.expand(Combination([product]), [gap, theta], [])
    check("the main proof", target, document.proof)
