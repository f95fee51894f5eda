"""What a reader does with the notebooks: solve the exercises, change the template, run plain papermill."""

import re
import subprocess
import sys
from dataclasses import replace
from functools import partial

import nbformat
import numpy as np
import pandas as pd
import pytest

import qcore
from qcore._support.paths import NOTEBOOKS
from qcore.study import relaxed
from qcore.study.study import Study


def cells(name):
    return nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells


def run_template(parameters="", goal=None):
    """Run the cells of 06_your_problem in the working folder, and return its variables."""
    first, *others = (cell.source for cell in cells("06_your_problem") if cell.cell_type == "code")
    program = "\n".join([first, "out, jobs = 'out', 1", parameters, *others])
    names = {}
    exec(re.sub(r"(?m)^goal = .*", goal, program) if goal else program, names)
    return names


@pytest.mark.parametrize(("which", "kind"), [(None, qcore.StateTransfer), (0, qcore.Energy), (1, qcore.Gate)])
def test_the_template_reaches_each_goal_that_it_suggests(which, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    goals = re.findall(r"`(goal\b.*? = .*?)`", "".join(cell.source for cell in cells("06_your_problem")))
    names = run_template(goal=None if which is None else goals[which])
    assert type(names["problem"].objective) is kind and names["replayed"] < 1e-10


def test_each_copy_of_the_template_keeps_its_own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copies = ["max_tv = 2", "max_tv, duration = 2, 3.0", "max_tv = 3", "max_tv, __session__ = 2, 'a/copy.ipynb'"]
    runs = [run_template(copy) for copy in copies]
    assert len({names["path"] for names in runs}) == 4
    assert all(qcore.load(names["path"]) == names["result"] for names in runs)
    assert run_template(copies[0])["path"] == runs[0]["path"]


@pytest.mark.parametrize("output", [None, "mine.json"])
def test_the_template_saves_the_best_schedule_and_a_stop_ends_it(output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solve, parameters = qcore.solve, f"max_tv, output = 3, {output!r}"

    def poor(status, problem, **options):
        idle = qcore.Schedule([[0, 0]], [problem.duration])
        return replace(solve(problem, **options), schedule=idle, objective=qcore.evaluate(problem, idle), status=status)

    monkeypatch.setattr(qcore, "solve", partial(poor, "stalled"))
    names = run_template(parameters)
    best = qcore.load(names["path"])
    assert best == names["tradeoff"].best() and best.objective < 0.4  # without a drive it is 0.5

    monkeypatch.setattr(qcore, "solve", partial(poor, "interrupted"))
    with pytest.raises(KeyboardInterrupt):
        run_template(parameters)
    assert qcore.load(names["path"]) == best and len(list(names["path"].parent.glob("*.json"))) == 1


@pytest.mark.parametrize("change", ["problem = qcore.Problem(drift, drives, duration, qcore.Gate(bell))", "max_tv = 0"])
def test_the_template_refuses_a_result_from_before_a_change(change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_template("max_tv = 2")
    saved = names["path"].read_bytes()
    exec(change, names)
    for words in ("qcore.frontier(", "qcore.plot_populations(", "qcore.to_circuit(", "It is saved as"):
        (source,) = (cell.source for cell in cells("06_your_problem") if words in cell.source)
        with pytest.raises(ValueError, match="Run again from section 3"):
            exec(source, names)
    assert names["path"].read_bytes() == saved


def test_every_lesson_asks_a_question_and_answers_it_and_its_links_lead_somewhere():
    for path in NOTEBOOKS.glob("*.ipynb"):
        texts = [cell.source for cell in cells(path.stem) if cell.cell_type == "markdown"]
        assert re.search(r"\*\*[^*]+\?\*\*", texts[0]) and any("## The answer" in text for text in texts), path.name
        for target in re.findall(r"\]\((?!http)([^)#]+)", "\n".join(texts)):
            assert (NOTEBOOKS / target).exists(), f"{path.name}: {target}"


def test_the_page_for_instructors_counts_the_exercises_and_sliders():
    page = (NOTEBOOKS.parent / "docs" / "instructors.md").read_text(encoding="utf-8")
    lessons = dict(re.findall(r"(?m)^\| \[(\w+)\].*\|([^|]*)\|[^|]*\|$", page))
    assert set(lessons) == {path.stem for path in NOTEBOOKS.glob("*.ipynb")} - {"benchmark"}
    for name, listed in lessons.items():
        exercises = sum("exercise" in cell.metadata.get("tags", []) for cell in cells(name))
        assert int(listed.split(",")[0].strip() or 0) == exercises, name
        assert ("slider" in listed) == any("explore(" in cell.source for cell in cells(name)), name


def test_plain_papermill_takes_lists_and_truth_values(tmp_path):
    for name, *parameters in (
        ("04_controls", "-p", "instances", "NOT2,Energy2"),
        ("01_instances", "-p", "regenerate_targets", "false"),
    ):
        command = ["-m", "papermill", NOTEBOOKS / f"{name}.ipynb", "x.ipynb", "-p", "out", "out", "-p", "jobs", "1"]
        subprocess.run([sys.executable, *command, *parameters], cwd=tmp_path, check=True, capture_output=True)
    assert set(pd.read_csv(tmp_path / "out/data/results/controls.csv")["instance"]) == {"NOT2", "Energy2"}
    assert not list(tmp_path.rglob("figure0[789]*")) and not list(tmp_path.rglob("targets"))


@pytest.mark.parametrize("naming", [0, 1])
def test_relaxed_controls_from_a_folder_replace_ours(naming, tmp_path):
    instance = qcore.instance("NOT2")
    values = np.random.default_rng(0).random((instance.steps, 2))
    np.savetxt(tmp_path / relaxed.names(instance, instance.steps)[naming], values, delimiter=",")
    first, second = (Study(jobs=1).relax({0: (instance, instance.steps)}, tmp_path)[0] for _ in range(2))
    assert (first.schedule.values == values).all() and first == second  # or later stages would miss the cache
