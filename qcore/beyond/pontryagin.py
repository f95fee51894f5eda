"""Pontryagin's switching function, which says at each time whether a control is better on or off."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qcore._support import capacity, checks
from qcore._support.arrays import NOISE, Array
from qcore.evolution import dynamics_of, require_problem
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES_AT_ONCE = 512  # segments of no length in one gradient, which bounds its memory
_PLOTTED_TIMES = 400


def switching_function(problem: Problem, schedule: Schedule | Result, times: ArrayLike) -> Array:
    """How the objective F responds to each control at each time.

    For a closed system with the state x and the costate λ, it is

        Φ_j(t) = δF / δu_j(t) = Re ⟨λ(t), −i H_j x(t)⟩.

    At an optimum, a free control is on where Φ_j < 0 and off where Φ_j > 0. Of exclusive controls, the one with the
    least Φ_j is on. That is Pontryagin's principle. It is necessary, and proves no global optimum.

    Parameters
    ----------
    problem : Problem
        Any problem: with levels or decay, or an ensemble.
    schedule : Schedule or Result
        A binary or relaxed control. u is its value between 0 and 1, whatever the levels are.
    times : array_like, shape (T,)
        Times between 0 and the duration, in any order.

    Returns
    -------
    ndarray, shape (T, N)
        Φ_j at each time, in the inverse of the problem's unit of time.

    Examples
    --------
    A drive that has turned a qubit only halfway should stay on, so the function is negative.

    >>> import numpy as np, qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], np.pi / 4, qcore.StateTransfer([1, 0], [0, 1]))
    >>> switching_function(flip, qcore.Schedule([1], [np.pi / 4]), [0.1, 0.5]).round(6)
    array([[-1.],
           [-1.]])
    """
    schedule = require_problem(problem).check(schedule)
    moments = _checked_times(times, schedule.times[-1])
    control_count = len(schedule.names)
    capacity.require_memory(f"A switching function at {len(moments):,} times", 16 * len(moments) * control_count)
    function = np.empty((len(moments), control_count))
    batch = max(1, _SAMPLES_AT_ONCE // (control_count + 1))
    for start in range(0, len(moments), batch):
        function[start : start + batch] = _by_insertion(problem, schedule, moments[start : start + batch])
    return function


def plot_switching_function(problem: Problem, schedule: Schedule | Result, ax: "Axes | None" = None) -> "Axes":
    """Draw each control's switching function over its lane.

    The middle of a lane is 0, and all lanes have the same scale, which the legend gives. Exclusive controls compete,
    so each lane shows its function less the least of the others. Either way, a control is better on where its curve
    lies below the middle.

    Parameters
    ----------
    problem : Problem
        Any problem.
    schedule : Schedule or Result
        The control at which the function is taken.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qcore
    >>> problem = qcore.instance("Energy2").problem
    >>> plot_switching_function(problem, qcore.Schedule.uniform([[1, 0], [0, 1]], 2.0)).get_xlabel()
    'time'
    """
    from qcore.schedule.lanes import draw_over_lanes  # Matplotlib is slow to import

    schedule = require_problem(problem).check(schedule)
    times = np.union1d(np.linspace(0, schedule.duration, _PLOTTED_TIMES), schedule.merged().times)
    function = switching_function(problem.with_duration(schedule.duration), schedule, times)
    label = "switching function"
    if problem.exclusive and len(schedule.names) > 1:
        function = _less_the_best_other(function)
        label += " less the best other control's"
    ax = schedule.plot(ax)  # an axis of amplitudes would invite reading the curves against it
    draw_over_lanes(ax, times, function, label)
    return ax


def _by_insertion(problem: Problem, schedule: Schedule, times: Array) -> Array:
    """Insert segments of no length at each time: one with all controls off, and one with each control alone.

    The Hamiltonian is linear in u, so the difference of their derivatives in the duration is Φ_j.
    """
    control_count = len(schedule.names)
    probes = np.vstack([np.zeros(control_count), np.eye(control_count)])
    edges = np.union1d(schedule.times, times)
    segments = np.searchsorted(schedule.times, edges[:-1], side="right") - 1
    sampled, which = np.unique(np.searchsorted(edges, times), return_inverse=True)
    positions = np.repeat(sampled, len(probes))
    values = np.insert(schedule.values[segments], positions, np.tile(probes, (len(sampled), 1)), axis=0)
    durations = np.insert(np.diff(edges), positions, 0.0)
    dynamics = dynamics_of(problem)
    dynamics.require_resolvable(values, durations)
    _, slopes = dynamics.chain(values).value_and_gradient(durations)
    inserted = slopes[positions + np.arange(len(positions))].reshape(len(sampled), len(probes))
    return (inserted[:, 1:] - inserted[:, :1])[which]


def _less_the_best_other(function: Array) -> Array:
    ranked = np.sort(function, axis=1)
    best = ranked[:, :1]
    second = ranked[:, 1:2]
    return function - np.where(function == best, second, best)


def _checked_times(times: ArrayLike, duration: float) -> Array:
    moments = checks.real_list("times", times)
    is_outside = (moments < -NOISE * duration) | (moments > (1 + NOISE) * duration)
    if is_outside.any():
        raise ValueError(f"times must lie between 0 and {duration:g}, but holds {moments[is_outside][0]:g}.")
    return moments.clip(0, duration)
