"""Time evolution, exact to rounding. Only this package knows how an operator is stored."""

import numpy as np

from ..arrays import Array, Block
from ..problem import Problem
from ..schedule import Schedule
from .chains import Chain
from .dynamics import Dynamics, dynamics_of
from .lookahead import Lookahead

__all__ = [
    "Chain",
    "Dynamics",
    "Lookahead",
    "duration_gradient",
    "duration_hessian",
    "dynamics_of",
    "evaluate",
    "evolve",
    "gradient",
]


def evolve(problem: Problem, schedule: Schedule) -> Block:
    """The final state, or for a gate the final d × rank block of columns."""
    dynamics, schedule = dynamics_of(problem), problem.check(schedule).merged()
    return dynamics.propagate(schedule.values, schedule.durations, problem.objective.initial)


def evaluate(problem: Problem, schedule: Schedule) -> float:
    """The objective of `schedule`.

    >>> import qcore
    >>> problem = qcore.Problem(None, [[[0, 1], [1, 0]]], 1.0, qcore.StateTransfer([1, 0], [0, 1]))
    >>> round(evaluate(problem, qcore.Schedule([1, 0], [np.pi / 4, 1 - np.pi / 4])), 12)
    0.5
    """
    final = evolve(problem, schedule)
    return problem.objective.value(final)


def gradient(problem: Problem, schedule: Schedule) -> Array:
    """The exact S × N derivative of the objective in `schedule.values`."""
    return dynamics_of(problem).value_and_gradient(problem.check(schedule).values, schedule.durations)[1]


def duration_gradient(problem: Problem, schedule: Schedule) -> Array:
    """The exact derivative of the objective in each of the S durations, the others held fixed."""
    return _chain(problem, schedule).value_and_gradient(schedule.durations)[1]


def duration_hessian(problem: Problem, schedule: Schedule) -> Array:
    """The exact S × S second derivative of the objective in the durations."""
    return _chain(problem, schedule).derivatives(schedule.durations)[2]


def _chain(problem: Problem, schedule: Schedule) -> Chain:
    return dynamics_of(problem).chain(np.asarray(problem.check(schedule).values))
