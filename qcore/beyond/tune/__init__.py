"""The best durations for one sequence: by Newton's method, by Levenberg-Marquardt, and in whole ticks."""

import math

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.limits import Limits
from qcore.beyond.polytope import Polytope
from qcore.beyond.tune.lattice import nearest_ticks
from qcore.beyond.tune.newton import newton
from qcore.evolution import Chain


def tune(
    chain: Chain,
    durations: Array,
    limits: Limits,
    rate: float,
    rng: np.random.Generator,
    polytope: Polytope | None = None,
) -> Array:
    """The durations near `durations` at which `chain` is lowest, with the same sum, within the dwell and on the clock.

    `rate` is how fast the strongest control turns a state. With a `polytope` that holds `durations`, they stay in it,
    unless no whole ticks in it are found.
    """
    best, _ = newton(chain, durations, limits.min_dwell, math.inf, lambda: True, polytope)
    if polytope is not None:
        best = limits.snapped(best)
    if limits.clock is None:
        return best
    ticks, _ = nearest_ticks(chain, best, limits.clock, limits.least_ticks, rate, rng.random(), polytope=polytope)
    return ticks * limits.clock


class IdleAtTheEnd(Chain):
    """`chain` with one more duration, on which nothing depends. It takes up the time that the others leave."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    def value(self, durations: Array) -> float:
        return self._chain.value(durations[:-1])

    def values(self, table: Array) -> Array:
        return self._chain.values(table[:, :-1])

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        value, gradient = self._chain.value_and_gradient(durations[:-1])
        return value, np.append(gradient, 0.0)

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self._chain.derivatives(durations[:-1])
        padded = np.zeros((len(durations), len(durations)))
        padded[:-1, :-1] = hessian
        return value, np.append(gradient, 0.0), padded

    def linearize(self, durations: Array) -> tuple[float, Array, Array]:
        value, residual, jacobian = self._chain.linearize(durations[:-1])
        return value, residual, np.vstack([jacobian, np.zeros(len(residual))])
