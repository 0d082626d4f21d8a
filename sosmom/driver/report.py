"""Turns the record of a solve into the user's `Result`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
from functools import partial

from sosmom.context import Context
from sosmom.driver.hunter import Hunter
from sosmom.driver.record import Record, Trial
from sosmom.float_certificate.certificate import Certificate
from sosmom.float_certificate.translate import Claim
from sosmom.modeling.problem import Problem
from sosmom.options import Options
from sosmom.recover.moments import Moments
from sosmom.recover.pool import Point
from sosmom.relax.estimate import Estimate, format_bytes
from sosmom.relax.family import Spec
from sosmom.result import Check, Result, Solution, Status, Step

Solve = Callable[[Problem, Options], Result]


def too_large(spec: Spec, size: Estimate, options: Options) -> str:
    advice = "Try a lower order, sparsity='auto', tighter bounds or higher limits."
    if size.needs(options.solver) > options.memory:
        limit = f"memory_limit is {format_bytes(options.memory)}"
        if size.needs("scs") < options.memory:
            advice += f" solver='scs' needs about {format_bytes(size.needs('scs'))}."
    else:
        limit = f"it would take about {size.seconds:.3g} s, beyond time_limit"
    odd = f" with moments of degree {spec.degree}" if spec.degree % 2 else ""
    return f"Order {spec.order}{odd} has {size}; {limit}. {advice}"


def step(
    trial: Trial, added: tuple[str, ...], ranks: list[int], fresh: Sequence[Point], seconds: float
) -> Step:
    outcome, sign = trial.outcome, trial.working.problem.sign
    sizes = (
        sorted((len(g.basis) for g in outcome.plan.localizers), reverse=True)
        if outcome.plan
        else []
    )
    names = [trial.working.problem.names[i] for i in trial.working.presolved.free]
    cliques = outcome.plan.cliques if outcome.plan else ()
    return Step(
        order=trial.spec.order,
        sparsity=trial.spec.sparsity,
        added=added,
        cliques=tuple(tuple(names[k] for k in clique) for clique in cliques),
        num_moments=outcome.size.moments,
        block_sizes=tuple(sizes),
        outcome=outcome.kind,
        bound=sign * (math.inf if outcome.kind == "infeasible" else trial.bound),
        ranks=tuple(ranks),
        points=tuple((point.origin, sign * point.cost) for point in fresh),
        iterations=outcome.iterations,
        time=seconds,
    )


def _check(trial: Trial) -> Check | None:
    verdict, working = trial.outcome.verdict, trial.working
    if verdict is None:
        return None

    def user(value: float) -> float:
        if working.problem.sense == "feasibility":
            return value
        return working.problem.sign * working.to_value(value)

    other = trial.outcome.other_side
    return Check(
        moment_value=user(verdict.moment_value),
        sos_value=user(verdict.sos_value),
        moment_residual=verdict.moment_residual,
        sos_residual=verdict.sos_residual,
        moment_eigenvalue=verdict.moment_eigenvalue,
        sos_eigenvalue=verdict.sos_eigenvalue,
        passed=verdict.proof is not None,
        safe=trial.safe,
        lowering_gap=None if other is None else abs(user(other) - user(verdict.sos_value)),
    )


def _obstacle(context: Context, record: Record) -> str:
    """Why the solve went no further, and what to try."""
    options = context.options
    if context.interrupted:
        return "It was interrupted."
    if context.over:
        return f"The time limit of {options.seconds:g} s was reached; raise time_limit to go on."
    if record.reason:
        return record.reason
    last = record.trials[-1]
    order, outcome = last.spec.order, last.outcome
    if outcome.kind == "unbounded":
        return (
            f"The relaxation of order {order} is unbounded, which does not show that the problem "
            "is; try a higher order, or add bounds or a ball constraint."
        )
    if outcome.kind == "solved" and last.bound > -math.inf and record.leader is None:
        return f"A feasible point refutes the bound of order {order}; add bounds on the variables."
    if outcome.kind != "solved":
        hint = " It may be infeasible." if outcome.detail == "infeasible" else ""
        return (
            f"The solver failed at order {order}: its answer did not pass the cross-check.{hint} "
            "Try bounds on the variables, or scale=."
        )
    if options.order is not None:
        return f"Try an order above {order}, or none."
    return f"Order {order} was the last allowed; raise max_order to go on."


def _holds_with(
    solve: Solve, problem: Problem, options: Options, bound: float, kept: Collection[Hashable]
) -> bool:
    """Whether the claim can be shown from the kept constraints alone."""
    kept = set(kept)
    smaller = replace(
        problem,
        nonnegative=tuple(row for row in problem.nonnegative if row.source in kept),
        zero=tuple(row for row in problem.zero if row.source in kept),
        matrices=tuple(row for row in problem.matrices if row.source in kept),
        floor=0.0,
    )
    if bound == math.inf:
        smaller = replace(smaller, sense="feasibility", objective={}, denominator=None)
        return solve(smaller, options).status == Status.INFEASIBLE
    return problem.sign * solve(smaller, options).bound >= bound - options.tol * max(1, abs(bound))


def result(
    context: Context, problem: Problem, hunter: Hunter, record: Record, solve: Solve
) -> Result:
    sign, best, leader = problem.sign, hunter.pool.best, record.leader
    shown = record.infeasible or leader
    if shown is None and record.trials:
        shown = next((t for t in record.trials[::-1] if t.outcome.proof and record.system), None)
        shown = shown or record.trials[-1]

    def solution(point: Point) -> Solution:
        return Solution(
            problem, point.x, None if record.system else sign * point.cost, point.origin
        )

    bound = -math.inf if leader is None else leader.bound
    if leader and not leader.safe:
        bound = min(bound, hunter.lowest)
    proved = bound = math.inf if record.infeasible else bound
    if record.exhausted and best:
        bound = best.cost
    tolerance = record.tol * max(1.0, abs(best.cost)) if best else 0.0
    points: list[Point] = []
    if record.infeasible:
        status = Status.INFEASIBLE
        message = "A checked certificate shows that no real point meets the constraints."
    elif record.unbounded:
        status = Status.UNBOUNDED
        message = "Along a curve of feasible points, checked exactly, the objective has no limit."
    elif best and (record.system or abs(best.cost - bound) <= tolerance):
        status = Status.FEASIBLE if record.system else Status.OPTIMAL
        points = [
            point
            for point in record.leaders
            if record.system or abs(point.cost - bound) <= record.tol * max(1.0, abs(point.cost))
        ]
        message = (
            "Found a checked solution" if record.system else "A feasible point meets the bound"
        )
        if record.exhausted:
            message = f"The certificate gives {sign * proved:.9g}, enumeration closes the gap"
    elif leader:
        status = Status.BOUND
        found = "the best point known does not meet it" if best else "no feasible point is known"
        message = f"The bound holds, but {found}. {_obstacle(context, record)}"
    else:
        status = Status.UNKNOWN
        message = f"Nothing could be shown. {_obstacle(context, record)}"
    complete = bool(record.infeasible)
    if points:
        if record.listed is not None and record.closed:
            needed = sum(point.cost <= record.ceiling for point in record.listed)
            complete = 0 < needed <= len(points) == len(record.leaders)
        if complete:
            message += ", and the list of solutions is complete."
        elif context.options.all_solutions:
            message += f"; there may be other solutions. {_obstacle(context, record)}"
        else:
            message += "; all_solutions=True looks for any others."

    base = Result(
        status=status,
        message=message,
        bound=sign * bound,
        value=None if best is None or record.system else sign * best.cost,
        best=solution(best) if best else None,
        solutions=[solution(p) for p in sorted(points, key=lambda p: tuple(-p.x.round(7)))],
        complete=complete,
        order=record.history[-1].order if record.history else context.options.order,
        history=list(record.history),
    )
    if shown is None or record.unbounded:
        return base
    outcome, claimed = shown.outcome, shown is (record.infeasible or leader)
    certificate = None
    if claimed and outcome.proof:
        optimum = None if best is None else best.cost
        claim = Claim(shown.working, outcome.proof, shown.spec.power, proved, optimum)
        again = replace(context.options, all_solutions=False, verbose=False)
        if again.order is None:
            again = replace(again, max_order=(shown.spec.degree + 1) // 2 + 1)
        certificate = Certificate(
            claim, partial(_holds_with, solve, problem, again, proved), shown.exact
        )
    functional = record.unpruned.get(outcome.plan, outcome.functional)
    moments = Moments(shown.working, functional) if functional else None
    step = (
        record.history[record.trials.index(shown)]
        if len(record.history) == len(record.trials)
        else None
    )
    if step:
        base = replace(base, cliques=step.cliques, block_sizes=step.block_sizes)
    return replace(base, moments=moments, certificate=certificate, check=_check(shown))
