"""Every example script runs, and says what is known to be true."""

import runpy

import matplotlib.pyplot as plt
import pytest
from support import ROOT

EXAMPLES = ROOT / "examples"
SCRIPTS = sorted([*EXAMPLES.glob("*.py"), *EXAMPLES.glob("research/*.py")])
SAYS = {
    "area": "is 3.003601, and at most 3.0",
    "barrier": "feasible, proved: True",
    "cantelli": "optimal: P(X >= 2) <= 0.2000",
    "chebyshev": "optimal: -1.000000 at 20 points; complete: True",
    "ellipse": "optimal, proved: True",
    "matrix_inequality": "value    -4\n",
    "max_cut": "cuts 12 edges.\nProved: no cut has more than 12.",
    "minimum_time": "order 4: at least 1.99",
    "monotone_fit": "optimal, proved: True",
    "paper_example": "order 2: bound -5.6923",
    "power_flow": "optimal at order 1: cost 48.52",
    "rational": "value    -0.618033",
    "robot_arm": "4 poses; complete: True",
    "van_der_pol": "Proved: V <= 1, of area 1",
}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_script(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    assert SAYS[script.stem] in capsys.readouterr().out
    assert (tmp_path / f"{script.stem}.png").exists() == ("savefig" in script.read_text("utf-8"))
    for pose in names.get("poses", ()):
        assert names["hand"](*pose) == pytest.approx(names["TARGET"])
