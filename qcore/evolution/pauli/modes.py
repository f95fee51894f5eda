"""Modes for states that are too large for an eigenbasis."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qcore._support.arrays import Block, Operator
from qcore.evolution.modes import Propagator, UnitaryMode, working_copy
from qcore.evolution.pauli.decomposition import commuting_paulis
from qcore.evolution.pauli.diagonal import Phases
from qcore.evolution.pauli.rotations import Rotations
from qcore.evolution.pauli.series import series_of
from qcore.operators import combine, eigenvalue_bounds, is_diagonal
from qcore.operators.pauli import PauliOperator

_NO_COSTATE = np.empty(0, complex)


class SeriesMode(UnitaryMode):
    """Any sparse terms, by a Chebyshev series."""

    def __init__(self, terms: Sequence[Operator]) -> None:
        self.terms = terms
        self._series = series_of(terms, np.array([eigenvalue_bounds(term) for term in terms]))

    def propagator(self, duration: float) -> Propagator:
        return partial(self._series.propagate, np.ones((1, len(self.terms))), np.array([duration]))


class CommutingMode(UnitaryMode):
    """A sum of parts that commute, each of which turns a state in place."""

    def __init__(self, hamiltonian: Operator, parts: Sequence[Phases | Rotations]) -> None:
        self.terms = [hamiltonian]
        self._parts = parts

    def propagator(self, duration: float) -> Propagator:
        return lambda block: self.advance(working_copy(block), duration)

    def advance(self, block: Block, duration: float) -> Block:
        block = np.asfortranarray(block)
        for state in block.T:
            for part in self._parts:
                part.turn(duration, state, _NO_COSTATE)
        return block

    def rewind(self, state: Block, costate: Block, duration: float) -> tuple[float, Block, Block]:
        state = np.asfortranarray(state)
        costate = np.asfortranarray(costate)
        slope = 0.0
        for state_column, costate_column in zip(state.T, costate.T, strict=True):
            for part in self._parts:
                slope += part.turn(-duration, state_column, costate_column)
        return slope, state, costate


def sparse_mode(terms: Sequence[Operator]) -> UnitaryMode:
    """Never dense: phases if diagonal, rotations if a commuting Pauli sum, else a series."""
    if len({isinstance(term, PauliOperator) for term in terms}) > 1:  # their sum would be a matrix
        return SeriesMode(terms)
    hamiltonian = combine([1] * len(terms), terms)
    if not isinstance(hamiltonian, PauliOperator) and is_diagonal(hamiltonian):
        return CommutingMode(hamiltonian, [Phases(hamiltonian.diagonal().real)])
    paulis = commuting_paulis(hamiltonian)
    if paulis is None:
        return SeriesMode([hamiltonian])
    if not isinstance(hamiltonian, PauliOperator):
        hamiltonian = PauliOperator(paulis, hamiltonian.shape[0])
    phases = [] if hamiltonian.levels is None else [Phases(hamiltonian.levels)]
    return CommutingMode(hamiltonian, [*phases, Rotations(hamiltonian.flipping, hamiltonian.shape[0])])
