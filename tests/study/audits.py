"""What nbval cannot see: the data in the paper's figures, and the tables that a notebook saves.

conftest.py runs this file in a notebook's kernel after the first cell, and calls `audit` after the last. Results that
repeat are set against the committed ones. Times and chaotic results are set against the runs that they come from.
"""

import re
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.patches import StepPatch
from threadpoolctl import threadpool_limits

import qcore
from qcore._support.paths import DATA
from qcore.study import paper, tables
from qcore.study._batch.compare import found_again
from qcore.study.replay import replay
from qcore.study.study import Study

COMMITTED = DATA / "results"
PAIR = ["objective", "tv"]
FIGURES = {}
close = partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-9)
save_figure = Study.save_figure


def watch(study, name, figure):
    FIGURES[name] = figure
    save_figure(study, name, figure)


Study.save_figure = watch


def audit(notebook, names):
    threadpool_limits(1)  # the other tests share the cores
    results = names["study"].results
    for path in [*results.glob("table[1-36-9]*.csv"), *results.glob("controls.csv"), *results.glob("*_beta.csv")]:
        ours, committed = pd.read_csv(path), pd.read_csv(COMMITTED / path.name)
        # The quick profile sweeps fewer prices.
        ours = ours[ours["setting"] == "published"] if "setting" in ours else ours
        shared = [column for column in ours if column in committed and not re.search("seconds|sweep_", column)]
        repeating = ours.loc[tables.repeats(ours), shared]
        assert len(repeating) and found_again(repeating, committed).all(), f"{path.name} is not the committed table"
    for path in results.glob("*.tex"):
        values = pd.read_csv(path.with_suffix(".csv")).select_dtypes("number").to_numpy(float)
        for number in re.findall(r"(?<=& )\d[\d.e+-]*(?= [&\\])", path.read_text()):
            assert np.isclose(float(number), values, rtol=0.05, atol=1e-10).any(), f"{path.name} has {number}"
    for path in results.glob("*.csv"):
        for line in pd.read_csv(path).to_dict("records"):
            if {"schedule", "objective"} <= line.keys():
                saved = qcore.load(results / line["schedule"])
                close(line["objective"], saved.objective)
                close(line.get("tv", saved.tv), saved.tv)
                if path.stem in ("table6_runs", "table9_runs", "controls"):  # these have chaotic lines
                    close(saved.objective, replay(qcore.instance(line["instance"]).problem, saved))
    globals()[notebook[3:]](names, results)


def walkthrough(names, results):
    run = qcore.relax_round_optimize(qcore.instance("Energy2").problem, names["steps"], names["alpha"], tolerance=1e-12)
    shows_schedules(FIGURES["figure02_example"].axes, [run.relaxed, run.rounded, run.optimized])


def instances(names, results):
    assert list(pd.read_csv(results / "table1_settings.csv")["row"]) == list(qcore.instances.ROWS)


def sensitivity(names, results):
    alpha = pd.read_csv(results / "table7_objective_by_alpha.csv")
    alpha = alpha.merge(pd.read_csv(results / "table8_tv_by_alpha.csv"))
    beta = pd.read_csv(results / "sensitivity_beta.csv")
    for name, runs in (("figure03_alpha_tradeoff", alpha), ("sensitivity_beta", beta)):
        mean = runs.groupby("weight", as_index=False)[PAIR].mean()
        panels = (["tv", "objective"], ["weight", "objective"], ["weight", "tv"])
        for ax, columns in zip(FIGURES[name].axes, panels, strict=True):
            for draw, (_, own) in enumerate(runs.groupby("instance")):  # filled markers, and then hollow ones
                shows_points(ax.lines[2 * draw : 2 * draw + 2], own[columns])
            shows_points([ax.lines[10]], mean[columns])


