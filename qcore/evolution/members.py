"""An ensemble evolves as its members do. Its state is the list of theirs, and its objective a weighted sum."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..ensemble import Ensemble, risk_weights
from ..interrupts import poll
from ..threads import over_ranges
from .chains import Chain
from .dynamics import Dynamics, Lookahead
from .modes import Mode, Propagator

_WORTH_THREADS = 500  # microseconds for a member; below that, the interpreter's lock would undo the gain


class _Weighing:
    def __init__(self, ensemble: Ensemble) -> None:
        self._weights, self._risk, self._tail = ensemble.weights, ensemble.risk, ensemble.tail

    def shares(self, values: Array) -> Array:
        return risk_weights(values, self._weights, self._risk, self._tail)

    def total(self, values: Sequence[float] | Array) -> float:
        return float(self.shares(np.asarray(values)) @ values)

    def totals(self, results: Sequence[tuple[Any, ...]]) -> Any:
        """The weighted sum of values and of their derivatives."""
        shares = self.shares(np.array([result[0] for result in results]))
        value, *others = (np.tensordot(shares, parts, 1) for parts in zip(*results, strict=True))
        return float(value), *others


class EnsembleMode(Mode):
    def __init__(self, modes: Sequence[Mode]) -> None:
        self._modes = modes

    def propagator(self, duration: float) -> Propagator:
        maps = [mode.propagator(duration) for mode in self._modes]
        return lambda states: [evolve(state) for evolve, state in zip(maps, states, strict=True)]


class EnsembleChain(Chain):
    def __init__(self, chains: Sequence[Chain], weighing: _Weighing, work: float) -> None:
        self._chains, self._weighing, self._work = chains, weighing, work

    def value(self, durations: Array) -> float:
        return self._weighing.total(_each(lambda chain: chain.value(durations), self._chains, self._work))

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        return self._weighing.totals(_each(lambda chain: chain.value_and_gradient(durations), self._chains, self._work))

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        count = len(self._chains)
        limits.require_memory(f"Hessians of {count:,} members", 16 * count * len(durations) ** 2)
        return self._weighing.totals(_each(lambda chain: chain.derivatives(durations), self._chains, 4 * self._work))


class EnsembleDynamics(Dynamics):
    def __init__(self, ensemble: Ensemble, members: Sequence[Dynamics]) -> None:
        super().__init__(np.max([np.abs(member.bounds) for member in members], axis=0) * [-1, 1], ensemble.duration)
        self.rates = ensemble.weights @ np.array([member.rates for member in members])
        self.time_unit = members[int(ensemble.weights.argmax())].time_unit
        self._members, self._weights, self._weighing = members, ensemble.weights, _Weighing(ensemble)
        self.initial = [member.initial for member in members]
        self.mode_bytes = sum(member.mode_bytes for member in members)

    def mode(self, values: Array) -> Mode:
        return EnsembleMode([member.mode(values) for member in self._members])

    def chain(self, values: Array, *, by_expm: bool = False) -> Chain:
        limits.require_memory(
            f"Evolving {len(self._members):,} members",
            len(values) * self._members[0].initial.nbytes * len(self._members) * 4,
        )
        chains = [member.chain(values, by_expm=by_expm) for member in self._members]
        return EnsembleChain(chains, self._weighing, self._members[0].chain_work(len(values), hessian=False))

    def propagate(self, values: Array, durations: Array, state: list[Any]) -> list[Any]:
        pairs, work = (
            list(zip(self._members, state, strict=True)),
            self._members[0].chain_work(len(values), hessian=False),
        )
        return _each(lambda pair: pair[0].propagate(values, durations, pair[1]), pairs, work)

    def value_of(self, state: list[Any]) -> float:
        return self._weighing.total([member.value_of(x) for member, x in zip(self._members, state, strict=True)])

    def populations(self, state: list[Any], column: int) -> Array:
        """The weighted mean."""
        return self._weights @ [member.populations(x, column) for member, x in zip(self._members, state, strict=True)]

    def shown(self, state: list[Any]) -> Any:
        finals = [member.shown(x) for member, x in zip(self._members, state, strict=True)]
        return np.array(finals) if len({final.shape for final in finals}) == 1 else finals

    def details(self, state: list[Any]) -> dict[str, Any]:
        each = [member.details(x) for member, x in zip(self._members, state, strict=True)]
        return {key: [details.get(key) for details in each] for key in each[0]}

    def value_and_gradient(self, values: Array, durations: Array) -> tuple[float, Array]:
        work = self._members[0].gradient_work(values, durations)
        return self._weighing.totals(_each(lambda one: one.value_and_gradient(values, durations), self._members, work))

    def lookahead(self, values: Array, durations: Array) -> Lookahead:
        limits.require_memory(f"Back propagators for {len(durations):,} steps", len(durations) * self.mode_bytes)
        lookaheads = [member.lookahead(values, durations) for member in self._members]

        def objectives(step: int, candidates: list[Any]) -> Array:
            table = [ahead(step, [states[k] for states in candidates]) for k, ahead in enumerate(lookaheads)]
            return np.array([self._weighing.total(column) for column in np.transpose(table)])

        return objectives

    def least(self, exclusive: bool, work: float) -> float:
        return self._weighing.total([member.least(exclusive, work / len(self._members)) for member in self._members])

    def gradient_work(self, values: Array, durations: Array) -> float:
        return len(self._members) * self._members[0].gradient_work(values, durations)

    def chain_work(self, segments: int, *, hessian: bool) -> float:
        # A single chain's making is part of a move's fixed cost, but that of many is not.
        making = segments * (0.1 if hessian else 1)
        return len(self._members) * (self._members[0].chain_work(segments, hessian=hessian) + making)


def _each(task: Callable[[Any], Any], items: Sequence[Any], work_each: float) -> list[Any]:
    def some(start: int, stop: int) -> list[Any]:
        poll()
        return [task(item) for item in items[start:stop]]

    parts = over_ranges(some, len(items), len(items) * work_each * (work_each > _WORTH_THREADS))
    return [result for part in parts for result in part]
