"""Collecting a model and freezing it."""

import pickle

import numpy as np
import pytest

from sosmom import Model
from sosmom.algebra.polyvar import PolyVar
from sosmom.errors import SosmomError
from sosmom.modeling.base import ModelBase
from sosmom.modeling.freeze import freeze, globalize, localize


def test_variables_are_numbered_by_age_and_bounds_come_last():
    n = PolyVar(name="n", domain="integer", lower=-0.5, upper=2.5)
    y = PolyVar(name="y", upper=np.inf)
    c = y >= n
    problem = freeze("maximize", y * n, [c, y == 2, c, y <= np.inf])
    assert problem.names == ("n", "y") and problem.objective == {(0, 1): 1}
    assert [str(row.source) for row in problem.nonnegative] == ["-n + y >= 0", "n >= 0", "n <= 2"]
    assert problem.nonnegative[2].terms == {(): 2, (0,): -1}
    assert [row.terms for row in problem.zero] == [{(1,): 1, (): -2}]


def test_localize_and_globalize_are_inverse():
    x = PolyVar(3)
    problem = freeze("minimize", x[0] * x[2], [])
    assert localize(problem, x[2] ** 2) == {(1, 1): 1}
    assert globalize(problem, {(1, 1): 1}).equals(x[2] ** 2)
    for stranger in (x[1], PolyVar()):
        with pytest.raises(KeyError, match="not in this model"):
            localize(problem, stranger)


def test_subject_to_flattens_and_is_all_or_nothing():
    x, m = PolyVar((2, 2)), ModelBase()
    added = m.subject_to(x >= 0, [(v <= 1 for v in x[0]), [True]], np.array([1, 0]) >= 1)
    assert len(added) == 7 and tuple(added) == m.constraints
    assert m._freeze().nonnegative[-1].terms == {(): -1}
    for wrong in (x, x[0, 0], "x >= 0", None, 1):
        with pytest.raises(SosmomError, match="Expected a constraint"):
            m.subject_to(x <= 5, wrong)
    assert len(m.constraints) == 7


def test_the_objective_is_a_scalar():
    m = ModelBase()
    with pytest.raises(TypeError, match=r"\.sum\(\)"):
        m.minimize(PolyVar(2))
    assert (m.sense, m.objective) == ("feasibility", None)
    m.minimize(5)
    assert m._freeze().objective == {(): 5}


def test_namesakes_shared_variables_and_later_changes():
    a, b, first, second = PolyVar(), PolyVar(), ModelBase(), ModelBase()
    first.minimize(a - b)
    second.maximize(b)
    before = first._freeze()
    first.subject_to(b <= 1)
    assert before.names == ("x", "x_2") and before.nonnegative == ()
    assert str(first) == "variables x x_2\nminimize x - x_2\nx_2 <= 1"
    assert first.variable("x_2").equals(b) and second.variables.equals([b])
    assert pickle.loads(pickle.dumps(first))._freeze() == first._freeze()


def test_graph():
    x, m = PolyVar(3), Model()
    m.declare(x)
    m.minimize(x[0])
    (c,) = m.subject_to(x[0] * x[1] == 1)
    graph = m.graph()
    assert set(graph[c]) == {"x1", "x2"} and set(graph["(objective)"]) == {"x1"}
    assert graph.degree["x3"] == 0 and graph.nodes[c]["degree"] == 2
