"""What a strategy is given, and what it does."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from sosmom.claims.ledger import Evidence, Ledger
from sosmom.context import Context
from sosmom.modeling.problem import Problem
from sosmom.recover.scalings import Scalings, Stage
from sosmom.recover.search import PointSearch
from sosmom.strategies.journal import Journal

SMALL = 30  # variables, up to which many local searches cost little
DEAR = 2.0  # estimated seconds of a relaxation that cheaper means should precede


class Situation:
    """The budget, what is known, the scalings on offer, and what has been tried."""

    def __init__(
        self, context: Context, known: Ledger, scalings: Scalings, journal: Journal
    ) -> None:
        self.context, self.known, self.scalings = context, known, scalings
        self.journal, self.search = journal, PointSearch(context, known)

    def fitted(self, scalings: Scalings | None = None) -> Stage:
        """The scaling that suits the best points so far."""
        scalings, known = scalings or self.scalings, self.known
        best = known.verdict.best
        if best is None or (known.system and scalings.presolved.bounded):
            return scalings.first
        tolerance = float("inf") if known.system else known.question.aim(best.high)
        return scalings.fitted([point.x for point in known.leaders], tolerance)


# Solves another problem within the same budget: what is known of it, and its accepted evidence.
Explore = Callable[[Problem, Context], tuple[Situation, Iterator[Evidence]]]


class Strategy:
    def __init__(self, situation: Situation) -> None:
        self.situation, self.context, self.known = situation, situation.context, situation.known
        self.options, self.journal = self.context.options, situation.journal
        self.problem, self.presolved = self.known.problem, situation.scalings.presolved

    def price(self) -> float | None:
        """The estimated seconds of the next step; 0 if it is due, None if it would add nothing."""
        raise NotImplementedError

    def step(self) -> Iterator[Evidence]:
        """When this resumes, `known` holds what the kernel made of the last evidence."""
        raise NotImplementedError

    @property
    def unrestricted(self) -> bool:
        """Whether the user wants the answer by any means, and not that of certain relaxations."""
        return self.options.order is None and self.options.max_order is None and self.options.refine
