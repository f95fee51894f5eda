"""The joins and layout of the paper's tables. Results come keyed by (instance, …); the experiment is the notebook's."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pandas import DataFrame

from qcore._support.capacity import MAX_DENSE_DIMENSION
from qcore.instances import Instance
from qcore.objectives import Energy
from qcore.operators import dense
from qcore.result import Result
from qcore.study import paper
from qcore.study.replica.runs import Finished
from qcore.study.study import Study

Results = Mapping[Any, Result]
#: The paper's names for the stages of its Table 4.
STAGES = {
    "relax": "GRAPE",
    "round_baseline": "TR+MT+ALB",
    "round_objective": "Obj",
    "round_deviation": "Cdiff",
    "optimize_baseline": "STO after TR+MT+ALB",
    "optimize_objective": "STO after Obj",
    "optimize_deviation": "STO after Cdiff",
}

#: The columns of our tables, as a reader sees them.
_IN_WORDS = {
    "paper_objective": "the paper's objective",
    "tv": "TV",
    "paper_tv": "the paper's TV",
    "paper_gap": "the paper's gap",
    "standard_error": "standard error",
    "cvar": "mean of the worst 5%",
    "by": "found by",
    "sweep_objective": "objective after the sweep",
    "sweep_tv": "TV after the sweep",
    "sweep_weight": "its price",
}


@dataclass(frozen=True)
class Experiment:
    """All runs of the paper's section 4.3. The first part of each key is an instance."""

    relaxed: Results
    smoothed: Results  # by TR
    finished: Mapping[tuple[str, str], Finished]  # by method, at the published settings
    sweeps: Mapping[tuple[str, str], Mapping[tuple[float, str], Finished]]  # by rounding, then by weight and start
    prices: Mapping[str, Mapping[tuple[float, str], Finished]]  # Obj at each α of the paper's section 4.2
    coarse: Results  # relaxed on a fifth of the steps
    coarse_finished: Mapping[tuple[str, str], Finished]
    winners: Results | None = None  # of the sweeps; by default those that `selected` takes

    @property
    def rounded(self) -> Results:
        return {key: run.rounded for key, run in self.finished.items()}

    @property
    def optimized(self) -> Results:
        return {key: run.optimized for key, run in self.finished.items()}

    @property
    def final(self) -> Results:
        """The result of each of the four methods."""
        discrete = {(name, "discrete"): self.finished[name, "baseline"].rounded for name in self.relaxed}
        every = {**self.optimized, **discrete}
        return {key: every[key] for key in product(self.relaxed, paper.METHODS) if key in every}

    @property
    def tuned(self) -> Results:
        """The sweep's best runs, by instance, rounding, weight and start."""
        tried = {(*key, *at): run.optimized for key, sweep in self.sweeps.items() for at, run in sweep.items()}
        return self.winners or selected(tried)

    @property
    def by_alpha(self) -> Results:
        return {(name, at[0]): run.optimized for name, sweep in self.prices.items() for at, run in sweep.items()}


def in_words(table: DataFrame) -> DataFrame:
    """The table with words for its headers."""
    return table.rename(columns=_IN_WORDS)


def settings(table1: DataFrame) -> DataFrame:
    """Table 1 for a reader."""
    headers = {"paper_steps": "time steps", "paper_penalty": "ρ", "paper_alpha": "α", "paper_beta": "β"}
    return table1[["qubits", "controls", "duration", *headers]].rename(columns=headers)


def tabulate(records: Mapping[Any, Mapping[str, Any]], *keys: str) -> DataFrame:
    """A line per record. Its first key is the instance, and `row` is the paper's row for that."""
    index = pd.MultiIndex.from_tuples(records, names=["instance", *keys])
    table = DataFrame(list(records.values()), index).reset_index()
    return table.assign(row=[name.partition("-")[0] for name in table["instance"]])


def scores(results: Results, *keys: str) -> DataFrame:
    """A line with the objective and the TV of each result."""
    return tabulate({key: {"objective": r.objective, "tv": r.tv} for key, r in results.items()}, *keys)


def kept(study: Study, prefix: str, results: Results, *keys: str) -> DataFrame:
    """Like `scores`, with each schedule saved."""
    return tabulate({key: study.keep(result, prefix, *key) for key, result in results.items()}, *keys)


def means(table: DataFrame, *keys: str) -> DataFrame:
    """By the paper's row: the mean over its draws."""
    return table.groupby(["row", *keys], sort=False).mean(numeric_only=True)


