"""The examples of the README and the docs run and reach their goals, and the reference names the whole interface."""

import re

import pytest

import qcore
from qcore._support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Every result that an example names must be exact, but for these, which must lie in their range.
INEXACT = {
    "how-to.md": {"frugal": (0.01, 0.5), "relaxed": (0, 1e-6), "rounded": (1e-4, 0.1), "optimized": (0, 1e-5)},
    "laboratory.md": {
        "ticked": (0, 1e-6),
        "robust": (0, 1e-4),
        "damped": (1e-3, 0.02),
        "tuned": (0, 2e-3),
        "resumed": (0, 2e-3),
        "net_zero": (0, 1e-3),
        "gentle": (0.01, 0.2),
        "decoupled": (1e-4, 2e-3),
    },
}
INEXACT["proofs.md"] = {"proof": (1e-3, 1.1e-3)}
INEXACT["laboratory.md"]["result"] = (0, 1e-4)
EXACT = (0, 1e-9)


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_each_example_reaches_its_goal(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ranges = INEXACT.get(page.name, {})
    names = {}
    objectives = []
    for example in examples(page):
        exec(example, names)
        objectives += [(name, value.objective) for name, value in names.items() if isinstance(value, qcore.Result)]
    assert objectives
    assert set(ranges) <= {name for name, _ in objectives}
    assert {name: value for name, value in objectives if not is_within(value, *ranges.get(name, EXACT))} == {}


def is_within(value, low, high):
    return low <= value <= high


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_lists_the_public_names_and_no_others():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    index = reference[reference.index("| To | Use |") :].partition("\n\n")[0]
    assert sorted(re.findall(r"`([^`]+)`", index)) == sorted(qcore.__all__)


def test_the_files_that_the_development_page_names_exist():
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    files = re.findall(r"`([\w/]+\.(?:py|csv|md|toml|json|txt))`", page)
    assert files
    assert [file for file in files if not (ROOT / file).exists() and not (ROOT / "qcore" / file).exists()] == []
