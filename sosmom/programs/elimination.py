"""Exact Gaussian elimination on the sparse rows of a large system. It leaves a dense one."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence

from flint import fmpq

from sosmom.budget import checkpoint

Vector = dict[int, fmpq]

_LEFT = 40  # rows, which dense elimination does better
_THRESHOLD = 0.05  # of a pivot, beside the largest of its row
_MOST_FILL = 20_000  # of one step


class Elimination:
    """Σ weight·column = target, where a weight should be small beside its column's room."""

    def __init__(self, columns: Sequence[Vector], rooms: Sequence[float], target: Vector) -> None:
        self.columns, self.target = [dict(column) for column in columns], dict(target)
        self._rows: dict[int, Vector] = defaultdict(dict)
        self._steps: list[tuple[int, Vector, fmpq]] = []
        for j, column in enumerate(columns):
            for i, value in column.items():
                self._rows[i][j] = value
        waiting = sorted((len(row), i) for i, row in self._rows.items())
        while waiting and len(self._rows) > _LEFT:
            checkpoint()
            length, i = heapq.heappop(waiting)
            if length and length == len(row := self._rows.get(i, {})):
                sizes = {j: abs(float(value)) * rooms[j] for j, value in row.items()}
                least = _THRESHOLD * max(sizes.values())
                j = min(
                    (j for j in row if sizes[j] >= least),
                    key=lambda j: (len(self.columns[j]), -sizes[j]),
                )
                if length * (len(self.columns[j]) - 1) <= _MOST_FILL:
                    for k in self._pivot(i, j):
                        heapq.heappush(waiting, (len(self._rows[k]), k))

    def _pivot(self, i: int, j: int) -> list[int]:
        """Returns the rows that changed."""
        row, right = self._rows.pop(i), self.target.pop(i, fmpq(0))
        self._steps.append((j, row, right))
        for k in row:
            del self.columns[k][i]
        changed = list(self.columns[j])
        for other in changed:
            line = self._rows[other]
            factor = line[j] / row[j]
            self.target[other] = self.target.get(other, 0) - factor * right
            for k, value in row.items():
                if new := line.get(k, 0) - factor * value:
                    line[k] = self.columns[k][other] = new
                elif k in line:
                    del line[k], self.columns[k][other]
        return changed

    def completed(self, weights: Mapping[int, fmpq]) -> Vector:
        """From the weights for what is left."""
        found = dict(weights)
        for j, row, right in reversed(self._steps):
            rest = right - sum(value * found[k] for k, value in row.items() if k in found)
            if rest:
                found[j] = rest / row[j]
        return found
