"""The scalar polynomial that users write models with."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from sosmom.algebra import remembered, typeset
from sosmom.algebra import terms as sparse
from sosmom.algebra.constraint import Constraint
from sosmom.algebra.expansion import require_power, require_product, require_substitution
from sosmom.algebra.misuse import PolynomialOnly, not_polynomial
from sosmom.algebra.pending import Pending, add_up, joined
from sosmom.algebra.printing import display, format_number
from sosmom.algebra.quotient import Quotient
from sosmom.algebra.scalars import as_float, infinite_sign, is_number, is_sympy, rational
from sosmom.algebra.terms import Terms
from sosmom.algebra.variable import UNKNOWN, Variable
from sosmom.errors import SosmomKeyError, SosmomTypeError, SosmomValueError


def _binary(scalar: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[..., Any]:
    """The operator method for a function of two scalars. It broadcasts over arrays."""

    def method(self: Polynomial, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        if is_scalar(other):
            return scalar(*operands)
        if isinstance(other, (np.ndarray, list, tuple, range)):
            return self.array_type.broadcast(scalar, *operands)
        if other is None or isinstance(other, str):
            raise _not_scalar(other)
        return NotImplemented

    return method


def add(a: Any, b: Any) -> Polynomial:
    return Polynomial(joined(as_polynomial(a), as_polynomial(b), False))


def subtract(a: Any, b: Any) -> Polynomial:
    return Polynomial(joined(as_polynomial(a), as_polynomial(b), True))


def multiply(a: Any, b: Any) -> Polynomial:
    left, right = as_polynomial(a).terms, as_polynomial(b).terms
    if isinstance(a, Polynomial) and isinstance(b, Polynomial):  # a number adds no terms
        require_product(left, right)
    return Polynomial(remembered.multiply(left, right))


def divide(a: Any, b: Any) -> Any:
    divisor = as_polynomial(b)
    if divisor.degree:
        return Quotient(as_polynomial(a), divisor)
    if not divisor.terms:
        raise SosmomValueError("Division of a polynomial by zero. Check the data.")
    return Polynomial(remembered.scale(as_polynomial(a).terms, Fraction(1) / divisor.terms[()]))


def power(a: Any, b: Any) -> Polynomial:
    exponent, base = as_exponent(b), as_polynomial(a).terms
    require_power(base, exponent)
    return Polynomial(remembered.power(base, exponent))


def as_exponent(b: Any) -> int:
    if type(b) is int and b >= 0:
        return b
    given = as_polynomial(b)
    if given.degree:
        raise not_polynomial("A power with a variable exponent")
    exponent = given.terms.get((), 0)
    if exponent < 0:
        raise SosmomValueError(
            f"The exponent {format_number(exponent, 6)} is negative, and must be a nonnegative "
            "integer. For 1/x add a variable t with t*x == 1."
        )
    if exponent != int(exponent):
        raise SosmomValueError(
            f"The exponent {b} is fractional, and must be a nonnegative integer. "
            "For x**0.5 add a variable t with t**2 == x and t >= 0."
        )
    return int(exponent)


def _inequality(large: Any, small: Any, flipped: bool) -> Constraint:
    if infinite_sign(large) > 0 or infinite_sign(small) < 0:
        return Constraint(as_polynomial(1), ">=", vacuous=True)
    return Constraint(subtract(large, small), ">=", flipped=flipped)


def at_least(a: Any, b: Any) -> Constraint:
    return _inequality(a, b, flipped=is_number(a))


def at_most(a: Any, b: Any) -> Constraint:
    return _inequality(b, a, flipped=not is_number(a))


def equal(a: Any, b: Any) -> Constraint:
    return Constraint(subtract(b, a) if is_number(a) else subtract(a, b), "==")


class Polynomial(PolynomialOnly):
    """An immutable polynomial. Get one from `PolyVar` and arithmetic.

    ``Polynomial(terms)`` takes over a dictionary from sorted tuples of `Variable` to nonzero
    coefficients. ``==`` makes a constraint, so polynomials hash by identity; see `equals`.
    """

    __slots__ = ("_state",)
    # PolyArray, which is built on this class and binds itself here. It does all broadcasting.
    array_type: ClassVar[Any]

    def __init__(self, terms: Terms | Pending) -> None:
        self._state = terms

    @property
    def terms(self) -> Terms:
        """The coefficient of each monomial. Do not change it."""
        state = self._state
        if isinstance(state, Pending):
            state = self._state = add_up(state)
        return state

    @property
    def degree(self) -> int:
        """The total degree; 0 for the zero polynomial."""
        return sparse.degree(self.terms)

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Records of the variables that occur, oldest first. `PolyArray` makes them polynomials."""
        found: list[Any] = sparse.support(self.terms)
        return tuple(found)

    def diff(self, x: Any) -> Any:
        """The derivative by a variable; for an array of variables, the array of derivatives."""
        if not is_scalar(x):
            return self.gradient(x)
        return Polynomial(sparse.derivative(self.terms, as_variable(x)))

    def gradient(self, x: Any) -> Any:
        """The derivatives by an array of variables, in its shape."""
        slopes: dict[int, Terms] = {}
        for monomial, coefficient in self.terms.items():
            for variable in set(monomial):
                slope = sparse.derivative({monomial: coefficient}, variable)
                slopes.setdefault(variable, {}).update(slope)
        return self.array_type.broadcast(lambda v: Polynomial(slopes.get(as_variable(v), {})), x)

    def subs(self, images: Mapping[Any, Any]) -> Polynomial:
        """Replace variables or arrays of them by numbers or polynomials, all at once."""
        return Polynomial(substitution(images, [self])(self.terms))

    def integrate(self, x: Any, lower: Any, upper: Any) -> Polynomial:
        """The integral over the box lower ≤ x ≤ upper: a polynomial in what is left."""
        lows, highs = _assignment({x: lower}), _assignment({x: upper})
        ends = {v: (as_polynomial(lows[v]).terms, as_polynomial(highs[v]).terms) for v in lows}
        total: Terms = {}
        for monomial, coefficient in self.terms.items():
            term = {tuple(v for v in monomial if v not in ends): coefficient}
            for v, (low, high) in ends.items():
                e = monomial.count(v) + 1
                require_power(high, e)
                require_power(low, e)
                span = sparse.add(sparse.power(high, e), sparse.power(low, e), -1)
                require_product(term, span)
                term = sparse.multiply(term, sparse.scale(span, Fraction(1, e)))
            sparse.accumulate(total, term)
        return Polynomial(total)

    def evaluate(self, values: Mapping[Any, Any]) -> Any:
        """The value at ``{x: [1, 2], t: 0.5}``: exact if the numbers are, else a float."""
        return evaluator(values)(self)

    __call__ = evaluate

    def equals(self, other: Any) -> bool:
        """Whether two polynomials have the same terms."""
        return is_scalar(other) and self.terms == as_polynomial(other).terms

    def to_sympy(self, plain: bool = False) -> Any:
        """A SymPy expression, whose symbols remember their variables.

        With ``plain=True`` they are ordinary ``Symbol(name)``s, distinct within this expression.
        """
        from sosmom.algebra.symbolic import to_expressions

        return to_expressions([self.terms], plain)[0]

    @staticmethod
    def from_sympy(expr: Any, variables: Any = None) -> Polynomial:
        """The polynomial of a SymPy expression.

        Symbols from `to_sympy` return to their variables. Others are looked up in `variables`:
        a mapping from symbols, or variables to match by name. Without it they become new ones.
        """
        from sosmom.algebra.symbolic import from_expression

        if isinstance(variables, Mapping):
            variables = {symbol: as_variable(v) for symbol, v in variables.items()}
        elif variables is not None:
            variables = [as_variable(v) for v in scalars_in(variables)]
        return Polynomial(from_expression(expr, variables))

    __add__, __radd__ = _binary(add), _binary(add, reflected=True)
    __sub__, __rsub__ = _binary(subtract), _binary(subtract, reflected=True)
    __mul__, __rmul__ = _binary(multiply), _binary(multiply, reflected=True)
    __truediv__, __rtruediv__ = _binary(divide), _binary(divide, reflected=True)
    __pow__ = _binary(power)
    __ge__, __le__, __eq__ = _binary(at_least), _binary(at_most), _binary(equal)
    __hash__ = object.__hash__

    def __neg__(self) -> Polynomial:
        return subtract(0, self)

    def __pos__(self) -> Polynomial:
        return self

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduce" and ufunc in (np.add, np.multiply):
            return self
        return self.array_type.apply_ufunc(ufunc, method, inputs, options)

    def __reduce__(self) -> tuple[Any, ...]:
        return Polynomial, (self.terms,)

    def __repr__(self) -> str:
        return display(self.terms)

    def _repr_latex_(self) -> str:
        return typeset.displayed(typeset.polynomial(self.terms))


