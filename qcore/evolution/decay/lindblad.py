"""The Lindblad equation. A Hermitian ρ is held as the real vector Re ρ + Im ρ, in which lengths are kept.

A Liouvillian need not be diagonalizable, and cannot be run backwards. So each step has an exponential of its own,
and a gradient stores the states.
"""

from collections.abc import Iterator

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array, Block
from qcore._support.interrupts import poll
from qcore.evolution.chains import Chain, require_hessian_memory
from qcore.evolution.decay.exponentials import derivatives, exponentials
from qcore.evolution.dynamics import Dynamics, Lookahead, Sizes, with_drift
from qcore.objectives import Objective, clipped
from qcore.operators import dense, eigenvalue_bounds
from qcore.problem import Problem

_BATCH = 2**12  # matrix entries that are exponentiated together, and stay in the cache


class OpenReading:
    """An objective as a function of q = ⟨probe, state⟩: 1 − q, or for a gate 1 − √q, q being the process fidelity."""

    def __init__(self, objective: Objective) -> None:
        start = objective.initial
        probe, power, loss = objective.reading()
        if objective.phases is not None:
            raise ValueError("free_phases do not work with collapse. Find the phases without decay, and fix them.")
        if objective.local:
            raise ValueError(
                "up_to_local does not work with collapse, since its closed form needs a unitary. Solve without decay, "
                "and then fix the local_gates in the target."
            )
        if objective.has_own_value or not objective.reading().exists:
            raise ValueError(
                f"collapse needs the value of a Gate, Energy or StateTransfer, but {type(objective).__name__} has one "
                "of its own, which says nothing of a density matrix. Leave out collapse, or use a built-in goal."
            )
        self.is_gate = loss is None
        self.power = power / 2 if self.is_gate else 1.0
        if loss is not None:
            identity = np.eye(len(start), dtype=complex)
            self.initial = real_column(start @ start.conj().T)
            self.probe = real_column(identity - loss(identity))
        elif probe is not None:
            self.initial = _real_map(_both_sides(start))
            self.probe = _real_map(_both_sides(probe))

    def __call__(self, probe: Array, state: Array) -> tuple[float, float, float]:
        """The objective, and its first and second derivative in q."""
        q = float(np.vdot(probe, state))
        if self.power == 1:
            return clipped(1 - q), -1.0, 0.0
        root = np.sqrt(np.maximum(q, 1e-30))
        return clipped(1 - root), -0.5 / root, 0.25 / root**3


class OpenChain(Chain):
    def __init__(self, reading: OpenReading, liouvillians: Array) -> None:
        self._reading = reading
        self._liouvillians = liouvillians

    def value(self, durations: Array) -> float:
        return self._reading(self._reading.probe, _sweep(self._maps(durations), self._reading.initial)[-1])[0]

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        (value, slope, _), changes, *_ = self._first_order(self._maps(durations))
        return value, slope * changes

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        count = len(durations)
        require_hessian_memory(count, 6 * self._reading.initial.nbytes)
        maps = self._maps(durations)
        (value, slope, bend), changes, tangents, costates = self._first_order(maps)
        readers = (self._liouvillians.mT @ costates).reshape(count, -1)
        hessian = np.empty((count, count))
        for s in range(count):
            tangents[:s] = maps[s] @ tangents[:s]
            hessian[s, : s + 1] = hessian[: s + 1, s] = tangents[: s + 1].reshape(s + 1, -1) @ readers[s]
        return value, slope * changes, slope * hessian + bend * np.outer(changes, changes)

    def _maps(self, durations: Array) -> Array:
        return _exponentials(self._liouvillians * np.asarray(durations)[:, None, None])

    def _first_order(self, maps: Array) -> tuple[tuple[float, float, float], Array, Array, Array]:
        """The reading, the derivatives of q, and the velocity and the costate after each segment."""
        states = _sweep(maps, self._reading.initial)[1:]
        costates = _costates(maps, self._reading.probe)
        velocities = self._liouvillians @ states
        return self._reading(costates[-1], states[-1]), (costates * velocities).sum(axis=(1, 2)), velocities, costates


