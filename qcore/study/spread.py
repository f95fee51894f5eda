"""The tables of the notebook `spread`: the paper's entries among our seeded runs, and both methods at equal TV."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas import DataFrame

from qcore._support.paths import DATA
from qcore.instances import ROWS, instance
from qcore.study import paper, rules
from qcore.study.replica.runs import Finished
from qcore.study.rules import Score

#: With this many runs, a further run of the same kind lies outside their range one time in ten.
RUNS = 19
SIDES = ("new", "baseline")

#: Three tables of the same runs, made with another kernel of linear algebra.
REPEAT = DATA / "results" / "second_kernel"


class Spread(NamedTuple):
    """The saved tables on which verdicts are judged."""

    table9: DataFrame  # by row and method
    table6: DataFrame  # by row, steps and method
    equal_tv: DataFrame  # by row
    runs: DataFrame  # a line for each run with a seed above 0
    curves: DataFrame  # by row and budget
    follow_up: DataFrame  # on BeH2, by method and target

    def by_seed(self) -> DataFrame:
        """The runs of Table 9, by row, method and seed."""
        return row_means(on_usual_steps(self.runs), "method", "seed")

    def on_both_grids(self) -> DataFrame:
        """The runs of Table 6, by row, steps, method and seed."""
        means = row_means(self.runs, "steps", "method", "seed")
        return means[means.index.droplevel("seed").isin(self.table6.index)]


def load(results: Path) -> Spread | None:
    """The whole spread in the folder `results`, or else the committed one. None if there is neither."""
    return read(results) or read(DATA / "results")


def read(folder: Path) -> Spread | None:
    """The spread in `folder`, if it is there and has all rows and runs."""
    try:
        found = Spread(
            pd.read_csv(folder / "table9_spread.csv", index_col=["row", "method"]),
            pd.read_csv(folder / "table6_spread.csv", index_col=["row", "steps", "method"]),
            pd.read_csv(folder / "equal_tv.csv", index_col="row"),
            pd.read_csv(folder / "spread_runs.csv").query("seed > 0"),
            pd.read_csv(folder / "equal_tv_curves.csv", index_col=["row", "budget"]),
            pd.read_csv(folder / "spread_target.csv", index_col=["method", "target"]),
        )
    except FileNotFoundError:
        return None
    return found if len(found.table9) == len(paper.results()) and found.table9["runs"].min() >= RUNS else None


def row_means(runs: DataFrame, *keys: str) -> DataFrame:
    """The mean over each row's draws, as in the paper. A row with a draw missing is left out."""
    groups = runs.groupby(["row", *keys], sort=False)
    means = groups[["objective", "tv", "seconds"]].mean()
    draws = [len(ROWS[row]) for row in means.index.get_level_values("row")]
    return means[groups.size() == draws]


def on_usual_steps(runs: DataFrame) -> DataFrame:
    """The runs on the grids of the paper's Table 1, which are those of its Table 9."""
    usual = [instance(name).steps for name in runs["instance"]]
    return runs[runs["steps"] == usual]


def against_paper(runs: DataFrame, printed: DataFrame) -> DataFrame:
    """Set each printed entry against our runs.

    Parameters
    ----------
    runs : DataFrame
        A line for each instance, number of steps, method and seed. Seed 0 is the run with nothing varied.
    printed : DataFrame
        The paper's objective and TV, indexed by the columns of `runs` that name an entry.

    Returns
    -------
    DataFrame
        For each entry that we ran: the paper's figures, those of seed 0, the range and the median of the other seeds,
        the outcome, and how often one of our own runs would be borderline or a miss against the rest.
    """
    keys = list(printed.index.names)
    lines = {}
    for entry, by_seed in row_means(runs, *keys[1:], "seed").groupby(keys, sort=False):
        if entry in printed.index:
            theirs = Score(*printed.loc[entry, ["paper_objective", "paper_tv"]])
            lines[entry] = _entry(by_seed.droplevel(keys), theirs)
    index = pd.MultiIndex.from_tuples(lines, names=keys)
    return DataFrame(list(lines.values()), index)


def _entry(by_seed: DataFrame, theirs: Score) -> dict[str, object]:
    plain = Score(*by_seed.loc[0, ["objective", "tv"]])
    seeded = by_seed.drop(0)
    scores = [Score(*pair) for pair in seeded[["objective", "tv"]].to_numpy()]

    line: dict[str, object] = {"paper_objective": theirs.objective, "paper_tv": theirs.tv, **plain._asdict()}
    for column in ("objective", "tv"):
        line[f"least_{column}"] = seeded[column].min()
        line[f"median_{column}"] = seeded[column].median()
        line[f"most_{column}"] = seeded[column].max()
    line["median_seconds"] = seeded["seconds"].median()
    line["runs"] = len(scores)
    line["outcome"] = "match" if rules.matches(plain, theirs) else rules.within_spread(scores, theirs)
    line["chance_borderline"] = rules.chance_of("borderline", scores)
    line["chance_miss"] = rules.chance_of("miss", scores)
    return line


