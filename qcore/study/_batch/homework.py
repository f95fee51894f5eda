"""A copy of a lesson that has no solutions, and needs no file beside it."""

import base64
import mimetypes
import re
from itertools import pairwise
from pathlib import Path

import nbformat

from qcore.interop.files import write_atomically
from qcore.study._batch.runner import find_notebooks

_SOLUTION = re.compile(r"<details>\s*<summary>Solution.*</details>", re.DOTALL)
_PICTURE = re.compile(r"!\[[^\]]*\]\(([^):]+)\)")
_LINK_TO_A_FILE = re.compile(r"(?<!!)\[([^\[\]]*)\]\([^):]+\.(?:md|ipynb|csv|json|py)(?:#[^)]*)?\)")
_HIDE_ANSWERS = "import qcore.study.exercises\n\nqcore.study.exercises.shows_answers = False  # this is homework"


def write_homework(lesson: str, out: Path) -> Path:
    """Copy the `lesson` of that name or path to the file or folder `out`, and return the new file."""
    (source,) = find_notebooks([lesson])
    target = out.expanduser()
    if target.suffix != ".ipynb":
        target /= f"{source.stem}_homework.ipynb"
    if target.exists():
        raise ValueError(f"{target} exists, and may hold somebody's work. Remove it, or choose another with --out.")
    try:
        notebook = nbformat.reads(source.read_text(encoding="utf-8"), 4)
        _require_folded(notebook.cells)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                _detach(cell, source.parent)
            if "outputs" in cell:
                cell.update(outputs=[], execution_count=None)
        notebook.cells = [cell for cell in notebook.cells if cell.source]
        notebook.cells.insert(1, nbformat.v4.new_code_cell(_HIDE_ANSWERS))
        notebook.metadata.pop("widgets", None)
        write_atomically(target, nbformat.writes(notebook).encode())
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise ValueError(f"Cannot copy {source} to {target}: {error}") from None
    return target


def _require_folded(cells: list[nbformat.NotebookNode]) -> None:
    """A solution that is not folded would stay in the copy."""
    for index, (cell, below) in enumerate(pairwise(cells), 1):
        if "exercise" in cell.metadata.get("tags", []) and not _SOLUTION.fullmatch(below.source.strip()):
            raise ValueError(f"Cell {index} must hold the folded solution of the exercise above it, and no more.")


def _detach(cell: nbformat.NotebookNode, folder: Path) -> None:
    """Drop a text's solution, turn its links to files in `folder` into plain words, and take in its pictures."""
    cell.source = _SOLUTION.sub("", cell.source).strip()
    cell.source = _LINK_TO_A_FILE.sub(r"\1", cell.source)
    for link in _PICTURE.findall(cell.source):
        name = link.replace("/", "-")
        content = base64.b64encode((folder / link).read_bytes()).decode()
        cell.setdefault("attachments", {})[name] = {mimetypes.guess_type(link)[0]: content}
        cell.source = cell.source.replace(f"]({link})", f"](attachment:{name})")
