"""The judge of the planted problems passes the truth, and catches each kind of false claim."""

import math
import random
from fractions import Fraction
from types import SimpleNamespace

import pytest
from planted import NAMES, draw
from planted_judge import Case, Truth, decided, faults

from sosmom import PolyVar

x, n = PolyVar(lower=-5), PolyVar(domain="integer", lower=0, upper=9)
T, GAP = 10**18, Fraction(1, 10**6)


class Point:
    """A solution at an exact point, given less the offsets."""

    def __init__(self, case, reading, proved=True, violation=0.0):
        pairs = zip(case.offsets.items(), reading, strict=True)
        self.values = {v: offset + Fraction(c) for (v, offset), c in pairs}
        self.proved, self.violation = proved, violation

    def __getitem__(self, polynomial):
        return float(polynomial(self.values))


def result(case, status, *readings, proved=True, **given):
    solutions = [Point(case, reading, proved) for reading in readings]
    best = solutions[0] if solutions else None
    value = best[case.objective] if best and case.sign else None
    fields = {"bound": -math.inf * (case.sign or 1), "value": value, "complete": False}
    fields |= {"status": status, "proved": proved, "best": best, "solutions": solutions}
    return SimpleNamespace(**fields | given)


def case_of(truth, sign=0, offsets=None, **fields):
    return Case(print, truth, "", sign, offsets={x: 0} if offsets is None else offsets, **fields)


LOWEST = case_of(Truth(optimum=Fraction(2), points=[(2,)]), 1, objective=x, nonnegative=[x - 2])
HIGHEST = case_of(Truth(optimum=Fraction(2), points=[(2,)]), -1, objective=x, nonnegative=[2 - x])
EMPTY = case_of(Truth(feasible=False), zero=[x**2 + GAP**2])
FALLING = case_of(Truth(unbounded=True), 1, objective=-x)
PAIR = case_of(Truth(points=[(0,), (GAP,)]), offsets={x: T}, zero=[(x - T) * (x - T - GAP)])
RAY = case_of(Truth())
WHOLE = case_of(Truth(), offsets={n: 0})
PROGRAM = case_of(Truth(optimum=Fraction(2)), -1, offsets={})


@pytest.mark.parametrize("proved", [True, False])
@pytest.mark.parametrize(
    ("case", "status", "readings", "fields", "says"),
    [
        (LOWEST, "infeasible", [], {}, "the problem is feasible"),
        (LOWEST, "unbounded", [], {}, "the problem is feasible"),
        (LOWEST, "optimal", [[2.001]], {}, "the optimum is 2"),
        (LOWEST, "optimal", [], {"value": 2.0}, "no solution"),
        (LOWEST, "optimal", [[2], [3]], {}, "has the value 3"),
        (LOWEST, "optimal", [[2]], {"value": 2.000001}, "the objective at the point"),
        (LOWEST, "bound", [], {"bound": 2.001}, "beyond the optimum"),
        (LOWEST, "unknown", [], {"bound": math.inf}, "does not hold"),
        (LOWEST, "unknown", [], {"bound": math.nan}, "does not hold"),
        (LOWEST, "bound", [[1.9]], {}, "better than the optimum"),
        (LOWEST, "bound", [[1.99999]], {}, "violated"),
        (HIGHEST, "bound", [], {"bound": 1.999}, "beyond the optimum"),
        (HIGHEST, "bound", [[2.1]], {}, "better than the optimum"),
        (EMPTY, "feasible", [[0]], {}, "the problem is infeasible"),
        (EMPTY, "unknown", [[0]], {}, "empty set"),
        (FALLING, "optimal", [[0]], {}, "the problem is unbounded"),
        (FALLING, "unknown", [], {"bound": -1e300}, "does not hold"),
        (PAIR, "feasible", [[0]], {"complete": True}, "is missing"),
        (PAIR, "feasible", [[0], [GAP / 2]], {}, "not a root"),
        (PAIR, "feasible", [[0], [0], [GAP]], {}, "listed 2 times"),
        (RAY, "feasible", [[0]], {"complete": True}, "infinitely many"),
        (RAY, "feasible", [[-6]], {}, "violated"),
        (WHOLE, "feasible", [[0.5]], {}, "not an integer"),
        (PROGRAM, "feasible", [], {"value": 2.1}, "better than the optimum"),
    ],
)
def test_a_false_claim_is_caught(case, status, readings, fields, says, proved):
    found = faults(case, result(case, status, *readings, proved=proved, **fields))
    assert {fault.proved for fault in found if says in fault.text} == {proved}, found


@pytest.mark.parametrize(
    ("readings", "fields"), [([], {"bound": math.nextafter(2, 3)}), ([[2 - 1e-12]], {})]
)
def test_only_a_proved_claim_must_be_exact(readings, fields):
    assert faults(LOWEST, result(LOWEST, "bound", *readings, **fields))
    assert not faults(LOWEST, result(LOWEST, "bound", *readings, proved=False, **fields))


def test_a_stated_violation_above_feastol_is_caught():
    claimed = result(RAY, "feasible", [0], proved=False)
    claimed.best.violation = 1e-3
    assert faults(RAY, claimed)


def test_saying_less_is_no_fault_and_decides_nothing():
    for case in (LOWEST, EMPTY, FALLING, PAIR, PROGRAM):
        assert not faults(case, result(case, "unknown"))
        assert not decided(case, result(case, "unknown"))
    assert not decided(PROGRAM, result(PROGRAM, "feasible"))
    listing = case_of(PAIR.truth, all_solutions=True)
    assert not decided(listing, result(listing, "feasible", [0]))


def the_truth(case):
    truth = case.truth
    if not truth.feasible or truth.unbounded:
        return result(case, "unbounded" if truth.unbounded else "infeasible")
    if truth.points is None:
        return result(case, "unknown")
    return result(case, "optimal" if case.sign else "feasible", *truth.points, complete=True)


@pytest.mark.parametrize("family", NAMES)
def test_the_planted_points_are_feasible_and_no_neighbour_is_better(family):
    rng = random.Random(0)
    for seed in range(NAMES.index(family), 40 * len(NAMES), len(NAMES)):
        case = draw(seed)
        assert case.text == draw(seed).text
        assert not faults(case, the_truth(case)), seed
        for reading in case.truth.points or ():
            at = Point(case, reading).values
            assert all(p(at) >= 0 for p in case.nonnegative), seed
            assert all(p(at) == 0 for p in case.zero), seed
            assert not case.sign or case.objective(at) == case.truth.optimum, seed
            for _ in range(5 * bool(case.sign)):
                near = {v: c + rng.randint(-1, 1) for v, c in at.items()}
                if is_feasible(case, near):
                    assert case.sign * (case.objective(near) - case.truth.optimum) >= 0, seed


def is_feasible(case, at):
    for v, c in at.items():
        (record,) = v.variables
        lower, upper = (0, 1) if record.domain == "binary" else (record.lower, record.upper)
        if (lower is not None and c < lower) or (upper is not None and c > upper):
            return False
    return all(p(at) >= 0 for p in case.nonnegative) and all(p(at) == 0 for p in case.zero)
