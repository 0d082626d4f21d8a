"""The order in which relaxations are tried: cheapest first, by estimated cost."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace

from sosmom.errors import SosmomValueError
from sosmom.options import EXTRA_ORDERS, Options
from sosmom.relax.family import Relaxations, Spec, least_order

_MOST_POWER = 3
_LONGEST_SEARCH = 1000
_MOST_ORDER = 10_000
# In estimated seconds: an order that moments of odd degree should precede, one that cliques
# should, and one that term sparsity should.
_WORTH_A_STEP, _WORTH_CLIQUES, _WORTH_TERMS = 0.5, 1.0, 10.0


def check_order(name: str, order: int | None, least: int) -> None:
    if order is not None and order < least:
        raise SosmomValueError(
            f"{name}={order} is too low: the least order of this model is {least}, "
            "half its highest degree rounded up."
        )


def check_orders(options: Options, least: int) -> None:
    if (options.order or 0) > _MOST_ORDER:
        raise SosmomValueError(f"order is at most {_MOST_ORDER:,}. Choose a lower order.")
    check_order("order", options.order, least)
    check_order("max_order", options.max_order, least)


def _degrees(relaxations: Relaxations, options: Options) -> Iterator[Spec]:
    """The dense specs."""
    working = relaxations.working
    least = least_order(working)
    if options.order is not None:
        yield Spec(2 * options.order)
        return
    last = least + EXTRA_ORDERS if options.max_order is None else options.max_order
    if len(working.ring.discrete) == working.size:
        last = min(last, working.size + least)  # that order is exact
    linear = relaxations.implied is not None and len(relaxations.implied.linear) > 2
    unbounded = working.problem.scalar and working.cost.terms and not working.presolved.bounded
    for order in range(least, last + 1):
        multiplies = unbounded and 0 < order - least <= _MOST_POWER
        if multiplies and relaxations.unconstrained:
            yield Spec(2 * order, power=order - least)
        yield Spec(2 * order)
        # Without bounds the hierarchy need not converge; with the multiplier it does.
        if multiplies and not relaxations.unconstrained:
            yield Spec(2 * order, power=order - least)
        # Moments of one more degree, for the linear constraints alone, cost far less than
        # the next order.
        if (
            linear
            and order < last
            and relaxations.estimate(Spec(2 * order + 2)).seconds > _WORTH_A_STEP
        ):
            yield Spec(2 * order + 1)


def _structures(relaxations: Relaxations, options: Options, dense: Spec) -> list[Spec]:
    """The specs of one degree, from the sparsest."""
    degree, sparsity = dense.degree, options.structure
    steps = range(1, 3) if options.order is None or sparsity == "auto" else [1]
    steps = [options.term_steps] if options.term_steps else steps
    if dense.power or sparsity == "dense":
        return [dense] if sparsity in ("dense", "auto") else []
    if sparsity != "auto":
        by_cliques = sparsity in ("correlative", "combined")
        return [
            Spec(degree, by_cliques=by_cliques, steps=k)
            for k in ([0] if sparsity == "correlative" else steps)
        ]

    def seconds(spec: Spec) -> float:
        return relaxations.estimate(spec).seconds

    found = [dense]
    if seconds(dense) > _WORTH_CLIQUES:
        # Constant multipliers gain nothing from a higher order.
        looser = (
            [False, True]
            if options.order or degree == 2 * least_order(relaxations.working)
            else [False]
        )
        for spec in (Spec(degree, by_cliques=True, loose=loose) for loose in looser):
            if 3 * seconds(spec) < seconds(found[0]):
                found.insert(0, spec)
    widest = next(spec for spec in found if not spec.loose)
    near = 4 <= degree <= 2 * least_order(relaxations.working) + 2 or options.order
    # On a long basis, finding the blocks is slow, and above the least order they are large.
    above = degree > 2 * least_order(relaxations.working) and options.order is None
    near = near and not (above and relaxations.estimate(widest).largest > _LONGEST_SEARCH)
    if near and degree % 2 == 0 and seconds(widest) > _WORTH_TERMS:
        found = [Spec(degree, by_cliques=widest.by_cliques, steps=k) for k in steps] + found
    return found


def specs(relaxations: Callable[[], Relaxations], options: Options) -> Iterator[Spec]:
    """`relaxations` gives those of the current frame. Rungs that earlier ones imply are skipped."""
    degrees = enumerate(_degrees(relaxations(), options))
    heap: list[tuple[float, int, int, bool, Spec]] = []
    done: list[Spec] = []
    floor, opened = 0.0, -1

    def open_next() -> None:
        nonlocal opened
        for number, dense in degrees:
            opened = number
            found = _structures(relaxations(), options, dense)
            for place, spec in enumerate(found):
                seconds = relaxations().estimate(spec).seconds
                heapq.heappush(heap, (max(floor, seconds), number, place, not spec.steps, spec))
            if found:
                return

    open_next()
    while heap:
        floor, number, place, firm, spec = heapq.heappop(heap)
        if any(other.implies(spec) for other in done):
            continue
        # The blocks of term sparsity have to be found before their cost is known.
        if not firm and floor < 2 * options.seconds:
            size, unsplit = relaxations().estimate(spec, closely=True), replace(spec, steps=0)
            if (
                options.structure != "auto"
                or size.largest < 0.7 * relaxations().estimate(unsplit).largest
            ):
                heapq.heappush(heap, (max(floor, size.seconds), number, place, True, spec))
            continue
        done.append(spec)
        yield spec
        if number == opened:
            open_next()