class OpenDynamics(Dynamics):
    def __init__(self, problem: Problem) -> None:
        operators = [dense(h) for h in problem.generators]
        self._size = problem.dimension
        self.mode_bytes = 8 * self._size**4
        one = np.eye(self._size)
        capacity.require_memory(f"{len(operators)} Liouvillians", (len(operators) + 30) * self.mode_bytes)
        with np.errstate(all="ignore"):
            loss = np.sum([c.conj().T @ c for c in problem.collapse], axis=0) / 2
            bounds = np.array([eigenvalue_bounds(operator) for operator in operators])
            super().__init__(bounds, problem.duration)
            # Decay turns no state, so it is no part of the rates. It does count for what a double can hold.
            self.bounds[0] += np.abs(loss).sum(axis=1).max() * np.array([-1, 1])
            self.require_resolvable(np.ones((1, len(operators) - 1)), np.array([problem.duration]))
        self.reading = OpenReading(problem.objective)
        self.initial = self.reading.initial
        self.scale = problem.objective.scale
        self.floor = problem.objective.floor
        self.sizes = Sizes(self._size, self.initial.shape[1], is_dense=True, has_decay=True)
        self.terms = np.array([_real_map(-1j * (np.kron(h, one) - np.kron(one, h.T))) for h in operators])
        self.terms[0] += _real_map(sum(map(_both_sides, problem.collapse)) - np.kron(loss, one) - np.kron(one, loss.T))

    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        return OpenChain(self.reading, self._liouvillians(values))

    def propagate(self, values: Array, durations: Array, state: Array) -> Array:
        for batch in _batches(len(durations), self._size**4):
            for step in exponentials(self._exponents(values[batch], durations[batch])):
                state = step @ state
        return state

    def value_of(self, state: Array) -> float:
        return self.reading(self.reading.probe, state)[0]

    def populations(self, state: Array, column: int) -> Array:
        return state[:: self._size + 1, column * (round(state.shape[1] ** 0.5) + 1)]

    def shown(self, state: Array) -> Array:
        """The density matrix, or for a gate the map from the inputs' density matrices, flattened by rows."""
        size = self._size
        rank = round(state.shape[1] ** 0.5)
        real = state.reshape(size, size, rank, rank)
        images = (1 + 1j) / 2 * real + (1 - 1j) / 2 * real.swapaxes(0, 1)
        images = (1 - 1j) / 2 * images + (1 + 1j) / 2 * images.swapaxes(2, 3)
        return images.reshape(state.shape if self.reading.is_gate else (size, size))

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        exponents = self._exponents(values, durations)
        maps = _exponentials(exponents)
        states = _sweep(maps, self.initial)
        costates = _costates(maps, self.reading.probe)
        value, slope, _ = self.reading(costates[-1], states[-1])
        slopes = np.empty(values.shape)
        controls = self.terms[1:].reshape(len(self.terms) - 1, -1).T
        for batch in _batches(len(durations), self._size**4):
            # One derivative serves all controls: ⟨λ, D exp(A)[E] x⟩ = ⟨D exp(Aᵀ)[λ xᵀ], E⟩.
            response = derivatives(exponents[batch].mT, costates[batch] @ states[:-1][batch].mT)
            slopes[batch] = response.reshape(len(response), -1) @ controls
        return value, slope * durations[:, None] * slopes

    def lookahead(self, values: Array, durations: Array) -> Lookahead:
        probes = _costates(_exponentials(self._exponents(values, durations)), self.reading.probe)
        return lambda step, candidates: np.array([self.reading(probes[step], state)[0] for state in candidates])

    def _liouvillians(self, values: Array) -> Array:
        capacity.require_memory(f"Evolving {len(values):,} steps with decay", 6 * len(values) * self.mode_bytes)
        return (with_drift(values) @ self.terms.reshape(len(self.terms), -1)).reshape(-1, *self.terms.shape[1:])

    def _exponents(self, values: Array, durations: Array) -> Array:
        return self._liouvillians(values) * durations[:, None, None]


def _batches(count: int, entries: int) -> Iterator[slice]:
    step = max(1, _BATCH // entries)
    for start in range(0, count, step):
        poll()
        yield slice(start, start + step)


def _exponentials(exponents: Array) -> Array:
    maps = np.empty_like(exponents)
    for batch in _batches(len(exponents), exponents[0].size):
        maps[batch] = exponentials(exponents[batch])
    return maps


def _sweep(maps: Array, start: Array) -> Array:
    """`start`, and what it is after each map."""
    states = np.empty((len(maps) + 1, *start.shape))
    states[0] = start
    for k, step in enumerate(maps):
        np.dot(step, states[k], out=states[k + 1])
    return states


def _costates(maps: Array, probe: Array) -> Array:
    return _sweep(maps[:0:-1].mT, probe)[::-1]


def real_column(matrix: Array) -> Array:
    """A Hermitian matrix in the form in which a state is held."""
    return (matrix.real + matrix.imag).reshape(-1, 1)


def _both_sides(x: Block) -> Array:
    """ρ ↦ x ρ x†, on matrices flattened by rows."""
    return np.kron(x, x.conj())


def _real_map(superoperator: Array) -> Array:
    """A map that keeps matrices Hermitian, as it acts on Re ρ + Im ρ."""
    size = round(superoperator.shape[1] ** 0.5)
    return superoperator.real + superoperator.imag[:, np.arange(size**2).reshape(size, size).T.ravel()]
