"""Long trees from model files, with one job and with several. Run it on an idle machine.

python examples/benchmarks/trees.py FILE ... [--jobs 1 2] [--seconds 900]
"""

from __future__ import annotations

import argparse
from pathlib import Path

from common import header, row, timed, warm_up

import sosmom


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--jobs", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--seconds", type=float, default=900)
    given = parser.parse_args()
    warm_up()
    header(["instance", "jobs", "status", "value", "bound", "nodes", "s", "speed-up"])
    for path in given.files:
        model, times = sosmom.read(path), []
        for jobs in given.jobs:
            r, seconds = timed(model.solve, jobs=jobs, time_limit=given.seconds)
            times.append(seconds)
            ends = f"{r.value:.8g}", f"{r.bound:.8g}"
            row(path.stem, jobs, r.status.value, *ends, r.nodes, seconds, times[0] / seconds)


if __name__ == "__main__":
    main()
