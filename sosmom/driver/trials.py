"""Tries one spec in one frame: within the limits, with rounds of cuts, and on the record."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from sosmom.algebra import terms as algebra
from sosmom.context import Context
from sosmom.driver import confirm, report
from sosmom.driver.attempt import Outcome, attempt
from sosmom.driver.harvest import Harvest
from sosmom.driver.hunter import Hunter
from sosmom.driver.record import Record, Trial
from sosmom.driver.scaling import Stage
from sosmom.relax.family import FEW_VARIABLES, LARGEST_BASIS, Spec
from sosmom.relax.plan import Plan

_MOST_ROUNDS = 25


class Trials:
    def __init__(self, context: Context, hunter: Hunter, record: Record) -> None:
        self._context, self._options = context, context.options
        self._hunter, self._record = hunter, record
        self._harvest = Harvest(context, hunter, record)
        self._reported: set[object] = set()

    def with_cuts(self, stage: Stage, spec: Spec) -> Trial | None:
        """Solve a spec, and again with the implied constraints that its moments violate."""
        record, relaxations = self._record, stage.relaxations
        implied, cliques = relaxations.implied, relaxations.cliques(spec)
        if stage.cuts is None:
            stage.cuts = []
            first = implied.first_cuts(cliques) if implied and spec.degree < 4 else []
            # Where it suffices, a certificate without products is easier to read.
            if first and stage.working.size <= FEW_VARIABLES:
                trial = self._try(stage, spec)
                if trial is None or record.closed or record.done:
                    return trial
            stage.cuts = first
        trial, slow = self._try(stage, spec), 0
        # Rounds of cuts may cost a part of what the next order would.
        budget = (
            relaxations.estimate(Spec(2 * spec.order + 2, by_cliques=spec.by_cliques)).seconds / 4
        )
        if spec.order in (self._options.order, self._options.max_order) or stage.working.levels:
            budget = math.inf
        for _ in range(_MOST_ROUNDS):
            if trial is None or implied is None or record.closed or self._context.over:
                break
            outcome = trial.outcome
            if outcome.functional is None or outcome.proof is None or slow >= 2:
                break
            pairs = zip(outcome.proof.plan.localizers, outcome.proof.dual.grams, strict=True)
            idle = {g.factors for g, gram in pairs if len(gram) == 1 and gram.item() < 1e-7}
            idle = {cut for cut in idle if sum(len(f.variables) for f in cut) > 1}
            stage.cuts = [cut for cut in stage.cuts if cut not in idle]
            if (budget := budget - outcome.size.seconds) < outcome.size.seconds:
                break
            most = min(max(50, outcome.size.moments), 20 * stage.working.size + 200)
            new = implied.violated(outcome.functional.matrix, cliques, spec.degree, most)
            new = [cut for cut in new if cut not in stage.cuts]
            if not new:
                break
            stage.cuts += new
            if (following := self._try(stage, spec)) is None:
                break
            gap = min(self._hunter.lowest - trial.bound, float(stage.working.cost.scale))
            if record.system or not following.bound - trial.bound > 0.1 * gap:
                slow += 1 if outcome.size.seconds < 2 else 2
            if following.outcome.kind == "failed":
                break
            trial = following
        return trial

    def _try(self, stage: Stage, spec: Spec) -> Trial | None:
        context, options, record = self._context, self._options, self._record
        relaxations, working, started = stage.relaxations, stage.working, time.monotonic()
        if record.unbounded or context.over:
            return None
        size = relaxations.estimate(spec)
        if not spec.steps or size.seconds < 2 * options.seconds or options.order is not None:
            size = relaxations.estimate(spec, closely=True)
        # Pruning may yet shrink it; the solve looks at the memory again when it is assembled.
        leeway = 1 if working.presolved.bounded or record.system else 10
        slow = options.solver != "scs" and size.seconds > 2 * leeway * options.seconds
        if (
            size.largest > LARGEST_BASIS
            or (options.order is None and slow)
            or size.data > options.memory
            or size.needs(options.solver) > 2 * leeway**2 * options.memory
        ):
            record.reason = report.too_large(spec, size, options)
            return None
        plan = relaxations.plan(spec, stage.cuts or ())
        outcome = self._solve(stage, spec, plan)
        if outcome.kind == "too large":
            record.reason = report.too_large(spec, outcome.size, options)
            return None
        bound = -math.inf
        if outcome.kind == "solved" and outcome.proof and not record.system:
            bound = working.to_value(outcome.proof.bound)
        trial = Trial(working, spec, outcome, bound)
        if outcome.kind == "infeasible":
            trial = confirm.infeasibility(trial)
        record.trials.append(trial)
        if trial.outcome.kind == "infeasible" and self._hunter.lowest == math.inf:
            record.infeasible = trial
        ranks: list[int] = []
        try:
            if outcome.functional and not context.over:
                ranks = self._harvest.gather(stage, trial)
            if bound > -math.inf and not context.over:
                best = self._hunter.pool.best
                trial = record.trials[-1] = confirm.bound(
                    trial, best.cost if best else None, record.closed
                )
        finally:
            fresh = [p for p in self._hunter.pool.points if p not in self._reported]
            self._reported.update(fresh)
            added = relaxations.describe(spec, stage.cuts or ())
            step = report.step(trial, added, ranks, fresh, time.monotonic() - started)
            record.history.append(step)
            context.log(str(step))
        return trial

    def _solve(self, stage: Stage, spec: Spec, plan: Plan) -> Outcome:
        context, goal, working = self._context, self._record.goal(stage, spec), stage.working
        settings = context.settings(max(goal.allowance / 2, 1e-14))
        if self._hunter.pool.best is None and not self._record.system:
            offset = float(working.offset / working.cost.scale)
            settings = replace(settings, relative=self._options.tol / 20, offset=offset)
        if not self._record.system:
            outcome = attempt(context, plan, goal, settings)
        elif self._options.all_solutions:
            # With no objective the solver returns moments of greatest rank.
            outcome = attempt(context, plan, goal, settings, pruning=False)
        else:
            trace: algebra.Terms = {}
            for monomial in {m for g in plan.localizers if g.plain for m in g.basis}:
                algebra.accumulate(trace, plan.ring.multiply({monomial: 1.0}, {monomial: 1.0}))
            trace = dict(sorted(trace.items()))
            outcome = attempt(context, plan, replace(goal, cost=trace), settings, pruning=False)
        if outcome.detail == "infeasible" and not context.over:
            # Without the objective, more of the basis can go, which leaves room for a proof.
            second = attempt(context, plan, replace(goal, cost={}), settings)
            outcome = second if second.kind == "infeasible" else outcome
        return outcome
