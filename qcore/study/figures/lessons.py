"""The layout of the figures in the first three lessons: the walkthrough, the theorems and Pontryagin's principle."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcore._support.arrays import Array
from qcore.beyond.pontryagin import plot_switching_function
from qcore.evolution import evaluate
from qcore.plots import plot_populations
from qcore.problem import Problem
from qcore.schedule import Schedule
from qcore.schedule.lanes import COLOURS
from qcore.study.figures import bloch

_SHOWN_AS_ZERO = 1e-10  # the digits of a smaller objective differ between machines
# The longitudes from which the lessons' paths are easiest to follow, in degrees.
FROM_THE_SIDE = -110
FROM_THE_FRONT = -55


def qubit_run(problem: Problem, schedule: Schedule, title: str, azimuth: float = FROM_THE_SIDE) -> Figure:
    """A control of one qubit above the populations that it causes, and beside them the path on the Bloch sphere."""
    figure, axes = plt.subplot_mosaic("LS;PS", figsize=(8, 3), height_ratios=[1, 2], width_ratios=[1.5, 1])
    _draw_lane(axes["L"], problem, schedule)
    axes["L"].set(title=f"{title}: {_score(problem, schedule)}", xlabel="", xticklabels=[])
    _draw_populations(axes["P"], problem, schedule)
    bloch.draw_path(axes["S"], problem, schedule, azimuth)
    figure.legend(handles=bloch.legend_entries(problem), loc="outside right center")
    return figure


def qubit_stages(problem: Problem, schedules: Mapping[str, Schedule]) -> Figure:
    """Several titled controls of one qubit side by side, each above its path on the Bloch sphere."""
    figure, axes = plt.subplots(2, len(schedules), figsize=(8, 3.7), height_ratios=[1, 4.2], squeeze=False)
    for (lane, sphere), (title, schedule) in zip(axes.T, schedules.items(), strict=True):
        _draw_lane(lane, problem, schedule)
        lane.set_title(f"{title}\nchance of a failed flip: {evaluate(problem, schedule):.0%}")
        bloch.draw_path(sphere, problem, schedule, FROM_THE_SIDE)
    figure.legend(handles=bloch.legend_entries(problem), loc="outside lower center", ncols=4)
    return figure


def landscape(switch_times: Array, objectives: Array, descent: Array | None) -> Figure:
    """The objective over two switching times, and the path of an optimizer.

    `objectives[i, j]` belongs to a first switch at `switch_times[i]` and a second at `switch_times[j]`, and is NaN
    where they are out of order. `descent` has a row of both times for each iteration, or is None to draw no path.
    """
    figure, ax = plt.subplots(figsize=(6.4, 4.6))
    heights = ax.contourf(switch_times, switch_times, objectives.T, np.linspace(0, 1, 21), cmap="cividis")
    ax.contour(switch_times, switch_times, objectives.T, [0.01], colors="white", linewidths=0.8)
    if descent is not None:
        ax.plot(*descent.T, ".-", color=COLOURS[1], label="the descent")
        ax.plot(*descent[0], "s", color="white", markeredgecolor="black", label="rounded")
        ax.plot(*descent[-1], "*", color=COLOURS[2], markeredgecolor="white", markersize=13, label="optimized")
        ax.legend(loc="lower right")
    ax.set(xlabel="time $t_1$ of switching off", ylabel="time $t_2$ of switching on again", aspect="equal")
    figure.colorbar(heights, label="objective $F$ (white rings: 0.01)", ticks=np.linspace(0, 1, 6))
    return figure


def operation_counts(counts: pd.DataFrame) -> Figure:
    """The exponentials and the products of each route against the number of steps."""
    figure, axes = plt.subplots(1, 2, figsize=(8, 2.9), sharey=True)
    for ax, operation in zip(axes, ("exponentials", "products"), strict=True):
        for (route, part), marker in zip(counts.groupby("route", sort=False), "os", strict=True):
            ax.loglog(part["steps"], part[operation], marker=marker, label=route)
        steps = counts["steps"].unique()
        ax.set_xticks(steps, [str(count) for count in steps])
        ax.set(title=f"matrix {operation}", xlabel="steps $T$")
        ax.minorticks_off()
    axes[0].set_ylabel("count")
    axes[0].legend()
    return figure


def rounding_costs(costs: pd.DataFrame) -> Figure:
    """For each case, what rounding changes against the step length, under the paper's bound and the trivial one."""
    cases = costs.groupby("case", sort=False)
    figure, axes = plt.subplots(1, len(cases), figsize=(8, 3.6), sharey=True)
    top = 3 * costs["bound"].max()
    for ax, (title, case) in zip(axes, cases, strict=True):
        steps = case["step length"]
        if "worst possible" in case:  # the first release's table lacks it
            ax.fill_between(steps, case["worst possible"], top, color="0.9", label="more than any control can lose")
        ax.loglog(steps, case["bound"], "k.--", label="the paper's bound for Obj")
        ax.loglog(steps, case["Obj"].abs(), "o-", label="Obj, α = 0")
        ax.loglog(steps, case["Cdiff"].abs(), "s-", label="Cdiff, β = 0")
        ax.set(title=title, xlabel="step length Δt")
        ax.minorticks_off()
    axes[0].set_ylim(top=top)
    axes[0].set_ylabel("|F(binary) − F(relaxed)|")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def switching_and_sphere(problem: Problem, schedule: Schedule, title: str) -> Figure:
    """A control of one qubit under its switching function, and beside it the path on the Bloch sphere."""
    figure, (lane, sphere) = plt.subplots(1, 2, figsize=(8, 2.9), width_ratios=[1.7, 1])
    plot_switching_function(problem, schedule, lane)
    lane.set_ylabel("")
    lane.set_title(f"{title}: {_score(problem, schedule)}", pad=20)
    bloch.draw_path(sphere, problem, schedule, FROM_THE_FRONT)
    figure.legend(handles=bloch.legend_entries(problem), loc="outside right center")
    return figure


def gain_per_switch(switches: Sequence[float], excess: Sequence[float]) -> Figure:
    """How far binary schedules stay above the relaxed optimum, with a line that falls as 1 / TV² to compare with."""
    figure, ax = plt.subplots(figsize=(5.5, 3.1))
    counts = np.array(switches)
    ax.loglog(counts, excess, "o", label="best switching times")
    ax.loglog(counts, excess[-1] * (counts[-1] / counts) ** 2, "k--", linewidth=0.8, label="slope of 1 / TV²")
    ax.set_xticks(counts, [f"{count:g}" for count in counts])
    ax.minorticks_off()
    ax.set(xlabel="switches (TV)", ylabel="objective above the singular optimum")
    ax.legend()
    return figure


def _draw_lane(ax: Axes, problem: Problem, schedule: Schedule) -> None:
    problem.schedule(schedule.values, schedule.durations).plot(ax)
    ax.set_ylabel("")


def _draw_populations(ax: Axes, problem: Problem, schedule: Schedule) -> None:
    """In grey and in the goal's green, since blue and orange mean on and off."""
    ground, excited = plot_populations(problem, schedule, ax).lines
    ground.set(color="0.5", linestyle="--")
    excited.set(color=COLOURS[2])
    ax.set_ylim(-0.03, 1.03)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _score(problem: Problem, schedule: Schedule) -> str:
    objective = evaluate(problem, schedule)
    words = f"objective {objective:.4g}"
    if objective < _SHOWN_AS_ZERO:
        words = f"objective below {_SHOWN_AS_ZERO:g}"
    if schedule.is_binary:
        words += f", TV {schedule.merged().tv:g}"  # an empty segment is never played
    return words
