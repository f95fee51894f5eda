"""Plots of controls and of what they do. Each takes and returns Matplotlib axes."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from . import checks
from .arrays import Block
from .evolution import dynamics_of
from .problem import Problem
from .result import Result
from .schedule import Schedule

#: The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999")
#: Objectives below this are rounding error, and a log axis draws them here.
FLOOR = 1e-15


def plot_schedule(schedule: Schedule, ax: Axes | None = None) -> Axes:
    """One lane per control, the first on top; a full lane is amplitude 1."""
    count = len(schedule.names)
    ax = ax or _new_axes(1.2 + 0.3 * count)
    bases = np.arange(count)[::-1]
    for base, column, colour in zip(bases, schedule.values.T, cycle(COLOURS[:6])):
        ax.axhspan(base, base + 0.8, color="0.94", linewidth=0, zorder=0)
        ax.stairs(base + 0.8 * column, schedule.times, baseline=base, fill=True, color=colour)
        if schedule.is_binary:  # the outline keeps the shortest pulse visible
            ax.stairs(base + 0.8 * column, schedule.times, baseline=base, color=colour, linewidth=0.5)
    ax.set_yticks(bases + 0.4, schedule.names, parse_math=False, usetex=False)
    ax.set(xlim=(0, schedule.duration), ylim=(-0.1, count - 0.1), xlabel="time", ylabel="control")
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "right", "top"]].set_visible(False)
    return ax


def plot_populations(problem: Problem, schedule: Schedule, ax: Axes | None = None, *, column: int = 0) -> Axes:
    """The populations of the (at most 8) basis states that fill most. For a gate, `column` picks the input state."""
    width = problem.objective.initial.shape[1]
    if checks.whole("column", column, 0) >= width:
        raise ValueError(f"column must be below {width}, but is {column}.")
    # Two passes, so that only the drawn populations are ever stored.
    peaks = np.zeros(problem.dimension)
    for _, block in _along(problem, schedule):
        np.maximum(peaks, np.abs(block[:, column]), out=peaks)
    shown = np.sort(np.argsort(-peaks, kind="stable")[: len(COLOURS)])
    times, populations = zip(*((t, np.abs(x[shown, column]) ** 2) for t, x in _along(problem, schedule)), strict=True)
    ax = ax or _new_axes()
    for state, curve, colour in zip(shown, np.transpose(populations), COLOURS, strict=False):
        ax.plot(times, curve, color=colour, label=rf"$|{state}\rangle$")
    ax.set(xlim=(0, problem.duration), xlabel="time", ylabel="population")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def plot_objective(problem: Problem, schedule: Schedule, ax: Axes | None = None) -> Axes:
    """The objective that would result if the evolution stopped at each time."""
    times, values = zip(*((t, problem.objective.value(x)) for t, x in _along(problem, schedule)), strict=True)
    ax = ax or _new_axes()
    ax.plot(times, values, color=COLOURS[0])
    ax.set(xlim=(0, problem.duration), xlabel="time", ylabel="objective")
    return ax


def plot_tradeoff(results: Sequence[Result], max_tv: int, ax: Axes | None = None, label: str | None = None) -> Axes:
    ax = ax or _new_axes()
    tvs, objectives = [result.tv for result in results], [max(result.objective, FLOOR) for result in results]
    (line,) = ax.step(
        [*tvs, max_tv], [*objectives, objectives[-1]], "o-", where="post", markersize=3.5, markevery=slice(-1)
    )
    if label is not None:
        line.set_label(label.replace("$", r"\$"))
    ax.set(yscale="log", xlabel="TV budget", ylabel="objective")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return ax


def _new_axes(height: float = 3.2) -> Axes:
    ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
    ax.set_prop_cycle(color=COLOURS)
    return ax


def _along(problem: Problem, schedule: Schedule) -> Iterator[tuple[float, Block]]:
    """The block at every switching time, and at about 400 times between."""
    dynamics, block = dynamics_of(problem), problem.objective.initial
    yield 0.0, block
    for values, start, length in zip(problem.check(schedule).values, schedule.times, schedule.durations, strict=False):
        parts = int(400 * length / schedule.duration) + 1
        for part in range(1, parts + 1):
            block = dynamics.propagate(values[None], np.array([length / parts]), block)
            yield start + part * length / parts, block