def results(names, folder):
    experiment = names["experiment"]
    table9 = pd.read_csv(folder / "table9_objective_tv.csv", index_col=["row", "method"])
    runs = pd.read_csv(folder / "table9_runs.csv")
    for setting, prefix in (("published", ""), ("sweep", "sweep_")):
        means = runs[runs["setting"] == setting].groupby(["row", "method"])[PAIR].mean()
        close(table9.loc[means.index, [prefix + column for column in PAIR]], means)
    close(table9[["paper_objective", "paper_tv"]], paper.results().loc[table9.index])
    tried = [
        {"row": name.partition("-")[0], "method": method, "at": at, "objective": run[1].objective, "tv": run[1].tv}
        for (name, method), sweep in experiment.sweeps.items()
        for at, run in sweep.items()
    ]
    settings = pd.DataFrame(tried).groupby(["row", "method", "at"]).mean().join(paper.results())
    least = settings[settings["tv"] <= settings["paper_tv"] + 1e-9].groupby(["row", "method"])["objective"].min()
    close(table9.loc[least.index, "sweep_objective"], least, rtol=2e-3)

    table6 = pd.read_csv(folder / "table6_fewer_steps.csv", index_col=["row", "steps", "method"])
    means = pd.read_csv(folder / "table6_runs.csv").groupby(table6.index.names)[[*PAIR, "seconds"]].mean()
    close(table6[means.columns], means.loc[table6.index])

    def mean(row, measure):
        return np.mean([measure(name) for name in qcore.instances.ROWS[row]])

    for row, line in pd.read_csv(folder / "table4_times.csv", index_col="row").iterrows():
        close(line["relax"], mean(row, lambda name: experiment.relaxed[name].seconds))
        for method in ("baseline", *paper.ROUNDINGS):
            for k, stage in enumerate(("round", "optimize")):
                close(line[f"{stage}_{method}"], mean(row, lambda name: experiment.finished[name, method][k].seconds))  # noqa: B023
    for (row, method), line in pd.read_csv(folder / "table5_acceleration.csv", index_col=[0, 1]).iterrows():
        fast, slow = (
            mean(row, lambda name: route[name, method].seconds)  # noqa: B023
            for route in (experiment.optimized, names["by_expm"])
        )
        close(line[["total", "total_expm", "total_speedup"]].astype(float), [fast, slow, slow / fast])
    assert {result.options["route"] for result in names["by_expm"].values()} == {"expm"}

    left, right = FIGURES["figure04_objective_tv"].axes
    for column, ax in zip(PAIR, (left, right), strict=True):
        drawn = [[bar.get_width() for bar in ax.patches], *(line.get_xdata() for line in ax.lines)]
        close(np.transpose(drawn), table9[[column, f"sweep_{column}", f"paper_{column}"]])
        labels = [left.get_yticklabels()[round(bar.get_center()[1])].get_text() for bar in ax.patches]
        assert labels == list(table9.index.get_level_values("row"))

    first, second, _, third, fourth = FIGURES["figure05_not10_controls"].axes
    saved = [qcore.load(folder / "schedules" / f"published_NOT10_{method}.json") for method in paper.METHODS]
    shows_schedules([first, second, third, fourth], saved)

    for ax, quantity in zip(FIGURES["figure06_time_iterations"].axes, ("seconds", "iterations"), strict=True):
        points = []
        for row, method in table9.drop("discrete", level="method").index:
            one = qcore.instance(qcore.instances.ROWS[row][0])
            size = 2**one.qubits * one.steps * len(one.problem.controls)
            points.append([size, mean(row, lambda name: getattr(experiment.optimized[name, method], quantity))])  # noqa: B023
        shows_points(ax.lines, points)
        shows_points(ax.lines, pd.read_csv(folder / "table4_iterations.csv")[["size", quantity]])


def controls(names, results):
    lines = pd.concat(pd.read_csv(results / f"{name}.csv") for name in ("controls", "controls_tuned"))
    for number, (instance, steps) in paper.table("controls", "figure")[["paper_instance", "paper_steps"]].iterrows():
        (figure,) = (figure for name, figure in FIGURES.items() if name.startswith(f"figure{number:02}"))
        own = lines[(lines["instance"] == instance) & (lines["steps"] == steps)]
        shows_schedules(figure.axes, [qcore.load(results / file) for file in own["schedule"]])


def shows_points(lines, expected):
    drawn, expected = np.concatenate([line.get_xydata() for line in lines]), np.asarray(expected, float)
    close(drawn[np.lexsort(drawn.round(7).T)], expected[np.lexsort(expected.round(7).T)])


def shows_schedules(axes, results):
    for ax, result in zip(axes, results, strict=True):
        lanes = [patch.get_data() for patch in ax.patches if isinstance(patch, StepPatch) and patch.get_fill()]
        heights = np.transpose([lane.values - lane.baseline for lane in lanes])
        close(heights, 0.8 * result.schedule.values)
        close(lanes[0].edges, result.schedule.times)
        assert f"objective {result.objective:.4g}" in ax.get_title()
