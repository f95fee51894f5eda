"""The best durations in whole ticks near an optimum.

There the objective is a quadratic form, so the best ticks are a closest vector in its lattice. That is found by LLL
reduction and a beam search.
"""

import math
from collections.abc import Callable

import numpy as np

from qcore._support.arrays import Array
from qcore._support.kernels import kernel
from qcore.beyond.clocks import rounded_ticks
from qcore.beyond.polytope import Polytope
from qcore.evolution import Chain

_BEAM = 64
_TRIED = 10  # of the beam's best, by their true objective
_ROUNDS = 4  # each corrects the quadratic model by the gradient at the best ticks so far
_STIFFNESS = (0.02, 0.2)  # the right resistance of flat directions is not known, so it is drawn from this range
_SHORT_SEGMENT = 8  # how much more a segment of about one radian and one tick resists
_LEAST_RESISTANCE = 1e-10  # of the largest curvature
_FEW_SEGMENTS = 12  # up to here, moving single switches by a tick is cheap, and a coarse clock needs it
_LOVASZ = 0.95  # near 1 for a good basis; nearer still only costs time
_WALL = 1e3  # how much more a limit that is met resists than the stiffest direction


def nearest_ticks(
    chain: Chain,
    durations: Array,
    clock: float,
    least: int,
    rate: float,
    chance: float,
    pay: Callable[[int], bool] = lambda values: True,
    polytope: Polytope | None = None,
) -> tuple[Array, float]:
    """Numbers of ticks, each at least `least`, near the optimal `durations` of `chain`, and their value.

    `rate` is how fast the strongest control turns a state, and `chance` a uniform draw that picks the model. `pay` is
    told how many values a step took, and says whether to go on. The value is infinite if no ticks in the `polytope`
    were found.
    """
    best = rounded_ticks(durations, clock, least)
    excess = 0.0 if polytope is None else float(polytope.excess(best * clock))
    lowest = math.inf if excess else chain.value(best * clock)

    def improves(options: Array, most: int) -> bool:
        nonlocal best, lowest, excess
        options = options[options.min(axis=1) >= least]
        if polytope is not None and len(options):
            excesses = polytope.excess(options * clock)
            if 0 < excesses.min() < excess - clock * _LEAST_RESISTANCE:  # a step towards the inside
                best = options[excesses.argmin()]
                excess = float(excesses.min())
                return True
            options = options[excesses == 0]
        options = options[:most]
        if not len(options):
            return False
        values = chain.values(options * clock)
        may_go_on = pay(len(options))
        if values.min() >= lowest:
            return False
        best = options[values.argmin()]
        lowest = float(values.min())
        excess = 0.0
        return may_go_on

    centre = durations / clock
    free = np.flatnonzero((centre > least + 0.5) | (best > least))
    if len(free) > 1:
        _, slope, hessian = chain.derivatives(durations)
        shifts = np.diff(np.eye(len(durations))[free], axis=0)  # each moves a switch by one tick
        model = _convex(hessian * clock**2, centre - least, clock * rate, chance)
        if polytope is not None:
            walls = polytope.touched(durations)
            count = walls.shape[1]
            model[:count, :count] += _WALL * model.diagonal().max() * walls.T @ walls
        form = shifts @ model @ shifts.T
        lattice = Lattice(form)
        for _ in range(_ROUNDS):
            point = np.linalg.solve(form, shifts @ (model @ (centre - best) - clock * slope))
            if not improves(best + lattice.near(point, _BEAM) @ shifts, _TRIED):
                break
            centre = best
            _, slope = chain.value_and_gradient(best * clock)
    if 1 < len(durations) <= _FEW_SEGMENTS or (excess and len(durations) > 1):
        shifts = np.diff(np.eye(len(durations)), axis=0)
        nudges = np.vstack([shifts, -shifts])
        if polytope is not None and len(durations) <= _FEW_SEGMENTS:  # a limit may let switches move only together
            one, other = np.triu_indices(len(nudges), 1)
            nudges = np.vstack([nudges, nudges[one] + nudges[other]])
        for _ in range(_FEW_SEGMENTS):  # a fine clock would allow millions of rounds, which gain nothing
            if not improves(best + nudges, len(nudges)):
                break
    return best, lowest


