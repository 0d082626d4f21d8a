"""Does every solve keep its limits?

    python examples/benchmarks/limits.py LIBRARY_FOLDER [--limits 0.1 1 5] [--jobs N]

It solves some models that are built to blow up, and every model file under the folder. Each run has
a process of its own, with capped memory. It must return within 1.2 × time_limit + 1 s, grow by at
most memory_limit + 300 MB, and raise nothing. Only the runs that fail are printed.
"""

from __future__ import annotations

import argparse
import faulthandler
import os
import resource
import sys
import time
import traceback
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import families
import numpy as np
from common import warm_up

import sosmom
from sosmom import Model, PolyVar, SOSProgram

MEMORY, SPARE, CAP = 1e9, 3e8, 8e9  # bytes


def model(objective, *constraints):
    built = Model()
    if objective is not None:
        built.minimize(objective)
    built.subject_to(constraints)
    return built


def dense_equalities():
    rng, x = np.random.default_rng(0), PolyVar(60, lower=-1, upper=1)
    rows = rng.standard_normal((30, 60))
    return model(
        x @ rng.standard_normal((60, 60)) @ x, rows @ x == rows @ rng.uniform(-0.5, 0.5, 60)
    )


def rosenbrock_program():
    program = SOSProgram()
    program.maximize(bound := program.scalar())
    program.require_sos(families.rosenbrock(PolyVar(60)) - bound)
    return program


x, y, z = PolyVar(3)
HARD = {  # how to build it, and its memory limit
    "dense equalities": (dense_equalities, MEMORY),
    "degree 160": (lambda: model(x**160 + y**160 - x * y), 1e8),
    "degree 5000": (lambda: model(x**5000 - x), 1e8),
    "a 30th power": (lambda: model((x + y + z + 1) ** 30 + x**30), 1e8),
    "a 97th root": (lambda: model(None, x * y**100 == 2, x * y**3 == 1), MEMORY),
    "Rosenbrock program": (rosenbrock_program, MEMORY),
    "quotient": (lambda: model((x**2 - 2 * x) / (x**2 + 1)), MEMORY),
    "a bound of 1e160": (lambda: model(x**2, x >= 10**160), MEMORY),
}


def run(job: tuple[str, float]) -> str:
    """What is wrong with one run, if anything."""
    name, seconds = job
    resource.setrlimit(resource.RLIMIT_AS, (int(CAP), int(CAP)))
    build, memory = HARD.get(name, (lambda: sosmom.read(name), MEMORY))
    try:
        problem = build()
    except sosmom.SosmomError:
        return "unread"
    allowed, before = 1.2 * seconds + 1, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    faulthandler.dump_traceback_later(allowed, file=sys.stderr)
    start = time.perf_counter()
    try:
        problem.solve(time_limit=seconds, memory_limit=memory)
    except Exception:
        return traceback.format_exc(-3)
    finally:
        faulthandler.cancel_dump_traceback_later()
    spent = time.perf_counter() - start
    grown = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    return f"{spent:.1f} s" * (spent > allowed) + f" {grown / 1e6:.0f} MB" * (
        grown > memory + SPARE
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limits", type=float, nargs="+", default=[0.1, 1, 5])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    arguments = parser.parse_args()
    files = [p for p in sorted(arguments.folder.rglob("*")) if p.suffix in (".pop", ".gms")]
    names = [*HARD, *map(str, files)]
    names = [n for n in names if not arguments.only or Path(n).stem in arguments.only]
    jobs = [(name, seconds) for name in names for seconds in arguments.limits]
    warm_up()
    failed = unread = 0
    with get_context("fork").Pool(arguments.jobs, maxtasksperchild=1) as pool:
        for (name, seconds), fault in zip(jobs, pool.imap(run, jobs), strict=True):
            unread += fault == "unread"
            if fault and fault != "unread":
                failed += 1
                print(f"{Path(name).stem} at {seconds:g} s: {fault}", flush=True)
    print(f"{len(jobs) - unread} runs, {failed} failed; {unread} more had no polynomial model.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
