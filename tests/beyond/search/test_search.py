import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qcore
import twins
from qcore.beyond.drafts import Draft
from qcore.beyond.search import state, walk
from qcore.beyond.search.moves import Moves
from twins import X, Z, random_problem, random_schedule


def planted(seed, goal, size, controls, exclusive, segments, store=np.asarray):
    """A problem whose target is made by a hidden schedule, and that schedule's TV."""
    rng = np.random.default_rng(seed)
    system = random_problem(rng, "gate", size, controls, store=store, exclusive=exclusive, duration=5.0)
    hidden = Moves(twins.search_of(system, seed).tuner()).random(segments).schedule(system)
    total, start = twins.unitary(system, hidden.values, hidden.durations), twins.random_state(rng, size)
    objective = {
        "gate": lambda: qcore.Gate(total),
        "transfer": lambda: qcore.StateTransfer(start, total @ start),
        "energy": lambda: qcore.Energy(3 * np.eye(size) - np.outer(total @ start, (total @ start).conj()), start),
    }[goal]()
    return qcore.Problem(system.drift, system.controls, 5.0, objective, exclusive=exclusive), int(hidden.tv)


@pytest.mark.parametrize(
    "case",
    [("gate", 4, 1, False, 5), ("gate", 4, 3, False, 6), ("gate", 5, 4, True, 5), ("gate", 8, 20, True, 3),
     ("transfer", 6, 2, True, 6), ("transfer", 3, 20, False, 5), ("energy", 5, 2, False, 5),
     ("transfer", 4, 2, False, 4, sparse.csr_array)],
    ids=str,
)  # fmt: skip
def test_planted_problems_are_solved(case):
    problem, tv = planted(0, *case)
    result = qcore.solve(problem, max_tv=tv, effort=0.25)
    twins.assert_sound(problem, result)
    assert result.status == "solved" and result.objective < 1e-12 and result.tv <= tv


@given(
    st.integers(0, 10**6),
    st.integers(0, 9),
    st.sampled_from([0, 0.1, 0.6, 1.0, 1.6, 3.0]),
    st.booleans(),
    st.integers(1, 4),
)
def test_the_limits_always_hold(seed, max_tv, min_dwell, exclusive, controls):
    problem = random_problem(np.random.default_rng(seed), controls=controls, exclusive=exclusive)
    for result in qcore.frontier(problem, max_tv, min_dwell=min_dwell, seed=seed, effort=0.003, jobs=1):
        twins.assert_sound(problem, result)
        assert result.tv <= max_tv and result.schedule.durations.min() >= min_dwell


def test_a_seed_gives_one_result_for_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(state.Workers, "_are_worthwhile", lambda self, share: share > 0)
    problem = qcore.instance("CNOT20").problem
    one, two, other = (qcore.solve(problem, max_tv=11, seed=s, effort=0.1, jobs=j) for s, j in ((1, 1), (1, 2), (2, 1)))
    assert one.schedule == two.schedule and one.evaluations == two.evaluations != other.evaluations


def test_without_a_budget_it_says_which_and_prefers_fewer_switches():
    result = qcore.solve(qcore.instance("NOT6").problem, effort=0.2)
    assert result.objective < 1e-12 and result.tv == 7 < result.options["max_tv"]
    assert f"max_tv={result.options['max_tv']}" in result.message


def test_it_stops_early_when_nothing_is_left_to_gain(capsys):
    result = qcore.solve(qcore.Problem(None, [X], 2.0, qcore.Gate(X)), jobs=1, progress=True)
    assert result.status == "solved" and result.tv == 1 and result.iterations < 2000
    assert "solve" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_initial_is_never_made_worse(seed):
    problem = qcore.instance("CNOT10").problem
    good = qcore.solve(problem, max_tv=18 - 3 * seed, effort=0.03, jobs=1)
    assert qcore.solve(problem, max_tv=18, initial=good.schedule, seed=seed, effort=1e-4).objective <= good.objective


def test_a_stall_tells_a_short_horizon_from_a_tight_budget():
    tight = qcore.solve(qcore.instance("CNOT10").problem, max_tv=2, effort=0.1, jobs=1)
    short = qcore.solve(qcore.instance("NOT2").problem, max_tv=3, effort=0.1, jobs=1)
    assert tight.status == short.status == "stalled"
    assert "more switches" in tight.message and tight.details["relaxed_objective"] < 1e-4
    assert "too short" in short.message and f"{short.details['relaxed_objective']:.4g}" in short.message


def test_an_unreachable_target_is_no_success():
    result = qcore.solve(qcore.Problem(None, [Z], 1.0, qcore.Gate(X)), effort=0.05, jobs=1)
    assert result.status == "stalled" and result.objective == pytest.approx(1) and "out of reach" in result.message


