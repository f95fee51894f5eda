"""What every algorithm may ask of a problem's time evolution, whether it is closed, open or an ensemble."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from qcore._support.arrays import Array, Block, decade
from qcore.evolution.chains import Chain
from qcore.evolution.modes import Propagator, State
from qcore.objectives import Objective

#: For a step and candidates for the state after it, the objectives if a relaxed control takes over from there.
Lookahead = Callable[[int, list[State]], Array]

_MAX_ANGLE = 1e13  # radians; beyond this a double holds no useful phase
_T = TypeVar("_T")
_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Sizes:
    """How large a problem is for its time evolution. For an ensemble, all but `members` is of one member."""

    dimension: int
    columns: int  # that evolve
    is_dense: bool  # whether each mode is held as a full matrix
    entries: int = 0  # the nonzeros of the operators that are matrices
    strings: int = 0  # the terms of those that are Pauli sums; a diagonal counts as one
    has_decay: bool = False
    has_free_phases: bool = False
    members: int = 1
    goal_work: float = 0.0  # see `Objective.work`
    integrals: int = 0  # of an operator along the path, that the objective needs


class Route(ABC):
    """A way to evolve a closed system under H_k = Σ_j weights[k, j] operators[j] for durations[k], step by step."""

    @abstractmethod
    def propagate(self, weights: Array, durations: Array, block: Block) -> Block:
        """The block after all steps."""

    @abstractmethod
    def value_and_gradient(self, weights: Array, durations: Array, objective: Objective) -> tuple[float, Array]:
        """The objective, and its derivative in the weights."""


class Dynamics(ABC):
    """A problem's time evolution. Only a dynamics looks inside its states."""

    sizes: Sizes
    initial: State
    mode_bytes: int  # about the memory that one prepared mode takes
    cache_bytes = 2**28  # that prepared modes may take
    scale = 1.0  # the paper's optimizers see scale · F, and their path depends on it
    floor = 0.0  # what noise in the input leaves of the objective at the goal
    constraint_count: int | None = None  # how many real equations the goal is, if the chains can `linearize` them

    def __init__(self, bounds: Array, duration: float) -> None:
        """`bounds` encloses the spectrum of the drift and of each control."""
        self.bounds = bounds
        self.duration = duration
        self.require_resolvable(np.ones((1, len(bounds) - 1)), np.array([duration]))
        #: Half the spectral width of the drift and of each control: how fast it turns a state.
        self.rates = (bounds[:, 1] - bounds[:, 0]) / 2
        #: The power of ten of the user's time unit in which the fastest control turns 0.8 to 8 rad.
        self.time_unit = duration
        if self.rates[1:].any():
            self.time_unit = 1 / decade(self.rates[1:].max() / 0.8)

    def propagator(self, values: Array, duration: float) -> Propagator:
        """The map that evolves any state under one row of `values` for this time."""
        return partial(self.propagate, values[None], np.array([duration]))

    @abstractmethod
    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        """The objective as a function of the durations of the segments `values`."""

    @abstractmethod
    def propagate(self, values: Array, durations: Array, state: State) -> State:
        """What the segments with these `values` and `durations` make of `state`."""

    @abstractmethod
    def value_of(self, state: State) -> float:
        """The objective, if `state` is the final one."""

    @abstractmethod
    def populations(self, state: State, column: int) -> Array:
        """The probability of each basis state. For a gate, `column` picks the input."""

    @abstractmethod
    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        """The objective and its derivative in the amplitudes."""

    def lookahead(self, values: Array, durations: Array) -> Lookahead:
        """Prepare to judge states along the relaxed control with these `values` and `durations`.

        By default each state is evolved to the end, so a rounding is quadratic in the steps.
        """

        def objectives(step: int, candidates: list[State]) -> Array:
            rest = values[step + 1 :], durations[step + 1 :]
            return np.array([self.value_of(self.propagate(*rest, state)) for state in candidates])

        return objectives

    def value(self, values: Array, durations: Array) -> float:
        """The objective of the segments with these `values` and `durations`."""
        return self.value_of(self.propagate(values, durations, self.initial))

    def reported_value(self, state: State) -> float:
        """`value_of`, for a number that the user gets. It warns if an approximation in it does not hold."""
        return self.value_of(state)

    def shown(self, state: State) -> Array:
        """A state as `evolve` returns it."""
        return state

    def details(self, state: State) -> dict[str, object]:
        """What a result should report beside the value."""
        return {}

    def least(self, exclusive: bool, work: float) -> float:
        """A value that conserved quantities keep every schedule from beating; 0 if `work` finds none."""
        return 0.0

    def parts(self) -> "tuple[Sequence[Dynamics], Array, Callable[[Array], Array] | None]":
        """The single systems in it, their weights, and what makes other weights of their objectives, if anything."""
        return [self], np.ones(1), None

    def require_resolvable(self, values: Array, durations: Array) -> None:
        """Refuse a control whose phases no double can hold."""
        with np.errstate(all="ignore"):
            angle = durations @ np.abs(with_drift(values)) @ np.abs(self.bounds).max(axis=1)
        if not angle <= _MAX_ANGLE:
            raise ValueError(
                f"The evolution may turn the state by {angle:.3g} rad, and beyond {_MAX_ANGLE:g} its phases overflow "
                "or are lost to rounding. Are the operators, amplitudes and times in matching units?"
            )

    def _remember(self, cache: dict[_Key, _T], key: _Key, compute: Callable[[], _T]) -> _T:
        if key not in cache:
            if len(cache) >= max(4, self.cache_bytes // self.mode_bytes):
                cache.clear()
            cache[key] = compute()
        return cache[key]


def with_drift(values: Array) -> Array:
    """The weights of all operators: a column of ones for the drift, and then `values`."""
    weights = np.ones((len(values), values.shape[1] + 1))
    weights[:, 1:] = values
    return weights
