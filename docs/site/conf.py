"""The settings of `make site`. The whole checkout is the source, so a link that works on a git host works here."""

import re
from pathlib import Path

import qcore

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
# Only the order is listed. A page that is not named here joins the end of the manual.
STUDY = ["results", "appendix", "paper", "beyond", "performance", "reproduce"]
MANUAL = ["how-to", "laboratory", "search", "noise", "calibration", "proofs", "instructors"]
REFERENCE = ["reference", "site/api", "files", "glossary", "development"]

project = html_title = "Binary quantum control"
release = qcore.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/site/*.rst", "notebooks/*.ipynb", "data/*/README.md"]
exclude_patterns = [".*", "runs"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
mathjax_path = "https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-mml-chtml.js"
smartquotes = False  # it would turn the -- of an option into a dash

nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_merge_streams = True
# A slider is dead without a kernel, so the still picture below it stands in.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_ipywidgets_js = {}

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types in words, where an annotation would unfold
autodoc_preserve_defaults = True
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False


def pages(pattern: str) -> list[str]:
    return sorted(path.relative_to(ROOT).with_suffix("").as_posix() for path in ROOT.glob(pattern))


def add_contents(_app: object, name: str, source: list[str]) -> None:
    """Give the README its sidebar here, since a git host would show these directives as code."""
    if name != root_doc:
        return
    present = pages("docs/*.md") + pages("docs/site/*.rst")
    others = [page for page in present if page.removeprefix("docs/") not in STUDY + MANUAL + REFERENCE]

    def listed(names: list[str]) -> list[str]:
        return [f"docs/{name}" for name in names if f"docs/{name}" in present]

    parts = {
        "The study": listed(STUDY),
        "The lessons": pages("notebooks/*.ipynb"),
        "The manual": listed(MANUAL) + others,
        "Reference": listed(REFERENCE) + pages("data/*/README.md"),
    }
    for caption, entries in parts.items():
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```\n"])


def keep_formulas(_app: object, _what: str, _name: str, _thing: object, _options: object, lines: list[str]) -> None:
    """In a docstring's prose, | and * are mathematics, which reStructuredText would take for markup."""
    is_example = False
    for index, line in enumerate(lines):
        is_example = line.lstrip().startswith(">>>") or (is_example and bool(line.strip()))
        if not is_example and not re.match(r"\s*\*+\w+( :|$)|\s*\* ", line):  # nor `**options`, nor a bullet
            lines[index] = re.sub(r"(`[^`]*`)|([|*])", lambda found: found[1] or "\\" + found[2], line)


def skip_seams(_app: object, _what: str, name: str, thing: object, skip: bool, _options: object) -> bool:
    """Leave out what only the algorithms call. docs/development.md explains it to those who write a subclass."""
    owner = getattr(getattr(thing, "fget", thing), "__qualname__", "").removesuffix(f".{name}")
    return skip or (owner in ("Limits", "Custom", "Spectrum") and owner != name)


def setup(app):
    app.connect("autodoc-skip-member", skip_seams)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_formulas, priority=100)  # before numpydoc adds markup of its own
