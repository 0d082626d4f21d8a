"""Ten times the terms or constraints should cost at most twelve times the time.

    python examples/benchmarks/linear_time.py [--size 10000] [--no-presolve] [NAME ...]

Each time is processor time, the least of some runs. The small model is built ten times over and
all ten are kept, so that both sizes fill the same memory: a single small one fits in the cache and
ends before Python's first full garbage collection. The column "one small" compares with that too.
"""

from __future__ import annotations

import argparse
import gc
import math
import time

import numpy as np
from common import header, row

from sosmom import Model, PolyVar
from sosmom.presolve.presolved import presolve


def model(objective, constraints=()):
    m = Model()
    m.minimize(objective)
    m.subject_to(constraints)
    return m


def linear_sum(n):
    return model(sum(PolyVar(n, lower=0)))


def products(n):
    x = PolyVar(n + 1)
    return model(sum(0.5 * x[i] * x[i + 1] for i in range(n)))


def squares(n):
    x = PolyVar(n + 1)
    return model(sum((x[i] - 2 * x[i + 1] + 1) ** 2 for i in range(n)))


def constraints(n):
    x = PolyVar(n + 1)
    return model(x[0], (x[i] * x[i + 1] + x[i] <= i + 1 for i in range(n)))


def array_constraints(n):
    x = PolyVar(n + 1)
    return model(x[0], x[1:] ** 2 + x[:-1] <= 1)


def quadratic_form(n):
    """Q has 10·n entries, all different."""
    x = PolyVar(size := math.isqrt(10 * n))
    return model(x @ np.random.default_rng(0).normal(size=(size, size)) @ x)


def parsed_squares(n):
    names = " ".join(f"x{i}" for i in range(n + 1))
    terms = " + ".join(f"(x{i} - 2*x{i + 1} + 1)^2" for i in range(n))
    return Model.parse([f"variables {names}", f"minimize {terms}"])


FAMILIES = [
    linear_sum,
    products,
    squares,
    constraints,
    array_constraints,
    quadratic_form,
    parsed_squares,
]


def built(family, n):
    """The model with its sums added up, which they are only when first needed."""
    m = family(n)
    for polynomial in (m.objective, *(c.polynomial for c in m.constraints)):
        _ = polynomial.terms
    return m


def seconds(family, n, copies, with_presolve):
    """For one copy: of building, of freezing and of presolve."""
    stages = [lambda _: built(family, n), Model._freeze]
    stages += [lambda problem: presolve(problem, strengthen=True)] * with_presolve
    values, times = [None] * copies, []
    for stage in stages:
        gc.collect()
        start = time.process_time()
        results = [stage(value) for value in values]
        times.append((time.process_time() - start) / copies)
        values = results
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--size", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--no-presolve", action="store_true")
    given = parser.parse_args()
    stages = ["build", "freeze", "presolve"][: 3 - given.no_presolve]
    columns = [f"{s} {c}" for s in stages for c in ("s", "ratio", "ratio, one small")]
    header([f"{10 * given.size:,} against {given.size:,}", *columns])
    cases = [(10 * given.size, 1), (given.size, 10), (given.size, 1)]
    for family in FAMILIES:
        if family.__name__ in given.names or not given.names:
            seconds(family, 10, 1, not given.no_presolve)  # loads what is imported on first use
            runs = [
                [seconds(family, *case, not given.no_presolve) for case in cases]
                for _ in range(given.runs)
            ]
            large, small, single = np.min(runs, axis=0)
            row(family.__name__, *np.transpose([large, large / small, large / single]).flat)


if __name__ == "__main__":
    main()
