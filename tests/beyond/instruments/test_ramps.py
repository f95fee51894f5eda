"""Switches that take time, against matrix exponentials and a moving average that is written out here."""

import signal
from functools import cache
from itertools import count

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qcore
import twins
from qcore._stages import recorder
from qcore._support import interrupts
from qcore.beyond.instruments import ramps
from qcore.beyond.instruments.staircases import Staircase, Switches
from qcore.evolution import dynamics_of
from twins import X, Y, Z

LEVELS = (-0.5, 1.5)
BITS = [[1, 0], [0, 0], [0, 1], [1, 1], [1, 0], [0, 0], [0, 1]]
ROUGH = qcore.Schedule(BITS, [0.7, 0.4, 0.6, 0.5, 0.8, 0.4, 0.6])


def qubit(goal, unit=1.0, **options):
    return qcore.Problem(Z / unit, [X / unit, Y / unit], 4 * unit, goal, **options)


@cache
def exact_gate(exclusive=False):
    """A problem whose target is what a given binary schedule makes."""
    binary = qcore.Schedule(np.eye(2)[[0, 1, 0, 1, 0, 1, 0]], ROUGH.durations) if exclusive else ROUGH
    target = twins.unitary(qubit(qcore.Gate(X)), binary.values, binary.durations)
    return qubit(qcore.Gate(target), exclusive=exclusive), binary


def linear_ramps(before, switching_times, rise_time, times):
    """The ramped controls at `times`. The switches of a control turn it on and off in turn."""
    columns = []
    for start, centres in zip(before, switching_times, strict=True):
        signs = (1 - 2 * start) * (-1.0) ** np.arange(len(centres))
        columns.append(start + ((times[:, None] - centres) / rise_time + 0.5).clip(0, 1) @ signs)
    return np.transpose(columns)


def objective_with_linear_ramps(problem, before, switching_times, rise_time):
    """By the fourth-order Magnus rule, between the corners of the ramps."""
    centres = np.concatenate(switching_times)
    corners = np.unique(np.r_[0, problem.duration, centres - rise_time / 2, centres + rise_time / 2])
    corners = corners[(corners >= 0) & (corners <= problem.duration)]
    grid = np.interp(np.arange(0, len(corners) - 0.99, 1 / 16), np.arange(len(corners)), corners)
    total = np.eye(problem.dimension)
    for start, step in zip(grid[:-1], np.diff(grid), strict=True):
        nodes = start + step * (0.5 + np.array([-1, 1]) / 12**0.5)
        early, late = (twins.hamiltonian(problem, u) for u in linear_ramps(before, switching_times, rise_time, nodes))
        total = expm(-0.5j * step * (early + late) + step**2 / 48**0.5 * (early @ late - late @ early)) @ total
    return twins.objective_of(problem, total)


@pytest.mark.parametrize("exclusive", [False, True])
@pytest.mark.parametrize("edges", [False, True])
def test_an_exact_gate_stays_exact_under_linear_ramps(exclusive, edges):
    problem, binary = exact_gate(exclusive)
    result = qcore.add_ramps(problem, binary, 0.2, edges=edges)
    before = [0, 0] if edges else binary.values[0]
    linear = objective_with_linear_ramps(problem, before, result.details["switching_times"], 0.2)
    assert result.status == "solved" and twins.replay(problem, result.schedule) < 1e-11
    assert linear < 2e-10 and result.details["linear_objective"] == pytest.approx(linear, abs=1e-11)
    assert result.details["binary_objective"] < 1e-13 and result.details["untuned_objective"] > 1e-6


