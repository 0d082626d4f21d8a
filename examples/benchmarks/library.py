"""The public libraries beside SCIP, with default options and one thread each.

    python examples/benchmarks/library.py LIBRARY_FOLDER [--seconds 20] [--jobs 2] [NAME ...]

SCIP (pip install pyscipopt) gets the multiplied-out polynomials and the same gap. Reading the file
is not timed. With --proofs, each tree that closes within 10,000 nodes is also written and verified.
"""

from __future__ import annotations

import argparse
import json
import math
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from common import geometric_mean, header, row, timed, warm_up

FAMILIES = ("minlplib", "boxqp", "maxcut", "dense")
TOL = 1e-5


class Run(NamedTuple):
    """Values are costs."""

    closed: bool
    seconds: float
    value: float = math.inf
    bound: float = -math.inf
    nodes: int = 0
    proved: bool = False
    proof: float | None = None  # seconds, or infinity if there is none


def ours(path: Path, seconds: float, proofs: bool) -> Run:
    import sosmom

    model = sosmom.read(path)
    r, spent = timed(model.solve, time_limit=seconds)
    sign, closed = -1 if model.sense == "maximize" else 1, r.status in ("optimal", "infeasible")
    proof = None
    if proofs and closed and 0 < r.nodes <= 10_000:
        try:
            proof = timed(r.certificate.exact)[1]
        except sosmom.SosmomError:
            proof = math.inf
    value = math.inf if r.value is None else sign * r.value
    return Run(closed, spent, value, sign * r.bound, r.nodes, r.proved, proof)


def scip(path: Path, seconds: float, _: bool) -> Run:
    import pyscipopt

    import sosmom

    problem, model, xs = sosmom.read(path)._freeze(), pyscipopt.Model(), []
    for v in problem.variables:
        ends = [None if end is None else float(end) for end in (v.lower, v.upper)]
        if v.domain in ("binary", "spin"):
            xs.append(model.addVar(vtype="B") * (1 + (v.domain == "spin")) - (v.domain == "spin"))
        else:
            xs.append(
                model.addVar(vtype="C" if v.domain == "real" else "I", lb=ends[0], ub=ends[1])
            )

    def expression(terms):
        return pyscipopt.quicksum(float(c) * math.prod(xs[i] for i in m) for m, c in terms.items())

    for each in problem.nonnegative:
        model.addCons(expression(each.terms) >= 0)
    for each in problem.zero:
        model.addCons(expression(each.terms) == 0)
    cost = expression(problem.cost)
    if cost.degree() > 1:
        model.addCons(cost <= (cost := model.addVar(lb=None)))
    model.setObjective(cost)
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": TOL, "limits/absgap": TOL})
    spent = timed(model.optimize)[1]
    closed = model.getStatus() in ("optimal", "gaplimit", "infeasible")
    value = model.getObjVal() if model.getNSols() else math.inf
    return Run(closed, spent, value, model.getDualbound(), model.getNTotalNodes())


def attempt(solver, *arguments) -> Run:
    try:
        return solver(*arguments)
    except Exception as error:
        print(f"{arguments[0].name}: {error!r}")
        return Run(False, 0.0)


def summarise(runs: dict[str, tuple[dict, Run, Run]], seconds: float) -> None:
    def mean(group: list[Run]) -> float:
        return geometric_mean(1 + (run.seconds if run.closed else seconds) for run in group) - 1

    def at_best(known: dict, run: Run) -> bool:
        return run.value - known["cost"] <= 1e-4 * max(1, abs(known["cost"]))

    pairs = [
        f"{name}{who}" for name in ("closed", "best point", "mean s") for who in ("", ", SCIP")
    ]
    header(["family", "instances", *pairs])
    for family in (*FAMILIES, "all"):
        if group := [each for each in runs.values() if family in (each[0]["family"], "all")]:
            closed = [sum(each[k].closed for each in group) for k in (1, 2)]
            best = [sum(at_best(each[0], each[k]) for each in group) for k in (1, 2)]
            row(family, len(group), *closed, *best, *(mean([e[k] for e in group]) for k in (1, 2)))
    print()
    for title, test in {
        "Only SCIP closes": lambda _, own, other: other.closed and not own.closed,
        "Lost since the release": lambda k, own, _: (
            k.get("release", {}).get("solved") and not own.closed
        ),
        "Closed but not proved": lambda _, own, __: own.closed and not own.proved,
        "No finite bound": lambda _, own, __: own.bound == -math.inf,
        "A bound above the best known value": lambda k, own, _: (
            own.bound - k["cost"] > 2 * TOL * max(1, abs(k["cost"]))
        ),
    }.items():
        print(f"{title}:", *(name for name, each in runs.items() if test(*each)))
    if proofs := [own for _, own, _ in runs.values() if own.proof is not None]:
        quick = sum(own.proof <= 10 * own.seconds + 5 for own in proofs)
        print(f"Exact proofs within ten times the solve plus 5 s: {quick} of {len(proofs)}")


def draw(runs: dict[str, tuple[dict, Run, Run]], seconds: float, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for k, name in ((1, "sosmom"), (2, "SCIP")):
        times = sorted(min(each[k].seconds, seconds) for each in runs.values() if each[k].closed)
        ax.step(
            [*times, seconds], [*range(1, len(times) + 1), len(times)], where="post", label=name
        )
    ax.set(xscale="log", xlim=(0.01, seconds), ylim=(0, len(runs)))
    ax.set(xlabel="seconds", ylabel=f"instances closed, of {len(runs)}")
    ax.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--jobs", type=int, default=1, help="runs at the same time")
    parser.add_argument("--proofs", action="store_true")
    parser.add_argument("--plot", type=Path, metavar="FILE")
    given = parser.parse_intermixed_args()
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    runs, jobs = {}, {}
    with ProcessPoolExecutor(given.jobs, get_context("spawn"), warm_up) as pool:
        for family in FAMILIES:
            for name, known in json.loads(
                (given.folder / family / "reference.json").read_text()
            ).items():
                if name in given.names or not given.names:
                    best, sign = known.get("best"), -1 if known["sense"] == "max" else 1
                    known |= {
                        "family": family,
                        "cost": sign * best if isinstance(best, (int, float)) else math.inf,
                    }
                    arguments = (
                        next((given.folder / family).glob(f"{name}.*")),
                        given.seconds,
                        given.proofs,
                    )
                    jobs[name] = (
                        known,
                        *(pool.submit(attempt, solver, *arguments) for solver in (ours, scip)),
                    )
        header(
            ["instance", "closed", "s", "nodes", "value", "bound", "proof s", "SCIP closed", "s"]
        )
        for name, (known, *futures) in jobs.items():
            _, own, other = runs[name] = known, *(future.result() for future in futures)
            ends = (f"{value:.7g}" for value in (own.value, own.bound))
            row(
                name,
                own.closed,
                own.seconds,
                own.nodes,
                *ends,
                own.proof,
                other.closed,
                other.seconds,
            )
    summarise(runs, given.seconds)
    if given.plot:
        draw(runs, given.seconds, given.plot)


if __name__ == "__main__":
    main()
