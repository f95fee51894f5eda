"""The limits on each control, against a checker and a brute force that are written out here."""

import json
from itertools import groupby, product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import Bounds, LinearConstraint

import qcore
import twins
from twins import X, Y, Z

QUICK = {"effort": 0.03, "jobs": 1}
SLACK = 1e-9
FLIP = qcore.StateTransfer([1, 0], [0, 1])


def obeys(values, durations, min_on=0, min_off=0, max_on=np.inf, max_switches=np.inf, on_time=None):
    values = np.asarray(values)
    for j, column in enumerate(values.T):
        own = [np.broadcast_to(limit, values.shape[1])[j] for limit in (min_on, min_off, max_on, max_switches)]
        groups = groupby(zip(column, durations, strict=True), key=lambda segment: segment[0])
        runs = [(is_on, sum(length for _, length in group)) for is_on, group in groups]
        if any(is_on and not own[0] - SLACK <= length <= own[2] + SLACK for is_on, length in runs):
            return False
        if any(not is_on and length < own[1] - SLACK for is_on, length in runs[1:-1]) or len(runs) - 1 > own[3]:
            return False
    if on_time is None:
        return True
    totals = getattr(on_time, "A", np.eye(values.shape[1])) @ (durations @ values)
    return bool((on_time.lb - SLACK <= totals).all() and (totals <= on_time.ub + SLACK).all())


def assert_obeys(problem, result, **limits):
    twins.assert_sound(problem.with_duration(result.schedule.duration), result)
    assert obeys(result.schedule.values, result.schedule.durations, **limits)


def random_case(seed):
    """A problem of a few ticks of length 1, and limits of which some lie between two ticks."""
    rng = np.random.default_rng(seed)
    exclusive = bool(rng.integers(2))
    controls, ticks = (3, 7) if exclusive else [(1, 11), (2, 6)][rng.integers(2)]
    problem = twins.random_problem(rng, "gate", 3, controls, duration=float(ticks), exclusive=exclusive)
    weights = rng.choice([-1, 0, 1, 1, 0.7], (1, controls))
    least = rng.integers(0, 4, controls) / rng.choice([1, 2])
    drawn = {
        "min_on": rng.choice([0, 1, 1.5, 2], controls),
        "min_off": rng.choice([0.5, 1, 2, 2.5], controls),
        "max_on": rng.choice([2, 2.5, 3, np.inf], controls),
        "max_switches": rng.integers(0, 5, controls),
        "on_time": [
            Bounds(least, least + rng.integers(0, 5, controls)),
            LinearConstraint(weights, bound := rng.integers(0, 3), bound + rng.choice([0, 1.5])),
        ][rng.integers(2)],
    }
    names = [name for name in drawn if rng.random() < 0.5]
    return problem, int(rng.integers(2, 9)), {name: drawn[name] for name in names + ["min_off"] * ("max_on" in names)}


def brute_force(problem, max_tv, limits, free_time=False):
    """The least objective at each TV, of all schedules on ticks of length 1."""
    count = len(problem.names)
    patterns = np.eye(count) if problem.exclusive else np.array(list(product((0, 1), repeat=count)))
    steps = [expm(-1j * (problem.drift + np.tensordot(row, problem.controls, 1))) for row in patterns]
    least = {}
    growing = [([], 0, np.eye(len(steps[0])))]
    while growing:
        ticks, tv, gate = growing.pop()
        is_whole = ticks and (free_time or len(ticks) == problem.duration)
        if is_whole and obeys(patterns[ticks], np.ones(len(ticks)), **limits):
            least[tv] = min(twins.objective_of(problem, gate), least.get(tv, np.inf))
        for k in range(len(steps) * (len(ticks) < problem.duration)):
            added = abs(patterns[k] - patterns[ticks[-1]]).sum() if ticks else 0
            if tv + added <= max_tv:
                growing.append(([*ticks, k], tv + added, steps[k] @ gate))
    return least


