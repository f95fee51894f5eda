"""ALB's subproblem: the best binary move of a linear model, within the dwell rule and a Hamming distance."""

import numpy as np

from qcore._support.arrays import Array
from qcore._support.kernels import kernel
from qcore.baseline.descent import Subproblem
from qcore.baseline.dwell import DwellPaths

_OFF_AND_ON = np.array([0, 1])


def free_model(centre: Array, slopes: Array, min_steps: int) -> Subproblem:
    """The subproblem for independent columns: a dynamic program for each, joined through their costs by distance.

    Parameters
    ----------
    centre, slopes : array, steps × columns
        The present binary control, and the gradient there.
    min_steps : int
        The dwell.

    Returns
    -------
    Subproblem
    """
    columns = []
    for bits, slope in zip(centre.T, slopes.T, strict=True):
        changes = _OFF_AND_ON - bits[:, None]
        costs = slope[:, None] * changes
        columns.append(DwellPaths(costs[:, :, None], changes != 0, min_steps))

    # The least cost of the columns so far at each total distance, and how much of that distance the newest one takes.
    profile = np.zeros(1)
    shares = []
    for column in columns:
        profile, share = _joined(profile, column.profile)
        shares.append(share)

    def solve(radius: float) -> tuple[Array, float]:
        distance = int(profile[: int(radius) + 1].argmin())
        predicted = -profile[distance]
        point = np.empty_like(centre)
        for j in reversed(range(len(columns))):
            point[:, j] = columns[j].path(shares[j][distance])
            distance -= shares[j][distance]
        return point, predicted

    return solve


def exclusive_model(centre: Array, slopes: Array, min_steps: int) -> Subproblem:
    """The subproblem with exactly one column on. The mode is that column, and a changed step is at distance 2.

    The parameters are those of `free_model`.
    """
    costs = slopes - (slopes * centre).sum(axis=1, keepdims=True)
    paths = DwellPaths(costs[:, :, None], centre == 0, min_steps)

    def solve(radius: float) -> tuple[Array, float]:
        changed_steps = int(paths.profile[: int(radius / 2) + 1].argmin())
        point = np.eye(centre.shape[1])[paths.path(changed_steps)]
        return point, -paths.profile[changed_steps]

    return solve


@kernel()
def _joined(profile: Array, costs: Array) -> tuple[Array, Array]:
    """The least sum of an entry of each for every total distance, and the distance that `costs` takes of it."""
    joined = np.full(len(profile) + len(costs) - 1, np.inf)
    share = np.zeros(len(joined), np.int64)
    for distance, cost in enumerate(costs):
        for total, before in enumerate(profile, distance):
            if before + cost < joined[total]:
                joined[total] = before + cost
                share[total] = distance
    return joined, share
