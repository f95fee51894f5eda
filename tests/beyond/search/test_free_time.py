"""Free time, a limit on the segments, and the search for few periodic pulses."""

from itertools import product
from random import Random

import numpy as np
import pytest
from scipy.linalg import expm

import qcore
import twins
from qcore._support.interrupts import time_limited
from qcore.beyond.drafts import Draft, values_of
from qcore.beyond.search import tuner
from qcore.beyond.search.periods import Periods
from qcore.evolution import dynamics_of
from qcore.study.gallery import exchange, spins
from qcore.study.replay import replay_error
from twins import X, Z

FLIP = qcore.Problem(None, [X], 2.0, qcore.StateTransfer([1, 0], [0, 1]))
CNOT = exchange.problem(exchange.GATES["CNOT"], 200)
QUICK = {"effort": 0.05, "jobs": 1}


@pytest.mark.parametrize(
    ("longest", "limits", "duration"),
    [
        (2, {}, np.pi / 2),
        (1, {}, 1),
        (2, {"clock": 0.1}, 1.6),
        (2, {"clock": 0.3}, 1.5),
        (2, {"clock": 1e-4}, 1.5708),
        (2, {"min_dwell": 1.8}, 1.8),
        (5, {"min_dwell": 2}, 1.5 * np.pi),
        (1e4, {}, np.pi / 2),
    ],
)
def test_one_pulse_takes_the_time_that_suits_it(longest, limits, duration):
    problem = FLIP.with_duration(longest)
    result = qcore.solve(problem, free_time=True, max_segments=1, **limits)
    assert result.schedule.duration == pytest.approx(duration, abs=1e-6)
    assert qcore.evaluate(problem, result) == pytest.approx(np.cos(duration) ** 2, abs=1e-9)
    assert result.objective == pytest.approx(np.cos(duration) ** 2, abs=1e-9)


@pytest.mark.parametrize("clock", [None, 1e-5])
def test_a_schedule_is_never_empty_where_doing_nothing_is_best(clock):
    problem = qcore.Problem(X, [X], 1.0, qcore.StateTransfer([1, 0], [1, 0]))
    result = qcore.solve(problem, free_time=True, clock=clock, **QUICK)
    assert 0 < result.schedule.duration < 1e-4 and replay_error(problem, result) < 1e-12


@pytest.mark.parametrize("free_time", [False, True])
def test_the_optimum_on_a_clock_is_that_of_brute_force(free_time):
    problem = twins.random_problem(np.random.default_rng(3), "gate", 3, 1, duration=6.0)
    counts = range(1, 7) if free_time else [6]
    schedules = [qcore.Schedule.uniform(bits, n).merged() for n in counts for bits in product((0, 1), repeat=n)]
    best = min(twins.replay(problem, each) for each in schedules if len(each.durations) <= 2)
    result = qcore.solve(problem, free_time=free_time, max_segments=2, clock=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best, abs=1e-12)


def test_several_free_controls_switch_at_once_where_segments_count():
    system = twins.random_problem(np.random.default_rng(0), "gate", 4, 4, duration=1.0)
    values = np.array([[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 1]])
    gate = twins.unitary(system, values, np.array([0.3, 0.5, 0.2]))
    problem = qcore.Problem(system.drift, system.controls, 1.0, qcore.Gate(gate))
    result = qcore.solve(problem, max_segments=3, jobs=1)
    assert result.status == "solved" and (result.schedule.values == values).all()


def test_the_best_pulse_with_decay_and_for_an_ensemble_is_that_of_a_scan():
    decaying = qcore.Problem(None, [X], 9.0, FLIP.objective, collapse=[[[0, 0.5], [0, 0]]])
    strong = [qcore.Problem(None, [factor * X], 9.0, FLIP.objective) for factor in (1.1, 1.3)]
    for problem in (decaying, qcore.Ensemble(strong)):
        result = qcore.solve(problem, free_time=True, max_segments=1, **QUICK)
        scan = [qcore.evaluate(problem.with_duration(t), qcore.Schedule([1], [t])) for t in np.linspace(0.01, 9, 300)]
        assert min(scan) - 1e-3 < result.objective <= min(scan) and replay_error(problem, result) < 1e-10


def test_a_frontier_in_free_time_has_a_duration_for_each_result():
    problem = qcore.Problem(None, [X, Z], 50, qcore.Gate((X + Z) / 2**0.5), exclusive=True)
    results = list(qcore.frontier(problem, 4, free_time=True, **QUICK))
    assert results[0].objective == pytest.approx(1 - 0.5**0.5) and results[-1].status == "solved"
    assert all(replay_error(problem, result) < 1e-12 for result in results)


def test_shortest_obeys_the_limit_on_segments():
    problem = qcore.Problem(Z, [X], 6, FLIP.objective, levels=(-0.5, 0.5))
    assert qcore.shortest(problem, max_segments=2, **QUICK).status == "stalled"
    result = qcore.shortest(problem, max_segments=4, effort=0.3, jobs=1)
    assert result.status == "reached" and len(result.schedule.durations) == 4


def test_a_saved_result_is_a_start_that_is_not_lost(tmp_path):
    qcore.solve(FLIP, free_time=True, max_segments=1).save(tmp_path / "flip.json")
    again = qcore.solve(FLIP, free_time=True, initial=qcore.load(tmp_path / "flip.json"), time_limit=1e-6)
    assert again.objective < 1e-13 and again.options["longest"] == 2


@pytest.mark.parametrize(
    ("options", "blamed"),
    [
        ({"max_segments": 0}, "max_segments"),
        ({"max_segments": 2.5}, "max_segments"),
        ({"free_time": "yes"}, "free_time"),
        ({"max_segments": 1, "initial": qcore.Schedule([1, 0], [1, 1])}, "max_segments=1"),
        ({"free_time": True, "initial": qcore.Schedule([1], [3])}, "at most"),
    ],
)
def test_bad_input_is_refused(options, blamed):
    with pytest.raises(ValueError, match=blamed):
        qcore.solve(FLIP, **options)


