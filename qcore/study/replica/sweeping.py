"""Two short cuts for a sweep, which rounds one relaxed control at many prices and optimizes each result's times.

The runs that the study times do not take them, because the paper's tables are about its own way.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qcore._support.arrays import Array, Block
from qcore._support.kernels import kernel
from qcore.evolution.chains import ClosedChain, ModeChain
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.dynamics import Lookahead
from qcore.evolution.modes import Propagator, UnitaryMode
from qcore.problem import Problem

_LEAST_COLUMNS = 32  # below this, the products of dense matrices cost less than a call for each segment


class SweepDynamics(ClosedDynamics):
    """The usual time evolution of `problem`. It keeps the back propagators, and turns pairs of levels where it can."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.objective, problem.generators, problem.duration)
        self._lookaheads: dict[bytes, Lookahead] = {}

    def lookahead(self, values: Array, durations: Array) -> Lookahead:
        key = values.tobytes() + durations.tobytes()
        if key not in self._lookaheads:
            self._lookaheads = {key: super().lookahead(values, durations)}
        return self._lookaheads[key]

    def chain(self, values: Array, *, by_expm: bool = False) -> ClosedChain:
        patterns, order = np.unique(values, axis=0, return_inverse=True)
        hamiltonians = [np.asarray(self.hamiltonian(pattern)) for pattern in patterns]
        if by_expm or self.sizes.columns < _LEAST_COLUMNS or not _couple_only_pairs(hamiltonians):
            return super().chain(values, by_expm=by_expm)
        modes = [PairMode(hamiltonian) for hamiltonian in hamiltonians]
        return ModeChain(self.objective, [modes[index] for index in order.ravel()])


class PairMode(UnitaryMode):
    """A Hamiltonian with at most one entry in each row. It shifts a level's phase, or turns it into one partner."""

    def __init__(self, hamiltonian: Array) -> None:
        self.terms = [hamiltonian]
        levels = np.arange(len(hamiltonian))
        self._partners = np.where(hamiltonian.any(axis=1), np.abs(hamiltonian).argmax(axis=1), levels)
        self._entries = hamiltonian[levels, self._partners].astype(complex)

    def propagator(self, duration: float) -> Propagator:
        return partial(_turned, self._partners, self._entries, duration)

    def velocity(self, block: Block) -> Block:
        return -1j * self._entries[:, None] * block[self._partners]


def _couple_only_pairs(hamiltonians: Sequence[Array]) -> bool:
    return all(np.count_nonzero(hamiltonian, axis=1).max() <= 1 for hamiltonian in hamiltonians)


@kernel(fastmath=True)
def _turned(partners: Array, entries: Array, duration: float, block: Block) -> Block:
    """H² is a diagonal Ω², so exp(−i H t) = cos(Ω t) − i sin(Ω t) H / Ω."""
    size, columns = block.shape
    turned = np.empty((size, columns), np.complex128)
    for level in range(size):
        rate = abs(entries[level])
        kept = np.cos(rate * duration)
        taken = -1j * np.sin(rate * duration) * entries[level] / rate if rate > 0 else 0j
        partner = partners[level]
        for column in range(columns):
            turned[level, column] = kept * block[level, column] + taken * block[partner, column]
    return turned
