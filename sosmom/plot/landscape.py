"""A problem in one or two variables: its objective, feasible set and optimisers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sosmom.algebra.printing import written_names
from sosmom.errors import SosmomTypeError, SosmomValueError
from sosmom.modeling.base import ModelBase
from sosmom.plot.canvas import BLUE, GREY, RED, axes, label
from sosmom.plot.sampling import Sampler, evaluate
from sosmom.plot.window import find_window, given_window
from sosmom.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ON_A_LINE, _ON_A_SIDE = 1201, 201
_SHADE = "#cfe3f5"
_FEASIBLE: dict[str, Any] = {"color": BLUE, "label": "feasible"}


def _along(sampler: Sampler, i: int, samples: np.ndarray, other: int) -> tuple[np.ndarray, str]:
    """The feasible values of variable i, with NaN in the gaps, and how to draw them."""
    if not sampler.discrete(i) and (roots := sampler.roots(i, other)) is not None:
        return roots, "o"
    if not sampler.discrete(i) and (roots := sampler.crossings(i, samples, other)) is not None:
        return roots, "o"
    feasible = sampler.feasible([samples, other] if i == 0 else [other, samples])
    if not feasible.any():  # Matplotlib 3.7 fails on a long line of nothing but gaps
        return samples[:0], "-"
    return np.where(feasible, samples, np.nan), "o" if sampler.discrete(i) else "-"


def _line(ax: Axes, sampler: Sampler, window: np.ndarray, marked: np.ndarray) -> None:
    def heights(xs: np.ndarray) -> np.ndarray:
        ys = sampler.objective([np.nan_to_num(xs, nan=window[0, 0])])
        return np.where(np.isnan(xs), np.nan, ys)

    def curve(xs: np.ndarray) -> np.ndarray:
        """Broken at poles."""
        signs = np.sign(sampler.denominator([np.nan_to_num(xs, nan=window[0, 0])]))
        return np.where(np.diff(signs, prepend=signs[:1]) != 0, np.nan, heights(xs))

    everywhere = np.linspace(window[0, 0], window[0, 1], _ON_A_LINE)
    ax.plot(everywhere, whole := curve(everywhere), color=GREY, linewidth=1)
    xs, style = _along(sampler, 0, sampler.axis(0, window[0], _ON_A_LINE), 0)
    ys = curve(xs) if style == "-" else heights(xs)
    ax.plot(xs, ys, style, linewidth=2, **_FEASIBLE)
    if sampler.problem.sense == "feasibility":
        ax.set_yticks([])
        return
    # Fit the feasible part: outside it, and near a pole, the objective can dwarf it.
    shown = ys if np.isfinite(ys).sum() > 1 and np.nanmax(ys) > np.nanmin(ys) else whole
    poles = bool(np.ptp(sampler.denominator([everywhere])) > 0)
    ends = [*np.nanpercentile(shown, [3, 97] if poles else [0, 100]), *heights(marked[:, 0])]
    room = 0.25 * (np.ptp(ends) or 1)
    ax.set(ylim=(min(ends) - room / 2, max(ends) + room), ylabel="objective")


def _levels(ax: Axes, sampler: Sampler, xs: np.ndarray, ys: np.ndarray) -> None:
    """Level curves of the objective, with about equal areas between them."""
    grid = [xs, ys[:, None]]
    values, signs = sampler.objective(grid), np.sign(sampler.denominator(grid))
    for axis in (0, 1):
        values[np.diff(signs, axis=axis, prepend=signs.take([0], axis)) != 0] = np.nan
    levels = np.unique(np.nanquantile(values, [0.01, 0.05, *np.linspace(0.12, 0.92, 8)]))
    if len(levels) > 1:
        places = -np.floor(np.log10(np.gradient(levels) / 2)).astype(int)
        levels = np.unique([round(c, k) + 0.0 for c, k in zip(levels, places, strict=True)])
        lines = ax.contour(xs, ys, values, levels, colors=GREY, linewidths=0.6, linestyles="-")
        ax.clabel(lines, fmt="%g", fontsize="x-small", colors="#555555")


def _zero_set(ax: Axes, xs: np.ndarray, ys: np.ndarray, values: Any, **style: Any) -> None:
    if np.nanmin(values, initial=0) < 0 < np.nanmax(values, initial=0):
        ax.contour(xs, ys, values, [0], **style)


def _region(ax: Axes, sampler: Sampler, xs: np.ndarray, ys: np.ndarray) -> None:
    grid = [xs, ys[:, None]]
    margins = [g / (np.median(np.abs(g)) or 1) for g in sampler.margins(grid)]
    least = np.min(margins, axis=0) if margins else np.ones((len(ys), len(xs)))
    if margins and least.max() > 0:
        ax.contourf(xs, ys, least, [0, 2 * least.max()], colors=[_SHADE], zorder=0)
        ax.fill([], [], color=_SHADE, label="inequalities hold" if sampler.curves else "feasible")
    for g in margins:
        _zero_set(ax, xs, ys, g, colors=BLUE, linewidths=0.7, linestyles=":")
    if not sampler.curves:
        _zero_set(ax, xs, ys, least, colors=BLUE, linewidths=1.2)
    for k, terms in enumerate(sampler.curves):
        values, alone = evaluate(terms, grid), len(sampler.curves) == 1
        colour = BLUE if alone else f"C{(0, 1, 2, 4, 5)[k % 5]}"
        _zero_set(ax, xs, ys, values, colors=colour, linewidths=0.7)
        _zero_set(ax, xs, ys, np.where(least >= 0, values, np.nan), colors=colour, linewidths=2.5)
        ax.plot([], [], color=colour, lw=2.5, label="feasible" if alone else f"equality {k + 1}")


def _plane(ax: Axes, sampler: Sampler, window: np.ndarray) -> None:
    xs, ys = (np.linspace(low, high, _ON_A_SIDE) for low, high in window)
    _levels(ax, sampler, xs, ys)
    if not (sampler.discrete(0) or sampler.discrete(1)):
        _region(ax, sampler, xs, ys)
        return
    i = 0 if sampler.discrete(1) else 1  # runs along the lines on which the other is fixed
    samples = sampler.axis(i, window[i], _ON_A_SIDE)
    fixed = sampler.axis(1 - i, window[1 - i], 0)
    for other in fixed:
        free, style = _along(sampler, i, samples, int(other))
        point = [free, np.full(len(free), other)][:: 1 - 2 * i]
        ax.plot(*point, style, linewidth=2.5, markersize=min(6, 150 / len(fixed)), **_FEASIBLE)


def problem(
    model: ModelBase, result: Result | None = None, ax: Axes | None = None, *, limits: Any = None
) -> Axes:
    """Draw a model in one or two variables: its objective and its feasible set.

    The set is sampled on a grid, so a part that is thinner than a cell can be missed.

    Args:
        model: The model. Its first variable runs across.
        result: Of this model. Its solutions, or else its best point, are marked.
        ax: The axes to draw on, which are returned; by default those of a new figure.
        limits: ``(low, high)``, or one such pair for each variable. By default the picture
            takes in the marked points, and the feasible set as far as that is bounded.
    """
    if not isinstance(model, ModelBase) or not isinstance(result, (Result, type(None))):
        raise SosmomTypeError("Give a model and then its result, as in plot.problem(m, r, ax=ax).")
    frozen = model._freeze()
    if (size := len(frozen.names)) not in (1, 2):
        raise SosmomValueError(
            f"Only one or two variables can be drawn, and the model has {size}. "
            "For a slice, fix the others with subs."
        )
    found = (result.solutions or filter(None, [result.best])) if result else []
    marked = np.reshape([point[frozen.variables] for point in found], (-1, size))
    sampler, names_of = Sampler(frozen), written_names(frozen.variables)
    window = find_window(sampler, marked) if limits is None else given_window(limits, size)
    ax = axes(ax)
    if size == 1:
        _line(ax, sampler, window, marked)
    else:
        _plane(ax, sampler, window)
        ax.set(ylim=window[1], ylabel=label(names_of[1]))
    ax.set(xlim=window[0], xlabel=label(names_of[0]))
    for i in filter(sampler.discrete, range(size)):
        ax.locator_params(axis="x" if i == 0 else "y", integer=True)
    if result and len(marked):
        names = {"minimize": "minimiser", "maximize": "maximiser", "feasibility": "solution"}
        heights = marked[:, 1] if size == 2 else sampler.objective([marked[:, 0]])
        ax.plot(
            marked[:, 0], heights, "*" if result.solutions else "X", color=RED, markersize=12,
            markeredgecolor="white", markeredgewidth=0.5, zorder=5,
            label=names[frozen.sense] if result.solutions else "best point known",
        )  # fmt: skip
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        ax.legend(entries.values(), entries.keys(), loc="upper center", ncols=3, fontsize="small")
    return ax
