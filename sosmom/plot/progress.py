"""The bound of each relaxation, or of a tree over time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sosmom.errors import SosmomTypeError, SosmomValueError
from sosmom.plot.canvas import BLUE, GREY, RED, axes
from sosmom.result import Result, Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _tick(step: Step) -> str:
    order = f"{step.order}{'+' * bool(step.added)}"
    return order if step.sparsity == "dense" else f"{order}\n{step.sparsity}"


def _fault(step: Step, sign: int, cost: float) -> str:
    """Why a step has no bound to draw, if it has none. `cost` is that of a feasible point."""
    if not math.isfinite(step.bound):
        return "no bound" if step.outcome in ("solved", "unbounded") else step.outcome
    return "refuted" if sign * step.bound > cost + 1e-5 * max(1, abs(cost)) else ""


def _over_time(result: Result, ax: Axes) -> Axes:
    seconds, *lines = np.where(np.isfinite(result.timeline), result.timeline, np.nan).T
    for line, color, label in zip(lines, (BLUE, RED), ("bound", "best value found"), strict=True):
        ax.plot(seconds, line, ".-", color=color, label=label, drawstyle="steps-post")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel=f"seconds, for {result.nodes:,} nodes", ylabel="objective", xlim=(0, None))
    ax.legend()
    return ax


def bounds(results: Result | Iterable[Result], ax: Axes | None = None) -> Axes:
    """Draw the bound of each relaxation that was tried, and the best value found.

    For one result with a tree, draw both over time.

    Args:
        results: One result, or several of one model, such as one for each order.
        ax: The axes to draw on, which are returned; by default those of a new figure.
    """
    given = list(results) if isinstance(results, Iterable) else [results]
    if not given or not all(isinstance(r, Result) for r in given):
        raise SosmomTypeError("Give a result of Model.solve, or a list of them.")
    points = [r.best for r in given if r.best]
    if any(point.value is None for point in points):
        raise SosmomValueError("A system has no objective, so there are no bounds to draw.")
    if len(given) == 1 and given[0].nodes:
        return _over_time(given[0], axes(ax))
    steps = [step for r in given for step in r.history]
    if not steps:
        raise SosmomValueError("No relaxation was solved, so there are no bounds to draw.")
    sign = points[0]._problem.sign if points else 0
    cost = min((sign * r.value for r in given if r.value is not None), default=math.inf)
    notes = [_fault(step, sign, cost) for step in steps]
    heights = [math.nan if note else step.bound for step, note in zip(steps, notes, strict=True)]
    ax = axes(ax)
    ax.plot(heights, "o-", color=BLUE, label="bound")
    for k, note in enumerate(notes):
        if note:
            ax.text(k, 0.05, note, color=GREY, ha="center", transform=ax.get_xaxis_transform())
    if points:
        value = sign * cost
        ax.axhline(value, color=RED, linestyle="--", linewidth=1, label="best value found")
        # Do not magnify the solver's last digits into a gap.
        room = 1e-3 * max(1, abs(value))
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, value - room), max(high, value + room))
    elif all(map(math.isnan, heights)):
        ax.set_yticks([])
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xticks(range(len(steps)), [_tick(step) for step in steps])
    strengthened = any(step.added for step in steps)
    ax.set(xlim=(-0.5, len(steps) - 0.5), ylabel="objective")
    ax.set_xlabel("order" + " (+ strengthened)" * strengthened)
    ax.legend()
    return ax
