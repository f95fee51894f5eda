"""A search that is stopped, or that loses its workers, keeps what it has."""

import signal
import subprocess
import sys
import time
from itertools import count, product

import numpy as np
import psutil
import pytest

import qcore
import twins
from qcore._support import interrupts
from qcore.beyond.noise.errors import Uncertainty
from qcore.beyond.search import state
from qcore.evolution import dynamics_of
from twins import X, Z


def best_constant(problem):
    rows = product((0, 1), repeat=len(problem.names))
    return min(qcore.evaluate(problem, qcore.Schedule([row], [problem.duration])) for row in rows)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_uncertain", [False, True])
def test_however_early_it_stops_no_constant_pattern_is_better(seed, is_uncertain, monkeypatch):
    problem = twins.random_problem(np.random.default_rng(seed), "transfer", 4, 5)
    if is_uncertain:
        problem = qcore.uncertain(problem, drift=0.1)
    results = [qcore.solve(problem, time_limit=1e-9), qcore.frontier(problem, 3, time_limit=1e-9).best()]
    results.append(qcore.shortest(problem, time_limit=1e-9))
    assert {result.status for result in results} == {"time_limit"}
    admit = state.Search.admit
    calls = count()
    monkeypatch.setattr(
        state.Search,
        "admit",
        lambda *given: admit(*given) if next(calls) != seed else signal.raise_signal(signal.SIGINT),
    )
    results.append(qcore.solve(problem))
    assert results[-1].interrupted
    assert max(result.objective for result in results) <= best_constant(problem) + 1e-12


def test_the_time_limit_ends_the_making_of_a_finer_ensemble(monkeypatch):
    problem = qcore.uncertain(qcore.Problem(Z, [X], 20, qcore.Gate(X)), amplitude=0.05, drift=0.05)
    dynamics_of(problem)
    member = Uncertainty.member
    made = []
    monkeypatch.setattr(Uncertainty, "member", lambda *given: made.append(1) or member(*given))
    monkeypatch.setattr(interrupts, "now", lambda: len(made) / 50)  # each member takes 20 ms
    result = qcore.solve(problem, time_limit=1, effort=0.001, jobs=1)
    assert len(made) < 150 < len(problem.members)
    assert "no time to check it against a finer rule" in result.message and "finer_objective" not in result.details
    assert result.objective == pytest.approx(qcore.evaluate(problem, result), abs=1e-12)


def test_an_ensemble_evolves_side_by_side_as_its_members_do():
    rng = np.random.default_rng(0)
    members = [twins.random_problem(rng, "subspace", 3) for _ in range(4)]
    schedule = twins.random_schedule(rng, members[0], binary=True)
    expected = [twins.unitary(each, schedule.values, schedule.durations) @ each.objective.initial for each in members]
    np.testing.assert_allclose(qcore.evolve(qcore.Ensemble(members), schedule), expected, atol=1e-12)


def test_after_its_workers_die_the_search_goes_on_to_the_same_result(monkeypatch):
    problem, options = qcore.instance("CNOT20").problem, {"max_tv": 11, "effort": 0.05}
    alone = qcore.solve(problem, jobs=1, **options)
    monkeypatch.setattr(state.Workers, "_are_worthwhile", lambda self, share: share > 0.2)
    monkeypatch.setattr(state, "_elsewhere", lambda *_: __import__("os")._exit(1))
    with pytest.warns(UserWarning, match="goes on in this process"):
        result = qcore.solve(problem, jobs=2, **options)
    assert result.schedule == alone.schedule and result.evaluations == alone.evaluations


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_no_worker_outlives_its_parent():
    script = """
import os, time
from qcore._support import cluster
with cluster.pool(2, None) as pool:
    print(*dict(pool([os.getpid] * 4)).values(), flush=True)
    list(pool([lambda: time.sleep(600)] * 2))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        workers = [psutil.Process(int(pid)) for pid in parent.stdout.readline().split()]
        parent.kill()

    def alive():
        return [each for each in workers if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]

    deadline = time.monotonic() + 60
    while alive() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert workers and not alive()


def test_a_million_constant_patterns_do_not_hold_up_the_search():
    assert len(twins.search_of(twins.random_problem(np.random.default_rng(0), controls=20)).unseen) <= 256
