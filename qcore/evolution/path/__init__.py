"""Costs along the path: terms that add to the objective, and depend on more than the last state.

`PathDynamics` wraps the dynamics of the goal. It is of none of the kinds that the fast routes ask for, and its chains
have no residual, so no shortcut that reads only the last state is ever taken for it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore._support.interrupts import polled
from qcore.evolution.chains import Chain
from qcore.evolution.dynamics import Dynamics
from qcore.evolution.modes import State
from qcore.evolution.sums import SumChain, weighed


class Term(ABC):
    """A cost of the whole schedule, which is never negative."""

    name: str  # under which a result's details report it
    integrals = 1  # of an operator along the path, by which the search estimates its work

    @abstractmethod
    def chain(self, values: Array) -> Chain:
        """The cost as a function of the durations of the segments `values`."""

    @abstractmethod
    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        """The cost and its derivative in the amplitudes."""

    def check(self, cost: float) -> None:  # noqa: B027
        """Warn if a `cost` that is about to be reported cannot be trusted."""


class Path(NamedTuple):
    """A state, and the segments that led to it."""

    end: State
    values: Array
    durations: Array

    @property
    def nbytes(self) -> int:
        return self.end.nbytes


class PathDynamics(Dynamics):
    """The objective of `goal`, plus each of the `terms` times its weight."""

    def __init__(self, goal: Dynamics, terms: Sequence[tuple[float, Term]]) -> None:
        super().__init__(goal.bounds, goal.duration)
        self.goal = goal
        self.terms = terms
        self.rates = goal.rates
        self.time_unit = goal.time_unit
        self.scale = goal.scale
        self.floor = goal.floor
        self.mode_bytes = goal.mode_bytes
        self.sizes = replace(goal.sizes, integrals=sum(term.integrals for _, term in terms) // goal.sizes.members)
        self.initial = Path(goal.initial, np.empty((0, len(goal.rates) - 1)), np.empty(0))

    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        chains = [self.goal.chain(values, by_expm=by_expm), *(term.chain(values) for _, term in self.terms)]
        return SumChain(chains, self._shares)

    def propagate(self, values: Array, durations: Array, state: Path) -> Path:
        end = self.goal.propagate(values, durations, state.end)
        return Path(end, np.vstack([state.values, values]), np.append(state.durations, durations))

    def value_of(self, state: Path) -> float:
        return self.goal.value_of(state.end) + sum(self._costs(state).values())

    def reported_value(self, state: Path) -> float:
        costs = self._costs(state)
        for name, term in {term.name: term for _, term in self.terms}.items():
            term.check(costs[name])
        return self.goal.value_of(state.end) + sum(costs.values())

    def populations(self, state: Path, column: int) -> Array:
        return self.goal.populations(state.end, column)

    def shown(self, state: Path) -> Array:
        return self.goal.shown(state.end)

    def details(self, state: Path) -> dict[str, object]:
        return self.goal.details(state.end) | self._costs(state)

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        each = [term.value_and_gradient(values, durations) for _, term in polled(self.terms)]
        return weighed(self._shares, [self.goal.value_and_gradient(values, durations), *each])

    def least(self, exclusive: bool, work: float) -> float:
        return self.goal.least(exclusive, work)

    def _shares(self, values: Array) -> Array:
        return np.array([1.0, *(weight for weight, _ in self.terms)])

    def _costs(self, path: Path) -> dict[str, float]:
        costs = {term.name: 0.0 for _, term in self.terms}
        if len(path.durations):
            for weight, term in polled(self.terms):
                costs[term.name] += weight * term.chain(path.values).value(path.durations)
        return costs
