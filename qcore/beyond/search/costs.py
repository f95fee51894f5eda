"""What the search's steps cost, and how much it may spend. All is counted from sizes, and never from a clock, so that a
seed gives the same result on any machine.

A unit of work takes about a microsecond in the general time evolution. The compiled chains of small problems are
charged the same, so they get through the same search sooner.
"""

import math

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.search.space import Space
from qcore.evolution import Dynamics
from qcore.evolution.closed import is_better_dense
from qcore.evolution.dynamics import Sizes, with_drift
from qcore.evolution.fast.eigen import prefers_frames

WORK_PER_SECOND = 1e6  # only for keeping a time limit
CROSSING = 1.6  # what a step costs if switches may cross, against one that keeps their order
SHORT = 24  # switches that the walkers handle well, and by which a problem's cost is judged
LONG = 64  # segments; beyond this, Levenberg-Marquardt's cheap steps beat Newton's exact ones

# What a search may spend at effort 1. Dearer problems get more, though not in proportion.
_LEAST_WORK = 24e6
_SHORT_STEPS = 3e5  # Newton steps on a short sequence, for at most
_SHORT_WORK = 2 * _LEAST_WORK
_LONG_STEPS = 5e4  # and on the longest, for at most
_LONG_WORK = 5 * _LEAST_WORK
_FEWEST_STEPS = 400
_PRUNING_STEPS = 1500  # of Levenberg-Marquardt, for a long start and its pruning, and at least
_PRUNING_WORK = 2 * _LEAST_WORK
_WALKING_STEPS = 1500  # that all walkers together must be able to afford on the sequences with which they begin

# The work of a call, whatever its size.
MOVE = 150
CHANGE = 50
_VALUE_CALL = 8
_HESSIAN_CALL = 35
_RESIDUAL_CALL = 100
_GRADIENT_CALL = 60
_DECAY_VALUE_CALL = 50
_DECAY_HESSIAN_CALL = 60
_DECAY_GRADIENT_CALL = 200
_MARQUARDT_CALL = 80
_LATTICE_CALL = 500
_FREE_PHASES = 150  # for finding the best angles once
_SHARED_PHASES = 1000  # and for an ensemble
_SHARED_PHASES_WITH_RISK = 30_000

# The work of a segment or a step, whatever the dimension.
_DENSE_SEGMENT = 0.3
_RESIDUAL_SEGMENT = 0.5
_SPARSE_SEGMENT = 20
_SPARSE_HESSIAN_SEGMENT = 110
_PAULI_PRODUCT = 15
_SPECTRAL_STEP = 8
_DECAY_SEGMENT = 2
_DECAY_HESSIAN_SEGMENT = 12
_DECAY_GRADIENT_STEP = 6
_DECAY_PRODUCT = 0.2

# How many operations of each kind make a unit of work.
_DENSE_OPERATIONS = 6000
_COPIED_ENTRIES = 1000
_SPARSE_ENTRIES = 150
_PAULI_ENTRIES = 2500
_SERIES_OPERATIONS = 2800
_SPECTRAL_ENTRIES = 5
_SPECTRAL_OPERATIONS = 500
_NEWTON_OPERATIONS = 10_000
_JACOBIAN_ENTRIES = 200
_GRAM_OPERATIONS = 50_000
_LATTICE_OPERATIONS = 50
_REAL_OPERATIONS = 15_000
_TANGENT_OPERATIONS = 20_000

_PADDING = 16  # columns that a dense product costs beyond its own
_SERIES_PADDING = 8
_PAULI_COLUMN = 24  # what a column costs with Pauli sums, in columns of a matrix
_TERMS_PER_STEP = 12  # of a series, and
_TERMS_PER_RADIAN = 1.5
_PADE_PRODUCTS = 8
_PRODUCTS_PER_DERIVATIVE = 5  # exponentials that the derivative of one costs


def usual_work(space: Space) -> float:
    """What a search may spend at effort 1."""
    dynamics = space.dynamics
    segments = space.sensible_segments
    short_step = chain_work(dynamics, min(segments, SHORT + 1), hessian=True)
    long_step = chain_work(dynamics, min(space.segments(space.max_tv), LONG), hessian=True)
    needs = [
        _LEAST_WORK,
        min(_SHORT_STEPS * short_step, _SHORT_WORK),
        min(_LONG_STEPS * long_step, _LONG_WORK),
        _FEWEST_STEPS * short_step,
    ]
    if dynamics.constraint_count is not None and segments >= dynamics.constraint_count:
        needs.append(_PRUNING_STEPS * marquardt_work(dynamics, segments))
        if segments > LONG:
            needs.append(_PRUNING_WORK)
    return max(needs)


def affordable_switches(space: Space) -> int:
    """The length of the sequences with which the walkers begin."""
    step = usual_work(space) / _WALKING_STEPS
    lengths = range(2 * SHORT, 4, -1)
    return next((length for length in lengths if chain_work(space.dynamics, length, hessian=True) < step), 4)


def chain_work(dynamics: Dynamics, segments: int, *, hessian: bool) -> float:
    """What a chain's value, or its `derivatives`, cost."""
    sizes = dynamics.sizes
    if sizes.has_decay:
        one = _open_chain(dynamics, segments, hessian)
    elif is_better_dense(sizes, segments):
        one = _dense_chain(sizes, segments, hessian)
    else:
        one = _sparse_chain(sizes, segments, hessian)
    if sizes.members == 1:
        return one
    # A single chain's making is part of a move's fixed cost, but that of many is not.
    making = segments / 10 if hessian else segments
    return sizes.members * (one + making) + _shared_phases(dynamics)


