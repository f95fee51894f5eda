"""Branch and bound over the switching times of one sequence. The numbered steps are those of docs/proofs.md.

A box is a 3 × (k + 2) array. Its rows are the earliest and the latest times, from the start through the k switches to
the end, and a bound that is known for it. Boxes are bounded in batches, and the last axis runs over the batch, so that
the processor treats many at once. A block is a real column there: its real parts by rows, then its imaginary parts.
Loops over the batch count with `range`, as Numba does not vectorize `enumerate`.
"""

from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore._support.kernels import inner_kernel, kernel, shared_kernel
from qcore.evolution.pauli.diagonal import phase

_BATCH = 128
_SWEEPS = 2
_FAST = 2.0  # radians, beyond which a wave is bounded by its amplitude
_TINY = 1e-100  # keeps a norm that underflows from being too small


class Tables(NamedTuple):
    """One sequence, with each segment in the eigenbasis of its Hamiltonian."""

    start: Array
    turns: Array  # the energies of each segment, over 2π
    overlaps: Array  # of each switch; a last one leads to the goal's basis, and is B for a state or an energy
    jumps: Array  # V′(0)
    frequencies: Array  # Ω
    rates: Array  # r
    targets: Array  # q and i q, for a gate


@kernel(fastmath=True)
def walk(tables: Tables, boxes: Array, level: float, record: float, most: int) -> tuple:
    """Halve the last of `boxes`, or drop them if their residual is nowhere below `level`, until `most` are bounded.

    It returns the open boxes, how many it bounded, and None. At a centre below `record` it ends early, with that box.
    """
    top = len(boxes)
    stack = np.empty((top + most, *boxes.shape[1:]))
    stack[:top] = boxes
    count = 0
    while top and count < most:
        batch = stack[top - min(top, most - count, _BATCH) : top].copy()
        residuals, bounds, blames = _bound(tables, batch.transpose(1, 2, 0).copy())
        if residuals.min() < record:
            return stack[:top].copy(), count, batch[residuals.argmin()]
        count += len(batch)
        top -= len(batch)
        for n, bound in enumerate(bounds):
            if bound < level:
                _halve(batch[n], blames[:, n].argmax(), bound, stack[top], stack[top + 1])
                top += 2
    return stack[:top].copy(), count, None


@inner_kernel
def _bound(tables: Tables, boxes: Array) -> tuple[Array, Array, Array]:
    """The residual at the centre of each box, a lower bound in the box, and the switch whose range costs that most."""
    earliest, latest = boxes[:2]
    centres = (earliest + latest) / 2
    widths = (latest - centres)[1:]
    phases = _phases(tables.turns, centres[1:] - centres[:-1])
    blocks = [tables.start * np.ones_like(widths[0])]  # the state, and its derivatives in the earlier switching times
    states = []
    for s in range(len(phases)):
        blocks = [_turn(phases[s], block) for block in blocks]
        states.append(blocks[0])
        blocks = [_multiply(tables.overlaps[s], block) for block in blocks]
        blocks.append(_multiply(tables.jumps[s], states[s]))
    ends = [_project(tables, block) for block in blocks[:-1]]

    direction = _shortest(ends, widths)
    length = _norm(direction)
    bounds = _inner(direction, ends[0])  # step 4
    costate = _project(tables, direction)
    reach = tables.rates @ widths  # step 3
    blames = np.zeros_like(centres)
    next_slope = 0 * reach
    for after in range(len(widths) - 1, 0, -1):
        s = after - 1
        costate = _turn(phases[after].conj(), _multiply(tables.overlaps[after].T, costate))
        slope, bend = _single(tables.overlaps[s], tables.frequencies[s], widths[s], costate, states[s])
        tilt = np.abs(slope) * widths[s]
        move = tables.rates[s] * widths[s]
        pairs = _norm(costate) * move * (reach - move) / 2  # step 5
        shared = np.maximum(0.0, latest[after] - earliest[after + 1])
        order = shared * np.maximum(0.0, np.minimum(-slope, next_slope))  # step 7
        bounds += order - (tilt + bend + pairs)
        blames[after] = tilt / 2 + 2 * bend + length * move * reach
        next_slope = slope
    return _norm(ends[0]), bounds / length, blames


