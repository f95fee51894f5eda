"""Weighted sums of objectives: over the members of an ensemble, or of a goal and the costs along its path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array
from qcore._support.compiling import now
from qcore._support.interrupts import polled
from qcore._support.threads import over_ranges
from qcore.evolution.chains import Chain

#: Gives the weight of each part of a sum, from the values of all parts.
Shares = Callable[[Array], Array]

_WORTH_THREADS = 500  # microseconds for an item; below that, the interpreter's lock would undo the gain
_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")


@dataclass
class SumChain(Chain):
    """The sum of `chains`, each with its share."""

    chains: Sequence[Chain]
    shares: Shares

    def value(self, durations: Array) -> float:
        values = np.array(for_each(lambda chain: chain.value(durations), self.chains))
        return float(self.shares(values) @ values)

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        return weighed(self.shares, for_each(lambda chain: chain.value_and_gradient(durations), self.chains))

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        count = len(self.chains)
        capacity.require_memory(f"Hessians of {count:,} members or costs", 16 * count * len(durations) ** 2)
        return weighed(self.shares, for_each(lambda chain: chain.derivatives(durations), self.chains))


def weighed(shares: Shares, each: Sequence[tuple]) -> tuple:
    """The value and the derivatives of a sum, from those of `each` part."""
    values, *derivatives = map(np.array, zip(*each, strict=True))
    weights = shares(values)
    return float(weights @ values), *(np.tensordot(weights, derivative, 1) for derivative in derivatives)


def for_each(task: Callable[[_Item], _Outcome], items: Sequence[_Item]) -> list[_Outcome]:
    """The results of `task` for all items. The first shows whether the others are worth threads."""
    started = now()
    first = task(items[0])
    microseconds = 1e6 * (now() - started)
    others = items[1:]

    def some(start: int, stop: int) -> list[_Outcome]:
        return [task(item) for item in polled(others[start:stop])]

    work = len(others) * microseconds if microseconds > _WORTH_THREADS else 0
    return [first, *(result for part in over_ranges(some, len(others), work) for result in part)]
