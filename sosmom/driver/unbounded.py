"""Shows that a problem is unbounded, by a curve of feasible points that is checked exactly."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, permutations

from sosmom.algebra.terms import Terms, accumulate, product
from sosmom.context import Context
from sosmom.driver.hunter import Hunter
from sosmom.recover.escape import find_escape
from sosmom.recover.local import Local

_MOST_ROWS = 4


def _minors(matrix: Sequence[Sequence[Terms]]) -> Iterator[Terms]:
    """The principal minors, which are all nonnegative just where the matrix is semidefinite."""
    for size in range(1, len(matrix) + 1):
        for rows in combinations(range(len(matrix)), size):
            total: Terms = {}
            for columns in permutations(rows):
                sign = (-1) ** sum(a > b for a, b in combinations(columns, 2))
                accumulate(
                    total, product(matrix[i][j] for i, j in zip(rows, columns, strict=True)), sign
                )
            yield total


def is_unbounded(context: Context, hunter: Hunter, local: Local) -> bool:
    working = local.working
    problem = working.problem
    if problem.denominator is not None or any(
        len(m.entries) > _MOST_ROWS for m in problem.matrices
    ):
        return False
    size = len(problem.variables)
    points = sorted(hunter.searched.points, key=lambda point: point.cost)[:4]
    origin = working.to_point(local.round(0 * working.radius.clip(0, 1)))
    curve = find_escape(
        problem.cost,
        [row.terms for row in problem.nonnegative]
        + [p for m in problem.matrices for p in _minors(m.entries)],
        [row.terms for row in problem.zero],
        size,
        {i: values for i in range(size) if (values := problem.values(i)) is not None},
        [[Fraction(value) for value in x] for x in (*(p.x for p in points), origin)],
        [working.to_point(u) - origin for u in local.runaways[-4:]]
        + [p.x - origin for p in points],
        context.options.seed or 0,
        context.deadline,
    )
    return curve is not None
