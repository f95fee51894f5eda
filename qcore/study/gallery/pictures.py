"""The gallery's figures: each shows the hardware beside our schedule for it."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from qcore.result import Result
from qcore.schedule import Schedule
from qcore.schedule.lanes import COLOURS
from qcore.study.figures import sketches
from qcore.study.gallery import exchange, flux, spins

_SHOWN_PERIODS = 3


def exchange_gate(schedule: Schedule, title: str) -> Figure:
    """A line for each spin, and between two lines a box for each pulse, with its length in swaps."""
    steps = exchange.time_steps(schedule)
    figure, ax = plt.subplots(figsize=(8, 3.4))
    heights = -np.arange(exchange.SPINS)
    ax.hlines(heights, -1.2, max(steps) + 0.7, color="0.4", linewidth=1, zorder=0)
    sketches.nodes_at(ax, np.column_stack([np.full(exchange.SPINS, -1.2), heights]), first=1)
    for middle, name in ((-1, "control qubit"), (-4, "target qubit")):
        ax.vlines(-1.75, middle - 1.2, middle + 1.2, color="0.2")
        ax.text(-1.85, middle, name, rotation=90, ha="right", va="center")
    for step, link, length in zip(steps, schedule.values.argmax(axis=1), schedule.durations / np.pi, strict=True):
        colour = "0.85" if abs(length - 1) < 1e-3 else COLOURS[5]
        ax.add_patch(Rectangle((step - 0.38, -link - 1.08), 0.76, 1.16, facecolor=colour, edgecolor="0.2"))
        ax.text(step, -link - 0.5, f"{round(length, 2):g}", ha="center", va="center", fontsize="small")
    ax.set_xticks(range(max(steps) + 1), [str(step + 1) for step in range(max(steps) + 1)])
    ax.set(xlabel="step (each box has its pulse's length in swaps; grey is a whole swap)", yticks=[], title=title)
    ax.set(xlim=(-2.4, max(steps) + 0.8), ylim=(-5.6, 0.6))
    ax.spines[["left", "bottom"]].set_visible(False)
    return figure


def flux_trains(trains: Mapping[str, Schedule]) -> Figure:
    """How quanta in step with the qubit add up, and then a line for each quantum of each train."""
    figure, (idea, ax) = plt.subplots(1, 2, figsize=(8, 3), width_ratios=(1, 1.8))
    ticks = np.arange(_SHOWN_PERIODS * flux.TICKS_PER_PERIOD + 1)
    fine = np.linspace(0, ticks[-1], 300)
    idea.plot(
        flux.TICK * fine, np.cos(2 * np.pi * fine / flux.TICKS_PER_PERIOD), color="0.4", label="the qubit's oscillation"
    )
    idea.plot(flux.TICK * ticks, np.zeros(len(ticks)), "|", color="0.2", label="ticks")
    idea.vlines(flux.TICK * ticks[:: flux.TICKS_PER_PERIOD], 0, 1, color=COLOURS[0], linewidth=3, label="quanta")
    idea.set(xlabel="time (ns)", yticks=[], ylim=(-1.1, 2.3), title="Kicks in step add up, as on a swing")
    idea.legend(loc="upper left", fontsize="small")
    for row, (name, train) in enumerate(trains.items()):
        bits = train.resampled(round(train.duration / flux.TICK)).values[:, 0] > 0.5
        ax.vlines(flux.TICK * (np.flatnonzero(bits) + 0.5), -row, 0.65 - row, color=COLOURS[row], linewidth=0.8)
        ax.text(0, 0.7 - row, f"{name}: {bits.sum()} quanta", va="bottom")
    ax.set(xlabel="time (ns)", yticks=[], ylim=(0.9 - len(trains), 1))
    for each in (idea, ax):
        each.spines["left"].set_visible(False)
    return figure


def ring(sites: int, best: Result, minima: Sequence[float]) -> Figure:
    """The ring, its best schedule, and where a search by single flips ends."""
    figure, (sketch, lanes, ends) = plt.subplots(1, 3, figsize=(8, 2.9), width_ratios=(1, 1.8, 1.5))
    sketches.graph(sketch, sites, spins.cycle(sites))
    sketch.set_title("A ring of spins\nin one field")
    best.schedule.plot(lanes).set(ylabel="", title=f"The best schedule (blue: h = +4)\ninfidelity {best.objective:.4f}")
    ends.hist(minima, np.geomspace(0.9 * best.objective, 1.1 * max(minima), 25), color="0.6", label="single flips")
    ends.axvline(best.objective, color=COLOURS[0], label="the best of all")
    ends.set(xscale="log", xlabel="infidelity", ylabel="random starts")
    ends.set_xticks([0.01, 0.03, 0.1, 0.3, 1], ["0.01", "0.03", "0.1", "0.3", "1"])
    ends.xaxis.set_minor_formatter("")
    ends.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def cuts(graphs: Mapping[str, tuple[spins.Edges, Result]]) -> Figure:
    """Each graph beside its schedule."""
    figure, rows = plt.subplots(len(graphs), 2, figsize=(8, 2.7 * len(graphs)), width_ratios=(1, 2), squeeze=False)
    for (sketch, lanes), (name, (edges, result)) in zip(rows, graphs.items(), strict=True):
        sketches.graph(sketch, int(np.max(edges)) + 1, edges)
        sketch.set_title(name)
        result.schedule.plot(lanes).set_title(f"{len(result.schedule.durations) // 2} layers")
    return figure
