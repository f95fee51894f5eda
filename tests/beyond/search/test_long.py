"""Many switches: the default budget, starting long, pruning and stopping early."""

import numpy as np
import pytest

import qcore
import twins
from qcore.instances.systems import fourier_problem
from twins import X, Z


def default_budget(problem):
    return twins.search_of(problem).archive.max_tv


def test_decay_is_no_drift_to_follow():
    budgets = {default_budget(qcore.Problem(Z, [X], 5, qcore.Gate(X), collapse=[rate * X])) for rate in (0.1, 30)}
    assert budgets == {default_budget(qcore.Problem(Z, [X], 5, qcore.Gate(X)))}


def test_the_default_budget_follows_the_parameters_and_the_drift():
    assert default_budget(fourier_problem("Ising", 5, 300)) > 1023
    assert default_budget(qcore.Problem(500 * np.pi * Z, [X], 1, qcore.Gate(X))) > 2 * 500
    assert default_budget(qcore.ising_problem(12, 1, 3.0)) < 100


@pytest.mark.parametrize(
    ("goal", "size", "exclusive", "dwell"),
    [("gate", 9, False, 0), ("gate", 8, True, 0), ("gate", 8, False, 0.5), ("transfer", 40, False, 0),
     ("subspace", 20, True, 0.3)],
)  # fmt: skip
def test_long_sequences_become_exact(goal, size, exclusive, dwell):
    problem = twins.random_problem(np.random.default_rng(0), goal, size, 3, duration=250.0, exclusive=exclusive)
    result = qcore.solve(problem, min_dwell=dwell, stop_at=1e-10, jobs=1)
    twins.assert_sound(problem, result)
    assert result.status == "reached" and result.objective <= 1e-10 and result.schedule.durations.min() >= dwell
    assert result.evaluations < 500 and result.options["stop_at"] == 1e-10


def test_an_exact_schedule_is_pruned_to_near_the_parameter_count():
    problem = fourier_problem("Heisenberg", 3, 60)
    result = qcore.solve(problem, effort=0.03, jobs=1)
    twins.assert_sound(problem, result)
    assert result.status == "solved" and result.tv <= 67 < result.options["max_tv"]


def test_a_weak_drive_in_the_laboratory_frame():
    problem = qcore.Problem(2 * np.pi * Z, [0.1 * np.pi * X], 20, qcore.StateTransfer([1, 0], [0, 1]))
    result = qcore.solve(problem, stop_at=1e-10, jobs=1)
    twins.assert_sound(problem, result)
    assert result.objective <= 1e-10 and result.tv > 60


def test_a_toffoli_gate_is_pruned_to_near_the_parameter_count():
    chain = fourier_problem("Ising", 3, 20)
    problem = qcore.Problem(chain.drift, chain.controls, 20, qcore.Gate(np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]))
    result = qcore.solve(problem, effort=0.03, jobs=1)
    twins.assert_sound(problem, result)
    assert result.status == "solved" and result.tv <= 75  # it has 63 parameters, and starts from about 100


@pytest.mark.parametrize("seed", range(3))
def test_a_long_schedule_has_no_slivers(seed):
    problem = twins.random_problem(np.random.default_rng(0), "gate", 8, 4, duration=40.0, exclusive=False)
    result = qcore.solve(problem, stop_at=1e-10, seed=seed, jobs=1)
    twins.assert_sound(problem, result)
    assert result.objective <= 1e-10
    assert result.schedule.durations.min() > 1e-5


def test_a_limit_on_segments_that_does_not_bind_costs_no_switches():
    problem = twins.random_problem(np.random.default_rng(0), "gate", 8, 12, duration=40.0, exclusive=False)
    result = qcore.solve(problem, max_segments=76, stop_at=1e-10, jobs=1)
    twins.assert_sound(problem, result)
    assert result.objective <= 1e-10
    assert result.tv < 76
