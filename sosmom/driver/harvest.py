"""Gets points from a solved relaxation, and decides whether they are all there are."""

from __future__ import annotations

from dataclasses import replace

from sosmom.algebra import terms as algebra
from sosmom.context import Context
from sosmom.driver import completeness
from sosmom.driver.attempt import attempt
from sosmom.driver.hunter import Hunter
from sosmom.driver.record import Record, Trial
from sosmom.driver.scaling import Stage
from sosmom.float_certificate.crosscheck import RESIDUAL
from sosmom.recover import atoms as extraction
from sosmom.recover.functional import Functional
from sosmom.relax.estimate import CHEAP
from sosmom.relax.family import Spec

_PERTURBATION = 1e-2


class Harvest:
    def __init__(self, context: Context, hunter: Hunter, record: Record) -> None:
        self._context, self._hunter, self._record = context, hunter, record

    def gather(self, stage: Stage, trial: Trial) -> list[int]:
        """Get points from a trial's moments, and see whether they are all."""
        context, options, hunter, record = (
            self._context,
            self._context.options,
            self._hunter,
            self._record,
        )
        outcome, working, local = trial.outcome, stage.working, stage.local
        functional = outcome.functional
        assert functional is not None
        ranks, candidates = extraction.extract(functional, working.size, context.rng)
        if whole := self._unpruned(stage, trial, bool(candidates)):
            ranks, more = extraction.extract(whole, working.size, context.rng)
            candidates = candidates or more
        for atoms in candidates[:3]:
            points = hunter.take(local, atoms, "an atom of the moments")
            if points is None:
                continue
            if (
                atoms.clear
                and outcome.proof
                and record.closed
                and (options.all_solutions or not record.system)
                and all(point.cost <= record.ceiling for point in points)
                and len(record.leaders) == len(points)
                and completeness.nothing_far_away(working, outcome.proof, points)
                and hunter.isolated(local, record.leaders, record.ceiling)
            ):
                record.listed = record.leaders
            break
        if options.perturb and not record.closed and not record.system:
            self._perturbed(stage, trial.spec)
        if record.listed is None or not record.closed:
            self._search_more(stage, trial)
        return ranks

    def _unpruned(self, stage: Stage, trial: Trial, flat: bool) -> Functional | None:
        """Solve again for the moments that pruning took away, if they are wanted and cheap."""
        context, options, record = self._context, self._context.options, self._record
        outcome, relaxations, spec = (
            trial.outcome,
            stage.relaxations,
            replace(trial.spec, whole=True),
        )
        most = 0 if flat else 10 if options.all_solutions or not options.refine else CHEAP
        if options.order is not None:  # the user may want the whole moment matrix
            most = max(most, 1)
        if (
            not (outcome.pruned or relaxations.unconstrained)
            or spec.power
            or record.system
            or relaxations.estimate(spec).seconds >= most
        ):
            return None
        plan = relaxations.plan(spec, stage.cuts or ())
        if outcome.plan and [g.basis for g in plan.localizers] == [
            g.basis for g in outcome.plan.localizers
        ]:
            return None
        whole = attempt(context, plan, record.goal(stage, spec), context.settings(1e-8), False)
        if whole.functional and whole.verdict and outcome.verdict:
            new, old = whole.verdict, outcome.verdict
            faults = (
                new.moment_residual,
                -new.moment_eigenvalue,
                abs(new.moment_value - old.moment_value),
            )
            if max(faults) <= RESIDUAL:
                record.unpruned[outcome.plan] = whole.functional
        return whole.functional

    def _search_more(self, stage: Stage, trial: Trial) -> None:
        context, hunter, record = self._context, self._hunter, self._record
        working, functional, proof = stage.working, trial.outcome.functional, trial.outcome.proof
        assert functional is not None
        hunter.sample(stage.local, functional, 0, 1)
        batch = 1 if working.size > 120 else 4
        for number in range(0 if record.closed and working.size > 120 else 6):
            count, lowest = len(record.leaders), hunter.lowest
            hunter.sample(stage.local, functional, 1, 1 + batch)
            idle = len(record.leaders) == count and hunter.lowest >= lowest
            if idle and (number >= 2 or working.size > 6):
                break
        options = context.options
        wanted = options.all_solutions or not record.system
        # The hierarchy converges very slowly over a wide integer range.
        wide = options.order is None and any(
            map(working.presolved.facts.wide, working.presolved.free)
        )
        if hunter.pool.points and options.refine and wanted and (record.closed or wide):
            completeness.by_enumeration(context, hunter, stage.local, proof, record)

    def _perturbed(self, stage: Stage, spec: Spec) -> None:
        """A random linear term singles out one minimiser. It gives points, never the bound."""
        context, working, perturb = self._context, stage.working, self._context.options.perturb
        size = _PERTURBATION if perturb is True else float(perturb or 0)
        tilt: algebra.Terms = {(k,): size * context.rng.uniform(-1, 1) for k in range(working.size)}
        goal = self._record.goal(stage, spec)
        goal = replace(goal, cost=algebra.add(goal.cost, tilt))
        plan = stage.relaxations.plan(spec, stage.cuts or (), tilt)
        outcome = attempt(context, plan, goal, context.settings(1e-8), pruning=False)
        if outcome.functional:
            for atoms in extraction.extract(outcome.functional, working.size, context.rng)[1][:1]:
                self._hunter.take(stage.local, atoms, "an atom of the perturbed relaxation")
            self._hunter.sample(stage.local, outcome.functional, 0, 1)
