"""What solving an SOS program returns, and the keys into it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sosmom import notebook
from sosmom.claims.programs.equations import Affine
from sosmom.errors import SosmomKeyError
from sosmom.float_certificate.certificate import Certificate
from sosmom.modeling.problem import Problem
from sosmom.programs import affine, common
from sosmom.recover.moments import Moments
from sosmom.result import Check, Status


@dataclass(frozen=True)
class Requirement:
    """What `require_sos` and `require_nonnegative` return: a key into the result."""

    key: int = field(repr=False)
    expression: Any = field(compare=False)
    support: Problem = field(compare=False, repr=False)
    parts: Affine = field(compare=False, repr=False)
    order: int | None = field(compare=False, repr=False)
    rows: int = field(compare=False, repr=False)


class ByRequirement(Mapping[Requirement, Any]):
    """Makes each value when it is first asked for."""

    def __init__(self, makers: dict[Requirement, Callable[[], Any]]) -> None:
        self._makers = makers
        self._made: dict[Requirement, Any] = {}

    def __getitem__(self, key: Requirement) -> Any:
        if key not in self._makers:
            raise SosmomKeyError("The result has nothing for this requirement. Check its status.")
        if key not in self._made:
            self._made[key] = self._makers[key]()
        return self._made[key]

    def __iter__(self) -> Iterator[Requirement]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


@dataclass(frozen=True, repr=False, eq=False)
class ProgramResult:
    """The outcome of `SOSProgram.solve`. ``r[expression]`` puts the unknowns' values in."""

    status: Status
    message: str
    value: float | None = None
    certificates: Mapping[Requirement, Certificate] = field(
        default_factory=lambda: ByRequirement({})
    )
    """For each requirement, the identity that shows it."""
    moments: Mapping[Requirement, Moments] = field(default_factory=lambda: ByRequirement({}))
    """For each requirement, its dual pseudo-moments."""
    check: Check | None = None
    _values: Mapping[Any, float] = field(default_factory=dict)
    proved: bool = True
    """Whether all that `status` says is proved. If not, see `message`."""

    def __getitem__(self, expression: Any) -> Any:
        return affine.put_in(self._values, expression)

    __iter__ = None

    def __repr__(self) -> str:
        value = "" if self.value is None else f"value    {self.value:.10g}\n"
        return f"{common.status_line(self)}{value}{self.message}"

    def _repr_html_(self) -> str:
        return notebook.of_program(self, self._values)
