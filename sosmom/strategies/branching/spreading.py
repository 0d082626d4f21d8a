"""Spreads the waiting cases over processes, for some seconds at a time.

A case stays open here until its share comes back, so a worker that dies loses only time.
"""

from __future__ import annotations

import pickle
import time
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sosmom import workers
from sosmom.context import Context
from sosmom.recover.local import Local
from sosmom.strategies.branching.cutoffs import cutoff_below
from sosmom.tree.search import Search


def _work(parcel: bytes) -> bytes:
    """Runs in a worker. It lowers its cutoff by its own points, which the parent then checks."""
    visitor, notes, local, options, question = pickle.loads(parcel)
    context, best = Context(options), None
    visitor.context, visitor.deadline, local.deadline = (
        context,
        context.deadline + 1,
        context.deadline,
    )
    search, cases, working = Search(visitor, notes), visitor.cases, local.working
    end, context.deadline = context.deadline, context.deadline + options.seconds / 2
    with context.threads.single(), np.errstate(all="ignore"):
        for x in search.run(np.inf, lambda: time.monotonic() > end):
            if (u := local.polish(working.from_point(x), walk=False)) is not None:
                cutoff = cutoff_below(working.to_value(local.cost(u)), question, cases.grid)
                if cutoff < cases.cutoff:
                    cases.lower_cutoff(cutoff)
                    best = working.to_point(u)
    return pickle.dumps(
        (cases, search.hand_over(), search.nodes, best, getattr(visitor, "costs", None))
    )


class Spreading:
    def __init__(self, context: Context) -> None:
        self._context, options = context, context.options
        self._executor = workers.as_executor(options.executor)
        self.count = options.jobs if options.jobs > 1 else workers.capacity(options.executor)
        self._pool: workers.Pool | None = None
        self.failures = 0

    def run(
        self, search: Search, local: Local, question: Any, seconds: float
    ) -> Iterator[np.ndarray]:
        """Yields the best point of each share."""
        visitor, waiting, context = search.visitor, search.hand_over(), self._context
        options = replace(context.options, executor=None, jobs=1, verbose=False, time_limit=seconds)
        shares = [dict(list(waiting.items())[k :: self.count]) for k in range(self.count)]
        tasks, points = {}, []
        for k, notes in enumerate(filter(None, shares)):
            other = copy(visitor)
            other.cases = visitor.cases.share(notes)
            tasks[k] = partial(_work, pickle.dumps((other, notes, local, options, question)))

        def finished(k: int, outcome: Any) -> None:
            if isinstance(outcome, bytes):
                cases, notes, nodes, best, costs = pickle.loads(outcome)
                visitor.cases.take_back(cases)
                shares[k], search.nodes = notes, search.nodes + nodes
                points.extend([] if best is None else [best])
                if costs is not None:
                    visitor.costs.learn(costs)  # type: ignore[attr-defined]
            else:
                self.failures += 1

        try:
            if self._executor is not None:
                workers.on_executor(self._executor, tasks, finished)
            else:
                self._pool = self._pool or context.closing.enter_context(workers.Pool(self.count))
                self._pool.run(tasks, finished)
        finally:
            for notes in shares:
                search.add(notes)
        yield from points
