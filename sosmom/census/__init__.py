"""Lists all solutions of a system with finitely many complex ones, by exact algebra.

`groebner` finds a basis modulo primes, `quotient` and `univariate` turn it into one polynomial
with a root for each solution, `lift` carries that to the rationals, and `isolate` finds its real
roots. No step has a tolerance, so far, tiny, close and multiple solutions are all seen.
"""

from sosmom.census.roots import is_finite, real_roots

__all__ = ["is_finite", "real_roots"]
