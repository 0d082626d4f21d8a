"""The short cuts that large sums and matrix products take give what the definitions give."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from sosmom import PolyArray, PolyVar, SosmomError, monomials

x, y = PolyVar(2)
v = PolyVar(51)


@pytest.mark.parametrize("kind", [np.float64, np.float32, sp.coo_array])
def test_a_small_quadratic_form(kind):
    Q = kind(np.array([[0.1, 2, 0], [-2, 0, 0.25], [0, 0.5, 1]]))
    w = PolyArray([x, y, x])
    assert (w @ Q @ w).equals(Fraction(11, 10) * x**2 + Fraction(3, 4) * x * y)
    assert (Q @ w).equals([x / 10 + 2 * y, -7 * x / 4, y / 2 + x])


@pytest.mark.parametrize(
    ("left", "right"),
    [(v, v), (v / 3, -v), (v[:50], v[::-1]), (monomials(x, 50),) * 2, (v + 1, v), (v, v[:50])],
    ids=range(6),
)
@pytest.mark.parametrize("values", [[0, 0.1, -0.1, 1e-300, 1e300, 1 / 3], [0, 1, -1, 2**62]])
def test_a_large_form_is_its_double_sum(left, right, values):
    Q = np.random.default_rng(0).choice(values, (len(left), len(right)))
    expected = sum(Q[i, j].item() * left[i] * right[j] for i, j in np.argwhere(Q))
    assert (left @ Q @ right).equals(expected) and (left @ (Q @ right)).equals(expected)


def test_a_large_product_is_an_ordinary_immutable_array():
    Q = 2 * np.eye(51)
    product = Q @ v
    Q[0, 0] = np.nan
    assert (product @ v).equals(2 * (v**2).sum())
    assert product.shape == (51,) and pickle.loads(pickle.dumps(product)).equals(2 * v)
    with pytest.raises(SosmomError, match="not finite"):
        Q @ v


def test_partial_sums_keep_their_values():
    sums = [0 * x]
    for k in range(1, 50):
        sums.append(sums[-1] + x * k if k % 2 else sums[-1] - x * k)
    doubled = sums[-1]
    for _ in range(100):
        doubled = doubled + doubled
    assert doubled.equals(2**100 * 25 * x)
    assert all(sums[k].equals(x * ((k + 1) // 2 if k % 2 else -k // 2)) for k in range(50))
