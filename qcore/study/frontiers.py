"""The search's frontiers beside the paper's results: the joins and the layout."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qcore.beyond.search import Frontier
from qcore.pipeline import Stages
from qcore.result import Result
from qcore.schedule.lanes import FLOOR
from qcore.study import paper
from qcore.study.figures import panel_grid
from qcore.study.study import Study
from qcore.study.style import METHOD_STYLES

_ENERGY6_ALPHA = 0.015  # of the paper's best Energy6 row, whose draws its Table 8 lists
_ZOOM = 1.5  # times the largest objective of interest: a panel ends there if all else is far above
_MOST_TV = 32
_OUTCOMES = {"fewer switches": "needs fewer switches", "lower objective": "gets a lower objective", "tie": "ties"}


def tv_of_best(row: str) -> int:
    """The TV of the paper's method with the lowest objective."""
    entries = paper.results().loc[row].sort_values("paper_objective")
    return min(int(entries["paper_tv"].iloc[0]), _MOST_TV)


def largest_budget(row: str) -> int:
    """The largest TV of the paper's four methods, made even."""
    return int(np.clip(2 * np.ceil(paper.results().loc[row, "paper_tv"].max() / 2), 6, _MOST_TV))


def better(runs: Iterable[Stages]) -> Stages:
    """The run with the lowest objective, and of exact ones that with the fewest switches."""
    return min(runs, key=lambda stages: (max(stages.optimized.objective, 1e-12), stages.optimized.tv))


def with_results(frontier: Frontier, results: Iterable[Result | None]) -> Frontier:
    """The frontier with the results of other searches on the same problem."""
    candidates = [*frontier, *(result for result in results if result is not None and result.tv <= frontier.max_tv)]
    front: list[Result] = []
    for result in sorted(candidates, key=lambda result: (result.tv, result.objective)):
        if not front or max(result.objective, 1e-13) < (1 - 1e-6) * front[-1].objective:
            front.append(result)
    return Frontier(tuple(front), frontier.max_tv)


def at_equal_tolerance(study: Study, theirs: Mapping[str, Stages], ours: Mapping[str, Result]) -> pd.DataFrame:
    """The paper's method beside `solve`, with the seconds of all stages. It saves the schedules."""
    lines = []
    for name, result in ours.items():
        seconds = sum(stage.seconds for stage in vars(theirs[name]).values())
        kept = study.keep(theirs[name].optimized, "tight", name)
        lines.append({"instance": name, "by": "the paper's method", **kept, "seconds": seconds})
        lines.append({"instance": name, "by": "solve", **study.keep(result, "exact", name), "seconds": result.seconds})
    columns = ["instance", "by", "objective", "tv", "seconds", "schedule"]
    return pd.DataFrame(lines, columns=columns).set_index(["instance", "by"])


def best_in_words(table: pd.DataFrame) -> pd.DataFrame:
    """A table from `best`, for a reader."""
    shown = {
        "our objective": table["at_each_draws_tv"].fillna(table["objective"]),
        "the paper's objective": table["paper_objective"],
        "the paper's TV": table["paper_tv"],
        "least TV that is as good": table["tv_to_match"],
        "outcome": table["outcome"],
    }
    return pd.DataFrame(shown)


def outcomes_in_words(table: pd.DataFrame) -> str:
    """What the search does on which rows."""
    groups = table.groupby("outcome")["row"].agg(", ".join)
    return "; ".join(f"{_OUTCOMES.get(outcome, 'is worse')} on {rows}" for outcome, rows in groups.items())


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """By instance, the range of what the seeds found."""
    columns = {
        "best objective": ("objective", "min"),
        "worst objective": ("objective", "max"),
        "least TV": ("tv", "min"),
        "most TV": ("tv", "max"),
    }
    return runs.groupby("instance", sort=False).agg(**columns)


def by_row(frontiers: Mapping[str, Frontier]) -> dict[str, dict[str, Frontier]]:
    rows: dict[str, dict[str, Frontier]] = {}
    for name, frontier in frontiers.items():
        rows.setdefault(name.partition("-")[0], {})[name] = frontier
    return rows


