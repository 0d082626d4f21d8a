"""The hierarchy driver: climbs the ladder until the answer is certified or a limit is met."""

from __future__ import annotations

import math
import time
from itertools import chain, islice

import numpy as np

from sosmom.context import Context
from sosmom.driver import completeness, report
from sosmom.driver.attempt import Outcome
from sosmom.driver.denominator import solve_rational
from sosmom.driver.hunter import Hunter
from sosmom.driver.record import Record, Trial
from sosmom.driver.scaling import Scalings
from sosmom.driver.trials import Trials
from sosmom.driver.unbounded import is_unbounded
from sosmom.modeling.problem import Problem
from sosmom.options import Options
from sosmom.presolve.presolved import presolve
from sosmom.recover import atoms as extraction
from sosmom.relax import schedule
from sosmom.relax.estimate import CHEAP
from sosmom.relax.family import Spec
from sosmom.result import Result

_DEAR = 2.0  # estimated seconds of a relaxation that a system should first try to do without
_LONG = 10.0  # and of one that a discrete problem should
_MOST_FAILURES = 4


def solve(problem: Problem, options: Options) -> Result:
    context = Context(options)
    if problem.denominator is not None and not problem.floor:
        return solve_rational(solve, problem, options, lambda: context.deadline - time.monotonic())
    hunter = Hunter(context, problem)
    record = Record(hunter, options.tol, problem.sense == "feasibility")
    with context.threads.single(), np.errstate(all="ignore"):
        try:
            _Climb(context, problem, hunter, record).run()
        except KeyboardInterrupt:
            context.interrupted = True
        except MemoryError:
            record.reason = "Memory ran out; set memory_limit to what is free."
        except (OverflowError, np.linalg.LinAlgError):
            record.reason = "The numbers left the range of floating point; rescale the model."
        record.ended = True
        return report.result(context, problem, hunter, record, solve)


