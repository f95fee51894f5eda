"""What can be done with an operator, however it is stored.

The functions here handle dense and sparse matrices. Another kind of operator, such as a Pauli sum, registers its own
versions of them, so that no caller has to ask which kind it holds.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from qcore._support import capacity, checks
from qcore._support.arrays import Array, Block, Operator, frozen

_LARGEST_DIAGONALIZED = 256  # dimension up to which the bounds of a dense operator are exact

#: An operator with its factor in a sum.
Term = tuple[float, Operator]


class HermitianSplit(NamedTuple):
    """An operator's Hermitian part, and the size of the rest."""

    hermitian: Operator
    largest_entry: float
    largest_gap: float  # between an entry of the operator and that of its adjoint
    leak_rate: float  # at which the rest could change a norm
    losses: Array  # the imaginary parts on the diagonal


@singledispatch
def is_compact(operator: object) -> bool:
    """Whether `operator` is stored without all its d × d entries."""
    return sparse.issparse(operator)


@singledispatch
def tidied(operator: Operator, name: str) -> Operator:
    """A copy of a user's operator that is finite, real if it can be, and without stored zeros."""
    if not sparse.issparse(operator):
        return _narrowed(name, operator)
    given: sparse.csr_array = operator
    capacity.require_memory(f"{name}, with {given.nnz:,} entries,", 100 * given.nnz)
    given = sparse.csr_array(given)
    parts = _narrowed(name, given.data), given.indices.astype(np.int32), given.indptr.astype(np.int32)
    matrix = sparse.csr_array(parts, shape=given.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


@singledispatch
def split_hermitian(operator: Operator) -> HermitianSplit:
    """(H + H†) / 2, and what it leaves out."""
    gaps = abs(operator - operator.conj().T)
    hermitian = operator
    if gaps.max():
        hermitian = operator / 2 + operator.conj().T / 2
    hermitian = sparse.csr_array(hermitian) if sparse.issparse(hermitian) else frozen(hermitian)
    leak_rate = gaps.sum(axis=1).max() / 2
    return HermitianSplit(hermitian, abs(operator).max(), gaps.max(), leak_rate, operator.diagonal().imag)


@singledispatch
def apply(operator: Operator, block: Block) -> Block:
    """The product operator @ block, in real arithmetic where the operator is real."""
    if operator.dtype.kind == "c":
        return operator @ block
    return (operator @ np.ascontiguousarray(block).view(float)).view(complex)


def dense(operator: Operator) -> Array:
    """The operator as a NumPy matrix, if that fits into memory."""
    if isinstance(operator, np.ndarray):
        return operator
    capacity.require_memory(f"A dense matrix of shape {operator.shape}", 16 * np.prod(operator.shape, dtype=float))
    return operator.toarray()


def combine(factors: Sequence[float] | Array, operators: Sequence[Operator]) -> Operator:
    """Σ factors[j] operators[j], stored as they are. Pauli sums stay Pauli sums."""
    terms = [(factor, h) for factor, h in zip(factors, operators, strict=True) if factor and not is_zero(h)]
    if not terms:
        return zero_like(operators[0])
    first_factor, first = terms[0]
    if len(terms) == 1 and first_factor == 1:
        return first
    return sum_like(first, terms)


@singledispatch
def sum_like(operator: Operator, terms: Sequence[Term]) -> Operator:
    """The sum of `terms`, stored like `operator` if they all are."""
    first, *others = (factor * term for factor, term in terms)
    return sum(others, first)


@singledispatch
def zero_like(operator: Operator) -> Operator:
    """The zero operator, stored like `operator`."""
    if sparse.issparse(operator):
        return sparse.csr_array(operator.shape)
    return frozen(np.zeros(operator.shape))


@singledispatch
def is_zero(operator: Operator) -> bool:
    return not _entries(operator).any()


@singledispatch
def is_diagonal(operator: Operator) -> bool:
    return np.count_nonzero(_entries(operator)) == np.count_nonzero(operator.diagonal())


@singledispatch
def eigenvalue_bounds(operator: Operator) -> tuple[float, float]:
    """An interval around the eigenvalues: exact for a small dense operator, and Gershgorin's otherwise."""
    if isinstance(operator, np.ndarray) and len(operator) <= _LARGEST_DIAGONALIZED:
        eigenvalues = np.linalg.eigvalsh(operator)
        return eigenvalues[0], eigenvalues[-1]
    diagonal = operator.diagonal().real
    radii = abs(operator).sum(axis=1) - np.abs(diagonal)
    return (diagonal - radii).min(), (diagonal + radii).max()


@singledispatch
def centred(operator: Operator) -> tuple[float, Operator]:
    """The mean eigenvalue, and the operator less that."""
    size = operator.shape[0]
    mean = float((operator.diagonal().real / size).sum())
    identity = sparse.eye_array(size, format="csr") if sparse.issparse(operator) else np.eye(size)
    return mean, operator - mean * identity


def lowest_eigenvalue(operator: Operator) -> float:
    """The ground energy, found without making a large operator dense."""
    size = operator.shape[0]
    if is_diagonal(operator):
        return float(operator.diagonal().real.min())
    if not is_compact(operator) or size <= 3:  # too small for Lanczos
        return float(np.linalg.eigvalsh(dense(operator))[0])
    capacity.require_memory(f"The lowest eigenvalue at dimension {size:,}", 26 * 16 * size)
    scale = max(map(abs, eigenvalue_bounds(operator)))
    scaled = LinearOperator(operator.shape, lambda x: apply(operator, x.reshape(-1, 1)) / scale, dtype=complex)
    start = np.random.default_rng(0).normal(size=size)
    return float(scale * eigsh(scaled, k=1, which="SA", v0=start, return_eigenvectors=False)[0])


def _entries(matrix: Operator) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def _narrowed(name: str, entries: Array) -> Array:
    checks.finite(name, entries)
    if entries.dtype.kind == "c" and entries.imag.any():
        return np.array(entries, complex, order="C")
    return np.array(entries.real, float, order="C")
