"""Objects of QuTiP and Qiskit that could silently mean something else."""

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, InverseModifier
from qiskit.circuit.library import HGate, MCXGate, PauliEvolutionGate, QFTGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Clifford, Operator, SparsePauliOp, StabilizerState, Statevector
from scipy.linalg import expm

import qcore
from twins import X, Z


def entangler():
    circuit = QuantumCircuit(3)
    circuit.h(0), circuit.swap(0, 1), circuit.cx(1, 2), circuit.ry(0.4, 0), circuit.cx(0, 2)
    return circuit


@pytest.mark.parametrize("layout", [None, [2, 0, 1], [1, 2, 0]])
def test_a_transpiled_circuit_means_the_circuit_that_it_came_from(layout):
    routing = {"coupling_map": [[0, 1], [1, 2]], "initial_layout": layout} if layout else {}
    native = transpile(entangler(), basis_gates=["rz", "sx", "x", "cz"], seed_transpiler=1, **routing)
    assert abs(np.vdot(Operator(entangler()).data, qcore.Gate(native).target)) == pytest.approx(8)
    assert abs(np.vdot(Statevector(entangler()).data, qcore.StateTransfer(native, native).target)) == pytest.approx(1)


@pytest.mark.parametrize("depth", [0, 1, 2])
@pytest.mark.parametrize("reset", [lambda c: c.reset(0), lambda c: c.initialize([0, 1], 0)])
def test_a_reset_is_refused_at_any_depth(reset, depth):
    inner = QuantumCircuit(3)
    reset(inner)
    for _ in range(depth):
        inner = QuantumCircuit(3).compose(inner.to_instruction())
    with pytest.raises(ValueError, match="reset"):
        qcore.StateTransfer(entangler().compose(inner), np.eye(8)[0])


def test_initializing_fresh_qubits_is_a_state():
    circuit = QuantumCircuit(1)
    circuit.initialize([0.6, 0.8])
    assert abs(qcore.StateTransfer(circuit, [1, 0]).initial[:, 0]) == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("gate", [MCXGate(2), HGate().control(1), QFTGate(2), Clifford(HGate())], ids=str)
def test_whatever_qiskits_operator_takes_is_a_target(gate):
    np.testing.assert_allclose(qcore.Gate(gate).target, Operator(gate).data, atol=1e-14)


def test_dims_that_disagree_are_refused():
    operator, swapped = qutip.num(3) & qutip.qeye(2), qutip.sigmax() & qutip.qeye(3)
    ket, other = qutip.basis([3, 2], [0, 0]), qutip.basis([2, 3], [0, 1])
    for build in (
        lambda: qcore.Problem(operator, [swapped], 1, qcore.Gate(np.eye(6))),
        lambda: qcore.Problem(None, [swapped], 1, qcore.StateTransfer(ket, ket)),
        lambda: qcore.Problem(None, [operator], 1, qcore.Gate(np.eye(6)), collapse=[swapped]),
        lambda: qcore.StateTransfer(ket, other),
        lambda: qcore.Energy(operator, other),
    ):
        with pytest.raises(ValueError, match="dims"):
            build()


@pytest.mark.parametrize("drift", [np.diag([0, 3e10 - 1000j]), SparsePauliOp(["Z", "I"], [3e10, -500j])])
def test_decay_counts_by_its_effect_over_the_duration(drift):
    brief = qcore.Problem(drift, [X], 1e-12, qcore.Gate(X))
    with pytest.raises(ValueError, match=r"Hermitian.*collapse"):
        brief.with_duration(5e-4)


@pytest.mark.parametrize(
    "drift", [[qutip.sigmaz(), [qutip.sigmax(), np.cos]], qutip.QobjEvo([qutip.sigmaz(), lambda t: t]), lambda t: t * Z]
)
def test_a_time_dependent_operator_is_refused_in_the_users_terms(drift):
    with pytest.raises(ValueError, match="time-dependent"):
        qcore.Problem(drift, [X], 1, qcore.Gate(X))


def test_lists_of_kets_and_the_order_of_a_subspaces_columns():
    kets, idle = [qutip.basis(3, 2), qutip.basis(3, 0)], qcore.Schedule([0], [1])
    by_kets = qcore.Problem(None, [np.eye(3)], 1, qcore.Gate(kets[::-1], initial=kets))
    padded = qcore.Problem(None, [np.eye(3)], 1, qcore.Gate([[0, 0, 1], [0, 0, 0], [1, 0, 0]]))
    np.testing.assert_allclose(qcore.evolve(by_kets, idle), np.eye(3)[:, [2, 0]], atol=1e-15)
    np.testing.assert_allclose(qcore.evolve(padded, idle), np.eye(3)[:, [0, 2]], atol=1e-15)


