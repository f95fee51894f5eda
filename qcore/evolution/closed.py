"""The Schrödinger equation. This picks the route and keeps what can be reused."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .. import limits, spectra
from ..arrays import Array, Block, Operator, combine, dense, is_zero
from ..objectives import Objective
from ..pauli import PauliOperator
from .chains import Chain, ModeChain
from .dynamics import Dynamics, Lookahead, with_drift
from .eigen import EigenChain, prefers_frames
from .lookahead import closed_lookahead
from .modes import EigenMode, ExpmMode, UnitaryMode, sparse_mode, working_copy
from .reachable import reachable_basis
from .series import Series
from .spectral import Spectral
from .strings import StringSeries, series_of

_ALWAYS_DENSE = 64  # up to this dimension, eigenbases beat every sparse route
_LARGEST_DENSE_STATE = 256


class ClosedDynamics(Dynamics):
    def __init__(self, objective: Objective, operators: Sequence[Operator], duration: float) -> None:
        self.objective, self.initial, self._duration = objective, objective.initial, duration
        size, width = self._size, self._width = self.initial.shape
        largest = _ALWAYS_DENSE if any(map(sparse.issparse, operators)) else _LARGEST_DENSE_STATE
        self.is_dense = size <= largest or 4 * width > size
        if self.is_dense:
            limits.require_memory(
                f"{len(operators)} dense operators of dimension {size:,}", 32 * len(operators) * size**2
            )
        self._operators = [
            dense(h) if self.is_dense else h if sparse.issparse(h) else sparse.csr_array(h) for h in operators
        ]
        with np.errstate(all="ignore"):
            super().__init__(np.array([spectra.bounds(operator) for operator in self._operators]), duration)
        self._strings = sum(len(h.flipping.flips) + 1 for h in self._operators if isinstance(h, PauliOperator))
        self._entries = sum(h.size for h in self._operators if not isinstance(h, PauliOperator))
        self.mode_bytes = 32 * size**2 if self.is_dense else 32 * self._entries + 8 * size
        self.conditions = (2 * size - width) * width if self.objective.is_distance else None
        self._modes: dict[bytes, Any] = {}
        self._overlaps: dict[tuple[bytes, bytes], Array] = {}

    def hamiltonian(self, values: Array) -> Operator:
        return combine([1, *values], self._operators)

    def mode(self, values: Array) -> UnitaryMode:
        return self._mode(np.asarray(values, float).tobytes())

    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        if by_expm:
            limits.require_memory("The expm route", 16 * self._size**2 * (len(values) + 8))
            return ModeChain(self.objective, [ExpmMode(self.hamiltonian(row)) for row in values])
        if self._is_long(len(values)):
            return self._densified.chain(values)
        keys = [row.tobytes() for row in np.asarray(values, float)]
        if not self.is_dense:
            limits.require_memory(f"{len(set(keys)):,} different segments", len(set(keys)) * self.mode_bytes)
            modes = {key: self._mode(key) for key in set(keys)}
            return ModeChain(self.objective, [modes[key] for key in keys])
        limits.require_memory(f"Evolving {len(keys):,} segments", 64 * self._size**2 * len(keys))
        overlaps = np.array([self._overlap(pair) for pair in pairwise([b"", *keys, b""])])
        return EigenChain(self.objective, np.array([self._mode(key).energies for key in keys]), overlaps, self._frame)

    def propagate(self, values: Array, durations: Array, state: Block) -> Block:
        """A negative duration undoes a step."""
        if ((values == 0) | (values == 1)).all():
            state = working_copy(state)
            for row, duration in zip(values, durations, strict=True):
                state = self.mode(row).advance(state, duration)
            return np.ascontiguousarray(state)
        weights = with_drift(values)
        return self._route(weights, durations, state.shape[1]).propagate(weights, durations, state)

    def value_of(self, state: Block) -> float:
        return self.objective.value(state)

    def populations(self, state: Block, column: int) -> Array:
        return (np.abs(state if self.objective.is_mixed else state[:, [column]]) ** 2).sum(axis=1)

    def shown(self, state: Block) -> Array:
        return state @ state.conj().T if self.objective.is_mixed else state

    def details(self, state: Block) -> dict[str, Any]:
        return self.objective.details(state)

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        route = self._route(weights := with_drift(values), durations, self._width)
        value, slopes = route.value_and_gradient(weights, durations, self.objective)
        return value, slopes[:, 1:]

    def lookahead(self, values: Array, durations: Array) -> Lookahead:
        return closed_lookahead(self, self.objective, self.is_dense, values, durations)

    def least(self, exclusive: bool, work: float) -> float:
        operators = [self.hamiltonian(row) for row in np.eye(len(self.rates) - 1)] if exclusive else self._operators
        basis = reachable_basis(operators, self.initial, work)
        return 0.0 if basis is None else self.objective.least_within(basis)

    def gradient_work(self, values: Array, durations: Array) -> float:
        return 60 + min(self._route_work(with_drift(values), durations, self._width))

    def chain_work(self, segments: int, *, hessian: bool) -> float:
        if self._is_long(segments):
            return self._densified.chain_work(segments, hessian=hessian)
        size, width = self._size, self._width
        products = segments * (segments + 5) / 2 + 2 if hessian else segments + 1
        if not self.is_dense:
            product = width * (self._entries / 150 + size * self._strings / 2500 + 15 * bool(self._strings))
            return segments * (110 if hessian else 20) + (products + 12 * segments * hessian) * product
        if hessian and prefers_frames(segments, size, width):
            products = segments * (2 * size / width + 3) + segments**2 / (2 * size + 32) * 4
        product = size * width * (size + 16) / 6000
        bookkeeping = (35 if hessian else 8) + segments * (0.3 + size**2 / 1000) + hessian * segments**3 / 10_000
        return bookkeeping + products * product + self.objective.work * (3 if hessian else 1)

    def residual_work(self, segments: int) -> float:
        if not self.is_dense and not self._is_long(segments):
            return self.chain_work(segments, hessian=True)
        products = segments * (self._size + 2 * self._width) * self._size * (self._size + 16) / 6000
        return 100 + segments * 0.5 + products + 2 * self.objective.work

    def _is_long(self, segments: int) -> bool:
        """Whether a sparse system's sequence is so long that its tangents are a dense matrix anyway."""
        return (
            not self.is_dense and self._size <= _LARGEST_DENSE_STATE and segments >= max(_ALWAYS_DENSE, self._size / 2)
        )

    @cached_property
    def _densified(self) -> "ClosedDynamics":
        return ClosedDynamics(self.objective, [dense(operator) for operator in self._operators], self._duration)

    def _route_work(self, weights: Array, durations: Array, width: int) -> tuple[float, float]:
        lanes = 24 * width if isinstance(self.series, StringSeries) else width + 8
        spectral = len(durations) * (8 + self._size**2 / 5 + self._size**3 / 500)
        return self.series.products(weights, durations) * lanes / 2800, spectral if self.is_dense else np.inf

    def _route(self, weights: Array, durations: Array, width: int) -> Series | StringSeries | Spectral:
        series, spectral = self._route_work(weights, durations, width)
        return self.series if series <= spectral else self._spectral

    @cached_property
    def series(self) -> Series | StringSeries:
        return series_of(self._operators, self.bounds)

    @cached_property
    def _spectral(self) -> Spectral:
        return Spectral(self._operators)

    @cached_property
    def _frame(self) -> Array:
        basis, triangle = np.linalg.qr(self.initial, mode="complete")
        basis[:, : self._width] *= np.where(triangle.diagonal().real < 0, -1, 1)
        return basis.T.copy()

    def _mode(self, key: bytes) -> Any:
        def prepare() -> UnitaryMode:
            if self.is_dense:
                return EigenMode(self.hamiltonian(np.frombuffer(key)))
            pairs = zip([1, *np.frombuffer(key)], self._operators, strict=True)
            return sparse_mode([combine([u], [h]) for u, h in pairs if u and not is_zero(h)] or self._operators[:1])

        return self._remember(self._modes, key, prepare)

    def _overlap(self, pair: tuple[bytes, bytes]) -> Array:
        def compute() -> Array:
            before, after = (self._mode(key).basis if key else np.eye(self._size) for key in pair)
            return before.T @ after.conj()

        return self._overlaps[pair] if pair in self._overlaps else self._remember(self._overlaps, pair, compute)
