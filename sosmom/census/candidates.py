"""The ways to reduce a problem to finitely many candidate points, and their census."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sosmom.algebra.terms import degree
from sosmom.census.budget import Budget, Undecided
from sosmom.census.roots import representation
from sosmom.claims.chart import Chart
from sosmom.claims.kinds import Rejected
from sosmom.claims.restrictions import Cutoff
from sosmom.claims.roots import Candidates, Census
from sosmom.context import Context
from sosmom.presolve import frames
from sosmom.presolve.elimination import zero_rows
from sosmom.presolve.presolved import Presolved

MOST_REAL = 8  # variables of a problem with constraints, whose active sets are tried
MOST_WORK = 30_000  # of such a problem
_MOST_FREE = 200  # variables of a problem without constraints
_MOST_ROWS = 4  # of a matrix inequality, which stands for its principal minors
_ISOLATION_WORK = 1e10

Ways = dict[str, tuple[Candidates, float]]


def ways(presolved: Presolved, rng: np.random.Generator) -> Ways:
    """Each that could work, with a rough count of its systems times their solutions."""
    problem = presolved.problem
    found: Ways = {}
    if any(len(matrix.entries) > _MOST_ROWS for matrix in problem.matrices):
        return found
    chart = Chart(presolved.premises, frames.identity(presolved))
    pairs = [origin for origin, _ in zero_rows(presolved.facts) if origin.kind == "pair"]
    whole = Candidates(chart, "equations", pairs)
    degrees = list(map(degree, next(whole.systems())))
    if len(degrees) >= chart.size or 0 in degrees:
        found["equations"] = whole, math.prod(degrees[: chart.size])
    rows = [row.terms for row in problem.nonnegative + problem.zero]
    free, real = not (rows or problem.matrices), chart.size - len(chart.levels)
    if 0 < real <= (_MOST_FREE if free else MOST_REAL):
        top = max(degree(chart.cost) + degree(problem.denominator or ()), *map(degree, rows), 0)
        solutions = max(top - free, 2) ** chart.size
        centre = rng.integers(-99, 99, chart.size).tolist()
        for way in (Candidates(chart, "cost", pairs), Candidates(chart, "distance", pairs, centre)):
            if (work := way.count() * solutions) <= MOST_WORK or free:
                found[way.by] = way, work
    return found


def census(way: Candidates, ceiling: Any, context: Context) -> Census | None:
    """It takes half of the time that is left, at most. `ceiling` is a cost that is attained."""
    budget, seed = Budget(context.halfway(), 0), context.options.seed or 0

    def spend(work: float) -> None:
        try:
            budget.spend(work)
        except Undecided:
            raise Rejected("the census met a limit") from None

    try:
        parts = [representation(system, way.chart.size, seed, budget) for system in way.systems()]
    except Undecided:
        return None
    budget.work = _ISOLATION_WORK
    return Census(way, parts, Cutoff(way.chart.premises, ceiling), spend)
