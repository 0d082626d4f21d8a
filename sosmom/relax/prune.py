"""Drops basis monomials that no SOS identity can use.

If a monomial occurs only on diagonals, always with one sign, and not in the target, then those
diagonal entries are zero and so are their rows. Repeating this keeps the SOS side's value and
gives it an interior. Without constraints, what is left lies within half the Newton polytope.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sosmom.algebra.terms import Monomial
from sosmom.budget import checkpoint
from sosmom.relax.assemble import Assembly
from sosmom.relax.plan import Plan


def prune(assembly: Assembly, droppable: Callable[[int, Monomial], bool]) -> list[Plan] | None:
    """Smaller plans, or None if nothing goes. Only `droppable` moments give a reason."""
    sdp = assembly.sdp
    if not sdp.blocks:
        return None
    candidate = np.zeros(len(sdp.cost), dtype=bool)
    for plan, columns in enumerate(assembly.columns):
        candidate[[k for m, k in columns.items() if k and droppable(plan, m)]] = True
    candidate[sdp.equalities.indices] = False
    sizes = np.array([len(block.pattern) for block in sdp.blocks])
    firsts = np.cumsum(sizes) - sizes
    form = np.concatenate([block.pattern.ravel() + block.start for block in sdp.blocks])
    owner = np.repeat(np.arange(len(sizes)), sizes**2)
    place = np.arange(len(form)) - (np.cumsum(sizes**2) - sizes**2)[owner]
    row, column = firsts[owner] + np.divmod(place, sizes[owner])
    diagonal = form[row == column]
    positive, negative = (sdp.forms > 0).astype(float), (sdp.forms < 0).astype(float)
    touches = positive + negative
    count = sdp.forms.shape[0]
    alive = np.ones(sizes.sum(), dtype=bool)
    while True:
        checkpoint()
        on = np.bincount(diagonal[alive], minlength=count)
        off = np.bincount(form[alive[row] & alive[column] & (row != column)], minlength=count)
        one_sign = (on @ negative == 0) & (sdp.cost <= 0) | (on @ positive == 0) & (sdp.cost >= 0)
        forced = candidate & (off @ touches == 0) & one_sign
        dead = alive & (touches @ forced)[diagonal].astype(bool)
        if not dead.any():
            break
        alive &= ~dead
    if alive.all():
        return None
    flags = iter(alive)
    plans = []
    for old in assembly.plans:
        bases = [tuple(m for m in localizer.basis if next(flags)) for localizer in old.localizers]
        pairs = zip(old.localizers, bases, strict=True)
        plans.append(replace(old, localizers=tuple(replace(g, basis=b) for g, b in pairs if b)))
    return plans