def test_the_untuned_objective_is_that_of_the_given_times():
    problem, binary = exact_gate()
    given = [binary.times[1:-1][np.diff(column) != 0] for column in binary.values.T]
    expected = objective_with_linear_ramps(problem, binary.values[0], given, 0.3)
    assert qcore.add_ramps(problem, binary, 0.3).details["untuned_objective"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("rise_time", [0.03, 0.25, 0.9])  # within a tick, between ticks, and overlapping
@pytest.mark.parametrize("edges", [False, True])
def test_each_tick_holds_the_mean_of_the_ramps(rise_time, edges):
    problem = qubit(qcore.Gate(X), levels=LEVELS)
    result = qcore.add_ramps(problem, ROUGH, rise_time, clock=0.1, edges=edges)
    switching_times = result.details["switching_times"]
    fine = linear_ramps([0, 0] if edges else BITS[0], switching_times, rise_time, np.arange(0.5, 20_000) / 5000)
    samples = qcore.waveform(problem, result, 0.1)
    assert samples == pytest.approx(-0.5 + 2 * fine.reshape(40, -1, 2).mean(axis=1), abs=1e-5)
    assert twins.objective_of(problem, twins.unitary(problem, samples, [0.1] * 40)) == pytest.approx(
        result.objective, abs=1e-12
    )
    assert result.objective < result.details["untuned_objective"] / 2
    margin = edges * rise_time / 2
    for times in switching_times:
        assert np.diff([margin, *times, 4 - margin]).min() >= 0


@pytest.mark.parametrize("edges", [False, True])
def test_exclusive_controls_fade_into_each_other(edges):
    problem = twins.random_problem(np.random.default_rng(0), "energy", controls=3, exclusive=True)
    binary = qcore.Schedule.uniform(np.eye(3)[[0, 1, 2, 0, 2, 1]], 3.0)
    result = qcore.add_ramps(problem, binary, 0.6, clock=0.1, edges=edges)
    expected = np.ones(30)
    if edges:
        expected[:6] = np.arange(0.5, 6) / 6
        expected[-6:] = expected[5::-1]
    assert qcore.waveform(problem, result, 0.1).sum(axis=1) == pytest.approx(expected, abs=1e-12)
    assert twins.replay(problem, result.schedule) == pytest.approx(result.objective, abs=1e-12)
    assert result.objective < result.details["untuned_objective"]


@pytest.mark.parametrize("ticks", [7, 40, 1000])
def test_the_gradient_in_the_times_is_that_of_finite_differences(ticks):
    problem = qubit(qcore.Gate(X))
    switches = Switches.of(ROUGH, 0.7, exclusive=False, edges=False)
    times = switches.times + 0.0123

    def objective(times):
        return twins.replay(problem, Staircase(switches, times, 0.7, 4.0, ticks))

    stairs = Staircase(switches, times, 0.7, 4.0, ticks)
    slopes = qcore.gradient(problem, qcore.Schedule(stairs.values, stairs.durations))
    assert stairs.time_gradient(slopes) == pytest.approx(twins.differences(objective, times), abs=1e-7)


def test_with_decay():
    problem = qubit(qcore.StateTransfer([1, 0], [0, 1]), collapse=[0.1 * np.array([[0, 1], [0, 0]])])
    result = qcore.add_ramps(problem, ROUGH, 0.2, clock=0.1)
    state = qutip.operator_to_vector(qutip.fock_dm(2, 0)).full()
    for row, length in zip(result.schedule.values, result.schedule.durations, strict=True):
        generator = qutip.liouvillian(qutip.Qobj(twins.hamiltonian(problem, row)), [qutip.Qobj(problem.collapse[0])])
        state = expm(length * generator.full()) @ state
    assert 1 - state[-1, 0].real == pytest.approx(result.objective, abs=1e-12)
    assert result.status == "converged" and result.objective < 0.03 < result.details["untuned_objective"]


def test_free_phases_are_those_of_the_ramped_schedule():
    problem = qubit(qcore.Gate(X, free_phases=[Z]))
    result = qcore.add_ramps(problem, ROUGH, 0.2, clock=0.1)
    total = twins.unitary(problem, result.schedule.values, result.schedule.durations)
    corrected = expm(1j * result.details["phases"][0] * Z) @ total
    assert abs(np.vdot(X, corrected)) / 2 > 1 - 1e-10


def test_an_ensemble_is_checked_against_a_finer_rule():
    problem, binary = exact_gate()
    noisy = qcore.uncertain(problem, drift=0.02)
    result = qcore.add_ramps(noisy, binary, 0.2, clock=0.1)
    each = [twins.replay(member, result.schedule) for member in noisy.members]
    assert result.objective == pytest.approx(noisy.weights @ each, abs=1e-12)
    assert result.details["finer_objective"] == pytest.approx(result.objective, rel=0.1)
    assert "finer rule" in qcore.add_ramps(noisy, binary, 0.2, time_limit=1e-9).message


def test_a_schedule_without_a_switch():
    problem = qcore.Problem(None, [X], 2.0, qcore.StateTransfer([1, 0], [0, 1]))
    always_on = qcore.Schedule([1], [2.0])
    plain = qcore.add_ramps(problem, always_on, 0.2)
    assert plain.schedule == always_on and "no switch" in plain.message
    ((rise, fall),) = qcore.add_ramps(problem, always_on, 0.2, edges=True).details["switching_times"]
    assert fall - rise == pytest.approx(np.pi / 2, abs=1e-5)
    assert not qcore.add_ramps(problem, qcore.Schedule([0], [2.0]), 0.2, edges=True).schedule.values.any()


@pytest.mark.parametrize("clock", [None, 0.05])
def test_the_unit_of_time_does_not_matter(clock):
    problem, binary = exact_gate()
    plain = qcore.add_ramps(problem, binary, 0.2, clock=clock, edges=True)
    in_seconds = qcore.Schedule(binary.values, 1e-9 * binary.durations)
    scaled = qcore.add_ramps(qubit(problem.objective, 1e-9), in_seconds, 2e-10, clock=clock and 5e-11, edges=True)
    assert scaled.status == "solved"
    ours, theirs = (np.concatenate(result.details["switching_times"]) for result in (plain, scaled))
    assert 1e9 * theirs == pytest.approx(ours, abs=1e-4)


@pytest.mark.parametrize(("clock", "duration"), [(None, 4.0), (0.1, 4.0), (0.3, 4.2), (0.95, 3.8)])
def test_a_result_that_is_shorter_than_the_problem_keeps_its_duration_in_whole_ticks(clock, duration):
    problem, binary = exact_gate()
    longer = problem.with_duration(4.4)
    short = qcore.Result(binary, 0.0, "shortest", "reached", "", options={"longest": 4.4})
    result = qcore.add_ramps(longer, short, 0.2, clock=clock)
    assert result.schedule.duration == pytest.approx(duration) and result.details["binary_objective"] < 1e-13
    assert qcore.evaluate(longer, result) == pytest.approx(twins.replay(longer, result.schedule), abs=1e-12)


def test_a_staircase_that_is_too_coarse_says_so(monkeypatch):
    monkeypatch.setattr(ramps, "_STEPS_PER_RAMP", (2,))
    result = qcore.add_ramps(*exact_gate(), 0.3)
    assert "too coarse" in result.message and result.details["linear_objective"] > 1e-7 > result.objective


def test_a_refinement_that_does_not_fit_into_memory_keeps_the_coarser_answer(monkeypatch):
    problem, binary = exact_gate()
    original = dynamics_of(problem).value_and_gradient

    def with_little_memory(values, durations):
        if len(durations) > 200:
            raise ValueError("It would need too much memory.")
        return original(values, durations)

    monkeypatch.setattr(dynamics_of(problem), "value_and_gradient", with_little_memory)
    result = qcore.add_ramps(problem, binary, 0.3)
    assert "too coarse" in result.message and result.details["steps_per_ramp"] == 16 and result.objective < 1e-12


def test_the_result_repeats_saves_plots_and_runs_in_qutip(tmp_path):
    problem, binary = exact_gate()
    result = qcore.add_ramps(problem, binary, 0.2, clock=0.1, edges=True)
    assert qcore.add_ramps(problem, binary, 0.2, clock=0.1, edges=True).schedule == result.schedule
    result.save(tmp_path / "ramps.json")
    assert qcore.load(tmp_path / "ramps.json") == result
    plt.close(result.plot().figure)
    options = {"method": "dop853", "atol": 1e-10, "rtol": 1e-10}
    total = qutip.sesolve(qcore.to_qutip(problem, result), qutip.qeye(2), result.schedule.times, options=options)
    assert abs(twins.objective_of(problem, total.states[-1].full())) < 1e-7


@pytest.mark.parametrize(("method", "call"), [("propagate", 0), ("value_and_gradient", 0), ("value_and_gradient", 6)])
def test_ctrl_c_returns_the_best_so_far(monkeypatch, method, call):
    problem, binary = exact_gate()
    original = getattr(dynamics_of(problem), method)
    calls = count()

    def interrupting(*arguments):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(dynamics_of(problem), method, interrupting)
    result = qcore.add_ramps(problem, binary, 0.3, edges=True)
    assert result.interrupted and "not checked against linear ramps" in result.message
    assert twins.replay(problem, result.schedule) == pytest.approx(result.objective, abs=1e-12)
    assert (result.objective < 0.9 * result.details["untuned_objective"]) == (call > 0)


def test_the_time_limit_is_kept(monkeypatch):
    problem, binary = exact_gate()
    original = dynamics_of(problem).value_and_gradient
    calls = []
    monkeypatch.setattr(dynamics_of(problem), "value_and_gradient", lambda *given: calls.append(1) or original(*given))
    for module in (recorder, interrupts):
        monkeypatch.setattr(module, "now", lambda: len(calls))  # each gradient takes a second
    result = qcore.add_ramps(problem, binary, 0.3, edges=True, time_limit=5)
    assert result.status == "time_limit" and result.seconds == 5
    assert 1e-9 < result.objective < result.details["untuned_objective"]


@pytest.mark.parametrize("progress", [False, True])
def test_progress_is_shown_on_request(capsys, progress):
    qcore.add_ramps(*exact_gate(), 0.2, clock=0.1, progress=progress)
    assert ("add_ramps" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("change", "words"),
    [
        *(({"rise_time": bad}, "rise_time") for bad in (0, -1, np.nan, "1", None, 4.1, 1e-9)),
        ({"rise_time": 2.1, "edges": True}, "half of the duration"),
        ({"clock": 0.3}, "clock must divide"),
        ({"clock": 1e-9}, "rise_time and clock"),
        ({"edges": "yes"}, "edges"),
        ({"time_limit": 0}, "time_limit"),
        ({"progress": "no"}, "progress"),
        ({"problem": "NOT2"}, "problem must be a Problem"),
        ({"problem": qubit(qcore.Gate(X), exclusive=True)}, "exactly one control"),
        ({"schedule": BITS}, "schedule must be a Schedule"),
        ({"schedule": qcore.Schedule([[0.5, 0]], [4])}, "binary"),
        ({"schedule": qcore.Schedule([[1, 0]], [3])}, "duration"),
    ],
)
def test_bad_input_is_refused(change, words):
    arguments = {"problem": qubit(qcore.Gate(X)), "schedule": ROUGH, "rise_time": 0.2}
    with pytest.raises(ValueError, match=words):
        qcore.add_ramps(**arguments | change)
