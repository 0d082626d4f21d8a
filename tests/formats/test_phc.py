"""The reader of PHCpack's format."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sosmom.algebra.printing import format_terms
from sosmom.errors import ParseError
from sosmom.formats.phc import read_phc
from sosmom.modeling.base import ModelBase


def read(text):
    model = ModelBase()
    read_phc(text, "system.phc", model)
    return model._freeze()


def test_names_keep_their_case_and_order_and_e_is_a_variable():
    problem = read(" 2 4\n e**2 + (2/3)*E\n - 1.0E-5; pi*i1 - 1/2*e^3;")
    assert problem.names == ("e", "E", "pi", "i1")
    assert problem.sense == "feasibility"
    assert [row.terms for row in problem.zero] == [
        {(0, 0): 1, (1,): Fraction(2, 3), (): Fraction(-1, 100000)},
        {(2, 3): 1, (0, 0, 0): Fraction(-1, 2)},
    ]


def test_typed_operators():
    assert read("1\nθ² − 0,5;").zero[0].terms == {(0, 0): 1, (): Fraction(-1, 2)}


@pytest.mark.parametrize(
    ("coefficient", "value"),
    [("(1.0E+00 + 0.0E+00*i)", 1), ("(-2.5 - 0*I)", -2.5), ("(1 + i)*(1 - I)", 2), ("i^2", -1)],
)
def test_a_real_coefficient_may_be_written_as_a_complex_one(coefficient, value):
    problem = read(f"1\n{coefficient}*x + 3;")
    assert (problem.names, problem.zero[0].terms) == (("x",), {(0,): value, (): 3})


def test_text_after_the_last_polynomial_is_free():
    problem = read("\ufeff\r\n1\r\nx - 1; TITLE : I count y; 2 * i;\r\n")
    assert (problem.names, len(problem.zero)) == (("x",), 1)


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("", "1:1", "number of polynomials"),
        ("0\n", "1:1", "number of polynomials"),
        ("\nx + 1;", "2:1", "number of polynomials"),
        ("2\nx;\ny\n", "3:2", "counts 2 polynomials, but the file has 1"),
        ("2\nx + y - 1; x - Y;", "1:1", "3 unknowns: 'x', 'y', 'Y'"),
        ("1\nx + 1.0E-300*i;", "2:14", "imaginary unit"),
        ("1 2\nx;", "1:3", "counts 2 variables"),
        ("2\nx;\ny +\n 2*i;", "4:4", "'i' is the imaginary unit, and complex coefficients"),
        ("1\n(1 + I)*x;", "2:6", "'I' is the imaginary unit"),
        ("3\nx\n+ 1; y; 2 z;", "3:11", "operator is missing"),
        ("1\n1 + 2i;", "2:6", "imaginary unit"),
        ("1\nx + sin(x);", "2:5", "'sin' is a function"),
        ("1\n1.0D-5*x;", "2:4", "operator is missing"),
        ("1\nx^-1;", "2:3", "nonnegative integer"),
    ],
)
def test_errors_give_the_place_and_leave_the_model_alone(text, place, words):
    model = ModelBase()
    with pytest.raises(ParseError, match=f"system.phc:{place}: .*{words}"):
        read_phc(text, "system.phc", model)
    assert str(model) == ""


MONOMIALS = st.lists(st.integers(0, 2), min_size=1, max_size=4).map(lambda m: tuple(sorted(m)))
POLYNOMIALS = st.dictionaries(MONOMIALS, st.fractions().filter(bool), min_size=1, max_size=4)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(POLYNOMIALS, min_size=1, max_size=3))
def test_written_polynomials_read_back_exactly(polynomials):
    system = [{(0,): 1, (1,): 1, (2,): 1}, *polynomials]
    body = "".join(format_terms(p, "eEx".__getitem__).replace(" ", "\n") + ";" for p in system)
    assert [row.terms for row in read(f"{len(system)} 3\n{body}").zero] == system