def mean_curve(frontiers: Sequence[Frontier]) -> pd.Series:
    """The least mean objective at each mean TV, taking one schedule from the frontier of each draw."""
    sums = pd.Series({0: 0.0})
    for frontier in frontiers:
        options = [(sums + result.objective).set_axis(sums.index + result.tv) for result in frontier]
        sums = pd.concat(options).groupby(level=0).min()
    sums = sums.cummin().drop_duplicates()
    return (sums / len(frontiers)).set_axis(sums.index / len(frontiers))


def best(frontiers: Mapping[str, Frontier]) -> pd.DataFrame:
    """Each row against the paper's method with the lowest objective, at no more TV than that method used."""
    printed = paper.results()
    printed_tv = paper.table("sensitivity", "instance", "weight")["paper_tv"]
    records = {}
    for row, ours in by_row(frontiers).items():
        curve = mean_curve([*ours.values()])
        rival = printed.loc[row].sort_values(["paper_objective", "paper_tv"]).iloc[0]
        allowed = curve[curve.index <= rival["paper_tv"] + 1e-9]
        matching = curve.index[curve <= rival["paper_objective"] * 1.0005 + 1e-13]
        record = {
            "draws": len(ours),
            "objective": allowed.min(),
            "tv": allowed.idxmin(),
            **rival,
            "at_equal_budgets": np.mean([each.best(int(rival["paper_tv"])).objective for each in ours.values()]),
            "at_each_draws_tv": np.nan,
            "tv_to_match": matching.min(),  # NaN if none matches
        }
        if row == "Energy6":
            at_own_tv = [each.best(printed_tv[name, _ENERGY6_ALPHA]).objective for name, each in ours.items()]
            record["at_each_draws_tv"] = np.mean(at_own_tv)
        records[row] = record | {"outcome": _outcome(record)}
    return pd.DataFrame.from_dict(records, orient="index").rename_axis("row")


def draw(frontiers: Mapping[str, Frontier]) -> Figure:
    rows, printed = by_row(frontiers), paper.results()
    figure, axes = panel_grid(len(rows), 3)
    for ax, (row, ours) in zip(axes, rows.items(), strict=True):
        curve, theirs = mean_curve([*ours.values()]), printed.loc[row].reindex(list(paper.METHODS))
        heights = np.maximum([*curve, curve.min()], FLOOR)
        ax.step(
            [*curve.index, max(f.max_tv for f in ours.values())], heights, where="post", linewidth=2, label="our search"
        )
        top = _ZOOM * theirs["paper_objective"].min() if row in ("CircuitLiH", "CircuitBeH2") else np.inf
        for size, (method, (objective, tv)) in zip((13, 10, 7, 4), theirs.iterrows(), strict=True):
            # Hollow and nested, so that equal results do not hide each other.
            style: Any = METHOD_STYLES[method] | {"markersize": size, "markerfacecolor": "none", "markeredgewidth": 1.4}
            ax.plot(
                tv, min(objective, top), linestyle="", label=f"paper: {paper.METHODS[method]}", clip_on=False, **style
            )
            if objective > top:
                ax.annotate(
                    f"↑ {objective:.2g}",
                    (tv, top),
                    (10, 3 * size - 39),
                    textcoords="offset points",
                    color=style["color"],
                    size="small",
                    va="center",
                )
        ax.set(title=row, xlabel="TV", ylabel="objective")
        if top < np.inf:
            ax.set(title=f"{row}, zoomed in", ylim=(min(0.95 * curve.min(), top / 1.7), top * 1.03))
        elif curve.max() > 10 * curve.min():
            ax.set_yscale("log")
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _outcome(record: Mapping[str, Any]) -> str:
    """Where the paper lists each draw's TV, sharing the switches among the draws does not count as a gain."""
    is_by_draw = not np.isnan(record["at_each_draws_tv"])
    ours, theirs = record["at_each_draws_tv" if is_by_draw else "objective"], record["paper_objective"]
    # Below the paper's tolerance of 1e-6, a lower objective shows only a stricter stopping rule.
    if ours < 0.99 * theirs and theirs > 1e-5:
        return "lower objective"
    if not is_by_draw and record["tv_to_match"] <= record["paper_tv"] - 2:
        return "fewer switches"
    return "tie" if ours < 1.01 * theirs + 1e-13 else "worse"
