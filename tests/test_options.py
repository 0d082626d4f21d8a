"""The options of `solve`: one table, which the signatures repeat for editors."""

import inspect
import math
import subprocess
import sys
from dataclasses import fields
from typing import get_args, get_type_hints

import numpy as np
import pytest
from support import ROOT, model

from sosmom import Model, PolyVar, solve_many
from sosmom.errors import SosmomTypeError, SosmomValueError
from sosmom.options import Options, SolveOptions

PARABOLA = model((PolyVar() - 1) ** 2 + 2)


def test_the_signature_has_the_names_and_defaults_of_the_table():
    parameters = inspect.signature(Model().solve).parameters
    assert [(p.name, p.default) for p in parameters.values()] == [
        (field.name, field.default) for field in fields(Options)
    ]
    assert {p.kind for p in parameters.values()} == {inspect.Parameter.KEYWORD_ONLY}


def test_solve_and_solve_many_have_the_same_types():
    hints = get_type_hints(Model.solve)
    del hints["return"], hints["executor"]  # solve_many has its own
    assert hints == get_type_hints(SolveOptions)
    assert get_args(hints["side"]) == ("moment", "sos", "both")


def test_every_option_is_documented():
    assert all(f" {field.name}: " in Model.solve.__doc__ for field in fields(Options))


@pytest.mark.parametrize("solve", [PARABOLA.solve, lambda **o: solve_many([PARABOLA], **o)])
@pytest.mark.parametrize(
    ("options", "error", "says"),
    [
        ({"rigourous": True}, SosmomTypeError, "Did you mean rigorous"),
        ({"zzz": 1}, SosmomTypeError, "It has: order, side"),
        ({"rigorous": "no"}, SosmomTypeError, "True or False"),
        ({"feastol": "1e-6"}, SosmomTypeError, "must be a number"),
        ({"feastol": True}, SosmomTypeError, "must be a number"),
        ({"feastol": -1e-9}, SosmomValueError, "at least 0"),
        ({"feastol": math.nan}, SosmomValueError, "finite"),
        ({"feastol": math.inf}, SosmomValueError, "finite"),
        ({"side": "dual"}, SosmomValueError, "moment, sos, both"),
    ],
)
def test_a_wrong_option_is_explained(solve, options, error, says):
    with pytest.raises(error, match=says):
        solve(**options)


def test_edge_values_are_legal():
    assert Options(feastol=0, rigorous=np.True_).feastol == 0
    result = PARABOLA.solve(order=None, sparsity=None, basis=None, seed=None, time_limit=None)
    assert result.value == pytest.approx(2)


def test_the_options_load_no_solver():
    code = "import sys, sosmom.options; assert not {'scipy', 'cvxopt', 'flint'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
