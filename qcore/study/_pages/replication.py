"""The numbers and the tables that the article and its appendix name with a `$`. Their sentences are written there."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from qcore.study import paper, rules, spread, verdict


def numbers(saved: Mapping[str, pd.DataFrame], seeded: spread.Spread) -> dict[str, str]:
    """Each number by its name, with the digits that a sentence shows."""
    matched = saved["scorecard"].groupby("table")["matched"].sum()
    found = {f"table{number}_matches": str(matched[f"Table {number}"]) for number in (7, 8)}

    work = saved["table4_iterations"]
    for quantity in ("seconds", "iterations"):
        found[f"{quantity}_by_qubits"] = f"{verdict.growth(work[quantity], work['qubits']):.2g}"
        found[f"{quantity}_by_size"] = f"{verdict.growth(work[quantity], np.log(work['size'])):.2g}"

    compared = seeded.equal_tv
    costs = compared["baseline_runs"] * compared["baseline_seconds"] / compared["new_runs"] / compared["new_seconds"]
    ranges = {
        "iterations": work["iterations"],
        "speedups": saved["table5_acceleration"]["total_speedup"],
        "costs": costs,
    }
    found |= {name: f"{values.min():.2g} to {values.max():.2g}" for name, values in ranges.items()}

    objectives = seeded.by_seed()["objective"].unstack("method")
    draws = seeded.runs.query("instance == 'Energy6-1' and steps == 20 and method == 'objective'")["objective"]
    on_beh2 = seeded.on_both_grids().xs("CircuitBeH2")["objective"]
    reaches = on_beh2 <= (1 + rules.SAME) * paper.results().loc[("CircuitBeH2", "objective"), "paper_objective"]
    rates = {
        "same_order": verdict.is_same_order(objectives).groupby("seed").all(),
        "harm_on_lih": (objectives["baseline"] > objectives["discrete"]).xs("CircuitLiH"),
        "worse_optimum": draws > draws.mean(),
    }
    found |= {name: rules.rate(passed.sum(), len(passed)) for name, passed in rates.items()}
    found |= {f"beh2_on_{steps}": f"{own.sum()} of {len(own)}" for steps, own in reaches.groupby("steps")}
    return found | {"optima": f"{draws.min():.2f} or at {draws.max():.2f}"}


def tables(saved: Mapping[str, pd.DataFrame], seeded: spread.Spread) -> dict[str, pd.DataFrame]:
    """Each table by its name, as a reader sees it."""
    verdicts = saved["verdict"]
    shown = verdict.shown(verdicts)
    printed = paper.table("table9", "row", "method")
    misprinted = printed[printed.filter(like="logged").notna().any(axis=1)]
    return {
        "claims": shown,
        "claims_in_short": shown[["Passed", "Verdict"]].set_index(verdicts["the paper says"].rename("The paper says")),
        "outcomes": spread.outcomes(seeded.table9),
        "comparisons": _comparisons(seeded),
        "spread_target": seeded.follow_up,
        "table9_spread": spread.ranges(seeded.table9.query("outcome != 'match'")),
        "table6_spread": spread.ranges(seeded.table6.query("outcome != 'match'")),
        "equal_tv": spread.equal_tv_in_words(seeded.equal_tv),
        "misprints": misprinted.set_axis(["printed objective", "printed TV", "logged objective", "logged TV"], axis=1),
    }


def _comparisons(seeded: spread.Spread) -> pd.DataFrame:
    """In how many rows the swept roundings win, tie and lose against each form of the baseline."""
    ours = seeded.by_seed().xs("baseline", level="method").groupby("row").median()
    printed = paper.results().xs("baseline", level="method").set_axis(["objective", "tv"], axis=1)
    outcomes = {
        "at the authors' settings, our median run †": verdict.against_sweep(seeded.curves, ours),
        "as the paper prints it †": verdict.against_sweep(seeded.curves, printed),
        "swept too, at equal TV": seeded.equal_tv["lower"].map({"new": "win", "neither": "tie", "baseline": "loss"}),
    }
    counts = pd.DataFrame({name: outcome.value_counts() for name, outcome in outcomes.items()})
    return counts.reindex(["win", "tie", "loss"]).T.rename_axis("Against the baseline")
