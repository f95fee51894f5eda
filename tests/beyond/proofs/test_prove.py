"""Whole proofs: what they cover, how they end, and what they refuse."""

import os
import signal
import tracemalloc
from contextlib import suppress
from functools import partial
from itertools import count, pairwise, product

import numpy as np
import pytest
from distributed import LocalCluster

import qcore
import twins
from qcore._support import cluster
from qcore._support.paths import DATA
from qcore.beyond import proofs
from qcore.beyond.proofs import rounds
from qcore.beyond.proofs.system import System
from twins import X, Y, Z

NOT2, NOT6, CNOT5 = (qcore.instance(name).problem for name in ("NOT2", "NOT6", "CNOT5"))
FLIP = qcore.StateTransfer([1, 0], [0, 1])
STORED = sorted((DATA / "proofs").glob("*.json"))
prove = partial(qcore.prove, jobs=1)


@pytest.fixture
def no_search(monkeypatch):
    """The proof starts from a constant schedule, and must find the best one itself."""
    monkeypatch.setattr(proofs, "solve", lambda problem, **options: qcore.solve(problem, **options | {"max_tv": 0}))


@pytest.mark.parametrize(
    ("controls", "exclusive", "max_tv"), [(1, False, 3), (3, False, 2), (3, True, 5), (1, True, 4)]
)
def test_every_sequence_is_listed_once(controls, exclusive, max_tv):
    system = System(qcore.Problem(Z, [X, Y, Z][:controls], 1, FLIP, exclusive=exclusive), max_tv)
    patterns = [p for p in range(2**controls) if p.bit_count() == 1 or not exclusive]
    length = 1 + max_tv // (1 + exclusive) if len(patterns) > 1 else 1
    every = product(patterns, repeat=length)
    wanted = [list(s) for s in every if all((a ^ b).bit_count() == 1 + exclusive for a, b in pairwise(s))]
    assert sorted(map(system.sequence, range(system.sequences))) == wanted


@pytest.mark.parametrize(
    ("problem", "max_tv"),
    [
        (NOT6, 0),
        (NOT6, 3),
        (CNOT5, 2),
        (qcore.instance("Energy4-1").problem, 5),
        (qcore.instance("CircuitH2").problem, 2),
        (qcore.Problem(Z, [0.2 * X], 9, FLIP), 4),
        (qcore.Problem(1e9 * Z, [2e8 * X], 9e-9, FLIP, levels=(-1, 0.5)), 3),
        (qcore.Problem(Z, [X], 1, qcore.StateTransfer(np.diag([0.8, 0.2]), [0, 1])), 2),
        (qcore.Problem(Z, [X, Y], 0.4, qcore.Gate(X, initial=Z), exclusive=True), 4),
        (qcore.Problem(Z, [X], 1, FLIP, exclusive=True), 4),
        (qcore.Problem(Z, [Z, 0 * X], 1, FLIP), 2),
    ],
)
def test_a_proof_finds_what_the_search_does_and_bounds_it(problem, max_tv, no_search):
    result = prove(problem, max_tv, gap=0.001)
    searched = qcore.solve(problem, max_tv=max_tv, effort=0.1, jobs=1)
    assert result.status == "optimal" and result.tv <= max_tv
    assert 0.999 * result.objective <= result.details["lower_bound"] <= min(searched.objective, result.objective)
    assert qcore.evaluate(problem, problem.check_binary(result, "result")) == pytest.approx(result.objective)


def test_switches_that_the_best_schedule_leaves_unused_cost_few_boxes():
    """Below the speed limit the control is always on, and a pause of no length may stand anywhere."""
    result = prove(qcore.Problem(None, [X], 1.5, FLIP), 4, time_limit=60)
    assert (result.status, result.tv) == ("optimal", 0) and result.details["boxes"] < 10**6
    assert result.details["lower_bound"] < np.cos(1.5) ** 2 == pytest.approx(result.objective)