@inner_kernel
def _shortest(ends: list[Array], widths: Array) -> Array:
    """Step 8: the first of `ends`, shortened by each of the others times a shift within its width."""
    total = ends[0].copy()
    shifts = np.zeros_like(widths)
    for _ in range(_SWEEPS):
        for tangent, shift, width in zip(ends[1:], shifts, widths):  # noqa: B905 (Numba's zip has no `strict`)
            best = shift - _inner(tangent, total) / _norm(tangent) ** 2
            step = np.minimum(width, np.maximum(-width, best)) - shift
            shift += step
            for i in range(len(total)):
                for n in range(len(step)):
                    total[i, n] += step[n] * tangent[i, n]
    return total


@kernel(fastmath=True)
def _single(overlap: Array, frequencies: Array, widths: Array, costate: Array, state: Array) -> tuple[Array, Array]:
    """Step 6: the slope of Re ⟨λ, x⟩ in one switching time, and how far all else can lower it."""
    size = len(frequencies)
    count = len(widths)
    left = costate.reshape(2, size, -1, count)
    right = state.reshape(left.shape)
    slope, curvature, rest = np.zeros((3, count))
    for (a, b), frequency in np.ndenumerate(frequencies):
        factor = complex(overlap[a, b], overlap[size + a, b])
        waves = np.zeros(count, np.complex128)
        for j in range(left.shape[2]):
            for n in range(count):
                waves[n] += complex(left[0, a, j, n], -left[1, a, j, n]) * complex(right[0, b, j, n], right[1, b, j, n])
        for n in range(count):
            wave = factor * waves[n]
            angle = frequency * widths[n]
            loss = abs(wave.imag * angle**3) / 6 + max(0.0, -wave.real) * angle**4 / 24
            if abs(angle) > _FAST:
                loss = wave.real + np.sqrt(wave.real**2 + wave.imag**2)
                wave = 0j
            slope[n] -= wave.imag * frequency
            curvature[n] += wave.real * angle**2 / 2
            rest[n] += loss
    return slope, np.maximum(0.0, curvature) + rest


@shared_kernel
def _halve(box: Array, cut: int, bound: float, early: Array, late: Array) -> None:
    """The halves of `box` in which switch `cut` is `early` and `late`. Both keep the times in order."""
    middle = (box[0, cut] + box[1, cut]) / 2
    for s, (earliest, latest, known) in enumerate(box.T):
        early[0, s] = earliest
        early[1, s] = min(latest, middle) if s <= cut else latest
        late[0, s] = max(earliest, middle) if s >= cut else earliest
        late[1, s] = latest
        early[2, s] = late[2, s] = max(known, bound)


@inner_kernel
def _phases(turns: Array, durations: Array) -> Array:
    count = durations.shape[1]
    phases = np.empty((*turns.shape, count), np.complex128)
    for (s, a), turn in np.ndenumerate(turns):
        for n in range(count):
            phases[s, a, n] = phase(turn * durations[s, n])
    return phases


@inner_kernel
def _turn(phases: Array, block: Array) -> Array:
    half = len(block) // 2
    turned = np.empty_like(block)
    for i in range(half):
        a = i * len(phases) // half
        for n in range(block.shape[1]):
            entry = phases[a, n] * complex(block[i, n], block[half + i, n])
            turned[i, n] = entry.real
            turned[half + i, n] = entry.imag
    return turned


@inner_kernel
def _multiply(matrix: Array, block: Array) -> Array:
    return (matrix @ block.reshape(len(matrix), -1)).reshape(block.shape)


@inner_kernel
def _project(tables: Tables, block: Array) -> Array:
    """The block without its part along the target."""
    return block - tables.targets.T @ (tables.targets @ block)


@inner_kernel
def _norm(block: Array) -> Array:
    return np.sqrt(_inner(block, block)) + _TINY


@inner_kernel
def _inner(left: Array, right: Array) -> Array:
    """Re ⟨left, right⟩ for each box."""
    total = np.zeros(left.shape[1])
    for i in range(len(left)):
        for n in range(len(total)):
            total[n] += left[i, n] * right[i, n]
    return total
