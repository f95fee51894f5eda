"""Sweeps of a heat bath over a schedule's ticks.

A window moves along the schedule, with the state on its left and the costate on its right. All its fillings are scored
exactly, and one is drawn with a chance ∝ F^(−1 / temperature).
"""

import math
from itertools import product

import numpy as np

from qcore._support.arrays import Array
from qcore._support.kernels import kernel
from qcore.beyond.search.ticks import TickSystem
from qcore.evolution.fast.simd import add_times, load, store, times
from qcore.evolution.small.kernel import OVERLAP, QUADRATIC

_FILLINGS = 16  # of a window, at most; they are the lanes of one pack
_PACK = (0,) * _FILLINGS
_UNLIKELY = 12.0  # a filling whose chance is below e to the minus this is never drawn
_EXCESS_PRICE = 0.1  # the relative rise of the objective for each switch beyond the limit
_EXACT = 1e-13  # an objective
HUGE = 1e300  # the kernel's arithmetic knows no infinity
_OBJECTIVE, _READING, _TV, _CHANCE = range(4)  # the rows of its scores


class Bath:
    """A schedule in a heat bath, and the best one within `max_tv` that it has been."""

    def __init__(self, system: TickSystem, ticks: Array, max_tv: int, rng: np.random.Generator) -> None:
        self.ticks = ticks.copy()
        self.best = ticks.copy()
        self.record = HUGE
        self._system = system
        self._spare_tv = max_tv - system.tv(ticks)
        self._rng = rng
        self._width = window_width(system)
        fillings = np.array(list(product(range(len(system.patterns)), repeat=self._width)))
        windows = system.steps[fillings[:, 0]]
        for later in fillings.T[1:]:
            windows = system.steps[later] @ windows
        packs = np.zeros((windows[0].size, _FILLINGS), complex)
        packs[:, : len(windows)] = windows.reshape(len(windows), -1).T
        inner_tv = system.switches[fillings[:, :-1], fillings[:, 1:]].sum(axis=1)
        self._tables = (fillings, inner_tv, system.switches, np.concatenate([windows, system.steps]), packs)
        self._stops = len(ticks) // self._width + 2 * self._width
        self.evaluations_per_sweep = len(ticks) // self._width * len(fillings)

    def run(self, temperatures: Array) -> None:
        """One sweep at each temperature. Free phases stay where they are best at the start."""
        system = self._system.with_best_angles(self.ticks)
        reading = (system.initial, system.probes, system.weights, system.kind, system.power)
        costates = np.empty((self._stops, *system.probes.shape), complex)
        images = np.empty((system.initial.size + 1, _FILLINGS), complex)
        spaces = (costates, np.empty(self._stops, int), system.initial.copy(), images, np.empty((4, _FILLINGS)))
        offsets = self._rng.integers(self._width, size=len(temperatures)).tolist()
        chances = self._rng.random((len(temperatures), self._stops))
        for sweep in zip(offsets, temperatures.tolist(), chances, strict=True):
            self.record, self._spare_tv = _sweep(
                self.ticks, *sweep, self._spare_tv, *self._tables, *reading, *spaces, self.best, self.record
            )


def window_width(system: TickSystem) -> int:
    """The ticks in a window."""
    return int(math.log(_FILLINGS + 0.5, len(system.patterns)))


