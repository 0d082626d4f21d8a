"""A barrier certificate: no trajectory from one disc ever enters another.

B is negative on the start and positive on the danger, and cannot rise through 0. The system is
that of Prajna and Jadbabaie (2004).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from sosmom import PolyVar, SOSProgram, norm

x = PolyVar(2)
START, DANGER = ([1.5, 0], 0.5), ([-1, -1], 0.4)


def field(x):
    return [x[1], -x[0] + x[0] ** 3 / 3 - x[1]]


p = SOSProgram()
b = p.polynomial(x, degree=4)
p.require_nonnegative(-b - 1, on=[norm(x - START[0]) <= START[1]])
p.require_nonnegative(b - 1, on=[norm(x - DANGER[0]) <= DANGER[1]])
p.require_sos(-b.gradient(x) @ field(x) - b / 2)
r = p.solve()
print(f"{r.status}, proved: {r.proved}\nB = {r[b]:.2f}")

grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 200)] * 2), axis=-1)
axes = plt.subplots()[1]
axes.contour(*grid.T, r[b]({x: grid}).T, [0], colors="black")
axes.plot([], [], color="black", label="$B = 0$")
axes.add_patch(plt.Circle(*START, color="#cfe3f5", label="start"))
axes.add_patch(plt.Circle(*DANGER, color="#e8a9a0", label="danger"))
for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
    start = START[0] + START[1] * np.array([np.cos(angle), np.sin(angle)])
    path = solve_ivp(lambda _, x: field(np.clip(x, -9, 9)), (0, 8), start, max_step=0.05).y
    path = path[:, np.abs(path).max(axis=0) < 4]
    assert (r[b]({x: path.T}) < 0).all()
    axes.plot(*path, "C0", linewidth=0.7)
axes.set(title="A barrier", xlabel="$x_1$", ylabel="$x_2$", xlim=(-3, 3), ylim=(-3, 3), aspect=1)
axes.legend(loc="upper left", fontsize="small")
plt.savefig("barrier.png", dpi=80, bbox_inches="tight")
