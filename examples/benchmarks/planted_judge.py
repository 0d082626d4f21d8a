"""Holds a result against a truth that is known by construction. All arithmetic is in Fractions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

from sosmom import Polynomial

TOL = Fraction(1, 10**5)  # the default tol
FEASTOL = Fraction(1, 10**6)  # the default feastol
ROUNDING = Fraction(1, 2**50)  # a few units in the last place of a float
UNPROVED_BOUND = Fraction(1, 10**7)  # a bound that is not proved may pass the optimum by this
SAME_POINT = Fraction(1, 10**3)  # unless the true points are closer together than this

Point = tuple[Fraction, ...]


@dataclass(frozen=True)
class Truth:
    feasible: bool = True
    unbounded: bool = False
    optimum: Fraction | None = None
    points: Sequence[Point] | None = None
    """All optimisers, or all solutions of a system, less the offsets. None for infinitely many."""


@dataclass(frozen=True)
class Case:
    solve: Callable[..., Any]
    truth: Truth
    text: str
    sign: int = 0
    """1 to minimise, −1 to maximise and 0 with no objective."""
    all_solutions: bool = False
    # What a point is judged by. A program has none of it.
    offsets: Mapping[Polynomial, int] = field(default_factory=dict)
    objective: Polynomial | None = None
    nonnegative: Sequence[Polynomial] = ()
    zero: Sequence[Polynomial] = ()


class Fault(NamedTuple):
    proved: bool
    """Whether the false claim was said to be proved."""
    text: str


def is_proved(claimant: Any) -> bool:
    return bool(getattr(claimant, "proved", False))


def decided(case: Case, result: Any) -> bool:
    """Whether the result answers the question that was asked, rightly or not."""
    if result.status in ("infeasible", "unbounded"):
        return True
    answered = result.status == ("optimal" if case.sign else "feasible")
    return answered and (not case.all_solutions or result.complete)


def faults(case: Case, result: Any) -> list[Fault]:
    """Everything false that the result says."""
    proved, best = is_proved(result), getattr(result, "best", None)
    solutions = list(getattr(result, "solutions", ()))
    texts = [*_status_faults(case, result), *_bound_faults(case, result)]
    found = [Fault(proved, text) for text in texts]
    attained = is_proved(best) if best else proved and result.status in ("optimal", "feasible")
    found += [Fault(attained, text) for text in _value_faults(case, result, attained)]
    for solution in solutions if best is None or best in solutions else [*solutions, best]:
        found += [Fault(is_proved(solution), text) for text in _point_faults(case, solution)]
    return found + list(_list_faults(case, result, solutions))


def _size(number: Fraction) -> Fraction:
    return max(Fraction(1), abs(number))


def _status_faults(case: Case, result: Any) -> Iterator[str]:
    truth, status = case.truth, str(result.status)
    holds = {
        "optimal": truth.optimum is not None,
        "feasible": truth.feasible,
        "bound": not truth.unbounded,
        "infeasible": not truth.feasible,
        "unbounded": truth.unbounded,
        "unknown": True,
    }
    if not holds[status]:
        actual = "unbounded" if truth.unbounded else "feasible" if truth.feasible else "infeasible"
        yield f"the status is {status}, but the problem is {actual}"
    elif status == "optimal":
        value = Fraction(result.value)
        if abs(value - truth.optimum) > (TOL + ROUNDING) * _size(value):
            yield f"optimal at {result.value!r}, but the optimum is {float(truth.optimum)!r}"
    if case.offsets and status in ("optimal", "feasible") and not result.solutions:
        yield f"{status} with no solution"


def _bound_faults(case: Case, result: Any) -> Iterator[str]:
    truth, bound = case.truth, getattr(result, "bound", None)
    if bound is None or not case.sign or not truth.feasible or case.sign * bound == -math.inf:
        return
    if truth.unbounded or not math.isfinite(bound):
        yield f"the bound {bound!r} does not hold"
        return
    allowed = 0 if is_proved(result) else UNPROVED_BOUND * _size(truth.optimum)
    if case.sign * (Fraction(bound) - truth.optimum) > allowed:
        yield f"the bound {bound!r} is beyond the optimum {float(truth.optimum)!r}"


def _value_faults(case: Case, result: Any, attained: bool) -> Iterator[str]:
    value, optimum = getattr(result, "value", None), case.truth.optimum
    if value is None or not case.sign or not math.isfinite(value):
        return
    allowed = ROUNDING if attained else TOL
    if optimum is not None and case.sign * (optimum - Fraction(value)) > allowed * _size(optimum):
        yield f"the value {value!r} is better than the optimum {float(optimum)!r}"
    if case.objective is not None and result.best is not None:
        actual, error = _enclosure(case, case.objective, _reading(case, result.best))
        if abs(Fraction(value) - actual) > error + ROUNDING * _size(actual):
            yield f"the value is {value!r}, but the objective at the point is {float(actual)!r}"


def _point_faults(case: Case, solution: Any) -> Iterator[str]:
    if not case.truth.feasible:
        yield "a point of an empty set"
        return
    point, allowed = _reading(case, solution), 0 if is_proved(solution) else FEASTOL
    rows = [*case.nonnegative, *case.zero, *(-p for p in case.zero)]
    for (x, offset), coordinate in zip(case.offsets.items(), point, strict=True):
        (variable,) = x.variables
        rows += [x - variable.lower] if variable.lower is not None else []
        rows += [variable.upper - x] if variable.upper is not None else []
        rows += [x, 1 - x] if variable.domain == "binary" else []
        if variable.domain != "real" and (offset + coordinate).denominator != 1:
            yield f"{variable.name} is not an integer"
    for row in rows:
        value, error = _enclosure(case, row, point)
        if value + error < -allowed:
            yield f"a constraint is violated by {float(-value):.3g} at {_shown(point)}"
    if not is_proved(solution) and getattr(solution, "violation", 0) > FEASTOL:
        yield f"the violation {solution.violation:.3g} is above feastol"


def _list_faults(case: Case, result: Any, solutions: Sequence[Any]) -> Iterator[Fault]:
    truth, complete = case.truth, getattr(result, "complete", False)
    if not truth.feasible:
        return
    proved = is_proved(result)
    listed = [_reading(case, solution) for solution in solutions]
    for point in listed if truth.optimum is not None else ():
        value, error = _enclosure(case, case.objective, point)
        # Within tol of the best point, which is within tol of the bound.
        if case.sign * (value - truth.optimum) - error > 2 * TOL * _size(value):
            yield Fault(proved, f"the solution {_shown(point)} has the value {float(value)!r}")
    if truth.points is None:
        if complete and not truth.unbounded:
            yield Fault(proved, "complete, but there are infinitely many solutions")
        return
    apart = min((_distance(*pair) for pair in combinations(truth.points, 2)), default=math.inf)
    matched = set()
    for true in truth.points:
        radius = min(apart / 3, SAME_POINT * max(map(_size, true)))
        near = [k for k, point in enumerate(listed) if _distance(point, true) <= radius]
        matched.update(near)
        if complete and not near:
            yield Fault(proved, f"complete, but {_shown(true)} is missing")
        if len(near) > 1 and not case.sign:
            yield Fault(proved, f"the root {_shown(true)} is listed {len(near)} times")
    for k, point in enumerate(listed if not case.sign else ()):
        if k not in matched:
            said = is_proved(solutions[k]) or (proved and complete)
            yield Fault(said, f"{_shown(point)} is not a root")


def _reading(case: Case, solution: Any) -> Point:
    """The point less the offsets, which leaves a float its digits."""
    return tuple(Fraction(solution[x - offset]) for x, offset in case.offsets.items())


def _enclosure(case: Case, polynomial: Polynomial, point: Point) -> tuple[Fraction, Fraction]:
    """The value at a reading, and how far the rounding of that reading can move it."""
    centre, radius = {}, {}
    for (x, offset), coordinate in zip(case.offsets.items(), point, strict=True):
        (variable,) = x.variables
        centre[variable] = offset + coordinate
        radius[variable] = ROUNDING * _size(coordinate) if variable.domain == "real" else 0
    taylor: dict[tuple, Fraction] = defaultdict(Fraction)
    for monomial, coefficient in polynomial.terms.items():
        expansion = {(): Fraction(coefficient)}
        for variable in monomial:
            longer: dict[tuple, Fraction] = defaultdict(Fraction)
            for steps, value in expansion.items():
                longer[steps] += value * centre[variable]
                longer[(*steps, variable)] += value
            expansion = longer
        for steps, value in expansion.items():
            taylor[steps] += value
    value = taylor.pop((), Fraction(0))
    return value, sum(abs(c) * math.prod(radius[v] for v in steps) for steps, c in taylor.items())


def _distance(a: Point, b: Point) -> Fraction:
    return max(abs(p - q) for p, q in zip(a, b, strict=True))


def _shown(point: Point) -> str:
    return f"({', '.join(f'{float(coordinate):.12g}' for coordinate in point[:6])})"
