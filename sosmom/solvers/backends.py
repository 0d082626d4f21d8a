"""Which back end a name means, and whether its solver is installed."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from importlib import import_module

from sosmom.errors import SosmomTypeError, SosmomValueError
from sosmom.solvers import batched, csdp_backend, cvxopt_backend, picos_backend, scs_backend
from sosmom.solvers.lowering import Lowering
from sosmom.solvers.sdp import Answer, Settings
from sosmom.solvers.threads import Threads

Backend = Callable[[Lowering, Settings, Threads], Answer]

_OWN = {"cvxopt": cvxopt_backend, "scs": scs_backend, "csdp": csdp_backend}
_INSTALL = {
    "scs": "pip install scs",
    "qics": "pip install qics",
    "csdp": "apt install coinor-csdp, or put the program csdp on the PATH",
    "mosek": "pip install mosek, and get a licence",
    "mskfsn": "pip install mosek, and get a licence",
}


def backend(lowering: Lowering, settings: Settings) -> tuple[str, Backend]:
    """By default CVXOPT, wherever PICOS can reach it."""
    name = settings.solver
    if name == "auto":
        many = len(lowering.cone.sizes) > cvxopt_backend.PICOS_BLOCKS
        name = "batched" if settings.careful or many else "cvxopt"
    return name, {**_OWN, "batched": batched}.get(name, picos_backend).solve


def _installed(name: str) -> bool:
    if name == "auto":
        return True
    if name == "csdp":
        return shutil.which(csdp_backend.PROGRAM) is not None
    if name in _OWN:
        try:
            import_module(name)  # now, so that the limit on threads finds its BLAS
        except ImportError:
            return False
        return True
    others = picos_backend.solvers()
    if name not in others:
        known = ", ".join([*{**_OWN, **others}, "auto"])
        raise SosmomValueError(f"solver={name!r} is not one of {known}.")
    return others[name].available()


def require(name: str) -> None:
    """Raise a `SosmomError` that says what to do, unless this solver can be used."""
    if not isinstance(name, str):
        raise SosmomTypeError(f"solver must be a name such as 'scs', not {name!r}.")
    if not _installed(name):
        how = _INSTALL.get(name, f"pip install {name}")
        raise SosmomValueError(f"solver={name!r} is not installed. To get it: {how}.")
