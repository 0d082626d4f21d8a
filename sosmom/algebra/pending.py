"""Sums that are not yet added up: adding at once would make `sum` quadratic."""

from __future__ import annotations

from typing import Any

from sosmom.algebra.remembered import as_combination
from sosmom.algebra.terms import Terms, accumulate

# Partial sums that nobody holds are freed at once, but for one in this many. Those that stay
# are what the garbage collector has to walk, again and again.
_LONGEST = 16


class Pending:
    """The sum of `parts`, with part k negated if bit k of `negated` is set.

    A part is terms, or a polynomial that was itself pending, and may have been added up since.
    """

    __slots__ = ("negated", "parts")

    def __init__(self, parts: tuple[Any, ...], negated: int) -> None:
        self.parts, self.negated = parts, negated


def joined(left: Any, right: Any, negated: bool) -> Pending:
    """The sum or the difference of two polynomials."""
    first, second = left._state, right._state
    last = right if type(second) is Pending else second
    if type(first) is not Pending:
        return Pending((first, last), negated << 1)
    if len(first.parts) == _LONGEST:
        return Pending((left, last), negated << 1)
    return Pending((*first.parts, last), first.negated | negated << len(first.parts))


def add_up(root: Pending) -> Terms:
    """The terms of a graph of pending sums, visiting each node once however often it is shared."""
    states: dict[int, Any] = {}  # a snapshot, as another thread may be adding up too
    parents: dict[int, int] = {}
    nodes = [root]
    while nodes:
        for part in nodes.pop().parts:
            if not isinstance(part, dict):
                parents[id(part)] = parents.get(id(part), 0) + 1
                if id(part) not in states:
                    state = states[id(part)] = part._state
                    if type(state) is Pending:
                        nodes.append(state)
    total: Terms = {}
    factors: list[int] = []
    summands: list[Terms] = []
    weights: dict[int, int] = {}
    stack: list[Any] = [root]
    shares = [1]
    while stack:
        state, weight = stack.pop(), shares.pop()
        if type(state) is not Pending:
            accumulate(total, state, weight)
            factors.append(weight)
            summands.append(state)
            continue
        for k in reversed(range(len(state.parts))):
            part, share = state.parts[k], -weight if state.negated >> k & 1 else weight
            if not isinstance(part, dict):
                share = weights[id(part)] = weights.get(id(part), 0) + share
                parents[id(part)] -= 1
                if parents[id(part)]:
                    continue
                part = states[id(part)]
            stack.append(part)
            shares.append(share)
    if all(type(terms) is dict for terms in summands):
        return total
    return as_combination(total, list(zip(factors, summands, strict=True)))
