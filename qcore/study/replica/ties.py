"""MT has many equally good roundings, and the paper does not say which it takes. Here are two ways to choose.

Both build a rounding from moves. Staying with a mode adds one step. Switching, or starting, adds `min_steps` steps or
what is left.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qcore._support.arrays import Array
from qcore.baseline import min_up

_SNAP = 1e-3  # the authors' solver counts amplitudes this near to 0 or 1 as such
_BETTER = 1e-12  # and replaces its best rounding only by one that gains this much
_MOST_STATES = 1000  # at one step; beyond this, a draw follows a random sample of them


def depth_first(relaxed: Array, min_steps: int) -> Array:
    """The optimal rounding of one column that the authors' branch and bound (pycombina's) meets first.

    That search tries the move that reaches further first, and then the one that has deviated less. A dynamic program
    tells which moves can still end at the optimum, so this takes a time quadratic in the steps, not exponential.

    >>> depth_first(np.full(6, 0.5), 2)
    array([0., 0., 1., 1., 0., 0.])
    """
    steps = len(relaxed)
    snapped = np.where(relaxed < _SNAP, 0.0, np.where(relaxed > 1 - _SNAP, 1.0, relaxed))
    totals = np.append(0, np.cumsum(snapped))

    def moves(step: int, value: int) -> list[tuple[int, int]]:
        """The length and the value of each move."""
        run = min(min_steps, steps - step)
        if step == 0:
            return [(run, 0), (run, 1)]
        return [(1, value), (run, 1 - value)]

    # least[step, value, ones]: the least that the largest deviation from here on can be.
    deviations = np.abs(totals[:, None] - np.arange(steps + 1))
    least = np.repeat(deviations[:, None], 2, axis=1)
    for step in reversed(range(steps)):
        ones = np.arange(step + 1)
        for value in (0, 1):
            onward = [least[step + length, new, ones + length * new] for length, new in moves(step, value)]
            least[step, value, ones] = np.maximum(deviations[step, ones], np.minimum(*onward))

    binary: list[int] = []
    value = 0
    worst = 0.0
    while len(binary) < steps:
        options = []
        for length, new in moves(len(binary), value):
            end = len(binary) + length
            count = sum(binary) + length * new
            if least[end, new, count] <= least[0, 0, 0] + _BETTER:
                options.append((-length, max(worst, deviations[end, count]), new))
        shortness, worst, value = min(options)
        binary += [value] * -shortness
    return np.array(binary, float)


def draw_free(relaxed: Array, min_steps: int, rng: np.random.Generator) -> Array:
    """A uniform draw among the optimal roundings of independent columns.

    One bound holds for all columns, so all but the worst have slack.

    >>> rng = np.random.default_rng(0)
    >>> len({draw_free(np.full((4, 1), 0.5), 1, rng).tobytes() for _ in range(50)})
    4
    """
    bound = max(min_up.least_deviation(column, min_steps) for column in relaxed.T)
    columns = []
    for column in relaxed.T:
        drawn = _draw_within(np.column_stack([column, 1 - column]), min_steps, bound, rng)
        assert drawn is not None  # one column has too few states to be sampled, so no rounding is lost
        columns.append(drawn[:, 0])
    return np.transpose(columns)


def draw_exclusive(relaxed: Array, min_steps: int, rng: np.random.Generator) -> Array:
    """A draw among the best roundings with exactly one column on.

    It is uniform while no step has more than 1000 states. Beyond that it is nearly so.
    The roundings are optimal if they deviate no more than the first run must. Else they are as good as a beam search.

    >>> rng = np.random.default_rng(0)
    >>> len({draw_exclusive(np.full((3, 3), 1 / 3), 1, rng).tobytes() for _ in range(50)})
    6
    """
    drawn = _draw_within(relaxed, min_steps, min_up.first_run_deviation(relaxed, min_steps), rng)
    if drawn is not None:
        return drawn
    known = min_up.beam_search(relaxed, min_steps)
    drawn = _draw_within(relaxed, min_steps, min_up.largest_deviation(relaxed, known), rng)
    return known if drawn is None else drawn


class _States(NamedTuple):
    """Partial roundings that end at one step and may switch there. Each stands for all with its counts and mode."""

    counts: Array  # states × columns: for how many steps each column was on
    modes: Array
    ways: Array  # how many partial roundings it stands for
    origins: Array  # states × 2: the step and the state from which one of them, drawn uniformly, came


def _draw_within(relaxed: Array, min_steps: int, bound: float, rng: np.random.Generator) -> Array | None:
    """Count the roundings that deviate by at most `bound`, step by step, and draw one. None if it finds none."""
    steps, width = relaxed.shape
    totals = np.cumsum(relaxed, axis=0)
    arrivals: dict[int, list[_States]] = defaultdict(list)
    arrivals[0].append(_States(np.zeros((1, width), int), np.array([-1]), np.ones(1), np.zeros((1, 2), int)))
    reached: dict[int, _States] = {}
    for step in range(steps):
        if step not in arrivals:
            continue
        states = reached[step] = _merged(arrivals.pop(step), rng)
        is_same = states.modes[:, None] == np.arange(width)
        for length, is_this_move in ((1, is_same), (min(min_steps, steps - step), ~is_same)):
            is_allowed = _stays_within(totals[step : step + length], states.counts, bound + min_up.TIED)
            parents, modes = np.nonzero(is_allowed & is_this_move)
            if len(parents):
                counts = states.counts[parents] + length * np.eye(width, dtype=int)[modes]
                origins = np.column_stack([np.full(len(parents), step), parents])
                arrivals[step + length].append(_States(counts, modes, states.ways[parents], origins))
    if steps not in arrivals:
        return None

    final = reached[steps] = _merged(arrivals[steps], rng)
    state = rng.choice(len(final.ways), p=final.ways / final.ways.sum())
    binary = np.zeros(relaxed.shape)
    end = steps
    while end > 0:
        mode = reached[end].modes[state]
        start, state = reached[end].origins[state]
        binary[start:end, mode] = 1
        end = start
    return binary


def _stays_within(totals: Array, counts: Array, bound: float) -> Array:
    """By state and mode, whether a move over the steps of `totals` keeps all deviations within `bound`."""

    def is_within(owed: Array) -> Array:
        return (owed.max(axis=0) - counts <= bound) & (counts - owed.min(axis=0) <= bound)

    must_be_on = ~is_within(totals)
    may_be_on = is_within(totals - np.arange(1, len(totals) + 1)[:, None])
    another_must = must_be_on.sum(axis=1, keepdims=True) > must_be_on
    return may_be_on & ~another_must


def _merged(arrivals: list[_States], rng: np.random.Generator) -> _States:
    """Each state once, with the origin drawn in proportion to the ways. Of too many states, a fair sample."""
    counts, modes, ways, origins = (np.concatenate(parts) for parts in zip(*arrivals, strict=True))
    salt = rng.integers(2**62, size=counts.shape[1])
    order = np.argsort(rng.exponential(size=len(ways)) / ways)  # each comes first in proportion to its ways
    _, firsts, groups = np.unique((counts @ salt + modes)[order], return_index=True, return_inverse=True)
    kept = order[firsts]
    ways = np.bincount(groups, ways[order])
    if len(kept) > _MOST_STATES:  # priority sampling, which keeps every sum of ways right on average
        priorities = ways / (1 - rng.random(len(ways)))
        ranks = np.argsort(-priorities)
        kept = kept[ranks[:_MOST_STATES]]
        ways = np.maximum(ways[ranks[:_MOST_STATES]], priorities[ranks[_MOST_STATES]])
    return _States(counts[kept], modes[kept], ways, origins[kept])
