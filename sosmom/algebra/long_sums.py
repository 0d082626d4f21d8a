"""Long sums of squares, multiplied out in integers, since fractions are slow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

from sosmom.algebra import terms as sparse
from sosmom.algebra.limits import require_fit, weight
from sosmom.algebra.remembered import as_inner_product
from sosmom.algebra.terms import Terms, has_floats


def _by_matrix(rows: Sequence[Terms], monomials: list[Any]) -> Terms:
    from flint import fmpz_mat

    matrix = fmpz_mat([[terms.get(m, 0) for m in monomials] for terms in rows])
    gram = (matrix.transpose() * matrix).tolist()
    total: Terms = {}
    for i, j in combinations_with_replacement(range(len(monomials)), 2):
        product = tuple(sorted(monomials[i] + monomials[j]))
        sparse.accumulate(total, {product: int(gram[i][j]) * (1 + (i < j))})
    return total


def sum_of_squares(roots: Sequence[Terms]) -> Terms:
    """Of real terms. The result remembers them."""
    roots = [{m: sparse.exact(c) for m, c in t.items()} if has_floats(t) else t for t in roots if t]
    monomials = list({m: None for terms in roots for m in terms})
    pairs, each = sum(len(t) ** 2 for t in roots), weight(2 * sparse.degree(monomials))
    dense = 1000 < pairs and len(roots) * len(monomials) ** 2 < 10 * pairs
    require_fit(pairs * each / (100 if dense else 1), min(pairs, len(monomials) ** 2) * each, "sum")
    common = math.lcm(*{c.denominator for terms in roots for c in terms.values()})
    rows = [{m: c.numerator * (common // c.denominator) for m, c in t.items()} for t in roots]
    total = _by_matrix(rows, monomials) if dense else {}
    for terms in () if dense else rows:
        sparse.accumulate(total, sparse.multiply(terms, terms))
    total = {m: sparse.exact(Fraction(c, common**2)) for m, c in total.items()}
    return as_inner_product(total, [(terms, terms) for terms in roots])
