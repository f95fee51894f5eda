"""A clock that does not count the time spent compiling."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class _Compiling:
    seconds: float = 0.0
    is_under_way: bool = False


_STATE = _Compiling()


def compile_seconds() -> float:
    """How long this process has spent compiling kernels."""
    return _STATE.seconds


def now() -> float:
    """A clock in seconds that stands still while a kernel compiles."""
    return time.perf_counter() - _STATE.seconds


@contextmanager
def compiling() -> Iterator[None]:
    """Count the block's time as compiling, and have the progress display say so.

    The garbage collector pauses meanwhile, since it would go through the compiler's many objects again and again.
    """
    from qcore._support import progress  # a run from the cache needs none of it

    if _STATE.is_under_way:  # a kernel compiles those that it calls
        yield
        return
    _STATE.is_under_way = True
    started = time.perf_counter()
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        progress.show_compiling(True)
        yield
    finally:
        _STATE.is_under_way = False
        _STATE.seconds += time.perf_counter() - started
        if was_collecting:
            gc.enable()
        progress.show_compiling(False)
