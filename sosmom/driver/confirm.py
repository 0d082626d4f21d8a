"""Exact arithmetic for the claims that floating point cannot settle."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from sosmom.driver.record import Trial
from sosmom.errors import CertificateError
from sosmom.exact_certificate.prove import prove, sharpen
from sosmom.float_certificate.translate import Claim

_WITHIN_NOISE = 1e-6  # a gap this small, on normalised data, may be the solver's alone


def infeasibility(trial: Trial) -> Trial:
    """Without bounds, solutions far away look like none at all. Only an exact proof tells."""
    proof = trial.outcome.proof
    if proof is None or not proof.absorbed or not trial.working.problem.scalar:
        return trial
    try:
        return replace(trial, exact=prove(Claim(trial.working, proof, 0, math.inf, None)))
    except CertificateError:
        failed = replace(trial.outcome, kind="failed", verdict=None, detail="infeasible")
        return replace(trial, outcome=failed)


def bound(trial: Trial, attained: float | None, closed: bool) -> Trial:
    """Try a short exact proof where the residual is unpaid, or a tiny gap will not close."""
    proof, working = trial.outcome.proof, trial.working
    gap = math.inf if attained is None else (attained - trial.bound) / float(working.cost.scale)
    if proof is None or (proof.safe and (closed or gap > _WITHIN_NOISE)):
        return trial
    exact = sharpen(Claim(working, proof, trial.spec.power, trial.bound, attained))
    if exact is None or exact.bound is None:
        return trial
    proved = working.problem.sign * exact.bound
    value = float(proved)
    if Fraction(value) > proved:
        value = math.nextafter(value, -math.inf)
    return replace(trial, bound=value, exact=exact)
