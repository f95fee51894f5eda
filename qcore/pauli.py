"""Sums of Pauli strings, which act on a state without a matrix."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import limits
from .kernels import kernel


class PauliSum(NamedTuple):
    """Σ_t weights[t] P_t. On the qubit of bit b, P_t is X if flips[t] has that bit, Z if signs[t] has, Y if both."""

    flips: NDArray[Any]
    signs: NDArray[Any]
    weights: NDArray[Any]

    @property
    def factors(self) -> NDArray[Any]:
        """w_t P_t takes |k⟩ to factors[t] (−1)^|k & signs[t]| |k ^ flips[t]⟩."""
        return self.weights * np.array([1, 1j, -1, -1j])[np.bitwise_count(self.flips & self.signs) % 4]

    def where(self, chosen: Any) -> "PauliSum":
        return PauliSum(*(part[chosen] for part in self))

    def simplified(self) -> "PauliSum":
        """Each string once, and none with weight 0."""
        strings, index = np.unique(self.flips.astype(np.int64) << 32 | self.signs, return_inverse=True)
        weights = np.zeros(len(strings), self.weights.dtype)
        np.add.at(weights, index, self.weights)
        return PauliSum(strings >> 32, strings & 2**32 - 1, weights).where(weights != 0)

    def commute(self) -> bool:
        flipping = self.where(self.flips != 0)
        clashes = (np.bitwise_count((f & self.signs) ^ (s & self.flips)) % 2 for f, s, _ in zip(*flipping, strict=True))
        return not any(clash.any() for clash in clashes)


class PauliOperator(sparse.csr_array):
    """A Pauli sum that passes for a SciPy matrix. The entries are computed only if something reads them."""

    terms: PauliSum

    def __new__(cls, *args: Any, **options: Any) -> Any:
        # SciPy makes the result of an operation with the operand's class. Such a result is a plain matrix.
        return sparse.csr_array(*args, **options) if args or options else super().__new__(cls)

    @classmethod
    def of(cls, terms: PauliSum, size: int) -> "PauliOperator":
        operator: Any = cls.__new__(cls)
        vars(operator).update(terms=terms.simplified(), _shape=(size, size), maxprint=50)
        return operator

    @classmethod
    def combined(cls, factors: Any, operators: Sequence["PauliOperator"]) -> "PauliOperator":
        parts = [(h.terms.flips, h.terms.signs, f * h.terms.weights) for f, h in zip(factors, operators, strict=True)]
        return cls.of(PauliSum(*map(np.concatenate, zip(*parts, strict=True))), operators[0].shape[0])

    @cached_property
    def flipping(self) -> PauliSum:
        """The strings that are not diagonal."""
        return self.terms.where(self.terms.flips != 0)

    @cached_property
    def levels(self) -> NDArray[Any] | None:
        """The diagonal, or None if it is zero."""
        return _band(self.terms, 0, self.shape[0]) if (self.terms.flips == 0).any() else None

    def diagonal(self, k: int = 0) -> NDArray[Any]:
        if k:
            return super().diagonal(k)
        return np.zeros(self.shape[0]) if self.levels is None else self.levels.copy()

    def times(self, block: NDArray[Any]) -> NDArray[Any]:
        """The product with a complex d × m block."""
        product = np.zeros(block.shape, complex)
        if self.levels is not None:
            np.multiply(self.levels[:, None], block, out=product)
        if len((strings := self.flipping).flips):
            add_strings(product, np.ascontiguousarray(block, complex), strings.flips, strings.signs, strings.factors)
        return product

    def __getattr__(self, name: str) -> Any:
        if name not in ("data", "indices", "indptr"):
            raise AttributeError(name)
        size, flips = self.shape[0], np.unique(np.append(self.terms.flips, 0))
        limits.require_memory(f"A matrix with {size * len(flips):,} entries", 72 * size * len(flips))
        columns = np.arange(size, dtype=np.int32)[:, None] ^ flips.astype(np.int32)
        entries = np.column_stack([_band(self.terms, flip, size)[columns[:, k]] for k, flip in enumerate(flips)])
        matrix = sparse.csr_array((entries.ravel(), columns.ravel(), np.arange(size + 1) * len(flips)), self.shape)
        matrix.sort_indices()
        matrix.eliminate_zeros()
        self.data, self.indices, self.indptr = matrix.data, matrix.indices, matrix.indptr
        return vars(self)[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return PauliOperator.of, (self.terms, self.shape[0])

    def __repr__(self) -> str:
        return f"<Sum of {len(self.terms.flips)} Pauli strings with shape {self.shape}; toarray() gives its matrix>"


def walsh_hadamard(vector: NDArray[Any]) -> NDArray[Any]:
    """Σ_s vector[s] (−1)^|k & s| for each k, in place."""
    for bit in range(len(vector).bit_length() - 1):
        low, high = vector.reshape(-1, 2, 2**bit).transpose(1, 0, 2)
        difference = low - high
        low += high
        high[:] = difference
    return vector


def _band(terms: PauliSum, flip: int, size: int) -> NDArray[Any]:
    """For each k, the entry in column k and row k ^ flip."""
    chosen = terms.where(terms.flips == flip)
    factors = chosen.factors if chosen.factors.imag.any() else chosen.factors.real
    band = np.zeros(size, factors.dtype)
    band[chosen.signs] = factors
    return walsh_hadamard(band)


@kernel(inline="always")
def is_odd(bits: int) -> int:
    bits ^= bits >> 16
    bits ^= bits >> 8
    bits ^= bits >> 4
    return (0x6996 >> (bits & 15)) & 1


@kernel(fastmath=True)
def add_strings(total: Any, block: Any, flips: Any, signs: Any, factors: Any) -> None:
    """total += Σ_t w_t P_t · block."""
    size, width = block.shape
    chunk = min(size, 512)  # rows that stay in the cache while all strings visit them
    for start in range(0, size, chunk):
        for column in range(width):
            for t in range(len(flips)):
                flip, sign, factor = np.uint64(flips[t]), np.uint64(signs[t]), factors[t]
                for row in range(np.uint64(start), np.uint64(start + chunk)):
                    term = factor * block[row ^ flip, column]
                    total[row, column] += -term if sign and is_odd(np.int64((row ^ flip) & sign)) else term
