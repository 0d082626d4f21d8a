"""The one way into the solvers: trivial programs, dependent rows, then a back end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sosmom.budget import checkpoint
from sosmom.solvers.backends import backend, require
from sosmom.solvers.cone import Cone
from sosmom.solvers.equalities import independent_rows
from sosmom.solvers.lowering import lower
from sosmom.solvers.sdp import Answer, Sdp, Settings
from sosmom.solvers.threads import Threads
from sosmom.solvers.trivial import without_unknowns

__all__ = ["DEAR_CARE", "attempts", "require", "solve"]

DEAR_CARE = 300  # unknowns, from which a careful solve costs several plain ones


def solve(sdp: Sdp, side: str, settings: Settings, threads: Threads) -> Answer:
    cone = Cone(sdp)
    with threads.for_size(sdp.equalities.shape[0]):
        kept, contradiction = independent_rows(sdp.equalities)
    checkpoint()
    if contradiction is not None:
        grams = cone.split(np.zeros(len(cone.index)))
        return Answer("infeasible", grams=grams, multipliers=contradiction)
    unseen = sdp.cost != 0
    unseen[0] = unseen[sdp.forms.indices] = unseen[sdp.equalities.indices] = False
    if unseen.any():
        return Answer("unbounded")
    if sdp.unknowns:
        lowering = lower(cone, sdp.equalities[kept], side)
        name, run = backend(lowering, settings)
        answer = replace(run(lowering, settings, threads), solver=name)
    else:
        answer = without_unknowns(cone)

    def with_all_rows(answer: Answer) -> Answer:
        multipliers = np.zeros(sdp.equalities.shape[0])
        if len(answer.multipliers):
            multipliers[kept] = answer.multipliers
        earlier = answer.earlier and with_all_rows(answer.earlier)
        return replace(answer, multipliers=multipliers, earlier=earlier)

    return with_all_rows(answer)


def attempts(sdp: Sdp, side: str, settings: Settings, threads: Threads) -> Iterator[Answer]:
    """Ever dearer solves, for a caller who stops at the first that is good enough."""
    yield (first := solve(sdp, side, settings, threads))
    if (settings.solver, first.solver) == ("auto", "cvxopt") and sdp.unknowns > DEAR_CARE:
        # CVXOPT returns its last iterate, though it may have passed a good one.
        yield solve(sdp, side, replace(settings, solver="batched"), threads)
    yield solve(sdp, side, replace(settings, careful=True), threads)
