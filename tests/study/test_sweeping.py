"""The short cuts of a sweep change no result."""

import numpy as np
import pytest

import qcore
import twins
from qcore.evolution.chains import ModeChain
from qcore.study.replica import runs
from qcore.study.replica.sweeping import SweepDynamics


@pytest.mark.parametrize("couples_only_pairs", [True, False])
def test_the_chain_agrees_with_expm(couples_only_pairs):
    rng = np.random.default_rng(0)
    first, second = rng.permutation(32)[:24].reshape(2, -1)
    pairs = np.zeros((32, 32), complex)
    pairs[first, second] = rng.normal(size=12) + 1j * rng.normal(size=12)
    controls = [pairs + pairs.conj().T, np.diag(rng.integers(-1, 3, 32)).astype(float)]
    drift = None if couples_only_pairs else np.diag(rng.normal(size=32))
    target = np.linalg.qr(twins.random_hermitian(rng, 32))[0]
    problem = qcore.Problem(drift, controls, 3.0, qcore.Gate(target), exclusive=True)
    values = np.eye(2)[[0, 1, 0, 1, 0]]
    durations = 3 * rng.dirichlet(np.ones(5))

    def replay(lengths):
        return twins.objective_of(problem, twins.unitary(problem, values, lengths))

    chain = SweepDynamics(problem).chain(values)
    value, slopes = chain.value_and_gradient(durations)
    assert isinstance(chain, ModeChain) == couples_only_pairs
    assert value == pytest.approx(replay(durations), abs=1e-12)
    assert slopes == pytest.approx(twins.differences(replay, durations), abs=1e-7)


def test_a_sweep_gives_what_single_runs_give():
    instance = qcore.instance("Energy4-1")
    relaxed = runs.relax(instance)
    for (alpha, start), finished in runs.sweep(instance, relaxed, "objective", [1e-3, 1e-2, 0.1], 1e-6).items():
        rounded = qcore.round_by_objective(instance.problem, relaxed, alpha)
        assert finished.rounded.schedule == rounded.schedule
        assert finished.optimized.schedule == qcore.optimize_times(instance.problem, rounded, start=start).schedule


def test_another_relaxed_control_gets_its_own_back_propagators():
    problem = qcore.instance("CNOT5").problem
    kept = SweepDynamics(problem)
    durations = np.full(4, 1.25)
    for values in np.random.default_rng(0).random((2, 4, 2)):
        fresh = SweepDynamics(problem).lookahead(values, durations)
        assert kept.lookahead(values, durations)(0, [kept.initial]) == fresh(0, [kept.initial])
