"""The objective of a fixed sequence of modes as a function of its durations, with exact derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numba import njit

from .. import limits
from ..arrays import Array, Block
from ..objectives import Objective
from .modes import Mode


class Chain(ABC):
    """F(τ) = objective(exp(−i H_S τ_S) ⋯ exp(−i H_1 τ_1) · initial)."""

    objective: Objective

    @abstractmethod
    def final(self, durations: Array) -> Block: ...

    @abstractmethod
    def value_and_gradient(self, durations: Array) -> tuple[float, Array]: ...

    @abstractmethod
    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the exact Hessian."""

    def value(self, durations: Array) -> float:
        return self.objective.value(self.final(durations))


class EigenChain(Chain):
    """Stays in the eigenbases, so that a segment costs one product.

    `overlaps[s]` leads from the basis of segment s − 1 to that of s; the first and last touch the standard basis.
    The kernels hold blocks transposed, so that the tangents of all earlier segments form one matrix.
    """

    def __init__(self, objective: Objective, energies: Array, overlaps: Array) -> None:
        self.objective, self._energies, self._overlaps = objective, energies, overlaps
        self._initial = objective.initial.T.copy()

    def final(self, durations: Array) -> Block:
        return self._forward(durations)[0]

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        final, states, phases = self._forward(durations)
        value, costate = self.objective.value_and_costate(final)
        return value, _backward(self._energies, self._overlaps, states, phases, costate)[0]

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        final, states, phases = self._forward(durations)
        value, costate = self.objective.value_and_costate(final)
        gradient, readers = _backward(self._energies, self._overlaps, states, phases, costate)
        hessian, tangents = _second_order(self._energies, self._overlaps, states, phases, readers)
        return value, gradient, hessian + self.objective.curvature(final, tangents.transpose(0, 2, 1))

    def _forward(self, durations: Array) -> tuple[Block, Array, Array]:
        if len(durations) != len(self._energies):  # the kernels check no bounds
            raise ValueError(f"durations must have {len(self._energies)} entries, but has {len(durations)}.")
        return _forward(self._energies, self._overlaps, self._initial, np.array(durations, float))


class ModeChain(Chain):
    """Asks each mode for its propagator in turn."""

    def __init__(self, objective: Objective, modes: Sequence[Mode]) -> None:
        self.objective, self._modes = objective, modes

    def final(self, durations: Array) -> Block:
        block = self.objective.initial
        for mode, duration in zip(self._modes, durations, strict=True):
            block = mode.propagator(duration)(block)
        return block

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        return self._first_order(durations)[:2]

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        count, (size, width) = len(durations), self.objective.initial.shape
        limits.require_memory(f"A Hessian over {count} segments", 8 * count * self.objective.initial.nbytes)
        value, gradient, final, velocities, costates = self._first_order(durations)
        hessian, tangents = np.empty((count, count)), velocities[0]
        for s, mode in enumerate(self._modes):
            if s:
                tangents = np.hstack([mode.propagator(durations[s])(tangents), velocities[s]])
            reader = -mode.velocity(costates[s]).conj()
            row = np.einsum("im,itm->t", reader, tangents.reshape(size, s + 1, width)).real
            hessian[s, : s + 1] = hessian[: s + 1, s] = row
        stacked = tangents.reshape(size, count, width).transpose(1, 0, 2)
        return value, gradient, hessian + self.objective.curvature(final, stacked)

    def _first_order(self, durations: Array) -> tuple[float, Array, Block, list[Block], list[Block]]:
        block, velocities = self.objective.initial, []
        limits.require_memory(f"A gradient over {len(durations):,} segments", 2 * len(durations) * block.nbytes)
        for mode, duration in zip(self._modes, durations, strict=True):
            block = mode.propagator(duration)(block)
            velocities.append(mode.velocity(block))
        value, costate = self.objective.value_and_costate(block)
        costates = [costate]
        for mode, duration in zip(self._modes[:0:-1], durations[:0:-1], strict=True):
            costates.append(mode.propagator(-duration)(costates[-1]))
        costates.reverse()
        gradient = np.array([np.vdot(*pair).real for pair in zip(costates, velocities, strict=True)])
        return value, gradient, block, velocities, costates


@njit(cache=True, fastmath=True)
def _forward(energies: Array, overlaps: Array, initial: Array, durations: Array) -> tuple[Block, Array, Array]:
    count, size = energies.shape
    states, phases = np.empty((count, len(initial), size), np.complex128), np.empty((count, size), np.complex128)
    for s in range(count):
        for i in range(size):
            angle = energies[s, i] * durations[s]
            phases[s, i] = complex(np.cos(angle), -np.sin(angle))
        np.dot(states[s - 1] if s else initial, overlaps[s], states[s])
        _scale_columns(states[s], phases[s])
    return np.dot(states[-1], overlaps[-1]).T.copy(), states, phases


@njit(cache=True, fastmath=True)
def _backward(energies: Array, overlaps: Array, states: Array, phases: Array, costate: Block) -> tuple[Array, Array]:
    """The gradient, and per segment the block R with Re Σ R ∘ x = Re ⟨costate there, −i H x⟩."""
    count, width, size = states.shape
    gradient, readers = np.zeros(count), np.empty_like(states)
    conjugate = costate.conj().T.copy()
    for s in range(count - 1, -1, -1):
        np.dot(conjugate, overlaps[s + 1].T, readers[s])
        for m in range(width):
            for i in range(size):
                conjugate[m, i] = readers[s, m, i] * phases[s, i]
                readers[s, m, i] *= -1j * energies[s, i]
                gradient[s] += (readers[s, m, i] * states[s, m, i]).real
    return gradient, readers


@njit(cache=True, fastmath=True)
def _second_order(
    energies: Array, overlaps: Array, states: Array, phases: Array, readers: Array
) -> tuple[Array, Array]:
    """Re ⟨costate, ∂²x / ∂τ_s ∂τ_t⟩, and the tangents ∂x / ∂τ_s of the final block."""
    count, width, size = states.shape
    hessian = np.empty((count, count))
    tangents, spare = np.empty((count * width, size), np.complex128), np.empty((count * width, size), np.complex128)
    for s in range(count):
        used = s * width
        if s:
            np.dot(spare[:used], overlaps[s], tangents[:used])
            _scale_columns(tangents[:used], phases[s])
        for m in range(width):
            for i in range(size):
                tangents[used + m, i] = -1j * energies[s, i] * states[s, m, i]
        row = np.dot(tangents[: used + width].reshape(s + 1, -1), readers[s].ravel())
        for t in range(s + 1):
            hessian[s, t] = hessian[t, s] = row[t].real
        tangents, spare = spare, tangents
    return hessian, np.dot(spare, overlaps[-1]).reshape(states.shape)


@njit(cache=True, fastmath=True, inline="always")
def _scale_columns(matrix: Array, factors: Array) -> None:
    for row in range(len(matrix)):
        for i in range(len(factors)):
            matrix[row, i] *= factors[i]
