"""Starting points from the paper's pipeline: a coarse relaxation, rounded at several weights."""

from collections.abc import Iterator

import numpy as np

from ..evolution import dynamics_of
from ..relaxation import relax
from ..result import Result
from ..rounding import round_by_deviation, round_by_objective
from ..schedule import Schedule
from .space import Space

_BURSTS = 4
_FEW_FREE_CONTROLS = 4


def relaxations(space: Space, work: float, rng: np.random.Generator) -> Iterator[Result]:
    """Ever better relaxations within about `work`. It comes in bursts so that a time limit can end it between them."""
    problem = space.problem
    steps = min(max(40, 2 * space.segments(space.max_tv)), 400)
    count = len(problem.controls)
    # The noise breaks symmetries that would hold the gradient at zero.
    start = Schedule.uniform(
        rng.uniform(0.8, 1.2, (steps, count)) / (max(2, count) if problem.exclusive else 2), problem.duration
    )
    cost = dynamics_of(problem).gradient_work(start.values, start.durations) + steps * count
    iterations = int(np.clip(work / cost / _BURSTS, 2, 150))
    for _ in range(_BURSTS):
        result = relax(problem, steps, initial=start, max_iterations=iterations)
        yield result
        if result.status == "converged":
            return
        start = result.schedule


def roundings(space: Space, relaxed: Schedule) -> Iterator[Schedule]:
    """Roundings whose TV lies around the budget; Obj only where it has few patterns to try."""
    problem, tv = space.problem, max(space.max_tv, 1)
    for factor in (2.0, 1.0, 0.5, 0.25):
        yield round_by_deviation(problem, relaxed, factor * problem.duration / tv**2).schedule.merged()
        if problem.exclusive or len(problem.controls) <= _FEW_FREE_CONTROLS:
            yield round_by_objective(problem, relaxed, factor * 0.4 / tv).schedule.merged()
