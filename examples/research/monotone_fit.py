"""The least-squares polynomial through 2000 noisy points, made to rise on the whole interval."""

import matplotlib.pyplot as plt
import numpy as np

from sosmom import PolyVar, SOSProgram, sum_squares

rng = np.random.default_rng(0)
xs = rng.uniform(-1, 1, 2000)
ys = np.tanh(8 * xs) + rng.normal(0, 0.2, len(xs))

x, p = PolyVar(), SOSProgram()
q = p.polynomial(x, degree=9)
p.require_nonnegative(q.diff(x), on=[x >= -1, x <= 1])
p.minimize(sum_squares(q({x: xs}) - ys))
r = p.solve()
print(f"{r.status}, proved: {r.proved}; squared error {r.value:.1f}")

line = np.linspace(-1, 1, 400)
assert (np.diff(r[q]({x: line})) >= 0).all()
axes = plt.subplots()[1]
axes.plot(xs, ys, ".", color="#c8c8c8", markersize=2)
axes.plot(line, np.polyval(np.polyfit(xs, ys, 9), line), "C1--", label="free fit")
axes.plot(line, r[q]({x: line}), "C0", label="rising fit")
axes.set(title="Degree 9, with and without the shape", xlabel="$x$", ylabel="$y$")
axes.legend()
plt.savefig("monotone_fit.png", dpi=80, bbox_inches="tight")
