"""A schedule as a Qiskit circuit."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qcore._support import capacity
from qcore._support.arrays import Operator, bits_of
from qcore.beyond.noise.ensemble import require_single
from qcore.evolution.modes import EigenMode
from qcore.evolution.pauli.decomposition import MAX_TERMS, pauli_strings
from qcore.interop.foreign import Circuit
from qcore.operators import combine, is_diagonal
from qcore.operators.pauli import NO_STRINGS, PauliOperator, PauliSum
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_NATIVE = {"X": "rx", "Y": "ry", "Z": "rz", "XX": "rxx", "YY": "ryy", "ZZ": "rzz"}


class _Part(NamedTuple):
    """Terms of a Hamiltonian that need one gate together, as an operator on their own qubits."""

    qubits: list[int]
    operator: Operator


def to_circuit(problem: Problem, schedule: Schedule | Result) -> Circuit:
    """A schedule as a circuit. Nothing is Trotterized.

    A Pauli term that commutes with the others of its segment becomes a rotation. Terms that do not commute become one
    exact unitary gate on their own qubits.

    Parameters
    ----------
    problem : Problem
        A single problem on qubits, without decay.
    schedule : Schedule or Result
        The control. The problem's levels are worked in.

    Returns
    -------
    qiskit.QuantumCircuit
        Its matrix, as Qiskit orders it, is the schedule's unitary. It prepares no initial state.

    Examples
    --------
    >>> import qcore
    >>> qaoa = to_circuit(qcore.instance("Energy2").problem, qcore.Schedule([[0, 1], [1, 0]], [1.2, 0.8]))
    >>> [gate.name for gate in qaoa]
    ['rzz', 'rx', 'rx']
    """
    schedule = require_single(problem, "to_circuit").check(schedule).merged()
    if problem.collapse:
        raise ValueError("A circuit is unitary, so to_circuit needs a problem without collapse. Use to_qutip.")
    qubits = count_qubits(problem)
    try:
        from qiskit import QuantumCircuit
    except ImportError as error:
        raise ImportError("to_circuit needs Qiskit: pip install qiskit") from error

    circuit = QuantumCircuit(qubits)
    known: dict[bytes, tuple[PauliSum, list[_Part]]] = {}
    for amplitudes, duration in zip(problem.amplitudes(schedule.values), schedule.durations, strict=True):
        key = amplitudes.tobytes()
        if key not in known:
            known[key] = _commuting_parts(combine([1, *amplitudes], [problem.drift, *problem.controls]), qubits)
        strings, parts = known[key]
        for flips, signs, weight in zip(*_append_hopping(circuit, strings, duration), strict=True):
            letters = {q: "IXZY"[(flips >> q & 1) + 2 * (signs >> q & 1)] for q in bits_of(flips | signs)}
            _append_rotation(circuit, letters, float(weight * duration))
        for part in parts:
            _append_exponential(circuit, part, duration)
    return circuit


def count_qubits(problem: Problem) -> int:
    """The number of qubits that hold the problem's states."""
    size = problem.dimension
    if size < 2 or size & (size - 1):
        raise ValueError(f"problem must have a dimension that is a power of two to act on qubits, but has {size}.")
    return size.bit_length() - 1


def _commuting_parts(hamiltonian: Operator, qubits: int) -> tuple[PauliSum, list[_Part]]:
    """Single strings and groups of them, each of which commutes with all the others."""
    strings = pauli_strings(hamiltonian, MAX_TERMS)
    if strings is None:
        if isinstance(hamiltonian, PauliOperator) and hamiltonian.terms.commute():
            return hamiltonian.terms, []
        return NO_STRINGS, [_Part(list(range(qubits)), hamiltonian)]
    clashes = np.bitwise_count((strings.flips[:, None] & strings.signs) ^ (strings.signs[:, None] & strings.flips)) % 2
    _, groups = connected_components(clashes, directed=False)
    supports = strings.flips | strings.signs
    reaches = [int(np.bitwise_or.reduce(supports[groups == group])) for group in np.unique(groups[clashes.any(axis=1)])]
    is_left = np.ones(len(supports), bool)
    parts = []
    # A gate also takes the other groups that lie on its qubits, which cost nothing there.
    for reach in sorted(reaches, key=int.bit_count, reverse=True):
        is_taken = is_left & (supports != 0) & ~np.isin(groups, groups[supports & ~reach != 0])
        if is_taken.any():
            parts.append(_on_own_qubits(strings.where(is_taken), bits_of(reach)))
            is_left &= ~is_taken
    return strings.where(is_left), parts


def _on_own_qubits(strings: PauliSum, qubits: list[int]) -> _Part:
    places = 2 ** np.arange(len(qubits))
    flips = (strings.flips[:, None] >> qubits & 1) @ places
    signs = (strings.signs[:, None] >> qubits & 1) @ places
    return _Part(qubits, PauliOperator(PauliSum(flips, signs, strings.weights), 2 ** len(qubits)))


def _append_hopping(circuit: Circuit, strings: PauliSum, duration: float) -> PauliSum:
    """XX and YY of equal weight on one pair are one gate, at half the depth of two. Returns the other strings."""
    from qiskit.circuit.library import XXPlusYYGate

    places = {term: t for t, term in enumerate(zip(*(part.tolist() for part in strings), strict=True))}
    is_left = np.ones(len(places), bool)
    for (flips, signs, weight), t in places.items():
        if flips.bit_count() == 2 and signs == 0 and (flips, flips, weight) in places:
            circuit.append(XXPlusYYGate(4 * weight * duration), bits_of(flips))
            is_left[[t, places[flips, flips, weight]]] = False
    return strings.where(is_left)


def _append_rotation(circuit: Circuit, paulis: dict[int, str], angle: float) -> None:
    """exp(−i angle P), for the Pauli string P given by qubit."""
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import Pauli

    word = "".join(paulis.values())
    qubits = list(paulis)
    if not word:
        circuit.global_phase -= angle
    elif word in _NATIVE:
        getattr(circuit, _NATIVE[word])(2 * angle, *qubits)
    else:  # a single string, so its synthesis is exact
        circuit.compose(PauliEvolutionGate(Pauli(word[::-1]), angle).definition, qubits, inplace=True)


def _append_exponential(circuit: Circuit, part: _Part, duration: float) -> None:
    from qiskit.circuit.library import DiagonalGate

    size = part.operator.shape[0]
    if is_diagonal(part.operator):  # too many Pauli terms to list
        circuit.append(DiagonalGate(np.exp(-1j * duration * part.operator.diagonal().real).tolist()), part.qubits)
        return
    what = "Pauli terms that do not commute need a dense gate, so the dimension of their qubits"
    capacity.require_at_most(what, size, capacity.MAX_DENSE_DIMENSION, 16 * size**2)
    circuit.unitary(EigenMode(part.operator).propagator(duration)(np.eye(size)), part.qubits)
