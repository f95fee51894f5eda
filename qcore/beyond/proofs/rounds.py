"""A proof's open boxes, which it works off in rounds of short tasks."""

import math
import time
from functools import partial

import numpy as np

from qcore._support.cluster import Pool
from qcore._support.interrupts import poll, polled, seconds_left
from qcore.beyond.drafts import Draft, values_of
from qcore.beyond.endings import MACHINE_PRECISION
from qcore.beyond.proofs.boxes import walk
from qcore.beyond.proofs.system import System
from qcore.beyond.tune.newton import newton
from qcore.evolution import Dynamics
from qcore.result import Result

_TASKS = 64  # to a round
_TASK_COST = 10**8  # multiplications, which take about a tenth of a second


class Proof:
    """Every schedule lies in an open box, in a sequence that is not begun, or in a box that a bound has closed.

    `best` and `open` each change in one assignment, so that this holds wherever Ctrl-C or an error strikes.
    """

    def __init__(self, system: System, dynamics: Dynamics, gap: float, first: Result) -> None:
        self._system = system
        self._dynamics = dynamics
        self._gap = gap
        #: How many sequences are begun, and the tasks: each a sequence's patterns with some of its boxes.
        self.open: tuple[int, list] = (0, [])
        self.best = (first.objective, Draft.of(first.schedule))
        self.boxes = 0

    @property
    def is_exact(self) -> bool:
        return self.best[0] <= self._dynamics.floor + MACHINE_PRECISION

    @property
    def is_complete(self) -> bool:
        return self.is_exact or self.open == (self._system.sequences, [])

    @property
    def lower_bound(self) -> float:
        begun, tasks = self.open
        if self.is_exact or begun < self._system.sequences:
            return 0.0
        return self._system.least(min([self._levels()[0], *(boxes[:, 2].min() for _, boxes in tasks)]))

    def advance(self, pool: Pool) -> None:
        """One round on `pool`. If that fails, nothing has changed."""
        system = self._system
        begun, tasks = self.open
        fresh = range(begun, min(system.sequences, begun + _TASKS - len(tasks)))
        whole = np.zeros((1, 3, system.switches + 2))
        whole[0, 0, -1] = whole[0, 1, 1:] = self._dynamics.duration
        tasks = tasks + [(system.sequence(number), whole) for number in fresh]
        task = partial(_walk_before, time.time() + seconds_left(), _TASK_COST // system.cost + 1)
        levels = self._levels()
        calls = [partial(task, system.tables(patterns), boxes, *levels) for patterns, boxes in polled(tasks)]
        outcomes = dict(polled(pool(calls)))

        left = []
        for index, (patterns, _) in enumerate(tasks):
            boxes, count, better = outcomes[index]
            self.boxes += count
            if len(boxes):
                left.append((patterns, boxes))
            if better is not None:
                chain = self._dynamics.chain(values_of(patterns, system.controls))
                durations, objective = newton(chain, np.diff(better[:2].mean(axis=0)), 0, math.inf, poll)
                if objective < self.best[0]:
                    self.best = (objective, Draft(patterns, durations.tolist()).merged())
        begun += len(fresh)
        if begun == system.sequences and len(left) <= _TASKS // 2:  # so that the last sequences keep all workers busy
            left = [(patterns, boxes[half::2].copy()) for patterns, boxes in left for half in range(min(2, len(boxes)))]
        self.open = (begun, left)

    def _levels(self) -> tuple[float, float]:
        """The residual that closes a box, and that below which a schedule is surely better than the best."""
        system = self._system
        objective = self.best[0]
        record = system.residual(objective - 2 * system.noise) - 2 * system.slack
        level = system.residual((1 - self._gap) * objective + 2 * system.noise) + 2 * system.slack
        return min(level, record - system.slack), record


def _walk_before(deadline: float, most: int, *arguments: object) -> tuple:
    """The outcome of a task. One that comes too late hands its boxes back."""
    return walk(*arguments, most * (time.time() < deadline))
