"""Clocks and shortest durations."""

from itertools import product

import numpy as np
import pytest

import qcore
import twins
from qcore.beyond.search import state
from qcore.beyond.search.ticks import enumeration, halves
from qcore.beyond.tune.lattice import Lattice
from twins import X, Z


@pytest.mark.parametrize("seed", range(4))
def test_the_lattice_finds_the_closest_vector(seed):
    rng = np.random.default_rng(seed)
    factor, point = rng.normal(size=(4, 4)), 50 * rng.normal(size=4)
    form = factor @ factor.T + 0.02 * np.eye(4)
    around = point.round() + np.array(list(product(range(-6, 7), repeat=4)))
    distances = np.einsum("ki,ij,kj->k", around - point, form, around - point)
    np.testing.assert_array_equal(Lattice(form).near(point, 64)[0], around[distances.argmin()])


@pytest.mark.parametrize(("exclusive", "ticks", "dwell"), [(False, 6, 1), (True, 10, 1), (True, 11, 2)])
@pytest.mark.parametrize("may_enumerate", [True, False])
def test_the_true_optimum_of_a_small_problem(exclusive, ticks, dwell, may_enumerate, monkeypatch):
    monkeypatch.setattr(enumeration, "_MOST_PATTERNS", 64 * may_enumerate)
    monkeypatch.setattr(halves, "_MOST_TICKS", 128 * may_enumerate)
    problem = twins.random_problem(np.random.default_rng(ticks), size=3, exclusive=exclusive, duration=6.0)
    patterns, tick = np.eye(2) if exclusive else list(product((0, 1), repeat=2)), 6 / ticks
    every = (qcore.Schedule.uniform(rows, 6).merged() for rows in product(patterns, repeat=ticks))
    best = min(twins.replay(problem, s) for s in every if s.tv <= 4 and s.durations.min() > 0.99 * dwell * tick)
    result = qcore.solve(problem, max_tv=4, clock=tick, min_dwell=(dwell - 0.5) * tick, effort=0.1, jobs=1)
    assert result.objective == pytest.approx(best, abs=1e-12) and (result.status == "optimal") == may_enumerate


def test_every_limit_holds_on_a_clock_and_it_beats_rounding(tmp_path):
    problem, limits = qcore.instance("NOT10").problem, {"min_dwell": 0.12, "effort": 0.03, "jobs": 1}
    for result in (tradeoff := qcore.frontier(problem, 12, clock=0.05, **limits)):
        twins.assert_sound(problem, result)
        assert len(qcore.waveform(problem, result.schedule, 0.05)) == 200 and result.schedule.durations.min() > 0.149
    exact = qcore.solve(problem, max_tv=12, stop_at=1e-12, **limits).schedule
    rounded = qcore.Schedule(exact.values, np.diff((exact.times / 0.05).round()) * 0.05)
    assert tradeoff.best().objective < twins.replay(problem, rounded) / 3
    tradeoff.best().save(tmp_path / "clocked.json")
    assert qcore.load(tmp_path / "clocked.json").options["clock"] == 0.05


def test_a_clock_that_does_not_divide_names_the_nearest_durations():
    with pytest.raises(ValueError, match=r"clock.*5\.6 or 6\.3"):
        qcore.solve(qcore.instance("NOT6").problem, clock=0.7)


@pytest.fixture
def flip():
    return qcore.Problem(Z, [X], 3, qcore.StateTransfer([1, 0], [0, 1]), levels=(-2, 2))


def test_the_shortest_spin_flip_repeats_for_any_jobs(flip, monkeypatch):
    monkeypatch.setattr(state.Workers, "_are_worthwhile", lambda self, share: share > 0)
    one, two = (qcore.shortest(flip, max_tv=3, effort=0.05, jobs=jobs) for jobs in (1, 2))
    assert one.schedule == two.schedule and one.schedule.duration == pytest.approx(np.pi / 5**0.5, rel=2e-5)
    plain = qcore.Problem(Z - 2 * X, [4 * X], one.schedule.duration, flip.objective)
    twins.assert_sound(plain, one)
    assert one.status == "reached" and one.objective <= 1e-10 and one.options["levels"] == [[-2, 2]]


def test_the_shortest_on_a_clock_is_the_first_tick_that_works(flip):
    limits = {"max_tv": 2, "clock": 0.05, "min_dwell": 0.4, "jobs": 1}
    result = qcore.shortest(flip, goal=1e-3, effort=0.2, **limits)
    ticks = len(qcore.waveform(flip.with_duration(result.schedule.duration), result.schedule, 0.05))
    assert result.objective <= 1e-3 and result.schedule.durations.min() > 0.399
    assert all(qcore.solve(flip.with_duration(0.05 * n), **limits).objective > 1e-3 for n in range(8, ticks))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ticks", [None, 30])
def test_solve_does_not_beat_shortest(seed, ticks):
    rng = np.random.default_rng(seed)
    problem = twins.random_problem(rng, ["gate", "transfer"][seed % 2], 2 + seed % 2, 1 + seed % 2, duration=30.0)
    limits = {"max_tv": 3, "clock": ticks and 30 / ticks, "jobs": 1}
    goal = 2 * qcore.solve(problem, **limits).objective + 0.01
    result = qcore.shortest(problem, goal=goal, **limits)
    twins.assert_sound(problem.with_duration(result.schedule.duration), result)
    assert result.status == "reached" and result.objective <= goal
    for share in (0.6, 0.8, 0.99):
        shorter = problem.with_duration(share * result.schedule.duration)
        if shorter.duration >= (limits["clock"] or 0):
            assert qcore.solve(shorter, free_time=True, seed=1, **limits).objective > goal


def test_shortest_tries_each_of_a_few_schedules_about_once():
    plain = qcore.Problem(Z, [X, twins.Y], 4, qcore.Gate(X + 0j))
    result = qcore.shortest(qcore.uncertain(plain, amplitude=0.05, samples=5, risk=0.5, tail=0.4), clock=2, jobs=1)
    assert 20 <= result.evaluations <= 60 and "Every schedule on the clock was tried" in result.message


def test_a_goal_out_of_reach_is_said(flip):
    result = qcore.shortest(flip.with_duration(1.0), max_tv=3, effort=0.03, jobs=1)
    assert result.status == "stalled" and "not reached" in result.message and result.schedule.duration <= 1 + 1e-12


def test_shortest_keeps_a_start_that_it_has_no_time_to_beat(flip):
    start = qcore.solve(flip.with_duration(1.5), max_tv=3, stop_at=1e-12, jobs=1)
    result = qcore.shortest(flip, max_tv=3, initial=start, time_limit=1e-9)
    assert result.schedule == start.schedule and result.status == "time_limit"
