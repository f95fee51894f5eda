"""A student's batch jobs: a problem of their own, a notebook of their own, a sweep, and jobs that go wrong."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest

import qcore
import twins
from qcore._support.paths import ROOT
from qcore.instances import select
from qcore.study._batch.cli import main
from qcore.study._pages import report
from qcore.study.study import Study

MINE = "import qcore\nX, Z = [[0, 1], [1, 0]], [[1, 0], [0, -1]]\nflip = qcore.Problem(Z, [X], 5, qcore.Gate(X))\n"
OPENING = 'from __future__ import annotations\nprofile: str = "quick"\nout: str = ""\njobs: int = 1\nscheduler = None'
STUDY = 'from qcore.study.study import Study\nstudy = Study.of(globals(), "mine")'


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # the folder of mine.py is added to it
    Path("mine.py").write_text(MINE)


def write_notebook(path, *sources):
    cells = [nbformat.v4.new_code_cell(source) for source in (OPENING, STUDY, *sources)]
    cells[0].metadata["tags"] = ["parameters"]
    Path(path).parent.mkdir(exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)


def test_the_papers_sections_run_on_a_problem_of_ones_own():
    given = {"instances": "mine.py:flip", "steps": 25, "seed": 3, "rounding": "deviation", "start": "even"}
    pairs = [str(part) for pair in given.items() for part in ("-p", *pair)]
    assert (
        main(
            [
                "reproduce",
                "sensitivity",
                "results",
                "controls",
                "--profile",
                "quick",
                "--jobs",
                "1",
                "--out",
                "out",
                *pairs,
            ]
        )
        == 0
    )
    results = Path("out/data/results")
    problem = select(["mine.py:flip"])["flip"].problem
    for name in ("sensitivity_runs", "table9_runs", "table6_runs", "controls"):
        runs = pd.read_csv(results / f"{name}.csv").query("method == 'deviation'")
        assert set(runs["instance"]) == {"flip"} and runs["steps"].max() == 25 and runs["weight"].notna().all()
        assert runs[["seed", "start", "tolerance"]].drop_duplicates().to_numpy().tolist() == [[3, "even", 1e-6]]
        for line in runs.itertuples():
            saved = qcore.load(results / line.schedule)
            assert line.objective == pytest.approx(twins.replay(problem, saved.schedule), abs=1e-9)
            assert saved.options.get("start", "even") == "even" and "alpha" not in saved.options
    assert not (results / "verdict.csv").exists() and "no verdict" in Path("out/docs/results.md").read_text()[:100]
    assert "The rule does not apply to flip" in str(nbformat.read("out/executed/02_sensitivity.ipynb", 4).cells)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["mine.py:X"], "must define X as a qcore.Problem"),
        (["mine.py:NOT2"], "Rename"),
        (["mine.py:flip", "./mine.py:flip"], "Rename"),
    ],
)
def test_a_wrong_problem_of_ones_own_is_refused(names, message):
    with pytest.raises(ValueError, match=message):
        select(names)


def test_the_page_tells_the_runs_before_and_after_an_edit_apart():
    for name, text in (("first", MINE), ("second", MINE), ("third", MINE.replace("5", "6"))):
        Path("mine.py").write_text(text)
        study = Study.of({"profile": "quick", "out": "out", "jobs": 1, "scheduler": None}, name)
        study.instances(["NOT2", "mine.py:flip"], quick=[])
        study.publish()
    page = report.render(Path("out"))[Path("out/docs/results.md")]
    first, second, third = re.findall(r"checksum of mine.py = (\d+)", page)
    assert first == second != third


def test_the_sweep_of_the_docs_gathers_every_run():
    page = (ROOT / "docs" / "reproduce.md").read_text(encoding="utf-8")
    problem, sweep = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    Path("mine.py").write_text(problem)
    names = {}
    exec(sweep.replace("notebooks/", f"{ROOT.as_posix()}/notebooks/"), names)
    runs = names["runs"]
    assert len(runs) == len(runs.drop_duplicates(["steps", "method", "weight"])) == 8
    assert runs["objective"].min() < 1e-4


def test_a_path_runs_that_file_and_a_failure_keeps_the_last_run(capsys):
    arguments = ["reproduce", "my/04_controls.ipynb", "--out", "run {1}"]
    write_notebook(
        arguments[1], "import helper, pandas\nstudy.save_table('t', pandas.DataFrame([helper.a]))\nstudy.publish()"
    )
    Path("my/helper.py").write_text("a = 7")
    assert main(arguments) == 0
    before = {path: path.read_bytes() for path in Path("run {1}").rglob("*.*")}
    assert before[Path("run {1}/data/results/t.csv")] == b"0\n7\n"
    assert Path("run {1}/data/results/provenance/04_controls.json") in before
    Path("my/helper.py").write_text("a = 1 / 0")
    assert main(arguments) == 1 and "ZeroDivisionError" in capsys.readouterr().err
    assert all(path.read_bytes() == content for path, content in before.items())
    assert Path("run {1}/executed/04_controls.failed.ipynb").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("mishap", ["SIGINT", "SIGTERM", "a lost worker"])
def test_a_mishap_gives_one_message_and_leaves_nothing_behind(mishap, tmp_path):
    work = """
import os, time
def wait(k):
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(100)
with study.batch() as waiting:
    for k in range(2):
        waiting.add(k, wait, k)
"""
    write_notebook("mine.ipynb", work)
    Path("tmp").mkdir()
    command = [sys.executable, "-m", "qcore", "reproduce", "mine.ipynb", "--jobs", "2", "--out", "out"]
    environment = os.environ | {"TMPDIR": str(tmp_path / "tmp")}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as run:
        while not (pids := list(tmp_path.glob("*.pid"))):
            assert run.poll() is None
            time.sleep(0.1)
        started = psutil.Process(run.pid).children(recursive=True)
        if mishap in signal.Signals.__members__:
            run.send_signal(signal.Signals[mishap])
        else:
            os.kill(int(pids[0].stem), signal.SIGKILL)
        errors = run.stderr.read()
    assert run.returncode and errors.count("resumes") == 1 and "Traceback" not in errors
    _, alive = psutil.wait_procs(started, timeout=30)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
    assert not list(Path("tmp").iterdir()) and not Path("out/data").exists()
