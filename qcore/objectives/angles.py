"""The angles θ that maximize |Σ_g c_g exp(i θ · L_g)|, over their whole range.

Such a sum holds no frequency above the spread of the levels L. So a grid of a few points for each turn of its fastest
term cannot miss a peak, and Newton's method climbs from each peak that may be the highest.
"""

import math
import warnings
from collections.abc import Callable
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import NOISE, Array

_OfAngles = Callable[[Array], Array]  # a function of the angles

_POINTS_PER_TURN = (8, 4)  # the first where that gives a small grid
_SMALL_GRID = 2**12
_LARGEST_GRID = 2**19  # beyond it, the peaks are climbed one axis at a time from many starts
_MOST_TURNS = 2**12  # of the fastest term along one axis
_TURNS_WITHOUT_PERIOD = 64
_MOST_PEAKS = 12
_RANDOM_STARTS = 256
_SWEEPS = 4
_MAX_ITERATIONS = 60


class Expansion(NamedTuple):
    """A function's value with its first and second derivatives. For M functions, each has a first axis of M."""

    value: Array
    gradient: Array
    hessian: Array


class AngleSpace:
    """K × d `levels`, in coordinates φ of which each has a period, and none is redundant.

    Basis states with equal levels form one group, and group g turns by the angle φ · frequencies[:, g].
    """

    def __init__(self, levels: Array) -> None:
        widths = widths_of(levels)
        scaled = (levels - levels[:, :1]) / widths
        _, first, group = np.unique((scaled / 1e-11).round(), axis=1, return_index=True, return_inverse=True)
        self._group = group.ravel()
        points = scaled[:, first]
        steps = _shortest_steps(points)
        self.frequencies = np.linalg.pinv(steps) @ points
        self.frequencies -= self.frequencies.mean(axis=1, keepdims=True)
        self._to_angles = np.linalg.pinv(steps).T / widths
        self._periods = np.array([_period(row - row.min()) for row in self.frequencies])
        turns = (self._periods * np.ptp(self.frequencies, axis=1)).round()
        density = _POINTS_PER_TURN[int(math.prod(_POINTS_PER_TURN[0] * turns) > _SMALL_GRID)]
        self._axes = [
            2 * np.pi * np.fft.fftfreq(int(density * n)) * p for n, p in zip(turns, self._periods, strict=True)
        ]
        self._waves = [np.exp(1j * np.outer(x, row)) for x, row in zip(self._axes, self.frequencies, strict=True)]
        self._shape = np.array([len(axis) for axis in self._axes], int)
        #: The distance between grid points along each axis.
        self.spacing = 2 * np.pi * self._periods / self._shape
        # By Bernstein's inequality, the grid point nearest to a peak has at least this share of its height.
        self._least_share = math.cos(min(len(turns) * np.pi / density / 2, np.pi / 2))

    @property
    def grid_size(self) -> float:
        """The number of points of the whole grid."""
        return math.prod(map(float, self._shape))

    def grid(self) -> Array:
        """Those points, as rows."""
        return np.array(list(product(*self._axes)))

    def state_frequencies(self) -> Array:
        """`frequencies`, with a column for each basis state."""
        return self.frequencies[:, self._group]

    def grouped(self, terms: Array) -> Array:
        """The coefficient c_g of each group, from those of the d basis states."""
        return np.bincount(self._group, terms.real) + 1j * np.bincount(self._group, terms.imag)

    def angles(self, point: Array) -> Array:
        """The K angles θ at the coordinates `point`."""
        return self._to_angles @ point

    def sizes(self, coefficients: Array, point: Array) -> Expansion:
        """For each row of the M × G `coefficients`, the size of the sum at `point`, with its derivatives."""
        terms = coefficients * self._waves_at(point)
        sums = terms.sum(axis=1)
        sizes = np.abs(sums)
        terms *= np.exp(-1j * np.angle(sums))[:, None]
        turning = terms.real @ self.frequencies.T
        hessians = turning[:, :, None] * turning[:, None] / np.maximum(sizes, 1e-12)[:, None, None]
        hessians -= (self.frequencies * terms.real[:, None]) @ self.frequencies.T
        return Expansion(sizes, -terms.imag @ self.frequencies.T, hessians)

    def peaks(self, coefficients: Array, height: _OfAngles) -> list[Array]:
        """Points from which to climb. `height` turns the M × P sizes of the sums at P points into P heights."""

        def heights_at(points: Array) -> Array:
            return height(np.abs(coefficients @ self._waves_at(points).T))

        if not self._axes:
            return [np.zeros(0)]
        if self.grid_size * len(coefficients) ** 0.5 > _LARGEST_GRID:
            places = self._climbed(coefficients, height)
            heights = heights_at(places * self.spacing)
        else:
            heights = self._on_the_grid(coefficients, height).clip(0)  # rounding may leave all just below
            high = np.flatnonzero(heights >= self._least_share * heights.max())
            places = np.transpose(np.unravel_index(high, self._shape))
            heights = heights[high]
            if len(high) > _MOST_PEAKS * 2 ** len(self._axes):  # the grid cannot rank so many peaks
                best = np.argsort(-heights)[: _LARGEST_GRID // coefficients.size + _MOST_PEAKS]
                places = places[best]
                heights = self._nearby_heights(heights_at, places * self.spacing)
        # Rounding lets the angles nearest to 0 win a tie.
        places = places[np.argsort(-heights.round(12), kind="stable")[: 3 ** min(len(self._axes), 6) * _MOST_PEAKS]]
        peaks: list[Array] = []
        while len(places) and len(peaks) < _MOST_PEAKS:
            peaks.append(np.array([axis[k] for axis, k in zip(self._axes, places[0], strict=True)]))
            are_neighbours = ((places - places[0] + 1) % self._shape <= 2).all(axis=1)
            places = places[~are_neighbours]
        return peaks

    def _on_the_grid(self, coefficients: Array, height: _OfAngles) -> Array:
        """The grid is the product of two halves of the axes, so that all its sums are one matrix product."""
        halves = []
        middle = (len(self._waves) + 1) // 2
        for waves in (self._waves[:middle], self._waves[middle:]):
            half = np.ones((1, coefficients.shape[1]))
            for wave in waves:
                half = (half[:, None] * wave).reshape(-1, half.shape[1])
            halves.append(half)
        return height(np.array([np.abs(halves[0] @ (row * halves[1]).T).ravel() for row in coefficients]))

    def _nearby_heights(self, heights_at: _OfAngles, points: Array) -> Array:
        """About the height of the peak near each point, from parabolas along each axis in turn."""
        for share, axis in product((0.5, 0.1, 0.01), np.diag(self.spacing)):
            below, middle, above = (heights_at(points + side * share * axis) for side in (-1, 0, 1))
            shifts = (above - below) / 2 / np.maximum(2 * middle - above - below, 1e-15)
            points = points + (share * shifts).clip(-1, 1)[:, None] * axis
        return heights_at(points)

    def _climbed(self, coefficients: Array, height: _OfAngles) -> Array:
        """Grid points from which no move along a single axis leads higher."""
        places = np.random.default_rng(0).integers(self._shape, size=(_RANDOM_STARTS, len(self._shape)))
        places[0] = 0
        for _, k in product(range(_SWEEPS), range(len(self._axes))):
            places[:, k] = 0
            others = self._waves_at(places * self.spacing)
            sizes = np.array([np.abs((others * row) @ self._waves[k].T).ravel() for row in coefficients])
            places[:, k] = height(sizes).reshape(len(places), -1).argmax(axis=1)
        return places

    def _waves_at(self, points: Array) -> Array:
        return np.exp(1j * points @ self.frequencies)


def widths_of(levels: Array) -> Array:
    """The range of each row, as a column. It is infinite where that is only floating-point error."""
    widths = np.ptp(levels, axis=1, keepdims=True)
    return np.where(widths > 1e-12 * np.abs(levels).max(axis=1, keepdims=True), widths, np.inf)


def descend(function: Callable[[Array], Expansion], point: Array, longest_step: Array) -> tuple[Array, float]:
    """A local minimum of `function` by Newton's method from `point`, and its value."""
    here = function(point)
    for _ in range(_MAX_ITERATIONS if len(point) else 0):
        curvatures, axes = np.linalg.eigh(here.hessian)
        curvatures = np.abs(curvatures)
        step = axes @ (here.gradient @ axes / -(curvatures + 1e-14 * curvatures.max() + 1e-10))
        step /= max(1.0, (np.abs(step) / longest_step).max())
        if -here.gradient @ step < 1e-15:  # a gain that no value can confirm
            return point + step * (np.abs(step).max() < NOISE), float(here.value)
        there = function(point + step)
        while there.value > here.value and -here.gradient @ step > 1e-16:
            step /= 4
            there = function(point + step)
        if there.value >= here.value:
            break
        point = point + step
        here = there
    return point, float(here.value)


def _shortest_steps(points: Array) -> Array:
    """As columns, short differences of the K × G `points` that are independent and span them."""
    differences = (points[:, :, None] - points[:, None, : 2**20 // points.size + 1]).reshape(len(points), -1)
    differences = differences[:, np.argsort(np.linalg.norm(differences, axis=0), kind="stable")]
    rest = differences.copy()
    steps = []
    for _ in points:
        lengths = np.linalg.norm(rest, axis=0)
        if lengths.max() <= NOISE:
            break
        chosen = (lengths > NOISE).argmax()
        steps.append(differences[:, chosen])
        direction = rest[:, chosen] / lengths[chosen]
        rest -= np.outer(direction, direction @ rest)
    return np.reshape(steps, (-1, len(points))).T


def common_period(frequencies: Array, most: float, tolerance: float) -> int | None:
    """The least whole time in which each of the `frequencies` makes whole turns. None if that is above `most`."""
    period = 1
    for frequency in np.unique(frequencies):
        period = math.lcm(period, Fraction(frequency).limit_denominator(math.ceil(most)).denominator)
        if period > most:
            return None
    turns = period * frequencies
    return period if np.abs(turns - turns.round()).max() < tolerance else None


def _period(frequencies: Array) -> float:
    """After how many full turns of a coordinate all terms are back in step. `frequencies` start at 0."""
    most = _MOST_TURNS / frequencies.max()
    if period := common_period(frequencies, most, 1e-4):
        return period
    warnings.warn(
        "The levels of free_phases have no short common period, so the angles are searched over a limited range. "
        "To free each level's phase, give one generator for each.",
        stacklevel=2,
    )
    return min(_TURNS_WITHOUT_PERIOD, most)
