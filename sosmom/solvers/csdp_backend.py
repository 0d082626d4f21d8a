"""Runs the program CSDP on an SDPA file. The file holds both sides, so there is one lowering."""

from __future__ import annotations

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from sosmom.solvers.cone import Cone
from sosmom.solvers.guard import guarded, seconds_left
from sosmom.solvers.lowering import Lowering
from sosmom.solvers.sdp import Answer, Settings
from sosmom.solvers.sdpa_file import sdpa_text
from sosmom.solvers.substitution import MOST_DENSE, Substitution
from sosmom.solvers.threads import Threads
from sosmom.solvers.trivial import without_unknowns

PROGRAM = "csdp"

# CSDP's exit codes. Its primal is the SOS side. The codes above these leave the best iterate.
_UNBOUNDED, _INFEASIBLE = 1, 2

# By `Settings.careful`. CSDP perturbs the objective by default, which biases the moments.
_PARAMETERS = {
    False: "axtol=1e-9\natytol=1e-9\nobjtol=1e-9\nperturbobj=0\nmaxiter=150\n",
    True: "axtol=1e-9\natytol=1e-9\nobjtol=1e-9\nperturbobj=1\nmaxiter=300\n"
    "minstepfrac=0.7\nmaxstepfrac=0.8\n",
}


def _read(path: Path, cone: Cone, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The moments, flat Gram matrices and multipliers of `count` equalities in a solution file."""
    first, rest = path.read_text().split("\n", 1)
    table = np.array(rest.split(), dtype=float).reshape(-1, 5)
    table = table[table[:, 0] == 2]  # matrix 1 is F(y), and matrix 2 the Gram matrices
    block, i, j = table[:, 1:4].astype(np.intp).T - 1
    diagonal = cone.scalars + 2 * count
    sizes = np.array([0] * bool(diagonal) + cone.sizes, dtype=np.intp)
    starts = np.where(sizes > 0, diagonal + np.cumsum(sizes**2) - sizes**2, 0)
    flat = np.zeros(len(cone.index) + 2 * count)
    flat[starts[block] + i * sizes[block] + j] = table[:, 4]
    flat[starts[block] + j * sizes[block] + i] = table[:, 4]
    scalars, above, below, matrices = np.split(flat, [cone.scalars, diagonal - count, diagonal])
    return np.array(first.split(), dtype=float), np.concatenate([scalars, matrices]), above - below


def _execute(folder: Path, settings: Settings) -> tuple[int, str]:
    with subprocess.Popen(
        [PROGRAM, "problem", "solution"],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            while True:  # in slices, since one endless read can miss Ctrl-C
                try:
                    output, _ = process.communicate(timeout=min(seconds_left(settings), 0.5))
                except subprocess.TimeoutExpired:
                    if time.monotonic() >= settings.deadline:
                        raise
                else:
                    return process.returncode, output
        finally:
            process.kill()
            process.wait()


def _call(cone: Cone, equalities: sp.csr_array, settings: Settings) -> Answer:
    with tempfile.TemporaryDirectory(prefix="sosmom-") as name:
        folder = Path(name)
        (folder / "problem").write_text(sdpa_text(cone, equalities))
        (folder / "param.csdp").write_text(_PARAMETERS[settings.careful])
        try:
            code, output = _execute(folder, settings)
        except subprocess.TimeoutExpired:  # CSDP writes nothing before it ends
            return Answer("failed", stopped="time")
        iterations = output.count("Iter:")
        if code < 0 or not (folder / "solution").exists():
            last = output.strip().rpartition("\n")[2]
            return Answer("failed", detail=f"CSDP ended with code {code}: {last}")
        if code == _UNBOUNDED:
            return Answer("unbounded", iterations=iterations)
        moments, grams, multipliers = _read(folder / "solution", cone, equalities.shape[0])
    if code == _INFEASIBLE:
        size = -(grams @ cone.constant + (multipliers @ equalities)[0])
        ray = cone.split(grams / size)
        return Answer("infeasible", np.zeros(0), ray, multipliers / size, iterations)
    moments = np.concatenate([[1.0], moments])
    return Answer("solution", moments, cone.split(grams), multipliers, iterations)


def _run(lowering: Lowering, settings: Settings, threads: Threads) -> Answer:
    cone, count = lowering.cone, len(lowering.right)
    if not 0 < count * cone.sdp.unknowns <= MOST_DENSE:
        rows = sp.hstack([sp.csr_array(-lowering.right[:, None]), lowering.equalities])
        return _call(cone, sp.csr_array(rows), settings)
    with threads.for_size(count):
        substitution = Substitution(cone, lowering.equalities, lowering.right)
    if substitution.unbounded:
        return Answer("unbounded")
    sdp = substitution.sdp
    if not sdp.unknowns:
        return substitution.back(without_unknowns(Cone(sdp)))
    return substitution.back(_call(Cone(sdp), sdp.equalities, settings))


def solve(lowering: Lowering, settings: Settings, threads: Threads) -> Answer:
    return guarded(lambda: _run(lowering, settings, threads), settings)
