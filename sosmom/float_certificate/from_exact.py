"""An exact proof without lemmas as a floating-point identity, so that both are shown alike."""

from __future__ import annotations

import math

import numpy as np

from sosmom.algebra import terms as algebra
from sosmom.claims.document import Document
from sosmom.claims.kinds import round_down
from sosmom.claims.premises import Origin
from sosmom.float_certificate.crosscheck import Proof
from sosmom.float_certificate.sides import Dual
from sosmom.float_certificate.squares import coefficient_matrix
from sosmom.float_certificate.translate import Assertion
from sosmom.modeling.problem import Problem
from sosmom.presolve.working import Condition, as_written
from sosmom.relax.plan import Ideal, Localizer, Plan


def in_floating_point(problem: Problem, document: Document) -> Assertion:
    working = as_written(problem)
    localizers, grams = [], []
    for factors, squares in document.proof.sos:
        conditions = tuple(map(working.fact, factors))
        weight = algebra.product(condition.floats for condition in conditions)
        for value, root in squares:
            basis, (row,) = coefficient_matrix([root])
            localizers.append(Localizer(weight, tuple(basis), conditions))
            grams.append(float(value) * np.outer(row, row))
    ideals, multipliers = [], []
    for j, multiplier in document.proof.ideal:
        condition = Condition(document.zero[j], 1, Origin("zero", j))
        ideals.append(Ideal(condition.floats, tuple(multiplier), condition))
        multipliers.append(algebra.to_float(multiplier))
    plan = Plan(working.ring, tuple(localizers), tuple(ideals), (), 0)
    empty = document.sense == "infeasible"
    bound = math.inf if empty else round_down(problem.sign * document.bound)
    value = 0.0 if empty else bound
    return Assertion(
        working, Proof(plan, Dual(grams, multipliers), value, value, True, False), 0, bound, None
    )
