"""The paper's Algorithms 3 and 4 on cases small enough to work on paper. Each docstring has that work.

In each step, "best" is the pattern that the algorithm would like. It keeps the last one instead if the cost of
keeping is at most the price times the TV, which counts the switches so far and those to the best pattern.
"""

import numpy as np
import pytest

import qcore
from twins import X, Z

A, B = [1, 0], [0, 1]
BOTH, NONE, HALF = [1, 1], [0, 0], [0.5, 0.5]
TURN = np.radians(15) * X  # in one step, it turns |0⟩ by 15° towards |1⟩


def by_deviation(relaxed, step, beta, exclusive):
    problem = qcore.Problem(None, [X, Z], step * len(relaxed), qcore.Gate(X), exclusive=exclusive)
    return qcore.round_by_deviation(problem, qcore.Schedule.uniform(relaxed, problem.duration), beta)


def by_objective(controls, target, relaxed, alpha, exclusive):
    problem = qcore.Problem(None, controls, len(relaxed), qcore.StateTransfer([1, 0], target), exclusive=exclusive)
    return qcore.round_by_objective(problem, qcore.Schedule.uniform(relaxed, problem.duration), alpha)


def test_cdiff_counts_two_switches_for_a_change_of_exclusive_controls():
    """The amplitudes are (0.6, 0.4), Δt = 1 and β = 0.3. "Owed" is the time that each control is yet to be on.

    step  owed          best  Diff if kept  β · TV         takes
    1     0.6,  0.4     A                                  A
    2     0.2,  0.8     B     0.8           0.3 · (0 + 2)  B
    3     0.8,  0.2     A     0.8           0.3 · (2 + 2)  B
    4     1.4, −0.4     A     1.4           0.3 · (2 + 2)  A
    5     1.0,  0.0     A                                  A
    6     0.6,  0.4     A                                  A
    7     0.2,  0.8     B     0.8           0.3 · (4 + 2)  A
    8    −0.2,  1.2     B     1.2           0.3 · (4 + 2)  A
    9    −0.6,  1.6     B     1.6           0.3 · (4 + 2)  A
    10   −1.0,  2.0     B     2.0           0.3 · (4 + 2)  B
    """
    result = by_deviation([[0.6, 0.4]] * 10, 1.0, 0.3, exclusive=True)
    assert result.schedule.values.tolist() == [A, B, B, A, A, A, A, A, A, B]
    assert result.tv == 6


def test_cdiff_counts_each_free_control_that_switches_and_measures_in_time():
    """Δt = 0.5 and β = 0.3.

    step  relaxed  owed          best  Diff if kept  β · TV         takes
    1     both      0.5,  0.5    both                               both
    2     none      0.0,  0.0    none  0.5           0.3 · (0 + 2)  both
    3     none     −0.5, −0.5    none  1.0           0.3 · (0 + 2)  none
    4     A         0.0, −0.5    none                               none
    5     A         0.5, −0.5    A     0.5           0.3 · (2 + 1)  none
    6     A         1.0, −0.5    A     1.0           0.3 · (2 + 1)  A
    """
    result = by_deviation([BOTH, NONE, NONE, A, A, A], 0.5, 0.3, exclusive=False)
    assert result.schedule.values.tolist() == [BOTH, BOTH, NONE, NONE, NONE, A]
    assert result.tv == 3


@pytest.mark.parametrize(("beta", "second"), [(0.5, A), (0.499, B)])
def test_cdiff_keeps_its_pattern_when_both_sides_are_equal(beta, second):
    """In step 2, keeping A leaves Diff = 1, against β · 2."""
    assert by_deviation([A, B], 1.0, beta, exclusive=True).schedule.values.tolist() == [A, second]


def test_obj_counts_two_switches_for_a_change_of_exclusive_controls():
    """A turns by 15° and B by −15°, and the state should end where it began: F = sin² θ. α = 0.15.

    The relaxed steps still to come add −15° in step 1, and nothing later.

    step  θ with A, B   best    F if kept  α · TV          takes
    1       0°, −30°    A                                  A
    2      30°,   0°    B       0.25       0.15 · (0 + 2)  A
    3      45°,  15°    B       0.5        0.15 · (0 + 2)  B
    4      30°,   0°    B                                  B
    5      15°, −15°    either                             B
    6       0°, −30°    A       0.25       0.15 · (2 + 2)  B
    7     −15°, −45°    A       0.5        0.15 · (2 + 2)  B
    8     −30°, −60°    A       0.75       0.15 · (2 + 2)  A
    """
    result = by_objective([TURN, -TURN], [1, 0], [A, B, *[HALF] * 6], 0.15, exclusive=True)
    assert result.schedule.values.tolist() == [A, A, B, B, B, B, B, A]
    assert (result.objective, result.tv) == pytest.approx((0.25, 4))


@pytest.mark.parametrize(
    ("relaxed", "alpha", "expected"),
    [
        ([BOTH, NONE, NONE, BOTH], 0.3, [BOTH, BOTH, NONE, NONE]),
        ([BOTH, NONE, NONE, BOTH], 0.13, [BOTH, NONE, NONE, NONE]),
        ([BOTH, NONE, NONE, BOTH], 0.12, [BOTH, NONE, NONE, BOTH]),
        ([BOTH, A, B], 0.2, [BOTH, A, A]),
    ],
)
def test_obj_counts_each_free_control_that_switches(relaxed, alpha, expected):
    """A turns by 15° and B by 30°, and the state should turn by 90°: F = cos² θ. Both relaxed controls do that.

    With the first, keeping both on in step 2 gives 135° and F = 0.5, against α · (0 + 2).
    - At α = 0.3 they stay on. In step 3, keeping gives 180° and F = 1 > 0.6, so both turn off, and θ ends at 90°.
    - At the lower prices they turn off. In step 4, keeping gives 45° and F = 0.5, against α · (2 + 2) = 0.52 or 0.48.

    With the second, keeping both on in step 2 gives 120° and F = 0.25 > 0.2 · (0 + 1), so B turns off. In step 3,
    keeping A gives 75° and F = 0.067 ≤ 0.2 · (1 + 2).
    """
    assert by_objective([TURN, 2 * TURN], [0, 1], relaxed, alpha, exclusive=False).schedule.values.tolist() == expected