def is_scalar(value: Any) -> bool:
    return isinstance(value, (Polynomial, Variable)) or is_number(value) or is_sympy(value)


def _not_scalar(value: Any) -> SosmomTypeError:
    if isinstance(value, Quotient):
        remedy = (
            "Only an objective can be one. Multiply through, or add a variable t with t*q == p."
        )
    elif is_sympy(value):
        remedy = "Convert a SymPy expression with Polynomial.from_sympy(expr, variables)."
    elif hasattr(value, "shape") or isinstance(value, (list, tuple)):
        remedy = "Pick one entry, or reduce the array with .sum() or @."
    else:
        remedy = "Build one from PolyVar(...) and numbers."
    return SosmomTypeError(
        f"Expected a polynomial or a number, but got {type(value).__name__}. {remedy}"
    )


def as_polynomial(value: Any) -> Polynomial:
    """A polynomial, a variable, a number or an array with one entry, as a polynomial."""
    if isinstance(value, Polynomial):
        return value
    if isinstance(value, Variable):
        return Polynomial({(value,): 1})
    if is_number(value):
        return Polynomial(sparse.constant(rational(value)))
    if isinstance(value, (np.ndarray, Polynomial.array_type)) and value.size == 1:
        return as_polynomial(value.flat[0])
    raise _not_scalar(value)


