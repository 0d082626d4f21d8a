"""The pictures hold what is true of the problem."""

import subprocess
import sys
from dataclasses import replace
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT, model

from sosmom import Measure, MomentProblem, PolyArray, PolyVar, SosmomError, plot

# Matplotlib 3.7 calls pyparsing by names that pyparsing has since deprecated.
pytestmark = pytest.mark.filterwarnings("error", "ignore:'[a-zA-Z]+' (argument is )?deprecated")

x, y = PolyVar(name="x"), PolyVar(name="y")
n, k = (PolyVar(name=name, domain="integer", lower=-4, upper=4) for name in "nk")
TRIANGLE = model(
    -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2,
    [(x - 1) ** 2 <= 1, (x - y) ** 2 <= 1, (y - 3) ** 2 <= 1],
)


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def drawn(ax, label):
    points = np.concatenate([line.get_xydata() for line in ax.lines if line.get_label() == label])
    return points[np.isfinite(points).all(axis=1)]


def same(points, expected):
    return sorted(np.round(points, 5).tolist()) == sorted(np.round(expected, 5).tolist())


def shaded(ax, point):
    (region,) = [c for c in ax.collections if len(c.get_facecolor())]
    return any(path.contains_point(point) for path in region.get_paths())


def test_a_region_and_its_minimisers():
    ax = plt.subplots()[1]
    assert plot.problem(TRIANGLE, TRIANGLE.solve(), ax) is ax
    assert same(drawn(ax, "minimiser"), [(1, 2), (2, 2), (2, 3)])
    assert shaded(ax, (1.7, 2.3)) and not shaded(ax, (1.3, 2.7))
    assert ax.get_xlim() == pytest.approx((1, 2), abs=0.3)


def test_a_point_that_is_not_shown_optimal_is_not_called_a_minimiser():
    labels = plot.problem(TRIANGLE, TRIANGLE.solve(order=1)).get_legend_handles_labels()[1]
    assert "best point known" in labels and "minimiser" not in labels


def test_a_matrix_inequality_is_not_its_determinant():
    ax = plot.problem(model(x, PolyArray([[x, 1], [1, y]]) >> 0), limits=(-3, 3))
    assert shaded(ax, (2, 2)) and not shaded(ax, (-2, -2)) and not shaded(ax, (0.5, 0.5))


def test_an_equality_that_keeps_its_sign_is_drawn_where_the_inequalities_hold():
    ax = plot.problem(model(None, (x**2 + y**2 - 1) ** 2 == 0, x >= 0))
    arc = ax.collections[-1].get_paths()[0].vertices
    assert np.hypot(*arc.T) == pytest.approx(1, abs=1e-3) and arc[:, 0].min() >= 0
    assert np.ptp(arc[:, 1]) > 1.99


def test_discrete_variables():
    inside = [p for p in product(range(-4, 5), repeat=2) if p[0] ** 2 + 2 * p[1] ** 2 <= 9]
    assert same(drawn(plot.problem(model(n * k, n**2 + 2 * k**2 <= 9)), "feasible"), inside)
    ax = plot.problem(model(x, x**2 == n, x >= -1))
    assert same(drawn(ax, "feasible"), [(-1, 1), *((v**0.5, v) for v in range(5))])
    later = PolyVar(name="t")
    ax = plot.problem(model(later, later**2 == n, later >= 1))
    assert same(drawn(ax, "feasible"), [(v, v**0.5) for v in range(1, 5)])
    assert same(drawn(plot.problem(model(n**2, n >= 3)), "feasible"), [(3, 9), (4, 16)])


def test_one_variable():
    ax = plot.problem(model(x**2, x**3 == 2 * x, x >= 0))
    assert same(drawn(ax, "feasible"), [(0, 0), (2**0.5, 2)]) and ax.get_xlim()[1] < 2
    curve = plot.problem(model(1 / (x - 0.3001)), limits=(-1, 1)).lines[0].get_ydata()
    assert not (curve[1:] * curve[:-1] < 0).any()  # no line across the pole


def test_a_high_degree_is_not_drawn_as_noise():
    t = [1, x]
    while len(t) <= 60:
        t.append(2 * x * t[-1] - t[-2])
    xs, ys = drawn(plot.problem(model(t[60], x**2 <= 1)), "feasible").T
    assert ys == pytest.approx(np.cos(60 * np.arccos(xs)), abs=1e-9) and np.ptp(xs) > 1.99


