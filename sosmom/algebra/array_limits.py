"""The limits on whole-array operations, whose entries may each be small."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sosmom.algebra import terms as sparse
from sosmom.algebra.expansion import power_cost, require_products
from sosmom.algebra.limits import choices, fits, require_fit, require_shape, weight
from sosmom.algebra.polynomial import Polynomial, as_exponent, as_polynomial


def _terms(array: np.ndarray) -> list[sparse.Terms]:
    return (
        [p.terms for p in array.flat if isinstance(p, Polynomial)] if array.dtype == object else []
    )


def _lengths(array: np.ndarray) -> np.ndarray:
    if array.dtype != object:
        return (array != 0).astype(float) if array.dtype.kind in "biuf" else np.ones(array.shape)
    lengths = (len(p.terms) if isinstance(p, Polynomial) else 1 for p in array.flat)
    return np.fromiter(lengths, float, array.size).reshape(array.shape)


def require_pairs(pairs: float, entries: int, a: np.ndarray, b: np.ndarray) -> None:
    """For so many products of a term in `a` and one in `b`, spread over so many entries."""
    monomials = [[m for terms in _terms(array) for m in terms] for array in (a, b)]
    each = weight(degree := sum(map(sparse.degree, monomials)))
    if not fits(pairs * each, pairs * each):
        most = entries * choices(len(sparse.support(monomials[0] + monomials[1])), degree)
        require_fit(pairs * each, min(pairs, most) * each, "product of arrays")


def require_entrywise_product(a: np.ndarray, b: np.ndarray) -> None:
    pairs = _lengths(a) * _lengths(b)
    require_pairs(pairs.sum(), pairs.size, a, b)


def require_entrywise_sum(a: np.ndarray, b: np.ndarray, entries: int) -> None:
    """Only an operand that broadcasting repeats makes new terms."""
    repeated = (array for array in (a, b) if array.dtype == object and array.size < entries)
    terms = sum(_lengths(array).mean() * entries for array in repeated)
    require_fit(0, terms, "sum of arrays")


def require_entrywise_power(bases: np.ndarray, exponents: np.ndarray) -> None:
    if exponents.size == 1 and as_exponent(exponents.flat[0]) == 2:
        require_entrywise_product(bases, bases)
        return
    products = terms = 0.0
    for base, exponent in np.broadcast(bases, exponents):
        cost = power_cost(as_polynomial(base).terms, max(0, int(as_exponent(exponent))))
        products, terms = products + cost.products, terms + cost.terms
        require_fit(products, terms, "power")


def require_numpy(name: str, args: Sequence[Any], options: Mapping[str, Any]) -> None:
    """For the NumPy functions whose results can be far larger than their arguments."""

    def argument(k: int, key: str, default: Any = None) -> Any:
        return args[k] if k < len(args) else options.get(key, default)

    if name == "einsum" and isinstance(args[0], str):
        inputs, arrow, output = args[0].replace(" ", "").partition("->")
        size = {
            label: n
            for labels, operand in zip(inputs.split(","), args[1:], strict=False)
            for label, n in zip(re.sub(r"\..*", "", labels), np.shape(operand), strict=False)
        }
        free = output if arrow else [label for label in size if inputs.count(label) == 1]
        require_shape(size.get(label, 1) for label in free)
        if not options.get("optimize"):
            require_fit(math.prod(size.values()), 0, "product of arrays")
    elif name in ("outer", "kron", "convolve", "inner", "tensordot") and len(args) > 1:
        a, b = np.asarray(args[0]), np.asarray(args[1])
        shared = 1
        if name == "inner" and a.ndim and b.ndim:
            shared = a.shape[-1]
        elif name == "tensordot":
            axes = argument(2, "axes", 2)
            summed = np.ravel(axes[0]) if hasattr(axes, "__len__") else range(-axes, 0)
            shared = math.prod(a.shape[k] for k in summed)
        pairs = a.size * b.size // max(1, shared)
        require_shape([a.size + b.size if name == "convolve" else pairs // max(1, shared)])
        require_fit(pairs, 0, "product of arrays")
    elif name == "tile" and args:
        require_shape([np.size(args[0]), *np.ravel(argument(1, "reps", 1))])
    elif name == "repeat" and args:
        counts = np.ravel(argument(1, "repeats", 1)).tolist()
        require_shape([np.size(args[0]) * sum(counts) // max(1, len(counts))])
    elif args and (name == "diagflat" or (name == "diag" and np.ndim(args[0]) == 1)):
        require_shape([np.size(args[0]) + abs(argument(1, "k", 0))] * 2)
    elif name in ("prod", "cumprod") and args:
        whole = argument(1, "axis") is None or np.ndim(args[0]) == 1
        require_products([as_polynomial(p).terms for p in np.ravel(args[0])] if whole else [])
