"""The options of `solve`: one table, checked once."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from dataclasses import dataclass, fields
from typing import Any

from sosmom.errors import SosmomTypeError, SosmomValueError
from sosmom.solvers import dispatch

LADDER_SECONDS = 300.0
EXTRA_ORDERS = 7
CHOICES = {
    "side": ("moment", "sos", "both"),
    "basis": ("monomial", "chebyshev"),
    "sparsity": ("auto", "dense", "correlative", "term", "combined"),
}


@dataclass(frozen=True)
class Options:
    order: int | None = None
    side: str = "moment"
    strengthen: bool | None = None
    sparsity: str | None = None
    term_steps: int | None = None
    refine: bool = True
    all_solutions: bool = False
    tol: float = 1e-5
    feastol: float = 1e-6
    rigorous: bool = False
    max_order: int | None = None
    time_limit: float | None = None
    memory_limit: float | None = None
    solver: str = "cvxopt"
    basis: str | None = None
    scale: Any = None
    perturb: bool | float | None = None
    seed: int = 0
    verbose: bool = False

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise SosmomValueError(f"{name}={value!r} is not one of {', '.join(choices)}.")
        if self.solver != "cvxopt":
            dispatch.require(self.solver)
        for name in ("order", "max_order", "term_steps", "seed"):
            value = getattr(self, name)
            if value is not None and not _is(value, numbers.Integral):
                raise SosmomTypeError(f"{name} must be an integer, not {value!r}.")
        for name in ("tol", "time_limit", "memory_limit", "perturb", "term_steps", "seed"):
            value = getattr(self, name)
            if (value is None and name != "tol") or (name == "perturb" and isinstance(value, bool)):
                continue
            if not _is(value, numbers.Real):
                raise SosmomTypeError(f"{name} must be a number, not {value!r}.")
            if not value >= 0 or (name == "tol" and not 0 < value < math.inf):
                raise SosmomValueError(f"{name} must be positive, not {value!r}.")

    @classmethod
    def parse(cls, given: dict[str, Any]) -> Options:
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                close = difflib.get_close_matches(name, known, 1)
                hint = f"Did you mean {close[0]}?" if close else f"It has: {', '.join(known)}."
                raise SosmomTypeError(f"solve has no option {name!r}. {hint}")
        return cls(**given)

    @property
    def strengthens(self) -> bool:
        return self.order is None if self.strengthen is None else bool(self.strengthen)

    @property
    def structure(self) -> str:
        return self.sparsity or ("auto" if self.order is None else "dense")

    @property
    def seconds(self) -> float:
        if self.time_limit is not None:
            return float(self.time_limit)
        return LADDER_SECONDS if self.order is None else math.inf

    @property
    def memory(self) -> float:
        return _physical_memory() / 2 if self.memory_limit is None else float(self.memory_limit)


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _physical_memory() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 8e9
