"""A model as a notebook shows it: in LaTeX, and short when large."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from sosmom.algebra import typeset
from sosmom.algebra.constraint import Constraint
from sosmom.algebra.latex import latex_name
from sosmom.algebra.printing import whole_names, written_names
from sosmom.algebra.terms import constant
from sosmom.algebra.variable import Part, Variable

_MOST_CONSTRAINTS, _MOST_DOMAINS, _MOST_NAMES = 12, 6, 6
_SETS = {"real": r"\mathbb{R}", "integer": r"\mathbb{Z}", "binary": r"\{0, 1\}"}


def _domain(variable: Variable) -> str:
    if isinstance(variable, Part):
        return r"\mathbb{C}"
    values = _SETS.get(variable.domain, r"\{-1, 1\}")
    if variable.lower is None and variable.upper is None:
        return values
    low, high = (
        None if end is None else typeset.polynomial(constant(end))
        for end in (variable.lower, variable.upper)
    )
    interval = (f"[{low}, " if low else r"(-\infty, ") + (f"{high}]" if high else r"\infty)")
    return interval if variable.domain == "real" else rf"{values} \cap {interval}"


def _list(names: Sequence[str]) -> str:
    shown = typeset.shortened(len(names), _MOST_NAMES)
    return ", ".join(r"\dots" if i is None else latex_name(names[i]) for i in shown)


def _section(title: str, lines: list[str], total: int, noun: str) -> list[tuple[str, str]]:
    if total > len(lines):
        lines = [*lines, rf"\vdots \quad \text{{[{total:,} {noun} in all]}}"]
    return [("" if k else rf"\text{{{title}}}", line) for k, line in enumerate(lines)]


def model(
    sense: str, objective: Any, constraints: Sequence[Constraint], variables: Sequence[Variable]
) -> str | None:
    """None for a model with nothing in it."""
    name_of = dict(zip(variables, written_names(variables), strict=True)).__getitem__
    whole = dict(zip(variables, whole_names(variables), strict=True))
    variables = [v for v in variables if not (isinstance(v, Part) and v % 2)]
    rows = []
    if objective is not None:
        goal = typeset.polynomial(objective.terms, name_of)
        rows.append((rf"\text{{{sense}}}", goal))
    real = [c for c in constraints if not c.vacuous]
    lines = [typeset.constraint(c, name_of) for c in real[:_MOST_CONSTRAINTS]]
    rows += _section("subject to" if rows else "solve", lines, len(real), "constraints")
    runs = [list(run) for _, run in groupby(variables, _domain)]
    lines = [
        rf"{_list([whole[v] for v in run])} \in {_domain(run[0])}" for run in runs[:_MOST_DOMAINS]
    ]
    rows += _section("over", lines, len(variables) * (len(runs) > len(lines)), "variables")
    body = r" \\[4pt] ".join(f"{title} & {line}" for title, line in rows)
    return typeset.displayed(rf"\begin{{array}}{{ll}} {body} \end{{array}}") if rows else None