def as_variable(value: Any) -> Variable:
    """The variable that a polynomial consists of."""
    polynomial = as_polynomial(value)
    if len(polynomial.terms) == 1:
        ((monomial, coefficient),) = polynomial.terms.items()
        if coefficient == 1 and len(monomial) == 1 and isinstance(monomial[0], Variable):
            return monomial[0]
    raise SosmomValueError(f"{polynomial} is not a variable. Use a PolyVar or an entry of one.")


def scalars_in(value: Any) -> Iterator[Any]:
    """The entries of a scalar, an array or nested iterables of them."""
    if isinstance(value, (np.ndarray, Polynomial.array_type)):
        yield from value.flat
    elif isinstance(value, (str, bytes)) or not hasattr(value, "__iter__"):
        yield value
    else:
        for part in value:
            yield from scalars_in(part)


def _assignment(values: Mapping[Any, Any]) -> dict[int, Any]:
    """A mapping with arrays as keys, spread over single variables."""
    if not isinstance(values, Mapping):
        raise SosmomTypeError("Give the values as a dictionary, such as {x: [1, 2], t: 0.5}.")
    spread: dict[int, Any] = {}
    for key, value in values.items():
        keys = Polynomial.array_type.entries(key)
        images = Polynomial.array_type.entries(value)
        try:
            images = np.broadcast_to(images, keys.shape)
        except ValueError:
            raise SosmomValueError(
                f"Variables of shape {keys.shape} got values of shape {images.shape}. "
                "Give one value for each variable, or one for all."
            ) from None
        spread.update(zip(map(as_variable, keys.flat), images.flat, strict=True))
    return spread


def substitution(images: Mapping[Any, Any], within: Iterable[Polynomial]) -> sparse.Substitution:
    """The substitution, if it can be carried out in all these polynomials."""
    replaced = {v: as_polynomial(p).terms for v, p in _assignment(images).items()}
    require_substitution((p.terms for p in within), replaced)
    return sparse.Substitution(replaced)


def _value(terms: Terms, point: Mapping[int, Any]) -> Any:
    try:
        return sparse.evaluate(terms, point)
    except OverflowError:  # a float met a number beyond its range; the value may yet be within it
        exact = {m: rational(c) for m, c in terms.items()}
        return as_float(
            sparse.evaluate(exact, {v: rational(point[v]) for v in sparse.support(exact)})
        )


def evaluator(values: Mapping[Any, Any]) -> Callable[[Polynomial], Any]:
    """The function that evaluates polynomials at one point."""
    point = {
        variable: float(value) if isinstance(value, (float, np.floating)) else rational(value)
        for variable, value in _assignment(values).items()
    }

    def evaluate(polynomial: Polynomial) -> Any:
        try:
            return _value(polynomial.terms, point)
        except KeyError as error:
            if all(v in point or v.domain == UNKNOWN for v in polynomial.variables):
                return polynomial.subs(values)
            raise SosmomKeyError(
                f"No value for the variable {error.args[0]!r}. Give one, or use subs to replace "
                "only some variables."
            ) from None

    return evaluate
