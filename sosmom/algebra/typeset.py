"""Polynomials, arrays and constraints as a notebook shows them: in LaTeX, and short when large."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sosmom.algebra.computed import any_computed
from sosmom.algebra.latex import latex_terms, latex_text
from sosmom.algebra.printing import COMPUTED_DIGITS, namer
from sosmom.algebra.terms import Terms, constant, highest_first, scale

Names = Callable[[Any], str]

_MOST_TERMS, _MOST_IN_ENTRY = 24, 6
_MOST_FACTORS = 12  # different variables in one term
_MOST_ROWS, _MOST_COLUMNS = 12, 6
_MOST_BITS = 160  # of a coefficient that is shown exactly


def displayed(body: str) -> str:
    return rf"$\displaystyle {body}$"


def names_in(polynomials: Iterable[Any]) -> Names:
    return namer(m for p in polynomials for m in p.terms)


def shortened(size: int, most: int) -> list[int | None]:
    """The indices to show. None stands for those that are left out."""
    return [*range(size)] if size <= most else [*range(most - 2), None, size - 1]


def polynomial(terms: Terms, name_of: Names | None = None, most: int = _MOST_TERMS) -> str:
    """What is left out, or rounded though it is exact, is noted."""
    first = heapq.nsmallest(most + 1, terms, key=highest_first)
    first = first if len(first) <= most else first[: most // 2]
    shown = {m: terms[m] for m in first if len(set(m)) <= _MOST_FACTORS}
    computed = any_computed(shown.values())
    long = not computed and any(
        c.numerator.bit_length() + c.denominator.bit_length() > _MOST_BITS for c in shown.values()
    )
    digits = COMPUTED_DIGITS if computed or long else None
    text = latex_terms(shown, name_of or namer(terms), digits)
    notes = ["rounded"] * long
    if len(shown) < len(terms):
        text = rf"{text} + \cdots" if shown else r"\cdots"
        notes.append(f"{len(terms):,} term{'s' * (len(terms) > 1)}")
    return text + (rf"\ \text{{[{', '.join(notes)}]}}" if notes else "")


def _grid(data: np.ndarray, entry: Callable[[Any], str], environment: str) -> str:
    """A matrix, or a vector as a column."""
    table = data.reshape(len(data), -1)
    rows, columns = map(shortened, table.shape, (_MOST_ROWS, _MOST_COLUMNS))

    def cell(i: int | None, j: int | None) -> str:
        if i is None:
            return r"\ddots" if j is None else r"\vdots"
        return r"\cdots" if j is None else entry(table[i, j])

    body = r" \\ ".join(" & ".join(cell(i, j) for j in columns) for i in rows)
    size = r" \times ".join(map(str, data.shape))
    return rf"\begin{{{environment}}} {body} \end{{{environment}}}" + (
        rf"_{{{size}}}" if None in rows + columns else ""
    )


def _matrix(data: np.ndarray, name_of: Names) -> str:
    return _grid(data, lambda p: polynomial(p.terms, name_of, _MOST_IN_ENTRY), "bmatrix")


def _fits(data: np.ndarray) -> bool:
    return data.size > 0 and data.ndim in (1, 2)


def array(data: np.ndarray) -> str | None:
    """None, which a notebook takes to mean plain text, unless it is a vector or a matrix."""
    return displayed(_matrix(data, names_in(data.flat))) if _fits(data) else None


def constraint(c: Any, name_of: Names | None = None) -> str:
    """With the variables on the left and the constant on the right."""
    name_of = name_of or names_in(c.polynomials)
    label = "" if c.name is None else rf"\quad ({latex_text(c.name)})"
    if c.vacuous:
        return rf"0 \le \infty{label}"
    if c.relation == ">>":
        return rf"{_matrix(c.polynomial.entries(c.polynomial), name_of)} \succeq 0{label}"
    left = scale(c.polynomial.terms, -1 if c.flipped else 1)
    right = constant(-left.pop((), 0))
    relation = "=" if c.relation == "==" else r"\le" if c.flipped else r"\ge"
    return f"{polynomial(left, name_of)} {relation} {polynomial(right)}{label}"


def constraints(data: np.ndarray) -> str | None:
    if not _fits(data):
        return None
    name_of = names_in(p for c in data.flat for p in c.polynomials)
    return displayed(_grid(data, lambda c: constraint(c, name_of), "matrix"))
