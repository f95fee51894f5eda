"""Who does the work: this process at first, and workers once a search has proved long enough to start them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar
from uuid import UUID

from qcore._support.cluster import Pool
from qcore._support.compiling import now
from qcore.beyond.search.request import Deadline
from qcore.beyond.search.space import Archive, Space
from qcore.problem import Problem

STRANDS = 8  # of a search; fixed, so that the result does not depend on the number of workers
_STARTING_SECONDS = 2.5  # that local workers need before they are of use
_WORTH_SENDING = 0.15  # seconds; a shorter round is done sooner here
_FIRST_COPY: dict[UUID, Problem] = {}
_Outcome = TypeVar("_Outcome")


class Workers:
    """Runs rounds of calls here or on `pool`. The results are the same either way, so a clock may decide."""

    def __init__(self, pool: Pool | None = None, *, are_ready: bool = False) -> None:
        self._pool = pool
        self._are_ready = are_ready
        self._seconds_here = 0.0
        self._last_round = 0.0

    def run(
        self, calls: Sequence[Callable[[Deadline], _Outcome]], deadline: Deadline, share_done: float
    ) -> list[_Outcome]:
        """The results of the calls, in order. The first round runs here, which compiles the kernels for all."""
        if self._pool is not None and self._are_worthwhile(share_done):
            self._are_ready = True
            fixed = deadline.fixed()
            outcomes = dict(self._pool([partial(call, fixed) for call in calls]))
            return [outcomes[index] for index in range(len(calls))]
        started = now()
        results = [call(deadline) for call in calls]
        self._last_round = now() - started
        self._seconds_here += self._last_round
        return results

    def _are_worthwhile(self, share_done: float) -> bool:
        if self._last_round < _WORTH_SENDING:
            return False
        seconds_left = self._seconds_here * (1 - share_done) / max(share_done, 1e-9)
        return self._are_ready or (self._seconds_here > _STARTING_SECONDS / 2 and seconds_left > 2 * _STARTING_SECONDS)


def own_copy(archive: Archive) -> Archive:
    """An archive that one strand may change during a round, in whichever process."""
    return Archive(prepared(archive.space), archive.first_tv, dict(archive.by_tv))


def prepared(space: Space) -> Space:
    """The space with the copy of its problem that this process got first, whose modes are diagonalized already."""
    first = _FIRST_COPY.get(space.token)
    if first is None:
        first = space.problem
        _FIRST_COPY.clear()
        _FIRST_COPY[space.token] = first
    return space if first is space.problem else replace(space, problem=first)


def forget_prepared() -> None:
    """Let go of the problem, which may be large."""
    _FIRST_COPY.clear()
