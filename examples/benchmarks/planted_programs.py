"""Families of SOS programs and moment problems whose truth is known by construction."""

from __future__ import annotations

from fractions import Fraction
from functools import partial

from planted_dice import EMPTY, Dice, Frame, optimum
from planted_judge import Case, Truth

from sosmom import Measure, MomentProblem, PolyArray, PolyVar, SOSProgram, sos_decompose


def lyapunov(dice: Dice) -> Case:
    """A linear system has a quadratic Lyapunov function if it is stable, and none if it grows."""
    size, stable, slow = dice.randint(2, 4), dice.coin(), dice.tiny(2, 11)
    # Triangular, but for a rotation in the first two rows: the diagonal holds the real parts.
    matrix = [
        [-dice.positive() if j == i else dice.number() * (j > i) for j in range(size)]
        for i in range(size)
    ]
    shape = dice.randrange(4)
    if shape == 0:
        matrix[0][0] = matrix[1][1] = -slow if stable else slow
        matrix[1][0] = -matrix[0][1]
    elif shape == 1:
        matrix[-1][-1] = -slow if stable else slow
    else:
        matrix[0][1 if shape == 2 else 0] *= dice.large(2, 6)
        matrix[-1][-1] *= 1 if stable else -dice.tiny(1, 4)
    for i, j, factor in dice.shears(size):  # a similarity keeps the eigenvalues
        matrix[i] = [a + factor * b for a, b in zip(matrix[i], matrix[j], strict=True)]
        for row in matrix:
            row[j] -= factor * row[i]
    x, program, margin = PolyVar(size), SOSProgram(), dice.choice((0, 0, 1))
    energy, flow = program.polynomial(x, degree=2, min_degree=2), PolyArray(matrix) @ x
    program.require_sos(energy - x @ x)
    program.require_sos(-energy.gradient(x) @ flow - margin * (x @ x))
    text = f"V − |x|² and −V̇ − {margin}|x|² are SOS, for ẋ = {flow}"
    return Case(program.solve, Truth(feasible=stable), text)


def sos_cone(dice: Dice) -> Case:
    """Polynomials just inside and just outside the sums of squares."""
    shape, gap = dice.randrange(6), dice.tiny(1, 9)
    if shape == 0:  # the constant term is nonnegative up to g = 1/gap
        x, program = PolyVar(), SOSProgram()
        g = program.scalar()
        program.require_sos(f := 1 + g * x ** dice.choice((2, 4)) - gap * g)
        program.maximize(g)
        return Case(program.solve, optimum(1 / gap, None), f"max g with {f} SOS", -1)
    size = 2 if shape < 3 else dice.randint(1, 3)
    u = Frame(dice, size).u
    if shape == 1:  # no constant makes Motzkin's polynomial a sum of squares
        a, b = u
        f = dice.written(a**4 * b**2 + a**2 * b**4 - 3 * a**2 * b**2 + 1 + gap)
        return Case(partial(sos_decompose, f), EMPTY, f"is {f} SOS?")
    if shape == 2:
        radius = dice.positive() * dice.choice((1, 10))
        squares = (u[0] ** 2 + u[1] ** 2 - radius**2) ** dice.choice((2, 4))
    else:  # squares with a common zero
        steps = [v - dice.number() * dice.choice((1, 1, 30)) for v in u]
        squares = sum(
            (dice.number() * step + dice.number() * dice.choice(steps) * dice.choice(u)) ** 2
            for step in (*steps, *steps[: dice.randint(0, size)])
        )
    if shape == 3:
        program, floor = SOSProgram(), dice.number()
        g = program.scalar()
        program.require_sos(f := dice.written(squares + floor - g))
        program.maximize(g)
        return Case(program.solve, optimum(floor, None), f"max g with {f} SOS", -1)
    inside = dice.coin()
    f = dice.written(squares + (gap if inside else -gap))
    return Case(partial(sos_decompose, f), Truth(feasible=inside), f"is {f} SOS?")


def moments(dice: Dice) -> Case:
    """Probability measures with large moments, or with a variance on the edge of zero."""
    shape, mean, problem = dice.randrange(5), dice.large(0, 4), MomentProblem()
    x, y = PolyVar(name="x"), PolyVar(name="y")
    top = mean * dice.randint(2, 5)
    support = [x >= 0, x <= top] if shape == 1 or (shape < 3 and dice.coin()) else []
    support += [x >= 0] if shape == 4 else []
    mu = Measure([x, y] if shape == 3 else x, support=support)
    known, sign, goal = [(1, 1), (x, mean)], 0, None
    gap = dice.sign() * dice.choice((Fraction(1, 2), dice.tiny(1, 4)))
    if shape == 0:  # Jensen's inequality
        degree = dice.choice((2, 4, 6, 8))
        truth, sign, goal = optimum(mean**degree, None), 1, x**degree
    elif shape == 1:  # x² ≤ top·x, with equality at the two ends
        truth, sign, goal = optimum(mean * top, None), -1, x**2
    elif shape == 2:  # the variance is the gap
        known.append((x**2, mean**2 + gap))
        truth = Truth(feasible=gap > 0)
    elif shape == 3:  # the covariance matrix has the determinant gap
        c = dice.number()
        known += [(y, 0), (x**2, mean**2 + 1), (x * y, c), (y**2, c**2 + gap)]
        truth = Truth(feasible=gap > 0)
    else:  # (∫x²)² ≤ ∫x·∫x³, with equality for atoms at 0 and at top
        known.append((x**2, mean * top))
        truth, sign, goal = optimum(mean * top**2, None), 1, x**3
    problem.subject_to(*(mu.integral(f) == value for f, value in known))
    text = ", ".join([*(f"∫{f} = {value}" for f, value in known), *map(str, support)])
    if sign:
        (problem.minimize if sign > 0 else problem.maximize)(mu.integral(goal))
        text = f"{'min' if sign > 0 else 'max'} ∫{goal} with {text}"
    return Case(problem.solve, truth, text, sign)
