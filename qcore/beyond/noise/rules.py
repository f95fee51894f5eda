"""Rules for a mean over normal errors: at which values of the parameters to evolve, and with which weights.

If one standard deviation of a parameter x can turn a state by the angle θ, then the objective of any schedule holds no
frequency in x above 2 θ. So θ says how many points a rule needs, before any schedule is known.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qcore._support.arrays import Array

#: The fineness of a rule on which a search starts. At 0, a rule is right for every schedule.
ROUGH = -1
MOST_MEMBERS = 4096  # that are chosen without being asked for

_WAVE_ERROR = 4e-3  # what Gauss-Hermite points may miss of the mean of cos(2 θ x)
_HIGHEST_ORDER = 12  # beyond it, equally spaced points are fewer
_SPECTRAL_MARGIN = 4.0  # the normal density's own bandwidth: exp(−4² / 2) of it lies beyond
_REACH = 4.8  # standard deviations that equally spaced points cover
_LIGHTEST = 1e-5  # weight of a point that is kept, relative to the heaviest
_LIGHTEST_ROUGH = 1e-3

# A gate's infidelity has kinks where the trace passes 0. Points at the spacing h miss up to (h θ)² / 6π of them.
_KINKS_FROM = 0.6  # radians, of all errors together
_KINK_FREQUENCY = 26.0  # 2π / h in units of θ, for an error of 0.003
_SLIGHT = 0.15  # radians; a parameter this weak adds no kink to those of the others

#: Up to each angle of all errors together, the draws that give the mean to about 0.01.
_DRAWS_BY_ANGLE = {0.3: 64, 0.75: 256, 2.0: 1024, math.inf: 2048}
_DRAWS_PER_PARAMETER = 4
_FEWEST_FOR_A_TAIL = 256
_IN_THE_TAIL = 12  # draws
_ROUGH_DRAWS = 32
_ROUGH_GRID = 48
_SMALL_GRID = 100  # a grid up to this size is better than any draws that would be taken instead
_GROWTH = 4  # of the draws, from one fineness to the next


class Rule(NamedTuple):
    """M points of the P parameters, in standard deviations, and their M weights."""

    points: Array
    weights: Array


@dataclass(frozen=True)
class Sampling:
    """How the members of an ensemble are chosen.

    Attributes
    ----------
    duration : float
        The longest schedule for which they are chosen.
    samples : int or None
        The number of draws, if the user gave one.
    seed : int
        The seed of the draws.
    fineness : int
        `ROUGH`, 0, or more for a rule that checks the one before it.
    """

    duration: float
    samples: int | None
    seed: int
    fineness: int = 0


def choose_rule(rates: Array, sampling: Sampling, *, has_kinks: bool, tail: float | None) -> Rule:
    """A grid where one of affordable size is fine enough, and quasi-random draws otherwise.

    Parameters
    ----------
    rates : ndarray, shape (P,)
        How fast one standard deviation of each parameter can turn a state.
    sampling : Sampling
        The duration, the seed and the fineness.
    has_kinks : bool
        Whether the objective is a gate's.
    tail : float or None
        The share of the worst members, if they count more. A grid has too few points among them, so these get draws.

    Examples
    --------
    >>> points, weights = choose_rule(np.array([0.5]), Sampling(4, None, 0), has_kinks=False, tail=None)
    >>> bool(abs(weights @ np.cos(4 * points[:, 0]) - np.exp(-8)) < 1e-3)
    True
    """
    angles = rates * sampling.duration
    fineness = sampling.fineness
    count = _draw_count(angles, sampling, tail)
    if sampling.samples is None and tail is None:
        largest = max(count, _SMALL_GRID * _GROWTH ** max(fineness, 0))
        if fineness == ROUGH:
            largest = _ROUGH_GRID
        grid = _grid(angles, fineness, has_kinks, min(largest, MOST_MEMBERS))
        if grid is not None:
            return grid
    if sampling.samples is not None and fineness == 0:
        return plain_draws(count, len(angles), sampling.seed)
    return draws(count, len(angles), sampling.seed + max(fineness, 0))


def plain_draws(count: int, parameters: int, seed: int) -> Rule:
    """Scrambled Halton points, which suit any count. Users who give `samples` and a seed rely on getting these."""
    from scipy.stats import qmc  # slow to import

    return Rule(ndtri(qmc.Halton(parameters, rng=seed).random(count)), np.full(count, 1 / count))


def draws(count: int, parameters: int, seed: int) -> Rule:
    """Scrambled Sobol points with exactly the mean and the covariance of the normal distribution.

    A small error enters the objective quadratically, so that these draws give its mean exactly.
    """
    from scipy.stats import qmc  # slow to import

    uniform = qmc.Sobol(parameters, rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    points = ndtri(uniform.clip(min=np.finfo(float).eps))
    if count > parameters:
        left, _, right = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        points = math.sqrt(count) * left @ right
    return Rule(points, np.full(count, 1 / count))


def _draw_count(angles: Array, sampling: Sampling, tail: float | None) -> int:
    fewest = 2 ** math.ceil(math.log2(_DRAWS_PER_PARAMETER * len(angles)))
    if tail is not None:
        for_the_tail = min(2 ** math.ceil(math.log2(_IN_THE_TAIL / tail)), MOST_MEMBERS)
        fewest = max(fewest, _FEWEST_FOR_A_TAIL, for_the_tail)
    if sampling.fineness == ROUGH:
        return max(fewest, _ROUGH_DRAWS)
    total_angle = np.linalg.norm(angles)
    needed = max(fewest, min(count for angle, count in _DRAWS_BY_ANGLE.items() if total_angle <= angle))
    if sampling.fineness == 0:
        return sampling.samples or needed
    finer = max(needed, sampling.samples or 0) * _GROWTH**sampling.fineness
    return min(finer, MOST_MEMBERS)


def _grid(angles: Array, fineness: int, has_kinks: bool, largest: int) -> Rule | None:
    """The product of a rule for each parameter, without its lightest corners. None if it has too many points."""
    has_kinks = has_kinks and fineness != ROUGH and bool(np.linalg.norm(angles) > _KINKS_FROM)
    if 2 * angles.max() > largest:
        return None
    axes = [_axis(angle, len(angles), fineness, has_kinks) for angle in angles]
    if math.prod(len(axis.weights) for axis in axes) > _GROWTH * largest:
        return None
    weights = reduce(np.multiply.outer, [axis.weights for axis in axes]).ravel()
    lightest = _LIGHTEST_ROUGH if fineness == ROUGH else _LIGHTEST
    is_kept = weights > lightest * weights.max()
    if is_kept.sum() > largest:
        return None
    points = np.array(list(product(*[axis.points for axis in axes])))
    return Rule(points[is_kept], weights[is_kept] / weights[is_kept].sum())


def _axis(angle: float, parameters: int, fineness: int, has_kinks: bool) -> Rule:
    """The rule for one parameter. Gauss-Hermite points must grow as θ², and equally spaced ones only as θ."""
    refinements = max(fineness, 0)
    frequency = 2 * angle + _SPECTRAL_MARGIN
    if has_kinks and angle > _SLIGHT:
        frequency = max(frequency + 1, _KINK_FREQUENCY * angle)
    else:
        for order in range(_lowest_order(parameters, fineness), _HIGHEST_ORDER + 1):
            wave_error = (2 * angle) ** (2 * order) * math.factorial(order) / math.factorial(2 * order)
            if wave_error <= _WAVE_ERROR:
                return Rule(*np.polynomial.hermite_e.hermegauss(order + 2 * refinements))
    spacing = 2 * np.pi / frequency / math.sqrt(2) ** refinements
    each_side = int(_REACH / spacing)
    points = spacing * np.arange(-each_side, each_side + 1)
    return Rule(points, np.exp(-(points**2) / 2))


def _lowest_order(parameters: int, fineness: int) -> int:
    """A robust schedule leaves only high powers of an error, so few parameters get more points than θ asks for."""
    if fineness == ROUGH:
        return {1: 5}.get(parameters, 3)
    return {1: 9, 2: 5}.get(parameters, 3)
