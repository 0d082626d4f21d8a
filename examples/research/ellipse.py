"""The ellipse of least area about a set: (x − c)ᵀP(x − c) ≤ 1, written as [x, 1]ᵀM[x, 1] ≤ 1."""

import matplotlib.pyplot as plt
import numpy as np

from sosmom import PolyArray, PolyVar, SOSProgram, logdet

x = PolyVar(2)
shape = (x[1] - x[0] ** 2 - x[0] / 2) ** 2 + x[0] ** 4  # at most 1

p = SOSProgram()
m, lifted = p.psd_matrix(3), PolyArray([*x, 1])
p.require_nonnegative(1 - lifted @ m @ lifted, on=[shape <= 1], order=3)
p.maximize(logdet(m[:2, :2]))
r = p.solve()
print(f"{r.status}, proved: {r.proved}; area {np.pi * np.exp(-r.value / 2):.3f}")

grid = np.stack(np.meshgrid(*[np.linspace(-2.2, 2.6, 400)] * 2), axis=-1)
level, inside = r[lifted @ m @ lifted]({x: grid}), shape({x: grid}) <= 1
assert 0.99 < level[inside].max() <= 1
axes = plt.subplots()[1]
axes.contourf(*grid.T, shape({x: grid}).T, [0, 1], colors=["#cfe3f5"])
axes.contour(*grid.T, level.T, [1], colors="black")
axes.set(title="The least ellipse", xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
plt.savefig("ellipse.png", dpi=80, bbox_inches="tight")
