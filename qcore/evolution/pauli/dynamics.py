"""The Schrödinger equation for a few large states. No operator is made dense."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from qcore._support import capacity
from qcore._support.arrays import Array, Operator
from qcore.evolution.chains import ClosedChain, ModeChain
from qcore.evolution.closed import ClosedDynamics, is_better_dense
from qcore.evolution.dynamics import Route, Sizes
from qcore.evolution.fast.series import Expansion
from qcore.evolution.modes import UnitaryMode
from qcore.evolution.pauli.modes import sparse_mode
from qcore.evolution.pauli.series import series_of
from qcore.operators import combine, is_compact, is_zero
from qcore.operators.pauli import PauliOperator


class SparseDynamics(ClosedDynamics):
    """A closed system whose operators are Pauli sums or sparse matrices."""

    @cached_property
    def series(self) -> Expansion:
        return series_of(self.operators, self.bounds)

    def _stored(self, operators: Sequence[Operator]) -> list[Operator]:
        return [operator if is_compact(operator) else sparse.csr_array(operator) for operator in operators]

    def _measured(self) -> tuple[Sizes, int]:
        size, columns = self.initial.shape
        entries = 0
        strings = 0
        for operator in self.operators:
            if isinstance(operator, PauliOperator):
                strings += len(operator.flipping.flips) + 1
            else:
                entries += operator.size
        return Sizes(size, columns, is_dense=False, entries=entries, strings=strings), 32 * entries + 8 * size

    def _prepare_mode(self, values: Array) -> UnitaryMode:
        terms = []
        for weight, operator in zip([1, *values], self.operators, strict=True):
            if weight and not is_zero(operator):
                terms.append(combine([weight], [operator]))
        return sparse_mode(terms or self.operators[:1])

    def _chain(self, keys: list[bytes]) -> ClosedChain:
        if is_better_dense(self.sizes, len(keys)):
            return self._densified.chain(np.array([np.frombuffer(key) for key in keys]))
        different = set(keys)
        capacity.require_memory(f"{len(different):,} different segments", len(different) * self.mode_bytes)
        modes = {key: self._mode(key) for key in different}
        return ModeChain(self.objective, [modes[key] for key in keys])

    def _route(self, weights: Array, durations: Array, columns: int) -> Route:
        return self.series

    @cached_property
    def _densified(self) -> ClosedDynamics:
        return ClosedDynamics(self.objective, self.operators, self.duration)
