"""MT: the binary control that obeys the dwell rule and keeps max |Σ_l≤k (relaxed − binary)| least."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from qcore._support.arrays import Array
from qcore.baseline.dwell import DwellPaths, require_memory

MAX_NODES = 200
TIED = 1e-9  # deviations this close, in steps, are equally good
_BEAM_WIDTH = 1000


class Rounding(NamedTuple):
    """A binary control, and whether the search for it ended at its limit of work."""

    binary: Array
    hit_limit: bool


def round_all(relaxed: Array, min_steps: int, is_exclusive: bool) -> Rounding:
    """Round the steps × columns of `relaxed`: with exactly one column on, or else each column by itself."""
    if is_exclusive:
        return round_exclusive(relaxed, min_steps)
    columns = [round_column(column, min_steps) for column in relaxed.T]
    return Rounding(np.transpose(columns), hit_limit=False)


def largest_deviation(relaxed: Array, binary: Array) -> float:
    """What MT minimizes, in steps."""
    return float(np.abs(np.cumsum(relaxed - binary, axis=0)).max())


def least_deviation(relaxed: Array, min_steps: int) -> float:
    """The least that any rounding of one free column deviates."""
    deviations, counted = _column_costs(relaxed)
    return float(DwellPaths(deviations, counted, min_steps, by_maximum=True).profile.min())


def round_column(relaxed: Array, min_steps: int) -> Array:
    """Exact for one free column. Among the optima it takes that with the least sum of squared deviations."""
    deviations, counted = _column_costs(relaxed)
    is_allowed = deviations <= least_deviation(relaxed, min_steps) + TIED
    paths = DwellPaths(np.where(is_allowed, deviations**2, np.inf), counted, min_steps)
    return paths.path(int(paths.profile.argmin())).astype(float)


def first_run_deviation(relaxed: Array, min_steps: int) -> float:
    """With exactly one column on, no rounding deviates less than the best first run does."""
    opening = relaxed[:min_steps]
    return min(largest_deviation(opening, pattern) for pattern in np.eye(relaxed.shape[1]))


def round_exclusive(relaxed: Array, min_steps: int) -> Rounding:
    """With exactly one column on: a beam search, and a mixed-integer program if that may have missed the optimum."""
    binary = beam_search(relaxed, min_steps)
    if largest_deviation(relaxed, binary) <= first_run_deviation(relaxed, min_steps) + TIED:
        return Rounding(binary, hit_limit=False)
    return _improve(relaxed, binary, min_steps)


def beam_search(relaxed: Array, min_steps: int) -> Array:
    """A good rounding with exactly one column on. It extends the most promising partial ones step by step."""
    steps, width = relaxed.shape
    patterns = np.eye(width)
    totals = np.cumsum(relaxed, axis=0)
    fingerprint = np.random.default_rng(0).random(width + 2)

    # One line for each partial rounding.
    modes = np.zeros((1, 0), np.int16)
    owed = np.zeros((1, width))
    worst = np.zeros(1)
    last = np.array([-1])
    run = np.array([min_steps])
    for k in range(steps):
        parent, mode = np.nonzero((run >= min_steps)[:, None] | (last[:, None] == np.arange(width)))
        run = np.where(mode == last[parent], np.minimum(run[parent] + 1, min_steps), 1)
        owed = owed[parent] + relaxed[k] - patterns[mode]

        # Judge each where its run may first end, as it is committed until then.
        end = np.minimum(k + min_steps - run, steps - 1)
        ahead = owed + totals[end] - relaxed[: k + 1].sum(axis=0) - (end - k)[:, None] * patterns[mode]
        worst = np.maximum(worst[parent], np.maximum(np.abs(owed), np.abs(ahead)).max(axis=1))
        order = np.argsort(worst**2 + (ahead**2).mean(axis=1), kind="stable")

        # Of those in the same state, only the best goes on.
        states = (np.column_stack([owed, mode, run])[order] @ fingerprint).round(9)
        _, firsts = np.unique(states, return_index=True)
        kept = order[np.sort(firsts)[:_BEAM_WIDTH]]
        modes = np.column_stack([modes[parent[kept]], mode[kept]])
        owed = owed[kept]
        worst = worst[kept]
        last = mode[kept]
        run = run[kept]
    return patterns[modes[worst.argmin()]]


def _column_costs(relaxed: Array) -> tuple[Array, Array]:
    """The deviation by step and number of ones so far, and which of off and on adds to that number."""
    steps = len(relaxed)
    require_memory(steps, 1)
    deviations = np.abs(np.cumsum(relaxed)[:, None, None] - np.arange(steps + 1))
    return deviations, np.tile([False, True], (steps, 1))


def _improve(relaxed: Array, binary: Array, min_steps: int) -> Rounding:
    """The mixed-integer program, started from `binary`. It is bounded by nodes and not by time, so that it repeats.

    The variables are the bits b, the marks v where a control comes on, the running deviations d, and their bound.
    """
    steps, width = relaxed.shape
    size = relaxed.size
    identity = sparse.eye_array(size)
    ones = sparse.csr_array(np.ones((size, 1)))
    change = identity - sparse.eye_array(size, k=-width)
    recent = sum(sparse.eye_array(size, k=-width * lag) for lag in range(min(min_steps, steps)))
    step_sums = sparse.kron(sparse.eye_array(steps), np.ones((1, width)))
    matrix = sparse.block_array(
        [
            [step_sums, None, None, None],  # = 1: one control is on
            [change, -identity, None, None],  # ≤ 0: coming on leaves a mark
            [-identity, recent, None, None],  # ≤ 0: what came on recently is still on
            [identity, None, change, None],  # = relaxed: the deviations add up
            [None, None, identity, -ones],  # ≤ 0: they stay below the bound
            [None, None, -identity, -ones],  # ≤ 0: and above its negative
        ],
        format="csr",
    )
    unlimited = np.full(2 * size, -np.inf)
    zeros = np.zeros(2 * size)
    lower = np.concatenate([np.ones(steps), unlimited, relaxed.ravel(), unlimited])
    upper = np.concatenate([np.ones(steps), zeros, relaxed.ravel(), zeros])
    least = np.repeat([0, -steps, 0], [2 * size, size, 1])
    most = np.repeat([1, steps], [2 * size, size + 1])

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_max_nodes", MAX_NODES)
    solver.addVars(len(least), least, most)
    solver.changeColCost(3 * size, 1)  # of the bound
    solver.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    solver.changeColsIntegrality(size, np.arange(size), np.ones(size, np.uint8))

    bits = binary.ravel()
    deviations = np.cumsum(relaxed - binary, axis=0).ravel()
    start = np.concatenate([bits, (change @ bits).clip(0), deviations, [np.abs(deviations).max()]])
    solver.setSolution(len(start), np.arange(len(start)), start)
    solver.run()
    solution = solver.getSolution()
    if not solution.value_valid:
        raise RuntimeError(f"HiGHS found no solution: {solver.modelStatusToString(solver.getModelStatus())}.")
    found = np.reshape(solution.col_value[:size], relaxed.shape) > 0.5
    return Rounding(found.astype(float), solver.getModelStatus() != highspy.HighsModelStatus.kOptimal)
