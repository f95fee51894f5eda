"""Every test run, and every notebook kernel that it starts, begins with an empty cache and shows no progress bars.

Under nbval, the folded solution of each exercise is a test too, and so are the paper's figures and saved tables.
"""

import os
import runpy
import tempfile
from collections import defaultdict
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbformat
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit on threads reaches it)
from hypothesis import settings
from nbval.plugin import IPyNbCell
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["QCORE_PROGRESS"] = "0"
os.environ.pop("MPLBACKEND", None)  # a kernel shows its figures only with its own backend
AUDITS = Path(__file__).parent / "tests" / "study" / "audits.py"
SOLUTIONS = Path(__file__).parent / "tests" / "solutions.py"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def pytest_configure(config):
    matplotlib.use("agg")
    threadpool_limits(1)  # the test processes share the cores, and BLAS's threads would wait for each other
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ["QCORE_CACHE"] = folder.name
    os.environ["TMPDIR"] = folder.name  # nbval kills its kernels, which then cannot tidy up


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Add cells to the notebooks' own kernels, where all that they need is computed."""
    cells = [item for item in items if isinstance(item, IPyNbCell)]
    audited = [cell for cell in cells if cell.path.name[:3] in ("00_", "01_", "02_", "03_", "04_")]
    lasts = {cell.path: cell for cell in audited}
    firsts = {cell.path: cell for cell in reversed(audited)}
    extended = []
    for item in items:
        extended.append(item)
        if isinstance(item, IPyNbCell) and "exercise" in item.cell.metadata.get("tags", []):
            extended.append(solution_test(item))
        if item is firsts.get(item.path):
            extended.append(added_cell(item, "Watch", f"_audits = __import__('runpy').run_path({str(AUDITS)!r})"))
        if item is lasts.get(item.path):
            extended.append(added_cell(item, "Audit", f"_audits['audit']({item.path.stem!r}, globals())"))
    items[:] = extended


def solution_test(exercise):
    cells = exercise.parent.nb.cells
    index = next(index for index, cell in enumerate(cells) if cell is exercise.cell)
    code = runpy.run_path(str(SOLUTIONS))["solved_exercises"](cells)[index]
    source = f"__import__('runpy').run_path({str(SOLUTIONS)!r})['require_correct']({code!r}, globals())"
    return added_cell(exercise, f"Solution of {exercise.name}", source)


def added_cell(neighbour, name, source):
    cell = nbformat.v4.new_code_cell(source)
    options = defaultdict(bool)
    return IPyNbCell.from_parent(neighbour.parent, name=name, cell_num=neighbour.cell_num, cell=cell, options=options)