@pytest.mark.parametrize("seed", range(24))
def test_on_a_clock_random_limits_give_the_optimum_or_a_refusal(seed):
    problem, max_tv, limits = random_case(seed)
    free_time = seed % 4 == 0
    least = brute_force(problem, max_tv, limits, free_time)
    options = {"clock": 1, "free_time": free_time, "limits": qcore.Limits(**limits), "jobs": 1}
    if not least:
        with pytest.raises(ValueError, match="|".join(limits)):
            qcore.frontier(problem, max_tv, **options)
        return
    frontier = qcore.frontier(problem, max_tv, **options)
    assert frontier.results[0].tv == min(least)
    for tv in least:
        assert_obeys(problem, frontier.best(tv), **limits)
        assert frontier.best(tv).objective == pytest.approx(min(least[k] for k in least if k <= tv), abs=1e-6)
    assert frontier.best().status == "optimal"


@pytest.mark.parametrize("seed", range(40, 48))
def test_off_the_clock_or_on_a_fine_one_random_limits_hold_and_do_no_worse(seed):
    problem, max_tv, limits = random_case(seed)
    least = brute_force(problem, max_tv, limits)
    if least:
        clock = [None, 0.05][seed % 2]
        result = qcore.solve(problem, max_tv=max_tv, clock=clock, limits=qcore.Limits(**limits), **QUICK)
        assert_obeys(problem, result, **limits)
        assert result.objective <= min(least.values()) + 1e-9
    else:
        with pytest.raises(ValueError, match="|".join(limits)):
            qcore.solve(problem, max_tv=max_tv, clock=1, limits=qcore.Limits(**limits), **QUICK)


def test_the_halves_and_the_plain_enumeration_agree(monkeypatch):
    problem, _, _ = random_case(1)
    limits = {"min_on": 2, "max_on": 3, "on_time": Bounds(2, 4)}
    options = {"max_tv": 6, "clock": 1, "limits": qcore.Limits(**limits), "jobs": 1}
    monkeypatch.setattr("qcore.beyond.search.engine.meet_in_the_middle", lambda search: False)
    result = qcore.solve(problem, **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(brute_force(problem, 6, limits).values()), abs=1e-12)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_a_short_time_on_gives_the_closed_form_in_any_unit(unit):
    problem = qcore.Problem(None, [X / 2 / unit], 5 * unit, FLIP)
    limits = qcore.Limits(min_on=0.3 * unit, max_on=0.8 * unit, min_off=0.1 * unit, on_time=Bounds(0, 2 * unit))
    assert qcore.solve(problem, max_tv=6, limits=limits, **QUICK).objective == pytest.approx(np.cos(1) ** 2, abs=1e-12)


def test_the_default_budget_pays_for_the_pulses_that_max_on_demands():
    problem = qcore.Problem(None, [X / 2], 8, FLIP)
    limits = {"max_on": 0.2, "min_off": 0.1}
    result = qcore.solve(problem, limits=qcore.Limits(**limits), **QUICK)
    assert_obeys(problem, result, **limits)
    assert result.status == "solved" and result.tv >= 30


def test_limits_that_forbid_every_constant_schedule_leave_an_answer_however_early_it_stops():
    problem = qcore.Problem(Z, [X, Y], 20, FLIP)
    limits = {"max_on": 0.1, "min_off": 0.05, "on_time": Bounds(10, 20)}
    result = qcore.solve(problem, limits=qcore.Limits(**limits), time_limit=1e-3, jobs=1)
    assert_obeys(problem, result, **limits)


def test_the_shortest_pulse_waits_for_its_gaps():
    problem = qcore.Problem(None, [X / 2], 8, FLIP)
    result = qcore.shortest(problem, max_tv=8, limits=qcore.Limits(max_on=1.5, min_off=0.5), **QUICK)
    assert result.schedule.duration == pytest.approx(np.pi + 2 * 0.5, abs=1e-4)


