"""Looks for evidence about one SOS program: in doubles first, then in higher precision.

Each side is rounded as it is. If that leaves the cone, it is moved towards a point deep inside its
set, as little as works, and rounded within the ranges of that point's matrices.
"""

from __future__ import annotations

import decimal
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from sosmom.algebra.rational import from_flint
from sosmom.claims.kinds import Bound, Claim, Point, Rejected
from sosmom.claims.programs.equations import Equations
from sosmom.claims.programs.separation import (
    NegativePoint,
    NumericalBound,
    PseudoMoments,
    fixed_polynomial,
)
from sosmom.claims.programs.squares import Ray, Values
from sosmom.claims.programs.statement import Program
from sosmom.claims.status import Question, Status, Verdict, decide
from sosmom.claims.tolerances import IDENTITY, ROUNDING
from sosmom.context import Context
from sosmom.programs import precise, reduction
from sosmom.programs.challenge import Challenger
from sosmom.programs.conic import Conic, Solution
from sosmom.programs.evidence import Translator, standard_form, with_sos_side
from sosmom.programs.linear import simplest, to_exact
from sosmom.programs.negative import negative_point
from sosmom.programs.rounding import MomentRounder, SosRounder, moment_matrices, ranges_of
from sosmom.programs.standard import Iterate, Standard

# What backing off may cost, as shares of the gap to aim for.
_LOSSES = (1e-5, 1e-3, 1e-2, 1e-1, 0.4, 0.8)
# Multiplications in higher precision, at some five million a second: to prove an answer that
# doubles gave, to correct a ray that they gave, and as the last resort.
_WORK_TO_PROVE, _WORK_TO_CORRECT, _WORK_TO_DECIDE = 4e6, 1.5e7, 1e8
_LEAST_ITERATIONS = 40  # with work for fewer, higher precision is not begun
_CHEAP_MOMENTS = 150  # up to this many, a careful solve is worth it for a proof alone

_Solver = Callable[[Standard], Iterator[Iterate]]


def claims_of(evidence: Any, program: Any) -> list[Claim]:
    try:
        return evidence.check(program)
    except Rejected:
        return []


class _Path:
    """One solver's ever more accurate iterates, computed when they are asked for."""

    def __init__(self, iterates: Iterator[Iterate | None]) -> None:
        self._source = iterates
        self._known: list[Iterate | None] = []

    def reaches(self, step: int) -> bool:
        for iterate in self._source if len(self._known) <= step else ():
            self._known.append(iterate)
            if len(self._known) > step:
                break
        return len(self._known) > step

    def at(self, step: int) -> Iterate | None:
        """That iterate, or the last."""
        return self._known[step] if self.reaches(step) else next(reversed(self._known), None)


