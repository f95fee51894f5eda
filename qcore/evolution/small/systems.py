"""A small system as its compiled chain needs it: plain matrices, in as few dimensions as its state reaches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcore._support.arrays import Array, Operator
from qcore._support.native import LANES
from qcore._support.operators import apply
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.decay.lindblad import OpenDynamics
from qcore.evolution.dynamics import Dynamics
from qcore.evolution.reachable import reachable_basis
from qcore.evolution.small.kernel import LINEAR, OVERLAP, QUADRATIC
from qcore.objectives import Energy, Gate, Objective, StateTransfer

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
        return _open_system(dynamics.terms, dynamics.initial, dynamics.reading.probe, dynamics.reading.is_gate)
    return None


def _closed_system(
    objective: Objective, operators: Sequence[Operator], duration: float, largest: int
) -> SmallSystem | None:
    """The Schrödinger equation in the space that its state can reach. None if that is large, or the goal unknown."""
    if type(objective) not in (Gate, StateTransfer, Energy):
        return None
    if objective.phases is not None:
        # Undoing an angle is evolving under minus its generator.
        turns = objective.phases.space.state_frequencies()[:, None]
        operators = [*operators, *(objective.phases.basis * -turns) @ objective.phases.basis.conj().T]
    basis = _reduced_basis(objective.initial, operators, duration, largest)
    if basis is None:
        return None
    columns = objective.initial.shape[1]
    if isinstance(objective, Gate):
        reading = (basis.T @ objective.outputs.conj() / objective.rank, OVERLAP, 1.0)
    elif isinstance(objective, StateTransfer) and columns == 1:
        reading = (basis.T @ objective.target.conj(), OVERLAP, 2.0)
    else:
        losses, eigenvectors = np.linalg.eigh(_loss_within(objective, basis))
        basis = basis @ eigenvectors
        reading = (np.tile(losses[:, None], columns), QUADRATIC, 1.0)
    generators = np.array([-1j * basis.conj().T @ apply(operator, basis) for operator in operators])
    return SmallSystem(generators, basis.conj().T @ objective.initial, *reading)


def _open_system(liouvillians: Array, initial: Array, probe: Array, is_gate: bool) -> SmallSystem:
    """The Lindblad equation, whose objective is 1 − q with q = ⟨probe, x⟩, or for a gate 1 − √q."""
    if is_gate:
        return SmallSystem(liouvillians, initial, probe, OVERLAP, power=0.5, has_decay=True)
    trace = np.eye(round(len(initial) ** 0.5)).reshape(-1, 1)
    return SmallSystem(liouvillians, initial, trace - probe, LINEAR, has_decay=True)


def _reduced_basis(initial: Array, operators: Sequence[Operator], duration: float, largest: int) -> Array | None:
    """Orthonormal columns whose span the state never leaves, if they are few. Symmetries often make them far fewer."""
    size, columns = initial.shape
    if columns == 1 and LANES < size <= _LARGEST_REDUCED:
        blocks = reachable_basis(operators, initial, duration, _REDUCTION_WORK)
        if blocks is not None and len(blocks) <= largest:
            return np.ascontiguousarray(blocks[:, :, 0].T, complex)
    return np.eye(size, dtype=complex) if size <= largest else None


def _loss_within(objective: Objective, basis: Array) -> Array:
    """The matrix whose expectation value is the objective, in `basis`."""
    identity = np.eye(basis.shape[1])
    if isinstance(objective, StateTransfer):
        target = basis.conj().T @ objective.target
        return identity - target @ target.conj().T
    # An energy's costate is linear in the state, and is twice the image under the loss less the identity.
    return identity + basis.conj().T @ objective.value_and_costate(basis)[1] / 2
