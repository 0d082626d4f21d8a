"""Rationals that a solver chose."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any


def _closed(name: str) -> Callable[..., Any]:
    def method(self: Fraction, *other: Any) -> Any:
        result = getattr(Fraction, name)(self, *other)
        return Computed(result) if type(result) is Fraction else result

    return method


class Computed(Fraction):
    """It is exact, but printed to a few digits like a float, and so is what is made of it."""

    __slots__ = ()

    __add__, __radd__, __neg__ = map(_closed, ("__add__", "__radd__", "__neg__"))
    __sub__, __rsub__, __abs__ = map(_closed, ("__sub__", "__rsub__", "__abs__"))
    __mul__, __rmul__, __pow__ = map(_closed, ("__mul__", "__rmul__", "__pow__"))
    __truediv__, __rtruediv__ = map(_closed, ("__truediv__", "__rtruediv__"))

    def __format__(self, spec: str, /) -> str:
        return format(float(self), spec) if spec else str(self)


def any_computed(numbers: Iterable[Any]) -> bool:
    return any(isinstance(c, float) or type(c) is Computed for c in numbers)
