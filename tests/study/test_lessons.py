"""A lesson stays true in a student's hands: out of order, with other parameters, and as homework."""

import ast
import base64
import dis
import inspect
import re
from collections import Counter
from unittest.mock import Mock

import nbformat
import numpy as np
import pytest
from solutions import require_correct, solved_exercises

import qcore
from qcore._support.paths import DATA, NOTEBOOKS, ROOT
from qcore.study import exercises
from qcore.study._batch.cli import main
from qcore.study.exercises import check

LESSONS = sorted(path.stem for path in NOTEBOOKS.glob("*.ipynb"))
CHANGING = {"append", "extend", "insert", "pop", "remove", "clear", "update", "setdefault", "sort", "add", "fill"}


def cells(name):
    return nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells


def sources(some_cells):
    return {index: cell.source for index, cell in enumerate(some_cells) if cell.cell_type == "code"}


def variables(source):
    """The notebook's variables that a cell sets, and those whose value it takes from other cells or at a later time."""
    sets, takes = set(), set()

    def visit(code, is_later):
        for step in dis.get_instructions(code):
            is_global = step.opname.endswith("_GLOBAL") or (step.opname.endswith("_NAME") and code is cell)
            if is_global and step.opname.startswith(("STORE", "DELETE")):
                sets.add(step.argval)
            elif is_global and step.opname.startswith("LOAD") and (is_later or step.argval not in sets):
                takes.add(step.argval)
            elif inspect.iscode(step.argval):  # a named function may run at any time, and a comprehension runs now
                visit(step.argval, is_later or not step.argval.co_name.startswith("<"))

    cell = compile(source, "cell", "exec", dont_inherit=True)
    visit(cell, is_later=False)
    return sets - {"__annotations__"}, takes


def changed_in_place(source):
    """The variables from other cells that stand at the root of `x[0] = …`, `x.a = …` or `x.append(…)`."""
    roots = set()
    for node in ast.walk(ast.parse(source)):
        is_part = isinstance(node, ast.Subscript | ast.Attribute)
        if is_part and (not isinstance(node.ctx, ast.Load) or getattr(node, "attr", None) in CHANGING):
            roots.add(re.match(r"\w*", ast.unparse(node))[0])
    return (roots & variables(source)[1]) - {"np", "qcore"}


def side_effects(some_cells):
    """For each exercise, the variables of other cells that it or its solution changes."""
    code, found = sources(some_cells), {}
    for index, solved in solved_exercises(some_cells).items():
        used = set().union(*(part for other in code.keys() - {index} for part in variables(code[other])))
        changed = set().union(*(variables(each)[0] | changed_in_place(each) for each in (code[index], solved)))
        if changed & used:
            found[index] = changed & used
    return found


def reused(some_cells):
    """The variables that some cell takes, although more than one cell sets them."""
    uses = [variables(source) for source in sources(some_cells).values()]
    counts = Counter(name for sets, _ in uses for name in sets)
    return {name for _, takes in uses for name in takes if counts[name] > 1}


@pytest.mark.parametrize("name", LESSONS)
def test_an_exercise_changes_no_variable_of_another_cell(name):
    assert side_effects(cells(name)) == {}


@pytest.mark.parametrize(
    ("attempt", "solution", "found"),
    [
        ("mine = [error for error in rows]", "def mine(rows):\n    rows[0] = error = 1", None),
        ("error = None", "mine = 1", "error"),
        ("mine = None", "for error in rows:\n    mine = 1", "error"),
        ("mine = None", "rows[0].size = 1", "rows"),
        ("rows.append(1)", "mine = 1", "rows"),
    ],
)
def test_such_a_change_would_be_found(attempt, solution, found):
    lesson = [
        nbformat.v4.new_code_cell("error, rows = 0.05, []"),
        nbformat.v4.new_code_cell(f"{attempt}\n# Check", metadata={"tags": ["exercise"]}),
        nbformat.v4.new_markdown_cell(f"<details><summary>Solution</summary>\n\n```python\n{solution}\n```</details>"),
    ]
    assert side_effects(lesson) == ({1: {found}} if found else {})


@pytest.mark.parametrize("name", LESSONS)
def test_a_variable_that_cells_share_is_set_in_one_place(name):
    """Then no cell finds another's value under its name, in whichever order they run again."""
    # `require_fit` guards the first. The others are parameters, which one cell fills in if they are not given.
    allowed = {"06": {"result"}, "02": {"weights"}, "03": {"weights"}, "sp": {"sweep_seeds"}}
    assert reused(cells(name)) == allowed.get(name[:2], set())


def test_a_reused_variable_would_be_found():
    lesson = ["a = b = c = 1", "b = 2\nprint(a, b)", "c = 2\ndef draw():\n    return c", "a = a + 1"]
    assert reused([nbformat.v4.new_code_cell(source) for source in lesson]) == {"a", "c"}


