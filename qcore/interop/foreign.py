"""What QuTiP's and Qiskit's objects mean. Neither library is imported unless one of its objects comes in."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import expm

from qcore._support import capacity, checks
from qcore._support.arrays import Array, Operator

Dims = tuple[int, ...] | None  # the sizes of the tensor factors, leftmost first, if there are several
#: A Qiskit `QuantumCircuit`. Qiskit is optional, so its classes cannot be named here.
Circuit: TypeAlias = Any
_SMALL_QOBJ = 64  # QuTiP stores even a Pauli matrix sparse; up to here dense is much faster
_NOISE = ("QuantumChannelInstruction", "QuantumError")
_CONVERSIONS = {
    "pennylane": "qml.matrix(operator, wire_order=wires), with the same wires for every operator",
    "cirq": "operator.matrix(qubits) for Pauli sums or cirq.unitary(gate), with the same qubits for every operator",
    "openfermion": "openfermion.get_sparse_operator(operator, n_qubits)",
    "sympy": "numpy.array(matrix, dtype=complex)",
    "dynamiqs": "operator.to_numpy()",
}


def is_a(value: Any, library: str, *kinds: str) -> bool:
    """isinstance, without importing the library. With no `kinds`, any class of it will do."""
    ours = (cls for cls in type(value).__mro__ if str(cls.__module__).startswith(library))
    return any(not kinds or cls.__name__ in kinds for cls in ours)


def is_ket(value: Any) -> bool:
    is_column = tuple(getattr(value, "shape", ()))[1:] == (1,)
    return is_column or is_a(value, "qiskit", "Statevector", "StabilizerState")


class QutipDims(tuple[int, ...]):
    """Factors that do not tell all about a QuTiP space, such as one with restricted excitations, and that `space`."""

    space: object


def shared_dims(named: Mapping[str, object]) -> Dims:
    """The tensor factors that these objects agree on. One that states none agrees with any."""
    found: dict[tuple[int, ...], str] = {}
    unusual = None
    for name, value in named.items():
        for dims in _stated_dims(value):
            factors = tuple(int(size) for size in dims if size > 1)
            if len(factors) > 1:
                found.setdefault(factors, name)
            if isinstance(dims, QutipDims):
                unusual = unusual or dims
    if len(found) > 1:
        listed = ", and ".join(f"{name} has {list(dims)}" for dims, name in found.items())
        raise ValueError(f"The dims must agree, but {listed}. Give the tensor factors in one order throughout.")
    return unusual or next(iter(found), None)


def circuit_of(value: Any, name: str = "circuit") -> Circuit | None:
    """What both the model and a device run for a Qiskit circuit or gate, and None for anything else."""
    if not is_a(value, "qiskit", "QuantumCircuit", "Instruction"):
        return None
    from qiskit import QuantumCircuit

    circuit = value
    if is_a(value, "qiskit", "Instruction"):
        circuit = QuantumCircuit(value.num_qubits, value.num_clbits)
        circuit.append(value, circuit.qubits, circuit.clbits)
    _require_bound(name, circuit.parameters)
    if circuit.layout is not None and len(circuit.layout.final_index_layout()) < circuit.num_qubits:
        raise ValueError(
            f"{name} was transpiled for {circuit.num_qubits} qubits, of which some are ancillas. "
            "Pass the circuit as it was before transpiling."
        )
    return _with_exact_evolutions(name, circuit)


def operations(circuit: Circuit, wires: Sequence[int]) -> Iterator[tuple[Any, list[int]]]:
    """Each operation with the `wires` of its qubits. Whatever only bundles others, as `initialize` does, is opened."""
    for step in circuit.data:
        operation = step.operation
        places = [wires[circuit.find_bit(qubit).index] for qubit in step.qubits]
        if is_a(operation, "qiskit", "Gate", *_NOISE) or getattr(operation, "definition", None) is None:
            yield operation, places
        else:
            yield from operations(operation.definition, places)


def unwrap_operator(name: str, value: Any) -> Any:
    """The array or sparse matrix behind a QuTiP or Qiskit object; anything else as it came."""
    _refuse_other_libraries(name, value)
    if _depends_on_time(value):
        raise ValueError(
            f"{name} must be a constant operator, but is time-dependent or a list of terms. Add up the constant "
            "terms, make each switched term a control, and remove a carrier by going to its rotating frame."
        )
    if is_a(value, "qutip", "Qobj"):
        if value.issuper or value.isoperket:
            raise ValueError(f"{name} must be an operator, not a superoperator. Give decay as collapse=[…].")
        if max(value.shape) <= _SMALL_QOBJ or is_a(value.data, "qutip", "Dense"):
            return value.full()
        return value.to("csr").data_as("csr_matrix")
    if not is_a(value, "qiskit"):
        return value
    if is_a(value, "qiskit", "SparsePauliOp", "Pauli", "SparseObservable"):
        return _pauli_operator(name, value)
    from qiskit.quantum_info import Operator

    if is_a(value, "qiskit", "Statevector", "DensityMatrix"):
        return value.data
    if is_a(value, "qiskit", "StabilizerState"):  # Qiskit's Operator would give the gate that prepares it
        return unwrap_state(name, value.clifford.to_circuit())
    circuit = circuit_of(value, name)
    capacity.require_dimension(name, 2 ** (getattr(value, "num_qubits", None) or 0), is_dense=True)
    if circuit is None:
        return _simulate(name, value, Operator)
    _require_gates(name, circuit, touched=set(range(circuit.num_qubits)))
    return _simulate(name, circuit, Operator.from_circuit)  # which undoes a transpiler's layout


def unwrap_state(name: str, value: Any) -> Any:
    circuit = circuit_of(value, name)
    if circuit is None:
        is_library = is_a(value, "qutip") or is_a(value, "qiskit")
        return unwrap_operator(name, value) if is_library else value
    from qiskit.quantum_info import Statevector

    count = circuit.num_qubits
    capacity.require_dimension(name, 2**count, is_dense=False)
    _require_gates(name, circuit, touched=set())
    state = _simulate(name, circuit, Statevector)
    if circuit.layout is None:
        return state
    places = circuit.layout.final_index_layout()
    return state.reshape([2] * count).transpose([count - 1 - place for place in places[::-1]]).ravel()


def _stated_dims(value: Any) -> list[Any]:
    if isinstance(value, tuple) and value and all(isinstance(item, int) for item in value):
        return [value]
    if checks.is_sequence(value):
        return [dims for item in value if is_ket(item) for dims in _stated_dims(item)]
    if is_a(value, "qutip", "Qobj"):
        if value.issuper or value.isoperket:
            return []
        rows, columns = value.dims
        if np.prod(rows) != value.shape[0] or (1 in rows and value.shape[0] > 1):
            rows = QutipDims(rows)
            rows.space = value._dims[0]  # QuTiP has no public way to it
        return [rows, columns]
    if is_a(value, "qiskit", "Statevector", "DensityMatrix"):
        return [value.dims()[::-1]]
    return [value.output_dims()[::-1]] if is_a(value, "qiskit", "BaseOperator") else []


def _refuse_other_libraries(name: str, value: object) -> None:
    """Their order of qubits is their own, so only the user can say which matrix is meant."""
    for library, conversion in _CONVERSIONS.items():
        if is_a(value, library) and not isinstance(value, np.ndarray):
            raise ValueError(f"{name} is an object of {library}, which is not read. Pass its matrix: {conversion}.")


def _depends_on_time(value: Any) -> bool:
    if isinstance(value, list | tuple):
        has_operator = any(len(getattr(item, "shape", ())) == 2 and not is_ket(item) for item in value)
        is_pair = len(value) == 2 and isinstance(value[0], list) and isinstance(value[1], str)
        return has_operator or is_pair or any(map(_depends_on_time, value))
    return callable(value) and not is_a(value, "qutip", "Qobj") and not is_a(value, "qiskit")


def _as_paulis(value: Any) -> Any:
    from qiskit.quantum_info import SparsePauliOp

    is_observable = is_a(value, "qiskit", "SparseObservable")
    return SparsePauliOp.from_sparse_observable(value) if is_observable else SparsePauliOp(value)


def _pauli_operator(name: str, value: Any) -> Operator:
    from qcore.operators.pauli import PauliOperator, PauliSum  # the paper needs none

    paulis = _as_paulis(value)
    _require_bound(name, paulis.parameters)
    capacity.require_dimension(name, 2**paulis.num_qubits, is_dense=False)
    bits = 2 ** np.arange(paulis.num_qubits, dtype=np.int64)
    weights = np.array(paulis.coeffs, complex) * (-1j) ** paulis.paulis.phase
    return PauliOperator(PauliSum(paulis.paulis.x @ bits, paulis.paulis.z @ bits, weights), 2**paulis.num_qubits)


def _with_exact_evolutions(name: str, circuit: Circuit) -> Circuit:
    """A copy without `PauliEvolutionGate`, which a transpiler takes for a Trotter step, as some simulators do."""
    exact = circuit.copy_empty_like()
    for step in circuit.data:
        operation = step.operation
        if is_a(operation, "qiskit", "PauliEvolutionGate"):
            operation = _exact_evolution(name, operation)
        elif type(operation).__name__ in ("Gate", "Instruction") and operation.definition is not None:
            operation = _with_exact_evolutions(name, operation.definition)
        exact.compose(operation, step.qubits, step.clbits, inplace=True)
    return exact


def _exact_evolution(name: str, gate: Any) -> Any:
    """Rotations if all terms commute, and otherwise one unitary."""
    from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
    from qiskit.quantum_info import SparsePauliOp

    terms = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    total = SparsePauliOp.sum([_as_paulis(term) for term in terms]).simplify(atol=0, rtol=0)
    if len(total.group_commuting()) == 1:
        return PauliEvolutionGate(total, gate.time).definition
    what = (
        f"{name} has a PauliEvolutionGate whose terms do not commute. "
        "Unless you ask for its Trotter steps with circuit.decompose(), its dimension"
    )
    capacity.require_at_most(what, 2**gate.num_qubits, capacity.MAX_DENSE_DIMENSION, 16 * 4**gate.num_qubits)
    return UnitaryGate(expm(-1j * float(gate.time) * total.to_matrix()))


def _require_gates(name: str, circuit: Circuit, touched: set[int]) -> None:
    """Refuse what has a random outcome, at any depth. Resetting a qubit that is not yet `touched` does nothing."""
    for operation, qubits in operations(circuit, range(circuit.num_qubits)):
        if operation.name == "measure":
            advice = "Remove them, for example with circuit.remove_final_measurements(inplace=False)."
            raise ValueError(f"{name} must be a circuit without measurements, but has some. {advice}")
        if is_a(operation, "qiskit", *_NOISE) or (operation.name == "reset" and touched.intersection(qubits)):
            raise ValueError(
                f"{name} must be a circuit of gates, but has a reset or noise, perhaps inside initialize(). "
                "Remove it, or use prepare_state()."
            )
        if operation.name not in ("reset", "barrier", "delay"):
            touched.update(qubits)


def _simulate(name: str, value: Any, into: Any) -> Array:
    from qiskit.exceptions import QiskitError

    try:
        return into(value).data
    except (QiskitError, TypeError) as error:
        raise ValueError(f"{name} must be made of gates. Remove what Qiskit cannot simulate: {error}") from None


def _require_bound(name: str, parameters: Any) -> None:
    if len(parameters):
        listed = ", ".join(str(parameter) for parameter in parameters)
        raise ValueError(f"{name} has unbound parameters ({listed}). Bind them first with assign_parameters().")
