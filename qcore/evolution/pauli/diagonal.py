"""exp(−i τ H) for a diagonal H, in place, with a sine and cosine that the compiler can vectorize."""

from math import factorial, pi

import numpy as np

from qcore._support.arrays import Array
from qcore._support.kernels import kernel
from qcore._support.threads import over_ranges

_AMPLITUDES_PER_MICROSECOND = 400
# Taylor's coefficients of sin(π x) / x and cos(π x) in x², highest first: exact in doubles for |x| ≤ 1/2.
_SINE = np.array([(-1) ** k * pi ** (2 * k + 1) / factorial(2 * k + 1) for k in range(10, -1, -1)])
_COSINE = np.array([(-1) ** k * pi ** (2 * k) / factorial(2 * k) for k in range(10, -1, -1)])


class Phases:
    """A diagonal Hamiltonian with the energies `levels`."""

    def __init__(self, levels: Array) -> None:
        self._levels = np.ascontiguousarray(levels)

    def turn(self, duration: float, state: Array, costate: Array) -> float:
        """Evolve `state`, and `costate` unless it is empty. Returns Re ⟨costate, −i H state⟩."""

        def part(start: int, stop: int) -> float:
            return _turn(self._levels[start:stop], duration / (2 * pi), state[start:stop], costate[start:stop])

        return sum(over_ranges(part, len(state), len(state) / _AMPLITUDES_PER_MICROSECOND))


@kernel(fastmath=True)
def _turn(levels: Array, rate: float, state: Array, costate: Array) -> float:
    """`rate` is the duration over 2π. Each case has a loop of its own, since a branch would not be vectorized."""
    slope = 0.0
    if not len(costate):
        for k in range(len(levels)):
            state[k] *= phase(rate * levels[k])
    for k in range(len(costate)):
        factor = phase(rate * levels[k])
        state[k] *= factor
        costate[k] *= factor
        slope += levels[k] * (costate[k].conjugate() * state[k]).imag
    return slope


@kernel(fastmath=True, inline="always")
def phase(turns: float) -> complex:
    """exp(−2πi turns), from the sine and cosine of half the angle, where the polynomials are exact."""
    turns -= np.rint(turns)
    square = turns * turns
    sine = 0.0
    cosine = 0.0
    for order in range(len(_SINE)):
        sine = sine * square + _SINE[order]
        cosine = cosine * square + _COSINE[order]
    sine *= turns
    return complex((cosine - sine) * (cosine + sine), -2 * sine * cosine)
