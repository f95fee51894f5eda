"""Plots of controls and of what they do. Each takes and returns Matplotlib axes."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qcore._support import checks
from qcore.evolution import dynamics_of
from qcore.evolution.modes import State
from qcore.problem import Problem
from qcore.result import Result, schedule_of
from qcore.schedule import Schedule
from qcore.schedule.lanes import COLOURS, FLOOR, new_axes

_PLOTTED_TIMES = 400


def plot_schedule(schedule: Schedule | Result, ax: Axes | None = None) -> Axes:
    """Draw each control of `schedule` in a lane of its own, as `Schedule.plot` does."""
    return schedule_of(schedule).plot(ax)


def plot_populations(problem: Problem, schedule: Schedule | Result, ax: Axes | None = None, *, column: int = 0) -> Axes:
    """Draw the population |⟨n|x(t)⟩|² of each basis state n against time.

    Of more than 8 basis states it draws the 8 that fill most. A state of several parts is labelled with a digit for
    each, as in |01⟩. Where the operators do not say what the parts are, and the dimension is a power of two, the label
    has both the number and its bits.

    Parameters
    ----------
    problem : Problem
        The system and its initial state. For an ensemble, the populations are the mean over its members.
    schedule : Schedule or Result
        The control, binary or relaxed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    column : int
        For a gate, the input state to follow, counted from 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], 1.5, qcore.StateTransfer([1, 0], [0, 1]))
    >>> len(plot_populations(flip, qcore.Schedule([1], [1.5])).lines)
    2
    """
    dynamics = dynamics_of(problem)
    schedule = problem.check(schedule)
    goal = getattr(problem, "members", [problem])[0].objective  # an ensemble's members have the same kind of goal
    inputs = 1 if goal.is_mixed else goal.initial.shape[1]  # the columns of a mixture are one state
    if checks.whole("column", column, 0) >= inputs:
        raise ValueError(f"column must be below {inputs}, the number of the goal's input states, but is {column}.")

    # Two passes, so that only the drawn populations are ever stored.
    peaks = np.zeros(problem.dimension)
    for _, state in states_along(problem, schedule):
        np.maximum(peaks, dynamics.populations(state, column), out=peaks)
    fullest = np.argsort(-peaks, kind="stable")[: len(COLOURS)]
    shown = np.sort(fullest)
    samples = [(time, *dynamics.populations(state, column)[shown]) for time, state in states_along(problem, schedule)]
    times, *curves = np.transpose(samples)

    ax = ax or new_axes()
    for index, curve, colour in zip(shown, curves, COLOURS, strict=False):
        ax.plot(times, curve, color=colour, label=_ket(problem, index))
    ax.set(xlim=(0, schedule.duration), xlabel="time", ylabel="population")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def plot_objective(problem: Problem, schedule: Schedule | Result, ax: Axes | None = None) -> Axes:
    """Draw F(x(t)), the objective that would result if the evolution stopped at the time t.

    Parameters
    ----------
    problem : Problem
        The system and the goal.
    schedule : Schedule or Result
        The control, binary or relaxed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], 1.5, qcore.StateTransfer([1, 0], [0, 1]))
    >>> plot_objective(flip, qcore.Schedule([1], [1.5])).get_ylabel()
    'objective'
    """
    dynamics = dynamics_of(problem)
    schedule = problem.check(schedule)
    samples = [(time, dynamics.value_of(state)) for time, state in states_along(problem, schedule)]

    ax = ax or new_axes()
    ax.plot(*np.transpose(samples), color=COLOURS[0])
    ax.set(xlim=(0, schedule.duration), xlabel="time", ylabel="objective")
    return ax


def plot_tradeoff(results: Sequence[Result], max_tv: int, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draw the best objective within each TV budget up to `max_tv`, from `results` in the order of rising TV."""
    tvs = [result.tv for result in results]
    objectives = [max(result.objective, FLOOR) for result in results]
    # The last result also serves every larger budget, where it gets a line but no marker.
    tvs.append(max_tv)
    objectives.append(objectives[-1])

    ax = ax or new_axes()
    (line,) = ax.step(tvs, objectives, "o-", where="post", markersize=3.5, markevery=slice(-1))
    if label is not None:
        line.set_label(label.replace("$", r"\$"))
    ax.set(yscale="log", xlabel="TV budget", ylabel="objective")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return ax


def states_along(problem: Problem, schedule: Schedule) -> Iterator[tuple[float, State]]:
    """The time and the state at every switch, and at enough times between them for a smooth curve."""
    dynamics = dynamics_of(problem)
    state = dynamics.initial
    yield 0.0, state
    for values, start, length in zip(schedule.values, schedule.times, schedule.durations, strict=False):
        parts = int(_PLOTTED_TIMES * length / schedule.duration) + 1
        step = length / parts
        for part in range(1, parts + 1):
            state = dynamics.propagate(values[None], np.array([step]), state)
            yield start + part * step, state


def _ket(problem: Problem, index: int) -> str:
    """The label of a basis state."""
    if problem.dims is not None and np.prod(problem.dims) == problem.dimension:  # not so with restricted excitations
        separator = "," if max(problem.dims) > 10 else ""
        digits = separator.join(str(digit) for digit in np.unravel_index(index, problem.dims))
        return rf"$|{digits}\rangle$"
    qubits = problem.dimension.bit_length() - 1
    if qubits > 1 and problem.dimension == 2**qubits:  # qubits, or the levels of one system
        return rf"$|{index}\rangle = |{index:0{qubits}b}\rangle$"
    return rf"$|{index}\rangle$"
