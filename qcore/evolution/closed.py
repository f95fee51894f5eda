"""The Schrödinger equation for operators that are held as full matrices, as all of the paper's are."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array, Block, Operator
from qcore._support.interrupts import poll
from qcore.evolution.chains import ClosedChain, ModeChain
from qcore.evolution.dynamics import Dynamics, Lookahead, Route, Sizes, with_drift
from qcore.evolution.fast.eigen import EigenChain
from qcore.evolution.fast.series import Expansion, Series
from qcore.evolution.lookahead import closed_lookahead
from qcore.evolution.modes import EigenMode, ExpmMode, Propagator, UnitaryMode, working_copy
from qcore.evolution.spectral import Spectral
from qcore.objectives import Objective
from qcore.operators import centred, combine, dense, eigenvalue_bounds, is_compact

_ALWAYS_DENSE = 64  # up to this dimension, eigenbases beat every sparse route
_LARGEST_DENSE_STATE = 256
_LARGE_OFFSET = 100  # widths of an operator's spectrum
_STANDARD_BASIS = b""  # the key of the basis before the first segment and after the last

# Measured microseconds, by which the faster of the two routes is chosen.
_SERIES_PER_PRODUCT = 1 / 2800
_SERIES_OVERHEAD_COLUMNS = 8
_SPECTRAL_PER_STEP = 8
_SPECTRAL_PER_ENTRY = 1 / 5
_SPECTRAL_PER_CUBE = 1 / 500


def suits_full_matrices(objective: Objective, operators: Sequence[Operator]) -> bool:
    """Whether the system is small, or evolves so many columns that a sparse route would gain nothing."""
    size, columns = objective.initial.shape
    largest = _ALWAYS_DENSE if any(map(is_compact, operators)) else _LARGEST_DENSE_STATE
    return size <= largest or 4 * columns > size


def is_better_dense(sizes: Sizes, segments: int) -> bool:
    """Whether a chain uses eigenbases. A sparse system's does if its tangents would fill a dense matrix anyway."""
    is_long = segments >= max(_ALWAYS_DENSE, sizes.dimension / 2)
    return sizes.is_dense or (sizes.dimension <= _LARGEST_DENSE_STATE and is_long)


