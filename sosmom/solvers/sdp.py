"""The data of one semidefinite program, and what any solver returns for it.

With y[0] = 1, the two sides are

    moment:  minimise cost·y  such that  F_k(y) ⪰ 0  and  equalities·y = 0,
    SOS:     maximise λ  such that  cost − λ e₀ = Σ F_kᵀ(Z_k) + equalitiesᵀ ν  and  Z_k ⪰ 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

LOOSEST = 5e-8  # ranks and atoms need this small an error, whatever the bound needs


class Block(NamedTuple):
    """F_k(y) is ``(forms @ y)[start + pattern]``.

    A moment matrix repeats each linear form many times. Storing the repetition apart from the
    forms keeps the Schur complement cheap. Blocks of one shape share one `pattern` object.
    """

    pattern: np.ndarray
    start: int


@dataclass(frozen=True)
class Sdp:
    cost: np.ndarray
    forms: csr_array
    blocks: tuple[Block, ...]
    equalities: csr_array

    @property
    def unknowns(self) -> int:
        return len(self.cost) - 1


@dataclass(frozen=True)
class Settings:
    """When to stop. The wanted error is ``max(absolute, relative * |value + offset|)``."""

    absolute: float = 1e-8
    relative: float = 0.0
    offset: float = 0.0
    deadline: float = math.inf  # on the clock of time.monotonic
    memory: float = math.inf
    solver: str = "auto"
    careful: bool = False  # slower linear algebra that loses fewer digits
    boxed: bool = False  # a box will pay for the SOS residual
    progress: Callable[[str], None] | None = None


@dataclass(frozen=True)
class Answer:
    """What a solver believes. Nothing in it is trusted before it is checked.

    With kind "infeasible", `grams` and `multipliers` add up to −e₀. With kind "unbounded",
    `moments` is a direction of descent, or empty.
    """

    kind: Literal["solution", "infeasible", "unbounded", "failed"]
    moments: np.ndarray = field(default_factory=lambda: np.zeros(0))
    grams: Sequence[np.ndarray] = ()
    multipliers: np.ndarray = field(default_factory=lambda: np.zeros(0))
    iterations: int = 0
    stopped: Literal["", "time", "interrupt"] = ""
    detail: str = ""
    earlier: Answer | None = None  # a less accurate iterate, deeper inside the cone
    solver: str = ""  # the one that ran, if any did