class Search:
    """With `bounds_only`, it is the dual of a moment problem, and only its SOS side is proved."""

    def __init__(
        self,
        program: Program,
        conic: Conic,
        equations: Equations,
        question: Question,
        context: Context,
        bounds_only: bool = False,
    ) -> None:
        self._program, self._conic, self._context = program, conic, context
        self._question = replace(question, spread=float(conic.unit))
        self._bounds_only, self._aimless = bounds_only, not any(conic.gain.values())
        self.pieces = conic.pieces
        self._translator = Translator(program, conic, equations)
        self._constant = Fraction(equations.reduce(program.cost).get(None, 0))
        self._claims: list[Claim] = []
        self._points: dict[Point, tuple[Values, Iterate]] = {}
        # The last iterate in doubles, then in decimals, each with a way to one deep inside.
        self._ends: dict[bool, tuple[Iterate, Callable[[], Iterate | None]]] = {}
        self._doubting = False
        self._vanishing: reduction.Moments | None = None  # a ray that rounded to no margin
        self._challenger = Challenger(context)
        self.direction: Values | None = None
        """A direction that is proved to improve the SOS side for ever."""
        self.estimate: Iterate | None = None
        """The most accurate iterate whose two sides agree."""
        self.lowering_gap: float | None = None

    @cached_property
    def _form(self) -> Standard:
        return standard_form(self._conic)

    def _verdict(self, question: Question) -> Verdict:
        claims = list(self._claims)
        if self.estimate:
            value = self._constant - self._moment_value(self.estimate)
            claims += NumericalBound(value).check(self._program)
        return decide(claims, question)

    @property
    def verdict(self) -> Verdict:
        return self._verdict(self._question)

    @property
    def values(self) -> Values | None:
        return self._points[best][0] if (best := self.verdict.best) else None

    @property
    def separation(self) -> Iterate | None:
        """The ray of the moment side on which the most precise solver ended, proved or not."""
        last = self._ends[max(self._ends)][0] if self._ends else None
        return last if last and last.kind == "separation" else None

    @property
    def baffled(self) -> bool:
        """Whether it found nothing, or only values where a ray or a proof is still wanting."""
        status, kinds = self.verdict.status, [iterate.kind for iterate, _ in self._ends.values()]
        wanting = kinds[-1:] == ["direction"] or (self._question.rigorous and not self._done)
        return status == Status.UNKNOWN or (status == Status.FEASIBLE and wanting)

    def describe(self, iterate: Iterate | None = None) -> Solution:
        """By default, the best values with the most accurate moments."""
        if iterate is None:
            best = self.verdict.best
            assert best is not None
            iterate = self._points[best][1]
            iterate = replace(iterate, moments=(self.estimate or iterate).moments)
        solution = self._conic.describe(iterate, self._question.tol)
        return replace(solution, check=replace(solution.check, lowering_gap=self.lowering_gap))

    @property
    def _done(self) -> bool:
        verdict = self.verdict
        if self._bounds_only:
            settled = verdict.closed if self._form.right else self.estimate
            return bool(self.direction or (settled and not self._doubting))
        tight = self._verdict(replace(self._question, rigorous=True))
        return verdict.closed and tight.closed

    def run(self, rescaled: bool = False) -> Search:
        """If it is `rescaled` by a ray that nearly separates, only proofs are looked for."""
        if rescaled:
            self._question = replace(self._question, rigorous=True)
        context = self._context
        sides = ("moment", "sos") if context.options.side == "both" else (context.options.side,)
        paths = [self._paths(partial(self._in_doubles, side)) for side in sides]
        self._follow(*paths[0], range(1))
        hasty = self.estimate is not None and self._form.size > _CHEAP_MOMENTS
        if not hasty:
            self._follow(*paths[0], range(1, 2))
        if len(paths) > 1:
            self._compare(paths[1][0])
        if rescaled:
            return self
        if not (self._done or self._bounds_only or self._points):
            self._refute_by_points()
        self._separate_by_faces()
        rays = any(iterate.kind != "solution" for iterate, _ in self._ends.values())
        self._go_precise(_WORK_TO_CORRECT if rays or not self._ends else _WORK_TO_PROVE)
        if hasty and len(paths) == 1 and not self.verdict.closed:
            self._follow(*paths[0], range(1, 2))
            self._settle_for_less()
        return self

    def insist(self) -> None:
        """Spend much more on higher precision, where `run` has left it `baffled`."""
        self._go_precise(_WORK_TO_DECIDE)

    def doubt(self) -> None:
        """Look in higher precision for a direction that doubles have missed."""
        self._doubting = True
        self._go_precise(_WORK_TO_PROVE)

    @contextmanager
    def _decimals(self, budget: float) -> Iterator[_Solver | None]:
        """The solver in higher precision with so much work for all its paths, if that is enough."""
        digits, spent = precise.digits_for(self._form), itertools.count()
        iterations = budget / precise.work(self._form, digits)

        def over() -> bool:
            return next(spent) >= iterations or self._context.over

        with decimal.localcontext(decimal.Context(prec=digits)):
            if digits <= precise.MOST_DIGITS and iterations >= _LEAST_ITERATIONS:
                self._context.log(f"solving again with {digits} digits")
                yield partial(precise.follow_path, digits=digits, over=over)
            else:
                yield None

    def _go_precise(self, budget: float) -> None:
        if self._done:
            return
        with self._decimals(budget) as solver:
            if solver:
                paths = self._paths(partial(self._in_decimals, solver))
                self._follow(*paths, itertools.count())
            self._settle_for_less()

    def _separate_by_faces(self) -> None:
        if self._done or self._points or self._vanishing is None:
            return
        with self._decimals(_WORK_TO_DECIDE) as solver:
            chain = solver and reduction.separating_chain(self._form, self._vanishing, solver)
        if chain:
            *earlier, last = map(self._translator.functional, chain)
            self._claims += claims_of(PseudoMoments(last, True, earlier), self._program)

    def _in_doubles(self, side: str, right: bool, gain: bool) -> Iterator[Iterate | None]:
        for careful in (False, True):
            yield self._conic.solve(self._context, side, careful, right, gain)

    def _in_decimals(self, solver: _Solver, right: bool, gain: bool) -> Iterator[Iterate]:
        form = self._form if right else self._form.without_right()
        return solver(form if gain else form.without_gain())

    def _paths(self, solver: Callable[[bool, bool], Any]) -> tuple[_Path, _Path, _Path]:
        """To the optimum, to the inside of the SOS side, and to the inside of the moment side."""
        main = _Path(solver(True, True))
        return (
            main,
            main if self._aimless else _Path(solver(True, False)),
            _Path(solver(False, True)),
        )

    def _follow(
        self, main: _Path, inside: _Path, moments_inside: _Path, steps: Iterable[int]
    ) -> None:
        for step in steps:
            if self._done or (step and self._context.over):
                break
            if not (inside if self.direction else main).reaches(step):
                break
            iterate, deep = None if self.direction else main.at(step), partial(inside.at, step)
            if iterate:
                self._note(iterate, deep)
            if iterate and iterate.kind == "direction":
                self._round_direction(iterate)
            elif iterate and iterate.kind == "solution":
                self._round_values(iterate, deep)
                if not (self._done or self._bounds_only or (self._aimless and not self._points)):
                    self._round_moments(iterate, partial(moments_inside.at, step))
            elif iterate:
                self._round_separation(iterate)
            if not (self._done or self._points or self._context.over) and (other := deep()):
                if other is not iterate and other.kind == "separation":
                    self._round_separation(other)
                elif other.kind == "solution" and not (iterate and iterate.kind == "solution"):
                    self._round_values(other, deep)
            self._add_ray(self.direction)

    def _note(self, iterate: Iterate, deep: Callable[[], Iterate | None]) -> None:
        """Higher precision overrules doubles."""
        if not iterate.precise:
            if iterate.kind == "solution" and self.describe(iterate).check.passed:
                self.estimate = iterate
            elif self.estimate:
                return
        elif iterate.kind != "solution":
            self.estimate = None
        elif Fraction(iterate.noise) * (1 + self._conic.unit) <= IDENTITY:
            self.estimate = iterate
        elif self.estimate:
            old, new = map(self._moment_value, (self.estimate, iterate))
            if abs(old - new) > self._question.aim(self._constant - new):
                self.estimate = None
        self._ends[iterate.precise] = iterate, deep

    def _compare(self, other: _Path) -> None:
        """With both lowerings, a numerical value counts only if they agree."""
        first, self.estimate = self.estimate, None
        for second in map(other.at, range(2)) if first else ():
            if (
                first
                and second
                and second.kind == "solution"
                and self.describe(second).check.passed
            ):
                apart = float(abs(self._gain(first) - self._gain(second)))
                size = max(float(self._conic.unit), abs(float(self._gain(first))))
                if apart <= 2 * self._question.tol * size:
                    self.estimate, self.lowering_gap = first, apart
                    return

    def _gain(self, iterate: Iterate) -> Fraction:
        pairs = zip(self._form.gain, iterate.free.tolist(), strict=True)
        return (
            from_flint(sum((g * to_exact(f) for g, f in pairs if g), to_exact(0)))
            * self._conic.unit
        )

    def _moment_value(self, iterate: Iterate) -> Fraction:
        terms = (c * to_exact(iterate.moments[i]) for i, c in self._form.right.items())
        return (
            Fraction(0) if self._aimless else from_flint(sum(terms, to_exact(0))) * self._conic.unit
        )

    def _backed_off(
        self, iterate: Iterate, inside: Iterate, value: Callable[[Iterate], Fraction]
    ) -> list[Iterate]:
        aim = self._question.aim(self._constant - value(iterate))
        whole = float(abs(value(iterate) - value(inside)))
        shares = {min(1.0, loss * aim / whole) if whole else 1.0 for loss in _LOSSES}
        return [iterate.towards(inside, share) for share in sorted({*shares, 1e-3, 1.0})]

    def _round_values(self, iterate: Iterate, deep: Callable[[], Iterate | None]) -> None:
        def proves(rounder: SosRounder, trial: Iterate) -> bool:
            if (side := rounder(trial)) is None:
                return False
            shown = replace(with_sos_side(trial, side), moments=iterate.moments)
            return self._add_point(self._translator.values(side, 1), shown)

        def near_enough() -> bool:
            best, goal = self.verdict.best, self._constant - self._gain(iterate)
            return best is not None and best.high - goal <= self._question.aim(goal) / 2

        plain = SosRounder(self._form)
        if self._bounds_only and not self._form.right:
            return
        if proves(plain, iterate) and near_enough():
            return
        inside = None if self._context.over else deep()
        if inside and inside.kind == "solution":
            trials = [] if inside is iterate else self._backed_off(iterate, inside, self._gain)
            if any(proves(plain, trial) for trial in trials) and near_enough():
                return
            for ranges in ranges_of(inside.grams, inside.noise):
                rounder = SosRounder(self._form, ranges)
                if proves(rounder, inside):
                    any(proves(rounder, trial) for trial in trials and [iterate, *trials])
                    break
        if inside is not iterate and not near_enough():
            faces = ranges_of(iterate.grams, iterate.noise)
            any(proves(SosRounder(self._form, ranges), iterate) for ranges in faces)

    def _add_point(self, values: Values, iterate: Iterate) -> bool:
        found: Any = claims_of(values, self._program)
        self._claims += found
        self._points |= dict.fromkeys(found, (values, iterate))
        return bool(found)

    def _round_direction(self, iterate: Iterate) -> None:
        form = self._form.without_right()
        for ranges in (None, *ranges_of(iterate.grams, iterate.noise)):
            if side := SosRounder(form, ranges)(iterate):
                direction = self._translator.values(side, 0)
                try:
                    direction.check_descent(self._program)
                except Rejected:
                    continue
                self.direction = direction
                return

    def _add_ray(self, direction: Values | None) -> None:
        if direction and not self._bounds_only and (start := self.values):
            self._claims += claims_of(Ray(start, direction), self._program)

    def _proves_moments(self, rounder: MomentRounder, iterate: Iterate) -> bool:
        if (y := rounder(iterate)) is None:
            return False
        ray = iterate.kind == "separation"
        if ray and not reduction.value_at(self._form, y):
            self._vanishing = self._vanishing or (y if any(y) else None)
        evidence = PseudoMoments(self._translator.functional(y), ray)
        self._claims += (found := claims_of(evidence, self._program))
        return bool(found)

    def _round_separation(self, iterate: Iterate) -> None:
        form = self._form.without_gain()
        if not self._proves_moments(MomentRounder(form), iterate):
            faces = ranges_of(moment_matrices(form, iterate), iterate.noise)
            any(self._proves_moments(MomentRounder(form, ranges), iterate) for ranges in faces)

    def _round_moments(self, iterate: Iterate, deep: Callable[[], Iterate | None]) -> None:
        form, proves = self._form, self._proves_moments
        plain = MomentRounder(form)
        start = replace(iterate, moments=iterate.moments * 0) if self._aimless else iterate
        if (proves(plain, start) and self._done) or self._context.over:
            return
        if (inside := deep()) and inside.kind == "solution":
            trials = self._backed_off(iterate, inside, self._moment_value)
            if any(proves(plain, trial) for trial in trials) and self._done:
                return
            for ranges in ranges_of(moment_matrices(form, inside), inside.noise):
                rounder = MomentRounder(form, ranges)
                if proves(rounder, inside):
                    any(proves(rounder, trial) for trial in (iterate, *trials))
                    break
        for ranges in (
            () if self._done else ranges_of(moment_matrices(form, iterate), iterate.noise)
        ):
            if proves(MomentRounder(form, ranges), iterate):
                break

    def _refute_by_points(self) -> None:
        for k, cone in enumerate(self._program.cones):
            problem = fixed_polynomial(self._program, k)
            if problem and (point := negative_point(cone.chart, problem.objective, self._context)):
                self._claims += claims_of(NegativePoint(k, point), self._program)
                return

    def _settle_for_less(self) -> None:
        """Offer numerical identities, where exact ones were not found."""
        if self._bounds_only or self._question.rigorous or self.separation:
            return
        ends = [self._ends[key] for key in sorted(self._ends, reverse=True)]
        for iterate, deep in ends:
            if iterate.kind == ends[0][0].kind and not self.verdict.closed:
                self._offer_values(iterate, deep())
                if iterate.kind == "direction" and self.values:
                    self._add_ray(self.direction or self._unrefuted(iterate, 0))

    def _offer_values(self, iterate: Iterate, inside: Iterate | None) -> None:
        if inside is None or inside.kind != "solution":
            return
        goal, trials, safe = self._constant - self._gain(iterate), [inside], -math.inf
        if iterate.kind == "solution" and inside is not iterate:
            # The residual's integral is about how far beyond the optimum the iterate may be.
            pieces = self.describe(iterate).pieces
            excess = self._conic.unit * sum(piece.charge for piece in pieces)
            safe, whole = goal + excess, abs(self._gain(iterate) - self._gain(inside))
            trials = self._backed_off(iterate, inside, self._gain)[2:]
            shares = (min(1.0, float(k * excess / whole)) for k in (1.01, 10, 100) if whole)
            trials += [inside, *(iterate.towards(inside, share) for share in shares)]
        floor = max((c.value for c in self._claims if isinstance(c, Bound)), default=-math.inf)
        best = self.verdict.best
        for trial in sorted(trials, key=self._gain, reverse=True):
            cost = self._constant - self._gain(trial)
            if best and cost >= best.high:
                return
            trial = replace(trial, settled=inside.settled, moments=iterate.moments)
            if cost >= floor and (values := self._unrefuted(trial, 1, cost >= safe)):
                self._add_point(values, trial)
                return

    def _unrefuted(
        self, iterate: Iterate, constant: int, excuse_far: bool = False
    ) -> Values | None:
        """Its unknowns, if the identities nearly hold and no polynomial is found negative.

        A dip that rounding the unknowns explains looks the same as one that no values avoid. So
        it is excused only far out, or once higher precision has settled on a solution.
        """
        residual = self.describe(iterate).check.sos_residual
        if residual > IDENTITY:
            return None
        given = [Fraction(value) for value in iterate.free.tolist()]
        for free in ([simplest(value, iterate.noise) for value in given], given):
            values = Values(self._translator.unknowns(free, constant), None, residual)
            try:
                values.cost(self._program, constant)
            except Rejected:
                continue
            known = {**values.values, None: constant}
            errors = ROUNDING * iterate.settled, iterate.noise * excuse_far
            searched = constant and not self._points  # by `_refute_by_points`
            if not any(
                self._challenger.refutes(cone, known, *errors)
                for k, cone in enumerate(self._program.cones)
                if not (searched and fixed_polynomial(self._program, k) and not self._context.over)
            ):
                return values
        return None
