"""The one way in which an algorithm makes a Result, so that its objective is always that of its schedule."""

from time import perf_counter
from typing import Any

from .evolution import dynamics_of, evaluate
from .problem import Problem
from .result import Result
from .schedule import Schedule


class Stage:
    """A running method: its clock, its options and its counts."""

    def __init__(self, problem: Problem, method: str, **options: Any) -> None:
        self._started = perf_counter()
        self.problem, self.dynamics = problem, dynamics_of(problem)
        self.method, self.options = method, options
        self.iterations = self.evaluations = 0

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    def result(self, schedule: Schedule, status: str, message: str, **details: Any) -> Result:
        objective = evaluate(self.problem, schedule)
        counts = int(self.iterations), int(self.evaluations), self.seconds
        return Result(schedule, objective, self.method, status, message, *counts, dict(self.options), details)
