"""The objective of a small system, its gradient and its Hessian in the durations, in one compiled call.

The state stays in the eigenbasis of the mode that acts on it, so a segment is a change of basis and a factor
exp(λ τ) on each entry. The eigenvalues λ are imaginary for the Schrödinger equation and have a real part with decay.

Vectors are rows of n entries, padded with zeros to whole packs, and a block is c of them. There are M members.
"""

import math
from typing import TypeAlias

from qcore._support.arrays import Array
from qcore._support.kernels import inner_kernel, kernel, shared_kernel
from qcore.evolution.fast.simd import add_entrywise, add_times, load, product, store, summed, times

LANES = 4  # entries in a pack
_PACK = (0,) * LANES

#: How a member's objective F is read from its final block x, with q = Σ probe ∘ x.
OVERLAP = 0  # F = 1 − |q|^power
LINEAR = 1  # F = Re q
QUADRATIC = 2  # F = Σ probe ∘ |x|²

#: The columns of `readings`.
KIND, POWER, WEIGHT, VALUE = range(4)
#: The first five arguments of `differentiate`, which all chains of a system share.
Tables: TypeAlias = tuple[Array, Array, Array, Array, Array]
BUFFERS = 6  # in `work`

_LEAST_SQUARE = 1e-24  # of |q|; below it, the phase of q is floating-point error


@shared_kernel
def differentiate(
    overlaps: Array,
    exponents: Array,
    ends: Array,
    readings: Array,
    work: Array,
    route: Array,
    durations: Array,
    gradient: Array,
    hessian: Array,
) -> float:
    """Return the weighted sum of the members' objectives, and write its derivatives to `gradient` and `hessian`.

    Parameters
    ----------
    overlaps : array, shape (K, M, 2, n / LANES, n, LANES)
        Changes of basis and their transposes, cut into panels that are one pack wide.
    exponents : array, shape (P, M, n)
        The eigenvalues of the modes.
    ends : array, shape (M, 2, c, n)
        The initial block and the probe.
    readings : array, shape (M, 4)
        The kind of reading, its power, the member's weight, and a place for its objective.
    work : array, shape (BUFFERS, at least S + 2, c, n)
    route : array, shape (2 S + 2,)
        For each segment and then for the end, the index in `exponents` and that in `overlaps`.
    durations, gradient, hessian : array
        Nothing depends on durations after the first S. An empty `gradient` or `hessian` is not computed.
    """
    count = len(route) // 2 - 1
    factors = work[0]  # exp(λ τ) of each segment
    states = work[1]  # the block after each segment, and last the final one
    readers = work[2]
    changes = work[3]
    tangents = work[4]
    spare = work[5]
    total = 0.0
    for s in range(len(gradient)):
        gradient[s] = 0.0
        for t in range(len(hessian)):
            hessian[s, t] = 0.0

    for member in range(len(readings)):
        kind = readings[member, KIND]
        power = readings[member, POWER]
        weight = readings[member, WEIGHT]
        if weight == 0:
            continue

        # Forward.
        for s in range(count + 1):
            _exponentiate(exponents[route[2 * s], member], durations[s] if s < count else 0.0, factors[s, 0])
            before = states[s - 1 : s] if s else ends[member][0:1]
            _multiply(before, overlaps[route[2 * s + 1], member, 0], factors[s, 0], states[s : s + 1])

        # The objective. Its change is Re(slope · dq), and `bend` and `twist` give its curvature in q.
        q = 0j
        for c in range(states.shape[1]):
            for i in range(states.shape[2]):
                spare[0, c, i] = ends[member, 1, c, i]
                if kind == QUADRATIC:
                    spare[0, c, i] *= states[count, c, i].conjugate()
                q += spare[0, c, i] * states[count, c, i]
        value = q.real
        slope = complex(2.0 if kind == QUADRATIC else 1.0, 0.0)
        bend = 0.0
        twist = 0.0
        if kind == OVERLAP:
            square = q.real * q.real + q.imag * q.imag + _LEAST_SQUARE
            size = square ** (power / 2)
            value = 1 - size
            slope = q.conjugate() * (-power * size / square)
            twist = -1 / (power * size)
            bend = twist * (power - 1)
        readings[member, VALUE] = value
        total += weight * value
        if len(gradient) == 0:
            continue

        # Backward, with the costate in spare[0]. Re ⟨readers[s], x⟩ is the slope in τ_s, if x is the block after s.
        for s in range(count - 1, -1, -1):
            _multiply(spare[0:1], overlaps[route[2 * s + 3], member, 1], factors[count, 0], readers[s : s + 1])
            change = 0j
            for i in range(states.shape[2]):
                rate = slope * exponents[route[2 * s], member, i]
                for c in range(states.shape[1]):
                    reader = rate * readers[s, c, i]
                    change += reader * states[s, c, i]
                    spare[0, c, i] = readers[s, c, i] * factors[s, 0, i]
                    readers[s, c, i] = reader.conjugate()
            changes[s, 0, 0] = change
            gradient[s] += weight * change.real
        if len(hessian) == 0:
            continue

        # Forward again, with the tangents ∂x / ∂τ_t of all earlier segments.
        for s in range(count + (kind == QUADRATIC)):
            tangents, spare = spare, tangents
            _multiply(spare[0:s], overlaps[route[2 * s + 1], member, 0], factors[s, 0], tangents[0:s])
            if s == count:
                break
            _scale(states[s], exponents[route[2 * s], member], tangents[s])
            for t in range(s + 1):
                one = changes[s, 0, 0]
                other = changes[t, 0, 0]
                curvature = bend * one.real * other.real + twist * one.imag * other.imag
                hessian[s, t] += weight * (_real_dot(readers[s], tangents[t]) + curvature)
        if kind == QUADRATIC:
            for s in range(count):
                _scale(tangents[s], ends[member, 1, 0], spare[0])
                for t in range(s + 1):
                    hessian[s, t] += 2 * weight * _real_dot(spare[0], tangents[t])

    for s in range(len(hessian)):
        for t in range(s):
            hessian[t, s] = hessian[s, t]
    return 0.0 if total < 0 else total  # it may be below by floating-point error


