"""How a long run ends: at machine precision, at its time limit, or by Ctrl-C."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from qcore._stages.recorder import Recorder
from qcore._support import checks
from qcore._support.interrupts import interruptible
from qcore._support.progress import progress_bar
from qcore.problem import Problem

MACHINE_PRECISION = 1e-13  # of an objective
_PRECISE_SEGMENTS = 100


def precision_after(segments: int) -> float:
    """Machine precision for a schedule of so many segments. In a long one, their errors add up."""
    return MACHINE_PRECISION * max(1, segments / _PRECISE_SEGMENTS)


class Watch(Recorder):
    """A recorder with a time limit and a progress bar. `ending` is the status of a run that was cut short."""

    def __init__(self, problem: Problem, method: str, time_limit: float | None, progress: bool | None) -> None:
        if time_limit is not None:
            time_limit = checks.positive("time_limit", time_limit)
        super().__init__(problem, method, time_limit=time_limit)
        self.time_limit = time_limit or math.inf
        self.ending: str | None = None
        self._progress = progress

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.seconds

    @contextmanager
    def running(self) -> Iterator[None]:
        """A block with the bar open, which Ctrl-C leaves. What may be broken off in it must be `time_limited`."""
        with interruptible() as interrupt, progress_bar(self.method, 100, self._progress) as self._bar:
            yield
        if interrupt.happened:
            self.ending = "interrupted"
        elif self.seconds_left <= 0:
            self.ending = "time_limit"

    def show(self, share: float, note: str) -> None:
        """Fill the bar to this share of the work, or to that of the time if it is larger. It never goes back."""
        percent = int(100 * min(1, max(share, self.seconds / self.time_limit)))
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(max(0, percent - self._bar.n))
