"""A running cost is integrated exactly, and no call drops it."""

import pickle
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

import qcore
import twins
from qcore.evolution import dynamics_of
from qcore.study.replay import replay
from twins import X, Z

UPPER = np.diag([0, 0.1])
DECAY = [0.4 * np.eye(3, k=1)]


def flip(duration=4.0, drift=None, **options):
    return qcore.Problem(drift, [X / 2], duration, qcore.StateTransfer([1, 0], [0, 1]), running_cost=UPPER, **options)


def random_cost(rng, size=3):
    root = twins.random_hermitian(rng, size)
    return root @ root


def replayed(problem, schedule):
    return replay(problem, qcore.Result(schedule, 0.0, "", "", "", 0, 0, 0.0, {}))


def test_half_of_a_resonant_pulse_is_spent_in_the_upper_level():
    assert qcore.evaluate(flip(np.pi), qcore.Schedule([1], [np.pi])) == pytest.approx(0.1 * np.pi / 2, abs=1e-14)


@pytest.mark.parametrize("collapse", [None, DECAY])
def test_a_mixed_start_counts_as_one_state(collapse):
    goal = qcore.Energy(np.diag([0, 1, 2]), np.diag([0.75, 0.25, 0]))
    options = {"collapse": collapse}
    plain = qcore.Problem(None, [np.diag([0, 1, 2])], 2.0, goal, **options)
    costly = qcore.Problem(None, plain.controls, 2.0, goal, running_cost=np.diag([0, 1, 0]), **options)
    schedule = qcore.Schedule([1], [2.0])
    expected = 0.25 * (1 - np.exp(-0.32)) / 0.16 if collapse else 0.5
    assert qcore.evaluate(costly, schedule) - qcore.evaluate(plain, schedule) == pytest.approx(expected)


@pytest.mark.parametrize("goal", ["gate", "subspace", "energy", "transfer"])
@pytest.mark.parametrize(("kind", "collapse"), [("complex", None), ("degenerate", None), ("real", DECAY)])
def test_the_value_and_all_derivatives(goal, kind, collapse):
    rng = np.random.default_rng(0)
    problem = twins.random_problem(rng, goal, 3, kind=kind, collapse=collapse, running_cost=random_cost(rng))
    schedule = twins.random_schedule(rng, problem)
    values, durations = schedule.values.copy(), schedule.durations
    values[2] = 0  # the drift alone may have equal levels
    schedule = qcore.Schedule(values, durations)
    dynamics = dynamics_of(problem)
    chain = dynamics.chain(values)
    assert qcore.evaluate(problem, schedule) == pytest.approx(replayed(problem, schedule), abs=1e-12)
    in_values = twins.differences(lambda each: dynamics.value(each, durations), values)
    assert qcore.gradient(problem, schedule) == pytest.approx(in_values, abs=1e-7)
    assert qcore.duration_gradient(problem, schedule) == pytest.approx(
        twins.differences(chain.value, durations), abs=1e-7
    )
    curvatures = twins.differences(lambda each: chain.value_and_gradient(each)[1], durations)
    assert qcore.duration_hessian(problem, schedule) == pytest.approx(curvatures, abs=1e-6)


@pytest.mark.parametrize("store", [sparse.csr_array, SparsePauliOp.from_operator])
def test_a_sparse_system_keeps_it(store):
    drive, cost = np.kron(np.eye(64), X / 2), np.kron(np.eye(64), UPPER)
    problem = qcore.Problem(
        None, [store(drive)], np.pi, qcore.StateTransfer(*np.eye(128)[:2]), running_cost=store(cost)
    )
    assert not dynamics_of(problem).sizes.is_dense
    assert qcore.evaluate(problem, qcore.Schedule([1], [np.pi])) == pytest.approx(0.1 * np.pi / 2)


def test_the_best_pulse_comes_last_and_stops_short(tmp_path):
    result = qcore.solve(flip(), max_tv=2, effort=0.05, jobs=1)
    assert result.objective == pytest.approx(0.1 * np.arctan(10), abs=1e-8) and result.status == "stalled"
    result.save(tmp_path / "flip.json")
    infidelity = twins.replay(flip(), result.schedule)
    assert qcore.load(tmp_path / "flip.json").details["running_cost"] == pytest.approx(result.objective - infidelity)
    times = np.linspace(0, 4, 21)
    is_on = times > result.schedule.durations[0]
    function = qcore.switching_function(flip(), result, times)[:, 0]
    assert function[~is_on] == pytest.approx(0, abs=1e-5) and function[is_on].min() < -0.01
    assert function[-1] == pytest.approx(-np.sin(result.schedule.durations[1]) / 2)  # at the end, only the goal counts


