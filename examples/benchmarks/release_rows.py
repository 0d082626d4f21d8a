"""The rows that release.py solves, and whether an answer agrees with a row's reference."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from common import PROBLEMS

GROUPS = ("paper", "more", "library", "sparse")
LIBRARY_SECONDS = 20
TOL = 1e-5  # the default tol
PUBLISHED_DIGITS = 1e-6  # a reference is itself a rounded result of another solver


class Answer(NamedTuple):
    status: str
    seconds: float
    value: float | None = None
    bound: float | None = None
    complete: bool = False
    solutions: int = 0
    proved: bool = False

    @property
    def decided(self) -> bool:
        return self.status in ("optimal", "feasible", "infeasible", "unbounded")


@dataclass(frozen=True)
class Row:
    group: str
    name: str
    source: str | tuple[str, int, bool]
    """A file, or the function, size and balls of `families.build`."""
    options: dict[str, Any] = field(default_factory=dict)
    sign: int = 1
    feasible: bool | None = True
    """None where the reference does not say."""
    attained: float | None = None
    """The best known value, which no bound may pass."""
    optimal: bool = False
    """Whether no value may pass it either."""
    solutions: int | None = None
    """How many there are, if the reference lists them all."""

    @property
    def key(self) -> str:
        return f"{self.group}/{self.name}"

    def disagreements(self, answer: Answer) -> list[str]:
        found = []
        if self.feasible is not None and answer.decided:
            wrong = self.feasible == (answer.status == "infeasible")
            found += ["status"] * (wrong or answer.status == "unbounded")
        if self.attained is not None:
            size = max(1, abs(self.attained))
            if answer.value is not None:
                excess = self.sign * (answer.value - self.attained) / size
                too_good = self.optimal and excess < -TOL - PUBLISHED_DIGITS
                too_bad = answer.status == "optimal" and excess > TOL + PUBLISHED_DIGITS
                found += ["value"] * (too_good or too_bad)
            if answer.bound is not None:
                beyond = self.sign * (answer.bound - self.attained) / size
                found += ["bound"] * (beyond > PUBLISHED_DIGITS or math.isnan(beyond))
        if answer.complete and self.solutions not in (None, answer.solutions):
            found.append("complete")
        return found


def rows_of(group: str, corpus: Path, small: bool) -> Iterator[Row]:
    if group == "sparse":
        yield from _sparse(small)
        return
    folders = {
        "paper": [PROBLEMS / kind for kind in ("continuous", "discrete", "systems")],
        "more": [corpus / "more" / kind for kind in ("pop", "systems")],
        "library": [corpus / "library" / kind for kind in ("minlplib", "boxqp", "maxcut", "dense")],
    }
    for folder in folders[group]:
        for name, entry in json.loads((folder / "reference.json").read_text("utf-8")).items():
            if group != "library" or entry["release"]["solved"]:
                files = (folder / f"{name}{suffix}" for suffix in (".pop", ".phc", ".gms"))
                yield Row(group, name, str(next(filter(Path.exists, files))), **_known(entry))


def _known(entry: dict[str, Any]) -> dict[str, Any]:
    if "real_solutions" in entry:
        count, complete = len(entry["real_solutions"]), entry["complete"]
        feasible = bool(count) if count or complete else None
        return {"feasible": feasible, "solutions": count if complete else None}
    sign = -1 if entry["sense"] == "max" else 1
    if "optimum" in entry:
        count = len(entry["minimizers"]) if entry["minimizers_complete"] else None
        return {"sign": sign, "attained": entry["optimum"], "optimal": True, "solutions": count}
    return {
        "options": {"time_limit": LIBRARY_SECONDS},
        "sign": sign,
        "feasible": not entry.get("infeasible"),
        "attained": entry["best"],
        "optimal": bool(entry["proven"]),
    }


def _sparse(small: bool) -> Iterator[Row]:
    """The published bounds on balls have five digits, too few to judge by."""
    from scale import PUBLISHED

    for function, balls, _, sizes in PUBLISHED:
        optimum = None if balls else {"rosenbrock": 1, "broyden_banded": 0}[function]
        for size in sizes:
            if size <= 100 or not small:
                name = f"{function}{'_balls' * balls}_{size}"
                yield Row("sparse", name, (function, size, balls), attained=optimum, optimal=True)
