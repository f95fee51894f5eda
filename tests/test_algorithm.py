"""The stages of the paper's Algorithm 1, and its propositions and bounds."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qcore
import twins
from qcore.evolution import modes
from qcore.relaxation import Relaxation
from qcore.study.theory import rounding_bound
from twins import X, random_problem, random_schedule

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(("controls", "exclusive", "penalty"), [(2, False, None), (2, True, None), (3, True, 0.3)])
def test_merit_gradient(controls, exclusive, penalty):
    rng = np.random.default_rng(0)
    problem = random_problem(rng, "energy", controls=controls, exclusive=exclusive)
    relaxation = Relaxation(problem, np.full(4, 0.75), penalty)
    columns = relaxation.columns(rng.random((4, controls)))
    np.testing.assert_allclose(
        relaxation.derivatives(columns)[2], twins.differences(relaxation.merit, columns), atol=1e-7
    )


def test_relaxed_objective_holds_no_penalty():
    problem = qcore.instance("CircuitH2").problem
    result = qcore.relax(problem, 20, penalty=1.0, max_iterations=2)
    assert result.status == "limit" and np.abs(result.schedule.values.sum(axis=1) - 1).max() > 0.01
    assert result.objective == pytest.approx(twins.replay(problem, result.schedule), abs=1e-12)


def test_multilevel_reaches_its_goal_on_the_fine_grid():
    result = qcore.relax(qcore.instance("CircuitLiH").problem, 200, penalty=0.1, multilevel=True, stop_at=1.37e-3)
    assert result.status == "reached" and 1.3e-3 < result.objective <= 1.37e-3
    assert result.schedule.values.shape == (200, 12) and np.abs(result.schedule.values.sum(axis=1) - 1).max() < 1e-2


def test_relaxation_continues_from_initial():
    problem = qcore.instance("NOT6").problem
    first = qcore.relax(problem, 30)
    assert qcore.relax(problem, 60, initial=first.schedule, max_iterations=1).objective <= first.objective + 1e-14


def round_by_full_simulations(problem, relaxed, alpha):
    count = len(problem.controls)
    patterns = np.eye(count) if problem.exclusive else np.array(list(product((0, 1), repeat=count)))
    values = relaxed.values.copy()
    for k in range(len(values)):

        def outcome(pattern, k=k):
            values[k] = pattern
            return twins.replay(problem, qcore.Schedule(values, relaxed.durations))

        best = min(patterns, key=outcome)
        tv = np.abs(np.diff([*values[:k], best], axis=0)).sum()
        values[k] = values[k - 1] if k and outcome(values[k - 1]) <= alpha * tv else best
    return values


@pytest.mark.parametrize("goal", ["gate", "subspace", "energy", "transfer"])
@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_proposition_1_back_propagators_equal_full_simulations(goal, exclusive, store):
    rng = np.random.default_rng(3)
    problem = random_problem(rng, goal, 9, 3, store=store, exclusive=exclusive)
    relaxed = random_schedule(rng, problem, 8)
    for alpha in (0, 0.15):
        result = qcore.round_by_objective(problem, relaxed, alpha)
        np.testing.assert_array_equal(result.schedule.values, round_by_full_simulations(problem, relaxed, alpha))
        twins.assert_sound(problem, result)


def test_proposition_2_each_mode_is_diagonalized_once(monkeypatch):
    built, original = [], modes.EigenMode.__init__
    monkeypatch.setattr(modes.EigenMode, "__init__", lambda *args: built.append(original(*args)))
    stages = qcore.relax_round_optimize(qcore.cnot_problem(10.0), 200, 0.003)
    assert len(stages.optimized.schedule.durations) > 10 and len(built) == 4


@given(seeds, st.sampled_from(["gate", "energy"]), st.sampled_from(["sos1", "near", "free"]))
def test_theorems_1_and_2_bound_the_rounding_error(seed, goal, case):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, goal, 2, duration=1.0, exclusive=case != "free")
    if goal == "energy":  # the paper's ratio needs a traceless observable
        problem = qcore.Problem(problem.drift, problem.controls, 1.0, qcore.Energy(X, [1, 0]), exclusive=case != "free")
    optimum = qcore.relax(problem, 200, penalty=1e-2 if case == "near" else None, max_iterations=20)
    error = qcore.round_by_objective(problem, optimum.schedule, 0).objective - optimum.objective
    assert error <= rounding_bound(problem, optimum.schedule)
    assert case == "near" or rounding_bound(problem, optimum.schedule) < 1  # a bound above 1 would say nothing


@given(seeds, st.floats(0.02, 1), st.booleans())
def test_the_weights_bound_the_tv(seed, weight, exclusive):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, exclusive=exclusive)
    relaxed = random_schedule(rng, problem, 60)
    assert qcore.round_by_objective(problem, relaxed, weight).tv <= 1 / weight
    assert qcore.round_by_deviation(problem, relaxed, weight).tv <= problem.duration / weight


@given(seeds, st.booleans())
def test_sum_up_rounding_stays_within_its_known_deviation(seed, exclusive):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, controls=3, exclusive=exclusive)
    relaxed = qcore.Schedule.uniform(random_schedule(rng, problem, 50).values, problem.duration)
    binary = qcore.round_by_deviation(problem, relaxed, 0).schedule
    assert (
        np.abs(np.cumsum(relaxed.values - binary.values, axis=0)).max() <= (1 / 2 + 1 / 3 if exclusive else 0.5) + 1e-9
    )


@given(seeds, st.sampled_from(["gate", "energy", "transfer"]), st.integers(1, 9))
def test_optimizing_times_does_no_harm(seed, goal, steps):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, goal)
    schedule = random_schedule(rng, problem, steps, binary=True)
    result = qcore.optimize_times(problem, schedule)
    twins.assert_sound(problem, result)
    assert result.objective <= twins.replay(problem, schedule) + 1e-5 and result.tv <= schedule.tv


@pytest.mark.parametrize("route", ["auto", "expm"])
def test_a_pi_pulse_gets_its_length(route):
    problem = qcore.Problem(None, [X], 2.0, qcore.StateTransfer([1, 0], [0, 1]))
    result = qcore.optimize_times(problem, qcore.Schedule.uniform([1, 0], 2.0), tolerance=1e-14, route=route)
    np.testing.assert_allclose(result.schedule.durations, [np.pi / 2, 2 - np.pi / 2], atol=1e-6)


def test_a_fast_drift_does_not_stop_slsqp_early():
    drive = np.pad(X, (0, 1))
    problem = qcore.Problem(np.diag([0, 0, 1e4]), [drive], 2.0, qcore.StateTransfer([1, 0, 0], [0, 1, 0]))
    assert qcore.optimize_times(problem, qcore.Schedule.uniform([1, 0], 2.0)).objective < 1e-6


@pytest.mark.parametrize("exclusive", [False, True])
def test_one_control_and_one_step(exclusive):
    problem = qcore.Problem(None, [X], np.pi / 2, qcore.Gate(X), exclusive=exclusive)
    stages = qcore.relax_round_optimize(problem, 1, 0.1)
    baseline = qcore.tr_mt_alb(problem, stages.relaxed.schedule, tv_weight=0.01, min_steps=3)
    for result in (stages.optimized, baseline, qcore.solve(problem, jobs=1)):
        assert result.objective < 1e-14 and result.tv == 0


@pytest.mark.parametrize(("name", "objective", "tv"), [("CNOT5", 0.1763, 11), ("NOT10", 2.439e-8, 11)])
def test_published_results(name, objective, tv):
    instance = qcore.instance(name)
    result = qcore.relax_round_optimize(instance.problem, instance.steps, instance.alpha).optimized
    assert result.objective == pytest.approx(objective, rel=1e-2) and result.tv == tv