def _convex(hessian: Array, spare_ticks: Array, tick_angle: float, chance: float) -> Array:
    """A positive definite model of the objective, in ticks.

    Along a flat direction the error grows with the fourth power, and a short segment must not vanish. So each duration
    resists a change, the more if it is short.
    """
    sizes, axes = np.linalg.eigh(hessian)
    radians = min(1.0, tick_angle)
    stiffness = _STIFFNESS[0] ** chance * _STIFFNESS[1] ** (1 - chance)
    resistance = max(stiffness * np.abs(sizes).mean() * radians**1.5, _LEAST_RESISTANCE * sizes[-1], 1e-30)
    resistances = resistance * (1 + _SHORT_SEGMENT / (0.5 + spare_ticks) ** 2 / max(radians, 0.01))
    return (axes * sizes.clip(0)) @ axes.T + np.diag(resistances)


class Lattice:
    def __init__(self, form: Array) -> None:
        """`form` must be positive definite."""
        rows = np.hstack([np.linalg.cholesky(form), np.eye(len(form))])
        _reduce(rows)
        self._vectors, self._steps = map(np.ascontiguousarray, np.hsplit(rows, 2))

    def near(self, point: Array, width: int) -> Array:
        """Up to `width` whole vectors n, by rising (n − point) · form · (n − point)."""
        target = np.linalg.solve(self._steps.T, point) @ self._vectors
        return _beam(self._vectors, target, width) @ self._steps


@kernel(fastmath=True)
def _reduce(rows: Array) -> None:
    """Make the lower triangular left half of `rows` short and nearly orthogonal. The right half records how."""
    size = len(rows)
    k = 1
    while k < size:
        for j in range(k - 1, -1, -1):
            times = np.rint(rows[k, j] / rows[j, j])
            if times != 0:
                for i in range(2 * size):
                    rows[k, i] -= times * rows[j, i]
        a, b = rows[k, k - 1], rows[k, k]
        if a * a + b * b >= _LOVASZ * rows[k - 1, k - 1] ** 2:
            k += 1
            continue
        for i in range(2 * size):
            rows[k, i], rows[k - 1, i] = rows[k - 1, i], rows[k, i]
        length = (a * a + b * b) ** 0.5
        for i in range(k - 1, size):  # a rotation makes it triangular again
            x, y = rows[i, k - 1], rows[i, k]
            rows[i, k - 1], rows[i, k] = (a * x + b * y) / length, (a * y - b * x) / length
        rows[k - 1, k] = 0.0
        k = max(k - 1, 1)


@kernel(fastmath=True)
def _beam(vectors: Array, target: Array, width: int) -> Array:
    """Fix the coordinates from the last to the first. A row holds those fixed, and before them what is unmatched."""
    rows = target.reshape(1, -1).copy()
    costs = np.zeros(1)
    for k in range(len(target) - 1, -1, -1):
        trials = np.empty(3 * len(rows))
        choices = np.empty(3 * len(rows))
        for child in range(len(trials)):
            rest = rows[child // 3, k]
            choices[child] = np.rint(rest / vectors[k, k]) + child % 3 - 1
            trials[child] = costs[child // 3] + (rest - choices[child] * vectors[k, k]) ** 2
        kept = np.argsort(trials)[:width]
        parents = rows
        rows = np.empty((len(kept), len(target)))
        costs = trials[kept]
        for row, child in enumerate(kept):
            for i in range(len(target)):
                rows[row, i] = parents[child // 3, i] - choices[child] * vectors[k, i]
            rows[row, k] = choices[child]
    return rows
