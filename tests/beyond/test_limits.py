"""The limits as one object, and new limits that are written in that object alone."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qcore
import twins
from twins import X, Z

QUICK = {"effort": 0.05, "jobs": 1}
PROBLEM = twins.random_problem(np.random.default_rng(2), "gate", 3, 2, duration=6.0)


@dataclass(frozen=True, kw_only=True)
class Forbidding(qcore.Limits):
    forbidden: int | None = None

    def allows_pattern(self, pattern):
        return pattern != self.forbidden and super().allows_pattern(pattern)


class DutyCycle(qcore.Limits):
    """The first control is on for 2 to 3 units of time, which no constant schedule of 6 units is."""

    def rows(self, patterns):
        return [LinearConstraint([pattern & 1 for pattern in patterns], 2, 3)]


class EndingOff(qcore.Limits):
    def breach(self, draft):
        return "the end with all off, but does not" if draft.patterns[-1] else super().breach(draft)


def patterns_of(schedule):
    return (schedule.values @ 2 ** np.arange(schedule.values.shape[1])).astype(int).tolist()


NEW_LIMITS = [
    *((Forbidding(forbidden=k), lambda schedule, k=k: k not in patterns_of(schedule)) for k in (0, 1, 3)),
    (DutyCycle(), lambda schedule: 2 - 1e-8 <= schedule.durations @ schedule.values[:, 0] <= 3 + 1e-8),
    (EndingOff(), lambda schedule: not schedule.values[-1].any()),
]


@pytest.mark.parametrize(("limits", "obeys"), NEW_LIMITS)
def test_a_new_limit_holds_in_all_three_searches(limits, obeys):
    options = {"max_tv": 4, "limits": limits, **QUICK}
    best = qcore.solve(PROBLEM, **options)
    results = [best, *qcore.frontier(PROBLEM, **options), qcore.shortest(PROBLEM, goal=1.2 * best.objective, **options)]
    for result in results:
        twins.assert_sound(PROBLEM.with_duration(result.schedule.duration), result)
        assert obeys(result.schedule)
    on_a_grid = qcore.solve(PROBLEM, clock=1, **options)
    assert best.objective < on_a_grid.objective + 1e-9


@pytest.mark.parametrize(("limits", "obeys"), NEW_LIMITS)
def test_with_a_new_limit_the_proof_on_a_clock_is_that_of_brute_force(limits, obeys):
    every = (qcore.Schedule.uniform(rows, 6).merged() for rows in product(product((0, 1), repeat=2), repeat=6))
    best = min(twins.replay(PROBLEM, each) for each in every if each.tv <= 5 and obeys(each))
    result = qcore.solve(PROBLEM, max_tv=5, clock=1, limits=limits, jobs=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best, abs=1e-12)


def test_a_forbidden_pattern_stays_out_of_a_long_exact_schedule():
    problem = twins.random_problem(np.random.default_rng(0), "gate", 8, 3, duration=200.0)
    result = qcore.solve(problem, limits=Forbidding(forbidden=7), max_tv=140, stop_at=1e-10, jobs=1)
    twins.assert_sound(problem, result)
    assert result.status == "reached" and 7 not in patterns_of(result.schedule) and result.options["forbidden"] == 7


def test_limits_that_nothing_obeys_are_an_error():
    with pytest.raises(ValueError, match="no schedule that obeys the limits"):
        qcore.solve(PROBLEM, max_tv=0, limits=DutyCycle(), **QUICK)
    with pytest.raises(ValueError, match="initial must obey the end with all off"):
        qcore.solve(PROBLEM, limits=EndingOff(), initial=qcore.Schedule([[1, 0]], [6]))


def test_the_object_and_the_single_arguments_are_the_same():
    problem = qcore.Problem(Z, [X], 5, qcore.Gate(X))
    singly = qcore.solve(problem, max_tv=3, min_dwell=0.4, free_time=True, **QUICK)
    together = qcore.solve(problem, limits=qcore.Limits(max_tv=3, free_time=True), min_dwell=0.4, **QUICK)
    assert singly.schedule == together.schedule and singly.options.items() < together.options.items()
    with pytest.raises(ValueError, match="max_tv is given as 2, and in limits as 3"):
        qcore.solve(problem, max_tv=2, limits=qcore.Limits(max_tv=3))
    with pytest.raises(ValueError, match=r"limits must be a qcore\.Limits"):
        qcore.solve(problem, limits={"max_tv": 3})


def test_a_limit_may_leave_one_pattern_on_a_clock_or_none():
    flip = qcore.Problem(Z, [X], 20, qcore.StateTransfer([1, 0], [0, 1]))
    result = qcore.solve(flip, limits=Forbidding(forbidden=0), clock=0.5, max_tv=39)
    assert result.status == "optimal" and result.tv == 0
    with pytest.raises(ValueError, match="no pattern"):
        qcore.solve(qcore.Problem(Z, [X], 20, flip.objective, exclusive=True), limits=Forbidding(forbidden=1), clock=1)
