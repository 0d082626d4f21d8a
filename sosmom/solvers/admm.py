"""A first-order method for moment matrices with many linear rows, which starts where it stopped.

It is the alternating direction method of multipliers. An iteration takes one eigendecomposition
of each matrix and a few steps of conjugate gradients, and there is no Schur complement.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

_RELAXATION = 1.6
_GRADIENT_STEPS = 3
_ROW_LENGTH = 1.5  # to which rows are scaled, beside the entries of the matrices
_BALANCE = 0.25
_REVIEW = 20  # iterations between looks at the bound and at the penalty


class Multipliers(NamedTuple):
    """cost − value = Σ ⟨gram, matrix⟩ + rows·weights, but for a residual on the diagonals.

    If no entry of a diagonal is above 1, the cost is at least `bound`.
    """

    grams: list[np.ndarray]
    weights: np.ndarray
    bound: float


class Admm:
    """Minimises cost·y, where y[0] = 1 and y[pattern] is semidefinite for each pattern.

    Every moment is in some pattern. The state is the moments, and one vector that holds the
    matrices and the rows together with their multipliers.
    """

    def __init__(self, cost: np.ndarray, patterns: Sequence[np.ndarray]) -> None:
        self.cost, self._patterns = cost, patterns
        self._index = np.concatenate([pattern.ravel() for pattern in patterns])
        self._counts = np.bincount(self._index, minlength=len(cost)).astype(float)
        self.moments = np.append(1.0, np.zeros(len(cost) - 1))
        self.matrices = self.moments[self._index]
        self.penalty = float(np.linalg.norm(cost[1:]) / len(self._index) ** 0.5) or 1.0
        self.iterations = 0
        self.set_rows(sp.csr_array((0, len(cost))), np.zeros(0, bool))

    def set_rows(
        self, rows: sp.csr_array, equal: np.ndarray, state: np.ndarray | None = None
    ) -> None:
        """They are zero where `equal`, else nonnegative. The first take `state` as their own."""
        lengths = np.sqrt((rows[:, 1:] ** 2).sum(axis=1))
        self._factors = _ROW_LENGTH / np.where(lengths > 0, lengths, 1)
        self._rows = sp.csr_array(sp.diags_array(self._factors) @ rows)
        self._columns, self._equal = sp.csr_array(self._rows.T), equal
        self._diagonal = self._counts + (self._columns**2).sum(axis=1)
        self._diagonal[0] = np.inf  # that moment stays as it is
        self.row_state = np.maximum(self._rows @ self.moments, 0) * ~equal
        if state is not None:
            self.row_state[: len(state)] = state

    def _blocks(self, flat: np.ndarray) -> list[np.ndarray]:
        parts = np.split(flat, np.cumsum([pattern.size for pattern in self._patterns])[:-1])
        return [part.reshape(p.shape) for part, p in zip(parts, self._patterns, strict=True)]

    def _projections(self) -> tuple[np.ndarray, np.ndarray]:
        inside = []
        for matrix in self._blocks(self.matrices):
            values, vectors = np.linalg.eigh(matrix)
            roots = vectors[:, values > 0] * np.sqrt(values[values > 0])
            inside.append((roots @ roots.T).ravel())
        return np.concatenate(inside), np.maximum(self.row_state, 0) * ~self._equal

    def _fit(self, matrices: np.ndarray, rows: np.ndarray) -> None:
        """Move the moments towards the least of cost/penalty + half the squared distances."""
        y = self.moments
        rest = np.bincount(self._index, matrices, len(y)) - self._counts * y
        rest += self._columns @ (rows - self._rows @ y) - self.cost / self.penalty
        direction = rest / self._diagonal
        size = rest @ direction
        for _ in range(_GRADIENT_STEPS):
            if not size > 1e-30:
                return
            image = self._counts * direction + self._columns @ (self._rows @ direction)
            length = size / (direction @ image)
            y += length * direction
            rest -= length * image
            scaled = rest / self._diagonal
            previous, size = size, rest @ scaled
            direction = scaled + size / previous * direction

    def _multipliers(self, inside: np.ndarray, slack: np.ndarray) -> Multipliers:
        """The Gram matrices take the residual in, and are then lifted to be semidefinite."""
        flat, weights = (
            self.penalty * (inside - self.matrices),
            self.penalty * (slack - self.row_state),
        )
        rest = self.cost - self._columns @ weights - np.bincount(self._index, flat, len(self.cost))
        bound, rest[0] = rest[0], 0
        grams = self._blocks(flat + (rest / np.maximum(self._counts, 1))[self._index])
        for gram in grams:
            lift = 1e-14 * np.abs(gram).sum(axis=1).max() - np.linalg.eigvalsh(gram)[0]
            np.einsum("ii->i", gram)[:] += lift
            bound -= len(gram) * lift if lift > 0 else 0.0
            np.einsum("ii->i", gram)[:] -= min(lift, 0.0)
        return Multipliers(grams, weights * self._factors, float(bound))

    def _balance(self, inside: np.ndarray, slack: np.ndarray) -> None:
        """A good penalty is a part of the size of the multipliers over that of the moments."""
        sizes = np.linalg.norm(inside - self.matrices), np.linalg.norm(inside)
        factor = float(np.clip(_BALANCE * sizes[0] / sizes[1], 0.5, 2.0) ** 0.5)
        self.matrices = inside + (self.matrices - inside) / factor
        self.row_state = slack + (self.row_state - slack) / factor
        self.penalty *= factor

    def run(self, most: int, error: float, enough: float, deadline: float) -> Multipliers:
        """The best of at most so many iterations.

        It stops once the bound is within `error` of the moments' value, or reaches `enough`.
        """
        best, (inside, slack) = None, self._projections()
        while True:
            for _ in range(_REVIEW):
                self._fit(2 * inside - self.matrices, 2 * slack - self.row_state)
                self.matrices += _RELAXATION * (self.moments[self._index] - inside)
                self.row_state += _RELAXATION * (self._rows @ self.moments - slack)
                inside, slack = self._projections()
            self.iterations, most = self.iterations + _REVIEW, most - _REVIEW
            found = self._multipliers(inside, slack)
            best = found if best is None or found.bound > best.bound else best
            near = abs(self.cost @ self.moments - best.bound) <= error
            if near or most <= 0 or best.bound >= enough or time.monotonic() > deadline:
                return best
            self._balance(inside, slack)
