"""The chain for dense operators. It stays in the eigenbases, so that a segment costs one product.

The kernels hold blocks transposed, so that the tangents of all earlier segments form one matrix.
"""

import numpy as np

from qcore._support.arrays import Array, Block
from qcore._support.kernels import kernel
from qcore.evolution.chains import ClosedChain, as_real_rows, require_hessian_memory, without
from qcore.objectives import Objective


def prefers_frames(segments: int, size: int, width: int) -> bool:
    """Whether evolving a whole basis is cheaper than evolving a tangent for each segment."""
    return segments * width >= 4 * size or size <= 4


class EigenChain(ClosedChain):
    """`overlaps[s]` leads from the basis of segment s − 1 to that of s; the first and last touch the standard basis.

    `frame` is a transposed unitary. For an objective with a residual, its first rows are the initial columns.
    """

    def __init__(self, objective: Objective, energies: Array, overlaps: Array, frame: Array) -> None:
        self.objective = objective
        self._energies = energies
        self._overlaps = overlaps
        self._frame = frame
        self._initial = objective.initial.T.copy()

    def final(self, durations: Array) -> Block:
        return self._forward(self._initial, durations)[0]

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        final, states, phases = self._forward(self._initial, durations)
        value, costate = self.objective.value_and_costate(final)
        return value, _backward(self._energies, self._overlaps, states, phases, costate.conj().T.copy())[0]

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        require_hessian_memory(len(durations), 6 * self._frame.nbytes)
        if prefers_frames(len(durations), *self.objective.initial.shape):
            return self._derivatives_by_frames(durations)
        final, states, phases = self._forward(self._initial, durations)
        value, costate = self.objective.value_and_costate(final)
        gradient, readers = _backward(self._energies, self._overlaps, states, phases, costate.conj().T.copy())
        hessian, tangents = _second_order(self._energies, self._overlaps, states, phases, readers)
        return value, gradient, hessian + self.objective.curvature(final, tangents.transpose(0, 2, 1))

    def linearize(self, durations: Array) -> tuple[float, Array, Array]:
        require_hessian_memory(len(durations), 6 * self._frame.nbytes)
        width = len(self._initial)
        total, states, _ = self._forward(self._frame, durations)
        goal, free = self.objective.nearest(total[:, :width])
        wanted = _packed(1j * (total.conj().T @ np.concatenate([goal[None], free])))
        jacobian = _packed(_pulled_back(self._energies, states, width))
        return self.objective.value(total[:, :width]), *without(wanted[1:], wanted[0], jacobian)

    def _derivatives_by_frames(self, durations: Array) -> tuple[float, Array, Array]:
        """With K_s = U_s† H_s U_s, the derivatives of U are −i U K_s and −U K_s K_t, so the Hessian is one product."""
        count, size = self._energies.shape
        total, states, _ = self._forward(self._frame, durations)
        start = self._frame.conj() @ self.objective.initial
        final = total @ start
        value, costate = self.objective.value_and_costate(final)
        generators, end = _pulled_back(self._energies, states, size).reshape(-1, size), total.conj().T @ costate
        moved, read = (generators @ start).reshape(count, size, -1), (generators @ end).reshape(count, -1)
        hessian = read.view(float) @ as_real_rows(moved).T
        _mirror_negated(hessian)
        tangents = (moved.transpose(0, 2, 1).reshape(-1, size) @ (-1j * total.T)).reshape(count, -1, size)
        hessian += self.objective.curvature(final, tangents.transpose(0, 2, 1))
        return value, (moved.reshape(count, -1) @ end.conj().ravel()).imag, hessian

    def _forward(self, start: Array, durations: Array) -> tuple[Block, Array, Array]:
        if len(durations) != len(self._energies):  # the kernels check no bounds
            raise ValueError(f"durations must have {len(self._energies)} entries, but has {len(durations)}.")
        states = np.empty((len(durations) + 1, *start.shape), complex)
        phases = _forward(self._energies, self._overlaps, start, np.array(durations, float), states)
        return states[-1].T.copy(), states[:-1], phases


def _packed(blocks: Array) -> Array:
    """Real rows for d × m blocks, of which the top m × m counts only with its Hermitian part. Lengths are kept."""
    rows = np.empty((len(blocks), (2 * blocks.shape[1] - blocks.shape[2]) * blocks.shape[2]))
    _pack(np.ascontiguousarray(blocks), rows)
    return rows


@kernel(fastmath=True)
def _pack(blocks: Array, rows: Array) -> None:
    count, size, width = blocks.shape
    for s in range(count):
        for i in range(size):
            for m in range(width):
                entry = blocks[s, i, m]
                if i < width:
                    other = blocks[s, m, i]
                    rows[s, i * width + m] = (entry.real + other.real + entry.imag - other.imag) / 2
                else:
                    rows[s, i * width + m], rows[s, (size + i - width) * width + m] = entry.real, entry.imag


@kernel(fastmath=True)
def _forward(energies: Array, overlaps: Array, initial: Array, durations: Array, states: Array) -> Array:
    """Write the block after each segment, and last the final one. Returns the segments' phases."""
    count, size = energies.shape
    phases = np.empty((count, size), np.complex128)
    for s in range(count + 1):
        np.dot(states[s - 1] if s else initial, overlaps[s], states[s])
        if s < count:
            for i in range(size):
                angle = energies[s, i] * durations[s]
                phases[s, i] = complex(np.cos(angle), -np.sin(angle))
            _scale_columns(states[s], phases[s])
    return phases


@kernel(fastmath=True)
def _pulled_back(energies: Array, states: Array, width: int) -> Array:
    """The first `width` columns of each K_s, from the evolved frames."""
    count, size = energies.shape
    generators, weighted = np.empty((count, size, width), np.complex128), np.empty((size, width), np.complex128)
    for s in range(count):
        for i in range(size):
            for m in range(width):
                weighted[i, m] = energies[s, i] * states[s, m, i].conjugate()
        np.dot(states[s], weighted, generators[s])
    return np.conjugate(generators, generators)


@kernel()
def _mirror_negated(matrix: Array) -> None:
    for s in range(len(matrix)):
        for t in range(s + 1):
            matrix[s, t] = matrix[t, s] = -matrix[s, t]


@kernel(fastmath=True)
def _backward(energies: Array, overlaps: Array, states: Array, phases: Array, conjugate: Array) -> tuple[Array, Array]:
    """The gradient, and per segment the block R with Re Σ R ∘ x = Re ⟨costate there, −i H x⟩. Uses up `conjugate`."""
    count, width, size = states.shape
    gradient, readers = np.zeros(count), np.empty_like(states)
    for s in range(count - 1, -1, -1):
        np.dot(conjugate, overlaps[s + 1].T, readers[s])
        for m in range(width):
            for i in range(size):
                conjugate[m, i] = readers[s, m, i] * phases[s, i]
                readers[s, m, i] *= -1j * energies[s, i]
                gradient[s] += (readers[s, m, i] * states[s, m, i]).real
    return gradient, readers


@kernel(fastmath=True)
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


@kernel(fastmath=True, inline="always")
def _scale_columns(matrix: Array, factors: Array) -> None:
    for row in range(len(matrix)):
        for i in range(len(factors)):
            matrix[row, i] *= factors[i]
