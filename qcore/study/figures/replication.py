"""The layout of the figures in the notebooks on the paper."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from qcore._support.arrays import Array
from qcore.instances import Instance
from qcore.result import Result
from qcore.schedule import Schedule
from qcore.schedule.lanes import COLOURS, FLOOR
from qcore.study import paper
from qcore.study.figures import sketches
from qcore.study.style import METHOD_STYLES
from qcore.study.tables import work

_FAMILIES = ("Energy", "CNOT", "NOT", "Circuit", "")
_LOWEST = 1e-9  # smaller objectives are drawn here in Figure 4


def flow_chart() -> Figure:
    """Figure 1."""
    steps = [
        "1. Relax\n\namplitudes in [0, 1]\non a grid (GRAPE)",
        "2. Round\n\n0 or 1 per step\n(Obj or Cdiff)",
        "3. Merge\n\njoin equal steps\ninto a sequence",
        "4. Optimize times\n\nmove the switches\noff the grid (STO)",
    ]
    figure, ax = sketches.boxes(steps, orange=(2, 3))
    ax.text(-0.45, 0, "problem →", ha="right", va="center")
    ax.text(3.45, 0, "→ schedule", va="center")
    ax.text(0.5, 0.5, "which controls are on", ha="center", style="italic")
    ax.text(2.5, 0.5, "when they switch", ha="center", style="italic")
    ax.set(xlim=(-1, 4), ylim=(-0.45, 0.7))
    return figure


def penalty_tradeoff(runs: pd.DataFrame, symbol: str, picked: float | None) -> Figure:
    """Figure 3: objective against TV with the mean labelled by the weight, and each of them against the weight."""
    figure, axes = plt.subplot_mosaic("AB;AC", figsize=(8, 4.6), width_ratios=[1.5, 1])
    runs = runs.assign(objective=runs["objective"].clip(FLOOR)).reset_index()
    mean = runs.groupby("weight")[["tv", "objective"]].mean().reset_index()
    for key, x, y in (("A", "tv", "objective"), ("B", "weight", "objective"), ("C", "weight", "tv")):
        ax = axes[key]
        for index, (name, draw) in enumerate(runs.groupby("instance", sort=False)):
            style = f"C{index}" + "o^*sP"[index % 5]
            is_above = ~draw["good"] & draw["gap"].notna()
            ax.plot(x, y, style, data=draw[~is_above], markersize=5, label=name)
            ax.plot(x, y, style, data=draw[is_above], markersize=5, markerfacecolor="none", label="_")
        ax.plot(mean[x], mean[y], "k.-", linewidth=1, label=f"mean, with {symbol} above")
    main = axes["A"]
    labelled = np.inf
    for weight, tv, objective in mean.itertuples(index=False):
        if tv < 0.65 * labelled:  # nearer labels would overlap
            labelled = tv
            # The labels stand in a row above all markers, each with a thin line down to its point.
            line = {"arrowstyle": "-", "color": "0.75", "linewidth": 0.6}
            place = {"xytext": (tv, 0.96), "textcoords": ("data", "axes fraction"), "ha": "center", "size": "small"}
            main.annotate(f"{weight:g}", (tv, objective), arrowprops=line, zorder=0, **place)  # type: ignore[arg-type]
    main.set_xscale("symlog", linthresh=2, linscale=0.3)
    ticks = [tv for tv in (0, 2, 5, 10, 20, 50, 100, 200) if runs["tv"].min() <= tv <= 1.1 * runs["tv"].max()]
    ticks = ticks if len(ticks) > 1 else runs["tv"].agg(["min", "max"]).astype(int)
    main.set(xlabel="TV", ylabel="objective", yscale="log", xticks=ticks, xticklabels=ticks)
    main.set_ylim(top=2.5 * runs["objective"].max())
    main.set_title("Hollow markers lie above the first excited level" if runs["gap"].notna().any() else "")
    least = min(mean["weight"][mean["weight"] > 0], default=1)
    for key, label in (("B", "objective"), ("C", "TV")):
        ax = axes[key]
        if picked is not None:
            ax.axvline(picked, color="0.6", linestyle=":")
            axes["B"].set_title(f"The rule picks {symbol} = {picked:g}")
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.6)
        ax.set(xlabel=symbol, ylabel=label, yscale="log" if key == "B" else "linear")
        ax.set_xlim(0.7 * mean["weight"].min() or -0.1 * least, 1.5 * max(least, *mean["weight"]))
    main.legend(loc="lower left")
    return figure


def objective_and_tv(table9: pd.DataFrame) -> Figure:
    """Figure 4: all rows on one scale of the objective, and on one of the TV."""
    rows = list(table9.index.unique("row"))
    methods = list(paper.METHODS)
    figure, axes = plt.subplots(1, 2, figsize=(8, 1.4 + 0.62 * len(rows)), width_ratios=[3, 2], sharey=True)
    y = [rows.index(row) + 0.21 * (methods.index(method) - 1.5) for row, method in table9.index]
    colours = [METHOD_STYLES[method]["color"] for _, method in table9.index]
    for ax, column in zip(axes, ("objective", "tv"), strict=True):
        ours, tuned, theirs = (table9[p + column].clip(lower=_LOWEST) for p in ("", "sweep_", "paper_"))
        ax.barh(y, ours, 0.19, color=colours)
        ax.plot(tuned, y, "kD", markersize=4, markerfacecolor="white", label="ours, after the sweep")
        ax.plot(theirs, y, "k|", markersize=9, markeredgewidth=2, label="the paper's")
        ax.grid(axis="x", color="0.9")
        ax.set_axisbelow(True)
    axes[0].set(xscale="log", xlim=(_LOWEST / 3, 1.5), xlabel=f"objective (smaller ones are drawn at {_LOWEST:g})")
    axes[0].set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5))
    axes[1].set(xlabel="TV")
    bars = [Patch(color=METHOD_STYLES[method]["color"], label=name) for method, name in paper.METHODS.items()]
    figure.legend(handles=[*bars, *axes[0].lines], loc="outside upper center", ncols=3)
    return figure


def switch_shifts(before: Schedule, after: Schedule) -> list[tuple[Array, Array]]:
    """For each control: when it switches in `after`, and how much later that is than in `before`.

    If a pulse vanished, each switch is matched with the nearest one in the same direction.
    """
    shifts = []
    for old, new in zip(np.diff(before.values, axis=0).T, np.diff(after.values, axis=0).T, strict=True):
        then, now = before.times[1:-1][old != 0], after.times[1:-1][new != 0]
        if len(then) != len(now):
            gaps = np.where(new[new != 0, None] == old[old != 0], np.abs(now[:, None] - then), np.inf)
            then = then[gaps.argmin(axis=1)]
        shifts.append((now, now - then))
    return shifts


def four_controls(results: Mapping[str, Result], title: str) -> Figure:
    """Figure 5: the control of each method, and how far STO moves the baseline's switches."""
    before, after = results["discrete"].schedule, results["baseline"].schedule
    lanes = 1.3 + 0.27 * len(before.names)
    figure, axes = plt.subplot_mosaic("AB;EE;CD", figsize=(8, 2.6 + 2 * lanes), height_ratios=[lanes, 2.4, lanes])
    for key, (method, result) in zip("ABCD", results.items(), strict=False):
        result.plot(axes[key])
        axes[key].set_title(f"{paper.METHODS[method]}\n{axes[key].get_title()}")
    axes["D"].set_visible(len(results) == 4)
    ax, step = axes["E"], before.durations[0]
    ax.axhspan(-0.5, 0.5, color="0.93", label="half a grid step")
    for index, (times, shifts) in enumerate(switch_shifts(before, after)):
        ax.vlines(times, 0, shifts / step, color=COLOURS[index % 6])
        ax.plot(times, shifts / step, "o", color=COLOURS[index % 6], markersize=4)
    ax.set(xlim=(0, before.duration), xlabel="time of the switch", ylabel="shift (grid steps)")
    ax.set_title("From the upper left to the upper right: how far STO moves each switch")
    ax.margins(y=0.25)
    ax.legend(loc="upper right")
    figure.suptitle(title)
    return figure


