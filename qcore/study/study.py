"""What every notebook needs: cached parallel runs, and a place for its tables, figures and schedules."""

import io
import os
import warnings
import zlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure
from pylatexenc.latexencode import unicode_to_latex

from qcore._support import checks
from qcore._support.paths import PROFILES, workspace
from qcore._support.progress import progress_bar
from qcore.instances import INSTANCES, Instance, select
from qcore.interop.files import write_atomically
from qcore.result import Result
from qcore.study import paper, relaxed, style
from qcore.study._compute import cache, outputs, parameters, workers
from qcore.study._compute.fingerprint import code_on_disk, edited, fingerprint
from qcore.study.replica import runs
from qcore.study.replica.choices import AS_RUN

_Key = TypeVar("_Key", bound=Hashable)
_RESTART = "{} changed after Python started. Restart the kernel: until then it uses neither the cache nor workers."


class Batch(dict[Any, Any]):
    """The results of calls that run side by side, under the keys that they were added with. See `Study.batch`."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: dict[Hashable, partial[object]] = {}

    def add(self, key: Hashable, function: Callable[..., object], /, *arguments: object, **options: object) -> None:
        """Plan the call `function(*arguments, **options)`, whose result will stand under `key`."""
        self.calls[key] = partial(function, *arguments, **options)


class Study:
    """One notebook's run.

    Parameters
    ----------
    profile : {"quick", "full"}
        How much the notebook computes.
    out : str, optional
        The folder under which its files go. By default that is runs/<profile>, which git ignores.
    jobs : int, optional
        The number of worker processes. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the computing.
    """

    _draft: TemporaryDirectory[str]
    _name: str

    def __init__(
        self, profile: str = "quick", out: str | None = None, jobs: int | None = None, scheduler: str | None = None
    ) -> None:
        self.is_full = checks.one_of("profile", profile, PROFILES) == "full"
        self.out = Path(out).expanduser() if out else workspace() / "runs" / profile
        self.folder = self.out  # where files are written; `of` may hold them back elsewhere
        self.jobs = None if jobs is None else checks.whole("jobs", jobs, 1)
        self.scheduler = scheduler
        self._given: dict[str, object] = {}
        style.use_style()

    @classmethod
    def of(cls, namespace: dict[str, Any], notebook: str | None = None) -> "Study":
        """The run that a notebook describes.

        Parameters
        ----------
        namespace : dict
            The notebook's `globals()`. Its parameters get their declared types on the way.
        notebook : str, optional
            The name under which the run is recorded. With it, the files reach `out` only by `publish`.
        """
        given = parameters.convert(namespace)
        study = cls(*(namespace[name] for name in ("profile", "out", "jobs", "scheduler")))
        if notebook is not None:
            study._draft = TemporaryDirectory()
            study._name = os.environ.get("QCORE_NOTEBOOK", notebook)
            study._given = given
            study.folder = Path(study._draft.name)
        return study

    @property
    def results(self) -> Path:
        """The folder in which to write tables and schedules."""
        return self.folder / outputs.RESULTS

    def publish(self) -> None:
        """End a run that has a name: its files replace all that the last one wrote in `out`."""
        if self.folder == self.out:
            raise ValueError('Only a run with a name can be published. Begin it with Study.of(globals(), "name").')
        outputs.publish(self.folder, self.out, self._name, self._given)

    def instances(
        self, chosen: Sequence[str] | None, quick: Sequence[str], full: Sequence[str] = INSTANCES
    ) -> dict[str, Instance]:
        """The `chosen` instances, or else those of the profile."""
        if chosen is None:
            return select(full if self.is_full else quick)
        selected = select(chosen)
        for name in chosen:
            if file := name.rpartition(":")[0]:  # its name alone would not tell the runs before and after an edit apart
                self._given[f"checksum of {file}"] = zlib.crc32(Path(file).expanduser().read_bytes())
        return selected

    def say_if_reduced(self, what: str, page: str = "results.md", *, is_changed: bool = False) -> None:
        """Tell the reader that this is not the full run, and where that is."""
        if is_changed or not self.is_full:
            say(f"> **This is a partial or changed run:** {what}. The full result is in [docs/{page}](../docs/{page}).")

    def relax(
        self,
        cases: Mapping[_Key, tuple[Instance, int]],
        folder: str | None = None,
        reading: str = AS_RUN,
        seed: int = 0,
    ) -> dict[_Key, Result]:
        """The relaxation of each instance on its number of steps: read from `folder` if it is there, else ours."""
        given = {} if folder is None else relaxed.read_all(folder, cases)
        missing = {key: case for key, case in cases.items() if key not in given}
        if folder is not None and missing:
            listed = ", ".join(f"{instance.name} on {steps} steps" for instance, steps in missing.values())
            say(f"> `relaxed_from` has no control for {listed}. Our own relaxation stands in.")
        with self.batch() as computed:
            for key, (instance, steps) in missing.items():
                computed.add(
                    key,
                    runs.relax,
                    instance,
                    checks.whole("steps", steps, 1),
                    reading=reading,
                    seed=checks.whole("seed", seed, 0),
                )
        return {key: (given | computed)[key] for key in cases}

    @contextmanager
    def batch(self) -> Iterator[Batch]:
        """Collect calls in a `with` block. At its end they run, as with `run`.

        Examples
        --------
        >>> import qcore
        >>> with Study(jobs=1).batch() as relaxed:
        ...     for steps in (10, 20):
        ...         relaxed.add(steps, qcore.relax, qcore.not_problem(2), steps)
        >>> round(relaxed[20].objective, 3)
        0.163
        """
        batch = Batch()
        yield batch
        batch.update(self.run(batch.calls))

    def run(self, calls: Mapping[_Key, partial[Any]]) -> dict[_Key, Any]:
        """The result of each call: from the cache, or computed in parallel and stored at once."""
        code = code_on_disk()
        if edited(code):  # a worker may have loaded yet another version
            warnings.warn(_RESTART.format(edited(code)[0]), stacklevel=2)
            return dict(workers.compute(calls, 1, None))
        context = repr((code, outputs.machine()))
        keys = {name: fingerprint(call, context) for name, call in calls.items()}
        results = {key: cache.get(key) for key in set(keys.values())}
        # Backwards, because the paper lists its largest instances last and they should start first.
        missing = {keys[name]: calls[name] for name in reversed(list(calls)) if results[keys[name]] is None}
        if missing:
            with progress_bar("computing", len(missing)) as bar:
                for key, result in workers.compute(missing, self.jobs, self.scheduler):
                    # Code that changes meanwhile has a new key, so this entry is then never read.
                    results[key] = cache.put(key, result)
                    bar.update()
        return {name: results[key] for name, key in keys.items()}

    def keep(self, result: Result, *name: object) -> dict[str, Any]:
        """Save a schedule, and return the columns that a table shows for it."""
        file = f"schedules/{'_'.join(map(str, name))}.json".replace(" ", "_")
        result.save(self.results / file)
        return {"objective": result.objective, "tv": result.tv, "schedule": file}

    def save_table(self, name: str, table: pd.DataFrame) -> None:
        """Save a table as CSV, with all its digits."""
        flat = table.reset_index()
        if "method" in flat:
            table = table.assign(method_name=flat["method"].replace(paper.METHODS).to_numpy())
        text = table.to_csv(index=any(table.index.names), lineterminator="\n")
        write_atomically(self.results / f"{name}.csv", text.encode())

    def save_latex(self, name: str, shown: pd.DataFrame) -> None:
        """Save a table from `readable` as a `tabular`, which needs LaTeX's package booktabs."""
        cells = shown.reset_index().astype(str).map(unicode_to_latex).rename(columns=unicode_to_latex)
        write_atomically(self.results / f"{name}.tex", cells.to_latex(index=False, multicolumn_format="c").encode())

    def save_figure(self, name: str, figure: Figure) -> None:
        """Save a figure as PNG and as PDF."""
        # Without a date, an unchanged figure is an unchanged file.
        for suffix, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            content = io.BytesIO()
            figure.savefig(content, format=suffix, metadata=metadata)
            write_atomically(self.folder / "figures" / f"{name}.{suffix}", content.getvalue())


def say(text: str) -> None:
    """Show a sentence that was made from the data."""
    display({"text/markdown": text, "text/plain": text}, raw=True)


def readable(table: pd.DataFrame, digits: int = 3, floor: float = 1e-10) -> pd.DataFrame:
    """A table for display: no last digits, and nothing below `floor`, where machines differ. The CSV keeps all."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        if pd.isna(value):
            return ""
        if 0 <= value < floor:
            return f"<{floor:g}"
        return f"{value:.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"

    def column(values: pd.Series) -> pd.Series:
        is_count = values.dtype.kind == "f" and (values.dropna() % 1 == 0).all() and values.max() > 0
        is_count |= str(values.name).lower().endswith("tv")  # also as a mean, it has no floating-point error
        return values.map(lambda value: "0" if is_count and value == 0 else cell(value))

    if "method" in table.index.names:
        table = table.rename(index=paper.METHODS, level="method")
    return table.loc[:, [name not in ("schedule", "method_name") for name in table.columns]].apply(column)
