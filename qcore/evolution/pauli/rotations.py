"""exp(−i τ Σ_t w_t P_t) for commuting Pauli strings, in place, several strings to one pass over the state.

The flips of a few strings connect each amplitude with few others. A tile gathers such amplitudes as its rows, and
eight unconnected sets as its lanes. It stays in the cache while all those strings rotate it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array, aligned
from qcore._support.kernels import inner_kernel, kernel
from qcore._support.threads import over_ranges
from qcore.evolution.fast.simd import add_entrywise, load, real_dot, store, swapped, times
from qcore.operators.pauli import PauliSum, is_odd

_LANES = (0,) * 8
_MAX_FLIPS = 8  # independent ones in a tile, which then takes 32 KiB
_MAX_STRINGS = 12  # in a pass; each may scale the tile by up to 1e16 before the cosines are applied
_LANE_BITS = 3
_AMPLITUDES_PER_MICROSECOND = 300


class _Tiling(NamedTuple):
    rows: Array  # an amplitude's index is corner ^ row ^ lane
    lanes: Array
    corners: Array
    flips: Array  # of each string, among the rows
    signs: Array
    is_odd: Array  # by string and row, whether the string gives a minus sign
    is_crossed: Array  # whether −i P is imaginary, and so exchanges real and imaginary parts
    actions: Array  # by string, sign and lane: the entrywise factors of −i P


class Rotations:
    """Commuting strings, none of them diagonal, on states of `size` ≥ 16 amplitudes."""

    def __init__(self, strings: PauliSum, size: int) -> None:
        groups = _groups(strings, size.bit_length() - 1)
        self._passes = [(_tiling(group, basis, size), group.weights) for group, basis in groups]
        self._work = size / _AMPLITUDES_PER_MICROSECOND

    def turn(self, duration: float, state: Array, costate: Array) -> float:
        """Evolve `state`, and `costate` unless it is empty. Returns Re ⟨costate, −i H state⟩."""
        return sum(self._turn_once(*each, duration, state, costate) for each in self._passes)

    def _turn_once(self, tiling: _Tiling, weights: Array, duration: float, state: Array, costate: Array) -> float:
        # cos θ (1 − i tan θ P) takes one multiplication per number, if the cosines are applied together.
        angles = duration * weights
        factors = aligned(2, *tiling.actions.shape)
        np.multiply(np.array([np.tan(angles), weights])[:, :, None, None], tiling.actions, out=factors)
        turning, reading = factors.reshape(2, -1, len(_LANES))
        cosine = float(np.cos(angles).prod())

        def some_tiles(start: int, stop: int) -> float:
            tiles = aligned(2, len(tiling.rows), len(_LANES))
            return _turn_tiles(tiling, start, stop, turning, reading, cosine, state, costate, tiles)

        work = 3 * self._work if len(costate) else self._work
        return sum(over_ranges(some_tiles, len(tiling.corners), work))


def _groups(strings: PauliSum, qubits: int) -> Iterator[tuple[PauliSum, list[int]]]:
    """The strings of each pass, and a basis of their flips in which each vector has a leading bit of its own."""
    most = min(_MAX_FLIPS, qubits - _LANE_BITS)
    touched = int(np.bitwise_or.reduce(strings.flips, initial=0)).bit_count() or 1
    passes = math.ceil(touched / most)
    most = math.ceil(touched / passes)  # passes of equal size
    chosen: list[int] = []
    basis: list[int] = []
    for t in np.argsort(strings.flips, kind="stable"):
        rest = int(strings.flips[t])
        for vector in basis:
            rest = min(rest, rest ^ vector)
        if len(chosen) == _MAX_STRINGS or (rest and len(basis) == most):
            yield strings.where(chosen), basis
            chosen = []
            basis = []
            rest = int(strings.flips[t])
        chosen.append(t)
        if rest:  # independent of the flips so far
            basis.append(rest)
    if chosen:
        yield strings.where(chosen), basis


def _tiling(strings: PauliSum, basis: list[int], size: int) -> _Tiling:
    leading = {vector.bit_length() - 1 for vector in basis}
    others = [1 << bit for bit in range(size.bit_length() - 1) if bit not in leading]
    lanes = _span(others[:_LANE_BITS])
    others = others[_LANE_BITS:]
    spare = max(0, min(_MAX_FLIPS - 2 - len(basis), len(others)))  # a tiny tile would be all overhead
    rows = _span(basis + others[:spare])
    corners = _span(others[spare:])
    units = -1j * strings._replace(weights=np.ones(len(strings.flips))).factors
    is_crossed = units.imag != 0
    entrywise = np.where(is_crossed, units.imag * (-1 + 1j), units.real * (1 + 1j))
    by_lane = entrywise[:, None] * (-1.0) ** np.bitwise_count(strings.signs[:, None] & lanes)
    return _Tiling(
        rows=rows.astype(np.uint64),
        lanes=lanes.astype(np.uint64),
        corners=corners.astype(np.uint64),
        flips=(strings.flips[:, None] == rows).argmax(axis=1).astype(np.uint64),
        signs=strings.signs,
        is_odd=np.bitwise_count(strings.signs[:, None] & rows) % 2,
        is_crossed=is_crossed,
        actions=np.stack([by_lane, -by_lane], axis=1),
    )


def _span(basis: list[int]) -> Array:
    """Every exclusive or of some of the vectors."""
    span = np.zeros(1, np.int64)
    for vector in basis:
        span = np.concatenate([span, span ^ vector])
    return span


@kernel(fastmath=True)
def _turn_tiles(
    tiling: _Tiling, start: int, stop: int, turning: Array, reading: Array, cosine: float, state: Array,
    costate: Array, tiles: Array,
) -> float:  # fmt: skip
    """Gather each tile, rotate it, and put it back."""
    slope = 0.0
    rows = tiling.rows
    lanes = tiling.lanes
    is_contiguous = lanes[-1] == len(_LANES) - 1 and not np.bitwise_and(rows, lanes[-1]).any()
    for corner in tiling.corners[start:stop]:
        for which in range(2 if len(costate) else 1):
            vector = costate if which else state
            tile = tiles[which]
            for row in range(len(rows)):
                index = corner ^ rows[row]
                if is_contiguous:
                    store(tile, row, load(vector, index >> _LANE_BITS, _LANES))
                else:
                    for lane in range(len(_LANES)):
                        tile[row, lane] = vector[index ^ lanes[lane]]
            _rotate(tiling, corner, turning, tile)
            for row in range(len(rows)):
                index = corner ^ rows[row]
                scaled = times(cosine, load(tile, row, _LANES))
                store(tile, row, scaled)
                if is_contiguous:
                    store(vector, index >> _LANE_BITS, scaled)
                else:
                    for lane in range(len(_LANES)):
                        vector[index ^ lanes[lane]] = tile[row, lane]
        if len(costate):
            slope += _slope(tiling, corner, reading, tiles[0], tiles[1])
    return slope


@inner_kernel
def _rotate(tiling: _Tiling, corner: int, factors: Array, tile: Array) -> None:
    for t in range(len(tiling.flips)):
        flip = tiling.flips[t]
        sign = tiling.signs[t]
        odd = tiling.is_odd[t]
        is_crossed = tiling.is_crossed[t]
        above = ~flip + np.uint64(1) | flip  # the lowest bit of the flip and all higher ones
        first = 2 * t + is_odd(np.int64(corner) & sign)
        for pair in range(np.uint64(len(tile) // 2)):
            row = pair + (pair & above)
            a = load(tile, row, _LANES)
            b = load(tile, row ^ flip, _LANES)
            ours = load(factors, first ^ odd[row], _LANES)
            theirs = load(factors, first ^ odd[row ^ flip], _LANES)
            store(tile, row, add_entrywise(a, theirs, swapped(b) if is_crossed else b))
            store(tile, row ^ flip, add_entrywise(b, ours, swapped(a) if is_crossed else a))


@inner_kernel
def _slope(tiling: _Tiling, corner: int, factors: Array, state: Array, costate: Array) -> float:
    slope = 0.0
    rows = range(np.uint64(len(state)))
    for t in range(len(tiling.flips)):
        flip = tiling.flips[t]
        sign = tiling.signs[t]
        odd = tiling.is_odd[t]
        is_crossed = tiling.is_crossed[t]
        factor = load(factors, 2 * t + is_odd(np.int64(corner) & sign), _LANES)
        sums = times(0.0, factor)
        for row in rows:
            x = times(1.0 - 2.0 * odd[row], load(state, row, _LANES))
            sums = add_entrywise(sums, load(costate, row ^ flip, _LANES), swapped(x) if is_crossed else x)
        slope += real_dot(sums, 1.0, factor)
    return slope
