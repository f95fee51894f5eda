"""The paper's claims as it words them, each with a test. docs/results.md explains the tests, and what came out.

A claim "holds" if it passes its test, and "fails" if it does not. One that hangs on chance is tested on each seeded
run, and holds "sometimes" if only some of them pass. A run that lacks some of a test's cases leaves it "untested".
A dagger marks a test that was chosen or changed after we had seen the data that it judges.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas import DataFrame

from qcore.instances import ROWS
from qcore.study import paper, rules
from qcore.study.rules import FLOOR, SAME
from qcore.study.spread import Spread

OUTCOMES = ("win", "tie", "trade-off", "loss")
SIMILAR = 1.5  # objectives and TVs within this factor are similar
_PAIR = ["objective", "tv"]
_Judged = tuple[int, int, str, str]


class Claim(NamedTuple):
    """A line of the verdict."""

    says: str  # in plain words
    quote: str  # in the authors' words
    test: str
    passed: int
    cases: int
    unit: str  # what a case is
    verdict: str


def outcome(ours: Iterable[float], theirs: Iterable[float], floor: float) -> str:
    """Score one (objective, TV) against another. Below `floor`, objectives differ only by where a solver stopped."""
    objective, tv = ours
    other, other_tv = theirs
    ratio = max(objective, floor) / max(other, floor)
    is_better = ratio < 1 - SAME or tv < other_tv - 1e-9
    is_worse = ratio > 1 + SAME or tv > other_tv + 1e-9
    if is_better:
        return "trade-off" if is_worse else "win"
    return "loss" if is_worse else "tie"


def tradeoffs(table9: DataFrame, floor: float) -> DataFrame:
    """By row, the outcome of the better new rounding against TR+MT+ALB + STO, for our pairs and the printed ones."""
    # The names of the columns are those that earlier releases saved.
    pairings = {
        "published against our benchmark": ([""], ""),
        "tuned against our benchmark": (["", "sweep_"], ""),
        "published against the printed benchmark": ([""], "paper_"),
        "tuned against the printed benchmark": (["", "sweep_"], "paper_"),
        "the printed pairs": (["paper_"], "paper_"),
    }
    lines: dict[str, dict[str, str]] = {}
    for row in table9.index.unique("row"):
        entries = table9.loc[row]
        lines[row] = {}
        for column, (ours, theirs) in pairings.items():
            baseline = entries.loc["baseline", [f"{theirs}objective", f"{theirs}tv"]]
            pairs = [
                entries.loc[method, [f"{each}objective", f"{each}tv"]] for method in paper.ROUNDINGS for each in ours
            ]
            lines[row][column] = min((outcome(pair, baseline, floor) for pair in pairs), key=OUTCOMES.index)
    return DataFrame.from_dict(lines, orient="index").rename_axis("row")


def against_sweep(curves: DataFrame, baseline: DataFrame) -> pd.Series:
    """The outcome of the swept roundings against each (objective, TV) of `baseline`, whose index has the row.

    It is a loss if no price does as well as the baseline in both, so there are no trade-offs.
    """
    outcomes = []
    for row, objective, tv in baseline.reset_index()[["row", *_PAIR]].to_numpy():
        found = {outcome((best, budget), (objective, tv), FLOOR) for budget, best in curves.loc[row, "new"].items()}
        outcomes.append(min(found - {"trade-off"} | {"loss"}, key=OUTCOMES.index))
    return pd.Series(outcomes, baseline.index)


def is_same_order(objectives: DataFrame) -> pd.Series:
    """For each line, whether the objectives of the two roundings are within a factor of 10."""
    both = objectives[list(paper.ROUNDINGS)].clip(lower=FLOOR)
    return both.max(axis=1) <= 10 * both.min(axis=1)


def growth(values: pd.Series, against: pd.Series) -> float:
    """By what factor an exponential fitted to `values` grows over the range of `against`.

    >>> round(growth(pd.Series([3, 6, 12]), pd.Series([1, 2, 3])), 6)
    4.0
    """
    slope, _ = np.polyfit(against, np.log(values), 1)
    return float(np.exp(slope * np.ptp(against)))


def on_alpha(by_alpha: DataFrame, tolerance: float) -> Iterator[Claim]:
    """The claim on the price of a switch, from the mean objective and TV by row and α."""
    trend = by_alpha.diff()[1:]
    passed = (trend["objective"] >= -tolerance) & (trend["tv"] <= 1e-9)
    yield Claim(
        "A higher price on switches gives fewer switches and a larger error.",
        'With α, the mean objective "increases monotonically" and the mean TV "decreases monotonically".',
        "From each α to the next, the objective does not fall and the TV does not rise.",
        *_judged(passed, passed.all(), "steps", len(paper.ALPHAS) - 1),
    )


def on_spread(spread: Spread) -> Iterator[Claim]:
    """The claims that rest on chaotic rows, judged on the seeded runs."""
    usual = spread.by_seed()
    yield _sto_improves(usual.groupby(["row", "method"], sort=False).median())

    wins = against_sweep(spread.curves, usual.xs("baseline", level="method")) == "win"
    yield _better_tradeoff(_as_rate(wins.groupby("seed").sum() > len(ROWS) / 2))
    yield _same_order(spread.curves.groupby("row").min())
    yield from _fewer_steps(spread.on_both_grids())


def on_one_run(table9: DataFrame | None, table6: DataFrame | None) -> Iterator[Claim]:
    """The claims of `on_spread`, from the tables of a single run. Another processor may give other words.

    That run's sweep keeps only the best price within the paper's TV, which makes two of the tests stricter.
    """
    if table9 is not None:
        yield _sto_improves(table9)
        yield _better_tradeoff(_in_most_rows(tradeoffs(table9, FLOOR)["tuned against our benchmark"] == "win"))
        yield _same_order(table9["sweep_objective"].unstack())
    if table6 is not None:
        yield from _fewer_steps(table6.assign(seed=0).set_index("seed", append=True))


def on_time(table4: DataFrame, table5: DataFrame) -> Iterator[Claim]:
    """The two claims on speed."""
    shares = table4[["round_objective", "round_deviation"]].max(axis=1) / table4["round_baseline"]
    yield Claim(
        "The new roundings are far faster than the baseline.",
        'The new roundings "dramatically reduce the computational time".',
        "In most rows, both take under a tenth of the baseline's time.",
        *_in_most_rows(shares < 0.1),
    )
    passed = table5["total_speedup"] >= 2
    yield Claim(
        "Diagonalizing each Hamiltonian once saves much time.",
        'Diagonalizing once gives a "remarkable improvement in CPU times".',
        "STO is at least twice as fast in every case of Table 5.",
        *_judged(passed, passed.all(), "cases", len(paper.table("table5", "row"))),
    )


def on_iterations(work: DataFrame) -> Iterator[Claim]:
    """The claim of Figure 6, from a table of `tables.work`."""
    passed = pd.Series([growth(work["seconds"], work["qubits"]) >= 2, growth(work["iterations"], work["qubits"]) < 2])
    yield Claim(
        "With more qubits, moving the switches takes longer, but about as many iterations.",
        'Times "grow exponentially" with the qubits, "while the number of iterations is stable".',
        "† From 1 to 6 qubits, the fitted time doubles at least, and the fitted iterations do not.",
        *_judged(passed, passed.all(), "fits", 2),
    )


def table(*claims: Iterable[Claim]) -> DataFrame:
    """The claims as a table, indexed by what the paper says."""
    lines = DataFrame([claim for group in claims for claim in group], columns=Claim._fields)
    return lines.set_index("says").rename_axis("the paper says")


def shown(verdicts: DataFrame) -> DataFrame:
    """A `table` for a reader. A rate stands with its interval."""
    counts = [
        rules.rate(line.passed, line.cases)
        if line.verdict == "sometimes"
        else f"{line.passed} of {line.cases} {line.unit}"
        for line in verdicts.itertuples()
    ]
    columns = {"The paper's words": "quote", "Our test": "test", "Passed": "count", "Verdict": "verdict"}
    return verdicts.assign(count=counts)[list(columns.values())].set_axis(list(columns), axis=1)


def _sto_improves(table9: DataFrame) -> Claim:
    objective = table9["objective"].unstack()
    tv = table9["tv"].unstack()
    share = objective["baseline"] / objective["discrete"]
    is_harmless = (share <= 1) & (tv["baseline"] <= tv["discrete"])
    gains = is_harmless & (share <= 0.9)
    return Claim(
        "Moving the switches lowers the error, and adds no switch.",
        'STO "significantly improves the objective value" of the baseline "without increasing the number of switches".',
        "The median objective falls by a tenth in most rows. No median rises.",
        *_judged(gains, gains.mean() > 0.5 and is_harmless.all(), "rows", len(ROWS)),
    )


def _better_tradeoff(judged: _Judged) -> Claim:
    return Claim(
        "The new roundings trade error against switches better than the baseline, on most problems.",
        'The new roundings gain "a better trade-off" than the baseline "for most instances".',
        "† In most rows, some price wins against the baseline at the authors' settings.",
        *judged,
    )


def _same_order(objectives: DataFrame) -> Claim:
    passed = is_same_order(objectives)
    return Claim(
        "The two new roundings end at errors of the same order.",
        'The objectives of Obj and Cdiff "are in the same order but the TV-norm values vary".',
        "† Their best objectives over all prices are within a factor of 10 in every row.",
        *_judged(passed, passed.all(), "rows", len(ROWS)),
    )


def _fewer_steps(by_seed: DataFrame) -> Iterator[Claim]:
    """`by_seed` is indexed by row, steps, method and seed."""
    for row in by_seed.index.unique("row"):
        runs = by_seed.xs(row)
        steps = runs.index.unique("steps")
        fewer = runs.xs(steps.min())
        more = runs.xs(steps.max()).reindex(fewer.index)
        is_similar = (fewer[_PAIR] <= SIMILAR * more[_PAIR] + FLOOR).all(axis=1)
        passed = is_similar & ~(fewer["seconds"] >= more["seconds"])
        yield Claim(
            f"A coarser time grid does no worse on {row}.",
            f'Fewer steps give "similar objective values and TV-norm values" in less time, on {row}.',
            "† With both roundings, a fifth of the steps is faster, and at most 50% worse in objective and TV.",
            *_as_rate(passed.groupby("seed").all()),
        )


def _judged(passed: pd.Series, holds: bool, unit: str, needed: int) -> _Judged:
    word = "holds" if holds else "fails"
    return int(passed.sum()), len(passed), unit, word if len(passed) >= needed else "untested"


def _in_most_rows(passed: pd.Series) -> _Judged:
    return _judged(passed, passed.mean() > 0.5, "rows", len(ROWS))


def _as_rate(passed: pd.Series) -> _Judged:
    if passed.nunique() > 1:
        return int(passed.sum()), len(passed), "runs", "sometimes"
    return _judged(passed, passed.all(), "runs", 1)
