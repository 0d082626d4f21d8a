"""Judges what an outside solver returned for an exported relaxation. None of it is trusted."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from sosmom.context import Context
from sosmom.driver import confirm, report
from sosmom.driver.attempt import Outcome, judge_answer
from sosmom.driver.climb import solve
from sosmom.driver.harvest import Harvest
from sosmom.driver.hunter import Hunter
from sosmom.driver.record import Record, Trial
from sosmom.driver.scaling import Stage
from sosmom.float_certificate.sides import Identity
from sosmom.modeling.problem import Problem
from sosmom.options import Options
from sosmom.presolve import frames
from sosmom.presolve.presolved import presolve
from sosmom.presolve.working import Working
from sosmom.relax import estimate
from sosmom.relax.assemble import Assembly
from sosmom.relax.family import Spec
from sosmom.result import Result
from sosmom.solvers.cone import Cone
from sosmom.solvers.sdp import Answer

_REJECTED = (
    "The imported solution did not pass the cross-check. See that it belongs to this model and "
    "order, solve more accurately, or bring the variables to about [−1, 1]."
)
_UNPAID = (
    "The imported solution is nearly right, but its residual could hide better points far away. "
    "Add bounds on the variables, or use solve."
)


def from_sedumi(cone: Cone, kept: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[Answer]:
    """What the vectors may be: a solution, or else a proof of infeasibility.

    `kept` are the rows of the equalities that were exported.
    """
    free, flat = np.split(x, [len(kept)])
    multipliers = np.zeros(cone.sdp.equalities.shape[0])
    multipliers[kept] = free
    with np.errstate(all="ignore"):
        flat = (flat + flat[cone.mirror]) / 2
        answers = [Answer("solution", np.concatenate([[1.0], y]), cone.split(flat), multipliers)]
        size = -(flat @ cone.constant + (multipliers @ cone.sdp.equalities)[0])
        if 0 < size < math.inf:
            ray = cone.split(flat / size)
            answers.append(Answer("infeasible", grams=ray, multipliers=multipliers / size))
    return answers


class _Import:
    def __init__(self, problem: Problem, spec: Spec, assembly: Assembly) -> None:
        self._spec, self._assembly = spec, assembly
        self.context = Context(Options(order=spec.order, sparsity=spec.sparsity))
        self.hunter = Hunter(self.context, problem)
        self.record = Record(self.hunter, self.context.options.tol, problem.sense == "feasibility")
        # Derived bounds pay for the residual. They add nothing to a plain relaxation.
        presolved = presolve(problem, strengthen=False)
        frame = frames.identity(presolved)
        self._stage = Stage(presolved, frame, self.context.deadline)
        self._stage.working = Working(presolved, frame, plain=True)

    def _trial(self, answer: Answer) -> Trial:
        (plan,), working = self._assembly.plans, self._stage.working
        base = Outcome("failed", plan, estimate.of_plan(plan, self._assembly.sdp.unknowns))
        goal = self.record.goal(self._stage, self._spec)
        try:
            outcome = judge_answer(base, self._assembly, Identity(plan), goal, answer)
        except (OverflowError, np.linalg.LinAlgError):
            outcome = base
        trial = Trial(working, self._spec, outcome, -math.inf)
        if outcome.kind == "infeasible":
            return confirm.infeasibility(trial)
        if outcome.proof and not self.record.system:
            return replace(trial, bound=working.to_value(outcome.proof.bound))
        return trial

    def run(self, answers: list[Answer]) -> None:
        record, started = self.record, time.monotonic()
        trials = [self._trial(answer) for answer in answers]
        trial = next((t for t in trials if t.outcome.kind != "failed"), trials[0])
        record.trials.append(trial)
        ranks: list[int] = []
        if trial.outcome.kind == "infeasible":
            record.infeasible = trial
        elif trial.outcome.kind == "failed":
            record.reason = _REJECTED
        else:
            ranks = Harvest(self.context, self.hunter, record).gather(self._stage, trial)
            # Flat moments list every solution only if the solver took those of greatest rank.
            record.listed, record.exhausted = None, False
            if not record.system:
                trial = record.trials[-1] = self._paid(trial)
        seconds = time.monotonic() - started
        record.history.append(report.step(trial, (), ranks, self.hunter.pool.points, seconds))

    def _paid(self, trial: Trial) -> Trial:
        """Data that is unscaled and from outside gets no benefit of the doubt."""
        best = self.hunter.pool.best
        trial = confirm.bound(trial, best.cost if best else None, self.record.closed)
        if trial.safe:
            return trial
        self.record.reason = _UNPAID
        verdict = trial.outcome.verdict and replace(trial.outcome.verdict, proof=None)
        outcome = replace(trial.outcome, kind="failed", verdict=verdict)
        return replace(trial, outcome=outcome, bound=-math.inf)


def checked(problem: Problem, spec: Spec, assembly: Assembly, answers: list[Answer]) -> Result:
    """The result that the first of the answers to pass the cross-check supports."""
    job = _Import(problem, spec, assembly)
    with job.context.threads.single(), np.errstate(all="ignore"):
        job.run(answers)
        return report.result(job.context, problem, job.hunter, job.record, solve)
