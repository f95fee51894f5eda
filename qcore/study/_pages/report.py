"""Puts the saved tables and their numbers into the written pages beside this file, and into the README's blocks."""

import ast
import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from string import Template

import pandas as pd

from qcore._support.paths import NOTEBOOKS, ROOT
from qcore.interop.files import write_atomically
from qcore.study import frontiers, spread, tables
from qcore.study._compute import parameters
from qcore.study._pages import replication
from qcore.study.scorecard import scorecard
from qcore.study.speed.headers import HEADERS
from qcore.study.study import readable

_PAGES = Path(__file__).parent
_ABSENT = "*Not part of this run.*"
_STEP_SIZES = {"SPSA 0.1": "SPSA, small steps", "SPSA 0.3": "SPSA, large steps"}
#: The significant digits of the tables that need other than 3.
_DIGITS = dict.fromkeys(("table2_energy_gap", "table2_first_excited", "table3_means_by_alpha", "controls"), 4)
_DIGITS |= dict.fromkeys(("table7_objective_by_alpha", "table9_objective_tv", "misprints", "frontier_best"), 4)
_DIGITS |= {"equal_tv": 2, "clock_shortest": 6}
_BLOCK = re.compile(r"(<!-- made from the results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def write(out: Path, seconds: Mapping[str, float] | None = None) -> None:
    """Write the scorecard and the pages under `out`. `seconds` are the notebooks' times from an empty cache."""
    results = out / "data" / "results"
    if seconds:
        times = pd.Series(seconds, name="seconds").round().rename_axis("notebook")
        write_atomically(results / "run_times.csv", times.to_csv(lineterminator="\n").encode())
    for path, text in render(out).items():
        write_atomically(path, text.encode())


def render(out: Path) -> dict[Path, str]:
    """The text of each file that is made from the tables under `out`."""
    results = out / "data" / "results"
    saved = {path.stem: pd.read_csv(path) for path in results.glob("*.csv")}
    saved["scorecard"] = scorecard(saved)
    parts = _parts(saved)
    files = {results / "scorecard.csv": saved["scorecard"].to_csv(index=False, lineterminator="\n")}
    sources = _page_sources()
    notice = _notice(results)
    if notice:  # the study's own sentences may not be true of this run
        figures = [f"![{path.stem}](../figures/{path.name})" for path in sorted(out.glob("figures/*.png"))]
        sections = [
            f"## {name}\n\n{parts[name]}"
            for name in sorted(parts.keys() & saved.keys() - {"verdict"})
            if len(saved[name])
        ]
        sources["results.md"] = "\n\n".join(["# This run", *figures, *sections, ""]).replace("$", "$$")
    elif {"verdict", "table4_iterations"} <= saved.keys() and (seeded := spread.load(results)):
        parts |= replication.numbers(saved, seeded)
        parts |= {
            name: markdown(table, _DIGITS.get(name, 3)) for name, table in replication.tables(saved, seeded).items()
        }
    for page, source in sources.items():
        text = notice + Template(source).safe_substitute(defaultdict(lambda: _ABSENT, parts))
        files[out / "docs" / page] = re.sub(
            r"!\[.*\]\(\.\./(.*)\)", lambda image: image[0] if (out / image[1]).exists() else _ABSENT, text
        )
    readme = out / "README.md"
    if out.resolve() == ROOT and readme.exists():
        text = readme.read_text(encoding="utf-8")
        files[readme] = _BLOCK.sub(lambda block: f"{block[1]}{parts.get(block[2], _ABSENT)}\n{block[3]}", text)
    return files


def markdown(table: pd.DataFrame, digits: int = 3, floor: float = 1e-13) -> str:
    """A table as Markdown, with words for its headers."""
    cells = readable(tables.in_words(table).rename(columns=HEADERS), digits, floor)
    if isinstance(cells.columns, pd.MultiIndex):
        cells.columns = [", ".join(map(str, name)) for name in cells.columns]
    cells = cells.reset_index(drop=not any(cells.index.names)).rename(columns={"weight": "price", "by": "found by"})
    header = [
        re.sub(r"\btv\b", "TV", str(name).replace("paper_", "the paper's ").replace("_", " ")) for name in cells.columns
    ]
    texts = cells.map(lambda x: f"{x:g}" if isinstance(x, float) else str(x)).replace("nan", "")
    lines = [header, ["---"] * len(header), *texts.values]
    escaped = ([cell.replace("|", "\\|").replace("<", "&lt;") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in escaped)


def _notice(results: Path) -> str:
    """How the run differs from the whole study, by its records. It is empty if it does not."""
    defaults = {path.stem: parameters.declared(path) for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    records = {path.stem: json.loads(path.read_bytes()) for path in sorted(results.glob("provenance/*.json"))}
    missing = [name for name in defaults if name[0].isdigit() and name not in records]
    sentences = [f"It lacks {', '.join(missing)}."] if missing else []
    for name, record in records.items():
        usual = {key: ast.literal_eval(line.value or "") for key, line in defaults.get(name, {}).items()}
        usual["profile"] = "full"
        changed = [f"`{key} = {value!r}`" for key, value in record["parameters"].items() if value != usual.get(key)]
        if changed:
            sentences.append(f"`{name}` ran with {', '.join(changed)}.")
    opening = "> **This is a partial or changed run, and it gives no verdict on the paper.**"
    return "\n> ".join([opening, *sentences]) + "\n\n" if sentences else ""


def _page_sources() -> dict[str, str]:
    """The text of each page by its file name. A folder is one page, whose sections are its files in order."""
    sources: dict[str, list[str]] = {}
    for path in sorted(_PAGES.rglob("*.md")):
        page = path.name if path.parent == _PAGES else f"{path.parent.name}.md"
        sources.setdefault(page, []).append(path.read_text(encoding="utf-8"))
    return {page: "\n".join(sections) for page, sections in sources.items()}


def _parts(saved: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """Each saved table as Markdown under its file's name, and what is derived from them."""
    parts = {"processor": "processor"}
    for name, table in saved.items():
        if name.endswith(("_runs", "_curves")):  # no page shows every run
            continue
        keys = [key for key in ("figure", "row", "instance", "steps", "method", "weight") if key in table]
        if "processor" in table:
            parts["processor"] = table["processor"].iloc[0]
        table = (table.set_index(keys) if keys else table).drop(columns="processor", errors="ignore")
        parts[name] = markdown(_arranged(name, table), _DIGITS.get(name, 3))
    parts["notebooks"] = _notebooks(saved.get("run_times"))
    return parts


def _arranged(name: str, table: pd.DataFrame) -> pd.DataFrame:
    layouts: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
        "frontier_best": _best_with_its_tv,
        "frontier_seeds": frontiers.over_seeds,
        "table1_settings": tables.settings,
        "table4_times": tables.stage_times,
        "table5_acceleration": tables.speedups,
        "circuit_spread": lambda ranges: ranges[["best", "median", "worst", "paper_objective", "least_tv", "most_tv"]],
        "calibration_medians": lambda medians: medians.rename(columns=_STEP_SIZES),
    }
    if name in layouts:
        return layouts[name](table)
    wide = {"table2_energy_gap": "gap", "table7_objective_by_alpha": "objective", "table8_tv_by_alpha": "tv"}
    if name in wide:
        return tables.side_by_side(table, wide[name])
    if name == "table9_objective_tv":
        order = ["objective", "paper_objective", "sweep_objective", "tv", "paper_tv", "sweep_tv", "sweep_weight"]
        return table[[*order, "work_limit"]]
    # Each of the paper's columns goes right after ours.
    ours = list(dict.fromkeys(column.removeprefix("paper_") for column in table.columns))
    return table[[c for column in ours for c in (column, f"paper_{column}") if c in table]]


def _best_with_its_tv(best: pd.DataFrame) -> pd.DataFrame:
    shown = frontiers.best_in_words(best)
    shown.insert(1, "at our TV", best["tv"])
    return shown


def _notebooks(times: pd.DataFrame | None) -> str:
    """Each notebook with the question that opens it."""
    seconds = {} if times is None else dict(times.values)
    records = []
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        opening = "".join(json.loads(path.read_bytes())["cells"][0]["source"])
        question = re.search(r"\*\*([^*]+\?)\*\*", opening)
        took = seconds.get(path.stem)
        records.append(
            {
                "Notebook": f"[{path.stem}](notebooks/{path.name})",
                "Question": question[1].replace("\n", " ") if question else "",
                "Full run": "on request" if took is None else f"{took:.0f} s" if took < 100 else f"{took / 60:.1f} min",
            }
        )
    return markdown(pd.DataFrame(records))
