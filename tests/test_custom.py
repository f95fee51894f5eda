"""A function of the final state is a goal for every method, and a faulty one is told what is wrong."""

import subprocess
import sys

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import SparsePauliOp, Statevector, concurrence
from scipy import sparse

import qcore
import twins
from twins import X, Z

ZZ, PLUS = np.kron(Z, Z), np.full(4, 0.5)
SCHEDULE = qcore.Schedule([1, 0], [0.3, 1.7])


def unentangled(final):
    return 1 - 4 * abs(np.linalg.det(final.reshape(2, 2))) ** 2


def its_gradient(final):
    return -8 * np.linalg.det(final.reshape(2, 2)) * (final[::-1] * [[1], [-1], [-1], [1]]).conj()


def entangling(function=unentangled, **options):
    return qcore.Problem(None, [ZZ], 2.0, qcore.Custom(function, PLUS, **options))


def imitation(problem, has_gradient):
    goal = problem.objective
    gradient = (lambda final: goal.value_and_costate(final)[1]) if has_gradient else None
    custom = qcore.Custom(goal.value, goal.initial, gradient=gradient)
    return qcore.Problem(problem.drift, problem.controls, problem.duration, custom)


def assert_same_derivatives(problem, plain, schedule):
    for function, error in [(qcore.gradient, 1e-8), (qcore.duration_gradient, 1e-8), (qcore.duration_hessian, 1e-4)]:
        np.testing.assert_allclose(function(problem, schedule), function(plain, schedule), atol=error)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("goal", ["gate", "subspace", "energy", "transfer"])
@pytest.mark.parametrize("steps", [5, 70])
def test_it_has_the_derivatives_of_the_goal_that_it_imitates(goal, has_gradient, steps):
    rng = np.random.default_rng(0)
    plain = twins.random_problem(rng, goal)
    assert_same_derivatives(imitation(plain, has_gradient), plain, twins.random_schedule(rng, plain, steps, True))


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("store", [lambda paulis: paulis, lambda paulis: sparse.csr_array(paulis.to_matrix())])
def test_it_works_with_pauli_sums_and_sparse_matrices(store, has_gradient):
    drift, control = (store(SparsePauliOp(terms)) for terms in (["ZZIIIII", "IIZIIYZ"], ["XIIIIII", "IIXIIIX"]))
    start = twins.random_state(np.random.default_rng(0), 128)
    plain = qcore.Problem(drift, [control], 2.0, qcore.StateTransfer(start, start))
    problem = imitation(plain, has_gradient)
    assert_same_derivatives(problem, plain, SCHEDULE)
    relaxed = qcore.Schedule([0.3, 0.6, 0.2, 0.9], [0.5] * 4)
    assert (
        qcore.round_by_objective(problem, relaxed, 0).schedule == qcore.round_by_objective(plain, relaxed, 0).schedule
    )


def test_every_method_reaches_the_goal(tmp_path):
    problem = entangling()
    baseline = qcore.tr_mt_alb(problem, qcore.relax(problem, 28), tv_weight=1e-6, min_steps=2)
    results = [*twins.by_every_method(problem).values(), baseline]
    for result in results:
        result.save(tmp_path / "result.json")
        schedule = qcore.load(tmp_path / "result.json").schedule
        replayed = unentangled(twins.unitary(problem, schedule.values, schedule.durations) @ PLUS)
        assert replayed == pytest.approx(result.objective, abs=1e-12) and replayed < 1e-6


def test_an_ensemble_takes_its_mean_and_a_device_corrects_it():
    noisy = qcore.uncertain(entangling(), amplitude=0.05)
    robust = qcore.solve(noisy, max_tv=1, effort=0.05, jobs=1)
    assert robust.objective == pytest.approx((1 - np.exp(-((0.05 * np.pi) ** 2) / 2)) / 2, rel=0.02)
    device = qcore.Problem(None, [1.05 * ZZ], 2.0, entangling().objective)
    rng = np.random.default_rng(0)

    def measure(schedules, shots):
        return [rng.binomial(shots, qcore.evaluate(device, schedule)) / shots for schedule in schedules]

    tuned = qcore.calibrate(entangling(), robust, measure, shots=20_000)
    assert qcore.evaluate(device, tuned) < qcore.evaluate(device, robust) / 10


def test_decay_is_refused():
    with pytest.raises(ValueError, match=r"collapse .* Custom"):
        qcore.evaluate(qcore.Problem(None, [ZZ], 2.0, entangling().objective, collapse=[0.1 * ZZ]), SCHEDULE)