def test_a_frontier_omits_the_tvs_that_have_no_schedule():
    limits = qcore.Limits(max_on=1, min_off=0.2, on_time=Bounds(2.5, 9))
    frontier = qcore.frontier(qcore.Problem(Z, [X], 6, FLIP), 5, limits=limits, **QUICK)
    assert frontier.results[0].tv == 4
    with pytest.raises(ValueError, match="max_tv must be at least 4"):
        frontier.best(3)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"min_on": 2, "max_on": 1, "min_off": 1}, "control u1, max_on must be positive and reach min_on"),
        ({"min_on": 1.2, "max_on": 1.8, "clock": 1}, "in whole ticks"),
        ({"min_on": 7}, "min_on must be at most the duration"),
        ({"max_on": 1}, "max_on needs a min_off"),
        ({"min_off": [1, 1, 1]}, "min_off must be one number, or one for each of 2"),
        ({"min_on": -1}, "min_on must be a finite number"),
        ({"max_switches": 1.5}, "max_switches must be a whole number"),
        ({"on_time": (0, 1)}, "on_time must be SciPy's"),
        ({"on_time": Bounds(2, 1)}, "lower bound"),
        ({"on_time": Bounds(np.nan, 1)}, "lower bound"),
        ({"on_time": LinearConstraint([1, 1, 1], 0, 1)}, "times on of the 2 controls"),
        ({"on_time": Bounds(0.2, 0.8), "clock": 1}, "Loosen on_time or clock. The duration is 6"),
        (
            {"on_time": Bounds(4, 6), "max_on": 1, "min_off": 1, "min_on": 0.1},
            "Loosen min_off or max_on or on_time\\.",
        ),
        ({"on_time": Bounds(1, 5), "max_switches": 0, "min_on": 1}, "Loosen max_switches or on_time\\."),
        ({"on_time": Bounds(1, 5), "max_tv": 1}, "Loosen on_time or max_tv\\."),
        ({"on_time": Bounds(1, 5), "max_on": 1e-5, "min_off": 1e-6}, "up to 2,000 switches"),
    ],
)
def test_wrong_limits_are_refused_by_name(limits, words):
    with pytest.raises(ValueError, match=words):
        qcore.solve(qcore.Problem(Z, [X, Y], 6, FLIP), limits=qcore.Limits(**limits))


PULSES = {"min_on": 0.5, "max_on": [0.9, np.inf, np.inf], "min_off": 0.3, "on_time": LinearConstraint([1, -1, 0], 0, 0)}
BIPOLAR = qcore.Problem(Z / 2, [X, -X, 0 * X], 6.0, qcore.Gate(expm(-1j * (1.1 * X + 0.3 * Y))), exclusive=True)


@pytest.fixture(scope="module")
def net_zero():
    return qcore.solve(BIPOLAR, max_tv=12, limits=qcore.Limits(**PULSES), stop_at=1e-10, **QUICK)


def test_a_result_records_its_limits_and_opens_with_them(net_zero, tmp_path):
    assert_obeys(BIPOLAR, net_zero, **PULSES)
    net_zero.save(tmp_path / "result.json")
    recorded = qcore.load(tmp_path / "result.json").options["limits"]
    assert json.loads(json.dumps(recorded, allow_nan=False)) == recorded == net_zero.options["limits"]
    assert recorded["max_on"] == [0.9, None, None] and recorded["max_switches"] is None
    assert qcore.Limits(**recorded).plain() == recorded


def test_the_papers_tuning_refuses_to_break_them(net_zero):
    with pytest.raises(ValueError, match="limits"):
        qcore.optimize_times(BIPOLAR, net_zero)


@pytest.mark.parametrize("edges", [False, True])
def test_ramps_keep_the_limits_and_the_net_area(net_zero, edges):
    ramped = qcore.add_ramps(BIPOLAR, net_zero, 0.1, clock=0.05, edges=edges)
    centres = np.unique(np.concatenate(ramped.details["switching_times"]))
    assert obeys(net_zero.schedule.values, np.diff(centres if edges else [0, *centres, 6]), **PULSES)
    areas = ramped.schedule.durations @ ramped.schedule.values
    assert abs(areas[0] - areas[1]) < SLACK and ramped.objective < ramped.details["untuned_objective"] / 2
    assert ramped.options["limits"] == net_zero.options["limits"]
    areas = (free := qcore.add_ramps(BIPOLAR, net_zero, 0.1, clock=0.05, limits=qcore.Limits())).schedule.values
    assert abs(free.schedule.durations @ areas @ [1, -1, 0]) > 1e-6


