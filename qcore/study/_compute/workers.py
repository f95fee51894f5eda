"""The study's calls on all cores or on a cluster, each timed as if it ran alone."""

from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from copy import deepcopy
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from qcore._support import cluster
from qcore.evolution import duration_gradient, gradient
from qcore.objectives import Gate
from qcore.problem import Problem
from qcore.schedule import Schedule

_T = TypeVar("_T")


def compute(calls: Mapping[Any, partial[_T]], jobs: int | None, scheduler: str | None) -> Iterator[tuple[Any, _T]]:
    """Each key with its call's result, as they finish."""
    keys = list(calls)
    with cluster.pool(jobs, scheduler) as pool:
        try:
            for index, result in pool([partial(_run, call) for call in calls.values()]):
                if getattr(result, "interrupted", False):
                    raise KeyboardInterrupt  # a search caught it; its unfinished result must not be used
                yield keys[index], result
        except BrokenExecutor as error:
            raise RuntimeError("A worker died, perhaps for lack of memory. Run again, with fewer jobs.") from error


@cache
def warm_up() -> None:
    """Load the compiled code of the paper's two gradients, so that this is in no reported time.

    There is a version for each width of the state, and for real and complex operators. The clock of a `Result` stands
    still while any other code compiles.
    """
    schedule = Schedule([0.5, 0], [0.5, 0.5])
    for columns in (1, 16, 2):
        size = max(columns, 6)
        goal = Gate(np.diag(np.arange(size) < columns))
        for phase in (1, 1j):
            hopping = phase * np.eye(size, k=1)
            problem = Problem(None, [hopping + hopping.conj().T], 1, goal)
            gradient(problem, schedule)
            duration_gradient(problem, schedule)


def _run(call: partial[_T]) -> _T:
    warm_up()
    # A copy of the problem shares no eigendecompositions with earlier calls, which would flatter its time.
    return deepcopy(call)()
