"""The tables for what the paper does not say: the authors' gradient, their unbounded amplitudes, and an offset."""

from collections.abc import Mapping

import pandas as pd

from qcore.result import Result
from qcore.study import paper, rules, tables
from qcore.study.replica.choices import AS_RUN, AS_WRITTEN, UNBOUNDED_ROWS
from qcore.study.tables import Experiment

_GRADIENTS = {AS_RUN: "first-order gradient", AS_WRITTEN: "exact gradient"}
_SAME_OBJECTIVE = 5e-4  # the paper's Table 7 has three decimals


def by_gradient(experiments: Mapping[str, Experiment], tolerance: float | None = None) -> pd.DataFrame:
    """For each reading of the energy rows: how many of the paper's entries it matches. `tolerance` has no effect."""
    columns = {}
    for reading, experiment in experiments.items():
        printed = paper.table("sensitivity", "instance", "weight")
        swept = tables.scores(experiment.by_alpha, "weight").set_index(["instance", "weight"]).join(printed)
        swept = swept.dropna(subset="paper_objective")
        table9 = tables.table9_of(experiment)
        energy = table9[table9.index.get_level_values("row").str.startswith("Energy")]
        matched = {
            "entries of Table 7 that match": (swept["objective"] - swept["paper_objective"]).abs() <= _SAME_OBJECTIVE,
            "entries of Table 8 that match": swept["tv"] == swept["paper_tv"],
            "energy entries of Table 9 that match": rules.matching(energy),
        }
        columns[_GRADIENTS[reading]] = {name: f"{sum(passed)} of {len(passed)}" for name, passed in matched.items()}
    return pd.DataFrame(columns).rename_axis("in one run")


def unbounded_amplitudes(experiment: Experiment) -> pd.DataFrame:
    """The rows on which the authors' TR had no upper bound: what it makes of the relaxed control."""
    lines = {}
    for name, smoothed in experiment.smoothed.items():
        if name in UNBOUNDED_ROWS:
            lines[name] = {
                "relaxed objective": experiment.relaxed[name].objective,
                "objective after TR": smoothed.objective,
                "TV after TR": smoothed.tv,
                "largest amplitude": smoothed.schedule.values.max(),
            }
    return pd.DataFrame.from_dict(lines, orient="index").rename_axis("instance")


def offset_beside_entry(table9: pd.DataFrame, with_offset: Mapping[str, Result]) -> pd.DataFrame:
    """The entry for Obj on Energy4: ours, ours with the inferred offset, and the paper's."""
    entry = table9.loc["Energy4", "objective"]
    raised = pd.DataFrame([[result.objective, result.tv] for result in with_offset.values()]).mean()
    lines = {
        "ours": entry[["objective", "tv"]].tolist(),
        "ours, with the offset of 1": raised.tolist(),
        "the paper's": entry[["paper_objective", "paper_tv"]].tolist(),
    }
    return pd.DataFrame.from_dict(lines, "index", float, ["objective", "tv"]).rename_axis("Obj + STO on Energy4")
