"""Operators and states from NumPy, SciPy, QuTiP and Qiskit, converted once and never reordered."""

from typing import Any

import numpy as np
from scipy import sparse

from . import checks, limits
from .arrays import Array, Block, Operator, dense, frozen

NOISE = 1e-6  # how far a norm, a singular value or an amplitude may be off
_SMALL_QOBJ = 64  # QuTiP stores even a Pauli matrix sparse; up to here dense is much faster


def as_hermitian(name: str, value: Any) -> Operator:
    """A copy of `value`: sparse if it came sparse or as a Pauli sum, and real if it can be."""
    matrix = _as_matrix(name, value)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}.")
    gap = abs(matrix - matrix.conj().T).max()
    if gap > 0.1 * NOISE * abs(matrix).max():
        raise ValueError(f"{name} must be Hermitian, but differs from its adjoint by {gap:.3g}.")
    if gap:
        matrix = (matrix + matrix.conj().T) / 2
    return frozen(matrix) if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix)


def as_dense(name: str, value: Any) -> Block:
    matrix = _as_matrix(name, value, will_be_dense=True)
    return frozen(np.array(dense(matrix), complex, order="C"))


def as_state(name: str, value: Any) -> Block:
    """`value` as a column of norm 1. A circuit means the state that it prepares from |0…0⟩."""
    if _is(value, "qiskit", "QuantumCircuit"):
        from qiskit.quantum_info import Statevector

        _check_dimension(name, 2**value.num_qubits, is_dense=False)
        value = _simulate(name, value, Statevector)
    if _is(value, "qiskit", "Statevector"):
        value = value.data
    elif _is(value, "qutip", "Qobj"):
        if value.shape[1] != 1:
            raise ValueError(f"{name} must be a ket, but is a Qobj of type {value.type!r}.")
        value = value.full()
    column = value if sparse.issparse(value) else checks.numbers(name, value)
    if column.ndim == 0 or column.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be a vector, flat or a column, but has shape {column.shape}.")
    _check_dimension(name, column.shape[0], is_dense=False)
    column = dense(column).astype(complex).reshape(-1, 1)
    checks.finite(name, column)
    if abs((norm := np.linalg.norm(column)) - 1) > NOISE:
        raise ValueError(f"{name} must have norm 1, but has norm {norm:.8g}.")
    return frozen(column / norm)


def _as_matrix(name: str, value: Any, will_be_dense: bool = False) -> Operator:
    value = _unwrap(name, value, will_be_dense)
    if not sparse.issparse(value):
        value = checks.numbers(name, value)
    if value.ndim != 2 or 0 in value.shape:
        raise ValueError(f"{name} must be a matrix, but has shape {value.shape}.")
    _check_dimension(name, max(value.shape), will_be_dense or not sparse.issparse(value))
    if not sparse.issparse(value):
        return _narrowed(name, value)
    value = sparse.csr_array(value)
    parts = _narrowed(name, value.data), value.indices.astype(np.int32), value.indptr.astype(np.int32)
    matrix = sparse.csr_array(parts, shape=value.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _narrowed(name: str, entries: Array) -> Array:
    checks.finite(name, entries)
    if entries.dtype.kind == "c" and entries.imag.any():
        return np.array(entries, complex, order="C")
    return np.array(entries.real, float, order="C")


def _unwrap(name: str, value: Any, will_be_dense: bool) -> Any:
    """The array or sparse matrix behind a QuTiP or Qiskit object; anything else as it came."""
    if _is(value, "qutip", "Qobj"):
        if max(value.shape) <= _SMALL_QOBJ or _is(value.data, "qutip", "Dense"):
            return value.full()
        return value.to("csr").data_as("csr_matrix")
    if _is(value, "qiskit", "SparsePauliOp") or _is(value, "qiskit", "Pauli"):
        from qiskit.quantum_info import SparsePauliOp

        paulis = SparsePauliOp(value)
        _require_bound(name, paulis.parameters)
        _check_dimension(name, 2**paulis.num_qubits, will_be_dense)
        entries = len(np.unique(paulis.paulis.x, axis=0)) * 2**paulis.num_qubits
        limits.require_memory(f"{name}, with {entries:,} matrix entries,", 72 * entries)
        return paulis.to_matrix(sparse=True)
    if _is(value, "qiskit", "QuantumCircuit"):
        from qiskit.quantum_info import Operator as QiskitOperator

        _check_dimension(name, 2**value.num_qubits, is_dense=True)
        return _simulate(name, value, QiskitOperator).data
    return value.data if _is(value, "qiskit", "Operator") else value


def _simulate(name: str, circuit: Any, into: Any) -> Any:
    from qiskit.exceptions import QiskitError

    _require_bound(name, circuit.parameters)
    advice = "Remove them, for example with circuit.remove_final_measurements(inplace=False)."
    if "measure" in circuit.count_ops():
        raise ValueError(f"{name} must be a circuit without measurements, but has some. {advice}")
    if "reset" in circuit.count_ops():  # Qiskit would draw a random outcome
        raise ValueError(f"{name} must be a circuit of gates, but has a reset. Remove it.")
    try:
        return into(circuit)
    except QiskitError as error:
        raise ValueError(f"{name} must be a circuit of gates. Remove what Qiskit cannot simulate: {error}") from None


def _require_bound(name: str, parameters: Any) -> None:
    if len(parameters):
        listed = ", ".join(str(parameter) for parameter in parameters)
        raise ValueError(f"{name} has unbound parameters ({listed}). Bind them first with assign_parameters().")


def _check_dimension(name: str, dimension: int, is_dense: bool) -> None:
    if is_dense:
        what = f"The dimension of {name}, as a dense matrix,"
        limits.require_at_most(what, dimension, limits.MAX_DENSE_DIMENSION, 16 * dimension**2)
    # A solver holds some dozens of states at once.
    limits.require_at_most(f"The dimension of {name}", dimension, limits.MAX_DIMENSION, 32 * 16 * dimension)


def _is(value: Any, library: str, kind: str) -> bool:
    """isinstance, without importing the library."""
    return any(cls.__name__ == kind and cls.__module__.startswith(library) for cls in type(value).__mro__)