class ClosedDynamics(Dynamics):
    """Evolution under H(u) = operators[0] + Σ_j u_j operators[j]. A state is a block of columns."""

    def __init__(self, objective: Objective, operators: Sequence[Operator], duration: float) -> None:
        self.objective = objective
        self.initial = objective.initial
        self.scale = objective.scale
        self.floor = objective.floor
        self.operators = self._stored(operators)
        with np.errstate(all="ignore"):
            super().__init__(np.array([eigenvalue_bounds(operator) for operator in self.operators]), duration)
        self.offsets = self._take_out_offsets()
        sizes, self.mode_bytes = self._measured()
        self.sizes = replace(sizes, has_free_phases=objective.phases is not None, goal_work=objective.work)
        size, columns = self.initial.shape
        if objective.is_distance:
            self.constraint_count = (2 * size - columns) * columns  # the real dimension of the orthonormal blocks
        self._modes: dict[bytes, UnitaryMode] = {}
        self._overlaps: dict[tuple[bytes, bytes], Array] = {}

    @property
    def is_dense(self) -> bool:
        return self.sizes.is_dense

    def hamiltonian(self, values: Array) -> Operator:
        """H for one row of values."""
        return combine([1, *values], self.operators)

    def mode(self, values: Array) -> UnitaryMode:
        """The evolution under one row of `values`, prepared for any duration."""
        return self._mode(np.asarray(values, float).tobytes())

    def propagator(self, values: Array, duration: float) -> Propagator:
        return self.mode(values).propagator(duration)

    def chain(self, values: Array, *, by_expm: bool = False) -> ClosedChain:
        if by_expm:
            capacity.require_memory("The expm route", 16 * self.sizes.dimension**2 * (len(values) + 8))
            return ModeChain(self.objective, [ExpmMode(self.hamiltonian(row)) for row in values])
        return self._chain([row.tobytes() for row in np.asarray(values, float)])

    def propagate(self, values: Array, durations: Array, state: Block) -> Block:
        """A negative duration undoes a step."""
        if self.offsets.any():
            state = state * np.exp(-1j * durations @ with_drift(values) @ self.offsets)
        if ((values == 0) | (values == 1)).all():  # few patterns, each of which is worth preparing
            state = working_copy(state)
            for row, duration in zip(values, durations, strict=True):
                poll()
                state = self.mode(row).advance(state, duration)
            return np.ascontiguousarray(state)
        weights = with_drift(values)
        return self._route(weights, durations, state.shape[1]).propagate(weights, durations, state)

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        return self.gradient_of(self.objective, values, durations)

    def gradient_of(self, objective: Objective, values: Array, durations: Array) -> tuple[float, Array]:
        """`value_and_gradient` for any objective that has the same start."""
        weights = with_drift(values)
        route = self._route(weights, durations, self.sizes.columns)
        value, slopes = route.value_and_gradient(weights, durations, objective)
        return value, slopes[:, 1:]

    def value_of(self, state: Block) -> float:
        return self.objective.value(state)

    def populations(self, state: Block, column: int) -> Array:
        if self.objective.is_mixed:
            return (np.abs(state) ** 2).sum(axis=1)
        return np.abs(state[:, column]) ** 2

    def shown(self, state: Block) -> Array:
        return state @ state.conj().T if self.objective.is_mixed else state

    def details(self, state: Block) -> dict[str, object]:
        return self.objective.details(state)

    def lookahead(self, values: Array, durations: Array) -> Lookahead:
        return closed_lookahead(self, self.objective, values, durations)

    def least(self, exclusive: bool, work: float) -> float:
        from qcore.evolution.reachable import reachable_basis  # only the search asks

        drift, first, *others = self.operators
        operators = self.operators
        if exclusive:  # these span the same Hamiltonians, and a large drift hides no difference of the controls
            operators = [combine([1, 1], [drift, first]), *(combine([1, -1], [other, first]) for other in others)]
        basis = reachable_basis(operators, self.initial, self.duration, work)
        return 0.0 if basis is None else self.objective.least_within(basis)

    @cached_property
    def series(self) -> Expansion:
        """The route that needs only products with the operators."""
        return Series(self.operators, self.bounds)

    def _take_out_offsets(self) -> Array:
        """A large multiple of the identity only turns the global phase, but would swamp the digits of all else."""
        offsets = np.zeros(len(self.operators))
        for j, (lowest, highest) in enumerate(self.bounds):
            is_large = abs(lowest) > _LARGE_OFFSET * (highest - lowest)
            if is_large and self.objective.reading().exists:  # its closed forms ignore that phase
                offsets[j], self.operators[j] = centred(self.operators[j])
                self.bounds[j] = eigenvalue_bounds(self.operators[j])
        return offsets

    # What follows depends on how the operators are stored, and is replaced in `pauli.dynamics`.

    def _stored(self, operators: Sequence[Operator]) -> list[Operator]:
        size = len(self.initial)
        what = f"{len(operators)} dense operators of dimension {size:,}"
        capacity.require_memory(what, 32 * len(operators) * size**2)
        return [dense(operator) for operator in operators]

    def _measured(self) -> tuple[Sizes, int]:
        """The sizes, and the bytes of a mode."""
        size, columns = self.initial.shape
        entries = sum(int(np.count_nonzero(operator)) for operator in self.operators)
        return Sizes(size, columns, is_dense=True, entries=entries), 32 * size**2

    def _prepare_mode(self, values: Array) -> UnitaryMode:
        return EigenMode(self.hamiltonian(values))

    def _chain(self, keys: list[bytes]) -> ClosedChain:
        capacity.require_memory(f"Evolving {len(keys):,} segments", 64 * self.sizes.dimension**2 * len(keys))
        energies = np.array([self._eigenmode(key).energies for key in keys])
        overlaps = np.array([self._overlap(pair) for pair in pairwise([_STANDARD_BASIS, *keys, _STANDARD_BASIS])])
        return EigenChain(self.objective, energies, overlaps, self._frame)

    def _route(self, weights: Array, durations: Array, columns: int) -> Route:
        size = self.sizes.dimension
        products = self.series.products(weights, durations) * (columns + _SERIES_OVERHEAD_COLUMNS)
        per_step = _SPECTRAL_PER_STEP + _SPECTRAL_PER_ENTRY * size**2 + _SPECTRAL_PER_CUBE * size**3
        if _SERIES_PER_PRODUCT * products <= len(durations) * per_step:
            return self.series
        return self._spectral

    # Modes and their overlaps are kept, under the bytes of their values.

    def _mode(self, key: bytes) -> UnitaryMode:
        return self._remember(self._modes, key, lambda: self._prepare_mode(np.frombuffer(key)))

    def _eigenmode(self, key: bytes) -> EigenMode:
        return cast(EigenMode, self._mode(key))

    def _overlap(self, pair: tuple[bytes, bytes]) -> Array:
        """The change from one segment's eigenbasis to that of the next."""
        before, after = pair
        return self._remember(self._overlaps, pair, lambda: self._basis(before).T @ self._basis(after).conj())

    def _basis(self, key: bytes) -> Array:
        return np.eye(self.sizes.dimension) if key == _STANDARD_BASIS else self._eigenmode(key).basis

    @cached_property
    def _spectral(self) -> Spectral:
        return Spectral(self.operators)

    @cached_property
    def _frame(self) -> Array:
        """A transposed unitary whose first rows are the initial columns."""
        basis, triangle = np.linalg.qr(self.initial, mode="complete")
        basis[:, : self.sizes.columns] *= np.where(triangle.diagonal().real < 0, -1, 1)
        return basis.T.copy()
