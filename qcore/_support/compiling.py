"""A clock that does not count the time spent compiling."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class _Compiling:
    seconds: float = 0.0
    depth: int = 0  # a kernel compiles those that it calls
    started: float = 0.0
    was_collecting: bool = False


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

    _STATE.depth += 1
    if _STATE.depth == 1:
        _STATE.started = time.perf_counter()
        _STATE.was_collecting = gc.isenabled()
        gc.disable()
    try:
        if _STATE.depth == 1:
            progress.show_compiling(True)
        yield
    finally:
        _STATE.depth -= 1
        if not _STATE.depth:
            _STATE.seconds += time.perf_counter() - _STATE.started
            if _STATE.was_collecting:
                gc.enable()
            progress.show_compiling(False)
