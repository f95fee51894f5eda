"""Many small closed systems side by side, so that a segment is one NumPy call for all of them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qcore._support.arrays import Array
from qcore._support.interrupts import polled
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.dynamics import Dynamics, with_drift

_MOST_ENTRIES = 2**19  # of one operator over all systems
_KEPT_ENTRIES = 2**23  # of the eigenvectors of all patterns


class Stack:
    """M systems of the dimension d, given by their M × (1 + N) × d × d `operators`."""

    def __init__(self, operators: Array) -> None:
        def diagonalized(weights: tuple[float, ...]) -> tuple[Array, Array]:
            return np.linalg.eigh(np.tensordot(operators, weights, (1, 0)))

        self._diagonalized = lru_cache(_KEPT_ENTRIES // operators[:, 0].size)(diagonalized)

    def propagate(self, values: Array, durations: Array, blocks: Array) -> Array:
        """What the segments with these binary `values` and these `durations` make of the M × d × m `blocks`."""
        for weights, duration in polled(zip(with_drift(values), durations, strict=True)):
            energies, bases = self._diagonalized(tuple(weights))
            blocks = bases @ (np.exp(-1j * duration * energies)[:, :, None] * (bases.conj().mT @ blocks))
        return blocks


def stack_of(systems: Sequence[Dynamics]) -> Stack | None:
    """None unless all are closed, small and alike."""
    closed = [each for each in systems if isinstance(each, ClosedDynamics) and each.is_dense and not each.offsets.any()]
    are_alike = len(closed) == len(systems) and len({each.initial.shape for each in closed}) == 1
    if not are_alike or len(closed) * closed[0].sizes.dimension ** 2 > _MOST_ENTRIES:
        return None
    return Stack(np.array([each.operators for each in closed]))
