"""The best durations for one sequence: by Newton's method, by Levenberg-Marquardt, and in whole ticks."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from qcore._support.arrays import Array
from qcore.beyond.limits import Limits
from qcore.beyond.tune.lattice import nearest_ticks
from qcore.beyond.tune.newton import newton
from qcore.evolution import Chain

_SLSQP_TOLERANCE = 1e-15


def tune(chain: Chain, durations: Array, limits: Limits, rate: float, rng: np.random.Generator) -> Array:
    """The durations near `durations` at which `chain` is lowest, with the same sum, within the dwell and on the clock.

    `rate` is how fast the strongest control turns a state.
    """
    best, _ = newton(chain, durations, limits.min_dwell, math.inf, lambda: True)
    if limits.clock is None:
        return best
    ticks, _ = nearest_ticks(chain, best, limits.clock, limits.least_ticks, rate, rng.random())
    return ticks * limits.clock


def within_rows(
    chain: Chain, durations: Array, limits: Limits, rows: list[LinearConstraint], may_go_on: Callable[[], bool]
) -> tuple[Array, float]:
    """A local minimum that obeys general `rows` too, and its value. This is SLSQP, and far slower than `newton`."""
    unit = durations.mean()  # SLSQP is not scale-free
    least_total = limits.shortest if limits.free_time else limits.duration
    total = LinearConstraint(np.ones(len(durations)), least_total, limits.duration)

    def value_and_gradient(point: Array) -> tuple[float, Array]:
        value, gradient = chain.value_and_gradient(unit * point)
        return value, unit * gradient * may_go_on()  # without a slope, it ends

    found = minimize(
        value_and_gradient,
        durations / unit,
        method="SLSQP",
        jac=True,
        bounds=Bounds(limits.min_dwell / unit, np.inf),
        constraints=[LinearConstraint(row.A, row.lb / unit, row.ub / unit) for row in [total, *rows]],
        tol=_SLSQP_TOLERANCE,
    )
    best = np.array(limits.fitted(np.maximum(unit * found.x, limits.min_dwell).tolist()))
    return best, chain.value(best)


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