@pytest.mark.parametrize(
    "m",
    [
        model(x, x**2 + y**2 <= -1),
        model(x, x >= 1, x <= 0),
        model(x + y, x == 1, y == 2, x - x == 0),
        model(x * y, x >= 1, x <= 1),
        model(None, x**2 + 1 == 0),
        model(x / y, x**2 + y**2 <= 1),
        model(x**100 + y),
        model(n * x, n >= 9),
        model(PolyVar(domain="integer", lower=0, upper=10**9) * PolyVar(domain="spin")),
        model(PolyVar(name=r"$\oops{") + PolyVar(name="_a")),
    ],
)
def test_degenerate_problems_draw(m):
    assert np.isfinite(plot.problem(m).axis()).all()


def test_bounds():
    ax = plot.bounds(TRIANGLE.solve(order=order) for order in (1, 2))
    assert same(drawn(ax, "bound"), [(0, -3), (1, -2)])
    assert drawn(ax, "best value found")[0, 1] == pytest.approx(-2)
    ax = plot.bounds(model(x * y, x**2 <= 1, y >= -1, y <= 1, maximize=True).solve(order=1))
    assert [text.get_text() for text in ax.texts] == ["no bound"]
    r = TRIANGLE.solve(order=1)
    ax = plot.bounds(replace(r, history=[replace(r.history[0], bound=0.0)]))
    assert not len(drawn(ax, "bound")) and ax.texts[0].get_text() == "refuted"


def test_the_spectrum_shows_the_rank_whatever_the_scale():
    ax = plot.spectrum(model(-((x - 1000) ** 2), (x - 1000) ** 2 <= 1).solve(order=3))
    assert [np.sum(line.get_ydata() > 1e-4) for line in ax.lines] == [2, 2, 2]
    mu, q = Measure(x, support=[x**2 <= 1]), MomentProblem()
    q.subject_to(mu.mass == 5)
    q.maximize(mu.integral(x))
    assert np.sum(plot.spectrum(q.solve()[mu].moments).lines[-1].get_ydata() > 1e-4) == 1


@pytest.mark.parametrize("size", [1, 6, 35])
def test_cliques(size):
    z = PolyVar(size)
    r = model((z**4).sum() + (z[1:] * z[:-1]).sum()).solve(order=2, sparsity="correlative")
    ax = plot.cliques(r)
    assert ax.get_title().startswith(f"{len(r.cliques)} clique")
    if size <= 30:
        assert len(ax.texts) == size and len(ax.patches) == len(r.cliques)
    else:
        assert len(ax.collections[0].get_segments()) == sum(map(len, r.cliques))
    assert plot.spectrum(r, clique=len(r.cliques) - 1).lines


def test_wrong_input_says_what_is_wrong_and_opens_no_figure():
    r, empty = TRIANGLE.solve(), model(x, x**2 <= -1).solve()
    for wrong, words in (
        (lambda: plot.problem(model(x + y + n)), "has 3"),
        (lambda: plot.problem(r), "a model and then"),
        (lambda: plot.problem(model(n), r), "not in this model"),
        (lambda: plot.problem(TRIANGLE, limits=(1, 0)), "limits must"),
        (lambda: plot.bounds(TRIANGLE), "Give a result"),
        (lambda: plot.bounds(model(None, x**2 == 1).solve()), "no objective"),
        (lambda: plot.spectrum(empty), "no moments"),
        (lambda: plot.spectrum(r, clique=1), "from 0 to 0"),
        (lambda: plot.cliques(TRIANGLE), "Give a result"),
    ):
        with pytest.raises(SosmomError, match=words):
            wrong()
    assert not plt.get_fignums()


def test_matplotlib_is_optional(monkeypatch):
    code = "import sys, sosmom; from sosmom import plot; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(SosmomError, match=r'pip install "\.\[plot\]"'):
        plot.problem(TRIANGLE)


def test_a_bound_beyond_floats_is_named():
    with pytest.raises(SosmomError, match=r"1e\+400"):
        plot.problem(model(x, x <= 10**400))
