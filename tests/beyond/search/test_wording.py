"""A message gives only advice for which there is evidence."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qcore
from twins import X, Z

LIGHT = {"effort": 0.03, "jobs": 1}


@pytest.mark.parametrize("qubits", [3, 7])
def test_a_conserved_particle_number_bounds_the_energy(qubits):
    def on_bonds(*words):
        return SparsePauliOp.from_sparse_list([(w, [q, q + 1], 1) for q in range(qubits - 1) for w in words], qubits)

    field = SparsePauliOp.from_sparse_list([("Z", [q], 3 + (q == 1)) for q in range(qubits)], qubits)
    goal = qcore.Energy(field, np.eye(2**qubits)[1])
    tilt = SparsePauliOp.from_sparse_list([("Z", [1], 2)], qubits)
    result = qcore.solve(qcore.Problem(None, [on_bonds("XX", "YY"), tilt], 6, goal), max_tv=6, **LIGHT)
    assert goal.energy(result.details["least"]) == pytest.approx(3 * qubits - 7)
    assert result.objective >= result.details["least"] - 1e-12
    assert "conserved" in result.message and f"{result.details['least']:.6g}" in result.message


def test_a_gate_that_a_symmetry_forbids_is_called_optimal_and_not_too_short():
    result = qcore.solve(qcore.Problem(None, [Z], 3.0, qcore.Gate((X + Z) / 2**0.5)), **LIGHT)
    assert result.objective == pytest.approx(1 - 0.5**0.5) and "optimal" in result.message
    assert "too short" not in result.message


def test_decay_is_not_blamed_on_a_short_duration():
    problem = qcore.Problem(None, [X], 3.0, qcore.Gate(X), collapse=[0.3 * Z])
    assert "too short" not in qcore.solve(problem, max_tv=2, **LIGHT).message


def test_an_exact_start_does_not_hide_a_shorter_answer():
    problem = qcore.Problem(None, [X], 2.0, qcore.Gate(X))
    start = qcore.Schedule([1, 0, 1], [np.pi / 4, 2 - np.pi / 2, np.pi / 4])
    assert qcore.solve(problem, initial=start, **LIGHT).tv == 1


def test_a_start_at_the_dwell_up_to_rounding_is_taken():
    start = qcore.Schedule.uniform([1, 0, 1], 0.3)
    result = qcore.solve(problem := qcore.Problem(Z, [X], 0.3, qcore.Gate(X)), initial=start, min_dwell=0.1, **LIGHT)
    assert start.durations.min() < 0.1 <= result.schedule.durations.min()
    assert result.objective <= qcore.evaluate(problem, start)


def test_a_control_that_is_always_on_is_not_advised_to_switch():
    assert (
        "more switches" not in qcore.solve(qcore.Problem(None, [X], 2, qcore.Gate(X), exclusive=True), **LIGHT).message
    )