class _Climb:
    def __init__(self, context: Context, problem: Problem, hunter: Hunter, record: Record) -> None:
        self._context, self._options = context, context.options
        self._hunter, self._record = hunter, record
        self._presolved = presolve(problem, self._options.strengthens, self._options.basis)
        self._scalings = Scalings(context, self._presolved)
        self._stage = self._scalings.first
        self._trials = Trials(context, hunter, record)
        self._tested = -1  # the number of trials when an unpaid bound was last put to the test
        self._escapes_tried = self._census_tried = False

    def run(self) -> None:
        context, options, record = self._context, self._options, self._record
        specs = schedule.specs(lambda: self._stage.relaxations, options)
        first = next(specs)
        self._prepare()
        dear = self._stage.relaxations.estimate(first).seconds > _DEAR
        if record.system and dear and options.order is None:
            self._follow_up()
            if record.done or (record.closed and not options.all_solutions):
                return
        failures = extras = 0
        for spec in chain([first], specs):
            if record.closed and not options.all_solutions:
                # The answer stands. Go on only for the other solutions, while that is cheap.
                extras += not spec.power
                if spec is not first and (
                    record.system
                    or extras > 2
                    or self._stage.relaxations.estimate(spec).seconds > CHEAP
                ):
                    break
            if spec is not first and self._useless(spec):
                continue
            if self._enumerate_instead_of(spec):
                break
            outcome = self._visit(spec)
            if outcome is None:
                break
            failures = failures + 1 if outcome.kind == "failed" else 0
            self._follow_up()
            dear = record.closed and not options.all_solutions and outcome.size.seconds > CHEAP
            if record.done or dear or context.over or failures >= _MOST_FAILURES:
                break
        self._follow_up()

    def _useless(self, spec: Spec) -> bool:
        """Without constraints, a higher order gives the same bound, but may give flat moments."""
        record = self._record
        if spec.power:
            return record.closed
        if not self._stage.relaxations.unconstrained:
            return False
        if (leader := record.leader) and leader.spec.power:
            return True
        tried = any(not t.spec.by_cliques and not t.spec.steps for t in record.trials)
        higher = spec.order > min((t.spec.order for t in record.trials), default=spec.order)
        return (
            self._options.refine
            and not record.closed
            and (tried or (higher and not spec.by_cliques))
        )

    def _enumerate_instead_of(self, spec: Spec) -> bool:
        """Before a long solve, see whether the bound so far prunes a discrete search enough."""
        options, record, leader = self._options, self._record, self._record.leader
        if (
            leader is None
            or leader.working is not self._stage.working
            or record.closed
            or not (options.refine and options.order is None and self._hunter.pool.points)
            or self._stage.relaxations.estimate(spec, closely=spec.steps > 0).seconds < _LONG
        ):
            return False
        proof, local = leader.outcome.proof, self._stage.local
        completeness.by_enumeration(self._context, self._hunter, local, proof, record)
        return record.done

    def _prepare(self) -> None:
        """Find some good points first, and a scaling that suits them."""
        hunter, record, stage = self._hunter, self._record, self._stage
        record.spread = float(stage.working.cost.scale)
        if not self._options.refine or self._presolved.facts.contradiction is not None:
            return
        small = stage.working.size <= 30
        if small or not self._presolved.bounded:
            hunter.seeded(
                stage.local,
                [0] if not small else [0, 1] if self._presolved.bounded else [0, 1, 1, 1],
            )
        if (best := hunter.pool.best) is None or (record.system and self._presolved.bounded):
            return
        if small and not self._presolved.bounded and not record.system and self._look_for_escape():
            return
        tolerance = math.inf if record.system else record.resolution(best.cost)
        self._stage = self._scalings.fitted([point.x for point in record.leaders], tolerance)
        if self._stage is not stage:
            record.spread = max(record.spread, float(self._stage.working.cost.scale))
            hunter.seeded(self._stage.local, [0, 1, 1, 1] if small else [0])

    def _look_for_escape(self) -> bool:
        self._escapes_tried = True
        self._record.unbounded = is_unbounded(self._context, self._hunter, self._stage.local)
        return self._record.unbounded

    def _follow_up(self) -> None:
        """Between relaxations: test an unpaid bound, and look for what is still missing."""
        hunter, record, local = self._hunter, self._record, self._stage.local
        options, leader = self._options, record.leader
        if record.infeasible or record.unbounded or self._context.over:
            return
        size = local.working.size
        if record.system:
            if options.refine and not record.closed:
                hunter.search_widely(local, 100 if size <= 30 else 5)
        elif not (leader and leader.safe) and len(record.trials) != self._tested:
            self._tested = len(record.trials)
            hunter.search_widely(local, 10 if size <= 30 else 1)
            if not self._presolved.bounded and not (self._escapes_tried and len(record.trials) > 2):
                self._look_for_escape()
            record.challenged |= not self._context.over
        wanted = options.all_solutions if record.closed else record.system and options.refine
        # Numerical ranks cannot tell close roots apart, so a census overrules them.
        discrete = len(local.working.levels) == size and record.listed is not None
        if wanted and not (discrete or self._census_tried):
            self._census_tried = True
            margin = record.resolution(hunter.lowest) / 100
            if (roots := completeness.by_census(self._context, hunter, local, margin)) is not None:
                record.listed = roots

    def _visit(self, spec: Spec) -> Outcome | None:
        """Solve a spec, in other frames too if need be. None if it is beyond the limits."""
        record = self._record
        trial = self._trials.with_cuts(self._stage, spec)
        if trial is None or self._settled(trial):
            return trial.outcome if trial else None
        points = [point.x for point in record.leaders]
        if not points and (functional := trial.outcome.functional):
            working = trial.working
            starts = extraction.samples(functional, working.size, self._context.rng)
            cloud = [np.clip(u, *working.box) for u in islice(starts, 9)]
            points = [working.to_point(u) for u in cloud if np.all(np.abs(u) < 1e12)]
        tried = {self._stage}
        most = 6 if trial.outcome.size.seconds < 1 else 2
        for stage in self._scalings.others(points):
            if stage in tried:
                continue
            if len(tried) >= most or self._context.over or (record.done and self._settled(trial)):
                break
            tried.add(stage)
            other = self._trials.with_cuts(stage, spec)
            if other and (self._settled(other) or other.bound > trial.bound):
                self._stage, trial = stage, other
                if self._settled(other):
                    break
        return trial.outcome

    def _settled(self, trial: Trial) -> bool:
        """Whether another scaling of the same relaxation could not add anything."""
        record, outcome, working = self._record, trial.outcome, trial.working
        if self._context.over or outcome.kind == "infeasible" or record.unbounded:
            return True
        if record.system:
            return record.closed or outcome.kind == "solved"
        if outcome.kind == "unbounded":
            return not outcome.iterations or working.presolved.bounded
        if outcome.kind != "solved" or trial.bound > self._hunter.lowest + record.resolution(0):
            return record.closed and outcome.kind != "solved"
        if not trial.safe and working.presolved.bounded:
            return False
        loss, best = outcome.loss * float(working.cost.scale), self._hunter.pool.best
        far_off = best and self._options.order is None and best.cost - trial.bound > 100 * loss
        return bool(record.closed or far_off or loss <= record.resolution(trial.bound) / 2)
