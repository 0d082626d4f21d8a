"""What users of NumPy and SymPy type without thinking."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

import sosmom
from sosmom import Model, PolyArray, Polynomial, PolyVar, SosmomError

x, y = PolyVar(name="x"), PolyVar(name="y")
v = PolyArray([x, y])


def test_derivatives():
    f = x**3 * y
    assert sosmom.jacobian([f, y], v).equals([[3 * x**2 * y, x**3], [0, 1]])
    assert sosmom.hessian(f, v).equals([[6 * x * y, 3 * x**2], [3 * x**2, 0]])
    assert f.diff(x, 2).equals(6 * x * y) and f.diff(x, 0).equals(f)


def test_determinants_and_powers_of_matrices():
    g = PolyArray([[x, 1, y], [2, y, 0], [x * y, 3, x]])
    assert sympy.expand(np.linalg.det(g).to_sympy() - g.to_sympy().det()) == 0
    assert sosmom.det([[x, y], [y, x]]).equals(x**2 - y**2)
    assert np.linalg.matrix_power(g, 3).equals(g @ g @ g)
    assert np.linalg.matrix_power(g, 0).equals(np.eye(3))


def test_many_points():
    points = np.arange(6.0).reshape(3, 2)
    assert (x * y + 1)({v: points}).tolist() == [1, 7, 21]
    assert (x + y)({x: points, y: 1}).tolist() == (points + 1).tolist()
    assert PolyArray([x, x * y, 1])({v: points}).tolist() == [[0, 0, 1], [2, 6, 1], [4, 20, 1]]
    with pytest.raises(SosmomError, match="a row for each point"):
        (x * y)({v: points.T})


def test_coefficients_numbers_and_formats():
    f = 0.99999999 * x**2 * y - 1e-12 * x + Fraction(1, 3)
    assert (f.coefficient(1), f.coefficient(y)) == (Fraction(1, 3), 0)
    assert float(x - x + 2) == 2 and str(round(f, 3)) == "x^2*y + 0.333"
    assert f"{f:.2f}" == "1.00*x^2*y + 0.33" and f"{PolyArray([f]):.1f}" == "[1.0*x^2*y + 0.3]"
    with pytest.raises(TypeError, match="depends on x"):
        float(f)


def test_a_result_is_indexed_like_its_best_point():
    m = Model()
    m.minimize((x - 1) ** 2 + (y - 2) ** 2)
    r = m.solve()
    assert r[v] == pytest.approx([1, 2]) and r[x / y] == pytest.approx(0.5)


def test_quotients():
    assert ((1 + x**2) * (x**2 / (1 + x**2))).terms == (x**2).terms
    slope = (x / (1 + x**2)).diff(x)
    assert slope.numerator.equals(1 - x**2) and slope.denominator.equals((1 + x**2) ** 2)
    assert (v / (1 + v @ v))({v: [1, 2]}) == pytest.approx([1 / 6, 1 / 3])
    assert (x * (1 / x)).equals(1)
    with pytest.raises(SosmomError, match="not defined"):
        (x * (1 / x))({x: 0})


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y, f: f.sqrt(x**2 + y) / (x + 3) - abs(x - y) ** 3,
        lambda x, y, f: x**-2 + y**1.5 * f.sqrt(1 / y),
        lambda x, y, f: f.sin(2 * x - y) * f.cos(1 - y),
    ],
)
def test_expressions_agree_with_sympy(build):
    a, b = sympy.symbols("x y", real=True)
    theirs, ours, point = build(a, b, sympy), build(x, y, np), {a: 0.7, b: 1.9}
    for f, g in ((ours, theirs), (ours.diff(x), theirs.diff(a)), (ours.diff(y), theirs.diff(b))):
        assert f({v: [0.7, 1.9]}) == pytest.approx(float(g.subs(point)))
    assert ours.subs({x: y, y: x})({v: [[1.9, 0.7]]})[0] == pytest.approx(float(theirs.subs(point)))
    assert Polynomial.from_sympy(ours.to_sympy())({v: 0.7}) == pytest.approx(ours({v: 0.7}))
    assert pickle.loads(pickle.dumps(ours)).terms == ours.terms == build(x, y, sosmom).terms


def test_complex_arithmetic():
    z, q = PolyVar(2, "z", "complex"), np.array([[2, 1j], [-1j, 3]])
    point = np.array([1 + 2j, 3 - 1j])
    form = z.conj() @ q @ z
    assert form.imag.equals(0) and form({z: point}) == (point.conj() @ q @ point).real
    assert (z[0] ** 2 / z[1] + 1j)({z: point}) == pytest.approx(point[0] ** 2 / point[1] + 1j)
    assert (abs(z[0]) ** 2).equals(z[0] * np.conj(z[0])) and repr(z) == "[z1, z2]"
    for wrong in (lambda: z[0] >= 0, lambda: Model().minimize(1j * x)):
        with pytest.raises(SosmomError, match="must be real"):
            wrong()
