"""The compiled Newton descent against SciPy's SLSQP on expm."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import twins
from qcore.beyond.tune.newton import descend, newton
from qcore.evolution import dynamics_of
from qcore.evolution.small import small_chains

PATTERNS = [1, 3, 2, 0, 1, 0]


@pytest.mark.parametrize("goal", ["gate", "energy", "transfer"])
@pytest.mark.parametrize("dwell", [0.0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_both_drivers_end_at_a_local_minimum(goal, dwell, seed):
    problem = twins.random_problem(np.random.default_rng(seed), goal, 5)
    chain = small_chains(dynamics_of(problem)).chain(PATTERNS)
    start = np.full(6, 0.5)
    durations, value = newton(chain, start, dwell, np.inf, lambda: True)
    assert descend(*chain.tables, chain.route, start, dwell, np.inf)[0] == pytest.approx(value, abs=1e-9)
    assert durations.sum() == pytest.approx(3) == start.sum() and min(*durations, *start) >= dwell

    def slow(point):
        return twins.sequence_value(problem, PATTERNS, point)

    total = LinearConstraint(np.ones(6), 3, 3)
    polished = minimize(slow, durations, method="SLSQP", bounds=[(dwell, None)] * 6, constraints=total, tol=1e-12)
    assert slow(durations) == pytest.approx(value, abs=1e-12) and polished.fun > value - 1e-8
