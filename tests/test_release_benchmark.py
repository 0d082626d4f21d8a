"""The comparison with a release tells a lost or false row from a good one."""

import pytest
from release import Comparison
from release_rows import Answer, Row, rows_of

HIGHEST = Row("paper", "m", "m.pop", sign=-1, attained=10, optimal=True, solutions=2)
RIGHT = Answer("optimal", 1.0, value=10.0, bound=10.00001, complete=True, solutions=2)


def test_the_paper_has_89_rows(tmp_path):
    assert len({row.key for row in rows_of("paper", tmp_path, small=False)}) == 89


@pytest.mark.parametrize(
    ("new", "false", "lost", "list_lost"),
    [
        (RIGHT, [], False, False),
        (RIGHT._replace(complete=False, solutions=1), [], False, True),
        (RIGHT._replace(solutions=1), ["complete"], True, False),
        (RIGHT._replace(value=9.0, bound=9.0), ["value", "bound"], True, False),
        (RIGHT._replace(value=11.0, bound=11.0), ["value"], True, False),
        (Answer("bound", 1.0, value=9.0, bound=12.0), [], True, True),
        (Answer("infeasible", 1.0), ["status"], True, True),
        (Answer("raised", 1.0), [], True, True),
    ],
)
def test_verdicts(new, false, lost, list_lost):
    each = Comparison(HIGHEST, RIGHT, new)
    assert (each.false, each.lost, each.list_lost) == (false, lost, list_lost)


def test_what_the_release_had_wrong_is_not_lost():
    assert not Comparison(HIGHEST, RIGHT._replace(value=9.0), Answer("unknown", 1.0)).lost
