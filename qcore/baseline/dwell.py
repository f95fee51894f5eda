"""The dwell rule, and the dynamic program over sequences that obey it."""

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array
from qcore._support.kernels import kernel


def shortest_run(binary: Array) -> float:
    """The fewest steps for which a column of `binary` keeps its value. The last run of a column does not count.

    >>> int(shortest_run(np.array([[1], [1], [0], [0], [0], [1]])))
    2
    """
    shortest = np.inf
    for column in binary.T:
        run_ends = np.flatnonzero(np.diff(column)) + 1
        shortest = min([shortest, *np.diff(run_ends, prepend=0)])
    return shortest


def require_memory(steps: int, columns: int) -> None:
    """Refuse a grid that may not fit: MT's deviations, and each column's program around two centres, at any dwell."""
    capacity.require_memory(f"At worst, the baseline on {steps:,} steps (use fewer)", (32 + 40 * columns) * steps**2)


class DwellPaths:
    """The cheapest sequences of modes whose runs, all but the last, have at least `min_steps` steps.

    The state of the dynamic program is the mode, the length of its run up to `min_steps`, and a counter.

    Parameters
    ----------
    costs : array that broadcasts to steps × modes × (steps + 1)
        What a mode costs at a step, by the counter after that step.
    counted : array of bool, steps × modes
        Whether a mode at a step advances the counter.
    min_steps : int
        The dwell.
    by_maximum : bool
        Whether a sequence costs the largest of its steps' costs, and not their sum.

    Attributes
    ----------
    profile : array, steps + 1
        The least cost for each final value of the counter.
    """

    def __init__(self, costs: Array, counted: Array, min_steps: int, *, by_maximum: bool = False) -> None:
        steps, modes = counted.shape
        self._counted = np.array(counted, np.int64, order="C")
        # Only the latest step's costs are held. The way back needs no more than each step's decisions.
        self._least = np.full((modes, min(min_steps, steps), steps + 1), np.inf)
        self._stays = np.zeros((steps, modes, steps + 1), bool)
        self._leaders = np.zeros((steps, steps + 1), np.int16)
        costs = np.broadcast_to(costs, self._stays.shape)
        _fill(self._least, self._stays, self._leaders, costs, self._counted, by_maximum)
        self.profile = self._least.min(axis=(0, 1))

    def path(self, counter: int) -> Array:
        """The modes of the cheapest sequence that ends with this counter."""
        return _trace_back(self._least, self._stays, self._leaders, self._counted, int(counter))


@kernel()
def _fill(least: Array, stays: Array, leaders: Array, costs: Array, counted: Array, by_maximum: bool) -> None:
    """Carry `least[mode, run, counter]`, the least cost so far, through all steps.

    `stays[k, mode, counter]` says whether a run that is long enough at step k was so before it. `leaders[k, counter]`
    is the cheapest mode whose run may end after step k.
    """
    modes, runs, counters = least.shape
    may_switch = np.zeros(counters)  # the leaders' costs
    for k in range(len(costs)):
        for mode in range(modes):
            advance = counted[k, mode]
            # Backwards, so that each entry is read before it is overwritten.
            for run in range(runs - 1, -1, -1):
                row = least[mode, run]
                shorter = least[mode, run - 1] if run else may_switch
                for counter in range(k, -1, -1):
                    arriving = shorter[counter]
                    if run == runs - 1 and row[counter] < arriving:
                        arriving = row[counter]
                        stays[k, mode, counter] = True
                    cost = costs[k, mode, counter + advance]
                    row[counter + advance] = max(arriving, cost) if by_maximum else arriving + cost
                if advance:
                    row[0] = np.inf
        for counter in range(k + 2):
            may_switch[counter] = np.inf
            for mode in range(modes):
                if least[mode, -1, counter] < may_switch[counter]:
                    may_switch[counter] = least[mode, -1, counter]
                    leaders[k, counter] = mode


@kernel()
def _trace_back(least: Array, stays: Array, leaders: Array, counted: Array, counter: int) -> Array:
    """Follow the cheapest predecessors from the last step to the first. Of equal ones, the first wins."""
    runs = least.shape[1]
    mode, run = divmod(least[:, :, counter].argmin(), runs)
    path = np.empty(len(stays), np.int64)
    for k in range(len(path) - 1, -1, -1):
        path[k] = mode
        counter -= counted[k, mode]
        if run == 0:  # a run began at this step
            run = runs - 1
            mode = leaders[k - 1, counter]
        elif run < runs - 1 or not stays[k, mode, counter]:
            run -= 1
    return path
