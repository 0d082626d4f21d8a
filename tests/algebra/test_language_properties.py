"""Random expressions give the same polynomial in Python, in text and in SymPy."""

import contextlib

import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import parse_polynomial

from sosmom.algebra.polynomial import Polynomial, as_polynomial
from sosmom.algebra.polyvar import PolyVar
from sosmom.algebra.printing import format_terms
from sosmom.errors import ParseError
from sosmom.formats.pop import read_pop
from sosmom.modeling.base import ModelBase

x = PolyVar(3)
symbols = sympy.symbols("x1:4")
index = {v.name: v for v in x.variables}
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
numbers = st.fractions(-9, 9, max_denominator=10)


def combine(parts):
    pairs = st.tuples(parts, parts).map(lambda pair: tuple(zip(*pair, strict=True)))

    def apply(operation, sign):
        return pairs.map(
            lambda p: (operation(*p[0]), operation(*p[1]), f"({p[2][0]}){sign}({p[2][1]})")
        )

    return st.one_of(
        apply(lambda a, b: a + b, "+"),
        apply(lambda a, b: a - b, "-"),
        apply(lambda a, b: a * b, "*"),
        parts.map(lambda p: (-(p[0] ** 2), -(p[1] ** 2), f"-({p[2]})^2")),
    )


# Each is a triple: the polynomial, the SymPy expression, the text.
expressions = st.recursive(
    st.integers(0, 2).map(lambda i: (x[i], symbols[i], f"x{i + 1}"))
    | numbers.map(lambda c: (as_polynomial(c), sympy.Rational(c), str(c))),
    combine,
    max_leaves=8,
)


@quick
@given(expressions)
def test_arithmetic_and_parsing_agree_with_sympy(triple):
    p, expr, text = triple
    assert p.to_sympy(plain=True) == sympy.expand(expr)
    assert Polynomial.from_sympy(expr, x).equals(p)
    assert parse_polynomial(text, index) == p.terms


@quick
@given(expressions, expressions, st.tuples(numbers, numbers, numbers))
def test_calculus_agrees_with_sympy(first, second, point):
    (p, expr, _), (q, image, _) = first, second
    for i, slope in enumerate(p.gradient(x)):
        assert slope.equals(p.diff(x[i]))
        assert slope.to_sympy(plain=True) == sympy.expand(expr.diff(symbols[i]))
    assert p.subs({x[0]: q}).equals(Polynomial.from_sympy(expr.subs(symbols[0], image), x))
    assert p({x: point}) == expr.subs(dict(zip(symbols, point, strict=True)))


@quick
@given(expressions, st.floats(allow_nan=False, allow_infinity=False))
def test_printing_is_exact(triple, factor):
    p = factor * triple[0]
    assert parse_polynomial(format_terms(p.terms, repr), index) == p.terms


@settings(quick, max_examples=300)
@given(st.lists(st.sampled_from([*"xy019.e+-*/^()<>=:#² \n", "minimize ", "integer "])))
def test_any_text_gives_a_model_or_a_parse_error(pieces):
    with contextlib.suppress(ParseError):
        read_pop("variables x\n" + "".join(pieces), "random", ModelBase())