def run(some_cells, folder, parameters=""):
    """Run a lesson's cells here, and return its variables."""
    names = {}
    for cell in some_cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
        if "parameters" in cell.metadata.get("tags", []):
            exec(f"out, jobs = {str(folder)!r}, 1\n{parameters}", names)
    return names


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("00_walkthrough", "steps, alpha, beta = 7, 5, 0"),
        ("00_walkthrough", "alpha = 0"),
        ("07_maxcut", "nodes, layers, duration, shots = 4, 1, 0.3, 10"),
    ],
)
def test_a_lesson_and_its_solutions_hold_with_other_parameters(name, parameters, tmp_path):
    names = run(cells(name), tmp_path, parameters)
    for solved in solved_exercises(cells(name)).values():
        require_correct(solved, names)


def test_the_walkthroughs_sliders_never_cross_and_are_right_at_their_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(exercises, "display", Mock())  # outside a notebook it gives no handle to update
    names = run(cells("00_walkthrough"), tmp_path)
    draw, off, on = names["draw_by_hand"], names["off"], names["on"]
    off.value = 3
    assert on.value == 3
    on.value = 0
    assert off.value == 0
    for pause, words in (
        ((0, 0), "0.864, TV 0"),
        ((3, 3), "0.864, TV 0"),
        ((1.5, 1.5), "0.864, TV 0"),
        ((0, 2.9999999999999996), "objective 1, TV 0"),
        ((1, 3), "TV 1"),
        ((1, 2), "TV 2"),
    ):
        assert draw(*pause).axes[0].get_title().endswith(words), pause
    assert [text.get_text() for text in draw(0, 3).axes[1].texts][-1] == "ends 180° from the goal"


def test_the_gallerys_text_fits_the_cnot_of_the_full_run():
    schedule = qcore.load(DATA / "results" / "gallery_cnot.json").schedule
    halves = schedule.durations / (np.pi / 2)
    assert len(halves) == 22 and np.isclose(halves, halves.round(), atol=0.01).mean() > 0.5
    assert not schedule.values[:, 0].any()


@pytest.mark.parametrize(
    ("attempt", "expected", "is_right"),
    [
        (np.array([0.5]), 0.5, True),
        ([[0.5]], 0.5, True),
        (0.5, np.array([0.5]), True),
        (["More"], "more", True),
        ([[1], [2]], [1, 2], True),
        ([0.5, 0.5], 0.5, False),
        (0.5, [0.5, 0.5], False),
        ([], 0.5, False),
        ([np.eye(2), np.ones((2, 3))], 0.5, False),
    ],
)
def test_a_right_answer_counts_in_any_wrapping(attempt, expected, is_right, capsys):
    check(attempt, expected)
    assert (capsys.readouterr().out == "Correct.\n") == is_right


@pytest.mark.parametrize("name", LESSONS)
def test_a_homework_copy_has_all_exercises_and_pictures_but_no_solution(name, tmp_path):
    assert main(["homework", name, "--out", str(tmp_path)]) == 0
    copy = nbformat.read(tmp_path / f"{name}_homework.ipynb", 4)
    nbformat.validate(copy)
    assert list(sources(copy.cells).values())[1:] == list(sources(cells(name)).values())
    text = "\n".join(cell.source for cell in copy.cells if cell.cell_type == "markdown")
    assert "<summary>Solution" not in text and not re.search(r"\]\((?!http|attachment:|#)", text)
    linked = re.findall(r"!\[.*?\]\(\.\./(.*?)\)", "\n".join(cell.source for cell in cells(name)))
    attached = [
        base64.b64decode(cell.attachments[picture]["image/png"])
        for cell in copy.cells
        for picture in re.findall(r"\(attachment:(.*?)\)", cell.source)
    ]
    assert attached == [(ROOT / picture).read_bytes() for picture in linked]


def test_homework_runs_in_any_folder_and_tells_no_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(exercises, "shows_answers", True)  # so that it is put back
    assert main(["homework", "theorems", "--out", "week 1/sheet.ipynb"]) == 0
    names = run(nbformat.read("week 1/sheet.ipynb", 4).cells, tmp_path)
    assert capsys.readouterr().out.count("Not attempted yet.") == 2
    names["check"](100, 101)
    assert capsys.readouterr().out == "Not yet: yours gives 100.\n"


def test_homework_replaces_no_file_and_lets_no_solution_through(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lesson = nbformat.read(NOTEBOOKS / "07_maxcut.ipynb", 4)
    lesson.cells[max(solved_exercises(lesson.cells)) + 1].source = "The answer is 1."
    nbformat.write(lesson, "unfolded.ipynb")
    (tmp_path / "work.ipynb").write_text("[mine")
    for arguments, words in (
        (["maxcut", "--out", "work.ipynb"], "exists"),
        (["unfolded.ipynb"], "folded solution"),
        (["work.ipynb"], "Cannot copy"),
        (["nothing"], "Unknown notebook"),
    ):
        assert main(["homework", *arguments]) == 2 and words in capsys.readouterr().err
    assert (tmp_path / "work.ipynb").read_text() == "[mine" and len(list(tmp_path.iterdir())) == 2
