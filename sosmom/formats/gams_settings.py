"""The options and model attributes of GAMS that steer a solver or a listing, and no model."""

from __future__ import annotations

import re

from sosmom.formats.expression import shown
from sosmom.formats.gams_text import Statement

_SETTINGS = frozenset(
    "bratio cheat cns cutoff decimals dictfile dmpopt dmpsym dnlp domlim eject forlim holdfixed "
    "integer1 integer2 integer3 integer4 integer5 iterlim limcol limrow lp mcp measure minlp mip "
    "miqcp mpec nlp nodlim optca optcr optfile prioropt profile profiletol qcp real1 real2 real3 "
    "real4 real5 reslim rminlp rmip rmiqcp savepoint scaleopt seed solprint solvelink solveopt "
    "solver subsystems sys10 sys11 sys12 sysout threads tolinfeas tolinfrep tolproj tryint "
    "trylinear workfactor workspace".split()
)
# A setting and its value, or the format in which a name is displayed, as in x:3.
_OPTION = re.compile(r"([^\s,=:]+)(?:((?:\s*:\s*\d+)+)|\s*=\s*[^\s,]+)?")


def require_setting(statement: Statement, name: str, offset: int) -> None:
    if name.lower() not in _SETTINGS:
        raise statement.error(
            f"The setting {shown(name)} is not supported, and may change the model. Remove it.",
            offset,
        )


def require_options(statement: Statement, start: int) -> None:
    for option in _OPTION.finditer(statement.text, start):
        if not option[2]:
            require_setting(statement, option[1], option.start())
