"""The paper's part of the package stays small and apart, and what was released stays where programs look for it."""

import ast
import importlib
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qcore
from qcore import _aliases
from qcore._support.paths import PACKAGE

RELEASED_MODULES = (Path(__file__).parent / "fixtures" / "released_modules.txt").read_text().split()
RUN_THE_PAPER = """
import json, sys, qcore
qcore.relax_round_optimize(qcore.instance("NOT6").problem, 60, 0.01)
print(json.dumps({name: getattr(module, "__file__", None) for name, module in sys.modules.items()}))
"""


def run(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout


def test_few_files_stand_at_the_top():
    assert len([path for path in PACKAGE.iterdir() if path.is_file()]) <= 14


def test_the_papers_algorithm_loads_little():
    loaded = json.loads(run(RUN_THE_PAPER))
    ours = {path for name, path in loaded.items() if name.partition(".")[0] == "qcore"}
    trees = [ast.parse(Path(path).read_text(encoding="utf-8")) for path in ours]
    assert 10_000 < sum(1 for tree in trees for _ in ast.walk(tree)) <= 38_000
    assert not {"qcore.beyond", "qcore.study", "qiskit", "qutip", "matplotlib", "pandas", "IPython"} & set(loaded)


def test_every_public_name_is_offered_before_it_is_loaded():
    assert run("import qcore; print(sorted(set(qcore.__all__) - set(dir(qcore))))").strip() == "[]"
    assert all(hasattr(qcore, name) for name in qcore.__all__)
    with pytest.raises(AttributeError, match="sovle"):
        _ = qcore.sovle


def test_type_checkers_see_every_public_name_where_it_is():
    for node in ast.walk(ast.parse(inspect.getsource(qcore))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("qcore."):
            for alias in node.names:
                assert getattr(importlib.import_module(node.module), alias.name) is getattr(qcore, alias.name)
    imported = {node.name for node in ast.walk(ast.parse(inspect.getsource(qcore))) if isinstance(node, ast.alias)}
    assert set(qcore.__all__) <= imported


@pytest.mark.parametrize("name", [name for name in qcore.__all__ if name not in ("INSTANCES", "__version__")])
def test_the_docstring_explains_each_argument_and_has_an_example(name):
    thing = getattr(qcore, name)
    text = inspect.getdoc(thing)
    explained = {word for line in text.splitlines() if " : " in line for word in line.split(" : ")[0].split(", ")}
    assert {parameter for parameter in inspect.signature(thing).parameters if parameter[0] != "_"} <= explained
    assert "Examples\n--------" in text and ">>> " in text
    assert inspect.isclass(thing) or "Returns\n-------" in text


@pytest.mark.parametrize("name", RELEASED_MODULES)
def test_a_released_module_is_one_of_todays(name):
    module = importlib.import_module(name)
    assert module is importlib.import_module(module.__name__)
    assert Path(module.__file__).is_relative_to(PACKAGE)


@pytest.mark.parametrize("released", [key for key in _aliases.ALIASES if ":" in key])
def test_a_released_name_is_found_in_its_old_module(released):
    module, name = released.split(":")
    assert hasattr(importlib.import_module(f"qcore.{module}"), name)


def test_released_modules_are_attributes_of_a_bare_import():
    program = "import qcore as q; print(q.search.solve is q.solve, q.study.systems.X.shape, q.limits.MAX_STEPS)"
    assert run(program).strip() == "True (2, 2) 1000000"
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("qcore.search.nothing")


def test_a_pickle_with_a_released_path_loads():
    assert pickle.loads(b"cqcore.ensemble\nEnsemble\n.") is qcore.Ensemble


def test_the_searchs_released_timing_still_tunes():
    from qcore.beyond.search import Timing, rounded_ticks, tune

    problem = qcore.Problem(None, [[[0, 1], [1, 0]]], 2, qcore.StateTransfer([1, 0], [0, 1]))
    timing = Timing.checked(problem, 0.15, 0.1)
    chain = qcore.evolution.dynamics_of(problem).chain(np.array([[1.0], [0]]))
    tuned = tune(chain, timing.playable(np.ones(2)), timing, np.random.default_rng(0))
    assert timing.allows(tuned) and timing.max_segments == 10 and rounded_ticks(tuned, 0.1, 2).tolist() == [16, 4]
