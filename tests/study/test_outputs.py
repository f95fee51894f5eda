"""A run's files replace the last run's, and two runs are compared."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import qcore
from qcore._support.paths import NOTEBOOKS
from qcore.study._batch import runner
from qcore.study._batch.cli import main
from qcore.study._compute import parameters
from qcore.study._pages import report
from qcore.study.study import Study, readable

RESULT = qcore.Result(qcore.Schedule([1, 0], [0.4, 0.6]), 0.25, "", "done", "")


def begin(out, name="mine", **given):
    namespace = {"profile": "full", "out": str(out), "jobs": 1, "scheduler": None, **given}
    return Study.of(namespace | {"__annotations__": dict.fromkeys(namespace, "Any")}, name)


def run(out, instance="NOT2", objective=0.25, seconds=1.0, name="mine"):
    study = begin(out, name, objective=objective)
    line = study.keep(replace(RESULT, objective=objective, seconds=seconds), instance)
    for table in ("runs", "benchmark_mine"):
        study.save_table(table, pd.DataFrame([line | {"seconds": seconds}]))
    figure, ax = plt.subplots(figsize=(2, 1))
    ax.plot([0, 1, 2], [0, objective, 1])
    study.save_figure(instance, figure)
    return study


def files(out):
    return {path.relative_to(out).as_posix(): path.read_bytes() for path in out.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["mine", "a copy"])
def test_a_new_run_replaces_all_of_the_last_and_nothing_else(name, tmp_path):
    other = begin(tmp_path, "other")
    other.keep(RESULT, "kept")
    other.publish()
    run(tmp_path, "NOT2").publish()
    run(tmp_path, "NOT6", 0.5, name=name).publish()
    record = json.loads((tmp_path / f"data/results/provenance/{name}.json").read_text())
    others = {"data/results/provenance/other.json", "data/results/schedules/kept.json"}
    assert set(files(tmp_path)) == {*record["files"], *others} and "NOT2" not in str(record)
    assert record["parameters"] == {"profile": "full", "objective": 0.5}


def test_an_unfinished_run_and_a_failed_write_replace_nothing(tmp_path, monkeypatch):
    run(tmp_path).publish()
    before = files(tmp_path)
    study = run(tmp_path, "NOT6", 0.5)
    assert files(tmp_path) == before
    copy, copied = shutil.copy, []

    def fill_the_disk(source, target):
        copied.append(source)
        if len(copied) > 3:
            raise OSError("No space left on device")
        return copy(source, target)

    monkeypatch.setattr(shutil, "copy", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        study.publish()
    assert files(tmp_path) == before and not list(tmp_path.rglob("tmp*"))


def test_times_and_last_digits_rewrite_only_the_tables_of_times(tmp_path):
    run(tmp_path).publish()
    before = files(tmp_path)
    run(tmp_path, objective=0.25 + 1e-9, seconds=2.5e-5).publish()
    changed = {file.rpartition("/")[2] for file, content in files(tmp_path).items() if content != before[file]}
    assert changed == {"benchmark_mine.csv", "mine.json"}
    run(tmp_path, objective=0.3).publish()
    assert all(content != before[file] for file, content in files(tmp_path).items())


@pytest.mark.parametrize(
    ("table", "line", "change", "status", "words"),
    [
        ("table9", {"row": "NOT2", "method": "objective"}, {"seconds": 9, "objective": 0.25 + 1e-9}, 0, "1 of 1"),
        ("table9", {"row": "NOT2", "method": "objective"}, {"objective": 0.251}, 1, "DIFFERS: table9"),
        ("table9", {"row": "NOT2", "method": "objective"}, {"objective": None}, 1, "DIFFERS: table9"),
        ("table9", {"row": "NOT2", "method": "objective"}, {"row": "NOT6"}, 1, "DIFFERS: table9"),
        ("table9", {"row": "NOT2", "method": "baseline"}, {"objective": 0.3}, 0, "Chaotic: table9"),
        ("table6", {"row": "Energy6", "steps": 20}, {"objective": 0.3}, 0, "Chaotic: table6"),
        ("table6", {"row": "Energy6", "steps": 100}, {"objective": 0.3}, 1, "DIFFERS: table6"),
        ("table8", {"instance": "Energy6-2", "weight": 0}, {"objective": 0.3}, 0, "Chaotic: table8"),
        ("table8", {"instance": "Energy6-2", "weight": 0.001}, {"objective": 0.3}, 1, "DIFFERS: table8"),
        ("controls", {"instance": "CircuitH2"}, {"objective": 0.3}, 0, "Chaotic: controls"),
        ("frontier_points", {"instance": "NOT2"}, {"objective": 0.3}, 0, "0 of 1 results agree"),
        ("frontier_points", {}, None, 1, "MISSING: frontier_points"),
        ("my_own", {}, {"objective": 0.3}, 1, "DIFFERS: my_own"),
        ("table4_times", {"relax": 1}, {"relax": 2}, 0, "is reproduced"),
        ("verdict", {"the paper says": "so", "verdict": "holds"}, {"objective": 1}, 0, "No verdict changed"),
        ("verdict", {"the paper says": "so", "verdict": "holds"}, {"verdict": "fails"}, 1, "A verdict changed"),
    ],
)
def test_compare_tells_faults_from_chaos_and_times(table, line, change, status, words, tmp_path, capsys):
    line = line | {"objective": 0.25, "seconds": 1.0}
    Study(out=tmp_path / "old").save_table(table, pd.DataFrame([line]))
    Study(out=tmp_path / "new").save_table(table if change else "another", pd.DataFrame([line | (change or {})]))
    assert main(["compare", str(tmp_path / "old"), str(tmp_path / "new")]) == status
    assert words in capsys.readouterr().out


def test_compare_refuses_a_folder_without_a_run(tmp_path, capsys):
    run(tmp_path / "old").publish()
    for names in (("old", "mistyped"), ("mistyped", "old")):
        assert main(["compare", *(str(tmp_path / name) for name in names)]) == 2
        assert "mistyped has no tables" in capsys.readouterr().err


def test_a_run_in_the_checkout_is_compared_with_what_was_there(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "ROOT", tmp_path)
    monkeypatch.setattr(runner.outputs, "git", lambda *arguments: b"")
    monkeypatch.setattr(runner, "_run", lambda notebook, values, *_: run(tmp_path, **values).publish())
    run(tmp_path).publish()
    assert runner.execute({NOTEBOOKS / "mine.ipynb": {"objective": 0.25}}, tmp_path)
    assert not runner.execute({NOTEBOOKS / "mine.ipynb": {"objective": 0.5}}, tmp_path)


def test_only_the_whole_unchanged_study_goes_without_a_notice(tmp_path):
    def opening():
        return report.render(tmp_path)[tmp_path / "docs" / "results.md"].partition("\n\n")[0]

    for notebook in sorted(NOTEBOOKS.glob("[0-9]*.ipynb")):
        assert "no verdict" in opening() and notebook.stem in opening()
        begin(tmp_path, notebook.stem).publish()
    assert opening().startswith("# [Re] Switching time optimization")
    begin(tmp_path, "02_sensitivity", tolerance=0.01, seed=0).publish()
    assert opening().endswith("`02_sensitivity` ran with `tolerance = 0.01`.")


def test_a_page_says_when_a_later_run_has_replaced_its_files(tmp_path):
    page, notes = tmp_path / "docs" / "results.md", tmp_path / "docs" / "notes.md"
    run(tmp_path).publish()
    report.write(tmp_path)
    notes.write_text("mine")
    written = page.read_bytes()
    run(tmp_path).publish()
    assert page.read_bytes() == written
    for objective in (0.5, 0.75):
        run(tmp_path, objective=objective).publish()
        opening, _, rest = page.read_bytes().partition(b"\n\n")
        assert b"out of date" in opening and rest == written and notes.read_text() == "mine"
    report.write(tmp_path)
    assert b"out of date" not in page.read_bytes()


def test_the_page_of_a_run_has_no_empty_table_and_no_nan(tmp_path):
    study = begin(tmp_path)
    table = pd.DataFrame([{"figure": None, "instance": "flip", "objective": 0.25}])
    study.save_table("filled", table)
    study.save_table("empty", table.iloc[:0])
    study.publish()
    page = report.render(tmp_path)[tmp_path / "docs" / "results.md"]
    assert "|  | flip | 0.25 |" in page and "## empty" not in page


def test_a_misspelt_parameter_is_refused_under_plain_papermill():
    with pytest.raises(ValueError, match=r"Unknown parameter 'alhpa'.*alpha"):
        parameters.convert({"In": ["", "profile: str = 'quick'\nalpha: float = 1", "# Parameters\nalhpa = 0.1\n"]})


def test_text_stays_text_in_latex(tmp_path):
    table = pd.DataFrame({"α": [1e-14]}, pd.Index(["my_gate & 5%"], name="instance"))
    Study(out=tmp_path).save_latex("table", readable(table))
    text = (tmp_path / "data/results/table.tex").read_text()
    assert r"my\_gate \& 5\% & \ensuremath{<}1e-10" in text and text.isascii()


@pytest.mark.parametrize(("settings", "expected"), [("", "9.5 False"), ("font.size: 10\npdf.fonttype: 3", "10.0 True")])
def test_figures_embed_real_fonts_unless_a_matplotlibrc_says_otherwise(settings, expected, tmp_path):
    (tmp_path / "matplotlibrc").write_text(settings)
    program = """
import matplotlib.pyplot as plt
from qcore.study.study import Study
Study(out=".").save_figure("f", plt.subplots()[0])
print(plt.rcParams["font.size"], b"/Type3" in open("figures/f.pdf", "rb").read())
"""
    environment = os.environ | {"MPLBACKEND": "agg"}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True)
    assert printed.strip() == expected