def marquardt_work(dynamics: Dynamics, segments: int) -> float:
    """What a step of Levenberg-Marquardt costs: a chain's `linearize`, and the linear algebra."""
    sizes = dynamics.sizes
    constraints = dynamics.constraint_count or 0
    smaller, larger = sorted([segments, constraints])
    algebra = _MARQUARDT_CALL + smaller * larger / _JACOBIAN_ENTRIES
    algebra += smaller**2 * (larger + smaller / 2) / _GRAM_OPERATIONS
    if not is_better_dense(sizes, segments):
        return algebra + chain_work(dynamics, segments, hessian=True)
    each = _RESIDUAL_SEGMENT + _dense_product(sizes.dimension, sizes.dimension + 2 * sizes.columns)
    return algebra + _RESIDUAL_CALL + segments * each + 2 * _FREE_PHASES * sizes.has_free_phases


def lattice_work(dynamics: Dynamics, segments: int, beam: int) -> float:
    """What finding the ticks nearest to an optimum costs, without the values that are tried."""
    reduction = segments**3 / _LATTICE_OPERATIONS + segments**2 / 2
    return chain_work(dynamics, segments, hessian=True) + _LATTICE_CALL + reduction + segments * beam / 2


def gradient_work(dynamics: Dynamics, values: Array, durations: Array) -> float:
    """What the gradient in the amplitudes costs."""
    sizes = dynamics.sizes
    steps = len(durations)
    if sizes.has_decay:
        each = _DECAY_GRADIENT_STEP + _PRODUCTS_PER_DERIVATIVE * _exponential(dynamics, steps)
        return sizes.members * (_DECAY_GRADIENT_CALL + steps * each)
    angle = float(np.abs(durations) @ np.abs(with_drift(values)) @ dynamics.rates)
    terms = _TERMS_PER_STEP * steps + _TERMS_PER_RADIAN * angle
    columns = _PAULI_COLUMN * sizes.columns if sizes.strings else sizes.columns + _SERIES_PADDING
    work = terms * (sizes.entries + sizes.strings * sizes.dimension) * columns / _SERIES_OPERATIONS
    if sizes.is_dense:
        each = _SPECTRAL_STEP + sizes.dimension**2 / _SPECTRAL_ENTRIES + sizes.dimension**3 / _SPECTRAL_OPERATIONS
        work = min(work, steps * each)
    if sizes.members > 1 and sizes.has_free_phases:  # the angles need all final states first
        work *= 2
    return sizes.members * (_GRADIENT_CALL + work) + _FREE_PHASES * sizes.has_free_phases + _shared_phases(dynamics)


def _shared_phases(dynamics: Dynamics) -> float:
    if dynamics.sizes.members == 1 or not dynamics.sizes.has_free_phases:
        return 0
    _, _, weigh = dynamics.parts()
    return _SHARED_PHASES if weigh is None else _SHARED_PHASES_WITH_RISK


def _products(segments: int, hessian: bool) -> float:
    """How often a block is taken through a segment."""
    return segments * (segments + 5) / 2 + 2 if hessian else segments + 1


def _dense_product(size: int, columns: float) -> float:
    return size * columns * (size + _PADDING) / _DENSE_OPERATIONS


def _dense_chain(sizes: Sizes, segments: int, hessian: bool) -> float:
    size = sizes.dimension
    products = _products(segments, hessian)
    work = segments * (_DENSE_SEGMENT + size**2 / _COPIED_ENTRIES) + _FREE_PHASES * sizes.has_free_phases
    if not hessian:
        return _VALUE_CALL + work + products * _dense_product(size, sizes.columns)
    if prefers_frames(segments, size, sizes.columns):
        products = segments * (2 * size / sizes.columns + 3) + 2 * segments**2 / (size + _PADDING)
    work += segments**3 / _NEWTON_OPERATIONS + 2 * _FREE_PHASES * sizes.has_free_phases
    return _HESSIAN_CALL + work + products * _dense_product(size, sizes.columns)


def _sparse_chain(sizes: Sizes, segments: int, hessian: bool) -> float:
    column = sizes.entries / _SPARSE_ENTRIES
    if sizes.strings:
        column += _PAULI_PRODUCT + sizes.dimension * sizes.strings / _PAULI_ENTRIES
    products = _products(segments, hessian)
    if not hessian:
        return segments * _SPARSE_SEGMENT + products * sizes.columns * column
    return segments * _SPARSE_HESSIAN_SEGMENT + (products + _TERMS_PER_STEP * segments) * sizes.columns * column


def _open_chain(dynamics: Dynamics, segments: int, hessian: bool) -> float:
    work = _DECAY_VALUE_CALL + segments * (_DECAY_SEGMENT + _exponential(dynamics, segments))
    if hessian:
        tangent = _DECAY_PRODUCT + dynamics.sizes.dimension**4 * dynamics.sizes.columns / _TANGENT_OPERATIONS
        work += _DECAY_HESSIAN_CALL + segments * (_DECAY_HESSIAN_SEGMENT + segments * tangent)
    return work


def _exponential(dynamics: Dynamics, steps: int) -> float:
    size = dynamics.sizes.dimension
    norm = np.ptp(dynamics.bounds, axis=1).sum() * dynamics.duration / max(steps, 1)
    products = _PADE_PRODUCTS + math.log2(1 + 4 * norm)
    return products * (_DECAY_PRODUCT + size**4 / _COPIED_ENTRIES + size**6 / _REAL_OPERATIONS)