PROBLEMS = {
    "closed": lambda: flip(drift=0.2 * Z, levels=(0.1, 1.1)),
    "decay": lambda: flip(collapse=[0.2 * np.eye(2, k=1)]),
    "mean": lambda: qcore.uncertain(flip(), amplitude=0.05, samples=2),
    "risk": lambda: qcore.Ensemble([flip(), flip(drift=0.3 * Z)], risk=0.5, tail=0.5),
    "phases": lambda: qcore.Ensemble(
        [qcore.Problem(d * Z, [X / 2], 4, qcore.Gate(X, free_phases=[Z]), running_cost=UPPER) for d in (0.1, 0.2)]
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_method_reports_it(name):
    problem = pickle.loads(pickle.dumps(PROBLEMS[name]().with_duration(5.0)))
    stages = qcore.relax_round_optimize(problem, 10, 1e-3)
    options = {"max_tv": 2, "effort": 0.002, "jobs": 1}
    results = [
        stages.relaxed,
        stages.rounded,
        stages.optimized,
        qcore.tr_mt_alb(problem, stages.relaxed, tv_weight=1e-3, min_steps=2),
    ]
    results += [*qcore.frontier(problem, **options), qcore.solve(problem, free_time=True, **options)]
    results.append(qcore.add_ramps(problem, stages.optimized, 0.5, clock=0.125))
    results.append(qcore.shortest(problem, goal=0.6, **options))
    for result in results:
        assert result.objective == pytest.approx(replay(problem, result), abs=1e-9)
        assert np.max(result.details["running_cost"]) > 0 or result.objective > 0.5


@pytest.mark.parametrize("name", ["closed", "decay", "risk"])
def test_on_a_clock_it_finds_the_best_of_all(name):
    problem = PROBLEMS[name]()
    schedules = [qcore.Schedule.uniform(np.array(bits), 4.0) for bits in product((0, 1), repeat=8)]
    best = min(replayed(problem, schedule) for schedule in schedules if schedule.tv <= 3)
    result = qcore.solve(problem, max_tv=3, clock=0.5, jobs=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best)


def test_the_rounding_looks_ahead_at_it():
    problem = flip(2 * np.pi)
    relaxed = qcore.Schedule.uniform(np.full(6, 0.5), 2 * np.pi)
    dynamics = dynamics_of(problem)
    candidates = [dynamics.propagator(np.array([bit]), np.pi / 3)(dynamics.initial) for bit in (0.0, 1.0)]
    expected = [replayed(problem, qcore.Schedule.uniform([bit, *[0.5] * 5], 2 * np.pi)) for bit in (0, 1)]
    assert dynamics.lookahead(relaxed.values, relaxed.durations)(0, candidates) == pytest.approx(expected)


def test_fresh_draws_keep_it():
    found = qcore.assess(qcore.uncertain(flip(np.pi), amplitude=1e-6), qcore.Schedule([1], [np.pi]), samples=5)
    assert found.mean == pytest.approx(0.1 * np.pi / 2, rel=1e-5)


def test_what_cannot_work_is_refused():
    goal = qcore.Gate(X)
    for cost, words in [(Z, "negative eigenvalue"), (np.eye(3), "shape"), (np.eye(2, k=1), "Hermitian")]:
        with pytest.raises(ValueError, match=f"running_cost.*{words}"):
            qcore.Problem(None, [X], 1, goal, running_cost=cost)
    large = sparse.eye_array(512, format="csr")
    with pytest.raises(ValueError, match=r"running_cost.*at most 256"):
        qcore.Problem(None, [large], 1, qcore.StateTransfer(*np.eye(2, 512)), running_cost=large)
    with pytest.raises(ValueError, match=r"calibrate.*running_cost"):
        qcore.calibrate(flip(), qcore.Schedule([0, 1], [1, 3]), lambda schedules, shots: [], shots=10_000)
    with pytest.raises(ValueError, match=r"risk.*free_phases.*running_cost"):
        qcore.evaluate(qcore.Ensemble(PROBLEMS["phases"]().members, risk=0.5), qcore.Schedule([1], [4]))
