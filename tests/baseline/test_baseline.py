import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import qcore
import twins
from qcore._support import capacity
from qcore.baseline import min_up
from qcore.baseline.branching import exclusive_model, free_model
from qcore.baseline.descent import descend
from qcore.baseline.trust_region import linear_model
from qcore.schedule import total_variation

seeds, dwells = st.integers(0, 10**6), st.integers(1, 4)


def deviations(relaxed, binary):
    return np.abs(np.cumsum(relaxed - binary, axis=0))


@given(seeds, dwells)
def test_column_rounding_equals_brute_force(seed, min_steps):
    relaxed = np.random.default_rng(seed).random((9, 1))
    options = [deviations(relaxed, binary) for binary in twins.dwelling_controls(9, 1, min_steps, False)]
    least = min(option.max() for option in options)
    binary = min_up.round_column(relaxed[:, 0], min_steps)
    found = deviations(relaxed[:, 0], binary)
    assert twins.obeys_dwell(binary, min_steps) and found.max() == pytest.approx(least)
    assert (found**2).sum() == pytest.approx(min((d**2).sum() for d in options if d.max() < least + 1e-9))


@pytest.mark.parametrize("beam_width", [1, 1000])  # from a poor start, the MILP has to do the work
@pytest.mark.parametrize("seed", range(8))
def test_exclusive_rounding_equals_brute_force(seed, beam_width, monkeypatch):
    monkeypatch.setattr(min_up, "_BEAM_WIDTH", beam_width)
    relaxed, min_steps = np.random.default_rng(seed).dirichlet(np.ones(3), 8), 1 + seed % 4
    binary, hit_limit = min_up.round_exclusive(relaxed, min_steps)
    least = min(deviations(relaxed, option).max() for option in twins.dwelling_controls(8, 3, min_steps, True))
    assert not hit_limit and deviations(relaxed, binary).max() == pytest.approx(least, rel=2e-4)
    assert (binary.sum(axis=1) == 1).all() and twins.obeys_dwell(binary.argmax(axis=1), min_steps)


@given(seeds, dwells, st.booleans())
def test_branching_equals_brute_force_at_every_radius(seed, min_steps, exclusive):
    rng, width = np.random.default_rng(seed), 3 if exclusive else 2
    options = np.array(twins.dwelling_controls(6, width, min_steps, exclusive))
    centre, slopes = rng.choice(options), rng.normal(size=(6, width))
    distances, gains = np.abs(options - centre).sum(axis=(1, 2)), (slopes * (centre - options)).sum(axis=(1, 2))
    model = (exclusive_model if exclusive else free_model)(centre, slopes, min_steps)
    for radius in range(13):
        point, predicted = model(radius)
        (index,) = np.flatnonzero((options == point).all(axis=(1, 2)))
        assert distances[index] <= radius
        assert predicted == pytest.approx(gains[index]) == pytest.approx(gains[distances <= radius].max())


@given(seeds)
def test_warm_started_lp_equals_a_plain_formulation(seed):
    rng = np.random.default_rng(seed)
    centre, slopes = rng.random((4, 2)), rng.normal(size=(4, 2))
    model, eye, jumps = linear_model(centre, slopes, 0.3), np.eye(8), np.kron(np.diff(np.eye(4), axis=0), np.eye(2))
    rows = [np.hstack([sign * eye, -eye, np.zeros((8, 6))]) for sign in (1, -1)]
    rows += [np.hstack([sign * jumps, np.zeros((6, 8)), -np.eye(6)]) for sign in (1, -1)]
    rows.append(np.repeat([0, 1, 0], [8, 8, 6]))
    for radius in (8, 2, 0.1):
        limits = [*centre.ravel(), *-centre.ravel(), *np.zeros(12), radius]
        plain = linprog([*slopes.ravel(), *np.zeros(8), *[0.3] * 6], np.vstack(rows), limits, bounds=(0, 1))
        assert model(radius)[1] == pytest.approx((slopes * centre).sum() + 0.3 * total_variation(centre) - plain.fun)


def test_radii_shrink_as_specified_and_skip_those_that_hold_the_rejected_point():
    asked = []

    def subproblem(radius):
        asked.append(radius)
        return np.eye(1, 200) * min(radius, 70), 1.0 if radius > 0.2 else 0.0

    descend(np.zeros((1, 200)), lambda point: 0.0, lambda centre: subproblem)
    assert asked == [200, 50, *range(30, 0, -1), 0.5, 0.25, 0.125]


@pytest.mark.parametrize("name", ["Energy2", "NOT6", "CircuitH2"])
def test_the_result_obeys_the_dwell_rule_and_improves_on_the_rounding(name):
    instance = qcore.instance(name)
    problem, relaxed = instance.problem, instance.relaxation(40)().schedule
    result = qcore.tr_mt_alb(problem, relaxed, tv_weight=0.001, min_steps=4, penalty=instance.penalty)
    twins.assert_sound(problem, result)
    assert all(twins.obeys_dwell(column, 4) for column in result.schedule.values.T)
    assert result.details["tr_tv"] < relaxed.tv and result.objective < result.details["mt_objective"]
    assert (result.status == "limit") == bool(result.details["limits"])
    assert qcore.local_branching(problem, result.schedule, min_steps=4).schedule == result.schedule


def test_a_start_that_breaks_the_rules_is_refused():
    problem = qcore.instance("NOT2").problem
    with pytest.raises(ValueError, match=r"min_steps=2 steps, but has a run of 1"):
        qcore.local_branching(problem, qcore.Schedule.uniform([[1, 0], [0, 0], [0, 0]], 2), min_steps=2)
    with pytest.raises(ValueError, match="equal length"):
        qcore.local_branching(problem, qcore.Schedule([[1, 0], [0, 0]], [0.5, 1.5]), min_steps=1)


def test_a_fine_grid_needs_little_memory():
    centre = np.zeros((2000, 2))
    free_model(centre[:9], centre[:9], 2)  # compiling allocates too
    tracemalloc.start()
    free_model(centre, np.random.default_rng(0).normal(size=centre.shape), 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000**2 * 2  # a single table of all costs would take ten times that


def test_a_grid_that_does_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(capacity, "_memory_budget", lambda: 10**8)
    problem = qcore.instance("CNOT10").problem
    with pytest.raises(ValueError, match="baseline on 2,000 steps"):
        qcore.local_branching(problem, qcore.Schedule.uniform(np.zeros((2000, 2)), 10), min_steps=10)
    with pytest.raises(ValueError, match="baseline on 2,000 steps"):
        min_up.round_column(np.zeros(2000), 10)


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_guard_sees_each_limit_of_the_process(kind, monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {getattr(resource, kind): 10**8}
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limits.get(which, resource.RLIM_INFINITY),) * 2)
    with pytest.raises(ValueError, match=r"limit is 47\.7 MiB"):
        capacity.require_memory("This", 6e7)
