"""Operators and states from NumPy, SciPy, QuTiP and Qiskit, converted once and never reordered."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from qcore._support import capacity, checks
from qcore._support.arrays import NOISE, Block, Operator, OperatorLike, StateLike, frozen
from qcore.interop import foreign
from qcore.operators import dense, is_compact, split_hermitian, tidied


def as_hermitian(name: str, value: OperatorLike) -> Operator:
    """A copy of `value`: sparse if it came sparse or as a Pauli sum, and real if it can be."""
    return hermitian_part(name, value)[0]


def hermitian_part(name: str, value: OperatorLike) -> tuple[Operator, float]:
    """`as_hermitian`, and the rate at which the dropped part would change a norm. Rounding errors do not count."""
    split = split_hermitian(as_square(name, value))
    rounding = 8 * _precision(value) * split.largest_entry
    if split.largest_gap > max(0.1 * NOISE * split.largest_entry, rounding):
        raise ValueError(
            f"{name} must be Hermitian, but differs from its adjoint by {split.largest_gap:.3g}. {DECAY_ADVICE}"
        )
    is_one_sided = abs(split.losses.sum()) > 0.99 * abs(split.losses).sum()  # as decay is, and rounding seldom
    if split.largest_gap <= rounding and not is_one_sided:
        return split.hermitian, 0.0
    return split.hermitian, float(split.leak_rate)


DECAY_ADVICE = "Give decay as Problem(…, collapse=[…]); if it is only noise, pass (H + H†) / 2."


def as_square(name: str, value: OperatorLike) -> Operator:
    matrix = _as_matrix(name, value)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}.")
    return matrix


def as_dense(name: str, value: Any) -> Block:
    """A matrix, or a list of kets as its columns. A square list of flat arrays could be either, and means rows."""
    items = list(value) if checks.is_sequence(value) else []
    flat = [item for item in items if isinstance(item, list) or getattr(item, "ndim", 0) == 1]
    is_wide = any(len(item) > len(items) for item in flat)  # no gate has more columns than rows
    if is_wide or any(map(foreign.is_ket, items)):
        kets = [as_state(f"{name}[{k}]", ket) for k, ket in enumerate(value)]
        sizes = {len(ket) for ket in kets}
        if len(sizes) > 1:
            raise ValueError(f"{name} must hold kets of one size, but has the sizes {sorted(sizes)}.")
        return frozen(np.hstack(kets))
    matrix = np.array(dense(_as_matrix(name, value, will_be_dense=True)), complex, order="C")
    if any(hasattr(item, "shape") for item in flat) and not np.array_equal(matrix, matrix.T):
        warnings.warn(
            f"{name} is a list of flat arrays, and they are taken as the rows of a matrix. If they are kets, pass "
            "numpy.column_stack(kets). If they are rows, pass numpy.array(rows).",
            stacklevel=3,
        )
    return frozen(matrix)


def as_state(name: str, value: StateLike) -> Block:
    """`value` as a column of norm 1. A circuit means the state that it prepares from |0…0⟩."""
    column = _as_array(name, foreign.unwrap_state(name, value))
    if column.ndim == 0 or column.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be a vector (a ket), flat or a column, but has shape {column.shape}.")
    capacity.require_dimension(name, column.shape[0], is_dense=False)
    column = dense(column).astype(complex).reshape(-1, 1)
    checks.finite(name, column)
    norm = np.linalg.norm(column)
    if not abs(norm - 1) <= NOISE:
        raise ValueError(f"{name} must have norm 1, but has norm {norm:.8g}.")
    column /= norm
    return frozen(column)


def as_mixture(name: str, value: StateLike) -> Block:
    """A ket, or for a density matrix the columns x with ρ = x x†."""
    array = _as_array(name, foreign.unwrap_state(name, value))
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.shape[0] == 1:
        return as_state(name, array)
    rho = as_dense(name, array)
    expected = f"{name} must be a vector or a density matrix, but this matrix"
    gap = np.abs(rho - rho.conj().T).max()
    if gap > NOISE:
        raise ValueError(f"{expected} is not Hermitian: it differs from its adjoint by {gap:.3g}.")
    trace = rho.trace().real
    if abs(trace - 1) > NOISE:
        raise ValueError(f"{expected} has the trace {trace:.8g}, not 1.")
    shares, kets = np.linalg.eigh(rho)
    if shares[0] < -NOISE:
        raise ValueError(f"{expected} is not positive: it has the eigenvalue {shares[0]:.3g}.")
    kept = shares > 8 * len(rho) * _precision(array) * shares[-1]
    return frozen(np.ascontiguousarray(kets[:, kept] * np.sqrt(shares[kept] / shares[kept].sum())))


def _as_array(name: str, value: Any) -> Any:
    return value if is_compact(value) else checks.numbers(name, value)


def _as_matrix(name: str, value: Any, will_be_dense: bool = False) -> Operator:
    value = _as_array(name, foreign.unwrap_operator(name, value))
    if value.ndim != 2 or 0 in value.shape:
        raise ValueError(f"{name} must be a matrix, but has shape {value.shape}.")
    capacity.require_dimension(name, max(value.shape), will_be_dense or not is_compact(value))
    return tidied(value, name)


def _precision(value: Any) -> float:
    has_entries = sparse.issparse(value) or not is_compact(value)
    is_single = has_entries and str(getattr(value, "dtype", "")) in ("float32", "complex64")
    return float(np.finfo(np.float32 if is_single else float).eps)
