"""The cheapest way to run a small AC grid, with a proof that none is cheaper.

Each line's limit on apparent power is a quartic in the voltages e + jf. sosmom sees that it is a
sum of two squares, and starts with a relaxation of order 1.
"""

from sosmom import Model, PolyVar

# In units of 100 MW. A line has two buses, an impedance and a limit.
LINES = [(0, 1, 0.02 + 0.1j, 0.6), (0, 2, 0.03 + 0.15j, 1.0), (1, 3, 0.02 + 0.12j, 1.0)]
LINES += [(2, 3, 0.04 + 0.2j, 1.0)]
LOADS = [0, 0.9 + 0.3j, 0.6 + 0.2j, 0.3 + 0.1j]
PRICES = {0: 20, 3: 35}  # of the generators, by bus

e, f = PolyVar(4, name="e"), PolyVar(4, name="f")
p, q = PolyVar(2, name="p", lower=0, upper=2), PolyVar(2, name="q", lower=-1, upper=1)
active, reactive = [-load.real for load in LOADS], [-load.imag for load in LOADS]
for k, bus in enumerate(PRICES):
    active[bus] += p[k]
    reactive[bus] += q[k]

m = Model()
for start, end, impedance, limit in LINES:
    y = 1 / impedance.conjugate()
    for i, j in ((start, end), (end, start)):  # the power y·Vᵢ·conj(Vᵢ − Vⱼ) leaves bus i
        real = e[i] * (e[i] - e[j]) + f[i] * (f[i] - f[j])
        imaginary = e[i] * f[j] - f[i] * e[j]
        flow_p, flow_q = y.real * real - y.imag * imaginary, y.imag * real + y.real * imaginary
        m.subject_to(flow_p**2 + flow_q**2 <= limit**2)
        active[i] -= flow_p
        reactive[i] -= flow_q
m.subject_to(balance == 0 for balance in active + reactive)
m.subject_to(e**2 + f**2 >= 0.95**2, e**2 + f**2 <= 1.05**2, f[0] == 0, e[0] >= 0)
m.minimize(list(PRICES.values()) @ p)

r = m.solve()
print(f"{r.status} at order {r.order}: cost {r.value:.4f}, proved {r.proved}")
print("generation", r.best[p].round(4))
print("voltages  ", (r.best[e**2 + f**2] ** 0.5).round(4))
print(f"exact proof that the cost is at least {float(r.certificate.exact().bound):.4f}")
