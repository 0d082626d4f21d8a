"""A region of attraction for the time-reversed Van der Pol oscillator, grown by alternation.

The origin attracts exactly the inside of the oscillator's limit cycle. V must fall wherever V ≤ 1,
which a multiplier s shows. The product s·V is not affine, so s and V are found in turns.
"""

import numpy as np
from scipy.integrate import solve_ivp

from sosmom import Measure, PolyVar, SOSProgram

x = PolyVar(2)
MARGIN = (x @ x) / 1000


def field(x):
    return [-x[1], x[0] + (x[0] ** 2 - 1) * x[1]]


def fall(v):
    return -v.gradient(x) @ field(x) - MARGIN


def grow(v):
    p = SOSProgram()
    s = p.sos_polynomial(x, degree=4, min_degree=2)
    p.require_sos(fall(v) - s * (1 - v))
    s = p.solve()[s]
    p = SOSProgram()
    v = p.polynomial(x, degree=4, min_degree=2)
    p.require_sos([v - MARGIN, fall(v) - s * (1 - v)])
    p.minimize(Measure.lebesgue_ball(x, radius=2).integral(v))
    return p.solve(tol=1e-3)[v]


def proof(v):
    """That V falls on the whole region, in rational arithmetic."""
    p = SOSProgram()
    falls = p.require_nonnegative(fall(v), on=[v <= 1], order=4)
    return p.solve(rigorous=True).certificates[falls].exact()


def simulate(start, seconds=40):
    return solve_ivp(lambda _, x: field(x), (0, seconds), start, rtol=1e-8, max_step=0.1).y


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 301)] * 2), axis=-1)
    v, axes = 1.5 * x[0] ** 2 - x[0] * x[1] + x[1] ** 2 + (x @ x) ** 2 / 100, plt.subplots()[1]
    for _ in range(6):
        axes.contour(*grid.T, v({x: grid}).T, [1], colors="#7aa6cc", linewidths=0.6)
        v = grow(v)
    proof(v).save("van_der_pol.json")
    inside = grid[v({x: grid}) <= 1]
    edge = inside[np.argsort(v({x: inside}))[-5:]]
    assert all(np.abs(simulate(start)[:, -1]).max() < 1e-4 for start in edge)
    print(f"V = {v:.3f}\nProved: V <= 1, of area {len(inside) * 0.02**2:.1f}, is attracted.")
    axes.contourf(*grid.T, v({x: grid}).T, [0, 1], colors=["#cfe3f5"], zorder=0)
    axes.fill([], [], color="#cfe3f5", label="$V \\leq 1$")
    axes.plot(*simulate([2.0086, 0], -6.7), color="black", label="limit cycle")  # one period
    axes.plot(*simulate(edge[0]), "C1o-", markevery=[0], linewidth=1, label="a trajectory")
    axes.set(title="Region of attraction", xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
    axes.legend(loc="upper left", fontsize="small")
    plt.savefig("van_der_pol.png", dpi=80, bbox_inches="tight")
