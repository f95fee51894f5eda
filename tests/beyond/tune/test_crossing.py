"""Coordinates in which the switches of free controls pass each other."""

import numpy as np
import pytest

import qcore
import twins
from qcore.beyond.drafts import Draft
from qcore.beyond.tune.marquardt import Crossing
from qcore.beyond.tune.marquardt import Roots, marquardt
from qcore.evolution import dynamics_of

# The last control never switches, and twice two others switch together.
DRAFT = Draft([0b1000, 0b1011, 0b1010, 0b1110, 0b1101, 0b1001], [0.3, 0.5, 0.2, 0.6, 0.1, 0.3])


def problem_for(goal):
    return twins.random_problem(np.random.default_rng(0), goal, 4, 4, duration=2.0, exclusive=False)


def test_the_start_is_the_given_schedule():
    problem = problem_for("gate")
    crossing = Crossing(dynamics_of(problem), DRAFT, 4)
    draft = crossing.draft(crossing.start)
    assert draft.tv == DRAFT.tv == len(draft.patterns) - 1
    assert qcore.evaluate(problem, draft.merged().schedule(problem)) == pytest.approx(
        qcore.evaluate(problem, DRAFT.schedule(problem)), abs=1e-12
    )


@pytest.mark.parametrize("goal", ["gate", "transfer", "subspace"])
def test_any_roots_give_a_schedule_with_the_stated_value_and_slopes(goal):
    problem = problem_for(goal)
    crossing = Crossing(dynamics_of(problem), DRAFT, 4)
    rng = np.random.default_rng(1)
    roots = crossing.scaled(rng.normal(size=len(crossing.start)))
    value, residual, jacobian = crossing.linearize(roots)
    draft = crossing.draft(roots)
    assert draft.tv == DRAFT.tv
    assert sum(draft.durations) == pytest.approx(2.0)
    assert value == pytest.approx(qcore.evaluate(problem, draft.schedule(problem)), abs=1e-12)
    steps = 1e-6 * np.eye(len(roots))
    slopes = np.array([crossing.linearize(crossing.scaled(roots + step))[0] - value for step in steps])
    downhill = jacobian @ residual
    assert -slopes / np.linalg.norm(slopes) == pytest.approx(downhill / np.linalg.norm(downhill), abs=1e-4)


def test_switches_pass_each_other_where_a_fixed_order_sticks():
    system = problem_for("gate")
    hidden = Draft([0b00, 0b01, 0b11], [0.8, 0.4, 0.8]).schedule(system)
    target = twins.unitary(system, hidden.values, hidden.durations)
    problem = qcore.Problem(system.drift, system.controls, 2.0, qcore.Gate(target))
    dynamics = dynamics_of(problem)
    swapped = Draft([0b00, 0b10, 0b11], [0.95, 0.1, 0.95])
    chain = dynamics.chain(swapped.schedule(problem).values)
    _, in_order = marquardt(Roots(chain, np.array(swapped.durations), 0), 1e-14, np.inf, lambda: True)
    crossing = Crossing(dynamics, swapped, 4)
    roots, crossed = marquardt(crossing, 1e-14, np.inf, lambda: True)
    assert crossed < 1e-13 < 1e-3 < in_order
    assert crossing.draft(roots).patterns == [0b00, 0b01, 0b11]


@pytest.mark.parametrize("limits", [{"max_segments": 70}, {"min_dwell": 0.2}, {"free_time": True}])
def test_crossing_breaks_no_limit(limits):
    problem = twins.random_problem(np.random.default_rng(0), "gate", 6, 4, duration=60.0)
    draft = Draft([(5 * s + s // 16) % 16 for s in range(70)], [60 / 70] * 70)
    assert twins.search_of(problem, max_tv=300, **limits).tuner().tune(draft).objective < 1e-12
