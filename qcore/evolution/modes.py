"""A mode is the Hamiltonian of one on/off pattern, prepared so that it evolves a block for any time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import expm

from ..arrays import Block, Operator, apply, dense, is_diagonal
from .paulis import commuting_paulis, rotate
from .series import Series, spectral_bounds

Propagator = Callable[[Block], Block]


class Mode(ABC):
    hamiltonian: Operator

    @abstractmethod
    def propagator(self, duration: float) -> Propagator:
        """The map x ↦ exp(−i H duration) x."""

    def velocity(self, block: Block) -> Block:
        return -1j * apply(self.hamiltonian, block)


class EigenMode(Mode):
    """Diagonalized once, as the paper proposes."""

    def __init__(self, hamiltonian: Operator) -> None:
        self.hamiltonian = dense(hamiltonian)
        self.energies, basis = np.linalg.eigh(self.hamiltonian)
        self.basis = basis.astype(complex)

    def propagator(self, duration: float) -> Propagator:
        return partial(np.matmul, (self.basis * np.exp(-1j * duration * self.energies)) @ self.basis.conj().T)


class ExpmMode(Mode):
    """A fresh matrix exponential every time: what the paper's Table 5 measures against."""

    def __init__(self, hamiltonian: Operator) -> None:
        self.hamiltonian = dense(hamiltonian)

    def propagator(self, duration: float) -> Propagator:
        return partial(np.matmul, expm(-1j * duration * self.hamiltonian))


class SparseMode(Mode):
    """Never dense: phases if diagonal, rotations if a commuting Pauli sum, else a series."""

    def __init__(self, hamiltonian: Operator) -> None:
        self.hamiltonian = hamiltonian
        self._diagonal = hamiltonian.diagonal().real[:, None] if is_diagonal(hamiltonian) else None
        self._paulis = commuting_paulis(hamiltonian) if self._diagonal is None else None
        if self._diagonal is None and self._paulis is None:
            self._series = Series([hamiltonian], np.array([spectral_bounds(hamiltonian)]))

    def propagator(self, duration: float) -> Propagator:
        if self._diagonal is not None:
            return partial(np.multiply, np.exp(-1j * duration * self._diagonal))
        if self._paulis is not None:
            return partial(rotate, self._paulis, duration)
        return partial(self._series.propagate, np.ones((1, 1)), np.array([duration]))
