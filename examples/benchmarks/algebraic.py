"""Public models with quotients and roots, of up to 20 variables and with a proven optimum.

    python examples/benchmarks/algebraic.py LIBRARY_FOLDER [SECONDS]

It first reads every file of the folders algebraic and minlplib.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

from common import geometric_mean, header, row, timed, warm_up

import sosmom


def main() -> None:
    library, seconds = Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 30
    files = [*library.glob("algebraic/*.gms"), *library.glob("minlplib/*.gms")]
    models = {path.stem: sosmom.read(path) for path in files}
    warm_up()
    header(["instance", "status", "proved", "value", "bound", "best known", "s"])
    times, false, count = [], 0, 0
    for name, known in json.loads((library / "algebraic" / "reference.json").read_text()).items():
        if known["variables"] <= 20 and known["proven"]:
            r, spent = timed(models[name].solve, time_limit=seconds)
            sign, room = -1 if known["sense"] == "max" else 1, 2e-5 * max(1, abs(known["best"]))
            false += sign * (r.bound - known["best"]) > room
            false += r.value is not None and sign * (known["best"] - r.value) > room
            times, count = times + [spent] * (r.status == "optimal" and r.proved), count + 1
            row(name, r.status.value, r.proved, r.value, r.bound, known["best"], spent)
    print(f"\nRead {len(models)} files. Closed and proved: {len(times)} of {count},", end=" ")
    print(f"in {geometric_mean(times):.2g} s at the geometric mean. False claims: {false}.")


if __name__ == "__main__":
    main()
