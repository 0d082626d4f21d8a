"""Polynomials, arrays and constraints as users write them."""

import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import sympy

from sosmom.algebra.array import PolyArray
from sosmom.algebra.constraint import Constraint
from sosmom.algebra.polynomial import Polynomial
from sosmom.algebra.polyvar import PolyVar
from sosmom.algebra.printing import distinct_names, format_number
from sosmom.algebra.variable import Variable
from sosmom.errors import SosmomError

x, X = PolyVar(2), PolyVar((2, 2), "X")
t, u = PolyVar(name="t"), PolyVar(name="u")
A = np.array([[1.0, 0.0], [0.5, -2.0]])
b = np.array([1, 2])


@pytest.mark.parametrize(
    ("write", "text"),
    [
        (lambda: np.float64(2) * t, "2*t"),
        (lambda: np.float64(2) * x, "[2*x1, 2*x2]"),
        (lambda: Fraction(1, 3) * x, "[1/3*x1, 1/3*x2]"),
        (lambda: A @ x, "[x1, 0.5*x1 - 2*x2]"),
        (lambda: A.tolist() @ x, "[x1, 0.5*x1 - 2*x2]"),
        (lambda: scipy.sparse.csr_matrix(A) @ x, "[x1, 0.5*x1 - 2*x2]"),
        (lambda: scipy.sparse.coo_array(A) @ x, "[x1, 0.5*x1 - 2*x2]"),
        (lambda: x @ scipy.sparse.csc_array(A) @ x, "x1^2 + 0.5*x1*x2 - 2*x2^2"),
        (lambda: x @ A @ x, "x1^2 + 0.5*x1*x2 - 2*x2^2"),
        (lambda: np.sum(x**2), "x1^2 + x2^2"),
        (lambda: np.sum(t), "t"),
        (lambda: sum(x), "x1 + x2"),
        (lambda: np.prod(x), "x1*x2"),
        (lambda: np.mean(x), "0.5*x1 + 0.5*x2"),
        (lambda: np.dot(b, x), "x1 + 2*x2"),
        (lambda: np.trace(A @ X), "X1_1 + 0.5*X1_2 - 2*X2_2"),
        (lambda: np.concatenate([x, [t, 1]]), "[x1, x2, t, 1]"),
        (lambda: np.hstack([x, t]), "[x1, x2, t]"),
        (lambda: np.outer(x, b)[1], "[x2, 2*x2]"),
        (lambda: np.diag(x)[0], "[x1, 0]"),
        (lambda: np.diff(x), "[-x1 + x2]"),
        (lambda: X.T[0], "[X1_1, X2_1]"),
        (lambda: X.sum(axis=0)[1], "X1_2 + X2_2"),
        (lambda: X.reshape(4)[::-2], "[X2_2, X1_2]"),
        (lambda: x[:0].sum(), "0"),
        (lambda: b * t - x, "[-x1 + t, -x2 + 2*t]"),
        (lambda: t**b, "[t, t^2]"),
        (lambda: x / b, "[x1, 0.5*x2]"),
        (lambda: (t - t) ** 0, "1"),
        (lambda: b >= A @ x, "[x1 <= 1, 0.5*x1 - 2*x2 <= 2]"),
        (lambda: b == x, "[x1 == 1, x2 == 2]"),
        (lambda: np.float64(1) <= t, "t >= 1"),
        (lambda: t <= b, "[t <= 1, t <= 2]"),
        (lambda: (x.sum() <= 4).named("budget"), "budget: x1 + x2 <= 4"),
        (lambda: (x >= 0).named("sign")[1], "sign[1]: x2 >= 0"),
        (lambda: (x[0] ** 2 * x[1]).gradient(x), "[2*x1*x2, x1^2]"),
        (lambda: (A @ x).diff(x)[1], "[0.5, -2]"),
        (lambda: (x @ b).subs({x: x[::-1]}), "2*x1 + x2"),
        (lambda: (x * t).subs({t: 0.1, x[0]: u}), "[0.1*u, 0.1*x2]"),
        (lambda: t + PolyVar(name="t"), "t + t_2"),
    ],
)
def test_expressions(write, text):
    assert str(write()) == text


@pytest.mark.parametrize("v", [t, x])
@pytest.mark.parametrize(
    ("write", "kind", "remedy"),
    [
        (lambda v: 0 <= v <= 1, TypeError, r"0 <= x, x <= 1"),
        (lambda v: v == u == 1, TypeError, r"x == y, y == 1"),
        (lambda v: 1 if v >= 0 else 0, TypeError, "no truth value"),
        (lambda v: (v >= 0) & (v <= 1), TypeError, "separately"),
        (lambda v: v ^ 2, TypeError, r"x\*\*2"),
        (lambda v: v**0.123456, ValueError, "simple fraction"),
        (lambda v: 2**v, TypeError, "variable exponent"),
        (lambda v: v < 1, TypeError, "<= or >="),
        (lambda v: b > v, TypeError, "<= or >="),
        (lambda v: v != 0, TypeError, r"x\*t == 1"),
        (lambda v: np.exp(v), TypeError, "exp is not a polynomial"),
        (lambda v: v / 0, ValueError, "zero"),
        (lambda v: v == "1", TypeError, "got str"),
        (lambda v: v + sympy.Symbol("z"), TypeError, "from_sympy"),
        (lambda v: v * float("nan"), ValueError, "not finite"),
        (lambda v: v + np.inf, ValueError, "not finite"),
        (lambda v: v >= np.inf, ValueError, "not finite"),
        (lambda v: v <= Decimal("nan"), ValueError, "not finite"),
        (lambda v: v * sympy.oo, ValueError, "not finite"),
        (lambda v: v * 1j >= 0, ValueError, "complex"),
        (lambda v: v * sympy.I >= 0, ValueError, "complex"),
    ],
)
def test_errors_name_the_remedy(v, write, kind, remedy):
    with pytest.raises(kind, match=remedy) as caught:
        write(v)
    assert isinstance(caught.value, SosmomError)


