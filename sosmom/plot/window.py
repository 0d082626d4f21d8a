"""Which part of the line or the plane to draw."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from sosmom.algebra.defined import is_plain
from sosmom.algebra.scalars import as_float
from sosmom.errors import SosmomValueError
from sosmom.modeling.problem import Problem
from sosmom.plot.sampling import Sampler, evaluate

_RADII = 2.0 ** np.arange(12, -11, -1)
_SAMPLES = 41


def given_window(limits: Any, size: int) -> np.ndarray:
    """One row (low, high) for each variable."""
    try:
        window = np.broadcast_to(np.array(limits, dtype=float), (size, 2))
        if np.isfinite(window).all() and (window[:, 0] < window[:, 1]).all():
            return window
    except (OverflowError, TypeError, ValueError):
        pass
    raise SosmomValueError("limits must be (low, high), or one such pair for each variable.")


def _stated_bounds(problem: Problem) -> np.ndarray:
    box = np.array([[-math.inf, math.inf] for _ in problem.names])
    for i in range(len(box)):
        if values := problem.values(i):
            box[i] = as_float(values[0]), as_float(values[-1])
    for row in problem.nonnegative:
        monomials = [m for m in row.terms if m]
        if len(monomials) == 1 and len(monomials[0]) == 1 and is_plain(monomials):
            (i,), slope = monomials[0], row.terms[monomials[0]]
            end = as_float(Fraction(-row.terms.get((), 0), slope))
            box[i] = (
                (max(box[i, 0], end), box[i, 1]) if slope > 0 else (box[i, 0], min(box[i, 1], end))
            )
    return np.sort(box)


def _visible(sampler: Sampler, box: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The points of a coarse grid that meet the inequalities, and lie beside any equality."""
    grid = np.ix_(*(sampler.axis(i, ends, _SAMPLES) for i, ends in enumerate(box)))
    seen = sampler.inside(grid)
    if sampler.curves:
        beside = np.zeros_like(seen)
        for signs in (np.sign(evaluate(h, grid)) for h in sampler.curves):
            beside |= signs == 0
            for i, axis in enumerate(grid):
                change = np.moveaxis(np.diff(signs, axis=i) != 0, i, 0)
                # Of two neighbours take the inner one, or a coarse grid would inflate the set.
                inner = np.arange(len(change)) + (np.diff(np.abs(axis.ravel() - centre[i])) < 0)
                np.logical_or.at(np.moveaxis(beside, i, 0), inner, change)
        seen &= beside
    return np.stack(np.broadcast_arrays(*grid), axis=-1)[seen]


def find_window(sampler: Sampler, points: np.ndarray) -> np.ndarray:
    """Around `points` and the feasible set, as far as sampling on many scales finds it bounded."""
    stated = _stated_bounds(sampler.problem)
    anchors = np.array(points if len(points) else [np.clip(0.0, *stated.T)])
    centre = anchors.mean(axis=0)[:, None]
    seen, endless = [points], np.zeros(stated.shape, dtype=bool)
    for radius in _RADII:
        box = np.clip(centre + radius * np.array([-1, 1]), stated[:, :1], stated[:, 1:])
        try:
            seen.append(found := _visible(sampler, box, centre))
        except SosmomValueError:  # too far out for floats
            continue
        if len(found) and radius >= _RADII[2]:
            reach = np.stack([found.min(axis=0), found.max(axis=0)], axis=1)
            endless |= (np.abs(reach - centre) > 0.9 * radius) & np.isinf(stated)
    cloud = np.concatenate(seen)
    spread = max(1.5, np.ptp(anchors, axis=0).max() / 2)
    near = np.stack([anchors.min(axis=0) - spread, anchors.max(axis=0) + spread], axis=1)
    if endless.any():  # leave out the far ends of the set
        reach = np.where(endless, near, stated)
        cloud = cloud[((reach[:, 0] <= cloud) & (cloud <= reach[:, 1])).all(axis=1)]
    if len(cloud) > len(points):
        window = np.where(endless, near, np.stack([cloud.min(axis=0), cloud.max(axis=0)], axis=1))
    else:
        window = np.where(np.isinf(stated), near, stated)
    for i in filter(sampler.discrete, range(len(window))):
        window[i] = stated[i]
    width = np.ptp(window, axis=1, keepdims=True)
    margins = [[-0.12, 0.12], [-0.12, 0.25]][: len(window)]  # the legend goes at the top
    return window + np.where(width > 0, width, 8) * margins
