"""An exact proof as data: a statement, and sums of squares that add up to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from sosmom.algebra.terms import Terms


class Squares(NamedTuple):
    """(Π nonnegative[i] for i in factors) · Σ weight·root²."""

    factors: tuple[Any, ...]
    squares: list[tuple[Any, Terms]]


@dataclass
class Combination:
    """A polynomial that is plainly nonnegative on the feasible set."""

    sos: list[Squares] = field(default_factory=list)
    ideal: list[tuple[Any, Terms]] = field(default_factory=list)  # (equality, multiplier)


@dataclass(frozen=True)
class Document:
    variables: tuple[str, ...]
    sense: str
    objective: Terms
    nonnegative: list[Terms]
    zero: list[Terms]
    lemmas: list[tuple[Terms, Combination]]
    bound: Fraction
    power: int
    proof: Combination
