"""Spends the budget on the cheapest step that some strategy offers, until none offers any."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sosmom.claims import tolerances
from sosmom.claims.ledger import Evidence, Ledger
from sosmom.claims.status import Question
from sosmom.context import Context
from sosmom.driver import report
from sosmom.driver.denominator import solve_rational
from sosmom.modeling.problem import Problem
from sosmom.options import Options
from sosmom.presolve.presolved import presolve
from sosmom.recover.scalings import Scalings
from sosmom.result import Result
from sosmom.strategies.base import Situation, Strategy
from sosmom.strategies.branching.strategy import LinearTree, SemidefiniteTree
from sosmom.strategies.census import RootCensus
from sosmom.strategies.cone import ConeSection
from sosmom.strategies.enumeration import Enumerate
from sosmom.strategies.exact_algebra import ExactAlgebra
from sosmom.strategies.hierarchy.climb import Hierarchy
from sosmom.strategies.journal import Journal
from sosmom.strategies.level_set import LevelSet
from sosmom.strategies.local_search import LocalSearch
from sosmom.strategies.rays import Rays


def open_ledger(problem: Problem, options: Options) -> Ledger:
    tie = 0.0 if problem.discrete else tolerances.TIE if options.refine else 1.0
    limits = options.tol, options.feastol, bool(options.rigorous)
    return Ledger(problem, Question("optimum" if problem.optimises else "system", *limits, tie=tie))


def _situation(known: Ledger, context: Context, journal: Journal) -> Situation:
    options = context.options
    presolved = presolve(known.problem, options.strengthens, options.basis, options.lenient)
    return Situation(context, known, Scalings(context, presolved), journal)


def _strategies(situation: Situation, portable: bool = False) -> list[Strategy]:
    """In the order in which they take their turns at equal prices."""
    trees = LinearTree(situation, _explore, portable), SemidefiniteTree(situation, portable)
    if situation.known.problem.loose:  # the others would take those integers for reals
        return [trees[0]]
    if portable and situation.context.options.branch and trees[0].stands_alone:
        return [LocalSearch(situation), trees[0]]
    if portable:
        return [LocalSearch(situation), Hierarchy(situation, portable), *trees]
    cheap = LocalSearch(situation), ExactAlgebra(situation), Rays(situation)
    exact = ConeSection(situation, _explore), Enumerate(situation), RootCensus(situation)
    return [*cheap, *exact, LevelSet(situation), Hierarchy(situation), *trees]


def _run(situation: Situation, strategies: Sequence[Strategy]) -> Iterator[Evidence]:
    """Yields the evidence that the kernel accepts."""
    known = situation.known
    if situation.context.options.branch:  # the tree takes the first turn
        strategies = sorted(strategies, key=lambda strategy: not isinstance(strategy, LinearTree))
    while not situation.context.over:
        known.focus(situation.scalings.spread)
        best, least = None, float("inf")
        for strategy in strategies:
            if least and (price := strategy.price()) is not None and price < least:
                best, least = strategy, price
        if best is None:
            return
        for evidence in best.step():
            known.admit(evidence)
            if known.latest:
                yield evidence


def _explore(problem: Problem, context: Context) -> tuple[Situation, Iterator[Evidence]]:
    situation = _situation(open_ledger(problem, context.options), context, Journal())
    return situation, _run(situation, _strategies(situation))


def solve_within(problem: Problem, context: Context, portable: bool = False) -> Result:
    known, journal = open_ledger(problem, context.options), Journal()
    with context.running():
        situation = _situation(known, context, journal)
        for _ in _run(situation, _strategies(situation, portable)):
            pass
    return report.result(context, known, journal, solve, portable)


def solve(problem: Problem, options: Options, portable: bool = False) -> Result:
    """`portable` keeps to proofs that a certificate file can hold."""
    if problem.denominator is not None and not problem.floor:
        return solve_rational(solve_within, problem, Context(options))
    return solve_within(problem, Context(options), portable)