def test_a_function_may_read_the_global_phase():
    """A whole turn of a spin is no idle period to a goal that sees its sign."""
    problem = qcore.Problem(
        None, [X], 5.0, qcore.Custom(lambda x: abs(x[0] + 0.6) ** 2 + abs(x[1] - 0.8j) ** 2, [1, 0])
    )
    result = qcore.shortest(problem, max_tv=0, effort=0.05, jobs=1)
    assert result.objective < 1e-9 and result.schedule.duration == pytest.approx(np.pi + np.arccos(0.6), abs=1e-4)


def test_a_lambda_of_the_main_program_reaches_the_workers():
    program = """
import numpy as np, qcore
from qcore.beyond.search.state import Workers
Workers._are_worthwhile = lambda self, share: True
wanted = 0.5
goal = qcore.Custom(lambda x: (abs(x[0, 0]) ** 2 - wanted) ** 2, [1, 0])
problem = qcore.Problem(np.diag([3, -3]), [[[0, 1], [1, 0]]], 1.0, goal)
here, there = (qcore.solve(problem, max_tv=2, effort=0.05, jobs=jobs) for jobs in (1, 2))
assert here.schedule == there.schedule and there.iterations > 0
"""
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", program], check=True)


def test_the_function_sees_only_states_and_may_change_them():
    def careless(final):
        value = 1 - concurrence(Statevector(final)) ** 2  # it refuses a state whose norm is not 1
        final[:] = 0
        return value

    def careless_gradient(final):
        final[:] = its_gradient(final)
        return final.ravel()

    exact = entangling(gradient=its_gradient)
    assert qcore.duration_gradient(exact, SCHEDULE) == pytest.approx([-2 * np.sin(1.2), 0])
    for gradient in (None, careless_gradient):
        assert_same_derivatives(entangling(careless, gradient=gradient), exact, SCHEDULE)


@pytest.mark.parametrize("returned", [0, np.float32(0), np.zeros((1, 1)), 1e-17j, -1e-12])
def test_rounding_and_wrapping_are_forgiven(returned):
    assert qcore.evaluate(entangling(lambda final: returned), SCHEDULE) == 0


@pytest.mark.parametrize("returned", [np.nan, np.inf, None, "0", True, 1j, np.zeros(2), -0.01])
def test_what_is_no_objective_is_refused(returned):
    with pytest.raises(ValueError, match="function"):
        qcore.solve(entangling(lambda final: returned), jobs=1)


@pytest.mark.parametrize("fault", [np.conj, np.negative, np.flip, lambda g: g / 2, lambda g: g * np.nan, np.sum])
def test_a_wrong_gradient_is_refused(fault):
    with pytest.raises(ValueError, match="gradient"):
        entangling(gradient=lambda final: fault(its_gradient(final)))


def test_initial_may_be_one_state_or_several():
    kets = [qutip.basis(2, 0), qutip.basis(2, 1)]
    for one in ([1, 0], [[1], [0]], kets[0], kets[:1], Statevector([1, 0])):
        np.testing.assert_array_equal(qcore.Custom(unentangled, one).initial, [[1], [0]])
    for both in (np.eye(2), kets, qutip.qeye(2)):
        np.testing.assert_array_equal(qcore.Custom(unentangled, both).initial, np.eye(2))
    for wrong in ([1, 1], np.eye(2) / 2, None, [np.nan, 0], []):
        with pytest.raises(ValueError, match="initial"):
            qcore.Custom(unentangled, wrong)
    with pytest.raises(ValueError, match="callable"):
        qcore.Custom(PLUS, unentangled)


def test_the_columns_need_not_be_independent():
    columns = np.array([[1, 0, 0.6, 1], [0, 1, 0.8j, 0]])
    goal = qcore.Custom(lambda final: abs(final[0, 2]) ** 2, columns)
    plain = qcore.StateTransfer(columns[:, 2], [0, 1])
    assert_same_derivatives(*(qcore.Problem(Z, [X], 2.0, each) for each in (goal, plain)), SCHEDULE)


def test_a_subclass_that_changes_the_value_cannot_keep_the_gradient():
    halved = type("Halved", (qcore.Custom,), {"value": lambda self, final: unentangled(final) / 2})
    with pytest.raises(ValueError, match="costate of Halved"):
        qcore.duration_gradient(qcore.Problem(None, [ZZ], 2.0, halved(unentangled, PLUS)), SCHEDULE)
