"""The one way in which an algorithm makes a Result, so that its objective is always that of its schedule."""

from dataclasses import replace

from qcore._support.compiling import now
from qcore.evolution import dynamics_of, final_state
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule


class Recorder:
    """Keeps the clock, the options and the counts of a running method."""

    def __init__(self, problem: Problem, method: str, **options: object) -> None:
        self._started = now()
        self.problem = problem
        self.dynamics = dynamics_of(problem)
        self.method = method
        self.options = options
        self.iterations = 0
        self.evaluations = 0
        if (problem.levels != (0, 1)).any():
            self.options["levels"] = problem.levels.tolist()

    def go_on_from(self, given: Schedule | Result) -> Problem:
        """The problem on which a method retunes `given`. What `shortest` found keeps its own duration."""
        if isinstance(given, Result) and "longest" in given.options:
            self.options["longest"] = self.problem.duration
            self.problem = self.problem.with_duration(self.problem.check(given).duration)
            self.dynamics = dynamics_of(self.problem)
        return self.problem

    @property
    def seconds(self) -> float:
        """The time since the method began, without compiling."""
        return now() - self._started

    def result(self, schedule: Schedule, status: str, message: str, **details: object) -> Result:
        """Evaluate `schedule` afresh, and wrap it up with all that was recorded."""
        result = Result(
            schedule,
            objective=0.0,
            method=self.method,
            status=status,
            message=message,
            iterations=int(self.iterations),
            evaluations=int(self.evaluations),
            seconds=0.0,
            options=dict(self.options),
        )
        final = final_state(self.problem, result)  # its options say whether it may be shorter than the problem
        details |= self.dynamics.details(final)
        objective = self.dynamics.reported_value(final)
        return replace(result, objective=objective, seconds=self.seconds, details=details)