def repeats(table: DataFrame) -> np.ndarray:
    """Which lines are the same on any processor. docs/paper.md says why the others are not."""
    labels = table.reset_index().reindex(columns=["row", "instance", "method", "steps", "weight"])
    is_chaotic = labels.isin(["discrete", "baseline", "CircuitH2", "CircuitLiH", "CircuitBeH2"]).any(axis=1)
    # There, two of its draws end in one of several optima.
    is_coarse = (labels["row"] == "Energy6") & (labels["steps"] == 20)
    is_unpriced = labels["weight"] == 0  # the rounding then follows the relaxation's last digits
    return ~(is_chaotic | is_coarse | is_unpriced).to_numpy()


def excited_levels(chosen: Mapping[str, Instance]) -> DataFrame:
    """The second distinct eigenvalue of each energy instance, above the first and as an objective."""
    levels = {}
    for name, each in chosen.items():
        goal = each.problem.objective
        if isinstance(goal, Energy) and each.problem.dimension <= MAX_DENSE_DIMENSION:
            energies = np.linalg.eigvalsh(dense(goal.observable))
            gap = np.unique(energies.round(9))[1] - goal.minimum
            levels[name] = [gap, gap / (energies.mean() - goal.minimum)]
    table = DataFrame.from_dict(levels, "index", float, ["gap", "objective"]).rename_axis("instance")
    return table.join(paper.table("first_excited", "instance"))


def by_weight(study: Study, results: Results, excited: DataFrame) -> DataFrame:
    """A sweep by method, instance and weight, with the energy gap and whether it is below the first excited level."""
    runs = DataFrame([study.keep(r, "sensitivity", method, name, w) for (name, method, w), r in results.items()])
    runs.index = pd.MultiIndex.from_tuples(results, names=["instance", "method", "weight"]).swaplevel(0, 1)
    level = excited.reindex(runs.index.get_level_values("instance")).set_axis(runs.index)
    runs["gap"] = runs["objective"] * level["gap"] / level["objective"]
    return runs.assign(good=runs["objective"] < level["objective"]).sort_index()


def side_by_side(table: DataFrame, column: str) -> DataFrame:
    """A line per weight, and for each instance our value beside the paper's."""
    pair = table[[column, f"paper_{column}"]].set_axis(["ours", "paper"], axis=1)
    wide = pair.unstack("instance").swaplevel(axis=1).sort_index(axis=1).dropna(axis=1, how="all")
    return wide.rename_axis("α")


def selected(tried: Results) -> dict[Any, Result]:
    """For each row and rounding, the runs of the setting with the lowest mean objective within the paper's mean TV.

    If no setting stays within it, the one that comes nearest.
    """
    settings = means(scores(tried, "method", "weight", "start"), "method", "weight", "start").join(paper.results())
    settings["excess"] = (settings["tv"] - settings["paper_tv"]).round(9).clip(lower=0)
    winners = settings.sort_values(["excess", "objective", "tv"]).groupby(["row", "method"]).head(1).index
    return {key: result for key, result in tried.items() if (key[0].partition("-")[0], *key[1:]) in winners}


def table9_of(experiment: Experiment) -> DataFrame:
    """By row and method: the means at the published settings and after the sweep, and the paper's."""
    return against_table9(experiment.final, experiment.tuned)


def against_table9(final: Results, tuned: Results) -> DataFrame:
    """`table9_of`, from an experiment's `final` and `tuned` results."""
    published = scores(final, "method")
    swept = means(scores(tuned, "method", "weight", "start"), "method", "start")
    table = means(published, "method").join(swept.reset_index("start").add_prefix("sweep_"))
    table = table.join(paper.results()).assign(draws=published.groupby(["row", "method"]).size())
    limits: dict[str, set[str]] = {}
    for (name, _), result in final.items():
        limits.setdefault(name.partition("-")[0], set()).update(result.details.get("limits", []))
    bound = {row: "+".join(sorted(stages, reverse=True)) for row, stages in limits.items()}
    return table.assign(work_limit=[None if method in paper.ROUNDINGS else bound[row] for row, method in table.index])


def save_table9_runs(study: Study, final: Results, tuned: Results) -> None:
    """Save the schedules behind Table 9, with a line for each."""
    published = kept(study, "published", final, "method").assign(setting="published")
    records = {key: study.keep(result, "sweep", *key[:2]) for key, result in tuned.items()}
    swept = tabulate(records, "method", "weight", "start").assign(setting="sweep")
    study.save_table("table9_runs", pd.concat([published, swept]))


def save_table6_runs(study: Study, experiment: Experiment) -> None:
    """Save the schedules behind Table 6, with a line for each."""
    grids = {
        key: study.keep(result, "steps", *key) | {"seconds": took} for key, (result, took) in _grids(experiment).items()
    }
    study.save_table("table6_runs", tabulate(grids, "steps", "method"))


def alpha_means(experiment: Experiment) -> DataFrame:
    """The mean objective and TV of Obj at each α."""
    return means(scores(experiment.by_alpha, "alpha"), "alpha")


