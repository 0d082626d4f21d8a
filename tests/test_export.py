"""Relaxations written for other solvers, and their solutions read back."""

import random
import re
import shutil
import subprocess
from contextlib import suppress

import cvxopt
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import ROOT, assert_optimal, assert_points, load

from sosmom import Model, SosmomError


def parse(text):
    return Model.parse(text.split(";"), "" if "binary" in text else "x,y")


CASES = {
    "paper": (lambda: load("flo_3_5"), 2),
    "equality and constant": (lambda: parse("min x*y - 700; x^2 + y^2 = 1"), 3),
    "maximum": (lambda: parse("max x + y + 7; x^2 + y^2 = 1"), 1),
    "binary": (lambda: parse("binary a b c; max 3a + 2b + 2c - a*b + 1; a + b + c = 2"), 2),
    "nothing left free": (lambda: parse("min x^2 + y; x = 1; y = 2; x*y = 2; y^2 = 4; x^2 = 1"), 1),
    "matrix": (lambda: parse("min x + y; [[1, x, y], [x, 1, 0], [y, 0, 1]] >> 0"), 1),
}
PROGRAMS = {"csdp": ["q.dat-s"], "sdpa": ["-ds", "q.dat-s", "-o", "out"]}


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("case", CASES)
def test_other_solvers_give_our_bounds(tmp_path, case, program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")
    make, order = CASES[case]
    (model := make()).relax(order).write(tmp_path / "q.dat-s")
    command = [program, *PROGRAMS[program]]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    value = float(re.search(r"(?:Dual objective value:|objValPrimal =)\s*(\S+)", run.stdout)[1])
    sign = -1 if model.sense == "maximize" else 1
    assert sign * value == pytest.approx(model.solve(order=order).bound, rel=1e-5)


def sedumi(relaxation, folder):
    """x and y in SeDuMi's conventions, and the bound, from the written file alone."""
    relaxation.write(folder / "q.MAT")
    data = scipy.io.loadmat(folder / "q.MAT")
    assert all(data["K"][key][0, 0].dtype == float for key in "fls")
    (free,), (scalars,), sizes = (data["K"][key][0, 0].ravel().astype(int) for key in "fls")
    rows, b, c = data["A"].T.toarray(), data["b"], data["c"]

    def matrix(array):
        return cvxopt.matrix(array.ravel("F").tolist(), array.shape, "d")

    found = cvxopt.solvers.conelp(
        *map(matrix, (-b, rows[free:], c[free:])),
        {"l": int(scalars), "q": [], "s": sizes.tolist()},
        *map(matrix, (rows[:free], c[:free])),
        options={"show_progress": False, "abstol": 1e-8, "reltol": 1e-8, "feastol": 1e-8},
    )
    y = np.zeros(len(b)) if found["x"] is None else np.ravel(found["x"])
    bound = (data["offset"] + data["factor"] * (y @ b)).item()
    return np.concatenate([np.ravel(found["y"]), np.ravel(found["z"])]), y, bound


def read_back(relaxation, folder, **vectors):
    scipy.io.savemat(folder / "s.mat", vectors, oned_as="column")
    return relaxation.read_solution(folder / "s.mat")


@pytest.mark.parametrize(
    ("case", "optimum", "points"),
    [
        ("equality and constant", -700.5, [(0.5**0.5, -(0.5**0.5)), (-(0.5**0.5), 0.5**0.5)]),
        ("maximum", 7 + 2**0.5, [(0.5**0.5, 0.5**0.5)]),
        ("binary", 6, [(1, 0, 1)]),
    ],
)
def test_a_solution_comes_back_checked(tmp_path, case, optimum, points):
    make, order = CASES[case]
    relaxation = (model := make()).relax(order)
    x, y, bound = sedumi(relaxation, tmp_path)
    result = read_back(relaxation, tmp_path, x=sp.csc_matrix(x[:, None]), y=y)
    assert bound == pytest.approx(optimum)
    assert_optimal(result, optimum, model.sense == "maximize")
    assert_points(result, points)
    assert result.certificate.exact().verify(model)


def test_sedumis_own_solution_of_the_papers_example():
    relaxation = load("flo_3_5").relax(4)
    result = relaxation.read_solution(ROOT / "tests" / "data" / "flo_3_5.order4.sedumi.mat")
    assert_optimal(result, -4)
    assert_points(result, [(2, 0, 0), (0.5, 0, 3)])
    assert result.proved


def test_systems_and_infeasible_models_come_back(tmp_path):
    for text, status in (
        ("x^2 + y^2 = 1; x = y", "feasible"),
        ("min x; x^2 + y^2 <= 1; x >= 2", "infeasible"),
    ):
        x, y, _ = sedumi(relaxation := parse(text).relax(2), tmp_path)
        assert read_back(relaxation, tmp_path, x=x, y=y).status == status


def test_moments_of_one_minimiser_do_not_make_a_complete_list(tmp_path):
    model = parse("min -x^2 + y^2; x^2 + y^2 <= 1")
    x, _, _ = sedumi(relaxation := model.relax(2), tmp_path)
    point = {model.variable("x"): 1, model.variable("y"): 0}
    y = np.array([monomial(point) for monomial in relaxation.monomials], dtype=float)
    result = read_back(relaxation, tmp_path, x=x, y=y)
    assert (result.status, result.complete) == ("optimal", False)


def test_a_wrong_solution_gives_no_claim(tmp_path):
    relaxation = parse("min x + y; x^2 + y^2 <= 1").relax(2)
    x, y, _ = sedumi(relaxation, tmp_path)
    other_x, other_y, _ = sedumi(parse("min x + y; x^2 + y^2 <= 0.5").relax(2), tmp_path)
    first = np.eye(len(x))[0]
    for wrong_x, wrong_y in [
        (other_x, other_y),
        (x - 0.1 * first, y),
        (x, 0.9 * y),
        (-x, y),
        (0 * x, 0 * y),
        (x * np.nan, y),
        (x * 1e300, y * 1e300),
        (np.random.default_rng(0).normal(size=len(x)), y),
    ]:
        result = read_back(relaxation, tmp_path, x=wrong_x, y=wrong_y)
        assert (result.status, result.bound, result.solutions) == ("unknown", -np.inf, [])
        assert result.certificate is None and "cross-check" in result.message


def test_a_small_residual_cannot_hide_a_distant_minimum(tmp_path):
    x, y, _ = sedumi(parse("min x^2 + y^2").relax(1), tmp_path)
    result = read_back(parse("min 1e-9*(x^2 - y^2)").relax(1), tmp_path, x=1e-9 * x, y=y)
    assert (result.status, result.bound) == ("unknown", -np.inf)


def test_files_that_hold_no_solution_are_refused(tmp_path):
    relaxation = parse("min x + y; x^2 + y^2 <= 1").relax(1)
    x, y, _ = sedumi(relaxation, tmp_path)
    for vectors, cause in (
        ({"x": x}, "no variable y"),
        ({"x": x[1:], "y": y}, "needs 10 entries"),
        ({"x": x * 1j, "y": y}, "not a real vector"),
    ):
        with pytest.raises(SosmomError, match=cause):
            read_back(relaxation, tmp_path, **vectors)
    data, rng = (tmp_path / "s.mat").read_bytes(), random.Random(0)
    for damaged in (b"", b"# Created by Octave\n" * 20, data[:200]):
        (tmp_path / "s.mat").write_bytes(damaged)
        with pytest.raises(SosmomError):
            relaxation.read_solution(tmp_path / "s.mat")
    for compressed in (False, True):
        vectors = {"x": sp.csc_matrix(x[:, None]), "y": y}
        scipy.io.savemat(tmp_path / "s.mat", vectors, do_compression=compressed)
        data = (tmp_path / "s.mat").read_bytes()
        for _ in range(100):
            damaged = bytearray(data)
            damaged[rng.randrange(124, len(data))] = rng.randrange(256)
            (tmp_path / "s.mat").write_bytes(damaged)
            with suppress(SosmomError):
                assert relaxation.read_solution(tmp_path / "s.mat").bound <= -(2**0.5)
    with pytest.raises(SosmomError, match=r"\.dat-s or \.mat"):
        relaxation.write(tmp_path / "q.pop")
