"""The names of the array types that the package passes around."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
#: The d × m complex columns that evolve: one for a state, and one for each input of a gate.
Block: TypeAlias = NDArray[Any]
#: A Hamiltonian as qcore stores it: a dense matrix, a sparse one or a Pauli sum. `operators` works on all three.
Operator: TypeAlias = NDArray[Any] | sparse.csr_array
#: An operator as a user gives it: an array, a SciPy sparse matrix, or an object of QuTiP or Qiskit.
OperatorLike: TypeAlias = ArrayLike | sparse.sparray | object
#: A state as a user gives it: a vector, a density matrix, or an object of QuTiP or Qiskit.
StateLike: TypeAlias = ArrayLike | object

#: How far a norm, a singular value or an amplitude may be off in what a user gives.
NOISE = 1e-6
_CACHE_LINE_BYTES = 64


def frozen(array: Array) -> Array:
    """`array`, made read-only."""
    array.flags.writeable = False
    return array


def decade(size: float) -> float:
    """The power of ten that brings `size` between about 1 and 10. Dividing by it removes the user's units."""
    if not size > 0:
        return 1.0
    return float(10.0 ** np.floor(np.log10(size / 0.99)))


def aligned(*shape: int) -> Array:
    """An empty complex array that starts on a cache line, so that no vector register straddles two."""
    size = 16 * math.prod(shape)
    buffer = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES
    return buffer[start : start + size].view(complex).reshape(shape)


def bits_of(mask: int) -> list[int]:
    """The places of the bits that are set: the controls that a pattern has on, or the qubits of a Pauli string."""
    return [place for place in range(int(mask).bit_length()) if mask >> place & 1]
