"""Sparse problems with up to a thousand variables, beside CS-TSSOS's published figures and SDPA.

    python examples/benchmarks/scale.py [--no-default] [--no-sdpa] [--small]

"Same relaxation" is one step of combined sparsity at the least order. Times include building the
model. Each run has a process of its own, for its peak memory.
"""

from __future__ import annotations

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import families
from common import external, header, row, timed, warm_up

SDPA_SECONDS = 100
# function, on balls, order, and for each size the published bound and seconds
PUBLISHED = [
    ("rosenbrock", True, 2, {100: ("97.436", 0.54), 1000: ("988.24", 15.8)}),
    ("broyden_tridiagonal", True, 2, {100: ("79.834", 1.96), 1000: ("808.83", 57.5)}),
    ("chained_wood", True, 2, {100: ("1485.8", 0.73), 1000: ("15155", 23.0)}),
    ("broyden_banded", False, 3, {100: ("0", 27.0), 500: ("0", 313.0)}),
    ("rosenbrock", False, 2, {100: (None, None), 1000: (None, None)}),
]


def measure(name: str, size: int, balls: bool, options: dict) -> tuple:
    warm_up()
    result, seconds = timed(
        lambda: families.build(getattr(families, name), size, balls).solve(**options)
    )
    peak = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
    return result.status.value, f"{result.bound:.9g}", result.gap, seconds, peak


def main() -> None:
    cases = [
        (name, size, balls, order, published)
        for name, balls, order, sizes in PUBLISHED
        for size, published in sizes.items()
        if size <= 100 or "--small" not in sys.argv
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        header(["default options", "n", "status", "bound", "gap", "s", "peak MB"])
        for name, size, balls, _, _ in () if "--no-default" in sys.argv else cases:
            figures = pool.submit(measure, name, size, balls, {}).result()
            row(name + " on balls" * balls, size, *figures)
        header(
            [
                "same relaxation",
                "n",
                "published bound",
                "bound",
                "published s",
                "s",
                "peak MB",
                "sosmom ÷ SDPA",
            ]
        )
        for name, size, balls, order, (bound, seconds) in cases:
            if bound is None:
                continue
            options = {"order": order, "sparsity": "combined"}
            _, ours, _, own, peak = pool.submit(measure, name, size, balls, options).result()
            ratio = None
            if "--no-sdpa" not in sys.argv:
                text = (
                    families.build(getattr(families, name), size, balls).relax(**options).to_sdpa()
                )
                limit = max(min(SDPA_SECONDS, 2 * own + 10), own)
                sdpa = external("sdpa", text, limit)[1]
                ratio = f"{'< ' * (sdpa >= limit)}{own / sdpa:.2f}"
            row(name + " on balls" * balls, size, bound, ours, seconds, own, peak, ratio)


if __name__ == "__main__":
    main()