def test_single_precision_and_arrays_without_dimensions():
    drift = np.array([[0, 1], [np.nextafter(np.float32(1), np.float32(2)), 0]], np.float32)
    problem = qcore.Problem(drift, [Z], np.array(300.0), qcore.Gate(((X + Z) / 2**0.5).astype(np.complex64)))
    assert qcore.solve(problem, max_tv=np.array(6), stop_at=np.float32(1e-6), jobs=1).objective <= 1e-6


def test_flat_kets_are_not_silently_taken_for_rows():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    with pytest.warns(UserWarning, match="column_stack"):
        assert (qcore.Gate(list(turn)).target == turn).all()
    np.testing.assert_allclose(qcore.Gate([turn[:, 0], qutip.Qobj(turn[:, 1])]).target, turn)
    zero, one, two = np.eye(3)
    assert (qcore.Gate([two, zero], initial=[zero, one]).outputs == np.eye(3)[:, [2, 0]]).all()


def test_a_stabilizer_state_is_its_state():
    circuit = QuantumCircuit(2)
    circuit.h(0), circuit.s(0), circuit.cx(0, 1)
    goal = qcore.StateTransfer(StabilizerState(circuit), np.array([1, 0, 0, 1j]) / 2**0.5)
    assert goal.value(goal.initial) < 1e-14


@pytest.mark.parametrize("make", [qcore.Gate, lambda circuit: qcore.StateTransfer(circuit, np.eye(8)[0])])
def test_a_transpilers_ancillas_are_refused_by_name(make):
    with pytest.raises(ValueError, match="ancillas"):
        make(transpile(entangler(), coupling_map=[[0, 1], [1, 2], [2, 3]], basis_gates=["u", "cx"]))


def holding(operation):
    circuit = QuantumCircuit(2)
    circuit.append(operation, [0, 1])
    return circuit


@pytest.mark.parametrize("terms", [["XI", "ZZ", "IY"], ["XX", "ZZ", "II"]])
@pytest.mark.parametrize("wrap", [lambda gate: gate, holding, lambda gate: holding(holding(gate).to_gate())])
def test_an_evolution_is_exact_in_the_model_and_on_the_device(terms, wrap):
    generator = SparsePauliOp(terms, [0.7, 0.4, 0.9])
    given, exact = wrap(PauliEvolutionGate(generator, 1.5)), expm(-1.5j * generator.to_matrix())
    np.testing.assert_allclose(qcore.Gate(given).target, exact, atol=1e-12)
    for ends in ((given, exact[:, 0]), (exact[:, 0], given)):
        problem, idle = qcore.Problem(None, [np.kron(X, X)], 1, qcore.StateTransfer(*ends)), qcore.Schedule([0], [1])
        assert qcore.evaluate(problem, idle) < 1e-12
        assert qcore.qiskit_measure(problem, StatevectorSampler())([idle], 200) == [0]


def test_a_device_runs_the_models_state_or_none():
    hidden = holding(AnnotatedOperation(PauliEvolutionGate(SparsePauliOp(["XI", "ZZ", "IY"]), 1.5), InverseModifier()))

    def measured(start):
        state = qcore.StateTransfer(start, start).initial
        problem = qcore.Problem(None, [np.kron(X, X)], 1, qcore.StateTransfer(start, state))
        return qcore.qiskit_measure(problem, StatevectorSampler())([qcore.Schedule([0], [1])], 200)

    try:
        assert measured(hidden) == [0]  # Qiskit 2.0 takes a Trotter step in the model too
    except ValueError as error:
        assert "Trotter" in str(error)
    assert measured(Statevector(hidden)) == measured(transpile(hidden, basis_gates=["u", "cx"])) == [0]


def test_the_advice_on_replaying_decay_works():
    lower, start, goal = qutip.destroy(2) & qutip.qeye(3), qutip.basis([2, 3], [0, 0]), qutip.basis([2, 3], [1, 0])
    problem = qcore.Problem(None, [lower + lower.dag()], 2, qcore.StateTransfer(start, goal), collapse=[0.3 * lower])
    schedule = qcore.Schedule([1, 0], [1.2, 0.8])
    hamiltonian = qcore.to_qutip(problem, schedule)
    advice = qcore.to_qutip.__doc__.split("`c_ops=")[1].split("`")[0]
    c_ops = eval(advice, {"qutip": qutip, "H": hamiltonian, "problem": problem})
    final = qutip.mesolve(hamiltonian, start, schedule.times, c_ops, options={"method": "dop853"}).states[-1]
    assert 1 - qutip.expect(final, goal) == pytest.approx(qcore.evaluate(problem, schedule), abs=1e-5)
