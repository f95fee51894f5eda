"""A gate up to one-qubit gates, against a slow search over those gates, also on the edges of the Weyl chamber."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm, polar
from scipy.stats import unitary_group

import qcore
import twins
from qcore.evolution import dynamics_of
from twins import X, Y, Z

CNOT = np.eye(4)[[0, 1, 3, 2]]
COUPLINGS = np.array([np.kron(pauli, pauli) for pauli in (X, Y, Z)])
# The Weyl coordinates, in units of π / 4.
POINTS = {
    "identity": (0, 0, 0),
    "CNOT": (1, 0, 0),
    "iSWAP": (1, 1, 0),
    "SWAP": (1, 1, 1),
    "root of SWAP": (0.5, 0.5, 0.5),
    "its mirror image": (0.5, 0.5, -0.5),
    "B": (1, 0.5, 0),
    "generic": (0.83, 0.41, 0.17),
}


def canonical(point):
    return expm(0.25j * np.pi * np.tensordot(point, COUPLINGS, 1))


def dressed(gate, rng):
    a, b, c, d = unitary_group.rvs(2, 4, random_state=rng)
    return np.kron(a, b) @ gate @ np.kron(c, d)


def completed(goal, unitary):
    """The plain infidelity with the goal's own local gates, which must be unitary."""
    before, after = goal.local_gates(unitary)
    for gate in (*before, *after):
        np.testing.assert_allclose(gate @ gate.conj().T, np.eye(2), atol=1e-12)
    return 1 - abs(np.vdot(goal.target, np.kron(*after) @ unitary @ np.kron(*before))) / 4


def by_sweeps(target, unitary, rng, starts=12, sweeps=150):
    """The least infidelity from random starts, making each of the four one-qubit gates the best in turn."""
    gates = list(unitary_group.rvs(2, 4 * starts, random_state=rng).reshape(4, starts, 2, 2))
    tensor = np.multiply.outer(target.conj(), unitary).reshape([2] * 8)
    tensor = tensor.transpose(0, 4, 1, 5, 6, 2, 7, 3).reshape(4, 4, 4, 4)  # the overlap is linear in each gate
    for _, k in product(range(sweeps), range(4)):
        others = [gate.reshape(starts, 4) for j, gate in enumerate(gates) if j != k]
        rest = np.einsum("abcd,sb,sc,sd->sa", np.moveaxis(tensor, k, 0), *others)
        left, singular, right = np.linalg.svd(rest.reshape(starts, 2, 2))
        gates[k] = (left @ right).conj()
    return 1 - singular.sum(axis=1).max() / 4


@pytest.mark.parametrize("name", POINTS)
def test_the_value_is_the_least_over_all_one_qubit_gates(name):
    rng = np.random.default_rng(0)
    goal = qcore.Gate(dressed(canonical(POINTS[name]), rng), up_to_local=True)
    for unitary in [*(dressed(canonical(point), rng) for point in POINTS.values()), *unitary_group.rvs(4, 3, rng)]:
        assert goal.value(unitary) == pytest.approx(by_sweeps(goal.target, unitary, rng), abs=1e-6)
        assert goal.value(unitary) == pytest.approx(completed(goal, unitary), abs=1e-13)


@pytest.mark.parametrize("name", POINTS)
def test_local_gates_complete_a_gate_at_and_near_a_degenerate_point(name):
    rng = np.random.default_rng(1)
    goal = qcore.Gate(canonical(POINTS[name]), up_to_local=True)
    a, b, c = POINTS[name]
    images = [(a, b, c), (c, a, b), (-a, -b, c), (2 - a, b, -c), (a + 2, b, c - 2)]
    for image, distance in product(images, [0, 1e-15, 1e-12, 1e-9, 1e-7, 1e-4]):
        shift = distance * rng.normal(size=3)
        bare = canonical(image + shift)
        for unitary in (bare, 1j**0.5 * bare, dressed(bare, rng)):
            expected = (np.pi / 4) ** 2 * (shift @ shift) / 2
            assert [goal.value(unitary), completed(goal, unitary)] == pytest.approx([expected] * 2, abs=1e-14)


