"""Branch and bound over the switching times of one sequence. The numbered steps are those of docs/proofs.md.

A box is a 3 × (k + 2) array. Its rows are the earliest and the latest times, from the start through the k switches to
the end, and a bound that is known for it. A block is held transposed, as m × d.
"""

from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore._support.kernels import kernel, shared_kernel

_SWEEPS = 3
_FAST = 2.0  # radians, beyond which a wave is bounded by its amplitude
_TINY = 1e-100  # keeps a norm that underflows from being too small


class Tables(NamedTuple):
    """One sequence, with each segment in the eigenbasis of its Hamiltonian."""

    start: Array
    energies: Array  # ω, of each segment
    overlaps: Array  # O, of each switch; a last one leads to the basis of `weights` and `target`
    frequencies: Array  # Ω
    rates: Array  # r and ‖V″‖
    weights: Array  # B x = weights · x − target ⟨target, x⟩
    target: Array


@kernel(fastmath=True)
def walk(tables: Tables, boxes: Array, level: float, record: float, most: int) -> tuple[Array, int]:
    """Halve the last of `boxes`, or drop it if its residual is nowhere below `level`, and so on, `most` times.

    It returns the open boxes, and how many it bounded. It ends early at one whose centre lies below `record`.
    """
    segments = len(tables.energies)
    stack = np.concatenate((boxes, np.empty((most, 3, segments + 1))))
    durations = np.full(segments, -1.0)
    steps = np.empty((segments, 2, *tables.overlaps.shape[1:]), np.complex128)
    blocks = np.empty((segments + 1, segments + 1, *tables.start.shape), np.complex128)
    blocks[0, 0] = tables.start
    costates = np.empty_like(blocks[0])
    notes = np.empty((3, segments))
    top = len(boxes)
    count = 0
    while top and count < most:
        box = stack[top - 1]
        residual = _evolve(tables, box, durations, steps, blocks)
        if residual < record:
            break
        count += 1
        bound, cut = _bound(tables, box, residual, level, steps, blocks, costates, notes)
        if bound >= level:
            top -= 1
        else:
            _halve(box, stack[top], cut + 1, bound)
            top += 1
    return stack[:top].copy(), count


@shared_kernel
def _evolve(tables: Tables, box: Array, durations: Array, steps: Array, blocks: Array) -> float:
    """The residual at the centre. The start of the evolution is kept as far as the last box had the same `durations`.

    `blocks[s]` gets the block at the start of segment s, followed by its derivatives in the earlier switching times.
    """
    is_new = False
    for s, energies in enumerate(tables.energies):
        duration = (box[0, s + 1] + box[1, s + 1] - box[0, s] - box[1, s]) / 2
        step = steps[s, 0]
        if duration != durations[s]:
            is_new = True
            durations[s] = duration
            for b, energy in enumerate(energies):
                phase = np.exp(-1j * energy * duration)
                for a in range(len(step)):
                    step[a, b] = tables.overlaps[s, a, b] * phase
                    steps[s, 1, a, b] = 1j * tables.frequencies[s, a, b] * step[a, b]
        if is_new or s == len(steps) - 1:
            for r in range(s + 1):
                _multiply(step, blocks[s, r], blocks[s + 1, r])
            _multiply(steps[s, 1], blocks[s, 0], blocks[s + 1, s + 1])
    for block in blocks[-1, :-1]:
        _weigh(tables, block)
    return _norm(blocks[-1, 0])


