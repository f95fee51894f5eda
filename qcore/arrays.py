"""The array types that the package passes around."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import limits
from .pauli import PauliOperator

Array: TypeAlias = NDArray[Any]
Block: TypeAlias = NDArray[Any]  # d × m, complex: the columns that evolve
Operator: TypeAlias = NDArray[Any] | sparse.csr_array


def apply(operator: Operator, block: Block) -> Block:
    """The product operator @ block, in real arithmetic where the operator is real."""
    if isinstance(operator, PauliOperator):
        return operator.times(block)
    if operator.dtype.kind == "c":
        return operator @ block
    return (operator @ np.ascontiguousarray(block).view(float)).view(complex)


def dense(operator: Operator) -> Array:
    if isinstance(operator, np.ndarray):
        return operator
    limits.require_memory(f"A dense matrix of shape {operator.shape}", 16 * np.prod(operator.shape, dtype=float))
    return operator.toarray()


def combine(factors: Sequence[float] | Array, operators: Sequence[Operator]) -> Operator:
    """Σ factors[j] operators[j], stored as they are. Pauli sums stay Pauli sums."""
    terms = [(f, h) for f, h in zip(factors, operators, strict=True) if f and not is_zero(h)] or [(0, operators[0])]
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    if all(isinstance(h, PauliOperator) for _, h in terms):
        return PauliOperator.combined(*zip(*terms, strict=True))
    return sum((f * h for f, h in terms[1:]), terms[0][0] * terms[0][1])


def is_zero(operator: Operator) -> bool:
    if isinstance(operator, PauliOperator):
        return not len(operator.terms.flips)
    return not (operator if isinstance(operator, np.ndarray) else operator.data).any()


def is_diagonal(operator: Operator) -> bool:
    if isinstance(operator, PauliOperator):
        return not operator.terms.flips.any()
    entries = operator if isinstance(operator, np.ndarray) else operator.data
    return np.count_nonzero(entries) == np.count_nonzero(operator.diagonal())


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def decade(size: float) -> float:
    """The power of ten that brings `size` between about 1 and 10. Dividing by it removes the user's units."""
    return float(10.0 ** np.floor(np.log10(size / 0.99))) if size > 0 else 1.0