def outcomes(table: DataFrame) -> DataFrame:
    """How many entries of a table from `against_paper` have each outcome, and how many would by chance alone."""
    others = table[table["outcome"] != "match"]
    counts = table["outcome"].value_counts().reindex(rules.OUTCOMES, fill_value=0)
    by_chance = pd.Series({name: others[f"chance_{name}"].sum() for name in ("borderline", "miss")})
    return counts.to_frame("entries").assign(**{"expected of a faithful replica": by_chance.round(1)})


def sweep_points(sweeps: Mapping[tuple[str, int, str, float], Mapping[tuple[float, str], Finished]]) -> DataFrame:
    """A line for each run of the sweeps, whose keys are the instance, the seed, the method and TR's share of weight."""
    lines = []
    for (name, seed, method, scale), sweep in sweeps.items():
        for (setting, start), (rounded, optimized) in sweep.items():
            line = {"row": instance(name).row, "seed": seed, "method": method}
            line |= {"scale": scale, "setting": setting, "start": start}
            line |= {"objective": optimized.objective, "tv": optimized.tv}
            lines.append(line | {"seconds": rounded.seconds + optimized.seconds})
    return row_means(DataFrame(lines), "seed", "method", "scale", "setting", "start").reset_index()


def curves(points: DataFrame) -> DataFrame:
    """By row and budget of switches, the median over the seeds of the least objective within that budget.

    There is a column for each rounding, for the better of the two ("new"), and for the baseline.
    """
    methods = {"new": paper.ROUNDINGS} | {method: (method,) for method in ("baseline", *paper.ROUNDINGS)}
    by_row = {}
    for row, tried in points.groupby("row", sort=False):
        budgets = np.arange(int(np.ceil(tried["tv"].max())) + 1)
        medians = {}
        for side, its_methods in methods.items():
            by_seed = tried[tried["method"].isin(its_methods)].groupby("seed")
            each = [rules.curve(own[["objective", "tv"]].to_numpy(), budgets) for _, own in by_seed]
            medians[side] = np.median(each, axis=0)
        by_row[row] = DataFrame(medians, pd.Index(budgets, name="budget"))
    return pd.concat(by_row, names=["row"])


def at_equal_tv(points: DataFrame) -> DataFrame:
    """By row: at how many budgets each side's curve lies lower, which side that makes lower, and what each cost.

    `best_objective` and `best_deviation` are the curves of the two roundings at the larger of their printed TVs.
    """
    printed_tv = paper.results()["paper_tv"]
    lines = {}
    for row, curve in curves(points).groupby("row", sort=False):
        comparison = rules.compare_curves(curve["new"].to_numpy(), curve["baseline"].to_numpy())
        line: dict[str, object] = {**comparison._asdict(), "lower": comparison.lower}

        budget = int(np.ceil(printed_tv[row][list(paper.ROUNDINGS)].max()))
        for method in paper.ROUNDINGS:
            line[f"best_{method}"] = curve[method].iloc[: budget + 1].min()

        tried = points[points["row"] == row]
        seeds = tried["seed"].nunique()
        is_baseline = tried["method"] == "baseline"
        for side, own in zip(SIDES, (tried[~is_baseline], tried[is_baseline]), strict=True):
            line[f"{side}_runs"] = len(own) // seeds
            line[f"{side}_seconds"] = own["seconds"].mean()
        lines[row] = line | {"seeds": seeds}
    return DataFrame.from_dict(lines, orient="index").rename_axis("row")


def ranges(table: DataFrame) -> DataFrame:
    """A table from `against_paper`, with each of our ranges as words beside the paper's figure."""
    shown = DataFrame(index=table.index)
    for column, name in (("objective", "objective"), ("tv", "TV")):
        shown[f"the paper's {name}"] = table[f"paper_{column}"]
        ends = zip(table[f"least_{column}"], table[f"most_{column}"], strict=True)
        shown[f"our {name}"] = [f"{least:.3g} to {most:.3g}" for least, most in ends]
    return shown.assign(outcome=table["outcome"])


def equal_tv_in_words(compared: DataFrame) -> DataFrame:
    """A table from `at_equal_tv`, under headers for a reader."""
    headers = {
        "new": "budgets where new is lower",
        "equal": "equal",
        "baseline": "baseline is lower",
        "lower": "lower overall",
        "new_seconds": "seconds a run, new",
        "baseline_seconds": "seconds a run, baseline",
    }
    return compared[list(headers)].rename(columns=headers)