def price(rounded: Result) -> float | None:
    """The α or β of a rounding. The baseline has neither."""
    return rounded.options.get("alpha", rounded.options.get("beta"))


def seconds(result: Result) -> float:
    """The time of a stage, which a control that was read from a file does not have."""
    return np.nan if result.method == "relaxed_from" else result.seconds


def table4_of(experiment: Experiment, table9: DataFrame) -> DataFrame:
    """The seconds of each stage."""
    times = {(name, "relax"): {"seconds": seconds(result)} for name, result in experiment.relaxed.items()}
    for stage, results in {"round": experiment.rounded, "optimize": experiment.optimized}.items():
        times |= {(name, f"{stage}_{method}"): {"seconds": r.seconds} for (name, method), r in results.items()}
    table = means(tabulate(times, "stage"), "stage")["seconds"].unstack(sort=False).rename_axis(columns=None)
    table = table.reindex(columns=STAGES).assign(work_limit=table9["work_limit"].xs("baseline", level="method"))
    return table.join(paper.table("table4", "row"))


def work(optimized: Results, chosen: Mapping[str, Instance]) -> DataFrame:
    """The numbers of Figure 6: by row and method, the problem's size, and the seconds and iterations of STO."""
    records = {}
    for (name, method), result in optimized.items():
        instance = chosen[name]
        records[name, method] = {
            "qubits": instance.qubits,
            "size": 2**instance.qubits * instance.steps * len(instance.problem.controls),
            "seconds": result.seconds,
            "iterations": result.iterations,
        }
    return means(tabulate(records, "method"), "method")


def stage_times(table4: DataFrame) -> DataFrame:
    """Table 4 under the paper's names, with a line of ours above each of the paper's."""
    ours = table4[list(STAGES)].rename(columns=STAGES)
    theirs = table4[[f"paper_{stage}" for stage in STAGES]].set_axis(ours.columns, axis=1)
    both = pd.concat({"ours": ours, "paper": theirs}, names=["whose"]).swaplevel()
    return both.loc[table4.index]


def speedups(table5: DataFrame) -> DataFrame:
    """Table 5 for a reader."""
    headers = {
        "evaluations": "evolutions",
        "paper_evaluations": "the paper's evolutions",
        "total": "seconds, diagonalized once",
        "total_expm": "seconds, with expm",
        "total_speedup": "speed-up",
        "paper_total_speedup": "the paper's speed-up",
        "evolution_speedup": "speed-up of the evolution alone",
        "paper_evolution_speedup": "the paper's for that",
    }
    return table5[list(headers)].rename(columns=headers)


def table5(fast: Results, slow: Results) -> DataFrame:
    """STO by both routes, for the runs that `slow` has."""
    routes = {
        key: {
            "evaluations": fast[key].evaluations,
            "evolution": fast[key].details["evolution_seconds"],
            "evolution_expm": slow[key].details["evolution_seconds"],
            "total": fast[key].seconds,
            "total_expm": slow[key].seconds,
        }
        for key in slow
    }
    table = means(tabulate(routes, "method"), "method")
    for part in ("evolution", "total"):
        table[f"{part}_speedup"] = table[f"{part}_expm"] / table[part]
    return table.join(paper.table("table5", "row", "method"))


def table6_of(experiment: Experiment) -> DataFrame:
    """The means on a fifth of the steps and on all of them. The seconds cover all three stages."""
    records = {}
    for key, (result, took) in _grids(experiment).items():
        records[key] = {"objective": result.objective, "tv": result.tv, "seconds": took}
    runs = tabulate(records, "steps", "method")
    return means(runs, "steps", "method").join(paper.table("table6", "row", "steps", "method"))


def _grids(experiment: Experiment) -> dict[tuple[str, int, str], tuple[Result, float]]:
    found = {}
    for name, method in experiment.coarse_finished:
        coarse = experiment.coarse[name], *experiment.coarse_finished[name, method]
        fine = experiment.relaxed[name], *experiment.finished[name, method]
        for stages in (coarse, fine):
            found[name, len(stages[0].schedule.durations), method] = stages[2], sum(map(seconds, stages))
    return found


def spread(starts: DataFrame, table9: DataFrame) -> DataFrame:
    """The range over seeded starts, beside the single run from the constant start and the paper's."""
    table = starts.groupby(["row", "method"], sort=False).agg(
        starts=("seed", "size"),
        best=("objective", "min"),
        median=("objective", "median"),
        worst=("objective", "max"),
        least_tv=("tv", "min"),
        most_tv=("tv", "max"),
    )
    single = table9[["objective", "tv"]].add_prefix("single_")
    return table.join(single).join(table9[["paper_objective", "paper_tv"]])
