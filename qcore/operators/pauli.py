"""Sums of Pauli strings, which act on a state without a matrix."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from operator import add, eq, ge, getitem, gt, le, lt, matmul, mul, ne, neg, sub, truediv
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from qcore import operators
from qcore._support import capacity, checks
from qcore._support.arrays import Array, Block, Operator
from qcore._support.kernels import kernel


class PauliSum(NamedTuple):
    """Σ_t weights[t] P_t. On the qubit of bit b, P_t is X if flips[t] has that bit, Z if signs[t] has, Y if both."""

    flips: Array
    signs: Array
    weights: Array

    @property
    def factors(self) -> Array:
        """w_t P_t takes |k⟩ to factors[t] (−1)^|k & signs[t]| |k ^ flips[t]⟩."""
        return self.weights * np.array([1, 1j, -1, -1j])[np.bitwise_count(self.flips & self.signs) % 4]

    @property
    def is_identity(self) -> Array:
        """For each string, whether it is the identity."""
        return (self.flips | self.signs) == 0

    @classmethod
    def joined(cls, sums: Iterable["PauliSum"]) -> "PauliSum":
        """The strings of all `sums`, one after the other."""
        return cls(*map(np.concatenate, zip(*sums, strict=True)))

    def where(self, chosen: Array | list[Any]) -> "PauliSum":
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


NO_STRINGS = PauliSum(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


class PauliOperator:
    """A Hamiltonian that is a sum of Pauli strings. It acts on a state without a matrix.

    `tocsr()` and `toarray()` give its matrix. Arithmetic, indexing and the public attributes of SciPy's sparse arrays
    are those of that matrix, which is made when it is first needed.

    Parameters
    ----------
    terms : PauliSum
        The strings and their weights.
    size : int
        The dimension, 2 to the number of qubits.
    """

    ndim = 2
    __array_ufunc__ = None  # so that `array @ operator` asks the operator, and does not make it dense

    def __init__(self, terms: PauliSum, size: int) -> None:
        self.terms = terms.simplified()
        self.shape = (size, size)

    @classmethod
    def of(cls, terms: PauliSum, size: int) -> "PauliOperator":
        """The constructor, under the name that pickles use."""
        return cls(terms, size)

    @cached_property
    def flipping(self) -> PauliSum:
        """The strings that are not diagonal."""
        return self.terms.where(self.terms.flips != 0)

    @cached_property
    def levels(self) -> Array | None:
        """The diagonal, or None if it is zero."""
        if self.terms.flips.all():
            return None
        return _band(self.terms, 0, self.shape[0])

    def diagonal(self, k: int = 0) -> Array:
        """The entries of the diagonal that lies `k` above the main one."""
        if k:
            return self._matrix.diagonal(k)
        return np.zeros(self.shape[0]) if self.levels is None else self.levels.copy()

    def times(self, block: Block) -> Block:
        """The product with a complex d × m block."""
        product = np.zeros(block.shape, complex)
        if self.levels is not None:
            np.multiply(self.levels[:, None], block, out=product)
        strings = self.flipping
        if len(strings.flips):
            add_strings(product, np.ascontiguousarray(block, complex), strings.flips, strings.signs, strings.factors)
        return product

    def matvec(self, vector: Array) -> Array:
        """The product with a vector, for SciPy's iterative solvers."""
        return self._matrix @ vector

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        size = self.shape[0]
        flips = np.unique(np.append(self.terms.flips, 0))
        capacity.require_memory(f"A matrix with {size * len(flips):,} entries", 72 * size * len(flips))
        columns = np.arange(size, dtype=np.int32)[:, None] ^ flips.astype(np.int32)
        entries = np.column_stack([_band(self.terms, flip, size)[columns[:, k]] for k, flip in enumerate(flips)])
        row_starts = np.arange(size + 1) * len(flips)
        matrix = sparse.csr_array((entries.ravel(), columns.ravel(), row_starts), self.shape)
        matrix.sort_indices()
        matrix.eliminate_zeros()
        return matrix

    def __getattr__(self, name: str) -> Any:
        is_of_a_matrix = hasattr(sparse.csr_array, name) or name in ("data", "indices", "indptr")
        if name.startswith("_") or not is_of_a_matrix:
            raise AttributeError(f"A sum of Pauli strings has no attribute {name!r}.")
        return getattr(self._matrix, name)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(operators.dense(self), dtype)

    def __reduce__(self) -> tuple[object, ...]:
        return PauliOperator.of, (self.terms, self.shape[0])

    def __repr__(self) -> str:
        return f"<Sum of {len(self.terms.flips)} Pauli strings with shape {self.shape}; toarray() gives its matrix>"


