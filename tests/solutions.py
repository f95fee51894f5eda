"""The folded solutions of the exercises, put in the place of the student's part. conftest.py runs them under nbval."""

import contextlib
import io
import re

import matplotlib.pyplot as plt

from qcore.study.exercises import CORRECT, NOT_ATTEMPTED

CHECK_LINE = "# Check"
_FOLDED_CODE = re.compile(r"<details>\s*<summary>Solution</summary>\n\n.*?```python\n(.*?)```.*</details>", re.DOTALL)


def solved_exercises(cells):
    """For the index of each exercise among a notebook's `cells`, its code with the folded solution filled in."""
    solved = {}
    for index, cell in enumerate(cells):
        if "exercise" not in cell["metadata"].get("tags", []):
            continue
        _, marker, checking = "".join(cell["source"]).partition(f"\n{CHECK_LINE}")
        if not marker:
            raise ValueError(f"The exercise in cell {index} needs a line that starts with {CHECK_LINE!r}.")
        below = "".join("".join(other["source"]) for other in cells[index + 1 : index + 2])
        solution = _FOLDED_CODE.fullmatch(below.strip())
        if solution is None:
            raise ValueError(f"Cell {index + 1} must hold the folded solution of the exercise above it, and no more.")
        solved[index] = solution[1] + marker + checking
    return solved


def require_correct(code, names):
    """Run a solved exercise on a copy of a notebook's `names`, and raise unless all its checks say "Correct"."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        exec(code, dict(names))
    plt.close("all")
    verdicts = [
        line for line in printed.getvalue().splitlines() if line.startswith((CORRECT, NOT_ATTEMPTED, "Not yet"))
    ]
    if set(verdicts) != {CORRECT}:
        raise AssertionError(f"The folded solution does not pass its check, which printed {printed.getvalue()!r}.")
