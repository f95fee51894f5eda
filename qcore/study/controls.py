"""The cases of the paper's Figures 7 to 10: what each should show, and how it is laid out."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from qcore.instances import Instance, instance
from qcore.pipeline import Stages
from qcore.study import paper
from qcore.study.figures import draw_controls
from qcore.study.study import Study, say
from qcore.study.tables import price

_CAPTIONS = paper.table("controls", "figure")
_FILES = {7: "lih_controls", 8: "h2_controls", 9: "energy6_100_steps", 10: "energy6_20_steps"}
INSTANCES = list(_CAPTIONS["paper_instance"].unique())


class Case(NamedTuple):
    """An instance on a number of steps."""

    figure: int | None  # the paper's, if it has one for this case
    instance: str
    steps: int

    def makes_point(self, stages: Stages) -> bool:
        """Whether a run shows what the paper's figure does."""
        if self.figure is None:
            return True
        printed = _CAPTIONS.loc[self.figure]
        final = stages.optimized
        if printed["paper_optimized"] < printed["paper_relaxed"]:  # Figure 8
            return final.objective < stages.relaxed.objective and final.tv < stages.rounded.tv
        return bool(final.objective <= 1.1 * printed["paper_optimized"])


Runs = Mapping[tuple[Case, str], Stages]


def cases(chosen: Mapping[str, Instance]) -> list[Case]:
    """The paper's cases among the `chosen` instances, and one for each of the others."""
    printed = [Case(*entry) for entry in _CAPTIONS[["paper_instance", "paper_steps"]].itertuples()]
    others = [Case(None, name, each.steps) for name, each in chosen.items() if name not in INSTANCES]
    return [case for case in printed if case.instance in chosen] + others


def nearest_that_makes_point(case: Case, tried: Iterable[Stages]) -> Stages | None:
    """Of the runs that make the point of the paper's figure, the one whose α is nearest to the published one."""
    published = instance(case.instance).alpha

    def distance(stages: Stages) -> float:
        alpha = stages.rounded.options["alpha"]
        return max(alpha / published, published / alpha)

    return min(filter(case.makes_point, tried), key=distance, default=None)


def draw(study: Study, runs: Runs, figure: int | None) -> None:
    """Save one of the paper's figures, or for None those of all other cases."""
    drawn = dict.fromkeys(case for case, _ in runs if case.figure == figure)
    if figure and not drawn:
        say(f"This run does not have the instance of Figure {figure}.")
    for case in drawn:
        panels = {}
        for run, label in (("published", "Ours"), ("tuned", "Tuned")):
            if (case, run) in runs:
                stages = runs[case, run]
                stopped = f", {stages.relaxed.iterations} iterations" if stages.relaxed.iterations else ""
                panels[f"{label}: relaxed{stopped}"] = stages.relaxed
                panels[f"{label}: rounded, price {price(stages.rounded):g}"] = stages.rounded
                panels[f"{label}: optimized, {stages.optimized.options['start']} start"] = stages.optimized
        title = f"{case.instance}, {case.steps} steps"
        file = f"controls_{case.instance}"
        if figure:
            title += f". The paper ends at {_CAPTIONS.loc[figure, 'paper_optimized']:.4g}"
            file = f"figure{figure:02}_{_FILES[figure]}"
        study.save_figure(file, draw_controls(panels, title))


def table(study: Study, runs: Runs) -> pd.DataFrame:
    """A line for each stage of each run, beside the figure in the paper's caption. It saves the schedules."""
    records = []
    for (case, run), stages in runs.items():
        for stage, result in vars(stages).items():
            record = case._asdict() | {"figure": case.figure or "", "stage": stage, "run": run}
            record |= {"alpha": price(stages.rounded), "start": stages.optimized.options["start"]}
            record |= study.keep(result, "controls" if run == "published" else run, case.instance, case.steps, stage)
            record["paper_objective"] = _CAPTIONS[f"paper_{stage}"].get(case.figure, float("nan"))
            records.append(record)
    return pd.DataFrame(records).set_index([*Case._fields, "stage"])


def by_stage(lines: pd.DataFrame) -> pd.DataFrame:
    """A table from `table` for a reader: a line for each run, with the objective after each stage."""
    objectives = lines.set_index("run", append=True)["objective"].unstack("stage", sort=False)
    final = lines.xs("optimized", level="stage").set_index("run", append=True)
    return objectives.rename_axis(columns=None).assign(**{"the paper's": final["paper_objective"], "TV": final["tv"]})