def test_limits_that_cannot_be_met_are_refused():
    problem = qcore.instance("NOT2").problem
    start = qcore.Schedule([[1, 0], [0, 1]], [0.1, 1.9])
    for options in (
        {"min_dwell": 2.1},
        {"max_tv": -1},
        {"max_tv": 1, "initial": start},
        {"min_dwell": 0.2, "initial": start},
    ):
        with pytest.raises(ValueError, match=next(iter(options))):
            qcore.solve(problem, **options)


def test_a_time_limit_ends_an_endless_effort():
    problem = qcore.instance("CNOT5").problem
    result = qcore.solve(problem, max_tv=12, effort=1e6, time_limit=0.5, jobs=1)
    twins.assert_sound(problem, result)
    assert result.status == "time_limit"


def test_an_interrupt_in_the_first_moments_still_gives_a_schedule(monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(walk, "_round", interrupt)
    problem = qcore.instance("CNOT5").problem
    result = qcore.solve(problem, max_tv=9)
    twins.assert_sound(problem, result)
    assert result.interrupted


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_returns_the_best_so_far():
    script = """
import signal, qcore
signal.signal(signal.SIGINT, signal.default_int_handler)
result = qcore.solve(qcore.instance("CNOT5").problem, max_tv=12, effort=50, jobs=2, progress=True)
print(result.status, result.objective < 0.2)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        next(line for line in process.stderr if re.search(r" [2-9]%", line))  # by now the workers run
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=120)[0] == "interrupted True\n"


def test_the_frontier_falls_with_the_tv():
    frontier = qcore.frontier(qcore.instance("NOT6").problem, 9, effort=0.1, jobs=1)
    tvs, objectives = ([record[key] for record in frontier.table()] for key in ("tv", "objective"))
    assert tvs == list(range(8)) and objectives == sorted(objectives, reverse=True) and objectives[-1] < 1e-12
    assert frontier.best(3).tv == 3 and frontier.best().tv == 7


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("controls", [3, 5])
def test_insertion_gains_are_the_derivative_for_an_inserted_pulse(exclusive, controls):
    rng = np.random.default_rng(0)
    problem = random_problem(rng, controls=controls, exclusive=exclusive)
    schedule = random_schedule(rng, problem, binary=True)
    draft = Draft.of(schedule)
    moves = Moves(twins.search_of(problem).tuner())
    places = sorted((problem.duration * rng.random(), int(rng.integers(controls))) for _ in range(20))
    for (time, control), gain in zip(places, moves.gains(draft, places), strict=True):
        s = np.searchsorted(schedule.times, time) - 1
        pulse = 1 << control if exclusive else draft.patterns[s] ^ 1 << control
        patterns = [*draft.patterns[: s + 1], pulse, *draft.patterns[s:]]
        parts = [time - schedule.times[s], 1e-6, schedule.times[s + 1] - time - 1e-6]
        changed = twins.sequence_value(problem, patterns, [*draft.durations[:s], *parts, *draft.durations[s + 1 :]])
        slope = (twins.replay(problem, schedule) - changed) / 1e-6
        assert gain == pytest.approx(slope * moves.radian_times[control], abs=1e-5)


@pytest.mark.parametrize("exclusive", [False, True])
def test_every_move_gives_a_schedule(exclusive):
    problem = random_problem(np.random.default_rng(0), controls=3, exclusive=exclusive)
    moves = Moves(twins.search_of(problem).tuner())
    for move in moves.moves:
        before = [moves.random(segments) for segments in [1, 2, 7] * 20]
        after = [move(draft).merged() for draft in before]
        assert after != before
        for draft in after:
            assert len(draft.patterns) == len(draft.durations) > 0 and min(draft.durations) > 0
            assert all(0 <= pattern < 8 and (pattern.bit_count() == 1 or not exclusive) for pattern in draft.patterns)


@pytest.mark.parametrize("offset", [1e4, 1e10])
def test_a_multiple_of_the_identity_changes_only_the_global_phase(offset):
    plain = qcore.Problem(Z, [X], 5, qcore.Gate(X))
    raised = qcore.Problem(offset * np.eye(2) + Z, [X - offset * np.eye(2)], 5, qcore.Gate(X))
    result = qcore.solve(raised, max_tv=4, jobs=1)
    assert result.status == "solved" and twins.replay(plain, result.schedule) < 1e-12
    schedule = qcore.Schedule([1, 0], [4.5, 0.5])
    expected = np.exp(-0.5j * offset) * qcore.evolve(plain, schedule)
    np.testing.assert_allclose(qcore.evolve(raised, schedule), expected, atol=1e-14 * offset)


def test_a_dwell_too_small_to_divide_by_limits_nothing():
    problem = qcore.Problem(Z, [X], 5, qcore.Gate(X))
    assert qcore.Limits(min_dwell=5e-324).on(problem).most_segments == qcore.Limits().on(problem).most_segments