@pytest.mark.parametrize(
    ("write", "remedy"),
    [
        (lambda: np.array([np.nan, 0]) @ x, "not finite"),
        (lambda: x + np.ones(3), "broadcast"),
        (lambda: np.ones(3) @ x, "inner sizes"),
        (lambda: x.reshape(3), "shapes"),
        (lambda: t.diff(2 * t), "not a variable"),
        (lambda: t.subs({x: [1, 2, 3]}), "one value for each"),
        (lambda: (t * u).evaluate({t: 1}), "variable u"),
        (lambda: PolyVar("x"), "name="),
        (lambda: PolyVar(2, 3), r"\(2, 3\)"),
        (lambda: PolyVar(-1), "negative"),
        (lambda: PolyVar(domain="bool"), "binary"),
        (lambda: PolyVar(2, lower=[1, 2, 3]), "one bound for each"),
        (lambda: PolyVar(lower=np.nan), "not finite"),
        (lambda: Polynomial.from_sympy("x + 1"), "SymPy expression"),
        (lambda: Polynomial.from_sympy(sympy.exp(sympy.Symbol("z"))), "not a polynomial"),
    ],
)
def test_wrong_arguments(write, remedy):
    with pytest.raises(SosmomError, match=remedy):
        write()


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        np.float32(0.1),
        np.float64(0.1),
        Decimal("0.1"),
        sympy.Rational(1, 10),
        sympy.Float(0.1),
    ],
)
def test_numbers_become_exact(tenth):
    for p in (tenth * t, t * tenth, (tenth * PolyArray([t]))[0]):
        (coefficient,) = p.terms.values()
        assert type(coefficient) is Fraction and coefficient == Fraction(1, 10)


def test_numpy_integers_do_not_overflow():
    assert ((np.int64(2**62) * t) ** 2).equals(2**124 * t**2)


def test_bounds_broadcast_and_infinity_means_none():
    v = PolyVar(2, lower=[0.5, -np.inf], upper=3)
    assert [(w.lower, w.upper) for w in v.variables] == [(Fraction(1, 2), 3), (None, 3)]


def test_long_sums_stay_pending_and_do_not_recurse():
    v = PolyVar(100_000)
    total = sum(v)
    assert not isinstance(total._state, dict)
    assert len(total.terms) == 100_000


def test_shared_sums_do_not_blow_up():
    p = t
    for _ in range(3000):
        p = p + p
    assert pickle.loads(pickle.dumps(p)).equals(2**3000 * t)


def test_evaluation_is_exact_for_exact_points():
    assert (x @ x / 3).evaluate({x: b}) == Fraction(5, 3)
    assert (A @ x)({x: [1.0, 0.5]}).tolist() == [1.0, -0.5]


def test_constraints_are_keys_across_pickling_and_naming():
    c = t >= 1
    assert isinstance(c, Constraint) and c.polynomial.equals(t - 1)
    assert {c: 1}[pickle.loads(pickle.dumps(c.named("c")))] == 1
    assert (t >= 1) not in {c}
    assert pickle.loads(pickle.dumps(X)).equals(X)


def test_sympy_keeps_namesakes_apart():
    twin = PolyVar(name="t")
    expr = sympy.expand((t.to_sympy() - twin.to_sympy()) ** 2)
    assert Polynomial.from_sympy(pickle.loads(pickle.dumps(expr))).equals((t - twin) ** 2)
    assert len((t - twin).to_sympy(plain=True).free_symbols) == 2
    with pytest.raises(SosmomError, match="Several"):
        Polynomial.from_sympy(sympy.Symbol("t"), [t, twin])


def test_plain_sympy_symbols():
    x1, x2, x10 = sympy.symbols("x1 x2 x10")
    assert x.to_sympy(plain=True) == sympy.Matrix([x1, x2])
    assert Polynomial.from_sympy(x1 * x2 / 2, x).equals(x.prod() / 2)
    assert Polynomial.from_sympy(x1**2, {x1: t}).equals(t**2)
    assert str(Polynomial.from_sympy(x10 + x2)) == "x2 + x10"


def test_distinct_names():
    given = ["a b", "x", "x", "x_2", "a_b", "2", "", "spin", "α", "y²"]
    names = distinct_names(Variable(i, name) for i, name in enumerate(given))
    assert len(set(names)) == len(given) and all(name.isidentifier() for name in names)
    assert names[1:5] == ("x", "x_3", "x_2", "a_b") and names[7:9] == ("spin_", "α")


def test_number_formats():
    numbers = [Fraction(-1, 8), Fraction(1, 3), Fraction(1, 10**30), Fraction(1, 2**40), 100]
    assert [format_number(n) for n in numbers] == ["-0.125", "1/3", "1e-30", f"1/{2**40}", "100"]
    assert format_number(Fraction(2, 3), 3) == "0.667"
    assert format_number(10**400, 3) == "1e+400"
    assert len(format_number(10**5000)) == 5001


def test_the_language_imports_no_heavy_package():
    code = (
        "import sys, sosmom.formats.pop;"
        "assert not {'sympy', 'scipy', 'networkx', 'picos'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
