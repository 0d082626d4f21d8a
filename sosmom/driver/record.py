"""What a solve has established so far, and the tolerances by which that is judged."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sosmom.driver.attempt import Outcome
from sosmom.driver.hunter import Hunter
from sosmom.driver.scaling import Stage
from sosmom.exact_certificate.certificate import ExactCertificate
from sosmom.float_certificate.crosscheck import Goal
from sosmom.presolve.working import Working
from sosmom.recover.functional import Functional
from sosmom.recover.pool import Point
from sosmom.relax.family import Spec
from sosmom.relax.plan import Plan
from sosmom.result import Step


@dataclass(frozen=True, eq=False)
class Trial:
    """One solved relaxation. `bound` is on the user's cost, and −∞ where it gives none."""

    working: Working
    spec: Spec
    outcome: Outcome
    bound: float
    exact: ExactCertificate | None = None

    @property
    def safe(self) -> bool:
        return self.exact is not None or bool(self.outcome.proof and self.outcome.proof.safe)


class Record:
    def __init__(self, hunter: Hunter, tol: float, system: bool) -> None:
        self._hunter, self.tol, self.system = hunter, tol, system
        self.spread = math.inf  # how much the cost varies over the region of interest
        self.trials: list[Trial] = []
        self.history: list[Step] = []
        self.listed: list[Point] | None = None  # points that include every solution
        self.infeasible: Trial | None = None
        self.unbounded = False
        self.exhausted = False  # enumeration, not the bound, showed that no point is better
        self.unpruned: dict[Plan | None, Functional] = {}  # all moments of a pruned plan
        self.challenged = False  # the searches that could refute an unpaid bound ran to their end
        self.ended = False
        self.reason = ""  # why the climb ended early

    def resolution(self, value: float) -> float:
        """The gap to aim for. For a tiny objective it is below `tol`, which any point meets."""
        return self.tol * min(max(1.0, abs(value)), self.spread)

    @property
    def leader(self) -> Trial | None:
        """The trial with the best bound that no feasible point contradicts."""
        lowest = self._hunter.lowest
        margin = self.tol * max(1.0, abs(lowest))
        standing = [t for t in self.trials if -math.inf < t.bound <= lowest + margin]
        standing = [
            t for t in standing if t.safe or t.bound <= lowest + self.resolution(lowest) / 10
        ]
        if self.ended and not self.challenged:
            standing = [t for t in standing if t.safe]
        if self.unbounded or not standing:
            return None
        best = self._hunter.pool.best
        closing = [t for t in standing if t.safe and best and self._meets(best.cost, t.bound)]
        return max(closing or standing, key=lambda trial: trial.bound)

    def _meets(self, cost: float, bound: float) -> bool:
        return cost - bound <= self.resolution(cost)

    @property
    def closed(self) -> bool:
        """Whether a point meets the bound, or solves the system."""
        best, leader = self._hunter.pool.best, self.leader
        if best is None or self.system or self.exhausted:
            return best is not None
        return leader is not None and self._meets(best.cost, leader.bound)

    @property
    def done(self) -> bool:
        """Whether nothing is left to find out."""
        finished = self.closed and self.listed is not None
        return finished or self.unbounded or self.infeasible is not None

    def goal(self, stage: Stage, spec: Spec) -> Goal:
        working, best = stage.working, self._hunter.pool.best
        cost, denominator, floor = stage.relaxations.fraction(spec)
        resolution = self.resolution(best.cost if best else 0.0)
        allowance = 1e-6 if self.system else resolution / float(working.cost.scale) / 10
        return Goal(cost, working.radius.tolist(), allowance, denominator, floor)

    @property
    def ceiling(self) -> float:
        """The greatest cost that still counts as equal to the best."""
        best = self._hunter.pool.best
        if best is None:
            return -math.inf
        return best.cost + self.resolution(best.cost) * (0.02 if self._hunter.refines else 1)

    @property
    def leaders(self) -> list[Point]:
        ceiling = self.ceiling
        return [point for point in self._hunter.pool.points if point.cost <= ceiling]
