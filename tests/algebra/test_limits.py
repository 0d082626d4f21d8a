"""What is too large is refused before it is made, and what is merely large is not."""

import math
from decimal import Decimal

import numpy as np
import pytest
import sympy

from sosmom import Model, PolyArray, Polynomial, PolyVar, SosmomError, SOSProgram, monomials

x, y, z = PolyVar(3)
v = PolyVar(10_000)


def squared(p, times):
    for _ in range(times):
        p = p * p
    return p


TOO_LARGE = {
    "degree": lambda: x**10**9,
    "endless exponent": lambda: (x + 1) ** 10**5000,
    "digits": lambda: (1e300 * x) ** 10**6,
    "digits of a constant": lambda: (0 * x + 2) ** 10**400,
    "squaring": lambda: squared(x**2_600_000, 30),
    "variables": lambda: PolyVar(10**8),
    "matrix of variables": lambda: PolyVar((10**5, 10**5), lower=0),
    "empty matrix": lambda: PolyVar((0, 10**12)),
    "monomials": lambda: monomials(v[:50], 20),
    "long monomials": lambda: monomials(x, 10**6),
    "power": lambda: (v[:20].sum() + 1) ** 50,
    "binomial": lambda: (x + 1) ** 5000,
    "product": lambda: v.sum() * (v.sum() + 1),
    "prod": lambda: (v[:40] + 1).prod(),
    "powers of entries": lambda: v**10**6,
    "products of entries": lambda: v * v.sum(),
    "subs": lambda: (x**50).subs({x: v[:20].sum()}),
    "subs in an array": lambda: PolyArray([x**10**6]).subs({x: y}),
    "integral": lambda: (x**50).integrate(x, 0, v[:20].sum()),
    "broadcast": lambda: v[:, None] + v,
    "broadcast sum": lambda: v - v.mean(),
    "broadcast constraint": lambda: v >= v.mean(),
    "unknowns": lambda: SOSProgram().vector(10**8),
    "matrix shape": lambda: v[:, None] @ v[None, :],
    "matrix terms": lambda: np.ones((10_000, 1)) @ PolyArray([v.sum()]),
    "jacobian": lambda: v.diff(v),
    "outer": lambda: np.outer(v, v),
    "kron": lambda: np.kron(v, v),
    "einsum": lambda: np.einsum("i,j", v, v),
    "tensordot": lambda: np.tensordot(v, v, 0),
    "diag": lambda: np.diag(v),
    "tile": lambda: np.tile(v, 10**8),
    "repeat": lambda: np.repeat(v, 10**8),
    "broadcast_to": lambda: np.broadcast_to(v, (10**8, 10_000)),
    "sympy": lambda: Polynomial.from_sympy(sum(sympy.symbols("a:t")) ** 50),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_too_large(name):
    with pytest.raises(SosmomError, match="limit"):
        TOO_LARGE[name]()


def test_large():
    assert (x**5000).degree == 5000
    assert len(((x + y + z + 1) ** 30).terms) == math.comb(33, 3)
    assert len(monomials(v[:2], 300, 300)) == 301
    assert ((0 * x) ** 10**30).equals(0) and ((0 * x - 1) ** (10**30 + 1)).equals(-1)
    assert sum(x**k for k in range(100, -1, -1)).subs({x: y + 1})({y: 1}) == 2**101 - 1


def test_terms_that_merge_are_counted_once():
    p = sum((x * y * z) ** k for k in range(12))
    assert len((p**14).terms) == 11 * 14 + 1
    assert len(PolyArray([x * y * z * v[0] + 1] * 40).prod().terms) == 41


def test_numbers_beyond_floats_are_exact_or_named():
    big = 10**400
    for number in (big, Decimal("1e400"), sympy.Float("1e400")):
        assert PolyVar(upper=number).variables[0].upper == big
    assert (x * sympy.Float("1e-400"))({x: big}) == 1
    assert Model.parse(["x in [0, 1e400]"], "x").variables.variables[0].upper == big
    assert (big * x)({x: 1e-300}) == 1e100
    assert (big * x / (big * y))({x: 1, y: 4}) == 0.25
    for p in (big * x, PolyArray([big + y]), big / x):
        with pytest.raises(SosmomError, match=r"1e\+400"):
            p({x: 1.0, y: 0})
