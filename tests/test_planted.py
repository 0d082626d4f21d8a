"""A slice of the stress run whose truth is known by construction."""

import planted
import pytest


@pytest.mark.parametrize("seed", range(1, 15))
def test_each_family_is_decided_with_no_false_claim(seed):
    outcome = planted.run(seed)
    assert outcome.faults == [] and outcome.decided, outcome.message


@pytest.mark.parametrize("seed", range(29, 57, 2))
def test_a_short_time_limit_brings_no_false_claim(seed):
    case = planted.draw(seed)
    assert planted.faults(case, case.solve(time_limit=0.3)) == []
