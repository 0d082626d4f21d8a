"""Which structures a program's cones get, one round after another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sosmom.options import Options
from sosmom.programs.piece import DENSE, Pieces, Structure

# In estimated seconds: a cone that cliques should precede, one that term sparsity should, and a
# round that is not worth it once there is an answer.
_WORTH_CLIQUES, _WORTH_TERMS, _TOO_SLOW = 1.0, 10.0, 120.0
_CLIQUES = Structure(by_cliques=True)
_NAMED = {
    "dense": DENSE,
    "correlative": _CLIQUES,
    "term": Structure(steps=1),
    "combined": Structure(True, 1),
}
_LONG_BASIS = 300  # for DSOS and SDSOS


def _own_ladder(pieces: Pieces) -> list[Structure]:
    dense = pieces.estimate(DENSE)
    if dense.seconds <= _WORTH_CLIQUES or (pieces.kind != "sos" and dense.largest <= _LONG_BASIS):
        return [DENSE]
    found = [_CLIQUES, DENSE] if 3 * pieces.estimate(_CLIQUES).seconds < dense.seconds else [DENSE]
    slow = pieces.estimate(found[0]).seconds > _WORTH_TERMS * (1 if len(found) == 1 else 3)
    if slow and pieces.splits_by_terms and pieces.kind == "sos":
        return [found[0]._replace(steps=1), *found]
    return found


def rounds(cones: Sequence[Pieces], options: Options) -> Iterator[tuple[list[Structure], bool]]:
    """From the sparsest, each with whether it is affordable."""
    if options.sparsity not in (None, "auto"):
        yield [_NAMED[options.structure]] * len(cones), True
        return
    ladders = list(map(_own_ladder, cones))
    for k in range(max(map(len, ladders), default=1)):
        chosen = [ladder[min(k, len(ladder) - 1)] for ladder in ladders]
        sizes = [c.estimate(s) for c, s in zip(cones, chosen, strict=True) if not s.steps]
        quick = sum(size.seconds for size in sizes) <= _TOO_SLOW
        yield chosen, quick and sum(size.memory for size in sizes) <= options.memory
