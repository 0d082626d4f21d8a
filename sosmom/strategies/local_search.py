"""Looks for points from seeded starts: a few at first, and many where one would settle things."""

from __future__ import annotations

from collections.abc import Iterator

from sosmom.claims.ledger import Evidence
from sosmom.strategies.base import DEAR, SMALL, Situation, Strategy

_SPREADS = (1, 3, 30, 1e3, 1e5)


class LocalSearch(Strategy):
    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._begun = not self.options.refine
        self._seen = -1  # the number of relaxations at the last wide search
        self._small = len(self.presolved.free) <= SMALL

    def price(self) -> float | None:
        verdict, entries = self.known.verdict, self.journal.entries
        if self.presolved.facts.contradiction is not None:
            return None
        if not self._begun:
            return 0.0
        if len(entries) == self._seen or verdict.closed:
            return None
        if self.known.system:
            if not self.options.refine or (self.options.order is not None and not entries):
                return None
            return 0.0 if entries else DEAR
        # A bound that is not proved must first stand up to this.
        return 0.0 if entries and not any(entry.proved for entry in entries[-1:]) else None

    def step(self) -> Iterator[Evidence]:
        situation, search = self.situation, self.situation.search
        if self._begun:
            self._seen, entries = len(self.journal.entries), self.journal.entries
            working = entries[-1].working if entries else None
            stage = situation.scalings.stage_of(working) or situation.fitted()
            count = (100 if self._small else 5) if self.known.system else 10 if self._small else 1
            if self.known.system and not self.options.all_solutions:
                for k in range(count):
                    if not self.known.verdict.closed:
                        yield from search.seeded(stage.local, [_SPREADS[k % 5]])
            else:
                yield from search.seeded(stage.local, [_SPREADS[k % 5] for k in range(count)])
                yield from search.along_the_valley()
            return
        self._begun, first, bounded = True, situation.scalings.first, self.presolved.bounded
        if self._small or not bounded:
            spreads = [0] if not self._small else [0, 1] if bounded else [0, 1, 1, 1]
            yield from search.seeded(first.local, spreads)
        if self._small and (natural := situation.scalings.natural):
            yield from search.seeded(natural.local, [0, 1, 1, 1])
        if (stage := situation.fitted()) is not first:
            yield from search.seeded(stage.local, [0, 1, 1, 1] if self._small else [0])
