"""The objective that results if a relaxed control takes over from some step on (the paper's Proposition 1)."""

import numpy as np

from .. import limits
from ..arrays import Array, Block
from ..schedule import Schedule
from .dynamics import Dynamics


class Lookahead:
    """Pre-computes the back propagators μ_k, applied to the objective's probe where it has one.

    An energy on sparse operators has neither a probe nor room for d × d propagators. Its candidates are evolved to
    the end instead, which takes time quadratic in the steps.
    """

    def __init__(self, dynamics: Dynamics, relaxed: Schedule) -> None:
        self._dynamics, self._relaxed = dynamics, relaxed
        block = dynamics.objective.probe
        if block is None and dynamics.is_dense:
            block = np.eye(len(dynamics.objective.initial), dtype=complex)
        self._pulled_back: list[Block] = []
        if block is not None:
            steps = len(relaxed.durations)
            limits.require_memory(f"Back propagators for {steps:,} steps", steps * block.nbytes)
            for k in reversed(range(steps)):
                self._pulled_back.append(block)
                block = dynamics.propagate(relaxed.values[k : k + 1], -relaxed.durations[k : k + 1], block)
            self._pulled_back.reverse()

    def __call__(self, step: int, candidates: list[Block]) -> Array:
        """The final objective of each candidate for the block after `step`."""
        objective = self._dynamics.objective
        if objective.probe is not None:
            return np.array([objective.score(complex(np.vdot(self._pulled_back[step], x))) for x in candidates])
        block = np.hstack(candidates)
        if self._pulled_back:
            block = self._pulled_back[step].conj().T @ block
        else:
            rest = slice(step + 1, None)
            block = self._dynamics.propagate(self._relaxed.values[rest], self._relaxed.durations[rest], block)
        return np.array([objective.value(final) for final in np.hsplit(block, len(candidates))])
