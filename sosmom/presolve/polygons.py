"""Triangle and pentagonal inequalities that second moments violate.

For an odd number k of variables in [−1, 1] and signs s, Σ sᵢsⱼuᵢuⱼ ≥ −(k − 1)/2 over the pairs.
At a corner of the box that is (Σ sᵢuᵢ)² ≥ 1, and the sum is linear in each variable.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

WIDEST = 200  # the search for triangles is cubic in this
_VIOLATED = 1e-3
_TIGHT = 0.1  # triangles with less room than this are extended


class Polygons(NamedTuple):
    """One row each: places in the matrix in rising order, and signs of which the first is 1."""

    values: np.ndarray
    members: np.ndarray
    signs: np.ndarray


def _best(values: np.ndarray, members: np.ndarray, signs: np.ndarray, most: int) -> Polygons:
    order = np.argsort(members, axis=1)
    members, signs = (np.take_along_axis(part, order, axis=1) for part in (members, signs))
    signs = signs * signs[:, :1]
    keys = (2 * members + (signs > 0)) @ (2 * members.max(initial=0) + 2) ** np.arange(
        members.shape[1]
    )
    first = np.unique(keys, return_index=True)[1]
    chosen = first[np.argsort(values[first], kind="stable")[:most]]
    return Polygons(values[chosen], members[chosen], signs[chosen])


def triangles(x: np.ndarray, most: int, room: float = -_VIOLATED) -> Polygons:
    """For each pair, the most violated one of each kind, so that they spread over the matrix."""
    size, x = len(x), x.astype(np.float32)
    first, second = np.triu_indices(size, 1)
    pairs, found = np.arange(len(first)), []
    for s in (1, -1):
        pull = x[first] + s * x[second]
        pull[pairs, first] = pull[pairs, second] = 0
        third = np.argmax(np.abs(pull), axis=1)
        strongest = pull[pairs, third]
        values = 1 + s * x[first, second] - np.abs(strongest)
        signs = np.column_stack(
            [np.ones_like(first), np.full_like(first, s), np.where(strongest > 0, -1, 1)]
        )
        kept = (values < room) & (strongest != 0)
        found.append((values[kept], np.column_stack([first, second, third])[kept], signs[kept]))
    return _best(*map(np.concatenate, zip(*found, strict=True)), most)  # type: ignore[call-arg, arg-type]


def pentagons(x: np.ndarray, most: int, rng: np.random.Generator) -> Polygons:
    """By exchanging one member at a time, from tight triangles with two more members."""
    size, x = len(x), x.astype(np.float32)
    _, members, signs = triangles(x, len(x) ** 2, _TIGHT)
    if size < 5 or not len(members):
        return Polygons(np.zeros(0), np.zeros((0, 5), int), np.zeros((0, 5), int))
    starts = rng.integers(len(members), size=3 * most)
    members = np.column_stack([members[starts], rng.integers(size, size=(len(starts), 2))])
    signs = np.column_stack([signs[starts], rng.choice([-1, 1], len(starts)), 0 * starts])
    signs = signs.astype(np.float32)
    rows, pull = np.arange(len(starts)), np.einsum("ak,akj->aj", signs, x[members])
    for k in (4, 3, 0, 1, 2, 4, 3, 0, 1, 2):
        pull -= signs[:, k, None] * x[members[:, k]]
        strength = np.abs(pull)
        strength[rows[:, None], np.delete(members, k, axis=1)] = -1
        members[:, k] = np.argmax(strength, axis=1)
        signs[:, k] = np.where(pull[rows, members[:, k]] > 0, -1, 1)
        pull += signs[:, k, None] * x[members[:, k]]
    inner = np.take_along_axis(pull, members, axis=1) * signs - x[members, members]
    values = 2 + inner.sum(axis=1) / 2
    kept = values < -10 * _VIOLATED
    return _best(values[kept], members[kept], signs[kept].astype(int), most)
