"""A conic program in standard form, in exact numbers, and what a solver proposes for it.

SOS side:     maximise gain·f  such that  Σ blocks(X) + Σ f_j·free_j = right  and  X ⪰ 0.
Moment side:  minimise right·y  such that  blocks(y) ⪰ 0  and  free_j·y = gain_j.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
from flint import fmpq

from sosmom.programs.linear import Vector


class Table(NamedTuple):
    """Entry (i, j) of a block stands for the vector `entries[pattern[i, j]]`."""

    pattern: np.ndarray
    entries: Sequence[Vector]


@dataclass(frozen=True)
class Standard:
    """Rows of one piece are numbered by rising degree."""

    size: int
    blocks: Sequence[Table]
    free: Sequence[Vector]
    right: Vector
    gain: Sequence[fmpq]
    units: Sequence[Any] = ()  # the user's unknowns are the last free numbers times these

    def without_right(self) -> Standard:
        return replace(self, right={})

    def without_gain(self) -> Standard:
        return replace(self, gain=[fmpq(0)] * len(self.gain))


@dataclass(frozen=True)
class Iterate:
    """Arrays of floats or of decimals. A "direction" is a ray of the SOS side, and a
    "separation" one of the moment side."""

    kind: Literal["solution", "direction", "separation"]
    free: np.ndarray
    grams: Sequence[np.ndarray]
    moments: np.ndarray
    noise: Any  # about how far it is from the end of the path
    settled: bool = False  # it has stopped moving, at a precision beyond that of the data

    @property
    def precise(self) -> bool:
        return isinstance(self.noise, Decimal)

    def towards(self, other: Iterate, share: float) -> Iterate:
        t = type(self.noise)(share)
        return replace(
            self,
            free=self.free * (1 - t) + other.free * t,
            grams=[a * (1 - t) + b * t for a, b in zip(self.grams, other.grams, strict=True)],
            moments=self.moments * (1 - t) + other.moments * t,
        )
