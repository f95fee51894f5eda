"""The objective of a fixed sequence of modes as a function of its durations, with exact derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array, Block
from qcore._support.interrupts import poll
from qcore.evolution.modes import UnitaryMode, working_copy
from qcore.objectives import Objective


class Chain(ABC):
    """F(τ), the objective after segments of the durations τ."""

    @abstractmethod
    def value(self, durations: Array) -> float:
        """F(τ)."""

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        """F(τ), and ∂F/∂τ_s for each segment."""
        return self.derivatives(durations)[:2]

    @abstractmethod
    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the exact Hessian."""

    def values(self, table: Array) -> Array:
        """F for each row of durations."""
        return np.array([self.value(durations) for durations in table])

    def linearize(self, durations: Array) -> tuple[float, Array, Array]:
        """The value, a residual r and a matrix J, such that a change δ reaches the goal if δ J = r, to first order.

        Only the chains of a dynamics with `constraint_count` have it.
        """
        raise TypeError(f"{type(self).__name__} has no residual.")


class ClosedChain(Chain):
    """The chain of a closed system, whose objective reads the final block."""

    objective: Objective

    @abstractmethod
    def final(self, durations: Array) -> Block:
        """The block after all segments."""

    def value(self, durations: Array) -> float:
        return self.objective.value(self.final(durations))


class ModeChain(ClosedChain):
    """Asks each mode in turn. Evolution is reversible, so a gradient holds only the state and the costate."""

    def __init__(self, objective: Objective, modes: Sequence[UnitaryMode]) -> None:
        self.objective = objective
        self._modes = modes

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        state = self.final(durations)
        value, costate = self.objective.value_and_costate(state)
        gradient = np.empty(len(durations))
        # Backwards through the segments: ∂F/∂τ_s = Re ⟨λ_s, −i H_s x_s⟩, the paper's Eqs. (37) and (39).
        for s in reversed(range(len(durations))):
            poll()
            gradient[s], state, costate = self._modes[s].rewind(state, costate, durations[s])
        return value, gradient

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        require_hessian_memory(len(durations), 5 * self.objective.initial.nbytes)
        final = self.final(durations)
        value, costate = self.objective.value_and_costate(final)
        # Re ⟨readers[s], x⟩ = Re ⟨costate after s, −i H_s x⟩.
        readers = np.empty((len(durations), *final.shape), complex)
        for s in reversed(range(len(durations))):
            readers[s] = -self._modes[s].velocity(costate)
            costate = self._modes[s].advance(costate, -durations[s])
        gradient = np.empty(len(durations))
        hessian = np.empty((len(durations), len(durations)))
        state = working_copy(self.objective.initial)
        tangents = np.empty_like(readers)
        for s, mode in enumerate(self._modes):
            state = _extend(tangents, s, mode, durations[s], state)
            gradient[s] = np.vdot(readers[s], state).real
            hessian[s, : s + 1] = hessian[: s + 1, s] = as_real_rows(tangents[: s + 1]) @ as_real_rows(readers)[s]
        return value, gradient, hessian + self.objective.curvature(final, tangents)

    def linearize(self, durations: Array) -> tuple[float, Array, Array]:
        require_hessian_memory(len(durations), 4 * self.objective.initial.nbytes)
        state = working_copy(self.objective.initial)
        tangents = np.empty((len(durations), *state.shape), complex)
        for s, mode in enumerate(self._modes):
            state = _extend(tangents, s, mode, durations[s], state)
        goal, free = self.objective.nearest(state)
        residual = as_real_rows((goal - state)[None])[0]
        return self.objective.value(state), *without(as_real_rows(free), residual, as_real_rows(tangents))

    def final(self, durations: Array) -> Block:
        block = working_copy(self.objective.initial)
        for mode, duration in zip(self._modes, durations, strict=True):
            poll()
            block = mode.advance(block, duration)
        return block


def require_hessian_memory(segments: int, bytes_each: float) -> None:
    capacity.require_memory(f"A Hessian over {segments:,} segments", segments * (48 * segments + bytes_each))


def as_real_rows(blocks: Array) -> Array:
    return np.ascontiguousarray(blocks).reshape(len(blocks), -1).view(float)


def without(free: Array, residual: Array, jacobian: Array) -> tuple[Array, Array]:
    """Both without their parts along the rows of `free`, in which the goal may move."""
    if len(free) == 1:  # only the global phase, as is usual
        directions = free / (np.linalg.norm(free) or 1.0)
    else:
        _, sizes, directions = np.linalg.svd(free, full_matrices=False)
        directions = directions[sizes > 1e-8 * sizes[0]]
    jacobian -= (jacobian @ directions.T) @ directions
    return residual - (directions @ residual) @ directions, jacobian


def _extend(tangents: Array, s: int, mode: UnitaryMode, duration: float, state: Block) -> Block:
    """Take the state and the tangents ∂x / ∂τ_t through segment s, which adds its own."""
    poll()
    for t in range(s):
        tangents[t] = mode.advance(tangents[t], duration)
    state = mode.advance(state, duration)
    tangents[s] = mode.velocity(state)
    return state
