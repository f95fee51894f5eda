"""Independent calls on all cores or on a Dask cluster. Inputs and results travel with the task, not through a disk."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from copy import deepcopy
from functools import cache, partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from ..evolution import duration_hessian, gradient
from ..objectives import Gate
from ..problem import Problem
from ..schedule import Schedule


def compute(calls: Mapping[str, partial[Any]], jobs: int | None, scheduler: str | None) -> Iterator[tuple[str, Any]]:
    """Each key with its call's result, as they finish."""
    with ExitStack() as stack:
        if scheduler:
            stack.enter_context(connect(scheduler))
            stack.enter_context(parallel_config("dask"))
        parallel = Parallel(
            -1 if scheduler else jobs or -1, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        yield from parallel(delayed(_run)(key, call) for key, call in calls.items())


def connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs Dask, the extra `cluster`: pip install '.[cluster]'") from None
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"scheduler must be the address of a running Dask scheduler, but {scheduler!r} fails: {error}"
        ) from None


@cache
def warm_up() -> None:
    """Compile or load the kernels, so that this is in no reported time."""
    for size in (1, 2, 16):
        for phase in (1, 1j):
            hopping = phase * np.eye(max(size, 2), k=1)
            goal = Gate(np.diag(np.arange(len(hopping)) < size))
            problem, schedule = Problem(None, [hopping + hopping.conj().T], 1, goal), Schedule([1, 0], [0.5, 0.5])
            gradient(problem, schedule)
            duration_hessian(problem, schedule)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run(key: str, call: partial[Any]) -> tuple[str, Any]:
    warm_up()
    with _thread_pools().limit(limits=1):
        # A copy of the problem shares no eigendecompositions with earlier calls, which would flatter its time.
        return key, deepcopy(call)()
