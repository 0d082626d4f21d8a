"""Results as a notebook shows them: in HTML tables, and short when large."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from sosmom.algebra.typeset import shortened

_MOST_ROWS, _MOST_COLUMNS = 12, 10


def _text(value: Any) -> str:
    """Neither the browser nor MathJax, which notebooks run over HTML, finds markup in this."""
    text = f"{value + 0.0:.10g}" if isinstance(value, (float, complex)) else str(value)
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(text))


def _table(caption: str, head: Sequence[Any], rows: Sequence[Sequence[Any]]) -> str:
    if not rows:
        return ""
    columns = shortened(len(head), _MOST_COLUMNS)

    def line(row: Sequence[Any] | None, tag: str) -> str:
        cells = ("…" if row is None or j is None else _text(row[j]) for j in columns)
        return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

    shown = shortened(len(rows), _MOST_ROWS)
    body = "".join(line(None if i is None else rows[i], "td") for i in shown)
    if None in shown + columns:
        caption += f" ({len(rows):,} × {len(head):,})"
    top = f'<caption style="caption-side: top; white-space: nowrap">{_text(caption)}</caption>'
    return f"<table>{top}<thead>{line(head, 'th')}</thead><tbody>{body}</tbody></table>"


def _report(result: Any, fields: Iterable[str], *tables: str) -> str:
    pairs = [(name, getattr(result, name)) for name in ("status", *fields)]
    pairs[1:1] = [] if getattr(result, "proved", True) else [("proved", "no")]
    summary = "".join(
        f"<tr><th>{name}</th><td>{_text(value)}</td></tr>"
        for name, value in pairs
        if value is not None and not (isinstance(value, float) and math.isinf(value))
    )
    return f"<div><table>{summary}</table><p>{_text(result.message)}</p>{''.join(tables)}</div>"


def _step(step: Any) -> list[Any]:
    counts = [
        f"{n}×{size}" if n > 1 else str(size) for size, n in Counter(step.block_sizes).items()
    ]
    return [
        step.order,
        " + ".join([step.sparsity, *step.added]),
        step.num_moments,
        ", ".join(counts[:4] + ["…"] * (len(counts) > 4)),
        step.bound if math.isfinite(step.bound) else step.outcome,
        " ".join(map(str, step.ranks)),
        f"{step.time:.2f}",
    ]


def of_result(result: Any) -> str:
    points = [s.to_dict() for s in result.solutions or filter(None, [result.best])]
    caption = "All solutions" if result.complete else "Solutions found"
    steps = ["order", "relaxation", "moments", "blocks", "bound", "ranks", "seconds"]
    return _report(
        result,
        ("value", "bound", "order"),
        _table(
            caption if result.solutions else "Best point known",
            list(points[0]) if points else [],
            [list(point.values()) for point in points],
        ),
        _table("Relaxations", steps, [_step(step) for step in result.history]),
    )


def of_program(result: Any, unknowns: Mapping[Any, float]) -> str:
    rows = [(unknown.name, value) for unknown, value in unknowns.items()]
    return _report(result, ("value",), _table("Unknowns", ("name", "value"), rows))


def of_moment_problem(result: Any, measures: Iterable[Any]) -> str:
    masses, atoms = [], []
    for solved in measures:
        name, found = solved.measure.name, solved.atoms is not None
        masses.append((name, solved.mass, len(solved.atoms) if found else "not found"))
        if found:
            head = ["weight", *(variable.name for variable in solved.measure.variables)]
            rows = [[w, *atom] for w, atom in zip(solved.weights, solved.atoms, strict=True)]
            atoms.append(_table(f"Atoms of {name}", head, rows))
    return _report(
        result,
        ("value", "bound", "order"),
        _table("Measures", ("name", "mass", "atoms"), masses),
        *atoms[:_MOST_ROWS],
    )
