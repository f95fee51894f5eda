"""A mode is the Hamiltonian of one on/off pattern, prepared so that it evolves a block for any time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import expm

from .. import spectra
from ..arrays import Block, Operator, apply, combine, dense, is_diagonal
from ..pauli import PauliOperator
from .diagonal import Phases
from .packs import aligned
from .paulis import commuting_paulis
from .rotations import Rotations
from .strings import series_of

Propagator = Callable[[Any], Any]
_NO_COSTATE = np.empty(0, complex)


class Mode(ABC):
    @abstractmethod
    def propagator(self, duration: float) -> Propagator:
        """The map that evolves a state for this time."""


class UnitaryMode(Mode):
    terms: Sequence[Operator]  # their sum is H

    def velocity(self, block: Block) -> Block:
        return -1j * sum((apply(term, block) for term in self.terms[1:]), apply(self.terms[0], block))

    def advance(self, block: Block, duration: float) -> Block:
        """The evolved block. It may be `block` itself, changed."""
        return self.propagator(duration)(block)

    def rewind(self, state: Block, costate: Block, duration: float) -> tuple[float, Block, Block]:
        """Re ⟨costate, −i H state⟩, and both as they were `duration` earlier. It may change its arguments."""
        slope, undo = np.vdot(costate, self.velocity(state)).real, self.propagator(-duration)
        return float(slope), undo(state), undo(costate)


class EigenMode(UnitaryMode):
    """Diagonalized once, as the paper proposes."""

    def __init__(self, hamiltonian: Operator) -> None:
        self.terms = [dense(hamiltonian)]
        self.energies, basis = np.linalg.eigh(self.terms[0])
        self.basis = basis.astype(complex)

    def propagator(self, duration: float) -> Propagator:
        return partial(np.matmul, (self.basis * np.exp(-1j * duration * self.energies)) @ self.basis.conj().T)


class ExpmMode(UnitaryMode):
    """A fresh matrix exponential every time: what the paper's Table 5 measures against."""

    def __init__(self, hamiltonian: Operator) -> None:
        self.terms = [dense(hamiltonian)]

    def propagator(self, duration: float) -> Propagator:
        return partial(np.matmul, expm(-1j * duration * self.terms[0]))


class SeriesMode(UnitaryMode):
    """Any sparse terms, by a Chebyshev series."""

    def __init__(self, terms: Sequence[Operator]) -> None:
        self.terms, self._series = terms, series_of(terms, np.array([spectra.bounds(term) for term in terms]))

    def propagator(self, duration: float) -> Propagator:
        return partial(self._series.propagate, np.ones((1, len(self.terms))), np.array([duration]))


class CommutingMode(UnitaryMode):
    """A sum of parts that commute, each of which turns a state in place."""

    def __init__(self, hamiltonian: Operator, parts: Sequence[Phases | Rotations]) -> None:
        self.terms, self._parts = [hamiltonian], parts

    def propagator(self, duration: float) -> Propagator:
        return lambda block: self.advance(working_copy(block), duration)

    def advance(self, block: Block, duration: float) -> Block:
        block = np.asfortranarray(block)
        for state in block.T:
            for part in self._parts:
                part.turn(duration, state, _NO_COSTATE)
        return block

    def rewind(self, state: Block, costate: Block, duration: float) -> tuple[float, Block, Block]:
        state, costate = np.asfortranarray(state), np.asfortranarray(costate)
        columns = zip(state.T, costate.T, strict=True)
        return sum(part.turn(-duration, x, y) for x, y in columns for part in self._parts), state, costate


def sparse_mode(terms: Sequence[Operator]) -> UnitaryMode:
    """Never dense: phases if diagonal, rotations if a commuting Pauli sum, else a series."""
    if len({isinstance(term, PauliOperator) for term in terms}) > 1:  # their sum would be a matrix
        return SeriesMode(terms)
    hamiltonian = combine([1] * len(terms), terms)
    if not isinstance(hamiltonian, PauliOperator):
        if is_diagonal(hamiltonian):
            return CommutingMode(hamiltonian, [Phases(hamiltonian.diagonal().real)])
        if (paulis := commuting_paulis(hamiltonian)) is None:
            return SeriesMode([hamiltonian])
        hamiltonian = PauliOperator.of(paulis, hamiltonian.shape[0])
    if not hamiltonian.terms.commute():
        return SeriesMode([hamiltonian])
    phases = [] if hamiltonian.levels is None else [Phases(hamiltonian.levels)]
    return CommutingMode(hamiltonian, [*phases, Rotations(hamiltonian.flipping, hamiltonian.shape[0])])


def working_copy(block: Block) -> Block:
    """A copy with contiguous columns, for `advance`."""
    copy = aligned(*block.shape[::-1]).T
    copy[:] = block
    return copy
