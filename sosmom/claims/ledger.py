"""What is known about one problem. Evidence is the only way in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from sosmom.claims.kinds import Claim, Point, Rejected
from sosmom.claims.status import Question, Verdict, decide
from sosmom.modeling.problem import Problem


class Evidence(Protocol):
    def check(self, problem: Problem) -> Sequence[Claim]:
        """The claims that this supports. It raises `Rejected` if it is faulty."""


class Ledger:
    def __init__(self, problem: Problem, question: Question) -> None:
        self.problem, self.question = problem, question
        self.claims: list[Claim] = []
        self.latest: Sequence[Claim] = ()  # what the last evidence gave
        self._verdict: Verdict | None = None

    def admit(self, evidence: Evidence) -> None:
        """Faulty evidence changes nothing. A point may name an earlier one that it `replaces`."""
        self.latest = ()
        try:
            self.latest = evidence.check(self.problem)
        except Rejected:
            return
        old = getattr(evidence, "replaces", None)
        if old in self.claims and self.latest:
            (new,) = self.latest
            if not isinstance(new, Point) or (new.proved, -new.high) <= (old.proved, -old.high):
                self.latest = (old,)
                return
            self.claims.remove(old)
        self.claims += self.latest
        self._verdict = None

    def focus(self, spread: float) -> None:
        """Aim for a gap that suits a cost which varies by about so much."""
        self.question, self._verdict = replace(self.question, spread=spread), None

    @property
    def verdict(self) -> Verdict:
        if self._verdict is None:
            self._verdict = decide(self.claims, self.question)
        return self._verdict

    @property
    def points(self) -> list[Point]:
        return [claim for claim in self.claims if isinstance(claim, Point)]
