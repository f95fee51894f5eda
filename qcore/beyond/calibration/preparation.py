"""Circuits that prepare a state from |0…0⟩, as shallow as the user gave them or as the state allows."""

import numpy as np

from qcore._support.arrays import Block
from qcore.interop.foreign import Circuit, operations

_ENTANGLED = 1e-12  # the amplitude that may be dropped to call a qubit separate


def preparation(column: Block, given: Circuit | None) -> Circuit:
    """The gates of the circuit `given`. Without one, a qubit that is not entangled gets a gate of its own."""
    from qiskit import QuantumCircuit

    state = column[:, 0]
    circuit = QuantumCircuit(len(state).bit_length() - 1)
    if given is not None:
        qubits = list(range(circuit.num_qubits))
        if given.layout is not None:  # a transpiler has moved its qubits
            qubits = np.argsort(given.layout.final_index_layout(filter_ancillas=False)).tolist()
        for operation, places in operations(given, qubits):
            if operation.name != "reset":  # those of `initialize` act on |0⟩, and have no inverse
                circuit.append(operation, places)
        return _in_standard_gates(circuit)
    entangled: list[int] = []
    for qubit in range(circuit.num_qubits):
        # The separate qubits so far are gone, so this one is next after the entangled ones.
        halves = state.reshape(-1, 2, 2 ** len(entangled)).swapaxes(0, 1).reshape(2, -1)
        own = np.linalg.eigh(halves @ halves.conj().T)[1][:, -1]
        rest = own.conj() @ halves
        if np.linalg.norm(halves - np.outer(own, rest)) > _ENTANGLED:
            entangled.append(qubit)
            continue
        state = rest
        zero, one = own
        if abs(one) > _ENTANGLED:
            circuit.u(2 * np.arctan2(abs(one), abs(zero)), np.angle(one * np.conj(zero)), np.pi, qubit)
    if entangled:
        circuit.prepare_state(state, entangled, normalize=True)
    return _in_standard_gates(circuit)


def _in_standard_gates(circuit: Circuit) -> Circuit:
    """Aer crashes on the inverse of Qiskit's own `StatePreparation`, so that is taken apart first."""
    from qiskit import transpile
    from qiskit.circuit.library import get_standard_gate_name_mapping

    standard = set(circuit.count_ops()) & set(get_standard_gate_name_mapping())
    return transpile(circuit, basis_gates=sorted({"u", "cx", *standard}), optimization_level=0)
