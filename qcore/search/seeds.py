"""Starting points from the paper's pipeline: a coarse relaxation, rounded at several weights."""

import numpy as np

from ..evolution import dynamics_of
from ..relaxation import relax
from ..rounding import round_by_deviation, round_by_objective
from ..schedule import Schedule
from .space import Space

_FEW_FREE_CONTROLS = 4


def from_pipeline(space: Space, tv: int, work: float, rng: np.random.Generator) -> tuple[float | None, list[Schedule]]:
    """The relaxation's objective, and roundings with about this `tv`.

    If `work` does not pay for a few gradients, the start itself is rounded and the objective is None.
    """
    problem, tv = space.problem, max(tv, 1)
    steps, count = min(max(40, 2 * space.segments(tv)), 400), len(problem.controls)
    # The noise breaks symmetries that would hold the gradient at zero.
    values = rng.uniform(0.8, 1.2, (steps, count)) / (max(2, count) if problem.exclusive else 2)
    relaxed, objective = Schedule.uniform(values, problem.duration), None
    gradients = work / (dynamics_of(problem).gradient_work(values, relaxed.durations) + steps * count)
    if gradients >= 3:
        result = relax(problem, steps, initial=relaxed, max_iterations=int(min(gradients, 600)))
        relaxed, objective = result.schedule, result.objective
    obj_is_cheap = gradients >= steps and (problem.exclusive or count <= _FEW_FREE_CONTROLS)
    rounded = []
    for factor in (2.0, 1.0, 0.5, 0.25):
        rounded.append(round_by_deviation(problem, relaxed, factor * problem.duration / tv**2))
        if obj_is_cheap:
            rounded.append(round_by_objective(problem, relaxed, factor * 0.4 / tv))
    return objective, [result.schedule.merged() for result in rounded]
