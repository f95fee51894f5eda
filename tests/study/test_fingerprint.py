"""The cache serves a result again, and never one that the present code would not give."""

import os
import shutil
import subprocess
import sys
from functools import partial

import pytest

import qcore
from qcore._support.paths import DATA, PACKAGE
from qcore.study._compute.fingerprint import fingerprint

STUDY = """
from functools import partial
import qcore
from qcore.study.study import Study
def cached(function, *arguments):
    return Study(jobs=1).run({0: partial(function, *arguments)})[0]
"""
GOAL = """
import qcore
class Goal(qcore.StateTransfer):
    def value(self, final):
        return {}
"""
EVALUATE = """
problem = qcore.Problem(None, [[[0, 1], [1, 0]]], 1.0, Goal([1, 0], [0, 1]))
print(cached(qcore.evaluate, problem, qcore.Schedule([1], [1.0])))
"""


@pytest.fixture
def printed(tmp_path):
    """Runs a program in a fresh interpreter, with the cache of the earlier ones."""

    def run(program):
        environment = os.environ | {"QCORE_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", STUDY + program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def key(cell, file="cell"):
    names = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), names)
    return fingerprint(partial(names["f"], 1), "")


@pytest.mark.parametrize(
    "cell",
    [
        "def f(x): return x + {}",
        "def f(x, y={}): return x + y",
        "y = {}\ndef f(x): return [x + y for _ in range(2)]",
        "def g(): return {}\ndef f(x): return f(x - 1) if x else g()",
        "f = (lambda y: lambda x: x + y)({})",
        "import functools\n@functools.cache\ndef g(): return {}\ndef f(x): return g()",
        "class A:\n    @property\n    def y(self): return {}\nclass B(A): pass\ndef f(x): return B().y",
    ],
)
def test_a_function_from_a_cell_counts_with_all_that_it_uses(cell):
    assert key(cell.format(1)) == key(cell.format(1), "the same cell in another kernel") != key(cell.format(2))


def test_the_key_depends_on_the_arguments():
    calls = [partial(qcore.relax, qcore.cnot_problem(t), 20, multilevel=m) for t in (5.0, 6.0) for m in (False, True)]
    assert len({fingerprint(call, "") for call in calls}) == 4


def test_a_second_process_computes_nothing(printed):
    program = """
def tune(problem, relaxed):
    print("computed")
    return qcore.round_by_objective(problem, relaxed, 0.1)
problem = qcore.not_problem(2)
print(cached(tune, problem, cached(qcore.relax, problem, 10)).tv)
"""
    assert printed(program) == ["computed", *printed(program)]


def test_an_edit_of_a_users_module_counts_also_under_a_running_kernel(printed, tmp_path):
    (tmp_path / "mine.py").write_text(GOAL.format(0.25))
    assert printed("from mine import Goal" + EVALUATE) == ["0.25"]
    edit = f"\nopen('mine.py', 'w').write({GOAL.format(0.5)!r})"
    reload = "import importlib, mine\nGoal = importlib.reload(mine).Goal"
    assert printed("from mine import Goal" + edit + EVALUATE + reload + EVALUATE) == ["0.25", "0.5"]
    assert printed("from mine import Goal" + EVALUATE) == ["0.5"]


def test_a_pull_under_a_running_kernel_leaves_no_old_number(printed, tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "qcore")
    shutil.copytree(DATA / "paper", tmp_path / "data" / "paper")
    pull = "open('qcore/rounding.py', 'a').write('def round_by_objective(*given): return 7\\n')\n"
    call = """
import qcore.rounding
print(cached(qcore.rounding.round_by_objective, qcore.not_problem(2), qcore.Schedule([[1, 0]], [2]), 1) == 7)
"""
    assert printed(pull + call) == ["False"] and printed(call) == ["True"]
