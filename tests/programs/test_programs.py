"""SOS programs, moment problems, and matrix and rational models."""

import math
import pickle
import sys

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, assert_optimal, assert_points, build, coefficients, model

from sosmom import (
    Measure,
    MomentProblem,
    PolyArray,
    PolyVar,
    SosmomError,
    SOSProgram,
    sos_decompose,
)

sys.path.insert(0, str(ROOT / "examples" / "research"))
import area
import minimum_time

x, y = PolyVar(name="x"), PolyVar(name="y")


def largest(polynomial):
    return max(map(abs, polynomial.terms.values()), default=0)


def test_decomposition():
    f = 2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4
    d = sos_decompose(f)
    assert d.status == "feasible" and largest(sum(q**2 for q in d.squares) - f) < 1e-6
    assert d.certificate.exact().bound == 0
    a, b = sympy.symbols("a b")
    g = (a - 2 * b) ** 2 + (a * b - 1) ** 2
    error = sympy.Poly(sum(q**2 for q in sos_decompose(g).squares) - g, a, b)
    assert max(map(abs, error.coeffs())) < 1e-5


@pytest.mark.parametrize(
    ("f", "status"),
    [
        (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, "infeasible"),
        ((x**2 + y**2) * (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1), "feasible"),
        (x**3 + 1, "infeasible"),
        (x**2 + y**2 - 2.001 * x * y, "infeasible"),
        ((x - 1000) ** 2 - 1e-9, "infeasible"),
        (1e-9 * (x - y) ** 2, "feasible"),
        (x - x, "feasible"),
        (3, "feasible"),
        (-1e-12, "infeasible"),
        (PolyArray([[x**2]]), "feasible"),
        (PolyArray([[1 + x**2, x], [x, 1]]), "feasible"),
        (PolyArray([[x**2, x], [x, 0.5]]), "infeasible"),
    ],
)
def test_is_it_a_sum_of_squares(f, status):
    assert sos_decompose(f).status == status


@settings(max_examples=20)
@given(st.lists(coefficients(2, 2), min_size=1, max_size=3))
def test_sums_of_squares_are_recognised(roots):
    f = sum(build(root, [x, y]) ** 2 for root in roots)
    d = sos_decompose(f)
    assert d and largest(sum(q**2 for q in d.squares) - f) < 1e-4 * largest(f)
    assert not sos_decompose(f - f({x: 1, y: 1}) - 0.01)


def test_statuses_are_about_the_program():
    p = SOSProgram()
    p.require_sos(p.scalar() * x**2 - y**2)
    assert p.solve().status == "infeasible"
    p = SOSProgram()
    c = p.scalar()
    p.require_sos(c + x**2 - x * x)
    p.minimize(c)
    assert (r := p.solve()).status == "optimal" and r.value == pytest.approx(0, abs=1e-8)
    p.maximize(c)
    assert p.solve().status == "unbounded"
    p.subject_to(2 * c <= 7)
    assert p.solve(side="both").value == pytest.approx(3.5)
    p.subject_to(c == 4)
    assert p.solve().status == "infeasible"


def test_unknowns_enter_affinely_and_belong_to_one_program():
    p, other = SOSProgram(), SOSProgram().scalar()
    a = p.scalar("a")
    with pytest.raises(SosmomError, match="not affine in a"):
        p.require_sos((a + x**2) ** 2)
    for wrong, word in (
        (lambda: p.minimize(a * x), "depends on x"),
        (lambda: p.require_sos(other), "another"),
        (lambda: p.subject_to(a * x >= 0), "require_nonnegative"),
        (lambda: model(a * x).solve(), "unknown of"),
    ):
        with pytest.raises(SosmomError, match=word):
            wrong()


