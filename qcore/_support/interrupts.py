"""Ctrl-C and time limits that end a long run cleanly, wherever they strike."""

import math
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

from qcore._support.compiling import now

_T = TypeVar("_T")
_GRACE = 0.3  # seconds in which a run may wind up by itself, and so keep what it is working on
_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """Ends a `time_limited` block. Like Ctrl-C, it is no error."""


@dataclass
class Interrupt:
    happened: bool = False


_active: list[Interrupt] = []


@contextmanager
def interruptible() -> Iterator[Interrupt]:
    """Leave the block on Ctrl-C, and say so in what it yields."""
    state = Interrupt()
    is_main = threading.current_thread() is threading.main_thread()
    is_ours = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def handle(number: int, frame: FrameType | None) -> None:
        state.happened = True
        # A kernel runs Python while it hands back an array, and cannot take an exception there. `poll` raises later.
        if frame is None or frame.f_globals.get("__name__") != "numba.core.serialize":
            raise KeyboardInterrupt

    try:
        if is_ours:
            _active.append(state)
            signal.signal(signal.SIGINT, handle)
        yield state
    except BaseException as error:
        if not (state.happened or _comes_from_ctrl_c(error)):
            raise
        state.happened = True
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _active.clear()


@contextmanager
def time_limited(seconds: float) -> Iterator[None]:
    """Leave the block at the first `poll` after so many seconds and a short grace. Compiling does not count."""
    token = _DEADLINE.set(now() + seconds)
    try:
        with suppress(OutOfTime):
            yield
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    """Of the innermost `time_limited` block."""
    return _DEADLINE.get() - now()


def poll() -> bool:
    """Whether time is left. It raises once the grace is over too, and for a Ctrl-C that had to wait or got lost."""
    if _active and _active[0].happened and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt
    left = seconds_left()
    if left < -_GRACE:
        raise OutOfTime
    return left > 0


def polled(items: Iterable[_T]) -> Iterator[_T]:
    """The items, with a `poll` before each."""
    for item in items:
        poll()
        yield item


def _comes_from_ctrl_c(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, KeyboardInterrupt) or _comes_from_ctrl_c(error.__context__))
