"""Awkward small problems whose truth is known by construction, judged in exact arithmetic.

    python examples/benchmarks/planted.py [COUNT [FIRST_SEED]] [--family NAME] [--jobs N] [--show]

A seed fixes the problem, and the families take turns. Half of the problems are multiplied out, so
that they remember no squares. "Decided" counts the right and final answers, with a complete list
where `all_solutions` asked for one. The exit code is 1 after a false claim or an exception.
"""

from __future__ import annotations

import argparse
import itertools
import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from multiprocessing import get_context

import planted_models as models
import planted_programs as programs
from common import header, row
from planted_dice import Dice
from planted_judge import Case, Fault, decided, faults, is_proved

TIME_LIMIT = 10
FAMILIES = (
    models.asymptote,
    models.far,
    models.valley,
    models.tilted,
    models.offset,
    models.wide_bounds,
    models.near_roots,
    models.close_roots,
    models.integers,
    models.slack,
    models.cone,
    programs.lyapunov,
    programs.sos_cone,
    programs.moments,
)
NAMES = tuple(family.__name__ for family in FAMILIES)


@dataclass(frozen=True)
class Outcome:
    seed: int
    status: str
    message: str
    seconds: float
    faults: list[Fault] = field(default_factory=list)
    decided: bool = False
    proved: bool = False


def family_of(seed: int) -> str:
    return NAMES[seed % len(NAMES)]


def draw(seed: int) -> Case:
    return FAMILIES[seed % len(FAMILIES)](Dice(seed))


def run(seed: int) -> Outcome:
    case, start = draw(seed), time.perf_counter()
    try:
        result = case.solve(time_limit=TIME_LIMIT)
    except Exception as error:
        return Outcome(seed, "raised", repr(error), time.perf_counter() - start)
    seconds, found = time.perf_counter() - start, faults(case, result)
    right = decided(case, result) and not found
    proved = right and is_proved(result)
    return Outcome(seed, str(result.status), result.message, seconds, found, right, proved)


def announce(outcome: Outcome, show: bool) -> None:
    label = f"{outcome.seed} ({family_of(outcome.seed)})"
    if show:
        case = draw(outcome.seed)
        print(f"\n{label}\n{case.text}\n{case.truth}\nall_solutions={case.all_solutions}")
    if show or outcome.status == "raised":
        print(f"{label}: {outcome.status} in {outcome.seconds:.2f} s. {outcome.message}")
    for fault in sorted(outcome.faults, reverse=True)[:3]:
        print(f"{label}: false, {'PROVED' if fault.proved else 'unproved'}: {fault.text}")
    print(end="", flush=True)


def summarise(outcomes: list[Outcome]) -> None:
    groups = {name: [o for o in outcomes if family_of(o.seed) == name] for name in NAMES}
    groups = {name: group for name, group in groups.items() if group}
    counts = ["false, proved", "false, unproved", "raised", "decided", "proved"]
    header(["family", "problems", *counts, "s", "slowest s"])
    for name, group in {**groups, "all": outcomes}.items():
        row(
            name,
            len(group),
            sum(any(fault.proved for fault in o.faults) for o in group),
            sum(any(not fault.proved for fault in o.faults) for o in group),
            sum(o.status == "raised" for o in group),
            sum(o.decided for o in group),
            sum(o.proved for o in group),
            round(sum(o.seconds for o in group)),
            max(o.seconds for o in group),
        )
    print(f"\n{sum(o.decided for o in outcomes) / len(outcomes):.1%} decided.")
    for name, group in groups.items():
        if seeds := [o.seed for o in group if not o.decided and not o.faults]:
            print(f"Undecided in {name}:", *seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", nargs="?", type=int, default=2000)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("--family", choices=NAMES, help="skip the seeds of the others")
    parser.add_argument("--jobs", type=int, default=1, help="processes, of one thread each")
    parser.add_argument("--show", action="store_true", help="print each problem and its result")
    arguments = parser.parse_args()
    if min(arguments.count, arguments.jobs) < 1:
        parser.error("COUNT and --jobs must be at least 1")
    every = itertools.count(arguments.first_seed)
    seeds = (seed for seed in every if arguments.family in (None, family_of(seed)))
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    outcomes = []
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        for outcome in pool.map(run, itertools.islice(seeds, arguments.count)):
            announce(outcome, arguments.show)
            outcomes.append(outcome)
    summarise(outcomes)
    return int(any(o.faults or o.status == "raised" for o in outcomes))


if __name__ == "__main__":
    raise SystemExit(main())