def time_and_iterations(optimized: Mapping[Any, Result], chosen: Mapping[str, Instance]) -> Figure:
    """Figure 6. Both panels span the same number of decades, so that their slopes can be compared."""
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.6))
    key = {}
    for (row, method), point in work(optimized, chosen).iterrows():
        family, marker = next(f for f in _FAMILIES if row.startswith(f)), METHOD_STYLES[method]["marker"]
        colour = COLOURS[_FAMILIES.index(family)]
        key[0, family] = plt.Line2D([], [], color=colour, linewidth=6, label=family or "your own")
        key[1, method] = plt.Line2D([], [], color="0.3", linestyle="", marker=marker, label=paper.METHODS[method])
        for ax, column in zip(axes, ("seconds", "iterations"), strict=True):
            ax.loglog(point["size"], point[column], marker, color=colour, alpha=0.8)
            ax.set(xlabel="problem size $2^q \\cdot T \\cdot N$", ylabel=f"{column} of STO")
    factor = max(10, *(ax.get_ylim()[1] / ax.get_ylim()[0] for ax in axes)) ** 0.5
    for ax in axes:
        middle = np.prod(ax.get_ylim()) ** 0.5
        ax.set_ylim(middle / factor, middle * factor)
    figure.legend(handles=[key[name] for name in sorted(key)], loc="outside upper center", ncols=4)
    return figure
