"""Random numbers for native code, which cannot call Python's."""

import math

# L'Ecuyer's multiplier for a linear congruential generator modulo 2⁶³. Only the upper bits are used.
_MULTIPLIER = 2806196910506780709
_MASK = 2**63 - 1
_UNIT = 2.0**-53


class Draws:
    """Those methods of `random.Random` that the moves need. They draw the same in Python as in native code."""

    _state: int

    def __init__(self, seed: int) -> None:
        self._state = seed & _MASK

    def random(self) -> float:
        self._state = (_MULTIPLIER * self._state + 1) & _MASK
        return (self._state >> 10) * _UNIT

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self.random()

    def gauss(self, mean: float, deviation: float) -> float:
        radius = math.sqrt(-2 * math.log(1 - self.random()))
        return mean + deviation * radius * math.cos(math.tau * self.random())

    def shuffle(self, items: list[int]) -> None:
        for k in range(1, len(items)):
            other = int(self.random() * (k + 1))
            items[k], items[other] = items[other], items[k]
