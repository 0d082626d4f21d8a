"""What the benchmarks share: timing, other solvers' programs, and Markdown tables."""

from __future__ import annotations

import json
import math
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

PROBLEMS = Path(__file__).resolve().parent.parent / "problems"
_PACKAGES = {"csdp": "coinor-csdp libopenblas0-pthread", "sdpa": "sdpa"}


def reference(kind: str) -> dict[str, Any]:
    return json.loads((PROBLEMS / kind / "reference.json").read_text())


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def warm_up() -> None:
    """Load what sosmom imports on first use, so that no row pays for it."""
    import sosmom

    sosmom.read(PROBLEMS / "continuous" / "flo_3_5.pop").solve()


def external(program: str, text: str, limit: float = 1800) -> tuple[float, float]:
    """Run CSDP or SDPA on a file, with our threads. Returns the moment value and seconds."""
    if shutil.which(program) is None:
        raise SystemExit(f"This benchmark needs {program}: apt-get install {_PACKAGES[program]}")
    arguments = {"csdp": ["in.dat-s"], "sdpa": ["-ds", "in.dat-s", "-o", "out"]}[program]
    if program == "sdpa":
        arguments += ["-numThreads", os.environ.get("OMP_NUM_THREADS", str(os.cpu_count()))]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.dat-s").write_text(text)
        options = {"cwd": folder, "text": True, "capture_output": True}
        try:
            run, seconds = timed(subprocess.run, [program, *arguments], timeout=limit, **options)
        except subprocess.TimeoutExpired:
            return math.nan, limit
    found = re.search(r"(?:Dual objective value:|objValPrimal =)\s*(\S+)", run.stdout)
    return float(found[1]) if found else math.nan, seconds


def geometric_mean(values: Iterable[float]) -> float:
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))


def row(*cells: Any) -> None:
    texts = ["–" if c is None else f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def header(names: Sequence[str]) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))
