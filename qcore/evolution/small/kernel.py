"""The objective of a small system, its gradient and its Hessian in the durations, in one compiled call.

The state stays in the eigenbasis of the mode that acts on it, so a segment is a change of basis and a factor
exp(λ τ) on each entry. The eigenvalues λ are imaginary for the Schrödinger equation and have a real part with decay.

Every complex array has `LANES` columns, and one of its rows is a pack. A vector is `packs` rows, and a block is
`columns` vectors.
"""

import math
from typing import NamedTuple

from qcore._support.native import LANES, Integers, Matrix, Native, Packs, Vector

#: How a member's objective F is read from its final block x, with q = Σ probe ∘ x.
OVERLAP = 0  # F = 1 − |q|^power
LINEAR = 1  # F = Re q
QUADRATIC = 2  # F = Σ probe ∘ |x|²

#: The columns of `readings`.
KIND, POWER, WEIGHT, VALUE = range(4)

_LEAST_SQUARE = 1e-24  # of |q|; below it, the phase of q is floating-point error


class Tables(NamedTuple):
    """All that the chains of one system, or of an ensemble's, have in common."""

    overlaps: Packs  # the changes of basis, each followed by its transpose
    exponents: Packs  # the eigenvalues of the modes
    ends: Packs  # each member's initial block and probe
    readings: Matrix  # for each member: the kind of reading, its power, its weight, and a place for its objective
    work: Packs
    columns: int
    packs: int


def work_rows(segments: int, columns: int, packs: int) -> int:
    """The rows that `differentiate` needs in `work`."""
    return (segments + 3) * (4 * columns * packs + packs + 1)


@Native
def differentiate(tables: Tables, route: Integers, durations: Vector, gradient: Vector, hessian: Matrix) -> float:
    """Return the weighted sum of the members' objectives, and write its derivatives to `gradient` and `hessian`.

    An empty `gradient` or `hessian` is not computed. `route` holds, for each segment and then for the end, the index
    of the mode in `exponents` and of the change of basis in `overlaps`.
    """
    overlaps, exponents, ends, readings, work, columns, packs = tables
    count = len(durations)
    members = len(readings)
    block = columns * packs
    matrix = LANES * packs * packs
    # Where things lie in `work`.
    factors = block
    changes = factors + (count + 1) * packs
    states = changes + count
    readers = states + (count + 2) * block
    final = readers - block
    total = 0.0
    for s in range(len(gradient)):
        gradient[s] = 0.0
        for t in range(len(hessian)):
            hessian[s, t] = 0.0

    for member in range(members):
        kind = readings[member, KIND]
        power = readings[member, POWER]
        weight = readings[member, WEIGHT]
        if weight == 0:
            continue
        costate = 0
        probe = (2 * member + 1) * block

        # Forward: the block after each segment.
        for k in range(block):
            work[states + k] = ends[probe - block + k]
        for s in range(count + 1):
            duration = durations[s] if s < count else 0.0
            mode = (route[2 * s] * members + member) * packs
            for k in range(packs):
                for lane in range(LANES):
                    exponent = exponents[mode + k, lane]
                    size = 1.0
                    if exponent.real != 0:
                        size = math.exp(exponent.real * duration)
                    angle = exponent.imag * duration
                    factor = complex(size, 0.0)
                    if angle != 0:
                        factor = complex(size * math.cos(angle), size * math.sin(angle))
                    work[factors + s * packs + k, lane] = factor
            overlap = 2 * (route[2 * s + 1] * members + member) * matrix
            after = states + (s + 1) * block
            _multiply(work, after - block, after, columns, overlaps, overlap, packs)
            _scale(work, after, after, columns, work, factors + s * packs, packs)

        # The objective. Its change is Re(slope · dq), and `bend` and `twist` give its curvature in q.
        for k in range(block):
            work[costate + k] = ends[probe + k]
            if kind == QUADRATIC:
                work[costate + k] *= work[final + k].conjugate()
        q = _dot(work, costate, final, block)
        value = q.real
        slope = complex(kind, 0.0)
        bend = 0.0
        twist = 0.0
        if kind == OVERLAP:
            square = q.real * q.real + q.imag * q.imag + _LEAST_SQUARE
            size = math.exp(power / 2 * math.log(square))
            value = 1 - size
            slope = complex(-power * size / square * q.real, power * size / square * q.imag)
            twist = -1 / (power * size)
            bend = twist * (power - 1)
        readings[member, VALUE] = value
        total += weight * value
        if len(gradient) == 0:
            continue

        # Backward: the costate after each segment, and from it the reader that gives dq / dτ of any block there.
        for back in range(count):
            s = count - 1 - back
            reader = readers + s * block
            overlap = (2 * (route[2 * s + 3] * members + member) + 1) * matrix
            _multiply(work, costate, reader, columns, overlaps, overlap, packs)
            _scale(work, reader, costate, columns, work, factors + s * packs, packs)
            _scale(work, reader, reader, columns, exponents, (route[2 * s] * members + member) * packs, packs)
            change = slope * _dot(work, reader, states + (s + 1) * block, block)
            work[changes + s, 0] = change
            gradient[s] += weight * change.real
        if len(hessian) == 0:
            continue

        # Forward again, with the tangents ∂x / ∂τ_t of all earlier segments.
        tangents = readers + count * block
        spare = tangents + count * block
        for s in range(count + 1):
            if s == count and kind != QUADRATIC:
                break
            tangents, spare = spare, tangents
            overlap = 2 * (route[2 * s + 1] * members + member) * matrix
            _multiply(work, spare, tangents, s * columns, overlaps, overlap, packs)
            if s == count:
                break
            _scale(work, tangents, tangents, s * columns, work, factors + s * packs, packs)
            mode = (route[2 * s] * members + member) * packs
            _scale(work, states + (s + 1) * block, tangents + s * block, columns, exponents, mode, packs)
            change = work[changes + s, 0]
            for t in range(s + 1):
                other = work[changes + t, 0]
                second = slope * _dot(work, readers + s * block, tangents + t * block, block)
                curvature = bend * change.real * other.real + twist * change.imag * other.imag
                hessian[s, t] += weight * (second.real + curvature)
                hessian[t, s] = hessian[s, t]
        if kind == QUADRATIC:
            for s in range(count):
                for k in range(block):
                    work[costate + k] = ends[probe + k] * work[tangents + s * block + k].conjugate()
                for t in range(s + 1):
                    hessian[s, t] += 2 * weight * _dot(work, costate, tangents + t * block, block).real
                    hessian[t, s] = hessian[s, t]
    if total < 0:  # by floating-point error
        return 0.0
    return total


