"""Helpers that the tests of the solver share."""

import itertools
import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import sosmom
from sosmom import Model, Polynomial
from sosmom.algebra.terms import add, power
from sosmom.formats.expression import Parser

ROOT = Path(__file__).parents[1]
PROBLEMS = ROOT / "examples" / "problems"


def reference(kind):
    return json.loads((PROBLEMS / kind / "reference.json").read_text())


def load(name):
    (path,) = PROBLEMS.glob(f"*/{name}.pop")
    return sosmom.read(path)


def parse_polynomial(text, index_of_name):
    return Parser(index_of_name).polynomial(text)


def model(objective, *constraints, maximize=False):
    m = Model()
    if objective is not None:
        (m.maximize if maximize else m.minimize)(objective)
    m.subject_to(*constraints)
    return m


def multiplied_out(polynomial):
    """The same polynomial, with no memory of the squares that it was built from."""
    return Polynomial(dict(polynomial.terms))


def points(result, x=None):
    return np.array([list(s.to_dict().values()) if x is None else s[x] for s in result.solutions])


def assert_points(result, expected, x=None, atol=1e-5):
    found = points(result, x).reshape(len(result.solutions), -1)
    assert len(found) == len(expected), (found, result.message)
    for point in expected:
        assert np.isclose(found, point, rtol=1e-7, atol=atol).all(axis=1).any(), (point, found)


def assert_optimal(result, optimum, maximize=False):
    size = max(1, abs(optimum))
    assert result.status == "optimal", result.message
    assert abs(result.value - optimum) <= 1e-5 * size
    assert (optimum - result.bound if maximize else result.bound - optimum) <= 1e-9 * size
    assert result.check.passed


def monomials(size, degree):
    return [
        m
        for d in range(degree + 1)
        for m in itertools.combinations_with_replacement(range(size), d)
    ]


def coefficients(size, degree):
    """Random polynomials, as dictionaries that `build` evaluates on numbers or variables."""
    keys = st.sampled_from(monomials(size, degree))
    return st.dictionaries(keys, st.integers(-5, 5).filter(bool), min_size=2, max_size=7)


def build(terms, x):
    total = 0
    for monomial, value in terms.items():
        for i in monomial:
            value = value * x[i]
        total = total + value
    return total


def without_squares(terms, squares):
    for weight, base, exponent in squares:
        assert exponent > 0 and exponent % 2 == 0
        terms = add(terms, power(base, exponent), -weight)
    return terms


def long_least_squares():
    """Its least value is 0. Multiplied out, it is beyond each exact way to a bound."""
    v = sosmom.PolyVar(6)
    links = (v[1:] - 0.7654321987 * v[:-1]) ** 2
    return (v[0] ** 2 - 0.1234567891 * v[1] ** 2 - 0.9876543219) ** 2 + links.sum()
