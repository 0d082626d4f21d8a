"""Families of models whose truth is known by construction. Each function draws one member."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction

from planted_dice import EMPTY, UNBOUNDED, Dice, Frame, optimum, roots
from planted_judge import Case, Truth

# Integer vectors of integer length, for each dimension.
DIRECTIONS = {
    1: [(1,)],
    2: [(3, 4), (5, 12), (15, 8)],
    3: [(1, 2, 2), (2, 3, 6), (4, 4, 7)],
    4: [(1, 1, 1, 1), (1, 2, 2, 4), (2, 4, 5, 6)],
}


def _unit_vector(dice: Dice, size: int) -> list[Fraction]:
    direction = dice.choice(DIRECTIONS[size])
    return [Fraction(dice.sign() * c, math.isqrt(_dot(direction, direction))) for c in direction]


def _dot(a, b):
    return sum(p * q for p, q in zip(a, b, strict=True))


def _squared_distance(u, centre):
    return sum((v - c) ** 2 for v, c in zip(u, centre, strict=True))


def _bowl(dice: Dice, u, centre, exponents=(2,)):
    """Zero at the centre, and positive elsewhere."""
    pairs = zip(u, centre, strict=True)
    return sum(dice.positive() * (v - c) ** dice.choice(exponents) for v, c in pairs)


def _linear_on_a_ball(dice: Dice, frame: Frame, centre) -> Case:
    normal, radius = _unit_vector(dice, len(centre)), dice.positive()
    point = [c - radius * n for c, n in zip(centre, normal, strict=True)]
    ball = [radius**2 - _squared_distance(frame.u, centre)]
    rows = {"zero" if dice.coin() else "nonnegative": ball}
    return frame.case(optimum(_dot(normal, point), [point]), _dot(normal, frame.u), **rows)


def asymptote(dice: Dice) -> Case:
    """Empty sets whose constraints are met ever more nearly, or relatively so, far out."""
    shape, c = dice.randrange(10), dice.positive()
    frame = Frame(dice, 3 if shape >= 7 else dice.choice((2, 2, 3)))
    a, b, *more = frame.u
    nonnegative, zero, matrices = [], [], []
    if shape == 0:
        curve = dice.choice((a - b, a - b**2, a * b - 1))
        (zero if dice.coin() else nonnegative).append(-(curve ** dice.choice((2, 4))) - c)
    elif shape == 1:
        nonnegative = [-((a * b - c) ** 2) - a**2]
    elif shape == 2:
        nonnegative = [a**2 - b**2 - c, b - a, a]
    elif shape == 3:
        nonnegative = [a * b ** dice.choice((1, 2)) - c, -a, b]
    elif shape == 4:
        zero = dice.choice(([a**2 - b**2 - c, a - b], [a * b - c, a**2], [a * b - c, a**2 * b]))
    elif shape == 5:
        matrices, nonnegative = [[[a, c], [c, b]]], [-a]
    elif shape == 6:  # the determinant is −c²
        matrices = [[[a + b, c], [c, a - b]]]
        zero = [a - b]
    elif shape == 7:  # a negative variance
        (w,), mean = more, dice.number()
        zero = [w * a + (1 - w) * b - mean, w * a**2 + (1 - w) * b**2 - mean**2 + c]
        nonnegative = [w, 1 - w]
    elif shape == 8:  # the difference of the last two says a = 0
        zero = [a * b - 1, a + b * more[0] - c, 2 * a + b * more[0] - c]
    else:  # a = 0 forces b = 0, and then the last minor is −c²
        matrices = [[[a, b, 0], [b, more[0], c], [0, c, b]]]
        nonnegative = [-a]
    if shape < 7 and more:
        nonnegative.append(dice.positive() - more[0] ** 2)
    cost = dice.choice((None, None, a, a**2 + b**2))
    return frame.case(EMPTY, cost, nonnegative, zero, matrices)


def far(dice: Dice) -> Case:
    """Minimisers far from the origin."""
    shape, floor = dice.randrange(5), dice.choice((0, dice.number()))
    if shape == 0:
        ratio, start = dice.choice((2, -2, 3, Fraction(3, 2))), dice.number()
        frame = Frame(dice, dice.choice((4, 8, 12, 20, 30)), domain="real")
        links = sum((b - ratio * a) ** 2 for a, b in itertools.pairwise(frame.u))
        point = [start * ratio**k for k in range(len(frame.u))]
        return frame.case(optimum(floor, [point]), (frame.u[0] - start) ** 2 + links + floor)
    size = dice.randint(1, 4 if shape < 3 else 3)
    frame = Frame(dice, size)
    centre = [dice.sign() * dice.large(1, 9 if shape < 3 else 5) for _ in range(size)]
    if shape == 1:
        cost = _bowl(dice, frame.u, centre, (2, 2, 4))
    elif shape == 2:
        return _linear_on_a_ball(dice, frame, centre)
    elif shape == 3:  # a shallower well at the origin
        first, *others = frame.u
        wells = (first**2 + dice.tiny(1, 6)) * (first - centre[0]) ** 2
        cost = wells + _bowl(dice, others, centre[1:])
    else:  # each coordinate is a multiple of the square of the one before
        c = dice.positive()
        centre = list(itertools.accumulate(centre, lambda before, _: c * before**2))
        links = sum((b - c * a**2) ** 2 for a, b in itertools.pairwise(frame.u))
        cost = (frame.u[0] - centre[0]) ** 2 + links
    return frame.case(optimum(floor, [centre]), cost + floor)


def valley(dice: Dice) -> Case:
    """Minimisers at the end of a long and almost flat valley."""
    shape, frame = dice.randrange(5), Frame(dice, dice.randint(2, 4))
    a, b, *more = frame.u
    slope, at, floor = dice.tiny(3, 12), dice.number() * dice.choice((1, 10, 1000)), dice.number()
    rest = dice.numbers(len(more))
    walls = _bowl(dice, more, rest)
    if shape == 0:  # two half-planes that are almost parallel, and a floor
        depth = dice.large(0, 3)
        rows = [a - (1 - dice.tiny(6, 16)) * b, a - b + depth]
        return frame.case(optimum(-depth, None), a - b + walls, rows)
    if shape == 1:
        bed, height = a * b - 1, 1 / at
    else:
        degree = shape - 1
        bed, height = b - a**degree, at**degree
    cost = dice.choice((1, 100)) * bed**2 + slope * (a - at) ** 2 + walls + floor
    return frame.case(optimum(floor, [[at, height, *rest]]), cost)


def tilted(dice: Dice) -> Case:
    """Valleys that fall for ever, however slowly."""
    shape, frame = dice.randrange(7), Frame(dice, dice.choice((2, 2, 3, 4)))
    a, b, *more = frame.u
    slope, c, rows = dice.tiny(2, 12), dice.positive(), []
    if shape == 0:
        cost = (b - c * a ** dice.randint(1, 3)) ** 2 + dice.sign() * slope * a
    elif shape == 1:
        cost = (b**2 - a**3 - c) ** 2 - slope * a
    elif shape == 2:
        cost = (b - c * a) ** 2 - slope * a**2
    elif shape == 3:
        cost = (a * b - c) ** 2 - slope * a
    elif shape == 4:  # a local minimum at the origin
        cost = a**2 + b**2 - slope * a**3
    elif shape == 5:
        cost, rows = a - b, [a - (1 - slope) * b]
    else:
        cost, rows = b - a**2 - slope * a, [b - a**2]
    return frame.case(UNBOUNDED, cost + _bowl(dice, more, dice.numbers(len(more))), rows)


def offset(dice: Dice) -> Case:
    """Plain problems about a point with coordinates up to 1e18, as time stamps have."""
    shape = dice.randrange(6)
    size = 2 if shape < 3 else dice.randint(1, 3)
    offsets = [dice.sign() * dice.large(5, 18) * (k == 0 or dice.coin()) for k in range(size)]
    frame = Frame(dice, size, offsets)
    if shape < 2:  # a signal reaches stations on a line at known times
        (t, x), unit = frame.u, dice.choice((1, 10, 1000))
        place, time = unit * dice.randint(10, 20), unit * dice.randint(1, 9)
        zero = [x**2 - t**2, (x - place) ** 2 - (t - time) ** 2]
        late, early = Fraction(place + time, 2), Fraction(place - time, 2)
        points = [(late, late), (-early, early)]
        if shape == 1:
            third, then = 2 * place, dice.choice((2 * late - 2 * place, unit))
            zero.append((x - third) ** 2 - (t - then) ** 2)
            points = [(s, y) for s, y in points if (y - third) ** 2 == (s - then) ** 2]
        return frame.case(roots(points), zero=zero, all_solutions=dice.coin())
    if shape == 2:  # a circle and a line, which meet twice or not at all
        (a, b), half, height, meet = frame.u, dice.positive(), dice.positive() + 9, dice.coin()
        zero = [a**2 + b**2 - height**2 - (half**2 if meet else -(half**2) / 2), b - height]
        points = [(half, height), (-half, height)] if meet else []
        return frame.case(roots(points), zero=zero, all_solutions=dice.coin())
    centre, floor = dice.numbers(size), dice.number()
    if shape == 3:
        return _linear_on_a_ball(dice, frame, centre)
    if shape == 4:
        return frame.case(optimum(floor, [centre]), _bowl(dice, frame.u, centre, (2, 4)) + floor)
    wells = (frame.u[0] ** 2 - centre[0] ** 2) ** 2 + _bowl(dice, frame.u[1:], centre[1:])
    truth = optimum(floor, [centre, [-centre[0], *centre[1:]]])
    return frame.case(truth, wells + floor, all_solutions=dice.coin())


def wide_bounds(dice: Dice) -> Case:
    """Bounds up to 1e20, as people write for no bound at all."""
    shape, top = dice.randrange(6), dice.choice((10**20, 10**10, dice.large(5, 20)))
    size = dice.randint(2, 3) if shape < 2 else dice.randint(1, 4)
    frame = Frame(dice, size, lower=0 if shape < 2 or dice.coin() else -top, upper=top)
    u, point = frame.u, [dice.positive() for _ in range(size)]
    if shape < 2:  # the arithmetic mean is at least the geometric one
        total = sum(v / c for v, c in zip(u, point, strict=True))
        product = math.prod(u) - math.prod(point)
        if shape == 0:
            return frame.case(optimum(size, [point]), total, [product])
        return frame.case(EMPTY, None, [product, size - dice.tiny(1, 4) - total])
    if shape == 2:
        floor = dice.number()
        return frame.case(optimum(floor, [point]), _bowl(dice, u, point, (2, 2, 4)) + floor)
    if shape == 3:  # v³ − 3c²v has its least value on v ≥ 0 at c
        cost = sum(v**3 - 3 * c**2 * v for v, c in zip(u, point, strict=True))
        return frame.case(optimum(-2 * sum(c**3 for c in point), [point]), cost, u)
    if shape == 4:  # the bound is no formality: the far corner is best
        cost = -_dot(point, u) - dice.choice((0, dice.tiny(1, 9))) * u[0] ** 2
        return frame.case(optimum(cost(dict.fromkeys(u, top)), [[top] * size]), cost)
    return _linear_on_a_ball(dice, frame, [c + 9 for c in point])


def near_roots(dice: Dice) -> Case:
    """Constraints that are almost met at a point, or only just."""
    shape, gap = dice.randrange(6), dice.tiny(3, 14)
    frame = Frame(dice, dice.randint(1, 3) if shape < 3 else 2)
    (a, *others), (c, d) = frame.u, dice.numbers(2)
    degrees = [dice.randint(1, 2) for _ in others]
    follow = [v - a**k for v, k in zip(others, degrees, strict=True)]
    if shape == 0:
        return frame.case(EMPTY, zero=[(a - c) ** dice.choice((2, 4)) + gap, *follow])
    if shape == 1:  # one root, beside a complex pair
        zero = [((a - c) ** 2 + gap) * (a - c - d), *follow]
        point = [c + d, *((c + d) ** k for k in degrees)]
        return frame.case(roots([point]), zero=zero, all_solutions=dice.coin())
    if shape == 2:  # two balls that almost touch, or just overlap
        apart, radii = dice.sign(), (dice.positive(), dice.positive())
        centre = [(sum(radii) + apart * gap) * n for n in _unit_vector(dice, len(frame.u))]
        balls = [radii[0] ** 2 - _dot(frame.u, frame.u)]
        balls.append(radii[1] ** 2 - _squared_distance(frame.u, centre))
        return frame.case(EMPTY if apart > 0 else Truth(), nonnegative=balls)
    (b,), radius = others, dice.positive() * dice.choice((1, 10))
    circle = a**2 + b**2 - radius**2
    if shape == 3:
        return frame.case(EMPTY, zero=[circle ** dice.choice((2, 4)) + gap, a - c * b])
    if shape == 4:
        line = _dot(_unit_vector(dice, 2), frame.u) - radius - gap
        return frame.case(EMPTY, dice.choice((None, a)), zero=[circle, line])
    # The first two meet only at (c, d), which the third misses.
    zero = [a * b - c * d, a - c, a**2 + b**2 - c**2 - d**2 - gap * 1000]
    return frame.case(EMPTY, zero=zero)


def close_roots(dice: Dice) -> Case:
    """Roots and minimisers that a tolerance would take for one."""
    shape, gap, every = dice.randrange(5), dice.tiny(2, 9), dice.coin()
    start = dice.choice((0, dice.number()))
    cluster = [start + k * gap for k in range(dice.randint(2, 3))]
    if shape == 0:
        frame = Frame(dice, dice.randint(1, 3))
        a, *others = frame.u
        cluster += [start + dice.number()] * dice.coin()
        zero = [math.prod(a - c for c in cluster), *(v - a**2 for v in others)]
        truth = roots([c, *[c**2] * len(others)] for c in cluster)
        return frame.case(truth, zero=zero, all_solutions=every)
    if shape == 1:
        frame = Frame(dice, 2, lower=-10, upper=10)
        (a, b), c = frame.u, dice.number()
        truth = optimum(0, [(c, root) for root in cluster])
        zero = [math.prod(b - root for root in cluster)]
        return frame.case(truth, (a - c) ** 2, zero=zero, all_solutions=every)
    frame, height = Frame(dice, 2), dice.number()
    a, b = frame.u
    if shape == 2:  # a line just inside a tangent
        zero = [(a - start) ** 2 + b**2 - height**2 - gap**2, b - height]
        truth = roots([(start - gap, height), (start + gap, height)])
        return frame.case(truth, zero=zero, all_solutions=every)
    if shape == 3:
        heights = [height, height + dice.choice((gap, 1))]
        zero = [math.prod(a - c for c in cluster), math.prod(b - h for h in heights)]
        truth = roots(itertools.product(cluster, heights))
        return frame.case(truth, zero=zero, all_solutions=every)
    cost = ((a - cluster[0]) * (a - cluster[1])) ** 2 + (b - height) ** 2
    return frame.case(optimum(0, [(c, height) for c in cluster[:2]]), cost, all_solutions=every)


def integers(dice: Dice) -> Case:
    """Wide ranges of integers, and coefficients with more digits than a float has."""
    shape, every = dice.randrange(7), dice.coin()
    if shape < 2:
        top = dice.large(2, 5)
        frame, at = Frame(dice, 1, domain="integer", lower=0, upper=top), dice.randint(3, top - 3)
        (n,) = frame.u
        if shape == 0:
            wells = math.prod((n - c) ** 2 + 1 for c in (0, at - 1, at + 1)[dice.randint(0, 2) :])
            return frame.case(optimum(0, [[at]]), wells * (n - at) ** 2, all_solutions=every)
        zeros = {dice.randint(0, top), *range(at, at + dice.randint(1, 3))}
        cost = math.prod(n - c for c in sorted(zeros)) ** 2
        return frame.case(optimum(0, [[c] for c in zeros]), cost, all_solutions=every)
    if shape < 4:  # weights that differ in their last digits
        size, base = dice.randint(3, 7), dice.large(8, 20)
        frame = Frame(dice, size, domain="binary")
        weights = [base + dice.randint(1, 2**size) for _ in range(size)]
        room = sum(dice.sample(weights, dice.randint(1, size - 1))) - dice.choice((0, 1, 2**size))
        choices = list(itertools.product((0, 1), repeat=size))
        slack = room - _dot(weights, frame.u)
        if shape == 2:
            truth = roots(b for b in choices if _dot(weights, b) == room)
            return frame.case(truth, zero=[slack], all_solutions=every)
        costs = [-dice.randint(1, 3) for _ in range(size)]
        values = {b: _dot(costs, b) for b in choices if _dot(weights, b) <= room}
        least = min(values.values())
        truth = optimum(least, [b for b, value in values.items() if value == least])
        return frame.case(truth, _dot(costs, frame.u), [slack], all_solutions=every)
    if shape == 4:
        top, unit = dice.large(1, 6), dice.large(6, 18)
        frame, limit = Frame(dice, 1, domain="integer", lower=0, upper=top), dice.randint(1, top)
        (n,) = frame.u
        return frame.case(optimum(1 - limit, [[limit - 1]]), -n, [unit * (limit - n) - 1])
    if shape == 5:  # the nearest point of the lattice
        size, top = dice.randint(1, 3), dice.large(2, 9)
        frame = Frame(dice, size, domain="integer", lower=-top, upper=top)
        point = [dice.randint(-top, top) for _ in range(size)]
        errors = [Fraction(dice.randint(-4, 4), 10) for _ in range(size)]
        cost = _squared_distance(frame.u, [c + e for c, e in zip(point, errors, strict=True)])
        return frame.case(optimum(_dot(errors, errors), [point]), cost)
    top = dice.choice((30, 100, 300))
    frame = Frame(dice, 2, domain="integer", lower=2, upper=top)
    number = dice.randint(2, top) * dice.randint(2, top) + dice.randint(0, 1)
    pairs = [(k, number // k) for k in range(2, top + 1) if number % k == 0]
    truth = roots(pair for pair in pairs if 2 <= pair[1] <= top)
    return frame.case(truth, zero=[math.prod(frame.u) - number], all_solutions=every)


def slack(dice: Dice) -> Case:
    """Free slack variables, which only the objective bounds."""
    shape, size = dice.randrange(4), dice.randint(1, 3)
    if shape == 0:  # by Weierstrass's product inequality, one factor takes the whole shortfall
        size, aim = max(size, 2), dice.randint(3, 5)
        short = dice.randint(1, aim - 1)
        ends = {"lower": [1] * size + [None] * size, "upper": [aim + 1] * size + [None] * size}
        frame = Frame(dice, 2 * size, **ends)
        p, s = frame.u[:size], frame.u[size:]
        rows = [t + sign * (v - aim) for t, v in zip(s, p, strict=True) for sign in (1, -1)]
        errors = [[short * (i == k) for i in range(size)] for k in range(size)]
        truth = optimum(short, [[*(aim - e for e in each), *each] for each in errors])
        return frame.case(truth, sum(s), rows, [math.prod(p) - aim ** (size - 1) * (aim - short)])
    if shape == 1:  # the median has the least sum of distances
        data = sorted(dice.sample(range(-50, 50), 3))
        frame = Frame(dice, 4)
        v, *s = frame.u
        rows = [t + sign * (v - c) for t, c in zip(s, data, strict=True) for sign in (1, -1)]
        errors = [abs(c - data[1]) for c in data]
        return frame.case(optimum(sum(errors), [[data[1], *errors]]), sum(s), rows)
    frame, centre, c = Frame(dice, size + 1), dice.numbers(size), dice.positive()
    t, *u = frame.u
    if shape == 2:
        row = [t - c - _bowl(dice, u, centre, (2, 2, 4))]
        rows = {"zero" if dice.coin() else "nonnegative": row}
        return frame.case(optimum(c, [[c, *centre]]), t, **rows)
    # The least ball around two points is centred between them.
    step = [c * n for n in _unit_vector(dice, size)]
    ends = [[m + sign * d for m, d in zip(centre, step, strict=True)] for sign in (1, -1)]
    rows = [t - _squared_distance(u, end) for end in ends]
    return frame.case(optimum(c**2, [[c**2, *centre]]), t, rows)


def cone(dice: Dice) -> Case:
    """Homogeneous problems, whose optimum is 0 at the apex unless they are unbounded."""
    shape, bounded = dice.randrange(4), dice.random() < 0.7
    margin = dice.choice((Fraction(1, 2), Fraction(1, 4), dice.tiny(1, 6)))
    lean = 1 - margin if bounded else 1 + margin
    size = 2 if shape in (0, 3) else 3 if shape == 2 else dice.randint(2, 4)
    frame, c = Frame(dice, size, **({"lower": 0} if shape == 0 else {})), dice.positive()
    t, *u = frame.u
    if shape == 0:
        cost, rows = t - lean * c * u[0], [t**2 - c**2 * u[0] ** 2]
    elif shape == 1:
        cost, rows = t - lean * _dot(_unit_vector(dice, size - 1), u), [t, t**2 - _dot(u, u)]
    elif shape == 2:  # t + c²a ≥ 2c√(ta) ≥ 2cb
        cost, rows = t + c**2 * u[0] - 2 * lean * c * u[1], [t, u[0], t * u[0] - u[1] ** 2]
    else:  # a square, and a multiple of 1 − lean
        power = dice.randint(1, 2)
        cost = t ** (2 * power) + c**2 * u[0] ** (2 * power) - 2 * lean * c * (t * u[0]) ** power
        rows = [t, u[0]]
    return frame.case(optimum(0, [[0] * size]) if bounded else UNBOUNDED, cost, rows)