def test_a_symmetry_shrinks_the_system():
    system = System(qcore.instance("Energy4-1").problem, 2)
    assert system.tables(system.sequence(0)).start.shape == (2 * 8, 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_needle_is_found(seed, no_search):
    rng = np.random.default_rng(seed)
    drift, *controls = (m + m.conj().T for m in rng.normal(size=(3, 4, 4, 2)) @ [0.1, 0.1j])
    plain = qcore.Problem(drift, controls, 60, qcore.Gate(np.eye(4)))
    target = twins.unitary(plain, [[0, 1], [1, 1], [1, 0]], 60 * rng.dirichlet(np.ones(3)))
    problem = qcore.Problem(drift, controls, 60, qcore.Gate(target))
    result = prove(problem, 2)
    assert (result.status, result.details["lower_bound"]) == ("solved", 0)
    assert twins.replay(problem, result.schedule) < 1e-12


def test_a_gap_below_rounding_is_not_called_met():
    result = prove(NOT6, 1, gap=0)
    assert result.status == "limit" and 0 < result.objective - result.details["lower_bound"] < 1e-11


def test_a_proof_out_of_time_says_so_and_needs_little_memory(tmp_path):
    prove(CNOT5, 1)
    tracemalloc.start()
    result = prove(CNOT5, 30, time_limit=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (result.status, result.details["lower_bound"]) == ("time_limit", 0) and peak < 5e7
    result.save(tmp_path / "proof.json")
    assert qcore.load(tmp_path / "proof.json") == result


def test_the_bound_is_true_wherever_ctrl_c_strikes(monkeypatch, no_search):
    least = prove(CNOT5, 1).objective
    monkeypatch.setattr(rounds, "_TASK_COST", 10**3)
    walk = rounds.walk

    def struck(at):
        calls = count(1)

        def striking(*arguments):
            if next(calls) == at:
                signal.raise_signal(signal.SIGINT)
            return walk(*arguments)

        monkeypatch.setattr(rounds, "walk", striking)
        return prove(CNOT5, 1, gap=1e-6), next(calls) - 1

    _, tasks = struck(None)
    results = [struck(at)[0] for at in np.linspace(1, tasks, 8, dtype=int)]
    bounds = [result.details["lower_bound"] for result in results]
    assert {result.status for result in results} == {"interrupted"}
    assert bounds == sorted(bounds) and bounds[0] == 0 < bounds[-1] < least


def test_a_ctrl_c_that_a_kernel_held_back_ends_the_round(monkeypatch):
    walk, calls = rounds.walk, []

    def holding_back(*arguments):
        calls.append(arguments)
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return walk(*arguments)

    monkeypatch.setattr(rounds, "walk", holding_back)
    assert prove(NOT6, 3).status == "interrupted" and len(calls) == 1


def test_a_cluster_gives_the_same_proof_even_if_it_is_lost(monkeypatch):
    here = prove(NOT6, 3)
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        there = qcore.prove(NOT6, 3, scheduler=local.scheduler_address)
        advance = rounds.Proof.advance
        monkeypatch.setattr(rounds.Proof, "advance", lambda *arguments: (local.scale(0), advance(*arguments)))
        with pytest.warns(UserWarning, match="goes on in this process"):
            lost = qcore.prove(NOT6, 3, scheduler=local.scheduler_address)
    assert (here.schedule, here.details) == (there.schedule, there.details) == (lost.schedule, lost.details)


def test_a_local_worker_that_dies_loses_no_box(monkeypatch):
    here, parent, walk_before = prove(NOT6, 3), os.getpid(), rounds._walk_before

    def dying(*arguments):
        return walk_before(*arguments) if os.getpid() == parent else os._exit(1)

    monkeypatch.setattr(rounds, "_walk_before", dying)
    monkeypatch.setattr(proofs, "_SHORT", 0)
    with pytest.warns(UserWarning, match="goes on in this process"):
        assert qcore.prove(NOT6, 3, jobs=2).details == here.details


def test_it_shows_its_progress(capsys):
    prove(NOT2, 2, progress=True)
    assert "prove" in capsys.readouterr().err


class Stricter(qcore.Gate):
    pass


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (qcore.Problem(Z, [X], 1, Stricter(X)), "Stricter"),
        (qcore.Problem(Z, [X], 1, qcore.Gate(X, free_phases=[Z])), "free_phases"),
        (qcore.Problem(Z, [X], 1, FLIP, collapse=[Z]), "decay"),
        (qcore.Ensemble([NOT2, NOT2]), "Ensemble"),
        (qcore.ising_problem(8, 1, 2), "dimension 256"),
        (qcore.instance("NOT2"), "Instance"),
        (qcore.Problem(1e200 * Z, [1e200 * X], 2e-200, FLIP), "units"),
    ],
)
def test_it_refuses_by_name(problem, name):
    with pytest.raises(ValueError, match=name):
        prove(problem, 2)


@pytest.mark.parametrize("bad", [{"max_tv": -1}, {"max_tv": 10**7}, {"gap": 2}, {"time_limit": 0}, {"jobs": 0}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        prove(NOT2, **{"max_tv": 1} | bad)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_proof_is_complete_and_no_saved_schedule_contradicts_it(path):
    name, max_tv = path.stem.split("_")
    proof, problem = qcore.load(path), qcore.instance(name).problem
    is_exact = proof.objective < 1e-13
    assert proof.status == ("solved" if is_exact else "optimal")
    assert proof.tv <= proof.options["max_tv"] == int(max_tv)
    assert twins.replay(problem, proof.schedule) == pytest.approx(proof.objective, abs=1e-12)
    searched = map(qcore.load, (DATA / "results" / "schedules").glob(f"frontier_{name}_*.json"))
    least = min(result.objective for result in searched if result.tv <= int(max_tv))
    assert (0 if is_exact else 0.99 * proof.objective) <= proof.details["lower_bound"] <= least


def test_an_exact_not6_needs_seven_switches_and_no_more():
    assert qcore.load(DATA / "proofs" / "NOT6_6.json").details["lower_bound"] > 3e-8
    exact = prove(NOT6, 7)
    assert (exact.status, exact.tv) == ("solved", 7) and twins.replay(NOT6, exact.schedule) < 1e-13


def test_the_other_goals_and_the_costs_along_the_path_are_refused_by_name():
    coupling = np.diag([1, -1, -1, 1])
    gate = qcore.Gate(np.eye(4))
    noisy = qcore.uncertain(
        qcore.Problem(None, [coupling], 1, gate), spectra=[qcore.Spectrum(coupling, [0, 1], [1, 1])]
    )
    refused = [
        ("Custom", qcore.Problem(None, [coupling], 1, qcore.Custom(lambda final: 0.0, np.eye(4)))),
        ("up_to_local", qcore.Problem(None, [coupling], 1, qcore.Gate(np.eye(4), up_to_local=True))),
        ("running_cost", qcore.Problem(None, [coupling], 1, gate, running_cost=np.eye(4))),
        ("spectra", noisy),
        ("spectra", noisy.members[0]),
    ]
    for name, problem in refused:
        with pytest.raises(ValueError, match=name):
            qcore.prove(problem, 1)
