"""The cheapest way to run a small AC grid, with a proof that none is cheaper.

Each line's limit on apparent power is a quartic in the voltages. sosmom sees that it is a sum of
two squares, and starts with a relaxation of order 1.
"""

from sosmom import Model, PolyVar

# In units of 100 MW. A line has two buses, an impedance and a limit.
LINES = [(0, 1, 0.02 + 0.1j, 0.6), (0, 2, 0.03 + 0.15j, 1.0), (1, 3, 0.02 + 0.12j, 1.0)]
LINES += [(2, 3, 0.04 + 0.2j, 1.0)]
LOADS = [0, 0.9 + 0.3j, 0.6 + 0.2j, 0.3 + 0.1j]
PRICES = {0: 20, 3: 35}  # of the generators, by bus

v, m = PolyVar(4, "v", domain="complex"), Model()
p, q = PolyVar(2, "p", lower=0, upper=2), PolyVar(2, "q", lower=-1, upper=1)
surplus = [dict(zip(PRICES, p + 1j * q, strict=True)).get(i, 0) - LOADS[i] for i in range(4)]
for start, end, impedance, limit in LINES:
    for i, j in ((start, end), (end, start)):
        flow = v[i] * ((v[i] - v[j]) / impedance).conj()
        m.subject_to(abs(flow) <= limit)
        surplus[i] -= flow
m.subject_to((balance == 0 for balance in surplus), abs(v) >= 0.95, abs(v) <= 1.05)
m.minimize(list(PRICES.values()) @ p)

r = m.solve()
print(f"{r.status} at order {r.order}: cost {r.value:.4f}, proved {r.proved}")
print(f"generation {r[p].round(4)}\nvoltages   {r[v].round(3)}")
print(f"exact proof that the cost is at least {float(r.certificate.exact().bound):.4f}")