@Native
def evaluate_rows(tables: Tables, route: Integers, table: Matrix, objectives: Vector) -> None:
    """Write the objective of each row of durations in `table`."""
    for k in range(len(table)):
        objectives[k] = differentiate(tables, route, table[k], objectives[:0], table[:0])


def _multiply(work: Packs, source: int, target: int, vectors: int, matrices: Packs, start: int, packs: int) -> None:
    """Multiply each of the vectors at `source` by the matrix at `start`, which is stored in panels one pack wide."""
    for k in range(packs):
        panel = start + k * LANES * packs
        for vector in range(vectors):
            # Real factors need no shuffles, so the vector's real and imaginary parts have sums of their own.
            by_real = 0.0 * matrices[panel]
            by_imaginary = 0.0 * matrices[panel]
            for j in range(packs):
                for lane in range(LANES):
                    entry = work[source + vector * packs + j, lane]
                    row = matrices[panel + LANES * j + lane]
                    by_real += entry.real * row
                    by_imaginary += entry.imag * row
            work[target + vector * packs + k] = by_real + 1j * by_imaginary


def _scale(work: Packs, source: int, target: int, vectors: int, factors: Packs, start: int, packs: int) -> None:
    """Multiply each of the vectors at `source` by the vector at `start`, entry by entry."""
    for k in range(packs):
        factor = factors[start + k]
        for vector in range(vectors):
            row = vector * packs + k
            work[target + row] = work[source + row] * factor


def _dot(work: Packs, left: int, right: int, rows: int) -> complex:
    """The sum of the products of two blocks, neither of them conjugated."""
    total = work[left] * work[right]
    for k in range(1, rows):
        total += work[left + k] * work[right + k]
    number: complex = total.sum()
    return number
