"""A small system as its compiled chain needs it: plain matrices, in as few dimensions as its state reaches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcore._support.arrays import Array, Operator
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.decay.lindblad import OpenDynamics, OpenReading
from qcore.evolution.dynamics import Dynamics
from qcore.evolution.reachable import reachable_basis
from qcore.evolution.small.kernel import LANES, LINEAR, OVERLAP, QUADRATIC
from qcore.objectives import Objective
from qcore.operators import apply

_LARGEST_REDUCED = 4096  # the dimension up to which a state's symmetries are looked for
_REDUCTION_WORK = 2e5


@dataclass(frozen=True)
class SmallSystem:
    """dx/dt = (generators[0] + Σ_j u_j generators[1 + j]) x from the block `initial`, and how its objective is read.

    The generators of free phases follow those of the controls.
    """

    generators: Array
    initial: Array
    probe: Array
    kind: int
    power: float = 1.0
    has_decay: bool = False


def small_system(dynamics: Dynamics, largest: int) -> SmallSystem | None:
    """None if a state, or with decay a density matrix, needs more than `largest` entries."""
    if isinstance(dynamics, ClosedDynamics):
        return _closed_system(dynamics.objective, dynamics.operators, dynamics.duration, largest)
    if isinstance(dynamics, OpenDynamics) and len(dynamics.initial) <= largest:
        return _open_system(dynamics.terms, dynamics.reading)
    return None


def _closed_system(
    objective: Objective, operators: Sequence[Operator], duration: float, largest: int
) -> SmallSystem | None:
    """The Schrödinger equation in the space that its state can reach. None if that is large, or the goal unknown."""
    reading = objective.reading()
    if not reading.exists:
        return None
    if objective.phases is not None:
        # Undoing an angle is evolving under minus its generator.
        turns = objective.phases.space.state_frequencies()[:, None]
        operators = [*operators, *(objective.phases.basis * -turns) @ objective.phases.basis.conj().T]
    basis = _reduced_basis(objective.initial, operators, duration, largest)
    if basis is None:
        return None
    if reading.probe is not None:
        form = (basis.T @ reading.probe.conj(), OVERLAP, reading.power)
    elif reading.loss is not None:
        losses, eigenvectors = np.linalg.eigh(basis.conj().T @ reading.loss(basis))
        basis = basis @ eigenvectors
        form = (np.tile(losses[:, None], objective.initial.shape[1]), QUADRATIC, 1.0)
    generators = np.array([-1j * basis.conj().T @ apply(operator, basis) for operator in operators])
    return SmallSystem(generators, basis.conj().T @ objective.initial, *form)


def _open_system(liouvillians: Array, reading: OpenReading) -> SmallSystem:
    """The Lindblad equation, whose objective is 1 − q with q = ⟨probe, x⟩, or for a gate 1 − √q."""
    if reading.is_gate:
        return SmallSystem(liouvillians, reading.initial, reading.probe, OVERLAP, reading.power, has_decay=True)
    trace = np.eye(round(len(reading.initial) ** 0.5)).reshape(-1, 1)
    return SmallSystem(liouvillians, reading.initial, trace - reading.probe, LINEAR, has_decay=True)


def _reduced_basis(initial: Array, operators: Sequence[Operator], duration: float, largest: int) -> Array | None:
    """Orthonormal columns whose span the state never leaves, if they are few. Symmetries often make them far fewer."""
    size, columns = initial.shape
    if columns == 1 and LANES < size <= _LARGEST_REDUCED:
        blocks = reachable_basis(operators, initial, duration, _REDUCTION_WORK)
        if blocks is not None and len(blocks) <= largest:
            return np.ascontiguousarray(blocks[:, :, 0].T, complex)
    return np.eye(size, dtype=complex) if size <= largest else None