@inner_kernel
def _exponentiate(exponents: Array, duration: float, factors: Array) -> None:
    for i in range(len(exponents)):
        decay = exponents[i].real * duration
        angle = exponents[i].imag * duration
        size = math.exp(decay) if decay else 1.0
        factors[i] = complex(size * math.cos(angle), size * math.sin(angle)) if angle else complex(size, 0.0)


@inner_kernel
def _multiply(blocks: Array, panels: Array, factors: Array, images: Array) -> None:
    """images = (blocks @ matrix) ∘ factors."""
    count, columns, size = blocks.shape
    for k in range(len(panels)):
        factor = load(factors, k, _PACK)
        for b in range(count):
            for c in range(columns):
                # Real factors need no shuffles, so the real and the imaginary parts have sums of their own.
                by_real = by_imaginary = times(0.0, factor)
                for i in range(size):
                    row = load(panels, k * size + i, _PACK)
                    by_real = add_times(by_real, blocks[b, c, i].real, row)
                    by_imaginary = add_times(by_imaginary, blocks[b, c, i].imag, row)
                image = add_times(by_real, 1j, by_imaginary)
                store(images, (b * columns + c) * len(panels) + k, product(factor, image))


@inner_kernel
def _scale(block: Array, factors: Array, image: Array) -> None:
    """image = block ∘ factors."""
    packs = len(factors) // LANES
    for c in range(len(block)):
        for k in range(packs):
            store(image, c * packs + k, product(load(factors, k, _PACK), load(block, c * packs + k, _PACK)))


@inner_kernel
def _real_dot(left: Array, right: Array) -> float:
    """Re ⟨left, right⟩."""
    total = times(0.0, load(left, 0, _PACK))
    for k in range(left.size // LANES):
        total = add_entrywise(total, load(left, k, _PACK), load(right, k, _PACK))
    return summed(total)


@kernel(_nrt=False)
def evaluate_rows(
    overlaps: Array,
    exponents: Array,
    ends: Array,
    readings: Array,
    work: Array,
    route: Array,
    table: Array,
    objectives: Array,
) -> None:
    """Write the objective of each row of durations in `table`."""
    for k in range(len(table)):
        objectives[k] = differentiate(
            overlaps, exponents, ends, readings, work, route, table[k], objectives[0:0], table[0:0]
        )
