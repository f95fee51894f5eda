"""Threads for one large evolution, and a way to hold them and BLAS's to one where processes share the cores."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller sees it)
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_WORTH_A_THREAD = 1000  # microseconds of work; handing it over costs about a fifth of that
_IS_HELD = ContextVar("is_held", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    token = _IS_HELD.set(True)
    was_held = _hold_accelerate(True)
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _hold_accelerate(was_held)
        _IS_HELD.reset(token)


def over_ranges(task: Callable[[int, int], _T], count: int, work: float) -> Sequence[_T]:
    """`task(start, stop)` on ranges that cover `count` items, on several threads if `work` pays for them."""
    parts = 1 if _IS_HELD.get() else min(_cores(), count, int(work / _WORTH_A_THREAD))
    if parts <= 1:
        return [task(0, count)]

    def held(bounds: tuple[int, int]) -> _T:
        _IS_HELD.set(True)  # a task of the pool must not wait for the pool
        _hold_accelerate(True)
        return task(*bounds)

    with _libraries().limit(limits=1):
        return list(_pool(os.getpid()).map(held, pairwise(count * part // parts for part in range(parts + 1))))


def _hold_accelerate(is_held: bool) -> bool:
    """Set whether Apple's BLAS keeps to the calling thread, and return what held before. threadpoolctl cannot."""
    if not hasattr(_accelerate(), "BLASSetThreading"):  # it came with macOS 15
        return False
    was_held = bool(_accelerate().BLASGetThreading())
    _accelerate().BLASSetThreading(is_held)
    return was_held


@cache
def _accelerate() -> Any:
    return sys.platform == "darwin" and ctypes.CDLL("/System/Library/Frameworks/Accelerate.framework/Accelerate")


@cache
def _cores() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
    return int(asked) if asked.isdigit() and int(asked) else cpu_count()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork inherits no threads."""
    return ThreadPoolExecutor(_cores(), "qcore")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
