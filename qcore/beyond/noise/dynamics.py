"""An ensemble evolves as its members do. Its state is the list of theirs, and its objective a weighted sum."""

from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array
from qcore._support.interrupts import polled
from qcore.beyond.noise.memory import CACHE_BYTES, require_chain_memory
from qcore.beyond.noise.risk import Weighing
from qcore.evolution.chains import Chain
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.dynamics import Dynamics, Lookahead, with_drift
from qcore.evolution.modes import Propagator, State
from qcore.evolution.path import PathDynamics
from qcore.evolution.sums import Shares, SumChain, for_each, weighed

_MOST_STACKED_BYTES = 2**24


class EnsembleDynamics(Dynamics):
    """The dynamics of all `members`, whose objectives `weighing` makes into one."""

    def __init__(self, members: Sequence[Dynamics], weighing: Weighing, duration: float) -> None:
        super().__init__(np.max([np.abs(member.bounds) for member in members], axis=0) * [-1, 1], duration)
        self.members = members
        self.weighing = weighing
        heaviest = members[int(weighing.weights.argmax())]
        self.rates = weighing.weights @ np.array([member.rates for member in members])
        self.time_unit = heaviest.time_unit
        self.scale = heaviest.scale
        self.floor = weighing.total([member.floor for member in members])
        dearest = max(members, key=lambda member: (member.mode_bytes, member.sizes.columns))
        self.sizes = replace(dearest.sizes, members=len(members))
        self.initial = [member.initial for member in members]
        self.mode_bytes = sum(member.mode_bytes for member in members)
        for member in members:
            member.cache_bytes = min(member.cache_bytes, CACHE_BYTES // len(members))

    def propagator(self, values: Array, duration: float) -> Propagator:
        maps = [member.propagator(values, duration) for member in self.members]
        return lambda states: [evolve(state) for evolve, state in zip(maps, states, strict=True)]

    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        require_chain_memory(self.members, values)
        chains = [member.chain(values, by_expm=by_expm) for member in self.members]
        return SumChain(chains, self.weighing.shares) if len(chains) > 1 else chains[0]

    def propagate(self, values: Array, durations: Array, state: list[State]) -> list[State]:
        if self._eigensystems is None or not np.isin(values, (0, 1)).all():
            return for_each(lambda pair: pair[0].propagate(values, durations, pair[1]), self._paired(state))
        blocks = np.array(state)
        for weights, duration in polled(zip(with_drift(values), durations, strict=True)):
            energies, bases = self._eigensystems(*weights)
            blocks = bases @ (np.exp(-1j * duration * energies)[..., None] * (bases.conj().mT @ blocks))
        return list(blocks)

    def value_of(self, state: list[State]) -> float:
        return self.weighing.total([member.value_of(x) for member, x in self._paired(state)])

    def populations(self, state: list[State], column: int) -> Array:
        """The weighted mean."""
        return self.weighing.weights @ [member.populations(x, column) for member, x in self._paired(state)]

    def shown(self, state: list[State]) -> State:
        finals = [member.shown(x) for member, x in self._paired(state)]
        return np.array(finals) if len({final.shape for final in finals}) == 1 else finals

    def details(self, state: list[State]) -> dict[str, object]:
        each = [member.details(x) for member, x in self._paired(state)]
        return {key: [details.get(key) for details in each] for key in dict(ChainMap(*each))}

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        capacity.require_memory(f"Gradients of {len(self.members):,} members", 16 * len(self.members) * values.size)
        each = for_each(lambda member: member.value_and_gradient(values, durations), self.members)
        return weighed(self.weighing.shares, each)

    def lookahead(self, values: Array, durations: Array) -> Lookahead:
        capacity.require_memory(f"Back propagators for {len(durations):,} steps", len(durations) * self.mode_bytes)
        lookaheads = [member.lookahead(values, durations) for member in self.members]

        def objectives(step: int, candidates: list[State]) -> Array:
            table = [ahead(step, [states[k] for states in candidates]) for k, ahead in enumerate(lookaheads)]
            return self.weighing.totals(np.array(table))

        return objectives

    def least(self, exclusive: bool, work: float) -> float:
        return self.weighing.total([member.least(exclusive, work / len(self.members)) for member in self.members])

    def parts(self) -> tuple[Sequence[Dynamics], Array, Shares | None]:
        return self.members, self.weighing.weights, self.weighing.shares if self.weighing.risk else None

    @cached_property
    def _eigensystems(self) -> Callable | None:
        """Those of all members for a pattern, if they are small, closed and alike. A segment is then one NumPy call."""
        operators = [
            member.operators
            for member in self.members
            if isinstance(member, ClosedDynamics)
            and member.is_dense
            and member.initial.shape == self.initial[0].shape
            and not member.offsets.any()
        ]
        if len(operators) < len(self.members) or self.mode_bytes > _MOST_STACKED_BYTES:
            return None
        stack = np.array(operators)

        @lru_cache(CACHE_BYTES // self.mode_bytes)
        def diagonalize(*weights: float) -> tuple:
            return np.linalg.eigh(np.tensordot(weights, stack, (0, 1)))

        return diagonalize

    def _paired(self, state: list[State]) -> list[tuple[Dynamics, State]]:
        return list(zip(self.members, state, strict=True))


def mean_along_the_path(kind: type[EnsembleDynamics], members: Sequence[Dynamics], weighing: Weighing) -> Dynamics:
    """Without risk, the members' goals are an ensemble of this `kind`, and their costs add to it one by one."""
    goals = []
    terms = []
    for weight, member in zip(weighing.weights.tolist(), members, strict=True):
        if isinstance(member, PathDynamics):
            terms += [(weight * share, term) for share, term in member.terms]
        goals.append(member.goal if isinstance(member, PathDynamics) else member)
    return PathDynamics(kind(goals, weighing, members[0].duration), terms)