def test_ramps_refuse_what_has_no_room_and_say_what_they_ignore():
    problem = qcore.Problem(Z, [X], 2, FLIP)
    with pytest.raises(ValueError, match="no times of this sequence obey the limits"):
        qcore.add_ramps(problem, qcore.Schedule([1], [2]), 0.2, edges=True, limits=qcore.Limits(min_on=1.9))
    with pytest.raises(ValueError, match=r"schedule must obey the limits \(min_on=1.5\)"):
        qcore.add_ramps(problem, qcore.Schedule([1, 0], [1, 1]), 0.2, limits=qcore.Limits(min_on=1.5))
    assert qcore.add_ramps(problem, qcore.Schedule([1], [2]), 0.2, limits=qcore.Limits(min_on=1.9)).tv == 0
    dwelling = qcore.solve(problem, max_tv=2, min_dwell=0.3, **QUICK)
    assert "ignored the search's min_dwell=0.3" in qcore.add_ramps(problem, dwelling, 0.2, clock=0.1).message


@pytest.mark.parametrize("clock", [None, 0.02])
def test_a_calibration_measures_and_returns_only_what_obeys_them(net_zero, clock):
    device = BIPOLAR.with_operators(1.1 * BIPOLAR.drift, [0.93 * each for each in BIPOLAR.controls])
    rng = np.random.default_rng(0)

    def measure(schedules, shots):
        assert all(obeys(each.values, each.durations, **PULSES) for each in schedules)
        return [rng.binomial(shots, qcore.evaluate(device, each)) / shots for each in schedules]

    tuned = qcore.calibrate(BIPOLAR, net_zero, measure, shots=100_000, clock=clock)
    assert tuned.status == "improved" and obeys(tuned.schedule.values, tuned.schedule.durations, **PULSES)
    assert qcore.evaluate(device, tuned) < qcore.evaluate(device, net_zero) / 3


def test_ramps_are_tuned_where_fixed_pulses_fill_the_duty_cycle():
    values = np.array([[0, 1, 0, 0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 0, 0, 1, 0]]).T
    schedule = qcore.Schedule(values, [1.2, 0.4, 0.5, 0.4, 1.8, 0.4, 0.4, 0.4, 0.5])
    problem = qcore.Problem(Z, [X, Y], 6.0, qcore.Gate(X))
    for max_on in (0.4, None):
        limits = qcore.Limits(min_on=0.4, max_on=max_on, min_off=0.1, on_time=Bounds(0, 0.8))
        assert qcore.add_ramps(problem, schedule, 0.15, clock=0.05, limits=limits).objective < 3e-4


def test_the_edges_stay_at_the_ends_where_switches_are_counted():
    problem = qcore.Problem(None, [X], 3.0, FLIP)
    ramped = qcore.add_ramps(problem, qcore.Schedule([1], [3]), 0.2, edges=True, limits=qcore.Limits(max_switches=0))
    assert ramped.details["switching_times"] == [pytest.approx([0.1, 2.9])]


def test_many_controls_with_fixed_times_on_have_a_schedule_at_once():
    problem = qcore.Problem(Z, [np.cos(k) * X + np.sin(k) * Y for k in range(8)], 10.0, FLIP)
    limits = {"on_time": Bounds(*[[3, 1, 8, 5, 2, 7, 4, 6]] * 2)}
    assert_obeys(problem, qcore.solve(problem, max_tv=8, limits=qcore.Limits(**limits), stop_at=1, **QUICK), **limits)


def test_none_is_no_bound():
    limits = qcore.Limits(on_time=Bounds(1, None))
    assert qcore.solve(qcore.Problem(None, [X], 3.0, FLIP), limits=limits, stop_at=1e-9, **QUICK).status == "reached"
