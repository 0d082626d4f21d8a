"""AC optimal power flow on PGLib's cases, beside its local values and its SOC bounds.

    python examples/benchmarks/opf.py OPF_FOLDER [--seconds 60] [NAME ...]

Without names it takes the cases with up to 300 buses. Each has a process and one thread.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from common import header, row, timed

_ROUNDING = 5e-5  # of the published values, which have five digits, and gaps, which have two


def measure(path: Path, seconds: float) -> tuple:
    import grids

    r, seconds = timed(grids.build(path).solve, time_limit=seconds)
    peak = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
    return (
        r.status.value,
        r.proved,
        math.inf if r.value is None else r.value,
        r.bound,
        seconds,
        peak,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=60)
    given = parser.parse_intermixed_args()
    cases = json.loads((given.folder / "reference.json").read_text())
    names = [f"pglib_opf_{name}" for name in given.names]
    names = names or sorted(
        (n for n in cases if cases[n]["buses"] <= 300), key=lambda n: cases[n]["buses"]
    )
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    header(["case", "status", "proved", "value ÷ baseline − 1", "gap %", "SOC gap %", "s", "MB"])
    good = tight = 0
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names:
            best, soc = cases[name]["best"], cases[name]["soc_gap_percent"]
            job = pool.submit(measure, given.folder / f"{name}.m", given.seconds)
            status, proved, value, bound, *costs = job.result()
            gap = 100 * (1 - bound / min(value, best + _ROUNDING * best))
            good += proved and value / best - 1 <= 1e-4 and bound >= best * (1 - soc / 100)
            tight += proved and gap < 1
            row(name.removeprefix("pglib_opf_"), status, proved, value / best - 1, gap, soc, *costs)
    print(
        f"\nOf {len(names)}: {good} with the baseline's value and a proved bound as good as SOC's,"
    )
    print(f"and {tight} with a gap under 1%.")


if __name__ == "__main__":
    main()
