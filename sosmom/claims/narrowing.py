"""Narrows a box on the columns of a lifting, in doubles whose rounding errors are all paid for.

A box is a vector of upper bounds: on each column, and then on the negative of each. The rows are
the lifting's, and then four for each product z = a·b: a bound on a times a bound on b.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosmom.claims.kinds import require
from sosmom.claims.lifting import LARGEST, SMALLEST, Cut, Lifting

_EPS = 2.0**-52  # twice the relative error of one operation
_ROUNDINGS = 8  # in one term, at most, before it is added to the others
_UNDERFLOW = 1e-280
_WORTH = 0.05  # of its range, that a real column must gain. Any rule would be right
SIDES = ((1, 1), (0, 0), (1, 0), (0, 1))  # of the bounds on a and b; 1 is the lower one


class Narrowed(NamedTuple):
    """Candidate k says that entry `places[k]` of the box is at most `values[k]`."""

    places: np.ndarray
    values: np.ndarray
    rows: np.ndarray  # where each came from; ~k stands for the range of product k
    refuted: int | None  # a row that cannot hold
    bound: float = -np.inf  # on the cost


def outwards(bounds: np.ndarray) -> np.ndarray:
    """Upper bounds that are no lower, and are zero, infinite or of a moderate size."""
    bounds = np.where(np.abs(bounds) < SMALLEST, SMALLEST * (bounds > 0), bounds)
    return np.where(bounds < LARGEST, np.maximum(bounds, -LARGEST), np.inf)


class Narrowing:
    def __init__(self, lifting: Lifting) -> None:
        self.lifting, size, (z, a, b) = lifting, lifting.size, lifting.triples
        self.fixed = len(lifting.forms)
        self.count = self.fixed + 4 * len(z)
        sides = np.repeat(SIDES, len(z), axis=0).T
        self.factors = np.array([np.tile(a, 4), np.tile(b, 4)]) + size * sides
        """The places in the box of the two bounds behind each row of a product."""
        self._signs, self._square = 1.0 - 2 * sides, np.tile(a == b, 4)
        own = np.arange(self.fixed, self.count)
        self.rows = np.concatenate([lifting.rows, np.tile(own, 4)])
        self.columns = np.concatenate([lifting.columns, *(np.tile(k, 4) for k in (z, a, b, 0 * z))])
        self._errors = (np.bincount(self.rows, minlength=self.count) + _ROUNDINGS) * _EPS
        self._integral, self._spin = np.tile(lifting.integral, 2), np.tile(lifting.spin, 2)

    def values(self, box: np.ndarray) -> np.ndarray:
        """The entries of the rows. (p − s·a)(q − t·b) is st·z − sq·a − tp·b + pq."""
        ends = box[self.factors]
        known = np.isfinite(ends).all(axis=0)
        (p, q), (s, t) = np.where(known, ends, 0.0), self._signs
        first, second = -s * q, -t * p
        moved = second * self._square  # for a square, the two are one entry
        return np.concatenate(
            [self.lifting.values, s * t * known, first + moved, second - moved, p * q]
        )

    def _ranges(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Upper bounds on each product and on its negative, from the corners."""
        (z, a, b), size = self.lifting.triples, self.lifting.size
        corners = (box[self.factors].prod(axis=0) * self._signs.prod(axis=0)).reshape(4, -1)
        high, low = corners.max(axis=0), corners.min(axis=0)
        apart = np.minimum(np.minimum(box[a], box[a + size]), 0) ** 2
        values = np.concatenate([high, np.where(a == b, -apart, -low)])
        known = np.concatenate([finite := np.isfinite(corners).all(axis=0), finite | (a == b)])
        return np.concatenate([z, z + size]), np.where(
            known, values + _EPS * np.abs(values), np.inf
        )

    def by_rows(self, box: np.ndarray, cutoff: float) -> Narrowed:
        """What each row says by itself, where the cost is at most the cutoff."""
        size, values = self.lifting.size, self.values(box)
        used = np.flatnonzero(values)
        rows, columns, values = self.rows[used], self.columns[used], values[used]
        falling, sizes = values < 0, np.abs(values)
        tops = sizes * box[columns + size * falling]
        endless = np.isinf(tops)
        tops[endless] = 0
        totals, mass, missing = (
            np.bincount(rows, x, self.count) for x in (tops, np.abs(tops), endless)
        )
        totals[0], mass[0] = totals[0] + cutoff, mass[0] + abs(cutoff)
        totals += self._errors * mass + _UNDERFLOW
        refuted = np.flatnonzero((totals < 0) & (missing == 0))
        limits = np.where(missing[rows] == endless, (totals[rows] - tops) / sizes, np.inf)
        places, ranges = self._ranges(box)
        return Narrowed(
            np.concatenate([columns + size * ~falling, places]),
            np.concatenate([limits, ranges]),
            np.concatenate([rows, ~np.tile(np.arange(len(places) // 2), 2)]),
            int(refuted[0]) if len(refuted) else None,
        )

    def by_sum(
        self, box: np.ndarray, cutoff: float, weights: np.ndarray, cuts: Sequence[Cut]
    ) -> Narrowed:
        """What the weighted sum of the rows, and then of the cuts, says."""
        size, count = self.lifting.size, self.count
        require(len(weights) == count + len(cuts), "the weights do not fit")
        require(
            np.all((weights == 0) | (weights > SMALLEST) & (weights < LARGEST)), "a weight is off"
        )
        columns = np.concatenate([self.columns, *(cut.columns for cut in cuts)])
        shares = (cut.values * w for cut, w in zip(cuts, weights[count:].tolist(), strict=True))
        parts = np.concatenate([self.values(box) * weights[self.rows], *shares])
        row, mass, counts = (
            np.bincount(columns, x, size) for x in (parts, np.abs(parts), parts != 0)
        )
        doubt = (counts + _ROUNDINGS) * _EPS * mass
        slopes = np.array([row - doubt, row + doubt])
        corners = np.concatenate([slopes * box[:size], slopes * -box[size:]])
        tops = np.where(np.isnan(corners), 0, corners).max(axis=0)  # a slope of 0 times no bound
        endless = np.isinf(tops)
        tops[endless] = 0
        room = weights[0] * cutoff if weights[0] else 0.0
        error = (size + _ROUNDINGS) * _EPS
        top = tops.sum() + error * np.abs(tops).sum() + _UNDERFLOW
        bound = -top / weights[0] if weights[0] and not endless.any() else -np.inf
        total = top + room + error * abs(room)
        places = np.flatnonzero((np.abs(row) > 2 * doubt) & (endless.sum() == endless))
        limits = ((total - tops[places]) / np.abs(slopes[:, places])).max(axis=0)
        places += size * (row[places] > 0)
        return Narrowed(
            places, limits, 0 * places, 0 if total < 0 and not endless.any() else None, bound
        )

    def rounded(self, box: np.ndarray) -> np.ndarray:
        box = np.where(self._integral, np.floor(box), box)
        return np.where(self._spin & (box == 0), -1.0, box)

    @np.errstate(all="ignore")
    def apply(self, box: np.ndarray, found: Narrowed) -> np.ndarray:
        """The box with those of the candidates that are worth it."""
        better = np.flatnonzero(found.values < box[found.places])
        new, opposite = box.copy(), np.roll(box, self.lifting.size)
        np.minimum.at(new, found.places[better], outwards(found.values[better]))
        new = self.rounded(new)
        width = np.minimum(box + opposite, np.abs(box) * 1e3 + 1e3)
        least = np.maximum(_WORTH * width, 1e-9 * np.abs(box) + 1e-12)
        return np.where((box - new > least) | np.isinf(box) | self._integral, new, box)
