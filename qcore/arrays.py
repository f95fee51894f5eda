"""The array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Block: TypeAlias = NDArray[Any]  # d × m, complex and C-contiguous: the columns that evolve
Operator: TypeAlias = NDArray[Any] | sparse.csr_array


def apply(operator: Operator, block: Block) -> Block:
    """The product operator @ block, in real arithmetic where the operator is real."""
    if operator.dtype.kind == "c":
        return operator @ block
    return (operator @ np.ascontiguousarray(block).view(float)).view(complex)


def dense(operator: Operator) -> Array:
    return operator if isinstance(operator, np.ndarray) else operator.toarray()


def is_diagonal(operator: Operator) -> bool:
    entries = operator if isinstance(operator, np.ndarray) else operator.data
    return np.count_nonzero(entries) == np.count_nonzero(operator.diagonal())


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def decade(size: float) -> float:
    """The power of ten that brings `size` between about 1 and 10. Dividing by it removes the user's units."""
    return float(10.0 ** np.floor(np.log10(size / 0.99))) if size > 0 else 1.0
