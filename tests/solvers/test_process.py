"""Solving leaves the process as it was, on any mix of threads."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxopt
import flint
import pytest
from support import load, model
from threadpoolctl import threadpool_info, threadpool_limits

from sosmom import PolyVar


def state():
    blas = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    return dict(cvxopt.solvers.options), list(warnings.filters), sys.stdout, blas, flint.ctx.prec


def job(k):
    x, y = PolyVar(2)
    if k % 4 == 0:
        return len(
            model(None, x**2 + y**2 == 5 + k, x * y == 1).solve(all_solutions=True).solutions
        )
    options = {"solver": "scs", "order": 1} if k % 4 == 1 else {"order": 2}
    return load("flo_3_5").solve(**options).bound


def test_sixteen_models_on_four_threads(monkeypatch, capfd):
    pytest.importorskip("scs")
    alone = [job(k) for k in range(4)]  # which also loads every library
    monkeypatch.setitem(cvxopt.solvers.options, "show_progress", False)
    interval = sys.getswitchinterval()
    with threadpool_limits(2):
        before = state()
        sys.setswitchinterval(1e-4)
        try:
            with ThreadPoolExecutor(4) as pool:
                results = list(pool.map(job, range(16)))
        finally:
            sys.setswitchinterval(interval)
        assert state() == before
    assert results == pytest.approx(alone * 4, abs=1e-4) and capfd.readouterr() == ("", "")
    lp = cvxopt.solvers.lp(*map(cvxopt.matrix, ([1.0], [-1.0], [-2.0])))
    assert lp["status"] == "optimal" and lp["x"][0] == pytest.approx(2)
