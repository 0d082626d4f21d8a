"""Random exact numbers and changes of variables, in which the planted problems are written."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from planted_judge import Case, Point, Truth

from sosmom import Model, PolyArray, Polynomial, PolyVar

EMPTY = Truth(feasible=False)
UNBOUNDED = Truth(unbounded=True)


def optimum(value: Any, points: Iterable[Sequence[Any]] | None) -> Truth:
    return Truth(optimum=Fraction(value), points=None if points is None else list(points))


def roots(points: Iterable[Sequence[Any]]) -> Truth:
    listed = list(points)
    return Truth(points=listed) if listed else EMPTY


class Dice(random.Random):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.multiplies_out = self.coin()

    def coin(self) -> bool:
        return self.random() < 0.5

    def sign(self) -> int:
        return self.choice((-1, 1))

    def positive(self) -> Fraction:
        """A plain number from 1/4 to 9."""
        return Fraction(self.randint(1, 9), self.choice((1, 1, 1, 2, 3, 4)))

    def number(self) -> Fraction:
        return self.sign() * self.positive()

    def numbers(self, count: int) -> list[Fraction]:
        return [self.number() for _ in range(count)]

    def large(self, least: int, most: int) -> int:
        """From 10^least to 10^most, and round half of the time."""
        top = 10 ** self.randint(least + 1, most)
        return self.randint(1, 10) * top // 10 if self.coin() else self.randint(top // 10, top)

    def tiny(self, least: int, most: int) -> Fraction:
        """A digit times 10^−k, for k from least to most."""
        return Fraction(self.randint(1, 9), 10 ** self.randint(least, most))

    def shears(self, size: int) -> list[tuple[int, int, int]]:
        """Steps "add c times row j to row i", which are undone without division."""
        count = self.randint(0, size) if size > 1 else 0
        return [(*self.sample(range(size), 2), self.choice((-2, -1, 1, 2))) for _ in range(count)]

    def written(self, polynomial: Polynomial) -> Polynomial:
        """As it was built, or for half of the seeds multiplied out."""
        return Polynomial(dict(polynomial.terms)) if self.multiplies_out else polynomial


class Frame:
    """A model's variables x, and the coordinates u in which its truth is plain.

    u is x − offset, scaled and sheared. With `PolyVar`'s keywords, such as bounds, it is x itself.
    """

    def __init__(
        self, dice: Dice, size: int, offsets: Sequence[int] | None = None, **declared: Any
    ) -> None:
        self._dice, self.x = dice, list(PolyVar(size, **declared))
        self._offsets = offsets or [0] * size
        plain = bool(declared) or dice.random() < 0.3
        units = (1, 1, 1, 1, 2, 10, 100, Fraction(1, 10))
        self._scales = [1 if plain else dice.choice(units) for _ in range(size)]
        self._shears = [] if plain else dice.shears(size)
        self.u = [(x - o) / s for x, o, s in zip(self.x, self._offsets, self._scales, strict=True)]
        for i, j, factor in self._shears:
            self.u[i] += factor * self.u[j]

    def _reading(self, u: Sequence[Any]) -> Point:
        point = list(map(Fraction, u))
        for i, j, factor in reversed(self._shears):
            point[i] -= factor * point[j]
        return tuple(c * scale for c, scale in zip(point, self._scales, strict=True))

    def case(
        self,
        truth: Truth,
        cost: Polynomial | None = None,
        nonnegative: Sequence[Polynomial] = (),
        zero: Sequence[Polynomial] = (),
        matrices: Sequence[Any] = (),
        all_solutions: bool = False,
    ) -> Case:
        """The truth is that of minimising `cost`, in u. Some cases maximise its negative."""
        dice, model = self._dice, Model()
        sign = 0 if cost is None else dice.choice((1, 1, 1, -1))
        objective = None if cost is None else dice.written(sign * cost)
        if sign:
            (model.minimize if sign > 0 else model.maximize)(objective)
        model.declare(self.x)
        model.subject_to(dice.written(p) >= 0 for p in nonnegative)
        model.subject_to(dice.written(p) == 0 for p in zero)
        model.subject_to(PolyArray(matrix) >> 0 for matrix in matrices)
        if truth.optimum is not None:
            truth = replace(truth, optimum=sign * truth.optimum)
        if truth.points is not None:
            truth = replace(truth, points=sorted(set(map(self._reading, truth.points))))
        solve = partial(model.solve, all_solutions=all_solutions)
        offsets = dict(zip(self.x, self._offsets, strict=True))
        return Case(
            solve, truth, str(model), sign, all_solutions, offsets, objective, nonnegative, zero
        )
