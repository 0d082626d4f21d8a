"""Maximal cliques of a chordal extension of a graph."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Sequence

from sosmom.budget import checkpoint


def cliques_of(
    size: int,
    groups: Iterable[Sequence[int]],
    worth_merging: Callable[[int, int], bool] | None = None,
) -> list[tuple[int, ...]]:
    """The cliques, in running-intersection order, of the graph in which each group is joined.

    The extension comes from eliminating a vertex of least degree at each step.
    `worth_merging(a, b)` may let a clique of b vertices, all but one of them in a clique of a,
    join that clique.
    """
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for group in groups:
        if len(group) == size:
            return [tuple(range(size))]
        checkpoint()
        for v in group:
            neighbours[v].update(group)
    for v, around in enumerate(neighbours):
        around.discard(v)
    heap = [(len(around), -v) for v, around in enumerate(neighbours)]
    heapq.heapify(heap)
    position: dict[int, int] = {}
    while heap:
        checkpoint()
        degree, v = heapq.heappop(heap)
        if (v := -v) in position or degree != len(neighbours[v]):
            continue
        position[v] = len(position)
        for w in neighbours[v]:
            neighbours[w] |= neighbours[v]
            neighbours[w] -= {v, w}
            heapq.heappush(heap, (len(neighbours[w]), -w))
    cliques: list[set[int]] = []
    home: dict[int, set[int]] = {}
    for v in reversed(position):
        later = neighbours[v]
        parent = home[min(later, key=position.__getitem__)] if later else None
        if parent is not None and (
            len(parent) == len(later)
            or (worth_merging and worth_merging(len(parent), len(later) + 1))
        ):
            parent.add(v)
        else:
            cliques.append(parent := later | {v})
        home[v] = parent
    return [tuple(sorted(clique)) for clique in cliques] or [()]
