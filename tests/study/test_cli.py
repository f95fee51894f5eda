import json
import os
import re
import subprocess
import sys
import zipfile

import nbformat
import pytest

import qcore
from qcore._support.paths import NOTEBOOKS, ROOT
from qcore.study._batch import runner
from qcore.study._batch.cli import main
from qcore.study._compute.parameters import parse


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["control"], "Unknown notebook 'control'.*04_controls"),
        (["controls", "-p", "alpah", "1"], "Unknown parameter 'alpah'.*alpha"),
        (["results", "-p", "instances", "[NOT2, CNOT7]"], "Unknown instance 'CNOT7'.*CNOT5"),
        (["results", "-p", "relaxed_from", "no-such-folder"], "relaxed_from"),
        (["controls", "-p", "alpha", "big"], "alpha must be of type float"),
        (["mine/04_controls.ipynb"], "Unknown notebook 'mine/04_controls.ipynb'"),
        (["controls", "-p", "instances", "none.py:flip"], "none.py raises FileNotFoundError"),
        (["--jobs", "0"], "jobs must be"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(arguments, message, tmp_path, capsys):
    assert main(["reproduce", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert re.search(message, capsys.readouterr().err) and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "annotation", "value"),
    [("false", "bool", False), ("1e-5", "float", 1e-5), ("2", "Optional[float]", 2.0), ("1e3", "int", 1000),
     ("[1e-5, 2]", "list[float]", [1e-5, 2.0]), ("a,b", "list[str]", ["a", "b"]), ("(1, 2)", "list[int]", [1, 2]),
     ('["a"]', "Optional[list[str]]", ["a"]), ("none", "Optional[int]", None), ("12", "Optional[str]", "12")],
)  # fmt: skip
def test_parameters_arrive_with_their_type(text, annotation, value):
    assert repr(parse("name", text, annotation)) == repr(value)


@pytest.mark.parametrize(
    ("arguments", "folder"),
    [
        ([], "."),
        (["--jobs", "1"], "."),
        (["--profile", "quick"], "runs/quick"),
        (["-p", "alpha", "0.1"], "runs/custom"),
    ],
)
def test_only_an_unchanged_full_run_writes_into_the_checkout(arguments, folder, monkeypatch):
    started = []
    monkeypatch.setattr(runner, "execute", lambda planned, out: started.append((len(planned), out)) or True)
    assert main(["reproduce", *arguments]) == 0 and started == [(16, ROOT / folder)]


def test_a_wheel_runs_outside_the_checkout_with_its_own_kernel(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    decoy = tmp_path / "jupyter" / "kernels" / "python3" / "kernel.json"
    decoy.parent.mkdir(parents=True)
    decoy.write_text(json.dumps({"argv": ["false"], "display_name": "another environment", "language": "python"}))
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "JUPYTER_PATH": str(tmp_path / "jupyter")}

    def run(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        )

    assert run("-c", "from qcore._support.paths import ROOT; print(ROOT)").stdout.startswith(str(tmp_path))
    (tmp_path / "mine.py").write_text("import qcore\nflip = qcore.not_problem(3)")
    options = "--profile quick --jobs 1 --out out -p instances CircuitH2,mine.py:flip -p tolerance 1e-9".split()  # noqa: SIM905
    run("-m", "qcore", "reproduce", "controls", *options)
    assert (tmp_path / "out" / "figures" / "figure08_h2_controls.pdf").is_file()
    assert (tmp_path / "out" / "figures" / "controls_flip.pdf").is_file()
    saved = qcore.load(tmp_path / "out" / "data" / "results" / "schedules" / "controls_CircuitH2_100_optimized.json")
    assert saved.options["tolerance"] == 1e-9


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_dead_kernel_gives_one_message_and_the_rerun_resumes(tmp_path, monkeypatch, capsys):
    notebook = nbformat.read(NOTEBOOKS / "04_controls.ipynb", 4)
    marker, cache = tmp_path / "has died", tmp_path / "cache"
    work = "study.run({0: qcore.instance('NOT2').relaxation()})"
    dying = f"import os\nif not os.path.exists(m := {str(marker)!r}):\n    os.mkdir(m)\n    os.kill(os.getpid(), 9)"
    notebook.cells[3:] = map(nbformat.v4.new_code_cell, (work, dying))
    nbformat.write(notebook, tmp_path / "01_dies.ipynb")
    monkeypatch.setenv("QCORE_CACHE", str(cache))
    arguments = ["reproduce", str(tmp_path / "01_dies.ipynb"), "--jobs", "1", "--out", str(tmp_path / "out")]
    assert main(arguments) == 1
    errors = capsys.readouterr().err
    assert "resumes" in errors
    assert errors.count("qcore: a notebook's kernel died") == 1 and "Traceback" not in errors
    (entry,) = cache.glob("*/*")
    written = entry.stat().st_mtime_ns
    assert main(arguments) == 0 and entry.stat().st_mtime_ns == written
