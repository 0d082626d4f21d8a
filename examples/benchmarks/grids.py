"""AC optimal power flow from a MATPOWER file, as PGLib-OPF states it, in rectangular voltages."""

from __future__ import annotations

import cmath
import math
import re
from pathlib import Path

from sosmom import Model, PolyVar

_REFERENCE, _ISOLATED = 3, 4  # types of bus


def tables(path: Path) -> dict:
    text = re.sub(r"%.*", "", path.read_text())
    found = {"base": float(re.search(r"baseMVA\s*=\s*([\d.]+)", text)[1])}
    for name, body in re.findall(r"mpc\.(bus|gen|gencost|branch)\s*=\s*\[(.*?)\]", text, re.S):
        found[name] = [list(map(float, line.split())) for line in body.split(";") if line.strip()]
    return found


def _flow(own: complex, mutual: complex, square, cosine, sine):
    """The real and imaginary parts of own·|V|² + mutual·V·conj(W)."""
    return (
        own.real * square + mutual.real * cosine - mutual.imag * sine,
        own.imag * square + mutual.real * sine + mutual.imag * cosine,
    )


def build(path: Path) -> Model:
    data, model = tables(path), Model()
    base, buses = data["base"], [bus for bus in data["bus"] if bus[1] != _ISOLATED]
    place = {bus[0]: k for k, bus in enumerate(buses)}
    e, f = PolyVar(len(buses), name="e"), PolyVar(len(buses), name="f")
    squares, active, reactive = e**2 + f**2, [], []
    for k, (_, kind, pd, qd, gs, bs, *_, high, low) in enumerate(buses):
        model.subject_to(squares[k] >= low**2, squares[k] <= high**2)
        active.append(-pd / base - gs / base * squares[k])
        reactive.append(-qd / base + bs / base * squares[k])
        if kind == _REFERENCE:
            model.subject_to(f[k] == 0, e[k] >= 0)
    cost = 0
    for k, (row, (*_, c2, c1, c0)) in enumerate(zip(data["gen"], data["gencost"], strict=True)):
        bus, _, _, q_high, q_low, _, _, on, p_high, p_low = row[:10]
        if on > 0:
            p = PolyVar(name=f"p{k}", lower=p_low / base, upper=p_high / base)
            active[place[bus]] += p
            reactive[place[bus]] += PolyVar(name=f"q{k}", lower=q_low / base, upper=q_high / base)
            cost += c2 * (base * p) ** 2 + c1 * base * p + c0
    for start, end, r, x, b, rate, _, _, tap, shift, on, least, most in data["branch"]:
        if on > 0:
            i, j, y = place[start], place[end], 1 / complex(r, -x)  # the conjugate admittance
            ratio, own = cmath.rect(tap or 1, math.radians(shift)), y - 0.5j * b
            cosine, sine = e[i] * e[j] + f[i] * f[j], f[i] * e[j] - e[i] * f[j]
            for k, (p, q) in (
                (i, _flow(own / abs(ratio) ** 2, -y / ratio, squares[i], cosine, sine)),
                (j, _flow(own, -y / ratio.conjugate(), squares[j], cosine, -sine)),
            ):
                active[k] -= p
                reactive[k] -= q
                if rate:
                    model.subject_to(p**2 + q**2 <= (rate / base) ** 2)
            model.subject_to(
                sine >= math.tan(math.radians(least)) * cosine,
                sine <= math.tan(math.radians(most)) * cosine,
            )
    model.subject_to(balance == 0 for balance in active + reactive)
    model.minimize(cost)
    return model
