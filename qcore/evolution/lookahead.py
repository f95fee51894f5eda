"""The objective that results if a relaxed control takes over from some step on (the paper's Proposition 1)."""

import warnings

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array, Block
from qcore._support.compiling import now
from qcore.evolution.dynamics import Dynamics, Lookahead
from qcore.objectives import Objective

_LONG_RUN = 30  # seconds


def closed_lookahead(dynamics: Dynamics, objective: Objective, values: Array, durations: Array) -> Lookahead:
    """Pre-computes the back propagators μ_k, applied to the objective's probe where it has one."""
    if objective.probe is None and not dynamics.sizes.is_dense:  # there is no room for d × d propagators
        _warn_if_long(dynamics, values, durations)
        return Dynamics.lookahead(dynamics, values, durations)
    block = objective.probe
    if block is None:
        block = np.eye(len(objective.initial), dtype=complex)
    capacity.require_memory(f"Back propagators for {len(durations):,} steps", len(durations) * block.nbytes)
    pulled_back: list[Block] = []
    for k in reversed(range(len(durations))):
        pulled_back.append(block)
        block = dynamics.propagate(values[k : k + 1], -durations[k : k + 1], block)
    pulled_back.reverse()

    def objectives(step: int, candidates: list[Block]) -> Array:
        if objective.probe is not None:
            return np.array([objective.score(complex(np.vdot(pulled_back[step], x))) for x in candidates])
        finals = pulled_back[step].conj().T @ np.hstack(candidates)
        return np.array([dynamics.value_of(final) for final in np.hsplit(finals, len(candidates))])

    return objectives


def _warn_if_long(dynamics: Dynamics, values: Array, durations: Array) -> None:
    started = now()
    dynamics.propagate(values, durations, dynamics.initial)
    # On average, each candidate of each step is evolved over half of the steps.
    seconds = (now() - started) * len(durations) * values.shape[1] / 2
    if seconds > _LONG_RUN:
        warnings.warn(
            f"round_by_objective must evolve every candidate to the end here, which is quadratic in the steps and "
            f"will take about {seconds / 60:.2g} minutes. Use fewer steps, round_by_deviation or solve.",
            stacklevel=5,
        )