def _on_the_matrix(operation: Callable[..., object], *, is_reflected: bool = False) -> Callable[..., object]:
    """A method that applies `operation` to the operator's matrix, which is the right operand if `is_reflected`."""

    def method(*operands: object) -> object:
        matrices = [x.tocsr() if isinstance(x, PauliOperator) else x for x in operands]
        return operation(*reversed(matrices)) if is_reflected else operation(*matrices)

    return method


for _operation in (add, sub, mul, matmul):
    setattr(PauliOperator, f"__r{_operation.__name__}__", _on_the_matrix(_operation, is_reflected=True))
for _operation in (add, sub, mul, matmul, truediv, pow, neg, abs, getitem, eq, ne, lt, le, gt, ge):  # type: ignore[assignment]
    setattr(PauliOperator, f"__{_operation.__name__}__", _on_the_matrix(_operation))


@operators.is_compact.register
def _is_compact(operator: PauliOperator) -> bool:
    return True


@operators.tidied.register
def _tidied(operator: PauliOperator, name: str) -> PauliOperator:
    checks.finite(name, operator.terms.weights)
    return operator


@operators.split_hermitian.register
def _split_hermitian(operator: PauliOperator) -> operators.HermitianSplit:
    weights = operator.terms.weights
    return operators.HermitianSplit(
        hermitian=PauliOperator(operator.terms._replace(weights=weights.real), operator.shape[0]),
        largest_entry=abs(weights).max(initial=0),
        largest_gap=abs(2 * weights.imag).max(initial=0),
        leak_rate=abs(weights.imag).sum(),
        losses=weights.imag[operator.terms.is_identity],
    )


@operators.sum_like.register(PauliOperator)
def _sum_like(operator: PauliOperator, terms: Sequence[tuple[float, Any]]) -> Operator:
    if not all(isinstance(term, PauliOperator) for _, term in terms):
        return operators.sum_like(operator.tocsr(), terms)
    scaled = [term.terms._replace(weights=factor * term.terms.weights) for factor, term in terms]
    return PauliOperator(PauliSum.joined(scaled), operator.shape[0])


@operators.zero_like.register
def _zero_like(operator: PauliOperator) -> PauliOperator:
    return PauliOperator(NO_STRINGS, operator.shape[0])


@operators.is_zero.register
def _is_zero(operator: PauliOperator) -> bool:
    return not len(operator.terms.flips)


@operators.is_diagonal.register
def _is_diagonal(operator: PauliOperator) -> bool:
    return not operator.terms.flips.any()


@operators.eigenvalue_bounds.register
def _eigenvalue_bounds(operator: PauliOperator) -> tuple[float, float]:
    levels = np.zeros(1) if operator.levels is None else operator.levels
    radius = abs(operator.flipping.weights).sum()
    return levels.min() - radius, levels.max() + radius


@operators.centred.register
def _centred(operator: PauliOperator) -> tuple[float, PauliOperator]:
    terms = operator.terms
    mean = float(terms.weights[terms.is_identity].sum())
    return mean, PauliOperator(terms.where(~terms.is_identity), operator.shape[0])


operators.apply.register(PauliOperator, PauliOperator.times)


def walsh_hadamard(vector: Array) -> Array:
    """Σ_s vector[s] (−1)^|k & s| for each k, in place."""
    for bit in range(len(vector).bit_length() - 1):
        low, high = vector.reshape(-1, 2, 2**bit).transpose(1, 0, 2)
        difference = low - high
        low += high
        high[:] = difference
    return vector


def _band(terms: PauliSum, flip: int, size: int) -> Array:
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
def add_strings(total: Block, block: Block, flips: Array, signs: Array, factors: Array) -> None:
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