@kernel(fastmath=True, _nrt=False)
def _sweep(
    ticks: Array,
    offset: int,
    temperature: float,
    chances: Array,
    spare_tv: int,
    fillings: Array,
    inner_tv: Array,
    switches: Array,
    matrices: Array,
    packs: Array,
    initial: Array,
    probes: Array,
    weights: Array,
    kind: int,
    power: float,
    costates: Array,
    route: Array,
    state: Array,
    images: Array,
    scores: Array,
    best: Array,
    record: float,
) -> tuple[float, int]:
    """Draw each window of `ticks` anew, from `offset` on. Returns the new `record` objective and the new `spare_tv`.

    `matrices` has what each filling does to the state, and then each single tick. `packs` has the same for the
    fillings, with these as the last axis. A schedule that beats the record within the limit is copied to `best`.
    """
    count = len(ticks)
    choices, width = fillings.shape
    members, sums, columns, size = probes.shape

    # The route has a matrix for each window, and for each tick before the first window and after the last.
    stops = 0
    tick = 0
    while tick < count:
        if tick < offset or tick + width > count:
            route[stops] = choices + ticks[tick]
            tick += 1
        else:
            route[stops] = 0
            for _ in range(width):
                route[stops] = route[stops] * len(switches) + ticks[tick]
                tick += 1
        stops += 1

    # Backward: the costate after each stop.
    for back in range(stops):
        stop = stops - 1 - back
        for m in range(members):
            for r in range(sums):
                for c in range(columns):
                    for j in range(size):
                        entry = probes[m, r, c, j]
                        if back > 0:
                            entry = 0j
                            for i in range(size):
                                entry += costates[stop + 1, m, r, c, i] * matrices[route[stop + 1], m, i, j]
                        costates[stop, m, r, c, j] = entry

    for k in range(state.size):
        state.flat[k] = initial.flat[k]
    reach = math.exp(_UNLIKELY * temperature)
    sum_row = len(images) - 1
    tick = 0
    for stop in range(stops):
        present = route[stop]
        if present >= choices:
            for m in range(members):
                for c in range(columns):
                    for i in range(size):
                        images[i, 0] = 0j
                        for j in range(size):
                            images[i, 0] += matrices[present, m, i, j] * state[m, c, j]
                    for i in range(size):
                        state[m, c, i] = images[i, 0]
            tick += 1
            continue

        # The state after each filling, and the objective that follows.
        for f in range(_FILLINGS):
            scores[_OBJECTIVE, f] = 0.0
        for m in range(members):
            first = m * columns * size
            for c in range(columns):
                for i in range(size):
                    row = (m * size + i) * size
                    image = times(state[m, c, 0], load(packs, row, _PACK))
                    for j in range(1, size):
                        image = add_times(image, state[m, c, j], load(packs, row + j, _PACK))
                    store(images, first + c * size + i, image)
            for f in range(_FILLINGS):
                scores[_READING, f] = 0.0
            for r in range(sums):
                total = times(0.0, load(images, first, _PACK))
                for c in range(columns):
                    for i in range(size):
                        total = add_times(total, costates[stop, m, r, c, i], load(images, first + c * size + i, _PACK))
                store(images, sum_row, total)
                for f in range(_FILLINGS):
                    q = images[sum_row, f]
                    square = q.real * q.real + q.imag * q.imag
                    if kind == OVERLAP:
                        scores[_READING, f] += math.sqrt(square)
                    elif kind == QUADRATIC:
                        scores[_READING, f] += square
                    else:
                        scores[_READING, f] += q.real
            for f in range(_FILLINGS):
                value = scores[_READING, f]
                if kind == OVERLAP:
                    if power == 2:
                        value = value * value
                    elif power != 1:  # it is a half
                        value = math.sqrt(value)
                    value = 1 - value
                scores[_OBJECTIVE, f] += weights[m] * value

        # The TV of each filling, with the switches at the window's edges.
        for f in range(choices):
            tv = inner_tv[f]
            if tick > 0:
                tv += switches[ticks[tick - 1], fillings[f, 0]]
            if tick + width < count:
                tv += switches[fillings[f, width - 1], ticks[tick + width]]
            scores[_TV, f] = tv
        room = spare_tv + scores[_TV, present]
        least = HUGE
        for f in range(choices):
            priced = max(scores[_OBJECTIVE, f], _EXACT)
            priced *= 1 + _EXCESS_PRICE * max(scores[_TV, f] - room, 0.0)
            scores[_CHANCE, f] = priced
            least = min(least, priced)

        # The heat bath.
        cutoff = least * reach
        cumulated = 0.0
        for f in range(choices):
            priced = scores[_CHANCE, f]
            if priced == least:
                cumulated += 1.0
            elif priced < cutoff:
                cumulated += math.exp(math.log(least / priced) / temperature)
            scores[_CHANCE, f] = cumulated
        drawn = 0
        while drawn < choices - 1 and scores[_CHANCE, drawn] <= chances[stop] * cumulated:
            drawn += 1

        spare_tv = int(room - scores[_TV, drawn])
        for k in range(width):
            ticks[tick + k] = fillings[drawn, k]
        tick += width
        for k in range(state.size):
            state.flat[k] = images[k, drawn]
        if spare_tv >= 0 and scores[_OBJECTIVE, drawn] < record:
            record = scores[_OBJECTIVE, drawn]
            for k in range(count):
                best[k] = ticks[k]
    return record, spare_tv
