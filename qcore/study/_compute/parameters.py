"""A notebook's parameters, and command-line text turned into the types that they are annotated with."""

import ast
import json
import math
import re
from collections.abc import Collection, Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

#: The parameters that every notebook has.
RUN_OPTIONS = {"profile", "out", "jobs", "scheduler"}
_ASSIGNED = re.compile(r"^(?!PAPERMILL_)(\w+) *[:=]", re.MULTILINE)
_KINDS = re.compile(r"(Optional\[)?(list\[)?(int|float|bool|str)\]*")


def declared(notebook: Path) -> dict[str, ast.AnnAssign]:
    """The line of each annotated name in the notebook's parameters cell."""
    try:
        cells = json.loads(notebook.read_bytes())["cells"]
        source = "\n".join(
            "".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", [])
        )
        return {ast.unparse(node.target): node for node in ast.parse(source).body if isinstance(node, ast.AnnAssign)}
    except (ValueError, KeyError, SyntaxError) as error:
        raise ValueError(f"{notebook} must be a notebook with plain Python as its parameters, but: {error}") from None


def require_known(names: Iterable[str], valid: Collection[str]) -> None:
    for name in names:
        if name not in valid:
            raise ValueError(f"Unknown parameter {name!r}. The parameters are {', '.join(sorted(valid))}.")


def convert(namespace: dict[str, Any]) -> dict[str, Any]:
    """Give each parameter of a running notebook the type of its annotation. Plain papermill passes most as text.

    Return those that decide the results.
    """
    # papermill puts its values in a cell of their own, and only warns of a name that the cell above it lacks.
    for defaults, given in pairwise(namespace.get("In", [])):
        if given.startswith("# Parameters\n") and "profile" in defaults:
            require_known(_ASSIGNED.findall(given), _ASSIGNED.findall(defaults))
    annotations = namespace.get("__annotations__", {})
    for name, annotation in annotations.items():
        value = namespace.get(name)
        if value is not None and isinstance(annotation, str) and _KINDS.fullmatch(annotation):
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            namespace[name] = parse(name, text, annotation)
    return {name: namespace.get(name) for name in annotations if name not in RUN_OPTIONS - {"profile"}}


def parse(name: str, text: str, annotation: str) -> Any:
    """`text` as an int, float, bool, str or list of these. A list is "[a, b]", "a,b" or a single item."""
    kind, text = annotation[9:-1] if annotation.startswith("Optional[") else annotation, text.strip()
    if kind != annotation and text.lower() in ("none", "null"):
        return None
    try:
        if not kind.startswith("list["):
            return _scalar(text, kind)
        return [_scalar(item.strip().strip("'\""), kind[5:-1]) for item in text.strip("[]()").rstrip(", ").split(",")]
    except (ValueError, KeyError):
        raise ValueError(f"The parameter {name} must be of type {kind}, but is {text!r}.") from None


def _scalar(text: str, kind: str) -> Any:
    if kind == "bool":
        return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}[text.lower()]
    if kind == "str" and text:
        return text
    if kind == "int" and text.isdigit():  # a large seed would lose digits as a float
        return int(text)
    value = float(text)
    if not math.isfinite(value) or (kind == "int" and not value.is_integer()):
        raise ValueError(text)
    return int(value) if kind == "int" else value
