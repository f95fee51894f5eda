"""GRAPE in plain NumPy: diagonalize every step. This route wins on dense operators and on very long steps.

With H_k = Q diag(E) Q†, a step is U_k = Q diag(exp(−i E Δt)) Q†. In that eigenbasis, its exact derivative along an
operator A is the entrywise product −i Δt (Q† A Q) ∘ D, with

    D_ab = exp(−i (E_a + E_b) Δt / 2) sinc((E_a − E_b) Δt / 2).
"""

from collections.abc import Sequence

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array, Block, Operator
from qcore.evolution.dynamics import Route
from qcore.objectives import Objective
from qcore.operators import apply, dense


class Spectral(Route):
    """The route through each step's eigenbasis, for the drift and the controls in `operators`."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self.operators = np.array([dense(operator) for operator in operators])

    def propagate(self, weights: Array, durations: Array, block: Block) -> Block:
        for row, duration in zip(weights, durations, strict=True):
            energies, basis = np.linalg.eigh(np.tensordot(row, self.operators, 1))
            phases = np.exp(-1j * duration * energies)[:, None]
            block = apply(basis, phases * apply(basis.conj().T, block))
        return block

    def value_and_gradient(self, weights: Array, durations: Array, objective: Objective) -> tuple[float, Array]:
        steps = len(durations)
        size = self.operators.shape[1]
        capacity.require_memory(f"A gradient over {steps:,} steps at dimension {size:,}", 9 * 16 * steps * size**2)
        energies, bases = np.linalg.eigh(np.tensordot(weights, self.operators, 1))
        bases = bases.astype(complex)
        inverses = bases.conj().mT
        angles = energies * durations[:, None]
        phases = np.exp(-1j * angles)[:, :, None]

        # 1. Forwards. Keep the state before each step, in that step's eigenbasis.
        states = np.empty((steps, *objective.initial.shape), complex)
        state = objective.initial
        for k in range(steps):
            states[k] = inverses[k] @ state
            state = bases[k] @ (phases[k] * states[k])

        # 2. The costate at the end.
        value, costate = objective.value_and_costate(state)

        # 3. Backwards. Keep the costate after each step, in that step's eigenbasis.
        costates = np.empty_like(states)
        for k in reversed(range(steps)):
            costates[k] = inverses[k] @ costate
            costate = bases[k] @ (phases[k].conj() * costates[k])

        # 4. The slopes. One response matrix for each step serves all operators.
        half_phases = np.exp(-0.5j * angles)
        gaps = angles[:, :, None] - angles[:, None, :]
        differences = np.sinc(gaps / (2 * np.pi)) * half_phases[:, :, None] * half_phases[:, None]
        responses = bases @ (differences * (states @ costates.conj().mT)) @ inverses
        slopes = responses.reshape(steps, -1) @ self.operators.conj().reshape(len(self.operators), -1).T
        return value, durations[:, None] * slopes.imag
