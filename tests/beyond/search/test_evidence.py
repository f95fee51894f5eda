"""A search stops on evidence, says what it was, and starts no workers for a small problem."""

import numpy as np
import pytest

import qcore
import twins
from qcore._support import cluster
from qcore.beyond.drafts import Draft
from qcore.beyond.search.archive import Candidate
from qcore.study.speed.small_problems import random_problem
from twins import X, Z


def test_a_better_optimum_voids_the_agreement():
    search = twins.search_of(qcore.Problem(Z, [X], 1, qcore.Gate(X)), max_tv=2)
    search.archive.add(Candidate(Draft([1], [1]), 0.5, 0))
    search.ends[2] += [0.5, 0.5 + 1e-9, 0.6, *[0.5] * 7]
    assert search.agreement(2) == (9, 10) and search.open_budgets() == [2]
    search.ends[2].append(0.5)
    assert search.open_budgets() == []
    search.archive.add(Candidate(Draft([1, 0], [0.5, 0.5]), 0.4, 1))
    assert search.agreement(2) == (0, 11) and search.open_budgets() == [2]
    search.every_tv = True
    assert search.open_budgets() == [0, 1, 2]


def test_effort_buys_more_agreeing_starts_and_the_message_counts_them():
    problem = qcore.instance("Energy4-1").problem
    usual, thorough = (qcore.solve(problem, max_tv=10, effort=effort, jobs=1) for effort in (1, 3))
    assert thorough.objective == pytest.approx(usual.objective, rel=1e-6)
    assert thorough.details["agreeing_starts"] >= 30 > usual.details["agreeing_starts"] >= 10
    assert "{agreeing_starts} of {starts} independent starts".format(**usual.details) in usual.message


def test_a_small_problem_starts_no_workers(monkeypatch):
    monkeypatch.setattr(cluster, "Parallel", None)
    problem = qcore.Problem(Z, [X], 5.0, qcore.Gate(X))
    assert qcore.solve(problem, max_tv=4).status == "solved"
    assert qcore.shortest(problem, max_tv=4).status == "reached"


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_the_search_reaches_the_known_optimum_on_a_ring(layers):
    """Farhi, Goldstone and Gutmann: p layers cut (2p + 1) / (2p + 2) of a ring's edges."""
    spins = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    cost = np.diag((spins * np.roll(spins, 1, axis=1)).sum(axis=1) * 1.0)
    mixer = -1.0 * (np.bitwise_count(np.arange(256)[:, None] ^ np.arange(256)) == 1)
    duration = {1: np.pi / 4, 2: 1.9, 3: 3.05}[layers]
    problem = qcore.Problem(None, [cost, mixer], duration, qcore.Energy(cost, np.full(256, 1 / 16)), exclusive=True)
    result = qcore.solve(problem, max_tv=4 * layers - 2, effort=0.1, jobs=1)
    assert 1 / (layers + 1) - 1e-9 < result.objective < 1 / (layers + 1) + 0.01


def test_the_search_is_more_patient_while_starts_disagree():
    problem, max_tv = random_problem(82)  # few starts lead to its best optimum, 0.0306, and more to 0.0348
    result = qcore.solve(problem, max_tv=max_tv, seed=1082, jobs=1)
    assert result.objective < 0.031
    assert result.iterations > 8000 or result.details["agreeing_starts"] >= 5
    assert ("weak evidence" in result.message) == (result.details["agreeing_starts"] < 5)
