"""One interface to the time evolution of a problem. It picks the route and keeps what can be reused."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Array, Block, Operator, decade, dense
from ..problem import Problem
from .chains import Chain, EigenChain, ModeChain
from .modes import EigenMode, ExpmMode, Mode, SparseMode
from .series import Series, spectral_bounds
from .spectral import Spectral

_LARGEST_DENSE_STATE = 256
_CACHE_BYTES = 2**28
_T = TypeVar("_T")


class Dynamics:
    def __init__(self, problem: Problem) -> None:
        self.objective = problem.objective
        operators = [problem.drift, *problem.controls]
        self._size, self._width = self.objective.initial.shape
        is_small_and_dense = self._size <= _LARGEST_DENSE_STATE and not any(map(sparse.issparse, operators))
        self.is_dense = is_small_and_dense or 4 * self._width > max(self._size, 4)
        self._operators = [dense(h) if self.is_dense else sparse.csr_array(h) for h in operators]
        self._bounds = np.array([spectral_bounds(operator) for operator in self._operators])
        #: Half the spectral width of the drift and of each control: how fast it turns a state.
        self.rates = (self._bounds[:, 1] - self._bounds[:, 0]) / 2
        #: The power of ten of the user's time unit in which the fastest control turns 0.8 to 8 rad.
        self.time_unit = 1 / decade(self.rates[1:].max() / 0.8) if self.rates[1:].any() else problem.duration
        self._entries = sum(operator.size for operator in self._operators)
        #: About the memory that one prepared mode takes.
        self.mode_bytes = 32 * (self._size**2 if self.is_dense else self._entries + self._size)
        self._capacity = max(8, _CACHE_BYTES // self.mode_bytes)
        self._modes: dict[bytes, Any] = {}
        self._overlaps: dict[tuple[bytes, bytes], Array] = {}

    def hamiltonian(self, values: Array) -> Operator:
        terms = (value * control for value, control in zip(values, self._operators[1:], strict=True) if value)
        return sum(terms, self._operators[0])

    def mode(self, values: Array) -> Mode:
        return self._mode(np.asarray(values, float).tobytes())

    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        """The objective as a function of the durations of the segments `values`."""
        if by_expm:
            limits.require_memory("The expm route", 16 * self._size**2 * (len(values) + 8))
            return ModeChain(self.objective, [ExpmMode(self.hamiltonian(row)) for row in values])
        keys = [row.tobytes() for row in np.asarray(values, float)]
        if not self.is_dense:
            return ModeChain(self.objective, [self._mode(key) for key in keys])
        limits.require_memory(f"Evolving {len(keys):,} segments", 64 * self._size**2 * len(keys))
        overlaps = [self._overlap(pair) for pair in pairwise([b"", *keys, b""])]
        return EigenChain(self.objective, np.array([self._mode(key).energies for key in keys]), np.array(overlaps))

    def propagate(self, values: Array, durations: Array, block: Block) -> Block:
        """`block` after the given steps. A negative duration undoes a step."""
        if not self.is_dense and ((values == 0) | (values == 1)).all():
            for row, duration in zip(values, durations, strict=True):
                block = self.mode(row).propagator(duration)(block)
            return block
        weights = _with_drift(values)
        return self._route(weights, durations, block.shape[1]).propagate(weights, durations, block)

    def value(self, values: Array, durations: Array) -> float:
        return self.objective.value(self.propagate(values, durations, self.objective.initial))

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        """The objective and its derivative in the amplitudes."""
        weights = _with_drift(values)
        value, slopes = self._route(weights, durations, self._width).value_and_gradient(
            weights, durations, self.objective
        )
        return value, slopes[:, 1:]

    def gradient_work(self, values: Array, durations: Array) -> float:
        """What `value_and_gradient` costs. Work is counted from sizes alone; a unit takes about a microsecond."""
        return 60 + min(self._route_work(_with_drift(values), durations, self._width))

    def chain_work(self, segments: int, *, hessian: bool) -> float:
        """What a chain's value, or its `derivatives`, cost."""
        products = segments * (segments + 5) / 2 + 2 if hessian else segments + 1
        if self.is_dense:
            product = self._size * self._width * (self._size + 16) / 6000
            return (25 if hessian else 8) + products * product + segments * (0.3 + self._size**2 / 1000)
        return segments * (110 if hessian else 20) + products * self._width * self._entries / 150

    def _route_work(self, weights: Array, durations: Array, width: int) -> tuple[float, float]:
        series = self.series.products(weights, durations) * (width + 8) / 2800
        spectral = len(durations) * (8 + self._size**2 / 5 + self._size**3 / 500)
        return series, spectral if self.is_dense else np.inf

    def _route(self, weights: Array, durations: Array, width: int) -> Series | Spectral:
        series, spectral = self._route_work(weights, durations, width)
        return self.series if series <= spectral else self._spectral

    @cached_property
    def series(self) -> Series:
        return Series(self._operators, self._bounds)

    @cached_property
    def _spectral(self) -> Spectral:
        return Spectral(self._operators)

    def _mode(self, key: bytes) -> Any:
        kind = EigenMode if self.is_dense else SparseMode
        return self._remember(self._modes, key, lambda: kind(self.hamiltonian(np.frombuffer(key))))

    def _overlap(self, pair: tuple[bytes, bytes]) -> Array:
        def compute() -> Array:
            before, after = (self._mode(key).basis if key else np.eye(self._size) for key in pair)
            return before.T @ after.conj()

        return self._remember(self._overlaps, pair, compute)

    def _remember(self, cache: dict[Any, _T], key: Any, compute: Callable[[], _T]) -> _T:
        if (found := cache.get(key)) is None:
            if len(cache) >= self._capacity:
                cache.clear()
            found = cache[key] = compute()
        return found


_PREPARED: WeakKeyDictionary[Problem, Dynamics] = WeakKeyDictionary()


def dynamics_of(problem: Problem) -> Dynamics:
    if not isinstance(problem, Problem):
        hint = " Pass its .problem." if hasattr(problem, "problem") else ""
        raise ValueError(f"problem must be a Problem, but is of type {type(problem).__name__}.{hint}")
    if problem not in _PREPARED:
        _PREPARED[problem] = Dynamics(problem)
    return _PREPARED[problem]


def _with_drift(values: Array) -> Array:
    weights = np.ones((len(values), values.shape[1] + 1))
    weights[:, 1:] = values
    return weights