def test_known_gates_are_where_they_belong():
    swap = np.eye(4)[[0, 2, 1, 3]]
    assert qcore.Gate(CNOT, up_to_local=True).value(np.diag([1, 1, 1, -1])) < 1e-15
    assert qcore.Gate(CNOT, up_to_local=True).value(np.eye(4)) == pytest.approx(1 - 0.5**0.5)
    assert qcore.Gate(swap, up_to_local=True).value(np.eye(4)) == pytest.approx(0.5)
    assert qcore.Gate(canonical([0.5] * 3), up_to_local=True).value(canonical([-0.5] * 3)) > 0.2


@pytest.mark.parametrize("name", POINTS)
def test_the_derivatives_are_exact(name):
    rng = np.random.default_rng(2)
    drift, control = twins.random_hermitian(rng, 4), twins.random_hermitian(rng, 4)
    goal = qcore.Gate(dressed(canonical(POINTS[name]), rng), up_to_local=True)
    chain = dynamics_of(qcore.Problem(drift, [control], 3, goal)).chain(np.array([[1.0], [0], [1], [0]]))
    durations = rng.uniform(0.3, 1, 4)
    _, gradient, hessian = chain.derivatives(durations)
    np.testing.assert_allclose(gradient, twins.differences(chain.value, durations), atol=1e-8)
    slopes = twins.differences(lambda point: chain.value_and_gradient(point)[1], durations)
    np.testing.assert_allclose(hessian, slopes, atol=1e-6)


def test_every_method_returns_a_schedule_that_its_local_gates_complete(tmp_path):
    goal = qcore.Gate(CNOT, up_to_local=True)
    problem = qcore.Problem(0.2 * np.kron(Z, np.eye(2)), [np.kron(Z, Z)], 2.0, goal)
    results = twins.by_every_method(problem)
    for result in results.values():
        result.save(tmp_path / "result.json")
        schedule = qcore.load(tmp_path / "result.json").schedule
        infidelity = completed(goal, twins.unitary(problem, schedule.values, schedule.durations))
        assert infidelity == pytest.approx(result.objective, abs=1e-12) and infidelity < 1e-6
    assert results["shortest"].schedule.duration == pytest.approx(np.pi / 4, abs=1e-4)


def test_a_long_sequence_reaches_a_target_on_an_edge():
    plain = qcore.cnot_problem(20)
    problem = qcore.Problem(plain.drift, plain.controls, 20, qcore.Gate(CNOT, up_to_local=True))
    chain = dynamics_of(problem).chain(np.tile([[1.0, 0], [0, 1]], (10, 1)))
    durations = np.random.default_rng(0).uniform(0.5, 1.5, 20)
    for _ in range(15):  # by Gauss-Newton, on the residuals that the search's long sequences use
        value, residual, jacobian = chain.linearize(durations)
        durations = durations + residual @ np.linalg.pinv(jacobian, 1e-3)
    assert value < 1e-13


def test_a_target_with_few_digits_can_be_met():
    target = unitary_group.rvs(4, random_state=0).round(7)
    goal = qcore.Gate(target, up_to_local=True)
    assert goal.value(polar(target)[0]) <= goal.floor + 1e-15 < 1e-14


def test_what_it_cannot_do_is_refused():
    goal = qcore.Gate(CNOT, up_to_local=True)
    problem = qcore.Problem(None, [COUPLINGS[2]], 1.0, goal)
    decaying = qcore.Problem(None, problem.controls, 1.0, goal, collapse=[0.1 * COUPLINGS[0]])
    calls = [
        lambda: qcore.Gate(X, up_to_local=True),
        lambda: qcore.Gate(np.diag([1, 1, 1, 0]), up_to_local=True),
        lambda: qcore.Gate(CNOT, up_to_local="yes"),
        lambda: qcore.Gate(CNOT, up_to_local=True, initial=CNOT),
        lambda: qcore.Gate(CNOT, up_to_local=True, free_phases=[COUPLINGS[2]]),
        lambda: qcore.Gate(CNOT).local_gates(CNOT),
        lambda: qcore.uncertain(problem, amplitude=0.1),
        lambda: qcore.Ensemble([problem, problem]),
        lambda: qcore.solve(decaying, jobs=1),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="up_to_local"):
            call()
    with pytest.raises(ValueError, match="unitary must be a unitary"):
        goal.local_gates(2 * CNOT)
