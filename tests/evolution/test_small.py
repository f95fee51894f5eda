"""The compiled chains of small systems agree with the general ones, which are tested against expm."""

import numpy as np
import pytest

import qcore
import twins
from qcore.beyond.drafts import Draft
from qcore.evolution import dynamics_of
from qcore.evolution.small import small_chains
from twins import X, Z


def assert_same(problem, rng):
    schedule = twins.random_schedule(rng, problem, steps=6, binary=True)
    small = small_chains(dynamics_of(problem)).chain(Draft.of(schedule).patterns)
    general = dynamics_of(problem).chain(schedule.values)
    for ours, theirs in zip(
        small.derivatives(schedule.durations), general.derivatives(schedule.durations), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    table = rng.random((3, 6))
    np.testing.assert_allclose(small.values(table), general.values(table), atol=1e-12)


@pytest.mark.parametrize("goal", ["gate", "subspace", "energy", "transfer"])
@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize("kind", ["closed", "decay", "mean", "risk"])
def test_values_and_derivatives(goal, size, kind):
    rng = np.random.default_rng(size)
    collapse = [0.3 * np.eye(size, k=1)] if kind == "decay" else None
    problem = twins.random_problem(rng, goal, size, levels=(-0.5, 1), collapse=collapse)
    if kind in ("mean", "risk"):
        problem = qcore.uncertain(problem, amplitude=0.1, samples=7, risk=0.5 * (kind == "risk"), tail=0.3)
    assert_same(problem, rng)


@pytest.mark.parametrize("goal", ["gate", "subspace", "energy", "transfer"])
@pytest.mark.parametrize("size", [2, 5, 9])
def test_the_kernel_agrees_with_differences_of_expm(goal, size):
    rng = np.random.default_rng(size)
    problem = twins.random_problem(rng, goal, size)
    patterns = [1, 3, 0, 2, 1]
    durations = rng.random(5)

    def value(point):
        return twins.sequence_value(problem, patterns, point)

    def slopes(point):
        return twins.differences(value, point, 1e-4)

    expected = value(durations), slopes(durations), twins.differences(slopes, durations, 1e-4)
    found = small_chains(dynamics_of(problem)).chain(patterns).derivatives(durations)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_a_mixed_start_and_a_symmetric_state():
    rng = np.random.default_rng(0)
    assert_same(qcore.Problem(Z, [X], 2, qcore.StateTransfer(np.diag([0.8, 0.2]), [0, 1])), rng)
    symmetric = qcore.instance("Energy6-1").problem
    assert small_chains(dynamics_of(symmetric)).size == 32
    assert_same(symmetric, rng)


def test_a_liouvillian_without_an_eigenbasis_is_left_to_the_general_chain():
    lower = np.array([[0, 1], [0, 0]])
    critical = qcore.Problem(None, [X / 8], 9, qcore.StateTransfer([1, 0], [0, 1]), collapse=[lower])
    assert small_chains(dynamics_of(critical)).chain([1]) is None
    result = qcore.solve(critical, max_tv=1, effort=0.05, jobs=1)
    assert result.objective == pytest.approx(qcore.evaluate(critical, qcore.Schedule([1], [9])), abs=1e-12)


@pytest.mark.parametrize("members", [1, 3])
@pytest.mark.parametrize("generators", [[[1, -1, 1, -1], [1, 1, -1, -1]], [[0, 1, 2, 3]]])
def test_free_phases_near_the_goal(members, generators):
    rng = np.random.default_rng(0)
    system = twins.random_problem(rng)
    schedule = twins.random_schedule(rng, system, steps=6, binary=True)
    turned = np.exp(1j * np.sum(generators, axis=0))[:, None] * twins.unitary(
        system, schedule.values, schedule.durations
    )
    goal = qcore.Gate(turned, free_phases=[np.diag(row) for row in generators])
    problems = [qcore.Problem((1.1 + k / 10) * system.drift, system.controls, 3, goal) for k in range(members)]
    dynamics = dynamics_of(qcore.Ensemble(problems) if members > 1 else problems[0])
    small, general = small_chains(dynamics).chain(Draft.of(schedule).patterns), dynamics.chain(schedule.values)
    for durations in (schedule.durations, 1.05 * schedule.durations):
        for ours, theirs in zip(small.derivatives(durations), general.derivatives(durations), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-4)
