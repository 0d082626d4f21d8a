"""Correlative and term sparsity, and the reductions that keep a relaxation's value."""

import itertools
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, assert_optimal, assert_points, build, coefficients, model

from sosmom import PolyVar
from sosmom.relax.chordal import cliques_of
from sosmom.solvers import kkt_choice

sys.path.insert(0, str(ROOT / "examples" / "benchmarks"))
import families


def plain_value(m, order):
    """The paper's Q_i, with no reduction, by PICOS and CVXOPT as they come."""
    problem = m.relax(order).to_picos()
    problem.solve(
        solver="cvxopt",
        primals=None,
        abs_ipm_opt_tol=1e-7,
        rel_ipm_opt_tol=1e-7,
        rel_prim_fsb_tol=1e-7,
        rel_dual_fsb_tol=1e-7,
        max_iterations=60,
    )
    return problem.value


@given(st.lists(st.sets(st.integers(0, 9), min_size=1, max_size=4), max_size=12), st.booleans())
def test_cliques_cover_the_groups_in_running_intersection_order(groups, merge):
    cliques = [set(c) for c in cliques_of(10, map(sorted, groups), lambda a, b: merge and a <= 2)]
    assert all(any(group <= clique for clique in cliques) for group in groups)
    assert set().union(*cliques) == set(range(10))
    for k, clique in enumerate(cliques[1:], 1):
        assert any(clique & set().union(*cliques[:k]) <= earlier for earlier in cliques[:k])
    graph = nx.Graph(e for c in cliques for e in itertools.combinations(c, 2))
    assert not graph or nx.is_chordal(graph)  # NetworkX 2.8 fails on an empty graph


@settings(max_examples=5)
@given(st.lists(coefficients(2, 4), min_size=4, max_size=4))
def test_sparse_bounds_never_exceed_the_dense_one(pieces):
    x = PolyVar(5)
    f = sum(build(piece, x[k : k + 2]) for k, piece in enumerate(pieces))
    m = model(f, (x[k] ** 2 + x[k + 1] ** 2 <= 1 for k in range(4)))
    dense = m.solve(order=2, refine=False).bound
    for sparsity in ("correlative", "term", "combined"):
        one, two = (m.solve(order=2, sparsity=sparsity, term_steps=k, refine=False) for k in (1, 2))
        slack = 1e-5 * max(1, abs(dense))
        assert -np.inf < one.bound <= two.bound + slack <= dense + 2 * slack


@settings(max_examples=10)
@given(coefficients(3, 4), st.booleans())
def test_symmetry_and_newton_polytope_keep_the_value(terms, constrained):
    x = PolyVar(3)
    even = {m: c for m, c in terms.items() if m.count(0) % 2 == 0 and (constrained or len(m) < 4)}
    m = model(build(even, x) + (x**4).sum(), [x @ x <= 2] * constrained)
    r = m.solve(order=2)
    assert r.bound == pytest.approx(plain_value(m, 2), rel=1e-5, abs=1e-5)
    assert r.block_sizes[0] < 10


def test_the_newton_polytope_makes_a_high_degree_small():
    x = PolyVar(12)
    r = model((x[0] ** 2 * x[1] * x[2:].prod() - 1) ** 2 + 3).solve(order=13)
    assert r.bound == pytest.approx(3, abs=1e-5) and sum(r.block_sizes) == 2


def test_a_chain_keeps_minimisers_moments_and_proofs():
    x = PolyVar(40)
    m = model(((x**2 - 1) ** 2).sum() + ((x[1:] + x[:-1]) ** 2).sum() + 0.7, x**2 <= 2)
    r = m.solve()
    assert_optimal(r, 0.7)
    assert r.complete and r.history[0].sparsity != "dense" and max(map(len, r.cliques)) <= 3
    assert_points(r, [(-1.0) ** np.arange(40), -((-1.0) ** np.arange(40))])
    assert r.moments(x[3] * x[4]) == pytest.approx(-1, abs=1e-4)
    assert np.isnan(r.moments(x[0] * x[20]))
    assert 0.7 - 1e-5 <= r.certificate.exact().bound <= Fraction(7, 10)
    assert max(map(abs, r.certificate.residual.terms.values())) < 1e-5


@pytest.mark.parametrize("side", ["moment", "sos"])
@pytest.mark.parametrize("sparsity", ["correlative", "combined"])
def test_the_sparse_kkt_solver_with_equalities(side, sparsity, monkeypatch):
    used, original = [], kkt_choice.SparseKkt
    monkeypatch.setattr(kkt_choice, "SparseKkt", lambda *a: used.append(1) or original(*a))
    p = PolyVar((25, 2))  # unit vectors, each pulled towards its neighbours and the first to (3, 4)
    f = -(p[1:] * p[:-1]).sum() - p[0] @ [3, 4]
    r = model(f, (p**2).sum(axis=1) == 1).solve(order=2, side=side, sparsity=sparsity)
    assert_optimal(r, -29)
    assert np.allclose(r.best[p], [0.6, 0.8]) and (used or sparsity == "combined")


@pytest.mark.parametrize(
    ("function", "published"),
    [("rosenbrock", 97.436), ("broyden_tridiagonal", 79.834), ("chained_wood", 1485.8)],
)
def test_the_published_bounds_of_cs_tssos(function, published):
    m = families.build(getattr(families, function), 100, balls=True)
    r = m.solve(order=2, sparsity="combined") if function == "rosenbrock" else m.solve()
    assert float(f"{r.bound:.5g}") == published and 0 <= r.gap < 1e-2
    assert r.check.safe and (r.best[m.variables].reshape(5, 20) ** 2).sum(axis=1).max() <= 1 + 1e-9


def test_unconstrained_families():
    r = families.build(families.rosenbrock, 200, balls=False).solve()
    assert_optimal(r, 1)
    assert np.allclose(np.abs(list(r.best.to_dict().values())), 1)
    assert_optimal(families.build(families.broyden_banded, 6, balls=False).solve(), 0)


def test_term_sparsity_with_discrete_variables():
    s, b = PolyVar(7, domain="spin"), PolyVar(domain="binary")
    m = model((s * np.roll(s, 1)).sum() - b * s[0])  # an odd cycle is frustrated on one edge
    for sparsity in ("term", "combined", "correlative"):
        assert_optimal(m.solve(sparsity=sparsity), -6)
        assert m.relax(2, sparsity=sparsity).num_moments < m.relax(2).num_moments


def test_the_solver_for_many_blocks_agrees_with_cvxopt():
    m = families.build(families.chained_wood, 80, balls=True)
    ours, stock = m.solve(refine=False), m.solve(refine=False, solver="cvxopt")
    assert len(ours.block_sizes) > 64 and ours.status == stock.status == "optimal"
    assert ours.bound == pytest.approx(stock.bound, rel=1e-6)
    assert (ours.history[0].solver, stock.history[0].solver) == ("batched", "cvxopt")