@shared_kernel
def _bound(
    tables: Tables,
    box: Array,
    residual: float,
    level: float,
    steps: Array,
    blocks: Array,
    costates: Array,
    notes: Array,
) -> tuple[float, int]:
    """A lower bound on the residual in the box, and the switch whose range costs it most."""
    switches = len(steps) - 1
    widths, moves, shifts = notes
    reach = 0.0
    for s in range(switches):
        width = widths[s] = (box[1, s + 1] - box[0, s + 1]) / 2
        rate, acceleration = tables.rates[s]
        moves[s] = width * min(rate, _norm(blocks[s + 1, s + 1]) + width * acceleration / 2)  # step 3
        reach += moves[s]
        shifts[s] = 0.0
    by_angle = np.sin(max(0.0, np.arcsin(min(1.0, residual)) - reach))  # step 4
    if by_angle >= level:
        return by_angle, 0

    ends = blocks[-1]
    costate = costates[-1]
    for i, entry in enumerate(ends[0].flat):
        costate.flat[i] = entry
    for _ in range(_SWEEPS):  # step 8
        for s in range(switches):
            tangent = ends[s + 1]
            shift = shifts[s] - _inner(tangent, costate).real / (_norm(tangent) ** 2 + _TINY)
            shift = min(widths[s], max(-widths[s], shift))
            for i, entry in enumerate(tangent.flat):
                costate.flat[i] += (shift - shifts[s]) * entry
            shifts[s] = shift

    scale = 1 / (_norm(costate) + _TINY)
    bound = scale * _inner(costate, ends[0]).real  # step 5
    _weigh(tables, costate)
    for i, entry in enumerate(costate.flat):
        costate.flat[i] = scale * entry.conjugate()
    strength = _norm(costate)
    earlier = reach
    cut = 0
    worst = 0.0
    for s in range(switches - 1, -1, -1):
        turn = widths[s] * tables.rates[s, 0]
        earlier -= moves[s]
        pairs = strength * turn * earlier  # step 6
        _multiply(steps[s + 1, 0].T, costates[s + 2], costates[s + 1])
        slope, bend = _single(steps[s, 0], tables.frequencies[s], widths[s], costates[s + 1], blocks[s, 0])
        bound -= slope + bend + pairs
        blame = slope / 2 + 2 * bend + turn * reach
        if blame > worst:
            cut, worst = s, blame
    return max(by_angle, bound), cut


@shared_kernel
def _single(step: Array, frequencies: Array, width: float, costate: Array, block: Array) -> tuple[float, float]:
    """Step 7: how far one switch alone can lower Re ⟨λ, x⟩, by its slope and by all else. λ comes conjugated."""
    slope = curvature = rest = 0.0
    for a in range(len(step)):
        for b in range(len(step)):
            wave = 0j
            for j in range(len(block)):
                wave += costate[j, a] * block[j, b]
            wave *= step[a, b]
            angle = frequencies[a, b] * width
            if abs(angle) > _FAST:
                rest += wave.real + abs(wave)
            else:
                slope += wave.imag * angle
                curvature += wave.real * angle**2 / 2
                rest += abs(wave.imag * angle**3) / 6 + max(0.0, -wave.real) * angle**4 / 24
    return abs(slope), max(0.0, curvature) + rest


@shared_kernel
def _halve(box: Array, other: Array, cut: int, bound: float) -> None:
    """`box` becomes its half in which switch `cut` is early, and `other` the rest. Both keep the times in order."""
    middle = (box[0, cut] + box[1, cut]) / 2
    for s in range(box.shape[1]):
        other[0, s] = max(box[0, s], middle * (s >= cut))
        other[1, s] = box[1, s]
        other[2, s] = box[2, s] = max(box[2, s], bound)
        if s <= cut:
            box[1, s] = min(box[1, s], middle)


@shared_kernel
def _multiply(matrix: Array, block: Array, product: Array) -> None:
    for j in range(len(block)):
        for a in range(len(matrix)):
            total = 0j
            for b in range(len(matrix)):
                total += matrix[a, b] * block[j, b]
            product[j, a] = total


@shared_kernel
def _weigh(tables: Tables, block: Array) -> None:
    """Apply B in place."""
    overlap = _inner(tables.target, block)
    for i, entry in enumerate(block.flat):
        block.flat[i] = tables.weights[i] * entry - overlap * tables.target[i]


@shared_kernel
def _inner(left: Array, right: Array) -> complex:
    total = 0j
    for i in range(left.size):
        total += left.flat[i].conjugate() * right.flat[i]
    return total


@shared_kernel
def _norm(block: Array) -> float:
    return np.sqrt(_inner(block, block).real)
