"""Free phases are the best over their whole range, and an ensemble has one set of them."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

import qcore
import twins
from twins import X, Z

N = np.arange(24.0)


def on_qubits(count):
    return [np.repeat(np.tile([1.0, -1], 2**k), 2 ** (count - k - 1)) for k in range(count)]


LEVELS = {
    "cavity": [N],
    "cavity with a Kerr phase": [N, N**2],
    "two cavities": [N // 6, N % 6],
    "sum and difference": [1e9 * (N // 6 + N % 6), 1e-9 * (N // 6 - N % 6)],
    "anharmonic": [np.array([0, 1, 1.95, 2.85])],
    "wide range": [np.array([0, 1, 1000.0])],
    "nearly degenerate": [np.array([0, 1, 1.001])],
    "redundant": [N, 2 * N + 1, np.ones(24)],
    "four qubits": on_qubits(4),
    "each level": list(np.eye(14)),
}


@pytest.mark.parametrize("name", LEVELS)
def test_a_gate_times_any_free_rotation_is_exact(name):
    levels, rng = np.array(LEVELS[name]), np.random.default_rng(0)
    size = levels.shape[1]
    target = expm(3j * twins.random_hermitian(rng, size))
    gate = qcore.Gate(target, free_phases=[np.diag(row) for row in levels])
    for _ in range(10):
        angles = rng.uniform(-3000, 3000, len(levels)) / np.abs(np.diff(levels)).max(axis=1).clip(1e-12)
        final = np.exp(-1j * (angles @ (levels - levels[:, :1])))[:, None] * target
        assert gate.value(final) < 1e-12
        assert gate.with_phases(gate.details(final)["phases"]).value(final) < 1e-12


@pytest.mark.parametrize("name", ["cavity", "cavity with a Kerr phase", "two cavities", "four qubits"])
def test_far_from_the_gate_no_sampled_angles_do_better(name):
    levels, rng = np.array(LEVELS[name]), np.random.default_rng(1)
    size = levels.shape[1]
    gate = qcore.Gate(np.eye(size), free_phases=[np.diag(row) for row in levels])
    trials = np.exp(1j * rng.uniform(0, 2 * np.pi, (40_000, len(levels))) @ levels)
    for _ in range(10):
        phases = np.exp(2j * np.pi * rng.random(size))
        assert gate.value(np.diag(phases)) <= 1 - np.abs(trials @ phases).max() / size + 1e-12


def test_levels_without_a_period_are_searched_with_a_warning():
    gate = qcore.Gate(np.eye(4), free_phases=[np.diag([0, 1, 2**0.5, np.pi])])
    with pytest.warns(UserWarning, match="no short common period"):
        assert gate.value(np.eye(4)) < 1e-14


def detuned(risk):
    rng = np.random.default_rng(2)
    generators = [np.diag(row) for row in on_qubits(2)]
    gate = qcore.Gate(expm(0.3j * twins.random_hermitian(rng, 4)), free_phases=generators)
    controls = [0.3 * twins.random_hermitian(rng, 4) for _ in range(2)]
    members = [qcore.Problem(np.diag(0.4 * rng.normal(size=4)), controls, 2, gate) for _ in range(4)]
    return qcore.Ensemble(members, risk=risk, tail=0.25), twins.random_schedule(rng, members[0], steps=3)


@pytest.mark.parametrize("risk", [0, 0.5, 1])
def test_an_ensemble_takes_the_one_set_that_is_best_for_all(risk):
    ensemble, schedule = detuned(risk)
    target = ensemble.members[0].objective.target
    finals = [twins.unitary(member, schedule.values, schedule.durations) for member in ensemble.members]

    def total(angles):
        turned = np.exp(-1j * angles @ on_qubits(2))[:, None] * target
        each = np.array([1 - abs(np.vdot(turned, final)) / 4 for final in finals])
        return (1 - risk) * each.mean() + risk * each.max()

    starts = np.random.default_rng(0).uniform(0, np.pi, (8, 2))
    options = {"xatol": 1e-11, "fatol": 1e-13}
    least = min(minimize(total, start, method="Nelder-Mead", options=options).fun for start in starts)
    result = qcore.relax(ensemble, 3, initial=schedule, max_iterations=1)
    assert qcore.evaluate(ensemble, schedule) == pytest.approx(least, abs=1e-8)
    assert len(result.details["phases"]) == 2


@pytest.mark.parametrize("risk", [0, 0.5, 1])
def test_derivatives_follow_the_shared_phases(risk):
    ensemble, schedule = detuned(risk)
    dynamics = qcore.evolution.dynamics_of(ensemble)
    values, durations = schedule.values, schedule.durations
    by_values = twins.differences(lambda u: dynamics.value(u, durations), values, 1e-4)
    np.testing.assert_allclose(qcore.gradient(ensemble, schedule), by_values, atol=1e-5)
    slopes = twins.differences(lambda t: dynamics.value(values, t), durations, 1e-4)
    np.testing.assert_allclose(qcore.duration_gradient(ensemble, schedule), slopes, atol=1e-5)
    second = twins.differences(lambda t: dynamics.chain(values).value_and_gradient(t)[1], durations, 1e-3)
    np.testing.assert_allclose(qcore.duration_hessian(ensemble, schedule), second, atol=1e-3)


def test_rounding_looks_ahead_with_the_shared_phases():
    ensemble, schedule = detuned(0)
    dynamics = qcore.evolution.dynamics_of(ensemble)
    state = dynamics.propagate(schedule.values[:1], schedule.durations[:1], dynamics.initial)
    (ahead,) = dynamics.lookahead(schedule.values, schedule.durations)(0, [state])
    assert ahead == pytest.approx(qcore.evaluate(ensemble, schedule), abs=1e-12)


def test_a_free_phase_cannot_undo_an_unknown_detuning():
    noisy = qcore.uncertain(qcore.Problem(0.3 * Z, [X], 10, qcore.Gate(np.eye(2), free_phases=[Z])), terms=[0.02 * Z])
    idle, mean = qcore.Schedule([0], [10]), 1 - np.exp(-0.02)
    assert qcore.evaluate(noisy, idle) == pytest.approx(mean, rel=1e-6)
    fresh = qcore.assess(noisy, idle, samples=400, jobs=1)
    assert abs(fresh.mean - mean) < 3 * fresh.standard_error
    assert qcore.plot_robustness(noisy, idle)[0].lines[0].get_ydata()[-1] == pytest.approx(1 - np.cos(0.6))


def test_members_with_other_generators_are_refused():
    members = [qcore.Problem(Z, [X], 1, qcore.Gate(X, free_phases=[g])) for g in (Z, X)]
    with pytest.raises(ValueError, match=r"problems\[1\].*free_phases"):
        qcore.Ensemble(members)


def test_a_schedule_without_any_overlap_has_the_objective_one():
    flip = qcore.Problem(None, [[[0, 1], [1, 0]]], 1, qcore.Gate([[0, 1], [1, 0]], free_phases=[np.diag([1, -1])]))
    assert qcore.evaluate(qcore.uncertain(flip, amplitude=0.02), qcore.Schedule([0], [1])) == pytest.approx(1)