def test_a_convex_concave_cubic():
    p = SOSProgram()
    cubic = p.polynomial(y, 3)
    curvature = cubic.diff(y).diff(y)
    p.require_nonnegative(curvature, on=[y >= 0])
    p.require_nonnegative(-curvature, on=[y <= 0])
    p.subject_to(cubic({y: t}) == t**3 for t in (1, -1, 2, -2))
    r = p.solve()
    assert r.status == "feasible" and r[cubic].equals(y**3)


@pytest.mark.parametrize("side", ["moment", "sos"])
def test_certificates_and_dual_moments(side):
    p, disc = SOSProgram(), x**2 + y**2 <= 25
    gamma = p.scalar()
    c = p.require_nonnegative(3 * x + 4 * y - gamma, on=[disc])
    p.maximize(gamma + 1)
    r = pickle.loads(pickle.dumps(p.solve(side=side)))
    assert (r.value, r[gamma]) == pytest.approx((-24, -25))
    assert r.moments[c]([1, x, y]) == pytest.approx([1, -3, -4], abs=1e-4)
    assert r.certificates[c][disc].polynomial({}) == pytest.approx(0.5, abs=1e-4)
    assert largest(r.certificates[c].residual) < 1e-6 and "residual" in str(r.certificates[c])


def test_identities_integrals_and_matrices():
    p = SOSProgram()  # the least integral of a quadratic above |x| on [-1, 1] is at 1/√3
    q, s = p.polynomial(x, 2), p.sos_polynomial(x, 2)
    p.require_nonnegative(q - x, on=[x**2 <= 1])
    p.subject_to(q + x == s)
    p.minimize(q.integrate(x, -1, 1))
    assert p.solve().value == pytest.approx(2 / math.sqrt(3))
    p = SOSProgram()  # the largest eigenvalue of [[x, 1], [1, x]] on [-1, 2]
    t = p.scalar()
    p.require_nonnegative(t * np.eye(2) - PolyArray([[x, 1], [1, x]]), on=[x >= -1, x <= 2])
    p.minimize(t)
    assert p.solve().value == pytest.approx(3)
    p.subject_to(PolyArray([[t, 4], [4, t]]) >> 0)
    assert p.solve().value == pytest.approx(4)


@pytest.mark.parametrize("order", [None, 2])
def test_cantellis_inequality(order):
    tail, rest, q = Measure(x, support=[x >= 2]), Measure(x), MomentProblem()
    q.subject_to((tail + rest).integral([1, x, x**2]) == [1, 0, 1])
    q.maximize(tail.mass)
    r = q.solve(order=order)
    assert r.status == "optimal" and r.bound == pytest.approx(1 / 5, abs=1e-6)
    found = [np.ravel([r[mu].atoms[0], r[mu].weights]) for mu in (tail, rest)]
    assert np.allclose(found, [[2, 0.2], [-0.5, 0.8]], atol=1e-4)
    assert largest(r[rest].dual - (2 * x + 1) ** 2 / 25) < 1e-4
    assert r[tail.integral(x)] == pytest.approx(0.4, abs=1e-4)


def test_statuses_of_moment_problems():
    mu, q = Measure(x, support=[x >= 2]), MomentProblem()
    q.maximize(mu.integral(x**2 - x**4 / 100))
    assert q.solve(order=2).status == "unknown"
    (cap,) = q.subject_to(mu.integral(1) <= 1)
    r = q.solve(order=2)
    assert (r.status, r.bound, r.dual(cap)) == ("optimal", pytest.approx(25), pytest.approx(25))
    assert r[mu].atoms == pytest.approx(np.sqrt([[50]]), abs=1e-3)
    with pytest.raises(SosmomError, match="least order"):
        q.solve(order=1)
    q.subject_to(mu.integral(x) == 1, mu.mass == 1)
    assert q.solve().status == "infeasible"


def test_lebesgue_moments():
    z = PolyVar(3)
    assert Measure.lebesgue([x, y], [0, -1], 2).integral(x * y**2) == 6
    assert float(Measure.lebesgue_ball(z, 2).integral(z @ z)) == pytest.approx(4 * math.pi * 32 / 5)
    assert float(Measure.lebesgue_ball([x, y], 1, [3, 0]).integral(x**2)) == pytest.approx(
        9.25 * math.pi
    )


