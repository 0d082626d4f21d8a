"""SOS programs, built and solved: a long chain of oscillators, and five beside Drake.

    python examples/benchmarks/programs.py [chain] [drake]

Drake (pip install drake) uses its default free solver, and proves nothing.
"""

from __future__ import annotations

import sys

import numpy as np
from common import geometric_mean, header, row, timed, warm_up

import sosmom


def chain(count: int) -> sosmom.SOSProgram:
    """A quartic Lyapunov function for damped Duffing oscillators, each tied to its neighbours."""
    q, w, p = sosmom.PolyVar(count, "q"), sosmom.PolyVar(count, "w"), sosmom.SOSProgram()
    padded, state = np.concatenate([[0], q, [0]]), np.concatenate([q, w])
    field = np.concatenate([w, -w - q - q**3 + (padded[:-2] - 2 * q + padded[2:]) / 4])
    own = (p.polynomial([q[k], w[k]], 4, min_degree=2) for k in range(count))
    v = sum(own) + p.vector(count - 1) @ (q[:-1] * q[1:])
    p.require_sos([v - state @ state, -v.gradient(state) @ field - state @ state])
    return p


class Ours:
    def __init__(self) -> None:
        self.p = sosmom.SOSProgram()
        self.variables, self.scalar, self.sos = sosmom.PolyVar, self.p.scalar, self.p.require_sos
        self.polynomial, self.sos_polynomial = self.p.polynomial, self.p.sos_polynomial

    def slope(self, f, x, field):
        return f.gradient(x) @ field

    def at(self, f, x, point):
        return f({x: point})

    def solve(self, cost=None) -> float:
        if cost is not None:
            self.p.minimize(cost)
        r = self.p.solve()
        assert r.status in ("optimal", "feasible") and r.proved, r
        return r.value or 0.0


class Drake:
    def __init__(self) -> None:
        from pydrake import solvers, symbolic

        self.p, self._solve, self._set = (
            solvers.MathematicalProgram(),
            solvers.Solve,
            symbolic.Variables,
        )
        self.variables, self.sos = self.p.NewIndeterminates, self.p.AddSosConstraint

    def scalar(self):
        return self.p.NewContinuousVariables(1)[0]

    def polynomial(self, x, degree):
        return self.p.NewFreePolynomial(self._set(x), degree).ToExpression()

    def sos_polynomial(self, x, degree):
        return self.p.NewSosPolynomial(self._set(x), degree)[0].ToExpression()

    def slope(self, f, x, field):
        return f.Jacobian(x) @ field

    def at(self, f, x, point):
        return f.Substitute(dict(zip(x, point, strict=True)))

    def solve(self, cost=None) -> float:
        if cost is not None:
            self.p.AddLinearCost(cost)
        r = self._solve(self.p)
        return r.get_optimal_cost() if r.is_success() else np.nan


def lower_bound(tool):
    x, t, rng = tool.variables(8), tool.scalar(), np.random.default_rng(0)
    a, b, c = rng.integers(-3, 4, (3, 8)).astype(float)
    tool.sos(sum(x**4) + (a @ x) * (b @ x) * (c @ x) / 20 + a @ x + t)
    return tool.solve(t)


def lyapunov(tool):
    x = tool.variables(4)
    field = [-x[k] + x[k - 1] / 2 - x[k] ** 3 + x[k - 1] * x[k - 2] / 4 for k in range(4)]
    v = tool.polynomial(x, 4)
    tool.sos(v - x @ x)
    tool.sos(-tool.slope(v, x, field) - x @ x)
    return tool.solve()


def level_set(tool):
    x, rho = tool.variables(2), tool.scalar()
    v = 1.5 * x[0] ** 2 - x[0] * x[1] + x[1] ** 2
    slope = tool.slope(v, x, [-x[1], x[0] + (x[0] ** 2 - 1) * x[1]])
    tool.sos((x @ x) * (v - rho) - tool.polynomial(x, 4) * slope)
    return tool.solve(-rho)


def barrier(tool):
    x = tool.variables(2)
    b = tool.polynomial(x, 6)
    start, danger = 0.25 - (x[0] - 1.5) ** 2 - x[1] ** 2, 0.16 - (x[0] + 1) ** 2 - (x[1] + 1) ** 2
    tool.sos(-b - 1 - tool.sos_polynomial(x, 4) * start)
    tool.sos(b - 1 - tool.sos_polynomial(x, 4) * danger)
    tool.sos(-tool.slope(b, x, [x[1], -x[0] + x[0] ** 3 / 3 - x[1]]) - b / 2)
    return tool.solve()


def envelope(tool):
    x = tool.variables(3)
    w, points = tool.polynomial(x, 6), np.random.default_rng(0).uniform(-0.5, 0.5, (100, 3))
    for f in (x[0] * x[1] - x[2], x[2] ** 3 - x[0]):
        tool.sos(w - f - tool.sos_polynomial(x, 4) * (1 - x @ x))
    return tool.solve(sum(tool.at(w, x, point) for point in points.round(2)) / 100)


def main() -> None:
    warm_up()
    if "chain" in (parts := sys.argv[1:] or ["chain", "drake"]):
        header(["oscillators", "status", "proved", "s"])
        for count in (100, 1000):
            r, seconds = timed(lambda count=count: chain(count).solve())
            row(count, r.status.value, r.proved, seconds)
    if "drake" in parts:
        header(["program", "value", "Drake's value", "s", "sosmom ÷ Drake"])
        ratios = []
        for program in (lower_bound, lyapunov, level_set, barrier, envelope):
            runs = ([timed(program, tool()) for _ in range(2)] for tool in (Ours, Drake))
            (value, ours), (theirs, other) = (min(pair, key=lambda run: run[1]) for pair in runs)
            ratios.append(ours / other)
            row(program.__name__, value, theirs, ours, ratios[-1])
        print(f"\nGeometric mean of the ratios: {geometric_mean(ratios):.3g}")


if __name__ == "__main__":
    main()
