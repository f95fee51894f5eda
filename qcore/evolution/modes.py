"""A mode is the Hamiltonian of one on/off pattern, prepared so that it evolves a block for any time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import expm

from qcore._support.arrays import Block, Operator, aligned
from qcore.operators import apply, dense

#: What evolves. Each kind of dynamics has its own form of it, and no other code looks inside.
State: TypeAlias = Any
Propagator: TypeAlias = Callable[[State], State]


class UnitaryMode(ABC):
    """The evolution of a closed system under one pattern, which can also run backwards."""

    terms: Sequence[Operator]  # their sum is H

    @abstractmethod
    def propagator(self, duration: float) -> Propagator:
        """The map that evolves a state for this time."""

    def velocity(self, block: Block) -> Block:
        """dx/dt = −i H x."""
        first, *others = (apply(term, block) for term in self.terms)
        return -1j * sum(others, first)

    def advance(self, block: Block, duration: float) -> Block:
        """The evolved block. It may be `block` itself, changed."""
        return self.propagator(duration)(block)

    def rewind(self, state: Block, costate: Block, duration: float) -> tuple[float, Block, Block]:
        """Re ⟨costate, −i H state⟩, and both as they were `duration` earlier. It may change its arguments."""
        slope = np.vdot(costate, self.velocity(state)).real
        undo = self.propagator(-duration)
        return float(slope), undo(state), undo(costate)


class EigenMode(UnitaryMode):
    """Diagonalized once, as the paper proposes in Eqs. (40) and (41)."""

    def __init__(self, hamiltonian: Operator) -> None:
        self.terms = [dense(hamiltonian)]
        self.energies, basis = np.linalg.eigh(self.terms[0])
        self.basis = basis.astype(complex)

    def propagator(self, duration: float) -> Propagator:
        phases = np.exp(-1j * duration * self.energies)
        return partial(np.matmul, (self.basis * phases) @ self.basis.conj().T)


class ExpmMode(UnitaryMode):
    """A fresh matrix exponential every time: what the paper's Table 5 measures against."""

    def __init__(self, hamiltonian: Operator) -> None:
        self.terms = [dense(hamiltonian)]

    def propagator(self, duration: float) -> Propagator:
        return partial(np.matmul, expm(-1j * duration * self.terms[0]))


def working_copy(block: Block) -> Block:
    """A copy with contiguous columns, for `advance`."""
    copy = aligned(*block.shape[::-1]).T
    copy[:] = block
    return copy
