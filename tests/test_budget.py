"""Limits on time and memory, on a clock that ticks whenever it is read."""

import itertools
import math
import time
from fractions import Fraction

import limits
import pytest
from support import load, model

from sosmom import Measure, MomentProblem, PolyVar, SosmomError, SOSProgram
from sosmom.budget import Budget, OutOfTime, checkpoint
from sosmom.presolve.elimination import eliminate
from sosmom.presolve.facts import Facts
from sosmom.presolve.presolved import presolve

x, y, z = PolyVar(3)
TICK = 1e-3


@pytest.fixture
def clock(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: TICK * next(ticks))
    return time.monotonic


def on_time(clock, problem, limit, **options):
    start = clock()
    result = problem.solve(time_limit=limit, **options)
    assert clock() - start <= 1.2 * limit + 1
    return result


@pytest.mark.parametrize("limit", [0, 0.01, 0.1, 0.3, 1, 3, 10])
@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (lambda: load("flo_3_5"), -4),
        (lambda: model((x**2 - 2 * x) / (x**2 + 1)), (1 - math.sqrt(5)) / 2),
        (lambda: model((x**2 - 2) ** 2 + (x * y - 1) ** 2 + 3), 3),
    ],
)
def test_any_limit_gives_a_true_result(clock, build, optimum, limit):
    r = on_time(clock, build(), limit)
    assert r.bound <= optimum + 1e-12 and (r.value is None or r.value >= optimum - 1e-12)
    assert r.status == "optimal" or "time limit" in r.message


@pytest.mark.parametrize("name", limits.HARD)
def test_models_that_blow_up_stop_at_a_checkpoint(clock, name):
    build, memory = limits.HARD[name]
    assert on_time(clock, build(), 2, memory_limit=memory).message


@pytest.mark.parametrize("limit", [0, 0.05, 0.3, 1])
def test_programs_keep_the_limit(clock, limit):
    program = SOSProgram()
    program.maximize(t := program.scalar())
    program.require_sos(x**4 + y**4 - 4 * x * y - t)
    r = on_time(clock, program, limit)
    assert r.value is None or r.value <= -2 + 1e-6
    mu, problem = Measure(x), MomentProblem()
    problem.subject_to(mu.mass == 1, mu.integral(x) == 2)
    problem.minimize(mu.integral(x**4))
    assert on_time(clock, problem, limit).bound <= 16 + 1e-6


def test_a_budget_ends_with_its_solve():
    problem = load("flo_3_5")._freeze()
    with Budget(deadline=-1).enforced(), pytest.raises(OutOfTime):
        presolve(problem, strengthen=True)
    checkpoint()


def test_dense_equalities_with_long_numbers_stay_rows_and_get_a_point():
    m = limits.dense_equalities()
    assert eliminate(Facts(m._freeze())) == {}
    r = m.solve(time_limit=1e6, memory_limit=1e7, branch=False)
    assert r.best.proved and r.best.violation < 1e-13 and "memory" in r.message


def test_a_root_of_high_degree():
    r = model(None, x * y**100 == 2, x * y**3 == 1).solve()
    assert r.proved and r.best[y] == pytest.approx(2 ** (1 / 97), rel=1e-14)


def test_a_memory_limit_is_kept_while_planning():
    r = model(x**160 + y**160 - x * y).solve(memory_limit=1e8)
    assert r.status == "unknown" and "memory_limit" in r.message and r.value < 0


def test_numbers_and_orders_out_of_range_are_named():
    r = model(x**2, x >= 10**160).solve()
    assert r.status == "unknown" and "1e+160" in r.message
    with pytest.raises(SosmomError, match="order is at most"):
        model(PolyVar(2, domain="binary").sum()).solve(order=10**9)


@pytest.mark.parametrize(
    ("build", "number"),
    [
        (lambda: model(Fraction(1, 10**400) * (x**4 - x)), "1e-400"),
        (lambda: model(1 / (x * x + 10**400)), "1e+400"),
        (lambda: model(x / (x + 1), x >= 10**400), "1e+400"),
    ],
)
def test_tiny_costs_and_huge_quotients_are_named(build, number):
    r = build().solve()
    assert r.status == "unknown" and number in r.message


def test_a_quotient_blames_the_limit_and_not_the_model(clock):
    r = model(x / (x**4 + y**4 - x * y + 1)).solve(time_limit=0)
    assert "time limit of 0 s" in r.message and "Add constraints" not in r.message
    assert "time limit of 0.05 s" in model(x / (x * x + 1)).solve(time_limit=0.05).message


def interrupted_near_the_end(monkeypatch, problem):
    reads, last = 0, math.inf

    def clock():
        nonlocal reads
        if (reads := reads + 1) == last:
            raise KeyboardInterrupt
        return 0.0

    monkeypatch.setattr(time, "monotonic", clock)
    problem.solve(time_limit=100)
    reads, last = 0, reads - 4
    return problem.solve(time_limit=100)


def test_ctrl_c_leaves_programs_what_they_have_found(monkeypatch):
    program = SOSProgram()
    program.maximize(t := program.scalar())
    program.require_sos(x**4 + y**4 - 4 * x * y - t)
    assert interrupted_near_the_end(monkeypatch, program).value == pytest.approx(-2, abs=1e-4)
    mu, problem = Measure(x), MomentProblem()
    problem.subject_to(mu.mass == 1, mu.integral(x) == 2)
    problem.minimize(mu.integral(x**4))
    assert interrupted_near_the_end(monkeypatch, problem).bound == pytest.approx(16, abs=1e-3)