def test_area_bounds_fall_towards_the_area():
    for stokes in (False, True):
        bounds = [area.upper_bound(order, stokes)[0] for order in (2, 3, 4)]
        assert 4 + 1e-6 >= bounds[0] >= bounds[1] - 1e-6 > bounds[2] >= area.AREA
    above = area.upper_bound(3, False)[1]
    assert above({area.x: [0.3, 0.8]}) >= 1 - 1e-6 and above({area.x: [1, 1]}) >= -1e-6


def test_minimum_time():
    bounds = [minimum_time.lower_bound(order) for order in (1, 2, 3)]
    assert bounds == sorted(bounds) and 1.9 < bounds[-1] <= 2


@pytest.mark.parametrize("options", [{}, {"order": 2, "side": "sos", "refine": False}])
def test_a_matrix_inequality(options):
    g = PolyArray([[1 - 4 * x * y, x], [x, 4 - x**2 - y**2]])
    r = model(-(x**2) - y**2, c := g >> 0).solve(**options)
    assert_optimal(r, -4)
    assert_points(r, [(0, 2), (0, -2)], atol=1e-3)
    assert (
        r.check.safe and r.certificate[c].shape == (2, 2) and largest(r.certificate.residual) < 1e-6
    )
    assert np.linalg.eigvalsh(r.moments.localizing_matrix(c))[0] > -1e-6
    with pytest.raises(SosmomError, match="not cover matrix"):
        r.certificate.exact()


def test_more_matrix_inequalities():
    g = PolyArray([[1, x, y], [x, 1, 0], [y, 0, 1]])  # the unit disc
    assert_optimal(model(x * y, np.zeros((3, 3)) << g).solve(), -0.5)
    assert model(x, g >> 0, x * y >= 1).solve().status == "infeasible"
    assert model(-x, PolyArray([[x, 1], [1, y]]) >> 0).solve().status == "unbounded"
    for wrong in (lambda: PolyArray([[1, x], [y, 1]]) >> 0, lambda: g >> 1):
        with pytest.raises(SosmomError):
            wrong()


def test_rational_objectives():
    f = (x**2 - 2 * x) / (x**2 + 1)
    r = model(f).solve()
    assert_optimal(r, (1 - math.sqrt(5)) / 2)
    assert r.best[f] == pytest.approx(r.value) and largest(r.certificate.residual) < 1e-8
    assert r.certificate.exact().verify(model(f))
    assert_optimal(model((x + y) / (x - 5), x**2 + y**2 <= 1, maximize=True).solve(), 0.25, True)
    assert_optimal(model(x + 4 / x, x >= 0.5).solve(), 4)
    assert model(1 / x, x**2 <= 1).solve(time_limit=2).bound == -math.inf


@pytest.mark.parametrize("options", [{}, {"basis": "chebyshev", "refine": False}])
def test_chebyshev_t40(options):
    t = [1, x]
    while len(t) <= 40:
        t.append(2 * x * t[-1] - t[-2])
    r = model(t[40], x >= -1, x <= 1).solve(**options)
    assert_optimal(r, -1)
    assert_points(r, np.cos(np.pi * np.arange(1, 40, 2) / 40))
    assert r.complete and -1 - 1e-5 <= r.certificate.exact().bound <= -1


@settings(max_examples=10)
@given(coefficients(2, 4))
def test_the_basis_does_not_change_the_bound(terms):
    m = model(build(terms, [x, y]), (x - 1) ** 2 <= 4, y**2 <= 1)
    first, second = (m.solve(order=2, basis=basis).bound for basis in ("monomial", "chebyshev"))
    assert first == pytest.approx(second, rel=1e-5, abs=1e-5)
