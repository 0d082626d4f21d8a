"""Lists every candidate point by exact algebra: of a system, or of a small hard problem."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sosmom.algebra.terms import degree
from sosmom.census import Budget, Undecided, representation
from sosmom.claims.chart import Chart
from sosmom.claims.kinds import Rejected
from sosmom.claims.ledger import Evidence
from sosmom.claims.restrictions import Cutoff
from sosmom.claims.roots import Candidates, Census
from sosmom.presolve import frames
from sosmom.presolve.elimination import zero_rows
from sosmom.strategies.base import DEAR, Situation, Strategy

_AFTER_SEARCH = 5e-7  # a price that lets local search look for a point first
_MOST_ROWS = 4  # of a matrix inequality, which stands for its principal minors
_MOST_REAL = 8  # variables of a problem with inequalities, whose active sets are tried
# A rough count of systems times their solutions: the most that is worth it for a list that
# nobody asked for, and at all.
_CHEAP, _MOST = 400, 30_000


class RootCensus(Strategy):
    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._tried: set[Any] = set()
        self._ways: dict[str, tuple[Candidates, float]] | None = None

    def _options(self) -> dict[str, tuple[Candidates, float]]:
        """Each way to get candidates that could work, with a rough measure of its work."""
        if self._ways is None:
            presolved, problem, self._ways = self.presolved, self.problem, {}
            chart = Chart(presolved.premises, frames.identity(presolved))
            pairs = [origin for origin, _ in zero_rows(presolved.facts) if origin.kind == "pair"]
            equations = next((whole := Candidates(chart, "equations", pairs)).systems())
            if len(equations) >= chart.size or any(not degree(terms) for terms in equations):
                self._ways["equations"] = whole, math.prod(map(degree, equations[: chart.size]))
            free = not (problem.nonnegative or problem.zero or problem.matrices)
            if problem.denominator is None and 0 < chart.size - len(chart.levels) <= (
                200 if free else _MOST_REAL
            ):
                top = max(
                    map(
                        degree, [chart.cost, *(r.terms for r in problem.nonnegative + problem.zero)]
                    )
                )
                work = max(top - free, 2) ** chart.size
                centre = self.context.rng.integers(-99, 99, chart.size).tolist()
                for way in (
                    Candidates(chart, "cost", pairs),
                    Candidates(chart, "distance", pairs, centre),
                ):
                    total = way.count() * work
                    if free or total <= _MOST:
                        self._ways[way.by] = way, total
        return self._ways

    def _next(self) -> tuple[Candidates, float] | None:
        """The next way, and its price."""
        verdict, options, journal = self.known.verdict, self.options, self.journal
        most, price = math.inf, 0.0
        if verdict.closed and verdict.proved:
            if not verdict.best or verdict.basis or verdict.complete or not options.refine:
                return None
            if not options.all_solutions:  # worth more where the moments say that the list is whole
                most = _CHEAP if any(entry.flat for entry in journal.entries) else _CHEAP / 8
                most *= not self.known.system
        elif verdict.closed:
            most = math.inf if options.all_solutions else _MOST
        elif self.known.system and options.refine:
            price = 0.0 if journal.started else DEAR
        elif self.unrestricted and journal.started:
            price = 0.0 if journal.stalled else DEAR
        else:
            return None
        if (
            not most
            or not options.refine
            or not (journal.started or price or options.all_solutions)
        ):
            return None
        second = "cost" if verdict.best and not self.known.system else "distance"
        ways = ["equations", second] if not verdict.best or second == "cost" else ["equations"]
        if second == "distance" and not verdict.best and not (price or journal.stalled):
            price, ways = (DEAR, ways) if "equations" not in self._options() else (0.0, ways[:1])
        for by in ways:
            if by not in self._tried and by in self._options() and self._options()[by][1] <= most:
                way, work = self._options()[by]
                return way, price or (_AFTER_SEARCH if work > _CHEAP and not verdict.best else 0.0)
        return None

    def price(self) -> float | None:
        if any(len(matrix.entries) > _MOST_ROWS for matrix in self.problem.matrices):
            return None
        discrete = all(self.problem.values(i) for i in self.presolved.free)
        return None if discrete or (found := self._next()) is None else found[1]

    def step(self) -> Iterator[Evidence]:
        found, best = self._next(), self.known.verdict.best
        assert found is not None
        candidates, seed = found[0], self.options.seed or 0
        self._tried.add(candidates.by)
        budget = Budget(self.context.halfway(), 0)  # leave time for the relaxations

        def spend(work: float) -> None:
            try:
                budget.spend(work)
            except Undecided:
                raise Rejected("the census met a limit") from None

        with suppress(Undecided):
            size = candidates.chart.size
            parts = [representation(system, size, seed, budget) for system in candidates.systems()]
            budget.work = max(budget.work, 1e10)
            value = best.high if best and best.proved and candidates.by == "cost" else None
            yield Census(candidates, parts, Cutoff(self.presolved.premises, value), spend)
            if self.known.latest and candidates.by == "equations":
                self._tried |= {"cost", "distance"}
