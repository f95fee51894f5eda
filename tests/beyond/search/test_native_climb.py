"""The native climb makes the moves that Python makes from the same source, and tunes as the general tuner does."""

import math
import os
import subprocess
import sys
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy import stats

import qcore
from qcore.beyond.search import native_climb
from qcore.beyond.search.climb import Climb, Position
from qcore.beyond.search.draws import Draws
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.native_tuner import NativeTuner, atlas_for
from qcore.beyond.search.request import Deadline
from qcore.beyond.search.space import Archive, Space
from qcore.beyond.search.timing import Timing
from qcore.beyond.search.tuner import Account, Tuner
from twins import X, Z, random_problem


def space_of(controls=2, exclusive=False, goal="gate", wrap=lambda problem: problem, **timing):
    problem = wrap(random_problem(np.random.default_rng(1), goal, 3, controls, exclusive=exclusive, duration=5.0))
    return Space(problem, Timing(5.0, **timing), 6)


SPACES = {
    "one control": lambda: space_of(1, goal="transfer"),
    "five free controls": lambda: space_of(5),
    "exclusive controls": lambda: space_of(4, exclusive=True),
    "a dwell": lambda: space_of(dwell=0.5),
    "few segments": lambda: space_of(3, segment_limit=3),
    "free time": lambda: space_of(is_free=True, dwell=0.1),
    "periodic pulses": lambda: Space(qcore.Problem(Z, [X], 30, qcore.Gate(X)), Timing(30.0, is_free=True), 3),
    "an ensemble": lambda: space_of(wrap=lambda problem: qcore.uncertain(problem, amplitude=0.05, samples=4)),
}


def climb_in(space, seed):
    rng = Random(seed)
    tuner = Tuner(Archive(space, space.max_tv), Account(), rng, math.inf, Deadline(math.inf))
    return Climb(tuner, Moves(space, rng), space.max_tv)


def started(climb):
    start = climb.settle(climb.moves.random(3).merged(), None, gradually=True)
    return Position(start, 0.3, start.objective, 0)


@pytest.mark.parametrize("name", SPACES)
def test_python_makes_the_same_moves_from_the_same_source(name, monkeypatch):
    space = SPACES[name]()
    same = 0
    for seed in range(60):
        ends = []
        for run in (native_climb._run, native_climb._run.function):  # Python also checks every index
            climb = climb_in(space, seed)
            with monkeypatch.context() as patch:
                patch.setattr(native_climb, "_run", run)
                position, moves = native_climb.climb_natively(
                    climb, atlas_for(space, space.max_tv), started(climb), 3, math.inf
                )
            ends.append((moves, position.current.draft.patterns, position.record))
        same += ends[0][:2] == ends[1][:2] and abs(ends[0][2] - ends[1][2]) < 1e-9
    assert same >= 54  # sums may round differently, and a near tie then parts the two


@pytest.mark.parametrize("name", SPACES)
def test_the_two_tuners_agree_on_result_and_cost(name):
    space = SPACES[name]()
    for seed in range(20):
        climb = climb_in(space, seed)
        general = climb.tuner
        native = NativeTuner(general, atlas_for(space, space.max_tv))
        draft = climb.moves.random(3).merged()
        assert native.value(draft) == pytest.approx(general.value(draft), abs=1e-12)
        assert native.slopes(draft) == pytest.approx(general.slopes(draft), abs=1e-12)
        ours, theirs = native.optimize(draft, 0.0), general.optimize(draft, 0.0)
        assert (ours.draft.patterns, ours.tv) == (theirs.draft.patterns, theirs.tv)
        assert ours.draft.durations == pytest.approx(theirs.draft.durations)
        assert native.found == [ours] * len(general.archive.by_tv)
        assert native.account.work == pytest.approx(general.account.work)


@pytest.mark.parametrize("name", SPACES)
def test_all_that_a_native_climb_finds_is_playable_and_has_its_objective(name):
    space = SPACES[name]()
    climb = climb_in(space, 0)
    _, moves = native_climb.climb_natively(climb, atlas_for(space, space.max_tv), started(climb), 100, math.inf)
    assert moves > 0
    for draft, objective, tv in climb.tuner.archive.by_tv.values():
        schedule = draft.schedule(space.problem)
        assert space.timing.allows(schedule.durations) and schedule.tv == tv <= space.max_tv
        played = space.problem.with_duration(schedule.duration)
        assert qcore.evaluate(played, schedule) == pytest.approx(objective, abs=1e-10)


def test_python_climbs_where_native_code_cannot():
    space = space_of()
    assert atlas_for(space, 6)
    assert not atlas_for(replace(space, timing=Timing(5.0, 0.1, 0.1)), 6)
    assert not atlas_for(replace(space, max_tv=200), 200)
    assert not atlas_for(space_of(7), 6)


def test_the_draws_have_their_distributions():
    draws = Draws(5)
    assert stats.kstest([draws.uniform(1, 3) for _ in range(20000)], stats.uniform(1, 2).cdf).pvalue > 0.01
    assert stats.kstest([draws.gauss(1, 2) for _ in range(20000)], stats.norm(1, 2).cdf).pvalue > 0.01
    orders = [[0, 1, 2] for _ in range(6000)]
    for order in orders:
        draws.shuffle(order)
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == 6 and stats.chisquare(counts).pvalue > 0.01


def test_a_first_small_search_waits_for_no_numba_kernel_and_equals_a_later_one(tmp_path):
    script = """
import qcore
X, Z = [[0, 1], [1, 0]], [[1, 0], [0, -1]]
print(qcore.solve(qcore.Problem(Z, [X], 5.0, qcore.Gate(X)), max_tv=4).schedule.durations.tolist())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert first == later
    assert any(tmp_path.rglob("*.o")) and not any(tmp_path.rglob("*.nbc"))