def test_qaoa_on_a_ring_meets_the_closed_form():
    problem = spins.cut_problem(spins.cycle(8), 20)
    result = qcore.solve(problem, free_time=True, max_segments=6, **QUICK)
    assert spins.share_cut(spins.cycle(8), problem, result) == pytest.approx(7 / 8, abs=1e-7)


def test_the_rules_find_the_periods_and_what_commutes():
    rules = Periods.of(dynamics_of(CNOT))
    assert list(rules.periods.values()) == pytest.approx([2 * np.pi] * 5)
    assert rules.commuting == {(1 << j, 1 << k) for j in range(5) for k in range(5) if abs(j - k) > 1}
    irrational = qcore.Problem(None, [np.diag([0, 1, 2**0.5])], 1, qcore.Gate(np.eye(3)))
    assert Periods.of(dynamics_of(irrational)) is None


def test_simplifying_and_lengthening_keep_the_evolution():
    rules = Periods.of(dynamics_of(CNOT))
    rng = Random(0)
    draft = Draft([1 << rng.randrange(5) for _ in range(40)], [rng.uniform(-9, 9) for _ in range(40)])
    simple = rules.simplified(draft)
    long = rules.at_least(simple, 3.0)
    first, *others = (
        twins.unitary(CNOT, values_of(each.patterns, 5), each.durations) for each in (draft, simple, long)
    )
    assert len(simple.patterns) < 30 and 0 < min(simple.durations) < max(simple.durations) < 2 * np.pi
    assert min(long.durations) >= 3 and all(abs(np.vdot(first, other)) == pytest.approx(14) for other in others)


def test_a_hidden_sequence_of_periodic_pulses_is_found_within_the_limits():
    gate = np.eye(14)
    for link, length in zip([2, 1, 3, 2, 0, 1], [0.4, 1.1, 2.3, 0.7, 1.9, 2.6], strict=True):
        gate = expm(-1j * length * CNOT.controls[link]) @ gate
    problem = qcore.Problem(None, CNOT.controls, 100, qcore.Gate(gate), exclusive=True)
    limits = {"free_time": True, "max_segments": 6, "min_dwell": 1, "stop_at": 1e-12}
    result = qcore.solve(problem, **limits, jobs=1)
    assert result.status == "reached" and replay_error(problem, result) < 1e-12
    assert len(result.schedule.durations) == 6 and result.schedule.durations.min() >= 1


def test_an_exchange_cnot_needs_far_fewer_pulses_than_it_has_constraints():
    result = qcore.solve(CNOT, free_time=True, max_segments=30, stop_at=1e-12)
    assert len(result.schedule.durations) <= 30
    assert exchange.full_space_infidelity(exchange.GATES["CNOT"], result.schedule) < 1e-11


@pytest.mark.parametrize("longest", [30, 1e3, 1e6])
def test_a_lavish_limit_does_not_spoil_the_answer(longest):
    gate = expm(-0.75j * (Z + X)) @ expm(-0.5j * Z) @ expm(-1j * (Z + X))
    problem = qcore.Problem(Z, [X], longest, qcore.Gate(gate))
    for limits in ({}, {"clock": 0.25, "max_tv": 2}):
        result = qcore.solve(problem, free_time=True, **limits, effort=0.2, jobs=1)
        assert result.status == "solved" and result.tv <= 2 and result.schedule.duration < 10


def test_shortest_is_not_misled_by_a_lavish_limit():
    problem = qcore.Problem(None, [X, Z], 1e6, qcore.Gate((X + Z) / 2**0.5), exclusive=True)
    result = qcore.shortest(problem, max_segments=3, jobs=1)
    assert result.schedule.duration == pytest.approx(0.75 * np.pi, abs=1e-3)


def test_a_shorter_start_is_told_to_ask_for_free_time():
    with pytest.raises(ValueError, match="free_time=True"):
        qcore.solve(FLIP, initial=qcore.solve(FLIP, free_time=True))


def test_no_lattice_is_begun_that_would_outlast_the_time_limit(monkeypatch):
    monkeypatch.setattr(tuner, "nearest_ticks", lambda *arguments: pytest.fail("It began."))
    problem = qcore.Problem(Z, [X], 1000, qcore.Gate(X))
    search = twins.search_of(problem, max_tv=2000, clock=0.1)
    with time_limited(5):
        found = search.tuner(1).tune(Draft([0, 1] * 500, [1.0] * 1000))
    assert found.objective == pytest.approx(twins.replay(problem, found.draft.schedule(problem)), abs=1e-10)
    assert search.limits.breach(found.draft) is None


@pytest.mark.parametrize(("dwell", "shortened"), [(0, 0.5 * np.pi), (2, 1.5 * np.pi)])
def test_a_pulse_loses_the_whole_periods_that_it_can_spare(dwell, shortened):
    long = qcore.Schedule([1], [7.5 * np.pi + 0.01])
    result = qcore.solve(FLIP.with_duration(30), free_time=True, min_dwell=dwell, initial=long, stop_at=1e-12)
    assert result.schedule.duration == pytest.approx(shortened, abs=1e-5)


def test_a_dwell_beyond_the_whole_ticks_is_refused_with_the_given_duration():
    problem = qcore.Problem(Z, [X], 1.05, qcore.Gate(X))
    with pytest.raises(ValueError, match=r"at most 1, which is what whole ticks fill of the duration 1\.05"):
        qcore.solve(problem, free_time=True, clock=0.1, min_dwell=1.02)
